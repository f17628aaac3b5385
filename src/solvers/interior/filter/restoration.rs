//! What follows a line search that fails.

use super::{Search, push_inside, violation};
use crate::linalg::Signs;
use crate::linalg::vector::max_abs;
use crate::solvers::interior::elastic::Elastic;
use crate::solvers::interior::finish::Finisher;
use crate::solvers::interior::method::Method;
use crate::solvers::{Ending, Run, Stop};

impl Search<'_, '_> {
    /// Section 3.3: looks for a less violated point that the filter accepts.
    pub(super) fn restore(&mut self, run: &mut Run) -> Stop {
        /// ρ of (30).
        const PENALTY: f64 = 1e3;
        let current = self.merit();
        self.remember(current);
        let (bounds, filter, mu) = (self.method.bounds.clone(), self.filter.clone(), self.mu);
        let is_enough = |z: &[f64], objective: f64, constraints: &[f64]| {
            let barrier = objective - mu * bounds.iter().map(|bound| bound.distance(z).ln()).sum::<f64>();
            let violation = violation(constraints);
            violation <= 0.9 * current.violation
                && filter.iter().all(|entry| violation < entry.violation || barrier < entry.barrier)
        };
        let (first, len) = (mu.max(max_abs(&self.method.constraints)), self.method.at.z.len());
        let (mut elastic, mut z) =
            Elastic::new(self.method.program, &self.method.at.z, mu.sqrt() / PENALTY, &is_enough);
        z[len..].iter_mut().for_each(|further| *further += first / PENALTY);
        let mut inner = Method::new(&mut elastic, z, f64::INFINITY).ok_or(Ending::Stalled)?;
        push_inside(&mut inner, 1e-14);
        inner.at.duals = inner.at.slacks.iter().map(|slack| (first / PENALTY / slack).min(1.0)).collect();
        let stop = Search::new(&mut inner, first / PENALTY, self.horizon).iterate(
            Finisher::new(Signs::Unknown),
            false,
            run,
        );
        let is_restored = inner.program.is_enough(&inner.at);
        let (found, at) = (inner.at, &mut self.method.at);
        at.z.copy_from_slice(&found.z[..len]);
        at.slacks = found.slacks[..bounds.len()].to_vec();
        at.y = found.y;
        match stop {
            _ if is_restored => {
                at.duals = at.slacks.iter().map(|slack| (mu / slack).min(PENALTY)).collect();
                at.y.fill(0.0);
                Ok(())
            }
            Ok(()) | Err(Ending::Stalled) => Err(Ending::Infeasible),
            Err(ending) => Err(ending),
        }
    }
}
