//! What the iteration works on: minimize F(z) subject to c(z) = 0, with z in a box and in cones.

use super::iterate::Iterate;
use crate::linalg::Sparse;
use crate::problem::cones::Cone;
use crate::solvers::Run;

#[derive(Clone, Default)]
pub struct Domain {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// Their variables have no bounds.
    pub cones: Vec<Cone>,
}

/// The derivatives at the point of the last evaluation. Their patterns never change.
#[derive(Clone)]
pub struct Derivatives {
    pub gradient: Vec<f64>,
    pub jacobian: Sparse,
    /// The lower triangle of the Lagrangian's.
    pub hessian: Sparse,
}

pub trait Program {
    fn domain(&self) -> &Domain;
    /// Moves to z, fills in c(z), and returns F(z).
    fn evaluate(&mut self, z: &[f64], constraints: &mut [f64]) -> f64;
    fn update_slopes(&mut self);
    /// For the Lagrangian `weight` F + yᵀc.
    fn update_hessian(&mut self, weight: f64, y: &[f64]);
    fn derivatives(&self) -> &Derivatives;
    /// F in the unit of the problem, for the observer.
    fn reported(&self, objective: f64) -> f64;
    /// Whether F is quadratic and c is affine.
    fn is_quadratic(&self) -> bool;
    /// Whether the Lagrangian's Hessian is semidefinite for all multipliers.
    fn is_convex(&self) -> bool {
        false
    }

    /// Whether the iteration may end here, long before it converges. The program stays where it is.
    fn is_enough(&mut self, _iterate: &Iterate) -> bool {
        false
    }

    /// Whether an iterate that has converged by the iteration's own measure will do. It may move the program.
    fn accepts(&mut self, iterate: &Iterate, run: &mut Run) -> bool;
}

/// output += H v, for the lower triangle of H.
pub fn add_symmetric_product(lower: &Sparse, v: &[f64], output: &mut [f64]) {
    let (v, mut entries) = (&v[..output.len()], lower.indices.iter().zip(&lower.values));
    for (j, ends) in lower.starts.windows(2).enumerate().take_while(|_| !lower.values.is_empty()) {
        let (mut sum, own) = (0.0, v[j]);
        for (&i, value) in entries.by_ref().take(ends[1] - ends[0]) {
            sum += value * v[i as usize];
            if i as usize != j {
                output[i as usize] += value * own;
            }
        }
        output[j] += sum;
    }
}
