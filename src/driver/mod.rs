//! Runs a plan of solvers, and has the verifier judge their points.

mod failure;
mod fits;
mod multipliers;
mod outcome;
mod plan;
mod run;
mod settings;

use std::time::Instant;

use rayon::prelude::*;

pub use outcome::*;
use plan::Plan;
use run::{Answer, Task};
pub use settings::*;

use crate::analysis::{Squared, Structure};
use crate::expression::graph::{Program, Sense};
use crate::expression::tape;
use crate::fault::{Fallible, Fault};
use crate::linalg::{with_threads_awake, within_budget};
use crate::order;
use crate::solvers::{Ending, SOLVERS};
use crate::verify::{Doubt, Verdict, Verifier, check_constraints};

fn analyse(program: &Program, settings: &Settings) -> Fallible<Structure> {
    if program.variables.is_empty() {
        return Err(Fault::new("the model has no variable").help("declare an unknown, such as `var x[3]`"));
    }
    if settings.is_automatic() { Structure::for_first_attempt(program) } else { Structure::new(program) }
}

/// The point from which a solve would start.
pub fn start(program: &Program, settings: &Settings) -> Fallible<Vec<f64>> {
    let mut x = analyse(program, settings)?.start(settings.seed, &settings.start, false)?;
    x.truncate(program.unknowns);
    Ok(x)
}

pub fn explain(program: &Program, settings: &Settings) -> Fallible<Explanation> {
    let squared = squared(program, settings);
    let first = analyse(squared.as_ref().map_or(program, |squared| &squared.program), settings)?;
    let remark = if squared.is_some() { "the norm is minimised through its square; " } else { "" };
    let (plan, _) = Plan::make(&first, settings)?;
    let structure =
        if squared.is_some() || first.has_smooth_norms() { Structure::new(program)? } else { first };
    Ok(Explanation {
        findings: structure.findings(),
        chosen: plan.stages[0].solver.name,
        reason: format!("{remark}{}", plan.reason),
        solvers: SOLVERS
            .iter()
            .map(|solver| (solver.name, plan::misfit(solver, &structure).map(String::from)))
            .collect(),
    })
}

/// A named solver gets the model as it was written.
fn squared(program: &Program, settings: &Settings) -> Option<Squared> {
    settings.is_automatic().then(|| Squared::of(program))?
}

pub fn solve(
    program: &Program,
    settings: &Settings,
    observer: &mut dyn FnMut(&Iteration),
) -> Fallible<Outcome> {
    let Some(squared) = squared(program, settings) else {
        return solve_as_written(program, settings, observer);
    };
    let mut relay = |it: &Iteration| observer(&Iteration { objective: squared.root(it.objective), ..*it });
    Ok(solve_as_written(&squared.program, settings, &mut relay)?.under_root(&squared))
}

/// If a first attempt with smooth norms proves nothing, the exact model goes on from its point.
fn solve_as_written(
    program: &Program,
    settings: &Settings,
    observer: &mut dyn FnMut(&Iteration),
) -> Fallible<Outcome> {
    let (began, structure) = (Instant::now(), analyse(program, settings)?);
    let first = solve_structure(program, &structure, settings, began, observer)?;
    let is_spent = settings.budget.halt().is_some()
        || settings.max_iterations.is_some_and(|most| first.iterations >= most);
    let is_settled =
        matches!(first.verdict.doubt(), None | Some(Doubt::Spectrum)) && first.verdict.status().is_solved();
    if !structure.has_smooth_norms() || is_spent || is_settled {
        return Ok(first);
    }
    let (began, mut settings) = (Instant::now(), settings.clone());
    settings.max_iterations = settings.max_iterations.map(|most| most - first.iterations);
    if first.objective.is_finite() && !structure.is_convex() {
        settings.start = settings::start_at(program, &first.point);
    }
    let seconds = first.solve_time.as_secs_f64();
    let mut relay = |it: &Iteration| {
        observer(&Iteration { number: first.iterations + it.number, seconds: seconds + it.seconds, ..*it })
    };
    Ok(solve_structure(program, &Structure::new(program)?, &settings, began, &mut relay)?.after(&first))
}

/// The analysis `began` then.
fn solve_structure(
    program: &Program,
    structure: &Structure,
    settings: &Settings,
    began: Instant,
    observer: &mut dyn FnMut(&Iteration),
) -> Fallible<Outcome> {
    let (plan, problem) = Plan::make(structure, settings)?;
    let start = within_budget(&settings.budget, || structure.start(settings.seed, &settings.start, false));
    let start = start.or_else(|fault| settings.budget.check().and(Err(fault)))?;
    let (compile_time, began) = (began.elapsed(), Instant::now());
    let fit = structure.small_fit();
    let searched = fit.as_ref().and_then(|fit| fits::searched(fit, program, structure, settings, &start));
    let (settings, start) =
        searched.as_ref().map_or((settings, start), |(settings, start, _)| (settings, start.clone()));
    let rescuable = fit.as_ref().filter(|_| searched.is_none()).map(|fit| (fit, start.clone()));

    let maximizes = program.objective.is_some_and(|objective| objective.sense == Sense::Maximize);
    let sign = if maximizes { -1.0 } else { 1.0 };
    // A solver may report an iteration again with better figures, so each is passed on when the next begins.
    let (offset, mut latest) = (problem.offset, None::<Iteration>);
    let mut relay = |number: usize, objective: f64, stationarity: f64, feasibility: f64| {
        let (objective, seconds) = (sign * (objective + offset), began.elapsed().as_secs_f64());
        let before = latest.replace(Iteration { number, objective, stationarity, feasibility, seconds });
        before.filter(|before| before.number != number).inspect(|before| observer(before));
    };
    let verifier = Verifier { program, structure, tolerance: settings.tolerance, budget: &settings.budget };
    let task = Task { verifier, settings, is_nested: false };
    let further = |k: usize| {
        let problem = plan.stages[0].problem(structure);
        Some(task.run(&plan, problem, task.scattered_start(k)?, &mut |_, _, _, _| {}))
    };
    let mut others = Vec::new();
    let first = if settings.starts > 1 {
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| others = (1..settings.starts).into_par_iter().filter_map(further).collect());
            task.run(&plan, problem, start, &mut relay)
        })
    } else {
        with_threads_awake(|| task.run(&plan, problem, start, &mut relay))
    };
    latest.inspect(|last| observer(last));
    let first =
        rescuable.into_iter().fold(first, |first, (fit, start)| task.rescue(fit, &plan, &start, first));

    let summary =
        |Answer { best, .. }: &Answer| (best.verdict.status(), sign * (best.residuals.objective + offset));
    let starts = [&first].into_iter().chain(&others).filter(|_| settings.starts > 1).map(summary).collect();
    let answer = others.into_iter().fold(first, Answer::better);
    let (known_objective, Answer { mut best, iterations, evaluations, warm }) = (summary(&answer).1, answer);
    if best.verdict.doubt() == Some(Doubt::Memory) {
        return Err(Fault::new(format!(
            "there is not enough memory for the factor that `{}` needs",
            best.solver.name
        ))
        .help("the solvers auto and alm can do without one"));
    }
    let multipliers = multipliers::of_labels(&task, &best, sign);
    best.point.x.truncate(program.unknowns);
    let point = best.point.x;
    let written =
        |node| within_budget(&settings.budget, || tape::values(&program.graph, &[node], &point)[0].data[0]);
    let objective = match program.objective.map_or(0.0, |objective| written(objective.node)) {
        value if value.is_nan() && settings.budget.halt().is_some() => known_objective,
        value => value,
    };
    let verdict = match best.verdict {
        _ if settings.starts > 1 && settings.budget.halt() == Some(crate::budget::Halt::Interrupted) => {
            Verdict::short_of(Ending::Interrupted, None)
        }
        verdict if verdict.status().is_solved() && !objective.is_finite() => {
            Verdict::short_of(Ending::NumericalError, None)
        }
        verdict => verdict,
    };
    let is_infeasible = verdict.status() == Status::Infeasible || verdict.doubt() == Some(Doubt::Feasibility);
    Ok(Outcome {
        verdict,
        objective,
        solver: best.solver.name,
        iterations,
        stationarity: best.residuals.stationarity,
        feasibility: best.residuals.feasibility,
        duality_gap: best.duality_gap,
        violations: if is_infeasible { violations(program, &point, settings.tolerance) } else { Vec::new() },
        idle: fit.map_or(Vec::new(), |fit| fit.idle_unknowns(&point)),
        search: searched.map(|(_, _, search)| search),
        point,
        multipliers,
        warm,
        evaluations,
        starts,
        compile_time,
        solve_time: began.elapsed(),
    })
}

/// The violated constraints, worst first.
fn violations(program: &Program, x: &[f64], tolerance: f64) -> Vec<Violation> {
    let checked = program.constraints.iter().zip(check_constraints(program, x));
    let mut found: Vec<Violation> = checked
        .map(|(constraint, compliance)| Violation {
            label: constraint.label.clone(),
            span: constraint.span,
            amount: compliance.violation,
        })
        .collect();
    order::sort_by_number(&mut found, |it| -it.amount);
    let noticeable = found.first().map_or(0.0, |worst| tolerance.min(1e-3 * worst.amount));
    found.retain(|violation| violation.amount > noticeable);
    found
}
