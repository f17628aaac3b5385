//! `alm`: minimize f(x) + g(x) + h(G(x)), where h holds both constraints and nonsmooth terms.
//!
//! A safeguarded augmented Lagrangian method in Rockafellar's form: h is replaced by its Moreau
//! envelope, GSSN minimises that, and the multipliers take a step. An inner solve ends once its Newton
//! decrement is small beside that step's gain. Newton steps on the active set finish the job. It stops
//! on the problem's residuals.

mod finish;
mod infeasibility;
mod lagrangian;
mod penalty;
pub mod riemannian;

use infeasibility::is_least_violation;
use lagrangian::Lagrangian;
use penalty::PenaltyParameters;

use super::Ending;
use super::gssn::Gssn;
use super::run::{Run, StallTest, Stop};
use crate::linalg::vector::max_abs;
use crate::problem::{Incumbent, Point, Problem, Residuals, Smooth, row_sizes};

/// The Newton decrement, beside the multipliers' gain, at which an inner solve ends.
const INNER_SHARE: f64 = 1e-2;
const FINAL_SHARE: f64 = 1e-8;
const MOST_INNER_ITERATIONS: usize = 200;
/// How far σ may grow in all. Past this, rounding swamps the multipliers.
const MOST_GROWTH: f64 = 1e18;
/// The factor by which the rows' mismatch must fall for σ to stay.
const CONTRACTION: f64 = 0.25;
const PATIENCE: usize = 12;
/// With residuals below this, the last iterate is the best one, and has the best multipliers.
const NEARLY_SOLVED: f64 = 1e-6;

struct Alm<'a> {
    lagrangian: Lagrangian<'a>,
    inner: Gssn<'a>,
    penalty: PenaltyParameters,
    residuals: Residuals,
    convex: bool,
    incumbent: Incumbent<Point>,
}

impl Alm<'_> {
    /// The largest entry of G − prox, each row on its own scale.
    fn mismatch(&self) -> f64 {
        let Lagrangian { values, nearest, .. } = &self.lagrangian;
        max_abs(
            &(0..values.len())
                .map(|i| (values[i] - nearest[i]) / self.penalty.row_scales[i])
                .collect::<Vec<_>>(),
        )
    }

    /// Minimises the augmented Lagrangian from `point`, and returns the Newton steps that it took.
    fn minimize(&mut self, point: &Point, run: &mut Run) -> Result<usize, Ending> {
        self.lagrangian.multipliers.clone_from(&point.y);
        self.penalty.apply(&mut self.lagrangian);
        self.lagrangian.value(&point.x);
        let runaway = 1e3 * self.mismatch().max(1.0);
        self.inner.penalty_growth = self.penalty.growth().max(1.0);
        self.inner.start(&mut self.lagrangian, &point.x, run)?;
        // Once the rows are nearly met, what is left of the residual is the inner solve's own.
        let share = if self.residuals.mismatch <= 10.0 * run.tolerance && self.penalty.growth() > 1.0 {
            FINAL_SHARE
        } else {
            INNER_SHARE
        };
        let mut progress = StallTest::new(4);
        for count in 1..=MOST_INNER_ITERATIONS {
            run.advance()?;
            let gain = self.lagrangian.dual_progress();
            let newton = self.inner.direction(&mut self.lagrangian, 0.03, run);
            let decrement = newton.decrease.abs() + self.inner.energy();
            let trusted = if newton.at_boundary { 1e-4 } else { 1.0 };
            let floor = 1e-4 * run.tolerance * run.tolerance * self.residuals.scale;
            let stop = self.inner.advance(&mut self.lagrangian, newton, run);
            self.lagrangian.value(self.inner.point());
            let objective = self.inner.objective();
            run.report(objective, self.residuals.stationarity, self.residuals.feasibility);
            if !self.convex && self.mismatch() > runaway {
                return Err(Ending::Diverged);
            }
            match stop.and_then(|()| progress.watch(self.inner.point(), objective, decrement)) {
                Err(Ending::Stalled) => return Ok(count),
                other => other?,
            }
            if decrement <= (trusted * share * gain.min(self.lagrangian.dual_progress())).max(floor) {
                return Ok(count);
            }
        }
        Ok(MOST_INNER_ITERATIONS)
    }

    fn assess(&mut self, point: &mut Point, run: &mut Run) {
        run.gauge.observe(&point.x);
        self.residuals = Residuals::settling(self.lagrangian.problem, point, &run.gauge, run.tolerance);
        run.report(self.residuals.objective, self.residuals.stationarity, self.residuals.feasibility);
        self.lagrangian.invalidate();
    }

    /// Takes Newton steps on the active set while they help, and says whether they did.
    fn finish(&mut self, point: &mut Point, run: &mut Run) -> Result<bool, Ending> {
        const MOST_STEPS: usize = 12;
        /// The level of σ, over the first one, that stands in for an exact constraint.
        const RIGID: f64 = 1e8;
        let floor = (self.penalty.growth() / RIGID).min(1.0);
        let (mut latest, mut helped, mut setbacks) = (point.clone(), false, 0);
        for _ in 0..MOST_STEPS {
            run.advance()?;
            let Some(next) =
                finish::newton_step(&mut self.lagrangian, &mut self.inner.curvature, &latest, floor, run)
            else {
                break;
            };
            latest = next;
            let residuals = Residuals::at(self.lagrangian.problem, &latest, &run.gauge);
            if residuals.worst() < 0.5 * self.residuals.worst() {
                run.report(residuals.objective, residuals.stationarity, residuals.feasibility);
                (*point, self.residuals, helped) = (latest.clone(), residuals, true);
            } else {
                setbacks += 1;
            }
            if setbacks == 2
                || self.residuals.worst() <= run.tolerance * if setbacks == 0 { 1e-3 } else { 1.0 }
            {
                break;
            }
        }
        Ok(helped)
    }

    /// Whether each row is nearly met beside its own terms, which may be far smaller than the largest of x.
    fn meets_each_row(&mut self, x: &[f64], run: &Run) -> bool {
        self.lagrangian.value(x);
        let sizes = row_sizes(self.lagrangian.composite().map.as_mut(), &run.gauge.sizes(x));
        let is_set = self.lagrangian.composite().outer.constrained();
        let Lagrangian { values, nearest, .. } = &self.lagrangian;
        (0..values.len()).all(|i| {
            !is_set[i] || (values[i] - nearest[i]).abs() <= 1e-3 * sizes[i].max(self.penalty.row_scales[i])
        })
    }

    /// The inner objective fell without limit. Either σ is too weak to hold the constraints, or, if there
    /// is a feasible point at all, the problem is unbounded.
    fn diverged(&mut self, point: &mut Point, run: &mut Run) -> Stop {
        let far = self.inner.point().to_vec();
        let escapes = self.mismatch() <= 1e-9 * max_abs(&far).max(1.0) && self.meets_each_row(&far, run);
        if !escapes && self.penalty.growth() < MOST_GROWTH {
            self.penalty.level *= 30.0;
            return Ok(());
        }
        if !escapes {
            return Err(Ending::Stalled);
        }
        point.x = far;
        Err(Ending::Diverged)
    }

    fn iterate(&mut self, point: &mut Point, run: &mut Run) -> Stop {
        let (mut last_mismatch, mut finish_below) = (f64::INFINITY, 1e-2);
        let (mut best, mut idle, mut outer) = (f64::INFINITY, 0, StallTest::new(usize::MAX));
        loop {
            let count = match self.minimize(point, run) {
                Ok(count) => count,
                Err(Ending::Diverged) => {
                    self.diverged(point, run)?;
                    self.inner.reset();
                    continue;
                }
                Err(ending) => {
                    point.x.copy_from_slice(self.inner.point());
                    return Err(ending);
                }
            };
            point.x.copy_from_slice(self.inner.point());
            point.y.clone_from(&self.lagrangian.next);
            let mismatch = self.mismatch();
            self.assess(point, run);
            let violation = self.lagrangian.problem.violation(&point.x, &run.gauge);
            self.incumbent.offer(violation, self.residuals.objective, || point.clone());
            let worst = self.residuals.worst();
            let done = worst <= run.tolerance;
            if (worst < finish_below || done)
                && worst > 1e-3 * run.tolerance
                && self.inner.curvature.is_factored()
            {
                let helped = self.finish(point, run)?;
                finish_below = self.residuals.worst() * if helped { 1.0 } else { 0.2 };
            }
            if self.residuals.worst() <= run.tolerance {
                return Ok(());
            }
            outer.watch(&point.x, self.residuals.objective, worst)?;
            let slow = mismatch > CONTRACTION * last_mismatch;
            if slow
                && self.residuals.feasibility > run.tolerance
                && self.penalty.growth() > 1e5
                && is_least_violation(self.lagrangian.problem, point, &run.gauge)
            {
                return Err(Ending::Infeasible);
            }
            let stuck = self.penalty.growth() >= MOST_GROWTH || mismatch < 1e-13 * max_abs(&point.x).max(1.0);
            idle = if worst < 0.9 * best { 0 } else { idle + usize::from(stuck || !slow) };
            best = best.min(worst);
            if idle > PATIENCE {
                return Err(Ending::Stalled);
            }
            if self.convex && self.residuals.mismatch <= 0.3 * run.tolerance && self.penalty.growth() > 1e4 {
                // The rows are met, and σ only magnifies the rounding in the multipliers.
                self.penalty.level *= 0.1;
            } else if !stuck && count < MOST_INNER_ITERATIONS {
                self.penalty.level *= self.raise(slow, count);
            }
            self.lagrangian.value(&point.x);
            self.penalty.rescale(&mut self.lagrangian);
            last_mismatch = mismatch;
        }
    }

    /// A larger σ speeds up the multipliers and makes the inner problem harder.
    fn raise(&self, slow: bool, inner_iterations: usize) -> f64 {
        match (self.convex, inner_iterations) {
            (false, _) if slow => 10.0,
            (false, _) => 1.0,
            (true, ..=3) => 10.0,
            (true, ..=10) => 4.0,
            (true, _) => 2.0,
        }
    }
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    if problem.composite.is_none() {
        return super::regression::solve_with_gssn(problem, point, run);
    }
    let (prox, convex) = (problem.prox.clone(), problem.convex);
    let penalty = PenaltyParameters::new(problem, &point.x, &run.gauge);
    let residuals = Residuals::at(problem, point, &run.gauge);
    let lagrangian = Lagrangian::new(problem, point.y.clone());
    let mut alm = Alm {
        lagrangian,
        inner: Gssn::new(&prox, convex),
        penalty,
        residuals,
        convex,
        incumbent: Incumbent::default(),
    };
    let stop = alm.iterate(point, run);
    if !matches!(stop, Ok(()) | Err(Ending::Diverged | Ending::Infeasible))
        && alm.residuals.worst() > NEARLY_SOLVED
    {
        let problem = alm.lagrangian.problem;
        alm.incumbent
            .offer(problem.violation(&point.x, &run.gauge), problem.objective(&point.x), || point.clone());
        alm.incumbent.into_best().inspect(|best| point.clone_from(best));
    }
    stop
}
