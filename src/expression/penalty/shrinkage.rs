//! The search for the prox of a concave penalty. Only local minimisers compete, so rounding cannot favour
//! a mere neighbour of one.

use super::Concave;

/// Minimises ½(m − `target`)² + `step` p(m) on [`least`, `most`].
pub struct Shrinkage {
    penalty: Concave,
    pub target: f64,
    pub step: f64,
    pub least: f64,
    pub most: f64,
    /// The cost of the best point so far, the point, and its derivative in the target.
    best: (f64, f64, f64),
}

impl Shrinkage {
    /// Offers the ends itself.
    pub fn new(penalty: Concave, target: f64, step: f64, (least, most): (f64, f64)) -> Self {
        let mut search = Self { penalty, target, step, least, most, best: (f64::INFINITY, least, 0.0) };
        if search.pull(least) >= target {
            search.offer(least, 0.0);
        }
        if most.is_finite() && search.pull(most) <= target {
            search.offer(most, 0.0);
        }
        search
    }

    pub fn best(&self) -> (f64, f64) {
        (self.best.1, self.best.2)
    }

    /// The target at which m is stationary.
    pub fn pull(&self, m: f64) -> f64 {
        m + self.step * self.penalty.at(m).v1
    }

    pub fn offer(&mut self, m: f64, derivative: f64) {
        let cost = m * (m / 2.0 - self.target) + self.step * self.penalty.at(m).re;
        if cost < self.best.0 {
            self.best = (cost, m, derivative);
        }
    }

    /// Offers the minimiser of a piece on which the penalty's second derivative is −`concavity`.
    pub fn quadratic_piece(&mut self, from: f64, to: f64, concavity: f64) {
        let (from, to, curvature) = (from.max(self.least), to.min(self.most), 1.0 - self.step * concavity);
        if from < to && curvature > 0.0 && self.pull(from) <= self.target && self.target <= self.pull(to) {
            self.offer((from + (self.target - self.pull(from)) / curvature).min(to), 1.0 / curvature);
        }
    }
}
