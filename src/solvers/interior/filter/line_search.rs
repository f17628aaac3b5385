//! The filter, and the search along a step with its second-order corrections.

use super::{DAMPING, Merit, Search, violation};
use crate::linalg::vector::{axpy, dot};
use crate::solvers::interior::Iterate;
use crate::solvers::interior::method::Method;

/// γ_θ, γ_φ and η_φ of (18) and (20), and s_θ and s_φ of (19).
const VIOLATION_MARGIN: f64 = 1e-5;
const OBJECTIVE_MARGIN: f64 = 1e-8;
const ARMIJO: f64 = 1e-8;
const SWITCHING_POWERS: (f64, f64) = (1.1, 2.3);

impl Search<'_, '_> {
    /// The longest primal and dual steps under the fraction-to-the-boundary rule (15).
    pub(super) fn longest(&self, step: &Iterate) -> (f64, f64) {
        let (share, reach) = (
            (1.0 - self.mu).clamp(0.99, if self.method.cones.is_empty() { 1.0 - 1e-8 } else { 0.99 }),
            self.method.reach(step),
        );
        ((share * reach.0).min(1.0), (share * reach.1).min(1.0))
    }

    pub(super) fn trial(&mut self, length: f64, step: &Iterate, constraints: &mut [f64]) -> Merit {
        let mut trial = Iterate {
            z: self.method.at.z.clone(),
            slacks: self.method.at.slacks.clone(),
            ..Iterate::default()
        };
        trial.move_primal(length, step);
        let objective = self.method.program.evaluate(&trial.z, constraints);
        Merit { violation: violation(constraints), barrier: self.barrier(objective, &trial.z, &trial.slacks) }
    }

    fn passes_filter(&self, trial: Merit) -> bool {
        trial.barrier.is_finite()
            && trial.violation < self.violations.1
            && self
                .filter
                .iter()
                .all(|entry| trial.violation < entry.violation || trial.barrier < entry.barrier)
    }

    pub(super) fn remember(&mut self, Merit { violation, barrier }: Merit) {
        self.filter.push(Merit {
            violation: (1.0 - VIOLATION_MARGIN) * violation,
            barrier: barrier - OBJECTIVE_MARGIN * violation,
        });
    }

    pub(super) fn merit(&self) -> Merit {
        let Method { objective, at, constraints, .. } = &*self.method;
        Merit { violation: violation(constraints), barrier: self.barrier(*objective, &at.z, &at.slacks) }
    }

    /// ∇φᵀΔz.
    fn slope(&self, step: &Iterate) -> f64 {
        let at = &self.method.at;
        let mut slope = dot(&self.method.program.derivatives().gradient, &step.z);
        for (k, &is_one_sided) in self.is_one_sided.iter().enumerate() {
            slope +=
                self.mu * step.slacks[k] * (if is_one_sided { DAMPING } else { 0.0 } - at.slacks[k].recip());
        }
        for (range, cone) in self.method.each_cone() {
            // κ + λ is μs⁻¹.
            let mut force = vec![0.0; range.len()];
            cone.force(self.mu, None, &mut force);
            slope -= dot(&force, &step.z[range.clone()]) + dot(&at.cone_duals[range.clone()], &step.z[range]);
        }
        slope
    }

    /// Step A-5: the step to take and its length, or `None` if the search fails.
    pub(super) fn line_search(&mut self, step: Iterate) -> Option<(Iterate, f64)> {
        const MOST_CORRECTIONS: usize = 4;
        let (current, slope, longest) = (self.merit(), self.slope(&step), self.longest(&step).0);
        let noise = 10.0 * f64::EPSILON * current.barrier.abs();
        let switching =
            current.violation.powf(SWITCHING_POWERS.0) / (-slope).max(0.0).powf(SWITCHING_POWERS.1);
        let is_nearly_feasible = current.violation <= self.violations.0;
        let mut shortest = VIOLATION_MARGIN;
        if slope < 0.0 {
            shortest = shortest.min(OBJECTIVE_MARGIN * current.violation / -slope);
            shortest = if is_nearly_feasible { shortest.min(switching) } else { shortest };
        }
        // Whether a trial is acceptable, and if so, whether the filter must grow.
        let judge = |this: &Self, trial: Merit, length: f64| {
            let is_armijo =
                length > switching && trial.barrier <= current.barrier + ARMIJO * length * slope + noise;
            let is_progress = trial.violation <= (1.0 - VIOLATION_MARGIN) * current.violation
                || trial.barrier <= current.barrier - OBJECTIVE_MARGIN * current.violation + noise;
            let is_better = if is_nearly_feasible && length > switching { is_armijo } else { is_progress };
            (is_better && this.passes_filter(trial)).then_some(!is_armijo)
        };
        let (mut length, mut constraints) = (longest, self.method.constraints.clone());
        let (step, length, grows) = 'search: loop {
            let mut trial = self.trial(length, &step, &mut constraints);
            if let Some(grows) = judge(self, trial, length) {
                break (step, length, grows);
            }
            if length == longest && trial.violation >= current.violation && trial.violation > 0.0 {
                let (mut combined, mut taken) = (self.method.constraints.clone(), length);
                for _ in 0..MOST_CORRECTIONS {
                    combined
                        .iter_mut()
                        .zip(&constraints)
                        .for_each(|(sum, value)| *sum = taken * *sum + value);
                    let (corrected, _) = self.newton_step(Some(&combined));
                    taken = self.longest(&corrected).0;
                    let before =
                        std::mem::replace(&mut trial, self.trial(taken, &corrected, &mut constraints));
                    if let Some(grows) = judge(self, trial, length) {
                        break 'search (corrected, taken, grows);
                    }
                    if trial.violation.is_nan() || trial.violation > 0.99 * before.violation {
                        break;
                    }
                }
            }
            length *= 0.5;
            if length < (0.05 * shortest).max(1e-16 * longest) {
                return None;
            }
        };
        if grows {
            self.remember(current);
        }
        Some((step, length))
    }

    pub(super) fn take(&mut self, step: &Iterate, length: f64) {
        /// κ_Σ of (16).
        const MOST_DEVIATION: f64 = 1e10;
        let (dual, at) = (self.longest(step).1, &mut self.method.at);
        at.move_primal(length, step);
        at.move_duals(dual, step);
        axpy(length, &step.y, &mut at.y);
        for (dual, slack) in at.duals.iter_mut().zip(&at.slacks) {
            *dual = dual.max(self.mu / slack / MOST_DEVIATION).min(MOST_DEVIATION * self.mu / slack);
        }
    }
}
