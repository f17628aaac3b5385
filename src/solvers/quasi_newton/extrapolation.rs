//! Anderson's extrapolation of the prox's argument u (Mai and Johansson, "Anderson acceleration of proximal gradient
//! methods"). Every iterate is a prox, x = prox(u), so that r = ∇f(x) + (u − x)/t is a subgradient of the objective.

use std::collections::VecDeque;

use super::{Correction, Forward, Iterate, Metric, capacity};
use crate::linalg::vector::{axpy, combine, dot};
use crate::linalg::{Dense, DenseCholesky, column_dots, column_sum};

#[derive(Default)]
struct Pair {
    /// s = Δx, Δ∇f and y = Δr.
    step: Vec<f64>,
    bend: Vec<f64>,
    change: Vec<f64>,
    /// yᵀM⁻¹y′ with the pairs up to this one, the latest first.
    overlaps: Vec<f64>,
}

#[derive(Default)]
pub struct Extrapolation {
    /// The latest first.
    pairs: VecDeque<Pair>,
    spare: Pair,
    /// 1 for a coordinate that moved in the last step, and 0 for one that g held. Empty at the start, which has no r.
    moving: Vec<f64>,
}

impl Extrapolation {
    /// Barzilai and Borwein's t = sᵀΔ∇f / Δ∇fᵀM⁻¹Δ∇f, on the coordinates that move.
    fn secant_step(&self, pair: &Pair, metric: &Metric) -> f64 {
        let mut masked = vec![0.0; pair.bend.len()];
        combine(&mut masked, [&pair.bend, &self.moving], |[bend, moving]| bend * moving);
        let along = dot(&pair.step, &masked);
        metric.solve(&mut masked);
        along / dot(&masked, &pair.bend)
    }

    /// The overlaps of a change with the pairs from `first` on.
    fn overlaps(&self, change: &[f64], first: usize, metric: &Metric) -> Vec<f64> {
        let (mut solved, mut overlaps) = (change.to_vec(), vec![0.0; self.pairs.len() - first]);
        metric.solve(&mut solved);
        let changes: Vec<&[f64]> = self.pairs.range(first..).map(|pair| &pair.change[..]).collect();
        column_dots(&changes, &solved, &mut overlaps);
        overlaps
    }
}

impl Correction for Extrapolation {
    fn leeway(&self) -> (usize, usize) {
        (2, 5)
    }

    /// The forward step from x − Sα, where α minimises ‖r − Yα‖ in the metric.
    fn direction(&mut self, at: &Iterate, metric: &Metric, step: f64) -> Option<Vec<f64>> {
        const DAMPING: f64 = 1e-10;
        self.pairs.front()?;
        let overlap = |i: usize, j: usize| {
            self.pairs[i.min(j)].overlaps[i.abs_diff(j)] * if i == j { 1.0 + DAMPING } else { 1.0 }
        };
        let mut shares = self.overlaps(&at.residual, 0, metric);
        DenseCholesky::new(Dense::from_fn(shares.len(), shares.len(), overlap))?.solve(&mut shares);
        let combine = |part: fn(&Pair) -> &[f64]| {
            let mut sum = vec![0.0; at.x.len()];
            column_sum(&self.pairs.iter().map(part).collect::<Vec<_>>(), &shares, &mut sum);
            sum
        };
        let (mut direction, mut force) = (combine(|pair| &pair.step), combine(|pair| &pair.bend));
        axpy(-1.0, &at.residual, &mut force);
        metric.solve(&mut force);
        axpy(-step, &force, &mut direction);
        Some(direction)
    }

    /// The argument is the one that gives x again, less `length` times the direction.
    fn follow(
        &self,
        at: &Iterate,
        (length, direction): (f64, &[f64]),
        forward: &mut Forward,
        next: &mut [f64],
    ) {
        let parts = [&at.x, &forward.steps, &at.residual, &at.gradient, direction];
        combine(&mut forward.argument, parts, |[x, t, r, g, d]| x + t * (r - g) - length * d);
        forward.take_prox(next);
    }

    fn set_residual(&self, at: &mut Iterate, forward: Option<&Forward>) {
        if let Some(Forward { argument, steps, .. }) = forward {
            combine(&mut at.residual, [&at.gradient, argument, &at.x, steps], |[g, u, x, t]| g + (u - x) / t);
        }
    }

    fn observe(&mut self, from: &Iterate, to: &Iterate, metric: &Metric) -> f64 {
        let (mut pair, is_first) = (std::mem::take(&mut self.spare), self.moving.is_empty());
        let parts = [
            (&mut pair.step, &to.x, &from.x),
            (&mut pair.bend, &to.gradient, &from.gradient),
            (&mut pair.change, &to.residual, &from.residual),
        ];
        for (difference, to, from) in parts {
            difference.resize(to.len(), 0.0);
            combine(difference, [to, from], |[to, from]| to - from);
        }
        self.moving.resize(to.x.len(), 0.0);
        combine(
            &mut self.moving,
            [&pair.step, &to.x],
            |[s, x]| if (s != 0.0) & (x != 0.0) { 1.0 } else { 0.0 },
        );
        let (step, curvature) = (self.secant_step(&pair, metric), dot(&pair.step, &pair.change));
        if !is_first && curvature.is_normal() && curvature > 0.0 {
            self.pairs.push_front(pair);
            if self.pairs.len() > capacity(to.x.len(), 8) {
                self.spare = self.pairs.pop_back().unwrap_or_default();
            }
            self.pairs[0].overlaps = self.overlaps(&self.pairs[0].change, 0, metric);
        }
        step
    }

    fn rescale(&mut self, metric: &Metric) -> Option<f64> {
        for k in 0..self.pairs.len() {
            self.pairs[k].overlaps = self.overlaps(&self.pairs[k].change, k, metric);
        }
        self.pairs.front().map(|latest| self.secant_step(latest, metric))
    }
}
