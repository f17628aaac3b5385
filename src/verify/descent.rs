//! Finite steps from the point: what refutes a claim is a feasible point that is really lower.

use super::factored::Factored;
use super::kkt::Conditions;
use crate::linalg::vector::{add_scaled, axpy, max_abs};

/// A feasible point with its objective, which includes what its violations are worth.
pub type Trial = (f64, Vec<f64>);

impl Conditions<'_> {
    /// The multiple of `direction` that changes no unknown by more than its usual size.
    pub fn unit_length(&self, direction: &[f64]) -> f64 {
        let sizes = self.gauge.sizes(&self.point.x);
        direction.iter().zip(sizes).map(|(d, size)| d.abs() / size).fold(0.0, f64::max).recip()
    }

    /// The step, put back on the sets, the manifold and the rows that are held.
    pub fn moved(&self, length: f64, direction: &[f64]) -> Vec<f64> {
        let mut x = vec![0.0; direction.len()];
        add_scaled(&self.point.x, length, direction, &mut x);
        self.problem.prox.project(&mut x);
        self.problem.manifold.project(&mut x);
        x
    }

    fn trial(
        &mut self,
        length: f64,
        direction: &[f64],
        mut factored: Option<&mut Factored>,
    ) -> Option<Trial> {
        const MOST_CORRECTIONS: usize = 4;
        let (mut x, mut owed) = (self.moved(length, direction), 0.0);
        if let (Some(composite), Some((rows, contact))) = (&mut self.problem.composite, &self.rows) {
            let growth = (max_abs(&x) / max_abs(&self.point.x)).clamp(1.0, 1e300);
            let share = self.verifier.tolerance + 16.0 * f64::EPSILON * growth;
            let mut values = rows.values.clone();
            for count in 0.. {
                composite.map.evaluate(&x, &mut values);
                let mut nearest = values.clone();
                composite.outer.project(&mut nearest);
                let violation = |i: usize| (values[i] - nearest[i]).abs();
                if (0..values.len()).all(|i| violation(i) <= rows.violations[i] + share * rows.sizes[i]) {
                    owed = (0..values.len())
                        .map(|i| contact.subgradient[i].abs() * (violation(i) - rows.violations[i]).max(0.0))
                        .sum();
                    break;
                }
                axpy(-1.0, &contact.nearest, &mut values);
                axpy(
                    1.0,
                    &factored.as_mut().filter(|_| count < MOST_CORRECTIONS)?.correction(&values),
                    &mut x,
                );
                self.problem.prox.project(&mut x);
                self.problem.manifold.project(&mut x);
            }
        }
        Some((self.problem.objective(&x) + 2.0 * owed, x)).filter(|trial| !trial.0.is_nan())
    }

    /// The lowest point among these multiples of a direction, if it is lower by more than the allowance.
    pub fn lowest_of(
        &mut self,
        lengths: impl Iterator<Item = f64>,
        direction: &[f64],
        mut factored: Option<&mut Factored>,
    ) -> Option<Trial> {
        let level = self.objective - self.allowance;
        let trials = lengths
            .filter(|length| length.is_finite())
            .filter_map(|length| self.trial(length, direction, factored.as_deref_mut()));
        trials.filter(|trial| trial.0 < level).min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// A lower point along a step that promises descent. The search goes on past the step while the objective
    /// falls, since a shift or a limit on products shortens the steps along a flat valley.
    pub fn search(&mut self, step: &[f64], mut factored: Option<&mut Factored>) -> Option<Vec<f64>> {
        const STRIDE: f64 = 8.0;
        const MOST_STRIDES: usize = 24;
        let first = self.unit_length(step).min(1.0);
        let (mut best, mut length) = ((self.objective, Vec::new()), first);
        for _ in 0..MOST_STRIDES {
            match self.trial(length, step, factored.as_deref_mut()) {
                Some(trial) if trial.0 < best.0 => best = trial,
                _ => break,
            }
            length = if length < 1.0 { (STRIDE * length).min(1.0) } else { STRIDE * length };
        }
        if best.0 < self.objective - self.allowance {
            return Some(best.1);
        }
        let (slope, allowance) = (crate::linalg::vector::dot(&self.residual, step).abs(), self.allowance);
        let shorter = (1..8).map(|k| first / STRIDE.powi(k)).take_while(|length| length * slope > allowance);
        self.lowest_of(shorter, step, factored).map(|trial| trial.1)
    }
}
