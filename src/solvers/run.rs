//! What every solver shares during one solve: limits, counts, the observer and the watch on progress.

use std::sync::Arc;

use super::{Basis, Status};
use crate::budget::{Budget, Halt};
use crate::linalg::vector::max_abs;
use crate::problem::{Allowance, Counters, Gauge, HessianProduct, relative};

/// `Ok` if the solver's own measure is within tolerance; otherwise why it stopped short.
pub type Stop = Result<(), Status>;

/// Takes the iteration's number, the problem's objective, stationarity and feasibility.
pub type Observer<'a> = dyn FnMut(usize, f64, f64, f64) + 'a;

pub struct Run<'a> {
    pub tolerance: f64,
    pub budget: Budget,
    pub gauge: Gauge,
    pub counters: Arc<Counters>,
    pub iterations: usize,
    pub iteration_limit: usize,
    /// The user chose the start, so the solver may not replace it.
    pub keep_start: bool,
    /// The solver is going on from an answer of its own, and should not search for another.
    pub resumed: bool,
    /// Another solver takes over if this one stalls, so it may decline a problem that proves dear.
    pub has_fallback: bool,
    /// Left by the solve that the start comes from, and then by this one.
    pub basis: Arc<Basis>,
    pub observer: &'a mut Observer<'a>,
}

impl Run<'_> {
    pub fn report(&mut self, objective: f64, stationarity: f64, feasibility: f64) {
        (self.observer)(self.iterations, objective, stationarity, feasibility);
    }

    /// Asks leave for one more iteration.
    pub fn advance(&mut self) -> Stop {
        self.check_budget()?;
        if self.iterations >= self.iteration_limit {
            return Err(Status::IterationLimit);
        }
        self.iterations += 1;
        Ok(())
    }

    pub fn check_budget(&self) -> Stop {
        match self.budget.halt() {
            None => Ok(()),
            Some(Halt::TimeLimit) => Err(Status::TimeLimit),
            Some(Halt::Interrupted) => Err(Status::Interrupted),
        }
    }

    /// Runs a part of the solve to a tolerance of its own.
    pub fn with_tolerance<T>(&mut self, tolerance: f64, part: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.tolerance, tolerance);
        let result = part(self);
        self.tolerance = outer;
        result
    }
}

/// A stall ends a part of a solve, but not the whole, which judges the point for itself.
pub fn allow_stall(stop: Stop) -> Stop {
    if stop == Err(Status::Stalled) { Ok(()) } else { stop }
}

/// The first-order facts of an iterate.
pub struct Sample<'a> {
    pub x: &'a [f64],
    /// f, and its gradient.
    pub value: f64,
    pub gradient: &'a [f64],
    /// A subgradient of the whole objective.
    pub residual: &'a [f64],
}

/// The gauge's relative residual, with the costly part of its scale renewed only now and then.
#[derive(Default)]
pub struct Meter {
    allowance: Allowance,
    /// The size of the point at which the allowance was taken, and the iterations since.
    taken_at: f64,
    age: usize,
    pub scale: f64,
}

impl Meter {
    pub fn measure(&mut self, run: &mut Run, sample: Sample, hessian: &mut HessianProduct) -> f64 {
        const OLDEST: usize = 20;
        const FEW_UNKNOWNS: usize = 20;
        run.gauge.observe(sample.x);
        let slope = run.gauge.weighted_norm(sample.x, sample.gradient);
        let share = |allowance: &Allowance| {
            let mut residual = sample.residual.to_vec();
            allowance.discount(&mut residual);
            relative(run.gauge.weighted_norm(sample.x, &residual), slope + allowance.size)
        };
        let (size, mut residual) = (max_abs(sample.x), share(&self.allowance));
        self.age += 1;
        let moved = size > 1.5 * self.taken_at || size < self.taken_at / 1.5;
        if moved || self.age > OLDEST || residual <= run.tolerance || sample.x.len() <= FEW_UNKNOWNS {
            self.allowance = run.gauge.allowance(sample.x, sample.value, hessian);
            (self.taken_at, self.age, residual) = (size, 0, share(&self.allowance));
        }
        self.scale = slope + self.allowance.size;
        residual
    }
}

/// Notices a run that has stopped improving, or that is leaving for infinity.
pub struct StallTest {
    patience: usize,
    idle: usize,
    best_objective: f64,
    best_residual: f64,
    first: Option<(f64, f64)>,
    /// The objective at the last point that was not yet far out.
    last_near: f64,
    times_beyond: usize,
}

impl StallTest {
    pub fn new(patience: usize) -> Self {
        let (best_objective, best_residual) = (f64::INFINITY, f64::INFINITY);
        Self {
            patience,
            idle: 0,
            best_objective,
            best_residual,
            first: None,
            last_near: 0.0,
            times_beyond: 0,
        }
    }

    pub fn watch(&mut self, x: &[f64], objective: f64, residual: f64) -> Stop {
        /// Multiples of the start's size.
        const FAR: f64 = 1e12;
        const BEYOND: f64 = 1e20;
        const BOTTOMLESS: f64 = -1e200;
        if objective < BOTTOMLESS {
            return Err(Status::Unbounded);
        }
        if !objective.is_finite() {
            return Err(Status::NumericalError);
        }
        let size = max_abs(x);
        let (unit, first_objective) = *self.first.get_or_insert((size.max(1.0), objective));
        let descended = objective + 1e-13 * objective.abs() < self.best_objective;
        if size < FAR * unit {
            self.last_near = objective;
        } else if size > BEYOND * unit && descended {
            self.times_beyond += 1;
            if self.times_beyond > 3 {
                // An objective that levels off, such as 1/x, has no minimum but is bounded.
                let still_falling = self.last_near - objective > 0.1 * (first_objective - self.last_near);
                return Err(if still_falling { Status::Unbounded } else { Status::Stalled });
            }
        }
        let sharpened = residual < 0.9 * self.best_residual;
        if descended {
            self.best_objective = objective;
        }
        if sharpened {
            self.best_residual = residual;
        }
        self.idle = if descended || sharpened { 0 } else { self.idle + 1 };
        if self.idle > self.patience { Err(Status::Stalled) } else { Ok(()) }
    }
}

/// Differences of objective values below this may be rounding alone.
pub fn rounding(objective: f64) -> f64 {
    16.0 * f64::EPSILON * objective.abs()
}
