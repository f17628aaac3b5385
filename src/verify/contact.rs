//! How a point meets the nonsmooth terms of g or of h: a nearby point with an exact subgradient, and its face.

use crate::linalg::random::Random;
use crate::problem::prox::{Derivative, ProxSum};

/// Eigenvalues of the prox's Jacobian up to this count as zero.
pub const HELD: f64 = 1e-13;

pub struct Contact {
    pub terms: ProxSum,
    pub nearest: Vec<f64>,
    pub subgradient: Vec<f64>,
    /// The Fenchel-Young gap: what the way from the point to `nearest` is worth in the objective.
    pub gap: f64,
    pub derivative: Derivative,
    pub steps: Vec<f64>,
    argument: Vec<f64>,
    /// For each coordinate with a convex term of its own: the subdifferential. NaN for the others.
    ranges: Vec<(f64, f64)>,
}

impl Contact {
    /// The subgradient is the one nearest to `force`. A prox step from `argument` decides the face.
    pub fn new(terms: &ProxSum, at: &[f64], force: &[f64], (argument, steps): (&[f64], &[f64])) -> Self {
        let (len, mut derivative) = (at.len(), Derivative::default());
        let (mut nearest, mut ranges) = (vec![0.0; len], vec![(f64::NAN, f64::NAN); len]);
        terms.prox_with_derivative(argument, steps, &mut nearest, &mut derivative);
        let mut subgradient: Vec<f64> = (0..len).map(|i| (argument[i] - nearest[i]) / steps[i]).collect();
        let (in_units, mut gap, mut others) = (terms.in_units(), 0.0, at.to_vec());
        for (run, term) in terms.scalars().runs(0..len) {
            for i in run {
                if in_units[i] || !term.is_convex() {
                    others[i] = nearest[i];
                    continue;
                }
                // Taken from the force itself, the subgradient is free of the rounding in the prox step.
                ranges[i] = term.slopes(nearest[i]);
                subgradient[i] = force[i].max(ranges[i].0).min(ranges[i].1);
                if ranges[i] != term.slopes(at[i]) || term.clip(at[i]) != at[i] {
                    gap +=
                        (term.value(at[i]) - term.value(nearest[i]) - subgradient[i] * (at[i] - nearest[i]))
                            .abs();
                }
            }
        }
        if others != at {
            let paid: f64 = (0..len).map(|i| subgradient[i] * (at[i] - others[i])).sum();
            gap += (terms.value(at) - terms.value(&others) - paid).abs();
        }
        let (terms, steps, argument) = (terms.clone(), steps.to_vec(), argument.to_vec());
        Self { terms, nearest, subgradient, gap, derivative, steps, argument, ranges }
    }

    pub fn is_held(&self, i: usize) -> bool {
        self.derivative.diagonal[i] <= HELD
    }

    /// As much of a change in subgradient i as keeps it one.
    pub fn admitted(&self, i: usize, change: f64) -> f64 {
        let ((least, most), own) = (self.ranges[i], self.subgradient[i]);
        if least.is_nan() { change } else { change.max(least - own).min(most - own) }
    }

    /// Takes each bound or kink into the face whose multiplier lies within `weak(i)` of letting it go.
    pub fn release_weak(&mut self, weak: impl Fn(usize) -> f64) {
        for (i, &(least, most)) in self.ranges.iter().enumerate().filter(|(_, range)| range.0 < range.1) {
            let margin = (self.subgradient[i] - least).min(most - self.subgradient[i]);
            self.derivative.diagonal[i] = f64::from(margin < weak(i));
        }
    }

    /// The ways off the face of the other terms that forces of the size `weak(i)` would open. If there are
    /// any, the critical cone is larger than the face.
    pub fn weak_exits(&self, weak: impl Fn(usize) -> f64, trials: usize) -> Vec<Vec<f64>> {
        let len = self.nearest.len();
        if !self.ranges.iter().any(|range| range.0.is_nan()) {
            return Vec::new();
        }
        let normals =
            |derivative: &Derivative| derivative.directions.iter().filter(|it| it.eigenvalue <= HELD).count();
        let (mut random, mut exits, mut derivative) = (Random::new(2), Vec::new(), Derivative::default());
        // A smaller push would be lost in the sums that a projection takes.
        let coupled = (0..len).filter(|&i| self.ranges[i].0.is_nan());
        let least = 16.0 * f64::EPSILON * coupled.map(|i| self.argument[i].abs()).fold(0.0, f64::max);
        for trial in 0..trials {
            let is_pushed = |i: usize| self.ranges[i].0.is_nan() && (trial % 2 == 1 || self.is_held(i));
            let push: Vec<f64> = (0..len)
                .map(|i| {
                    if is_pushed(i) {
                        (self.steps[i] * weak(i)).max(least) * random.sign() * (1.0 + random.uniform())
                    } else {
                        0.0
                    }
                })
                .collect();
            for sign in [1.0, -1.0].into_iter().filter(|_| push.iter().any(|&entry| entry != 0.0)) {
                let argument: Vec<f64> =
                    self.argument.iter().zip(&push).map(|(u, push)| u + sign * push).collect();
                let mut moved = vec![0.0; len];
                self.terms.prox_with_derivative(&argument, &self.steps, &mut moved, &mut derivative);
                let opens =
                    |i: usize| self.ranges[i].0.is_nan() && self.is_held(i) && derivative.diagonal[i] > HELD;
                let loses_normal = normals(&derivative) < normals(&self.derivative);
                if (0..len).any(opens) || loses_normal {
                    exits.push(
                        (0..len)
                            .map(|i| if opens(i) || loses_normal { moved[i] - self.nearest[i] } else { 0.0 })
                            .collect(),
                    );
                }
            }
        }
        exits
    }
}
