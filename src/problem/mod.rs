//! The one form that solvers see: minimize f(x) + g(x) + h(G(x)) over x in M.

pub mod cones;
mod counted;
mod design;
mod gauge;
mod incumbent;
mod linearization;
pub mod prox;
mod residuals;
mod restricted;
pub mod scaling;
mod sheared;

use std::sync::Arc;

pub use counted::{Counted, Counters};
pub use design::{Fit, KnownProducts, Placing, row_means};
pub use gauge::{Allowance, CURVATURE_WEIGHT, Gauge, HessianProduct, cheap_jacobian, relative, row_sizes};
pub use incumbent::{Incumbent, rank};
pub use linearization::{Gradients, Linearization, Normals, Products};
pub use residuals::{Residuals, variation};
pub use restricted::Restricted;
pub use sheared::{Shear, Sheared};

pub use crate::expression::{Assembly, Smooth, SmoothMap};

use crate::expression::atoms::interval::Interval;
use crate::linalg::vector::axpy;
use crate::linalg::{Matrix, Shape};
use crate::manifold::Manifold;
use crate::problem::prox::ProxSum;

pub struct Problem {
    /// f.
    pub smooth: Box<dyn Smooth>,
    /// g. Its length is the number of unknowns.
    pub prox: ProxSum,
    /// M.
    pub manifold: Manifold,
    /// h(G(x)).
    pub composite: Option<Composite>,
    /// Another view of f, where it has this form.
    pub regression: Option<Regression>,
    /// The constant that f leaves out.
    pub offset: f64,
    /// The whole problem is proven convex.
    pub convex: bool,
    /// f is at most quadratic, and G is affine.
    pub is_quadratic: bool,
    /// f is affine too.
    pub is_linear: bool,
    pub has_affine_rows: bool,
    /// f is a sum of functions of one unknown each.
    pub is_separable: bool,
    /// f or G holds a nonsmooth function, and is differentiated piece by piece.
    pub has_kinks: bool,
    /// f or G is not defined everywhere.
    pub has_domains: bool,
    /// Unknowns that a logarithm or a root keeps on one side of a bound, with that range.
    pub domains: Vec<(usize, Interval)>,
    pub matrices: Vec<MatrixVariable>,
}

/// A real variable of several rows and columns, which are consecutive unknowns.
#[derive(Clone, Copy)]
pub struct MatrixVariable {
    pub offset: usize,
    pub shape: Shape,
    /// The model is defined only where it is positive definite.
    pub is_definite: bool,
}

/// Constraints and nonsmooth functions of expressions. A constraint is a set among the terms of h.
pub struct Composite {
    pub map: Box<dyn SmoothMap>,
    pub outer: ProxSum,
}

/// f(x) = loss(A x) + Σ (½ ridge[j] x[j]² + linear[j] x[j]), with ridge ≥ 0.
pub struct Regression {
    /// The blocks of columns of A, side by side, covering all unknowns. They share the model's data.
    pub design: Vec<Arc<Matrix>>,
    /// The columns of the matrix of unknowns that each block multiplies.
    pub responses: usize,
    pub loss: Box<dyn Smooth>,
    /// It is a sum of functions of one entry each, so its `hessian_diagonal` is its whole Hessian.
    pub loss_is_separable: bool,
    pub loss_is_convex: bool,
    pub loss_is_quadratic: bool,
    pub ridge: Vec<f64>,
    pub linear: Vec<f64>,
    /// The last x that was predicted from, and A x. Several checks of an answer need the same.
    pub last_prediction: (Vec<f64>, Vec<f64>),
}

/// The unknowns, with the multipliers of the Lagrangian f + yᵀG − λᵀc.
#[derive(Clone, Debug)]
pub struct Point {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    /// λ, one for each equation of the manifold.
    pub normal: Vec<f64>,
}

impl Problem {
    /// The point x, with zero multipliers.
    pub fn point(&self, x: Vec<f64>) -> Point {
        let rows = self.composite.as_ref().map_or(0, |composite| composite.outer.len());
        Point { x, y: vec![0.0; rows], normal: vec![0.0; self.manifold.equations()] }
    }

    /// f + g + the penalties of h. It checks no constraint.
    pub fn objective(&mut self, x: &[f64]) -> f64 {
        let composed = self.composite.as_mut().map_or(0.0, |Composite { map, outer }| {
            let mut values = vec![0.0; map.outputs()];
            map.evaluate(x, &mut values);
            outer.value(&values)
        });
        self.smooth.value(x) + self.prox.value(x) + composed
    }

    /// The worst violation of a row at x, beside that row's size at the start. Unlike the residuals' measure,
    /// it does not forgive a point for being far out.
    pub fn violation(&mut self, x: &[f64], gauge: &Gauge) -> f64 {
        let Some(Composite { map, outer }) = &mut self.composite else { return 0.0 };
        let mut values = vec![0.0; map.outputs()];
        map.evaluate(x, &mut values);
        residuals::worst_violation(outer, &values, &gauge.floored_rows(&gauge.first_row_sizes))
    }

    /// At the functions' current point, and with the map's current weights as y.
    pub fn lagrangian_hessian_vector(&mut self, normal: &[f64], v: &[f64], output: &mut [f64]) {
        self.smooth.hessian_vector(v, output);
        self.manifold.add_curvature(v, normal, -1.0, output);
        if let Some(composite) = &mut self.composite {
            let mut product = vec![0.0; v.len()];
            composite.map.weighted_hessian_vector(v, &mut product);
            axpy(1.0, &product, output);
        }
    }
}

/// How a model's manifolds and constraints are handed to a solver. The unknowns are the same in all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// Manifolds are part of g, where a joint prox exists.
    Joint,
    /// As `Joint`, without what a function of definite matrices is likely to keep anyway: their symmetry, and the cones
    /// that `logdet` guards.
    Guarded,
    /// Manifolds are M.
    Manifold,
    /// Manifolds and the sums of simplices are equalities among the rows of G.
    Equalities,
    /// As `Equalities`, and every labelled constraint has rows of its own.
    Labelled,
    /// Manifolds are M, and every other term is in h.
    Riemannian,
}
