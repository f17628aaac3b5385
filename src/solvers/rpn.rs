//! `rpn`: minimize f(x) + g(x) over a manifold, for a convex g.
//!
//! Si, Absil, Huang, Jiang and Vary, "A Riemannian proximal Newton method". Its equation J(x)u = −v
//! says that u is the ManPG step v plus a Newton step along the support of x + v and the tangent space.
//! That step is found by truncated conjugate gradients in a trust region, and is kept only if it beats
//! the ManPG step, so Newton steps start at once and need no switch. It stops on v/t.

use super::assn::Refinement;
use super::manpg::Tangential;
use super::newton::Face;
use super::prox_grad::Iterate;
use super::run::{Run, Stop};
use crate::linalg::vector::{add_scaled, max_abs, norm};
use crate::manifold::Manifold;
use crate::problem::{Normals, Point, Problem};

const PATIENCE: usize = 40;
/// Asking this much of the ManPG step keeps t short enough to damp the stiffest directions.
const DECREASE_SHARE: f64 = 0.45;
const STEP_GROWTH: f64 = 1.2;
/// Shares of the Newton step that are tried before falling back on the ManPG step.
const LENGTHS: [f64; 3] = [1.0, 0.5, 0.2];

/// Moves towards the manifold along the face. A retraction alone would fill in the zeros, at a price
/// in g as large as what the Newton step gains.
fn restore_along(face: &Face, manifold: &Manifold, x: &mut Vec<f64>) {
    const MOST_ROUNDS: usize = 4;
    let mut residual = manifold.residual(x);
    for _ in 0..MOST_ROUNDS {
        let mut corrected = x.clone();
        face.cancel(residual.clone(), &mut corrected);
        let left = manifold.residual(&corrected);
        if norm(&left).is_nan() || norm(&left) >= norm(&residual) {
            break;
        }
        (*x, residual) = (corrected, left);
        if max_abs(&residual) < 1e-15 {
            break;
        }
    }
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let (mut method, mut current) = Tangential::new(problem, point, PATIENCE)?;
    let (len, manifold) = (point.x.len(), problem.manifold.clone());
    let (metric, mut gradient, mut reach) = (vec![1.0; len], vec![0.0; len], 0.0f64);
    let mut longest_step = 1e3 * method.safe_step;
    loop {
        let proximal = method.proximal(problem, &current, run);
        let Some(residual) = method.check(problem, (&current, &proximal), point, run)? else { return Ok(()) };
        reach = reach.max(2.0 * norm(&proximal.direction));
        let (derivative, steps) = (method.derivative(problem, &current, &proximal), vec![method.step; len]);
        let refinement = Refinement {
            proximal: &proximal,
            derivative: &derivative,
            steps: &steps,
            constraint: &Normals { manifold: &manifold, point: &proximal.landed },
            radius: reach,
            // In step with the residual, for quadratic convergence.
            accuracy: (100.0 * residual).min(0.1).max((0.1 * run.tolerance / residual).min(0.3)),
        };
        let mut hessian = |v: &[f64], output: &mut [f64]| {
            problem.lagrangian_hessian_vector(&proximal.multipliers, v, output)
        };
        let (newton, face) = refinement.step(&mut hessian, &metric, &mut gradient, run);
        let plain = method.search(problem, &current, &proximal, DECREASE_SHARE);
        let blur = method.blur(&current);
        let accepted = LENGTHS.into_iter().find_map(|length| {
            let mut x = vec![0.0; len];
            add_scaled(&proximal.landed, length, &newton.direction, &mut x);
            restore_along(&face, &manifold, &mut x);
            manifold.project(&mut x);
            Iterate::below(problem, x, plain.objective + blur).map(|next| (next, length))
        });
        let taken = norm(&newton.direction);
        reach = match &accepted {
            Some((next, 1.0)) if plain.objective - next.objective + blur > 0.5 * newton.decrease => {
                reach.max(2.0 * taken)
            }
            // A step that promises no more than the ManPG step says nothing of the model's range.
            _ if newton.decrease < 5.0 * proximal.energy => reach.max(2.0 * taken),
            Some((_, 1.0)) => reach,
            Some((_, length)) => length * taken,
            None => 0.1 * taken,
        };
        if !plain.whole_step {
            (longest_step, method.step) = (0.7 * method.step, 0.5 * method.step);
        } else if proximal.energy > 1e3 * blur {
            longest_step *= 1.01;
            method.step = (method.step * STEP_GROWTH).min(longest_step);
        }
        current = match accepted {
            Some((next, _)) => next,
            None => Iterate::first(problem, &plain.x)?,
        };
    }
}
