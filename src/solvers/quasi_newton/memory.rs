//! The last few changes of x, of ∇f and of the subgradient r, and the direction that they give.

use std::collections::VecDeque;

use super::{Iterate, Metric};
use crate::linalg::vector::{axpy, combine, dot, scale};
use crate::linalg::{Dense, DenseCholesky, column_dots, column_sum};

#[derive(Clone, Copy, PartialEq)]
pub enum Correction {
    Bfgs,
    Anderson,
}

impl Correction {
    /// The lengths that are tried along its direction, before the plain step.
    pub fn trials(self) -> usize {
        if self == Correction::Bfgs { 6 } else { 2 }
    }
}

#[derive(Default)]
struct Pair {
    /// s = Δx, Δ∇f, y = Δr, and sᵀy.
    step: Vec<f64>,
    bend: Vec<f64>,
    change: Vec<f64>,
    curvature: f64,
    /// For Anderson's rule: yᵀM⁻¹y′ with the pairs up to this one, the latest first.
    overlaps: Vec<f64>,
}

pub struct Memory {
    rule: Correction,
    capacity: usize,
    /// The latest first.
    pairs: VecDeque<Pair>,
    spare: Pair,
    /// 1 for a coordinate that moved in the last step, and 0 for one that g held.
    moving: Vec<f64>,
    work: Vec<f64>,
}

impl Memory {
    pub fn new(rule: Correction, len: usize) -> Self {
        /// With few unknowns, a long memory costs nothing beside a gradient.
        const FEW: usize = 2500;
        let capacity = if len <= FEW {
            12
        } else if rule == Correction::Anderson {
            8
        } else {
            5
        };
        let (moving, work) = (vec![1.0; len], vec![0.0; len]);
        Self { rule, capacity, pairs: VecDeque::new(), spare: Pair::default(), moving, work }
    }

    fn mask(&self, v: &mut [f64]) {
        v.iter_mut().zip(&self.moving).for_each(|(entry, moving)| *entry *= moving);
    }

    /// Barzilai and Borwein's t = sᵀΔ∇f / Δ∇fᵀM⁻¹Δ∇f, on the coordinates that move.
    fn secant_step(&mut self, pair: &Pair, metric: &Metric) -> Option<f64> {
        combine(&mut self.work, [&pair.bend, &self.moving], |[bend, moving]| bend * moving);
        let along = dot(&pair.step, &self.work);
        metric.solve(&mut self.work);
        Some(along / dot(&self.work, &pair.bend)).filter(|step| step.is_normal() && *step > 0.0)
    }

    /// The overlaps of a change with the pairs from `first` on.
    fn overlaps(&self, change: &[f64], first: usize, metric: &Metric) -> Vec<f64> {
        let (mut solved, mut overlaps) = (change.to_vec(), vec![0.0; self.pairs.len() - first]);
        metric.solve(&mut solved);
        column_dots(
            &self.pairs.range(first..).map(|pair| &pair.change[..]).collect::<Vec<_>>(),
            &solved,
            &mut overlaps,
        );
        overlaps
    }

    /// Takes in a step, as a pair if `is_pair`, and returns the next t.
    pub fn observe(&mut self, from: &Iterate, to: &Iterate, metric: &Metric, is_pair: bool) -> Option<f64> {
        let mut pair = std::mem::take(&mut self.spare);
        let parts = [
            (&mut pair.step, &to.x, &from.x),
            (&mut pair.bend, &to.gradient, &from.gradient),
            (&mut pair.change, &to.residual, &from.residual),
        ];
        for (difference, to, from) in parts {
            difference.resize(to.len(), 0.0);
            combine(difference, [to, from], |[to, from]| to - from);
        }
        if to.residual != to.gradient || self.rule == Correction::Anderson {
            combine(
                &mut self.moving,
                [&pair.step, &to.x],
                |[s, x]| if (s != 0.0) & (x != 0.0) { 1.0 } else { 0.0 },
            );
        } else {
            self.moving.fill(1.0);
        }
        pair.curvature = dot(&pair.step, &pair.change);
        let step = self.secant_step(&pair, metric);
        if is_pair && pair.curvature.is_normal() && pair.curvature > 0.0 {
            self.pairs.push_front(pair);
            if self.pairs.len() > self.capacity {
                self.spare = self.pairs.pop_back().unwrap_or_default();
            }
            if self.rule == Correction::Anderson {
                self.pairs[0].overlaps = self.overlaps(&self.pairs[0].change, 0, metric);
            }
        } else {
            self.spare = pair;
        }
        step
    }

    /// Follows a new metric, and returns the next t in it.
    pub fn rescale(&mut self, metric: &Metric) -> Option<f64> {
        for k in (0..self.pairs.len()).filter(|_| self.rule == Correction::Anderson) {
            self.pairs[k].overlaps = self.overlaps(&self.pairs[k].change, k, metric);
        }
        let latest = self.pairs.pop_front()?;
        let step = self.secant_step(&latest, metric);
        self.pairs.push_front(latest);
        step
    }

    /// What the argument of the prox should fall by. Without corrections, that would be t M⁻¹r.
    pub fn direction(&self, at: &Iterate, metric: &Metric, step: f64) -> Option<Vec<f64>> {
        match self.rule {
            _ if self.pairs.is_empty() => None,
            Correction::Bfgs => Some(self.two_loops(at, metric, step)),
            Correction::Anderson => self.extrapolate(at, metric, step),
        }
    }

    fn two_loops(&self, at: &Iterate, metric: &Metric, step: f64) -> Vec<f64> {
        let (mut direction, mut shares) = (at.residual.clone(), Vec::new());
        self.mask(&mut direction);
        for pair in &self.pairs {
            shares.push(dot(&pair.step, &direction) / pair.curvature);
            axpy(-shares[shares.len() - 1], &pair.change, &mut direction);
        }
        self.mask(&mut direction);
        metric.solve(&mut direction);
        scale(step, &mut direction);
        for (pair, share) in self.pairs.iter().zip(shares).rev() {
            axpy(share - dot(&pair.change, &direction) / pair.curvature, &pair.step, &mut direction);
        }
        if self.moving.contains(&0.0) {
            let mut plain = at.residual.clone();
            metric.solve(&mut plain);
            for ((entry, plain), moving) in direction.iter_mut().zip(plain).zip(&self.moving) {
                *entry = if *moving > 0.0 { *entry } else { step * plain };
            }
        }
        direction
    }

    /// The forward step from x − Sα, where α minimises ‖r − Yα‖ in the metric.
    fn extrapolate(&self, at: &Iterate, metric: &Metric, step: f64) -> Option<Vec<f64>> {
        const DAMPING: f64 = 1e-10;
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
}
