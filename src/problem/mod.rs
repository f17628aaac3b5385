//! The one form that solvers see: minimize f(x) + g(x) + h(G(x)) over x in M.

mod smooth;

use std::sync::Arc;

pub use smooth::{Assembly, Smooth, SmoothMap};

use crate::linalg::Matrix;
use crate::manifold::Manifold;
use crate::prox::ProxSum;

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
    /// f or G holds a nonsmooth function, and is differentiated piece by piece.
    pub has_kinks: bool,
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
    /// A sum of functions of one entry each, so its `hessian_diagonal` is its whole Hessian.
    pub loss: Box<dyn Smooth>,
    pub loss_is_convex: bool,
    pub loss_is_quadratic: bool,
    pub ridge: Vec<f64>,
    pub linear: Vec<f64>,
}
