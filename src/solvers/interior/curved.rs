//! What Mehrotra's steps need where a convex F is not quadratic: a start inside its domain, and steps no longer than
//! its quadratic model holds.

use super::filter::start_inside;
use super::iterate::Iterate;
use super::method::Method;
use super::program::add_symmetric_product;
use crate::linalg::vector::{add_scaled, dot, max_abs};

/// The unknowns stay near their start. The columns from `first_added` on, which F does not see, move as far inside as
/// the rows are missed.
pub fn start(method: &mut Method, first_added: usize) -> Option<()> {
    start_inside(method, 1e-2);
    let (depth, at) = (max_abs(&method.constraints).max(1.0), &mut method.at);
    for ((bound, slack), dual) in method.bounds.iter().zip(&mut at.slacks).zip(&mut at.duals) {
        *slack = if bound.column < first_added { *slack } else { slack.max(depth) };
        *dual = (depth / *slack).min(1.0);
    }
    for (cone, scaled) in method.cones.iter().zip(&method.scaled) {
        scaled.scaling().add_identity(depth, &mut at.z[cone.variables.clone()]);
    }
    method.evaluate();
    method.objective.is_finite().then_some(())
}

/// The longest of some lengths up to `length` over which F rises little more than its second derivatives foretell.
pub fn within_model(method: &mut Method, step: &Iterate, length: f64) -> Option<f64> {
    const MOST_TRIALS: usize = 40;
    /// Of the curvature along the step. The model itself has a half.
    const RISE: f64 = 0.8;
    /// An error of this share of the gap does no harm.
    const GAP_SHARE: f64 = 0.1;
    let (derivatives, mut z) = (method.program.derivatives(), vec![0.0; step.z.len()]);
    add_symmetric_product(&derivatives.hessian, &step.z, &mut z);
    let (slope, curvature) = (dot(&derivatives.gradient, &step.z), dot(&z, &step.z));
    let harmless = GAP_SHARE * method.complementarity() + 1e-13 * method.objective.abs();
    let mut constraints = method.constraints.clone();
    std::iter::successors(Some(length), |length| Some(0.7 * length)).take(MOST_TRIALS).find(|&length| {
        add_scaled(&method.at.z, length, &step.z, &mut z);
        let rise = method.program.evaluate(&z, &mut constraints) - method.objective;
        rise <= length * (slope + RISE * length * curvature) + harmless
    })
}
