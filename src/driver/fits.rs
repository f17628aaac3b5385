//! Starts for small nonlinear fits: a search where none is given, and a descent where the given one fails.

use super::plan::Plan;
use super::run::{Answer, Task};
use super::{Search, Settings, Status};
use crate::analysis::{SmallFit, Structure, on_sampled_rows};
use crate::expression::graph::Program;

/// `settings`, with `x` as the start of every variable.
fn starting_at(program: &Program, settings: &Settings, x: &[f64]) -> Settings {
    Settings { start: super::settings::start_at(program, x), ..settings.clone() }
}

/// If some variable has no start: the settings and the start that a search finds.
pub fn searched(
    fit: &SmallFit,
    program: &Program,
    structure: &Structure,
    settings: &Settings,
    start: &[f64],
) -> Option<(Settings, Vec<f64>, Search)> {
    let mut open = Vec::new();
    for (k, variable) in program.variables.values().enumerate() {
        let is_given = variable.init.is_some() || settings.start.get(k).is_some_and(Option::is_some);
        open.resize(open.len() + variable.unknowns().len(), !is_given);
    }
    if !open.contains(&true) || !fit.is_nonlinear() {
        return None;
    }
    let sampled = on_sampled_rows(program).and_then(|sampled| Structure::new(&sampled).ok());
    let sampled = sampled.as_ref().and_then(Structure::small_fit);
    let fit = sampled.as_ref().unwrap_or(fit);
    if !fit.is_cheap() {
        return None;
    }
    let found = fit.search(start, &open, settings.seed, &settings.budget)?;
    let settings = starting_at(program, settings, &found.x);
    let start = structure.start(settings.seed, &settings.start, false).ok()?;
    Some((settings, start, Search { drawn: found.drawn, objectives: found.objectives }))
}

impl Task<'_> {
    /// A general solver crawls along a valley such as that of `a * exp(b * year)`, where a changes by many
    /// powers of ten, or it stops on a plateau. Solving for the linear unknowns removes both.
    pub fn rescue(&self, fit: &SmallFit, plan: &Plan, start: &[f64], answer: Answer) -> Answer {
        /// Newton's method needs fewer where it does not crawl.
        const MANY_ITERATIONS: usize = 30;
        const GAIN: f64 = 1e-7;
        let (program, structure, settings) = (self.verifier.program, self.verifier.structure, self.settings);
        let is_done = matches!(
            answer.best.verdict.status(),
            Status::Optimal | Status::LocalMinimum | Status::Unbounded
        );
        let is_directed =
            settings.solver.as_ref().is_some_and(|name| name != "auto") || settings.max_iterations.is_some();
        let is_sure = is_done && answer.iterations < MANY_ITERATIONS;
        if is_sure
            || is_directed
            || settings.budget.halt().is_some()
            || !fit.is_cheap()
            || !fit.is_nonlinear()
        {
            return answer;
        }
        let end = &answer.best.point.x[..];
        let Some(x) = fit.descend(&[end, start][..if is_done { 1 } else { 2 }], &settings.budget) else {
            return answer;
        };
        let (before, after) = (fit.value(end), fit.value(&x));
        if answer.best.verdict.status().is_solved() && after >= before - GAIN * before.abs() {
            return answer;
        }
        let settings = &starting_at(program, settings, &x);
        let Ok(start) = structure.start(settings.seed, &settings.start, false) else { return answer };
        let problem = plan.stages[0].problem(structure);
        let again = Task { settings, ..*self }.run(plan, problem, start, &mut |_, _, _, _| {});
        let iterations = answer.iterations + again.iterations;
        Answer { iterations, ..answer.better(again) }
    }
}
