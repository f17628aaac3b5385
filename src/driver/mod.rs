//! Picks a solver, runs it, and has the certificate judge its answer.

mod attempt;
mod choice;
mod multipliers;
mod outcome;
mod settings;
mod succession;

use std::time::Instant;

use rayon::prelude::*;

use attempt::{Attempt, Task};
use choice::Choice;
pub use outcome::*;
pub use settings::*;

use crate::analysis::Structure;
use crate::expression::graph::Program;
use crate::expression::graph::Sense;
use crate::expression::tape;
use crate::fault::{Fallible, Fault};
use crate::linalg::with_threads_awake;
use crate::solvers::SOLVERS;

fn analyse(program: &Program) -> Fallible<Structure> {
    if program.variables.is_empty() {
        return Err(Fault::new("the model has no variable").help("declare an unknown, such as `var x[3]`"));
    }
    Structure::new(program)
}

/// The point from which a solve would start.
pub fn start(program: &Program, settings: &Settings) -> Fallible<Vec<f64>> {
    let mut x = analyse(program)?.start(settings.seed, &settings.start, false)?;
    x.truncate(program.unknowns);
    Ok(x)
}

pub fn explain(program: &Program, settings: &Settings) -> Fallible<Explanation> {
    let structure = analyse(program)?;
    let choice = Choice::make(&structure, settings)?;
    let misfit = |solver: &crate::solvers::Solver| {
        (solver.fits)(&structure.problem(solver.form)).err().map(String::from)
    };
    Ok(Explanation {
        findings: structure.findings(),
        chosen: choice.solver.name,
        reason: choice.reason.into(),
        solvers: SOLVERS.iter().map(|solver| (solver.name, misfit(solver))).collect(),
    })
}

pub fn solve(
    program: &Program,
    settings: &Settings,
    observer: &mut dyn FnMut(&Iteration),
) -> Fallible<Outcome> {
    let began = Instant::now();
    let structure = analyse(program)?;
    let Choice { solver, problem, .. } = Choice::make(&structure, settings)?;
    let first_start = structure.start(settings.seed, &settings.start, false)?;
    let (compile_time, began) = (began.elapsed(), Instant::now());

    let maximizes = program.objective.is_some_and(|objective| objective.sense == Sense::Maximize);
    let sign = if maximizes { -1.0 } else { 1.0 };
    // A solver may report an iteration again with better figures, so each is passed on when the next begins.
    let (offset, mut latest) = (problem.offset, None::<Iteration>);
    let mut relay = |number: usize, objective: f64, stationarity: f64, feasibility: f64| {
        let (objective, seconds) = (sign * (objective + offset), began.elapsed().as_secs_f64());
        let before = latest.replace(Iteration { number, objective, stationarity, feasibility, seconds });
        before.filter(|before| before.number != number).inspect(|before| observer(before));
    };
    let task = Task { program, structure: &structure, settings };
    let mut others = Vec::new();
    let first = if settings.starts > 1 {
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| {
                others = (1..settings.starts)
                    .into_par_iter()
                    .filter_map(|k| task.further_start(solver, k))
                    .collect()
            });
            task.run(solver, problem, first_start, &mut relay)
        })
    } else {
        with_threads_awake(|| task.run(solver, problem, first_start, &mut relay))
    };

    latest.inspect(|last| observer(last));

    let value_of = |attempt: &Attempt| sign * (attempt.residuals.objective + offset);
    let starts = if settings.starts > 1 {
        [&first].into_iter().chain(&others).map(|attempt| (attempt.status, value_of(attempt))).collect()
    } else {
        Vec::new()
    };
    let mut best = others.into_iter().fold(first, Attempt::better);
    if settings.starts > 1 && settings.budget.halt() == Some(crate::budget::Halt::Interrupted) {
        best.status = Status::Interrupted;
    }
    let multipliers = multipliers::of_labels(&task, &best, sign);
    let mut point = best.point.x;
    point.truncate(program.unknowns);
    let objective = program
        .objective
        .map_or(0.0, |objective| tape::values(&program.graph, &[objective.node], &point)[0].data[0]);
    Ok(Outcome {
        status: if best.status.is_solved() && !objective.is_finite() {
            Status::NumericalError
        } else {
            best.status
        },
        objective,
        solver: best.solver.name,
        iterations: best.iterations,
        stationarity: best.residuals.stationarity,
        feasibility: best.residuals.feasibility,
        duality_gap: best.duality_gap,
        violations: if best.status == Status::Infeasible { task.violations(&point) } else { Vec::new() },
        point,
        multipliers,
        basis: best.basis,
        evaluations: best.evaluations,
        starts,
        compile_time,
        solve_time: began.elapsed(),
    })
}
