//! Manifolds: each is one file that implements [`Factor`], and one line of [`KINDS`].
//!
//! A factor is an open part of the zero set of some equations c(x) = 0 of degree 2 or less, with Jacobian B(x).
//! Gradients and Hessian products stay covectors: the Riemannian gradient is ∇f − Bᵀλ, and the Hessian is that of
//! f − λᵀc plus the metric's connection. [`Factor::raise`] turns a covector into a tangent vector.

mod anchor;
mod basis;
mod equations;
mod generalized;
mod grassmann;
mod hyperboloid;
mod layout;
pub mod low_rank;
mod product;
mod retraction;
mod rotations;
mod spd;
mod sphere;
mod square;
mod stiefel;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use anchor::Anchor;
pub use basis::Basis;
use equations::Equations;
pub use generalized::{GeneralizedStiefel, Weight};
pub use layout::Layout;
pub use product::Manifold;
pub use retraction::Retraction;
pub use rotations::{Rotations, determinant};
pub use sphere::Sphere;
pub use stiefel::Stiefel;

use crate::expression::graph::{NodeId, Value};
use crate::expression::rewrite::Builder;
use crate::fault::Fallible;
use crate::linalg::random::Random;
use crate::linalg::vector::max_abs;

/// The manifolds that may follow `in`.
pub const KINDS: &[&Kind] = &[
    &sphere::SPHERE,
    &sphere::OBLIQUE,
    &stiefel::KIND,
    &grassmann::KIND,
    &rotations::KIND,
    &spd::KIND,
    &hyperboloid::KIND,
];

pub struct Kind {
    pub name: &'static str,
    pub summary: &'static str,
    pub example: &'static str,
    /// Each column is a point of its own.
    pub by_columns: bool,
    /// The factor of one point, or why there is none of that layout.
    pub factor: fn(Layout) -> Fallible<Arc<dyn Factor>>,
    /// The set as constraints, for solvers that take no manifold. The points stand side by side in the value.
    pub conditions: fn(&mut Builder, Value, Layout) -> Vec<Condition>,
}

pub enum Condition {
    /// Every entry of the node has this value.
    Equal(NodeId, f64),
    Nonnegative(NodeId),
    Semidefinite(Value),
    /// The node is nonnegative on the one component that is meant, of those that the other conditions leave.
    Component(NodeId),
}

/// A closed set that has a prox jointly with other terms, and that holds the factor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Closure {
    Sphere,
    Stiefel(Layout),
    /// The semidefinite cone, of which the factor is the interior.
    Cone,
    Other,
}

pub type Whitening = Box<dyn Fn(&mut [f64])>;

/// One manifold. Every slice holds the coordinates of one point, as [`Layout`] orders them.
pub trait Factor: Send + Sync {
    /// For `optc explain`.
    fn describe(&self) -> String;
    fn equations(&self) -> &dyn Equations;
    /// Moves any x to a nearby point of the manifold, and leaves those points where they are.
    fn project(&self, x: &mut [f64]);

    /// `output` holds x + v on entry. The default choice must be of second order in the factor's metric.
    fn retract(&self, _x: &[f64], _v: &[f64], _choice: Retraction, output: &mut [f64]) {
        self.project(output);
    }

    /// w −= B(x)ᵀλ, with the λ that the metric takes, which goes to `multipliers`. The default suits orthonormal
    /// rows of B and the Euclidean metric.
    fn make_cotangent(&self, x: &[f64], w: &mut [f64], multipliers: &mut [f64]) {
        self.equations().apply(x, w, multipliers);
        self.equations().add_adjoint(x, multipliers, -1.0, w);
    }

    /// The adjoint of [`Factor::make_cotangent`]: the projection onto the tangent space, in the metric.
    fn make_tangent(&self, x: &[f64], v: &mut [f64], scratch: &mut [f64]) {
        self.make_cotangent(x, v, scratch);
    }

    /// For a metric other than the Euclidean one: the squared length of a long step.
    fn squared_scale(&self) -> Option<f64> {
        None
    }

    /// The inverse of the metric: the tangent vector whose inner products the covector w gives.
    fn raise(&self, _x: &[f64], _w: &mut [f64]) {}

    /// A symmetric map T with T² = `raise` that keeps tangent vectors tangent, where the metric may be so uneven that
    /// the verifier needs one.
    fn whitening(&self, _x: &[f64]) -> Option<Whitening> {
        None
    }

    /// output += what the Riemannian Hessian has beyond that of f − λᵀc, at the Riemannian `gradient`.
    fn add_connection(&self, _x: &[f64], _gradient: &[f64], _v: &[f64], _output: &mut [f64]) {}

    fn closure(&self) -> Closure {
        Closure::Other
    }

    /// Whether several matrices stand for each point.
    fn is_quotient(&self) -> bool {
        false
    }

    /// Moves x to a random other matrix that stands for the same point.
    fn change_representative(&self, _x: &mut [f64], _random: &mut Random) {}

    /// How far x is from being a point.
    fn violation(&self, x: &[f64]) -> f64 {
        let (mut moved, mut residual) = (x.to_vec(), vec![0.0; self.equations().count()]);
        self.project(&mut moved);
        crate::linalg::vector::axpy(-1.0, x, &mut moved);
        self.equations().residual(x, &mut residual);
        if crate::linalg::vector::all_finite(&moved) {
            max_abs(&moved).max(max_abs(&residual))
        } else {
            f64::INFINITY
        }
    }
}

impl Kind {
    /// Names in a program come from the registry.
    pub fn named(name: &str) -> &'static Kind {
        KINDS.iter().find(|kind| kind.name == name).expect("a registered manifold")
    }

    /// The layout of each point in a value of so many pages side by side.
    pub fn layout(&self, whole: Layout, pages: usize) -> Layout {
        let cols = if self.by_columns { 1 } else { whole.shape.cols / pages };
        Layout { shape: crate::linalg::Shape::new(whole.shape.rows, cols), ..whole }
    }
}
