//! The Newton step on the barrier problem, with its inertia correction.

use super::{DAMPING, Search};
use crate::linalg::Signs;
use crate::linalg::vector::{all_finite, max_abs};
use crate::solvers::Run;
use crate::solvers::interior::Iterate;
use crate::solvers::interior::method::{Aim, Method};

impl Search<'_, '_> {
    /// Takes the least-squares multipliers (36), unless they are above `most`.
    pub(super) fn estimate_multipliers(&mut self, most: f64) {
        let method = &mut *self.method;
        let given = std::mem::replace(&mut method.at.y, vec![0.0; method.constraints.len()]);
        method.evaluate();
        method.program.update_hessian(0.0, &method.at.y);
        method.diagonal.fill(1.0);
        method.cones.iter().for_each(|cone| method.diagonal[cone.variables.clone()].fill(0.0));
        let estimate = method.factor(1e-9, Signs::OfDiagonal).then(|| {
            let mut right: Vec<f64> = method.dual_residual.iter().map(|entry| -entry).collect();
            right.resize(right.len() + given.len(), 0.0);
            method.solve(&right, None).1
        });
        method.at.y = estimate.filter(|y| max_abs(y) <= most && all_finite(y)).unwrap_or(given);
    }

    /// A shift raises the multipliers, and they the negative curvature that calls for the next shift. A new estimate
    /// breaks that circle.
    pub(super) fn take_taming_multipliers(&mut self, step: &Iterate, length: f64) {
        const MOST_GROWTH: f64 = 10.0;
        let before = max_abs(&self.method.at.y).max(1.0);
        self.take(step, length);
        let after = max_abs(&self.method.at.y);
        if self.convex_steps == 0 && after > MOST_GROWTH * before {
            self.estimate_multipliers(after);
        }
    }

    /// The target of each bound, less the damping.
    fn centring(&self) -> Vec<f64> {
        let slacks = self.method.at.slacks.iter().zip(&self.is_one_sided);
        slacks
            .map(|(slack, &is_one_sided)| if is_one_sided { -DAMPING * self.mu * slack } else { 0.0 })
            .collect()
    }

    fn accuracy(&self) -> [f64; 2] {
        let Method { at, dual_residual, constraints, .. } = &*self.method;
        let wanted = |residual: &[f64], partner: &[f64]| {
            (1e-3 * max_abs(residual).max(self.mu / max_abs(partner).max(1.0))).max(1e-16)
        };
        [wanted(dual_residual, &at.z), wanted(constraints, &at.y)]
    }

    pub(super) fn newton_step(&mut self, constraints: Option<&[f64]>) -> (Iterate, f64) {
        let (centring, accuracy) = (self.centring(), Some(self.accuracy()));
        self.method.step(Aim {
            target: self.mu,
            centring: Some(&centring),
            constraints,
            accuracy,
            predicted: None,
        })
    }

    /// Algorithm IC: shifts H until the matrix has the inertia of a minimum. The shift is relative to each
    /// variable's size. Just past the least shift the matrix is nearly singular, so near negative curvature the
    /// shift also grows while it shortens an outsize step.
    pub(super) fn descent_step(&mut self, run: &Run) -> Option<Iterate> {
        const MOST_SHIFT: f64 = 1e30;
        const MEMORY: usize = 4;
        let (unshifted, mut shift) = (self.method.diagonal.clone(), 0.0);
        let (sizes, mut longest) = (self.method.sizes.clone(), f64::INFINITY);
        // With a convex program, only rounding can give the wrong inertia, and a shift would damp every step.
        let signs = if self.method.program.is_convex() { Signs::OfDiagonal } else { Signs::Unknown };
        self.convex_steps += 1;
        while shift < MOST_SHIFT && run.check_budget().is_ok() {
            (0..sizes.len())
                .for_each(|j| self.method.diagonal[j] = unshifted[j] + shift / (sizes[j] * sizes[j]));
            if self.method.factor(self.regularization.amount, signs) {
                let (step, error) = self.newton_step(None);
                if !self.regularization.accepts(&step, error, self.accuracy())
                    && self.regularization.amount < 1e-8
                    && self.regularization.raise()
                {
                    continue;
                }
                let length =
                    step.z.iter().zip(&sizes).map(|(step, size)| step.abs() / size).fold(0.0, f64::max);
                let is_outsize = self.convex_steps <= MEMORY && length > 1.0 && length < 0.8 * longest;
                if error.is_finite() && !is_outsize {
                    self.last_shift = if shift > 0.0 { shift } else { self.last_shift };
                    return Some(step);
                }
                longest = length;
            } else if shift == 0.0
                && self.regularization.amount < 1e-9
                && self.convex_steps > MEMORY
                && self.regularization.raise()
            {
                continue;
            } else {
                self.convex_steps = 0;
            }
            shift = match (shift, self.last_shift) {
                (0.0, 0.0) => 1e-4,
                (0.0, last) => (last / 3.0).max(1e-20),
                (_, 0.0) if longest.is_infinite() => 100.0 * shift,
                _ => 8.0 * shift,
            };
        }
        None
    }
}
