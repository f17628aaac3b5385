//! Nocedal's L-BFGS on the coordinates that a separable g lets move. r is the least subgradient, and no step leaves the
//! linear piece of a term, as in Andrew and Gao's orthant-wise method.

use std::collections::VecDeque;
use std::ops::Range;

use super::{Correction, Forward, Iterate, Metric, capacity};
use crate::linalg::vector::{axpy, combine, dot, norm, scale};
use crate::problem::prox::{ProxSum, Scalar};

/// s = Δx, y = Δ∇f and sᵀy. Both are zero on the coordinates that g has held since.
#[derive(Default)]
struct Pair {
    step: Vec<f64>,
    bend: Vec<f64>,
    curvature: f64,
}

pub struct Bfgs {
    terms: Vec<(Range<usize>, Scalar)>,
    is_smooth: bool,
    /// The latest first.
    pairs: VecDeque<Pair>,
    spare: Pair,
    /// 1 for a coordinate that moves, and 0 for one that g holds.
    moving: Vec<f64>,
    /// Congruences that lose to the diagonal are left out for ever longer: for how many more steps, and for how many then.
    pause: (usize, usize),
}

impl Bfgs {
    pub fn new(prox: &ProxSum) -> Self {
        let (terms, moving) = (prox.scalars().runs(0..prox.len()).collect(), vec![1.0; prox.len()]);
        Self {
            terms,
            is_smooth: prox.is_zero(),
            pairs: VecDeque::new(),
            spare: Pair::default(),
            moving,
            pause: (0, 0),
        }
    }

    /// Takes out of the pairs the coordinates that g has just begun to hold.
    fn hold(&mut self, at: &Iterate) {
        for i in (0..at.x.len()).filter(|&i| (at.residual[i] == 0.0) & (self.moving[i] != 0.0)) {
            for pair in &mut self.pairs {
                pair.curvature -= std::mem::take(&mut pair.step[i]) * std::mem::take(&mut pair.bend[i]);
            }
        }
        self.pairs.retain(|pair| pair.curvature > 0.0);
        combine(&mut self.moving, [&at.residual], |[r]| if r == 0.0 { 0.0 } else { 1.0 });
    }

    /// t M⁻¹v, but on a definite matrix its congruence of v, if that foretells the latest step better.
    fn precondition(&mut self, x: &[f64], metric: &Metric, step: f64, v: &[f64]) -> Vec<f64> {
        let mut output = metric.solve_by_blocks(v);
        output.iter_mut().zip(&self.moving).for_each(|(entry, moving)| *entry *= step * moving);
        if metric.congruences.is_empty() || self.pause.0 > 0 {
            self.pause.0 = self.pause.0.saturating_sub(1);
            return output;
        }
        let Pair { step: taken, bend, .. } = &self.pairs[0];
        let (plain, mut has_won) = (metric.solve_by_blocks(bend), false);
        for congruence in &metric.congruences {
            let (own, [foretold, mut image]) =
                (congruence.places.clone(), congruence.apply(x, [bend, v], &self.moving));
            let (taken, bend) = (&taken[own.clone()], &bend[own.clone()]);
            let agreement = |guess: &[f64]| dot(guess, taken) / norm(guess);
            let share = dot(taken, bend) / dot(&foretold, bend);
            if share > 0.0 && agreement(&foretold) >= agreement(&plain[own.clone()]) {
                scale(share, &mut image);
                output[own].copy_from_slice(&image);
                has_won = true;
            }
        }
        self.pause = if has_won { (0, 0) } else { (self.pause.1 / 4, 2 * self.pause.1 + 1) };
        output
    }
}

/// Barzilai and Borwein's t = sᵀy / yᵀM⁻¹y.
fn secant_step(pair: &Pair, metric: &Metric) -> f64 {
    pair.curvature / dot(&metric.solve_by_blocks(&pair.bend), &pair.bend)
}

impl Correction for Bfgs {
    fn leeway(&self) -> (usize, usize) {
        (6, 1)
    }

    fn direction(&mut self, at: &Iterate, metric: &Metric, step: f64) -> Option<Vec<f64>> {
        self.pairs.front()?;
        let (mut rest, mut shares) = (at.residual.clone(), Vec::new());
        for pair in &self.pairs {
            shares.push(dot(&pair.step, &rest) / pair.curvature);
            axpy(-shares[shares.len() - 1], &pair.bend, &mut rest);
        }
        let mut direction = self.precondition(&at.x, metric, step, &rest);
        for (pair, share) in self.pairs.iter().zip(shares).rev() {
            axpy(share - dot(&pair.bend, &direction) / pair.curvature, &pair.step, &mut direction);
        }
        Some(direction)
    }

    fn follow(&self, at: &Iterate, (length, direction): (f64, &[f64]), _: &mut Forward, next: &mut [f64]) {
        for (run, term) in &self.terms {
            let parts = [&at.x, &at.residual, direction].map(|part: &[f64]| &part[run.clone()]);
            combine(&mut next[run.clone()], parts, |[x, r, d]| {
                let (lower, upper) = term.piece(f64::INFINITY.copysign(-r), x);
                Scalar::between(lower, upper).clip(x - length * d)
            });
        }
    }

    fn set_residual(&self, at: &mut Iterate, _: Option<&Forward>) {
        for (run, term) in &self.terms {
            combine(
                &mut at.residual[run.clone()],
                [&at.x[run.clone()], &at.gradient[run.clone()]],
                |[x, slope]| {
                    let (left, right) = term.slopes(x);
                    let (least, most) = (slope + left, slope + right);
                    (if least > 0.0 { least } else { 0.0 }) + if most < 0.0 { most } else { 0.0 }
                },
            );
        }
    }

    fn observe(&mut self, from: &Iterate, to: &Iterate, metric: &Metric) -> f64 {
        if !self.is_smooth {
            self.hold(to);
        }
        let mut pair = std::mem::take(&mut self.spare);
        for (difference, to, from) in
            [(&mut pair.step, &to.x, &from.x), (&mut pair.bend, &to.gradient, &from.gradient)]
        {
            difference.resize(to.len(), 0.0);
            combine(difference, [to, from, &self.moving], |[to, from, moving]| moving * (to - from));
        }
        pair.curvature = dot(&pair.step, &pair.bend);
        let step = secant_step(&pair, metric);
        if pair.curvature.is_normal() && pair.curvature > 0.0 {
            self.pairs.push_front(pair);
            if self.pairs.len() > capacity(to.x.len(), 5) {
                self.spare = self.pairs.pop_back().unwrap_or_default();
            }
        }
        step
    }

    fn rescale(&mut self, metric: &Metric) -> Option<f64> {
        self.pairs.front().map(|latest| secant_step(latest, metric))
    }
}
