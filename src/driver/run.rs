//! One start: the stages of the plan take turns with the verifier, until a claim is proven or none is left.

use std::sync::Arc;

use super::plan::{Origin, Plan, Stage};
use super::{Evaluations, Settings};
use crate::linalg::vector::{all_finite, max_abs};
use crate::linalg::within_budget;
use crate::manifold::Retraction;
use crate::problem::{Counted, Gauge, Incumbent, Point, Problem, Residuals, rank};
use crate::solvers::{Ending, Observer, Run, Solver, Stop, WarmStart};
use crate::verify::{Assessment, Doubt, Effort, Finding, Status, Verdict, Verifier};

/// A solver's measure is not the verifier's, so it first aims this far below the tolerance, and lower by
/// `TIGHTENING` each time that the evidence falls short, down to `LEAST_AIM`.
const FIRST_AIM: f64 = 0.5;
const TIGHTENING: f64 = 0.02;
const LEAST_AIM: f64 = 1e-7;
/// The times that one stage may go on from a better point.
const MOST_ROUNDS: usize = 30;

#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub verifier: Verifier<'a>,
    pub settings: &'a Settings,
    /// It serves another task, and starts no solves of its own.
    pub is_nested: bool,
}

/// A point, with what is known of it.
#[derive(Clone)]
pub struct Candidate {
    pub solver: &'static Solver,
    pub verdict: Verdict,
    pub point: Point,
    pub residuals: Residuals,
    pub violation: f64,
    pub duality_gap: Option<f64>,
}

pub struct Answer {
    pub best: Candidate,
    pub iterations: usize,
    pub evaluations: Evaluations,
    pub warm: Arc<WarmStart>,
}

impl Answer {
    /// Solved ones come first, then feasible points, each by their objective.
    pub fn better(self, other: Self) -> Self {
        let order = |Answer { best, .. }: &Self| match best.verdict.status() {
            Status::Unbounded => (0, (0.0, 0.0)),
            status if status.is_solved() => (1, (0.0, best.residuals.objective)),
            _ => (2, rank(best.violation, best.residuals.objective)),
        };
        if order(&other) < order(&self) { other } else { self }
    }
}

/// How a stage ends.
enum Conclusion {
    Final(Box<Candidate>),
    /// Another solver may do better.
    Open(Ending),
}

pub(super) struct Attempt<'a, 'b> {
    pub task: Task<'a>,
    pub start: Vec<f64>,
    pub run: Run<'b>,
    pub incumbent: Incumbent<Candidate>,
    /// The lowest point that meets the first-order conditions, with more left unknown.
    stationary: Option<Candidate>,
    /// The last point that was far out, and whether a feasible point has been searched for.
    pub last_far: Option<Vec<f64>>,
    pub has_searched: bool,
}

impl Task<'_> {
    /// `first` is the problem in the form of the plan's first stage.
    pub fn run<'b>(
        self,
        plan: &Plan,
        first: Problem,
        start: Vec<f64>,
        observer: &'b mut Observer<'b>,
    ) -> Answer {
        let settings = self.settings;
        let mut run =
            Run::new(settings.tolerance, settings.budget.clone(), Gauge::new(&start, 0.0), observer);
        run.keep_start = self.verifier.structure.has_init()
            || settings.starts > 1
            || settings.start.iter().any(Option::is_some);
        run.warm = settings.warm.clone();
        let mut attempt = Attempt {
            task: self,
            start,
            run,
            incumbent: Incumbent::default(),
            stationary: None,
            last_far: None,
            has_searched: false,
        };
        let best = within_budget(&settings.budget, || attempt.follow(plan, first));
        let Run { counters, iterations, warm, .. } = attempt.run;
        let evaluations = Evaluations {
            value: counters.value.get(),
            gradient: counters.gradient.get(),
            hessian_vector: counters.hessian_vector.get(),
            hessian: counters.hessian.get(),
            prox: counters.prox.get(),
        };
        Answer { best, iterations, evaluations, warm }
    }
}

impl Attempt<'_, '_> {
    fn follow(&mut self, plan: &Plan, first: Problem) -> Candidate {
        let (settings, structure) = (self.task.settings, self.task.verifier.structure);
        let (mut first, mut ending) = (Some(first), Ending::Stalled);
        let limit = settings.max_iterations.unwrap_or(plan.stages[0].solver.iteration_limit);
        for (index, stage) in plan.stages.iter().enumerate() {
            let mut problem = first.take().unwrap_or_else(|| stage.problem(structure));
            if index > 0 && (self.stationary.is_some() && !stage.adds_digits || !stage.takes(&mut problem)) {
                continue;
            }
            problem.smooth =
                Box::new(Counted { inner: problem.smooth, counters: Arc::clone(&self.run.counters) });
            problem.manifold.retraction =
                settings.retraction.as_deref().and_then(Retraction::named).unwrap_or(Retraction::Polar);
            self.run.iteration_limit =
                stage.most_iterations.map_or(limit, |most| limit.min(self.run.iterations + most));
            self.run.has_fallback = index + 1 < plan.stages.len();
            match self.work_through(stage, &mut problem) {
                Conclusion::Final(candidate) => return *candidate,
                Conclusion::Open(Ending::IterationLimit) if self.run.iterations < limit => {}
                Conclusion::Open(Ending::TooLarge) if index > 0 => {}
                Conclusion::Open(other) => ending = other,
            }
            if ending.is_limit() {
                break;
            }
        }
        self.best(ending)
    }

    /// The stationary point, unless a limit or a plainly lower point speaks against it.
    fn best(&mut self, ending: Ending) -> Candidate {
        let incumbent = std::mem::take(&mut self.incumbent);
        let is_feasible = incumbent.is_feasible();
        let mut best = incumbent.into_best().expect("every stage offers its start");
        // In a convex model, a lower point can owe that only to its violation.
        let is_feasible = is_feasible && (best.violation == 0.0 || !self.task.verifier.structure.is_convex());
        let is_beaten = |stationary: &Candidate| is_feasible && self.is_plainly_above(stationary, &best);
        if let Some(stationary) =
            self.stationary.clone().filter(|it| ending != Ending::Interrupted && !is_beaten(it))
        {
            return stationary;
        }
        best.verdict = Verdict::short_of(ending, best.verdict.doubt());
        best
    }

    fn is_plainly_above(&self, candidate: &Candidate, other: &Candidate) -> bool {
        let level = candidate.residuals.objective;
        other.residuals.objective
            < level - 1e4 * self.run.tolerance * level.abs().max(self.run.gauge.descent(level))
    }

    /// Whether a barrier has pushed the point into a basin that lies above the user's own feasible start.
    fn has_left_basin(&mut self, problem: &mut Problem, candidate: &Candidate) -> bool {
        let is_risen = self.run.gauge.descent(candidate.residuals.objective) < 0.0;
        if !(is_risen
            && self.run.keep_start
            && self.run.has_fallback
            && candidate.verdict.status() == Status::LocalMinimum)
        {
            return false;
        }
        let start = self.witness(candidate.solver, problem, candidate.verdict, self.start.clone());
        start.violation <= self.run.tolerance && self.is_plainly_above(candidate, &start)
    }

    fn work_through(&mut self, stage: &Stage, problem: &mut Problem) -> Conclusion {
        self.run.gauge = Gauge::at_start(problem, &self.start);
        let earlier =
            self.incumbent.best().filter(|_| stage.origin == Origin::Best).map(|best| best.point.x.clone());
        self.run.resumed = earlier.as_ref().is_some_and(|x| *x != self.start);
        let mut point = problem.point(earlier.unwrap_or_else(|| self.start.clone()));
        let (mut aim, mut level) = (FIRST_AIM, f64::INFINITY);
        for _ in 0..MOST_ROUNDS {
            let stop = self.run.with_tolerance(aim * self.task.settings.tolerance, |run| {
                run.check_budget().and_then(|()| (stage.solver.solve)(problem, &mut point, run))
            });
            self.run.resumed = true;
            let (finding, candidate) = self.assess(stage.solver, problem, &mut point, stop);
            let ending = self.run.check_budget().and(stop).err();
            let restart = match finding {
                Finding::Proven(_) if self.has_left_basin(problem, &candidate) => {
                    self.remember(problem, &candidate);
                    return Conclusion::Open(Ending::Stalled);
                }
                Finding::Proven(_) if ending != Some(Ending::Interrupted) => {
                    return Conclusion::Final(candidate.into());
                }
                Finding::Proven(_) => None,
                Finding::Refuted(better) => Some(better),
                Finding::Unknown(_, restart) => restart,
            };
            self.remember(problem, &candidate);
            if let Some(ending) =
                ending.filter(|&it| matches!(it, Ending::TimeLimit | Ending::Interrupted | Ending::TooLarge))
            {
                return Conclusion::Open(ending);
            }
            // At a stationary point that has all its digits, neither a ray nor a conflict is likely.
            if ending.is_none() && restart.is_none() && candidate.verdict.doubt() == Some(Doubt::Spectrum) {
                return Conclusion::Final(self.best(Ending::Stalled).into());
            }
            let restart = match self.examine_failure(problem, &point, ending, restart) {
                Finding::Proven((verdict, x)) => {
                    return Conclusion::Final(self.witness(stage.solver, problem, verdict, x).into());
                }
                Finding::Refuted(x) => Some(x),
                Finding::Unknown(_, restart) => restart,
            };
            if ending == Some(Ending::IterationLimit) {
                return Conclusion::Open(Ending::IterationLimit);
            }
            let objective = candidate.residuals.objective;
            let has_fallen = objective < level - self.run.tolerance * objective.abs()
                || ending == Some(Ending::Infeasible);
            let doubt = candidate.verdict.doubt();
            let wants_digits = stop.is_ok() && aim > LEAST_AIM && doubt.is_some_and(Doubt::is_of_accuracy);
            level = level.min(objective);
            aim *= if wants_digits { TIGHTENING } else { 1.0 };
            match restart {
                Some(x) if has_fallen || wants_digits => point.x = x,
                _ if wants_digits => {}
                _ if candidate.verdict.status().is_solved() && !doubt.is_some_and(Doubt::is_of_accuracy) => {
                    return Conclusion::Final(self.best(Ending::Stalled).into());
                }
                _ => return Conclusion::Open(ending.unwrap_or(Ending::Stalled)),
            }
        }
        Conclusion::Open(Ending::Stalled)
    }

    fn assess(
        &mut self,
        solver: &'static Solver,
        problem: &mut Problem,
        point: &mut Point,
        stop: Stop,
    ) -> (Finding<Verdict>, Candidate) {
        if !all_finite(&point.x) {
            *point = problem.point(self.start.clone());
        }
        if stop.is_ok() && problem.composite.is_some() {
            round_to_zero(problem, point, &self.run, self.task.verifier);
        }
        let Run { counters, gauge, .. } = &mut self.run;
        gauge.observe_rows(problem, &point.x);
        let effort = Effort {
            products: counters.gradient.get() + counters.hessian_vector.get(),
            hessians: counters.hessian.get(),
            factors_kkt: solver.factors_kkt,
        };
        let Assessment { finding, fallback, mut residuals, duality_gap } =
            self.task.verifier.optimality(problem, point, gauge, effort);
        if residuals.objective.is_nan() && self.run.check_budget().is_err() {
            // The budget has cut short a decomposition that the objective needs.
            residuals.objective = self.run.objective;
        }
        let violation =
            if fallback.status().is_solved() { 0.0 } else { problem.violation(&point.x, &self.run.gauge) };
        (
            finding,
            Candidate { solver, verdict: fallback, point: point.clone(), residuals, violation, duality_gap },
        )
    }

    fn remember(&mut self, problem: &mut Problem, candidate: &Candidate) {
        let reached = rank(candidate.violation, candidate.residuals.objective);
        let gauge = &self.run.gauge;
        if self.incumbent.best().is_none()
            && rank(problem.violation(&self.start, gauge), gauge.descent(0.0)) < reached
        {
            let start = self.witness(
                candidate.solver,
                problem,
                Verdict::short_of(Ending::Stalled, None),
                self.start.clone(),
            );
            self.incumbent.offer(start.violation, start.residuals.objective, || start.clone());
        }
        self.incumbent.offer(candidate.violation, candidate.residuals.objective, || candidate.clone());
        let is_lower = |other: &Candidate| candidate.residuals.objective <= other.residuals.objective;
        if candidate.verdict.status().is_solved() && self.stationary.as_ref().is_none_or(is_lower) {
            self.stationary = Some(candidate.clone());
        }
    }

    /// A point without multipliers, as a candidate.
    pub fn witness(
        &self,
        solver: &'static Solver,
        problem: &mut Problem,
        verdict: Verdict,
        x: Vec<f64>,
    ) -> Candidate {
        let point = problem.point(x);
        let (residuals, violation) =
            (Residuals::at(problem, &point, &self.run.gauge), problem.violation(&point.x, &self.run.gauge));
        Candidate { solver, verdict, point, residuals, violation, duality_gap: None }
    }
}

/// A zero that rows of G bring about is met only to rounding. This makes such entries exact, if the point
/// is then as good an answer.
fn round_to_zero(problem: &mut Problem, point: &mut Point, run: &Run, verifier: Verifier) {
    let (largest, mut last_tried) = (max_abs(&point.x), point.x.clone());
    for share in [1e-9, 1e-13] {
        let mut x: Vec<f64> =
            point.x.iter().map(|&entry| if entry.abs() <= share * largest { 0.0 } else { entry }).collect();
        if x == point.x || x == last_tried {
            continue;
        }
        last_tried.clone_from(&x);
        problem.prox.project(&mut x);
        let (objective, violation) = (problem.objective(&point.x), problem.violation(&point.x, &run.gauge));
        let rounded = Point { x, ..point.clone() };
        if (problem.objective(&rounded.x) - objective).abs() <= 0.1 * run.tolerance * objective.abs()
            && problem.violation(&rounded.x, &run.gauge) <= 2.0 * violation + 1e-3 * run.tolerance
            && Residuals::at(problem, &rounded, &run.gauge).worst() <= run.tolerance
            && verifier.is_feasible(problem, &rounded.x, &run.gauge)
        {
            *point = rounded;
            return;
        }
    }
}
