//! The best point so far: the feasible one with the least objective, or else the least violated.

/// A relative violation up to this counts as none.
const FEASIBLE: f64 = 1e-6;

pub struct Incumbent<T> {
    rank: (f64, f64),
    best: Option<T>,
}

impl<T> Default for Incumbent<T> {
    fn default() -> Self {
        Self { rank: (f64::INFINITY, f64::INFINITY), best: None }
    }
}

/// Lower is better.
pub fn rank(violation: f64, objective: f64) -> (f64, f64) {
    if violation.is_nan() || objective.is_nan() {
        return (f64::INFINITY, f64::INFINITY);
    }
    (violation.max(FEASIBLE), objective)
}

impl<T> Incumbent<T> {
    /// Of two equal points, the later one stays.
    pub fn offer(&mut self, violation: f64, objective: f64, point: impl FnOnce() -> T) {
        if rank(violation, objective) <= self.rank {
            (self.rank, self.best) = (rank(violation, objective), Some(point()));
        }
    }

    pub fn is_feasible(&self) -> bool {
        self.rank.0 <= FEASIBLE
    }

    pub fn best(&self) -> Option<&T> {
        self.best.as_ref()
    }

    pub fn into_best(self) -> Option<T> {
        self.best
    }
}
