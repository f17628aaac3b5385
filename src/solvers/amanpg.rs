//! `amanpg`: minimize f(x) + g(x) over a manifold, for a convex g.
//!
//! Huang and Wei, "Extending FISTA to Riemannian optimization for sparse PCA": ManPG steps from a point
//! extrapolated through the inverse retraction. Every few iterations a safeguard compares with a plain
//! step from the last safeguarded point, and restarts the momentum if that is better. It stops on v/t.

use super::manpg::{PATIENCE, Tangential};
use super::prox_grad::Iterate;
use super::run::{Run, Stop};
use crate::linalg::vector::scale;
use crate::problem::{Point, Problem};

/// N and σ of the paper.
const SAFEGUARD_PERIOD: usize = 5;
const DECREASE_SHARE: f64 = 1e-4;

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let (mut method, mut anchor) = Tangential::new(problem, point, PATIENCE)?;
    let (mut x, mut extrapolated, mut momentum) = (anchor.x.clone(), anchor.x.clone(), 1.0f64);
    let mut anchor_step = method.proximal(problem, &anchor, run);
    loop {
        if method.check(problem, (&anchor, &anchor_step), point, run)?.is_none() {
            return Ok(());
        }
        for count in 0..SAFEGUARD_PERIOD {
            let Some(from) = Iterate::below(problem, extrapolated.clone(), f64::INFINITY) else { break };
            if count > 0 {
                run.advance()?;
            }
            let mut next = vec![0.0; x.len()];
            problem.manifold.retract(&from.x, &method.proximal(problem, &from, run).direction, &mut next);
            let next_momentum = 0.5 * (1.0 + (4.0 * momentum * momentum + 1.0).sqrt());
            let mut backward =
                problem.manifold.inverse_retract(&next, &x).unwrap_or_else(|| vec![0.0; x.len()]);
            scale((1.0 - momentum) / next_momentum, &mut backward);
            problem.manifold.retract(&next, &backward, &mut extrapolated);
            (x, momentum) = (next, next_momentum);
        }
        let plain = method.search(problem, &anchor, &anchor_step, DECREASE_SHARE);
        if !plain.whole_step {
            method.step *= 0.7;
        }
        anchor = match Iterate::below(problem, x.clone(), plain.objective + method.blur(&anchor)) {
            Some(accelerated) => accelerated,
            None => {
                (x, extrapolated, momentum) = (plain.x.clone(), plain.x, 1.0);
                Iterate::first(problem, &x)?
            }
        };
        let previous = std::mem::replace(&mut anchor_step, method.proximal(problem, &anchor, run));
        // Once rounding blinds the safeguard, a growing step shows the overshoot instead.
        if previous.energy < 10.0 * method.blur(&anchor) && anchor_step.energy > previous.energy {
            (extrapolated, momentum) = (x.clone(), 1.0);
        }
    }
}
