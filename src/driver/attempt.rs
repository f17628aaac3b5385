//! One start: the solver and the certificate take turns until the point is an answer, or cannot be.

use std::sync::Arc;

use super::{Evaluations, Settings, Status, Violation};

use crate::analysis::Structure;
use crate::expression::graph::Program;
use crate::linalg::vector::max_abs;
use crate::problem::manifold::Retraction;
use crate::problem::{Counted, Gauge, Point, Problem, Residuals, is_least_violation, row_sizes};
use crate::solvers::{Basis, Run, Solver};
use crate::verify::{Certificate, Ray, Verdict, certify, check_constraints, follow_ray, has_open_horizon};

/// A solver's measure is not the certificate's, so it first aims this far below the tolerance, and
/// lower by `TIGHTENING` each time that the certificate is not satisfied.
const FIRST_MARGIN: f64 = 0.5;
const TIGHTENING: f64 = 0.05;
const MOST_TIGHTENINGS: usize = 5;
const MOST_SADDLES: usize = 20;
const MOST_SETTLINGS: usize = 30;
/// The most that a row may be violated at a point that shows the model to be unbounded.
const NEARLY_FEASIBLE: f64 = 1e-2;
/// The user's constraints may exceed the tolerance by this factor, on a scale cruder than the solver's.
const CONSTRAINT_MARGIN: f64 = 10.0;

pub struct Task<'a> {
    pub program: &'a Program,
    pub structure: &'a Structure,
    pub settings: &'a Settings,
}

pub struct Attempt {
    pub solver: &'static Solver,
    pub status: Status,
    pub point: Point,
    pub residuals: Residuals,
    pub duality_gap: Option<f64>,
    pub iterations: usize,
    pub evaluations: Evaluations,
    pub basis: Arc<Basis>,
}

impl Attempt {
    /// Certified answers come first, then feasible points, each by their objective.
    pub fn better(self, other: Self) -> Self {
        let rank = |attempt: &Self| {
            let Residuals { feasibility, objective, .. } = attempt.residuals;
            match attempt.status {
                Status::Unbounded => (0, 0.0),
                status if status.is_solved() => (1, objective),
                _ if feasibility <= 1e-6 => (2, objective),
                _ => (3, feasibility),
            }
        };
        if rank(&other) < rank(&self) { other } else { self }
    }
}

/// The gauge for a solve that starts at x.
pub fn gauge_at(problem: &mut Problem, x: &[f64]) -> Gauge {
    let mut gauge = Gauge::new(x, problem.objective(x));
    if let Some(composite) = &mut problem.composite {
        gauge.first_row_sizes = row_sizes(composite.map.as_mut(), &gauge.sizes(x));
    }
    gauge
}

/// A zero that rows of G bring about is met only to rounding. This makes such entries exact, if the point
/// is then as good an answer.
fn clear_dust(problem: &mut Problem, point: &mut Point, run: &Run) {
    let (largest, objective) = (max_abs(&point.x), problem.objective(&point.x));
    let mut last_tried = point.x.clone();
    for share in [1e-7, 1e-9, 1e-12] {
        let mut x: Vec<f64> =
            point.x.iter().map(|&entry| if entry.abs() <= share * largest { 0.0 } else { entry }).collect();
        if x == point.x || x == last_tried {
            continue;
        }
        last_tried.clone_from(&x);
        problem.prox.project(&mut x);
        let cleared = Point { x, ..point.clone() };
        let residuals = Residuals::at(problem, &cleared, &run.gauge);
        if residuals.worst() <= run.tolerance
            && residuals.objective <= objective + 0.1 * run.tolerance * objective.abs()
        {
            *point = cleared;
            return;
        }
    }
}

impl Task<'_> {
    /// The violated constraints, worst first.
    pub fn violations(&self, x: &[f64]) -> Vec<Violation> {
        let checked = self.program.constraints.iter().zip(check_constraints(self.program, x));
        let mut found: Vec<Violation> = checked
            .map(|(constraint, compliance)| Violation {
                label: constraint.label.clone(),
                span: constraint.span,
                amount: compliance.violation,
            })
            .collect();
        found.sort_by(|a, b| b.amount.total_cmp(&a.amount));
        let noticeable = found.first().map_or(0.0, |worst| self.settings.tolerance.min(1e-3 * worst.amount));
        found.retain(|violation| violation.amount > noticeable);
        found
    }

    /// x with each auxiliary unknown at the value that it stands for, if that lowers the objective. On a flat
    /// piece of a nonconvex function, as in min(|x|, c), nothing else draws it down to there.
    fn tightened(&self, problem: &mut Problem, x: &[f64], run: &Run) -> Option<Vec<f64>> {
        (!problem.convex && x.len() > self.program.unknowns).then_some(())?;
        let mut settled = x.to_vec();
        self.structure.settle(&mut settled);
        let (lower, objective) = (problem.objective(&settled), problem.objective(x));
        let margin = 1e2 * run.tolerance * (objective.abs() + run.gauge.descent(objective).abs());
        (lower < objective - margin).then_some(settled)
    }

    fn judge(&self, problem: &mut Problem, point: &Point, run: &mut Run) -> Certificate {
        run.gauge.observe(&point.x);
        let convex = std::mem::replace(&mut problem.convex, self.structure.is_convex_at(&point.x));
        let mut certificate = certify(problem, point, run);
        problem.convex = convex;
        if !matches!(certificate.verdict, Verdict::Unconverged | Verdict::Adrift) {
            let worst = self.worst_violation(&point.x);
            if worst > CONSTRAINT_MARGIN * run.tolerance {
                (certificate.verdict, certificate.residuals.feasibility) = (Verdict::Unconverged, worst);
            }
        }
        certificate
    }

    /// Why a solver came to rest short of an answer.
    fn diagnose(
        &self,
        problem: &mut Problem,
        point: &Point,
        (objective, feasibility): (f64, f64),
        run: &Run,
    ) -> Status {
        if self.has_run_away(problem, &point.x, (objective, feasibility), run) {
            Status::Unbounded
        } else if feasibility > run.tolerance && is_least_violation(problem, point, &run.gauge) {
            Status::Infeasible
        } else {
            Status::Stalled
        }
    }

    /// The model's own check weighs a constraint by its largest term, which far out would excuse its small rows.
    fn has_run_away(
        &self,
        problem: &Problem,
        x: &[f64],
        (objective, feasibility): (f64, f64),
        run: &Run,
    ) -> bool {
        run.gauge.has_run_away(x, objective)
            && has_open_horizon(problem, x)
            && feasibility <= NEARLY_FEASIBLE
            && self.worst_violation(x) <= run.tolerance
    }

    /// The better of two rays through a point that is adrift: from the origin, and from the `last` such
    /// point, whose place it then takes.
    fn ray_through(
        &self,
        problem: &mut Problem,
        x: &[f64],
        last: &mut Option<(Vec<f64>, f64)>,
        run: &Run,
    ) -> Option<Ray> {
        let is_feasible = |x: &[f64]| self.worst_violation(x) <= run.tolerance;
        is_feasible(x).then_some(())?;
        let origins =
            last.replace((x.to_vec(), problem.objective(x))).into_iter().chain([(vec![0.0; x.len()], 0.0)]);
        let rays = origins.map(|(origin, level)| follow_ray(problem, (&origin, level), x, is_feasible));
        rays.max_by(|a, b| a.is_endless.cmp(&b.is_endless).then(max_abs(&a.end).total_cmp(&max_abs(&b.end))))
    }

    fn worst_violation(&self, x: &[f64]) -> f64 {
        let compliances = check_constraints(self.program, &x[..self.program.unknowns]);
        compliances.iter().map(|compliance| compliance.violation / compliance.scale).fold(0.0, f64::max)
    }

    pub fn certified(
        &self,
        solver: &'static Solver,
        mut problem: Problem,
        x: Vec<f64>,
        run: &mut Run,
    ) -> Attempt {
        problem.smooth = Box::new(Counted { inner: problem.smooth, counters: Arc::clone(&run.counters) });
        problem.manifold.retraction =
            self.settings.retraction.as_deref().and_then(Retraction::named).unwrap_or(Retraction::Polar);
        let earlier = std::mem::replace(&mut run.gauge, gauge_at(&mut problem, &x));
        if std::mem::take(&mut run.resumed) {
            run.gauge.go_on_from(&earlier);
        }
        let mut point = problem.point(x);
        let (mut aim, mut tightenings, mut saddles, mut settlings) = (FIRST_MARGIN * run.tolerance, 0, 0, 0);
        // A stationary point that the solver is trying to get below.
        let (mut saddle, mut last_adrift) = (None::<Attempt>, None);
        loop {
            let stop = run.with_tolerance(aim, |run| (solver.solve)(&mut problem, &mut point, run));
            run.resumed = true;
            if stop.is_ok() && problem.composite.is_some() {
                clear_dust(&mut problem, &mut point, run);
            }
            let may_go_on = matches!(stop, Ok(()) | Err(Status::Stalled));
            if may_go_on && let Some(x) = self.tightened(&mut problem, &point.x, run) {
                (point, settlings) = (problem.point(x), settlings + 1);
                if settlings <= MOST_SETTLINGS {
                    continue;
                }
            }
            let Certificate { verdict, residuals, duality_gap } = self.judge(&mut problem, &point, run);

            let ray =
                (matches!(verdict, Verdict::Adrift) && may_go_on && residuals.feasibility <= NEARLY_FEASIBLE)
                    .then(|| self.ray_through(&mut problem, &point.x, &mut last_adrift, run))
                    .flatten();
            let Residuals { objective, feasibility, .. } = residuals;
            let is_lower = saddle.as_ref().is_none_or(|saddle| {
                let Residuals { objective: level, scale, .. } = saddle.residuals;
                objective < level - 1e-2 * run.tolerance * (level.abs() + scale)
            });
            let attempt = |status, point| Attempt {
                solver,
                status,
                point,
                residuals,
                duality_gap,
                iterations: 0,
                evaluations: Evaluations::default(),
                basis: Arc::default(),
            };
            let status = match (verdict, stop, run.check_budget()) {
                (_, _, Err(Status::Interrupted)) => Status::Interrupted,
                (_, Err(Status::Unbounded), _) => return attempt(Status::Unbounded, point),
                _ if ray.as_ref().is_some_and(|ray| ray.is_endless) => {
                    return attempt(Status::Unbounded, point);
                }
                (Verdict::Solved(Status::LocalMinimum), _, Err(_)) => Status::Stationary,
                (Verdict::Solved(status), _, _) => status,
                (Verdict::Doubtful { start, otherwise }, _, _)
                    if may_go_on && is_lower && saddles < MOST_SADDLES =>
                {
                    saddle = Some(attempt(otherwise, point.clone()));
                    (point.x, saddles) = (start, saddles + 1);
                    continue;
                }
                (Verdict::Doubtful { .. }, _, _) => Status::Stationary,
                (Verdict::Inaccurate(x), _, _) if may_go_on && tightenings < MOST_TIGHTENINGS => {
                    (point.x, aim, tightenings) = (x, aim * TIGHTENING, tightenings + 1);
                    continue;
                }
                (Verdict::Adrift, _, _) if may_go_on && tightenings < MOST_TIGHTENINGS => {
                    point.x = ray.map_or(point.x, |ray| ray.end);
                    (aim, tightenings) = (aim * TIGHTENING, tightenings + 1);
                    continue;
                }
                (Verdict::Unconverged, Ok(()), _) if tightenings < MOST_TIGHTENINGS => {
                    (aim, tightenings) = (aim * TIGHTENING, tightenings + 1);
                    continue;
                }
                (_, Ok(()) | Err(Status::Stalled | Status::Infeasible), _) => {
                    self.diagnose(&mut problem, &point, (objective, feasibility), run)
                }
                (_, Err(Status::IterationLimit | Status::NumericalError), _)
                    if self.has_run_away(&problem, &point.x, (objective, feasibility), run) =>
                {
                    Status::Unbounded
                }
                (_, Err(status), _) => status,
            };
            // On the way down from a saddle, a limit returns the lower point, and a failure the saddle.
            let keeps_new =
                status.is_limit() || is_lower && (status.is_solved() || problem.composite.is_none());
            return saddle.filter(|_| !keeps_new).unwrap_or_else(|| attempt(status, point));
        }
    }
}
