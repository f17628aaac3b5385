//! What every solver shares during one solve: limits, counts, the observer and the watch on progress.

use std::sync::Arc;

use super::interior;
use super::regression::active_set::Basis;
use crate::budget::{Budget, Halt};
use crate::linalg::vector::max_abs;
use crate::problem::{Allowance, Counters, Gauge, HessianProduct, relative};

/// Why a solver stopped short. It is a hint to the driver, and claims nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Stalled,
    NumericalError,
    /// The point is far out, and the objective was still falling.
    Diverged,
    /// The violation has stopped falling, and the multipliers may show why.
    Infeasible,
    /// A factor would take more time than another solver, or more memory than there is.
    TooLarge,
    IterationLimit,
    TimeLimit,
    Interrupted,
}

impl Ending {
    pub fn is_limit(self) -> bool {
        matches!(self, Ending::IterationLimit | Ending::TimeLimit | Ending::Interrupted)
    }
}

/// What one solve leaves for the next, beside its point.
#[derive(Debug, Default)]
pub struct WarmStart {
    pub(super) pivots: Basis,
    pub(super) interior: Option<(interior::Units, interior::Iterate)>,
}

/// `Ok` if the solver's own measure is within tolerance; otherwise why it stopped short.
pub type Stop = Result<(), Ending>;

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
    pub warm: Arc<WarmStart>,
    /// Where `interior` goes on from, if it is asked for more digits.
    pub checkpoint: Option<super::interior::Checkpoint>,
    /// The last one reported.
    pub objective: f64,
    observer: &'a mut Observer<'a>,
}

impl<'a> Run<'a> {
    pub fn new(tolerance: f64, budget: Budget, gauge: Gauge, observer: &'a mut Observer<'a>) -> Self {
        Self {
            tolerance,
            budget,
            gauge,
            counters: Arc::default(),
            iterations: 0,
            iteration_limit: usize::MAX,
            keep_start: true,
            resumed: false,
            has_fallback: false,
            warm: Arc::default(),
            checkpoint: None,
            objective: f64::NAN,
            observer,
        }
    }

    /// An objective that is NaN repeats the last one.
    pub fn report(&mut self, objective: f64, stationarity: f64, feasibility: f64) {
        let objective = if objective.is_nan() { self.objective } else { objective };
        self.objective = objective;
        (self.observer)(self.iterations, objective, stationarity, feasibility);
    }

    /// Asks leave for one more iteration.
    pub fn advance(&mut self) -> Stop {
        self.check_budget()?;
        if self.iterations >= self.iteration_limit {
            return Err(Ending::IterationLimit);
        }
        self.iterations += 1;
        Ok(())
    }

    pub fn check_budget(&self) -> Stop {
        match self.budget.halt() {
            None => Ok(()),
            Some(Halt::TimeLimit) => Err(Ending::TimeLimit),
            Some(Halt::Interrupted) => Err(Ending::Interrupted),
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
    if stop == Err(Ending::Stalled) { Ok(()) } else { stop }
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
        let share = |allowance: &Allowance| {
            let norm = |v: &[f64]| run.gauge.discounted_norm(sample.x, v, allowance);
            let scale = norm(sample.gradient) + allowance.size;
            (relative(norm(sample.residual), scale), scale)
        };
        let (size, (mut residual, mut scale)) = (max_abs(sample.x), share(&self.allowance));
        self.age += 1;
        let moved = size > 1.5 * self.taken_at || size < self.taken_at / 1.5;
        if moved || self.age > OLDEST || residual <= run.tolerance || sample.x.len() <= FEW_UNKNOWNS {
            self.allowance = run.gauge.allowance(sample.x, sample.value, hessian);
            (self.taken_at, self.age, (residual, scale)) = (size, 0, share(&self.allowance));
        }
        self.scale = scale;
        residual
    }
}

/// Notices a run that has stopped improving, or that is leaving for infinity.
pub struct StallTest {
    patience: usize,
    idle: usize,
    best_objective: f64,
    best_residual: f64,
    first_size: Option<f64>,
    times_beyond: usize,
}

impl StallTest {
    pub fn new(patience: usize) -> Self {
        let (best_objective, best_residual) = (f64::INFINITY, f64::INFINITY);
        Self { patience, idle: 0, best_objective, best_residual, first_size: None, times_beyond: 0 }
    }

    pub fn watch(&mut self, x: &[f64], objective: f64, residual: f64) -> Stop {
        /// Multiples of the start's size.
        const BEYOND: f64 = 1e20;
        if objective == f64::NEG_INFINITY {
            return Err(Ending::Diverged);
        }
        if !objective.is_finite() {
            return Err(Ending::NumericalError);
        }
        let size = max_abs(x);
        let unit = *self.first_size.get_or_insert(size.max(1.0));
        let descended = objective + 1e-13 * objective.abs() < self.best_objective;
        self.times_beyond += usize::from(size > BEYOND * unit && descended);
        if self.times_beyond > 3 {
            return Err(Ending::Diverged);
        }
        let sharpened = residual < 0.9 * self.best_residual;
        if descended {
            self.best_objective = objective;
        }
        if sharpened {
            self.best_residual = residual;
        }
        self.idle = if descended || sharpened { 0 } else { self.idle + 1 };
        if self.idle > self.patience { Err(Ending::Stalled) } else { Ok(()) }
    }
}

/// Differences of objective values below this may be rounding alone.
pub fn rounding(objective: f64) -> f64 {
    16.0 * f64::EPSILON * objective.abs()
}
