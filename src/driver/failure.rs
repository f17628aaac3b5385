//! Gathers the evidence for `infeasible` and `unbounded`, which may take solves of related models.

use super::run::{Answer, Attempt, Task};
use super::settings::start_at;
use super::{Settings, plan::Plan};
use crate::analysis::{Structure, least_violation};
use crate::expression::graph::Program;
use crate::linalg::vector::max_abs;
use crate::problem::{Point, Problem};
use crate::solvers::Ending;
use crate::verify::{Doubt, Finding, Verdict, Verifier};

/// Other starts that are tried before a nonconvex model is called infeasible.
const FURTHER_STARTS: usize = 3;
const MOST_NESTED_ITERATIONS: usize = 2000;
/// A point this many times larger than the start may lie on a ray.
const FAR: f64 = 1e3;

/// A claim, and the point to return with it.
type Claim = (Verdict, Vec<f64>);

impl Task<'_> {
    /// The k-th start after the first, drawn at random.
    pub fn scattered_start(&self, k: usize) -> Option<Vec<f64>> {
        /// Odd and large, so that the starts of neighbouring seeds do not overlap.
        const STRIDE: u64 = 0x9E37_79B9_7F4A_7C15;
        let Settings { seed, start, budget, .. } = self.settings;
        budget
            .check()
            .and_then(|()| {
                self.verifier.structure.start(seed.wrapping_add(STRIDE.wrapping_mul(k as u64)), start, true)
            })
            .ok()
    }

    /// Solves a related model over the same variables. The answer's point is one of this task.
    fn solve_related(&self, program: &Program, from: &[f64]) -> Option<Answer> {
        let (tolerance, budget) = (self.settings.tolerance, self.settings.budget.clone());
        let settings = Settings {
            start: start_at(program, from),
            tolerance,
            budget,
            max_iterations: Some(MOST_NESTED_ITERATIONS),
            ..Settings::default()
        };
        let structure = Structure::new(program).ok().filter(|_| !self.is_nested)?;
        let (plan, problem) = Plan::make(&structure, &settings).ok()?;
        let task = Task {
            verifier: Verifier { program, structure: &structure, ..self.verifier },
            settings: &settings,
            is_nested: true,
        };
        let mut answer =
            task.run(&plan, problem, structure.start(0, &settings.start, false).ok()?, &mut |_, _, _, _| {});
        answer.best.point.x.resize(from.len(), 0.0);
        self.verifier.structure.settle(&mut answer.best.point.x);
        Some(answer)
    }
}

impl Attempt<'_, '_> {
    /// After a round without an answer. `restart` is where the verifier would go on.
    pub fn examine_failure(
        &mut self,
        problem: &mut Problem,
        point: &Point,
        ending: Option<Ending>,
        restart: Option<Vec<f64>>,
    ) -> Finding<Claim> {
        let (verifier, far) = (self.task.verifier, restart.as_ref().unwrap_or(&point.x));
        let is_far =
            max_abs(far) > FAR * max_abs(&self.start) && self.run.gauge.descent(problem.objective(far)) > 0.0;
        if (ending == Some(Ending::Diverged) || is_far)
            && let Some(claim) = self.unboundedness(problem, &point.x, far)
        {
            return Finding::Proven(claim);
        }
        if ending.is_some_and(|ending| !ending.is_limit()) && !self.incumbent.is_feasible()
            || ending == Some(Ending::Infeasible)
        {
            if let Some(verdict) = verifier.farkas(problem, point, &self.run.gauge) {
                return Finding::Proven((verdict, point.x.clone()));
            }
            if !std::mem::replace(&mut self.has_searched, true) && problem.composite.is_some() {
                return self.least_violation(problem, &point.x);
            }
        }
        // A solver that only thought the point too far goes on from it.
        let is_resumable = ending == Some(Ending::Diverged)
            && !(problem.convex && problem.is_quadratic && problem.composite.is_some());
        Finding::Unknown(Doubt::Residuals, restart.or_else(|| is_resumable.then(|| point.x.clone())))
    }

    fn unboundedness(&mut self, problem: &mut Problem, reached: &[f64], far: &[f64]) -> Option<Claim> {
        let (verifier, gauge) = (self.task.verifier, &self.run.gauge);
        if let Some(verdict) = verifier.pole(problem, gauge, far) {
            return Some((verdict, far.to_vec()));
        }
        let earlier = self.last_far.replace(far.to_vec());
        let origins = [Some(&self.start[..]), Some(reached), earlier.as_deref()];
        let origin = origins.into_iter().flatten().find(|origin| {
            verifier.recession(far, origin, far).is_some()
                || verifier.recession(&self.start, origin, far).is_some()
        })?;
        let from = |problem: &mut Problem, anchor: &[f64]| {
            verifier.ray(problem, gauge, anchor, (origin, far)).map(|verdict| (verdict, far.to_vec()))
        };
        // Far out, a row's own terms excuse any violation, so that point serves only if it has none.
        let is_exact =
            crate::verify::check_constraints(verifier.program, far).iter().all(|it| it.violation == 0.0);
        if let Some(claim) =
            from(problem, &self.start).or_else(|| if is_exact { from(problem, far) } else { None })
        {
            return Some(claim);
        }
        let found = self
            .task
            .solve_related(&Program { objective: None, ..verifier.program.clone() }, &self.start)?
            .best;
        match found.verdict.status() {
            crate::verify::Status::Infeasible => Some((found.verdict, found.point.x)),
            _ => from(problem, &found.point.x),
        }
    }

    /// Minimises the violation, from x and from other starts. A feasible point refutes, and the plan goes on from it.
    fn least_violation(&mut self, problem: &mut Problem, x: &[f64]) -> Finding<Claim> {
        let (verifier, gauge) = (self.task.verifier, &self.run.gauge);
        let (program, mut least) = (least_violation(verifier.program), None::<Answer>);
        let further = if verifier.structure.has_convex_constraints() { 0 } else { FURTHER_STARTS };
        let starts = (1..=further).filter_map(|k| self.task.scattered_start(usize::MAX - k));
        for found in std::iter::once(x.to_vec())
            .chain(starts)
            .filter_map(|start| self.task.solve_related(&program, &start))
        {
            if !verifier.is_plainly_infeasible(problem, &found.best.point.x, gauge) {
                return Finding::Refuted(found.best.point.x);
            }
            let is_lower = |least: &Answer| {
                found.best.residuals.objective < (1.0 - 1e-6) * least.best.residuals.objective
            };
            least = if least.as_ref().is_none_or(is_lower) { Some(found) } else { least };
        }
        let claim = least.filter(|_| !self.incumbent.is_feasible()).and_then(|Answer { best, .. }| {
            let point = problem.point(best.point.x);
            let verdict = verifier
                .farkas(problem, &point, gauge)
                .or_else(|| verifier.local_infeasibility(problem, &point.x, gauge, best.verdict));
            verdict.map(|verdict| (verdict, point.x))
        });
        claim.map_or(Finding::Unknown(Doubt::Residuals, None), Finding::Proven)
    }
}
