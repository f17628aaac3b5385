//! The end of the iteration: an active-set step that makes bounds and zeros exact, and the test of the answer.

use super::iterate::Iterate;
use super::method::{Errors, Method};
use crate::linalg::Signs;
use crate::linalg::vector::axpy;
use crate::problem::prox::Derivative;
use crate::problem::{Point, Problem, Residuals};
use crate::solvers::{Ending, Run};

/// From this error on, the slacks and their multipliers tell which bounds are active.
pub const NEAR: f64 = 1e-5;
/// After an active-set step has failed, the error must fall by this factor before the next.
const POLISH_STRIDE: f64 = 3e-2;

pub struct Finisher {
    signs: Signs,
    polish_below: f64,
    resumed_at: f64,
    /// The iterate of least error, once that is [`NEAR`].
    nearest: Option<(f64, Iterate)>,
    /// Iterations since that error last fell.
    idle: usize,
    centrings: usize,
    /// Two earlier iterates, each at a tenth of the complementarity before it: that, and s/λ of each bound.
    history: [(f64, Vec<f64>); 2],
}

impl Finisher {
    pub fn new(signs: Signs) -> Self {
        Self {
            signs,
            polish_below: NEAR,
            resumed_at: f64::INFINITY,
            nearest: None,
            idle: 0,
            centrings: 0,
            history: Default::default(),
        }
    }

    /// Goes on from an iterate whose answer was not accurate enough.
    pub fn resume(&mut self, method: &mut Method, iterate: Iterate) {
        method.at = iterate;
        method.evaluate();
        let error = method.errors().worst();
        (self.polish_below, self.resumed_at) = (self.polish_below.min(POLISH_STRIDE * error), error);
    }

    fn record(&mut self, method: &Method) {
        let complementarity = method.complementarity();
        if self.history[1].1.is_empty() || complementarity < 0.1 * self.history[1].0 {
            let ratios = method.at.slacks.iter().zip(&method.at.duals).map(|(slack, dual)| slack / dual);
            self.history.swap(0, 1);
            self.history[1] = (complementarity, ratios.collect());
        }
    }

    /// Tapia's indicators: a bound is active if its slack falls faster than its multiplier, whatever their units.
    fn active_bounds(&self, at: &Iterate) -> Vec<bool> {
        let earlier = self.history[0].1.iter().copied().chain(std::iter::repeat(1.0));
        at.slacks
            .iter()
            .zip(&at.duals)
            .zip(earlier)
            .map(|((slack, dual), ratio)| *slack < ratio * dual)
            .collect()
    }

    pub fn nearest(self) -> Option<Iterate> {
        self.nearest.map(|nearest| nearest.1)
    }

    /// Whether only rounding is left.
    pub fn has_given_up(&self) -> bool {
        self.idle > 8
    }

    /// Off the central path, a gap μ leaves an error of √μ along the boundary of a cone.
    pub fn wants_centring(&self) -> bool {
        self.centrings == 1
    }

    /// True if `method` now holds an answer. Otherwise it is as it was.
    pub fn try_to_finish(
        &mut self,
        method: &mut Method,
        errors: Errors,
        run: &mut Run,
    ) -> Result<bool, Ending> {
        let error = errors.worst();
        self.idle += usize::from(self.nearest.is_some());
        let least = self.nearest.as_ref().map_or(NEAR, |nearest| nearest.0);
        if error < least {
            self.nearest = Some((error, method.at.clone()));
            self.idle = if error < 0.7 * least { 0 } else { self.idle };
        }
        let is_polyhedral = method.cones.is_empty() && !method.bounds.is_empty();
        if is_polyhedral && error < 1e3 * NEAR {
            self.record(method);
        }
        if is_polyhedral && error < self.polish_below {
            self.polish_below = POLISH_STRIDE * error;
            let interior = method.at.clone();
            if self.polish(method, run)? {
                method.before_polish = Some(interior);
                return Ok(true);
            }
            method.at = interior;
            method.evaluate();
        }
        let is_within = error <= run.tolerance;
        self.centrings += usize::from(!method.cones.is_empty() && (is_within || self.centrings > 0));
        if self.wants_centring()
            || error == self.resumed_at
            || !(is_within || error < least && error <= 1e2 * run.tolerance && self.idle > 0)
        {
            return Ok(false);
        }
        let is_done = method.program.accepts(&method.at, run);
        match is_done {
            true => method.before_polish = Some(method.at.clone()),
            false => method.evaluate(),
        }
        Ok(is_done)
    }

    /// Newton steps with each bound either met or dropped, which change sides as in a primal-dual active-set
    /// method. True if that gives an answer. Otherwise `method` is left at no interior point.
    pub fn polish(&mut self, method: &mut Method, run: &mut Run) -> Result<bool, Ending> {
        const MOST_STEPS: usize = 4;
        const RIGID: f64 = 1e30;
        const REGULARIZATION: f64 = 1e-8;
        let mut active = self.active_bounds(&method.at);
        let mut last = (usize::MAX, f64::INFINITY);
        for _ in 0..MOST_STEPS {
            run.advance()?;
            method.diagonal.fill(0.0);
            for (bound, _) in method.bounds.iter().zip(&active).filter(|pair| *pair.1) {
                (method.at.z[bound.column], method.diagonal[bound.column]) = (bound.level, RIGID);
            }
            method.at.duals.fill(0.0);
            method.evaluate();
            method.program.update_hessian(1.0, &method.at.y);
            if !method.objective.is_finite() || !method.factor(REGULARIZATION, self.signs) {
                break;
            }
            let right: Vec<f64> =
                method.dual_residual.iter().chain(&method.constraints).map(|entry| -entry).collect();
            let (z, y, _) = method.solve(&right, Some([1e-15; 2]));
            (0..z.len()).filter(|&j| method.diagonal[j] == 0.0).for_each(|j| method.at.z[j] += z[j]);
            axpy(1.0, &y, &mut method.at.y);
            let mut crossed = vec![false; active.len()];
            for (bound, crossed) in method
                .bounds
                .iter()
                .zip(&mut crossed)
                .filter(|pair| pair.0.distance(&method.at.z) < 0.0)
                .collect::<Vec<_>>()
            {
                (method.at.z[bound.column], *crossed) = (bound.level, true);
            }
            method.evaluate();
            let mut changes = 0;
            for (k, bound) in method.bounds.iter().enumerate() {
                let force = bound.sign * method.dual_residual[bound.column];
                (method.at.slacks[k], method.at.duals[k]) =
                    (bound.distance(&method.at.z), if active[k] { force.max(0.0) } else { 0.0 });
                let stays = crossed[k] || active[k] && force > -1e-13;
                changes += usize::from(std::mem::replace(&mut active[k], stays) != stays);
            }
            method.update_dual_residual();
            let error = method.errors().worst();
            if error <= run.tolerance && method.program.accepts(&method.at, run) {
                run.report(method.program.reported(method.objective), error, method.errors().primal);
                return Ok(true);
            }
            if error >= 0.5 * last.1 && changes >= last.0 || changes > 10 + active.len() / 50 || error > 1e-2
            {
                break;
            }
            last = (changes, error);
        }
        Ok(false)
    }
}

/// The point, if it passes the residual test, with the unknowns that g holds put exactly on their kinks.
pub fn settled(problem: &mut Problem, mut point: Point, run: &mut Run) -> Option<Point> {
    run.gauge.observe_rows(problem, &point.x);
    let mut residuals = Residuals::settling(problem, &mut point, &run.gauge, run.tolerance);
    if residuals.worst() > run.tolerance {
        residuals = Residuals::allowing_gap(problem, &point, &run.gauge, run.tolerance);
    }
    if residuals.worst() > run.tolerance {
        return None;
    }
    let (mut nearest, mut derivative) = (point.x.clone(), Derivative::default());
    problem.prox.prox_with_derivative(
        &residuals.prox_argument,
        &residuals.steps,
        &mut nearest,
        &mut derivative,
    );
    let mut exact = point.clone();
    (0..nearest.len()).filter(|&j| derivative.diagonal[j] == 0.0).for_each(|j| exact.x[j] = nearest[j]);
    problem.prox.project(&mut exact.x);
    let is_as_good = exact.x == point.x
        || Residuals::allowing_gap(problem, &exact, &run.gauge, run.tolerance).worst() <= run.tolerance;
    Some(if is_as_good { exact } else { point })
}
