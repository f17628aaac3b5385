//! The solvers that one start passes through: the chosen one, and those that `auto` turns to if it fails.

use std::sync::Arc;

use super::attempt::{Attempt, Task};
use super::{Evaluations, Status, choice};
use crate::problem::{Gauge, Problem};
use crate::solvers::{Observer, Run, Solver};

/// Other starts that are tried before a nonconvex model is called infeasible.
const FEASIBILITY_RETRIES: usize = 3;
/// A Newton method that needs more iterations than this is creeping from one active set to the next. With
/// rows in G it gets twice as many, since its multipliers must settle too.
const PROBATION: usize = 60;

impl Task<'_> {
    fn scattered_start(&self, index: usize) -> Option<Vec<f64>> {
        /// Odd and large, so that the starts of neighbouring seeds do not overlap.
        const STRIDE: u64 = 0x9E37_79B9_7F4A_7C15;
        let seed = self.settings.seed.wrapping_add(STRIDE.wrapping_mul(index as u64));
        self.settings
            .budget
            .halt()
            .is_none()
            .then(|| self.structure.start(seed, &self.settings.start, true).ok())?
    }

    pub fn further_start(&self, solver: &'static Solver, index: usize) -> Option<Attempt> {
        let x = self.scattered_start(index)?;
        Some(self.run(solver, self.structure.problem(solver.form), x, &mut |_, _, _, _| {}))
    }

    pub fn run<'a>(
        &self,
        solver: &'static Solver,
        problem: Problem,
        x: Vec<f64>,
        observer: &'a mut Observer<'a>,
    ) -> Attempt {
        let settings = self.settings;
        let mut run = Run {
            tolerance: settings.tolerance,
            budget: settings.budget.clone(),
            gauge: Gauge::new(&x, 0.0),
            counters: Arc::default(),
            iterations: 0,
            iteration_limit: settings.max_iterations.unwrap_or(solver.iteration_limit),
            keep_start: self.structure.has_init()
                || settings.starts > 1
                || settings.start.iter().any(Option::is_some),
            resumed: false,
            has_fallback: settings.solver.as_deref().is_none_or(|name| name == "auto"),
            basis: settings.basis.clone(),
            observer,
        };
        let mut attempt = self.with_second_opinion(solver, problem, x, &mut run);
        if run.has_fallback
            && matches!(attempt.status, Status::Stalled | Status::NumericalError)
            && let Some((solver, problem)) = choice::fallback(self.structure, solver, attempt.point.y.len())
        {
            let second = self.certified(solver, problem, attempt.point.x.clone(), &mut run);
            let ending = second.status;
            attempt = if ending == Status::Infeasible { second } else { attempt.better(second) };
            if ending.is_limit() {
                attempt.status = ending;
            }
        }
        for retry in 1..=FEASIBILITY_RETRIES {
            if attempt.status == Status::Infeasible
                && !self.structure.is_convex()
                && let Some(x) = self.scattered_start(usize::MAX - retry)
            {
                run.resumed = false;
                let other =
                    self.certified(attempt.solver, self.structure.problem(attempt.solver.form), x, &mut run);
                attempt = if other.residuals.feasibility <= settings.tolerance { other } else { attempt };
            }
        }
        let counters = &run.counters;
        (attempt.iterations, attempt.basis) = (run.iterations, run.basis);
        attempt.evaluations = Evaluations {
            value: counters.value.get(),
            gradient: counters.gradient.get(),
            hessian_vector: counters.hessian_vector.get(),
            hessian: counters.hessian.get(),
            prox: counters.prox.get(),
        };
        attempt
    }

    /// Runs a solver, and if it is slow or in doubt, one whose iterations hardly depend on the active set.
    fn with_second_opinion(
        &self,
        solver: &'static Solver,
        mut problem: Problem,
        x: Vec<f64>,
        run: &mut Run,
    ) -> Attempt {
        let (limit, probation) =
            (run.iteration_limit, PROBATION * (1 + usize::from(problem.composite.is_some())));
        let Some(other) = (run.has_fallback && limit > probation)
            .then(|| choice::second_opinion(solver, &mut problem))
            .flatten()
        else {
            return self.certified(solver, problem, x, run);
        };
        run.iteration_limit = probation;
        let first = self.certified(solver, problem, x.clone(), run);
        run.iteration_limit = limit;
        if first.status.is_solved() || run.check_budget().is_err() {
            return first;
        }
        let second = self.certified(other, self.structure.problem(other.form), x, run);
        match (first.status, second.status) {
            (_, status) if status.is_solved() => second,
            (_, status) if status.is_limit() => Attempt { status, ..first.better(second) },
            (Status::IterationLimit, _) => {
                self.certified(solver, self.structure.problem(solver.form), first.point.x, run)
            }
            _ => first,
        }
    }
}
