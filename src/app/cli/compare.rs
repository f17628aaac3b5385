//! `optc compare`: every solver that fits, from the same start.

use optc::{Error, Result, Solution, language};
use serde_json::Value;

use super::Exit;
use super::flags::CompareFlags;
use super::signals::{self, Role};
use super::table::{Cell, Table};
use crate::app::plot;
use crate::app::terminal;

pub fn run(flags: &CompareFlags) -> Result<Exit> {
    let mut model = flags.model.open()?;
    let options = flags.settings.options()?;
    let mut table = Table::new(&flags.table)?;
    signals::catch(Role::Command)?;
    let explanation = model.explain(&options.clone().solver("auto"))?;
    flags.settings.check_outputs(&model, None, [&flags.table.out, &flags.table.plot])?;
    let mut solvers: Vec<&String> = flags.solvers.iter().chain(&flags.settings.solver).collect();
    for solver in &solvers {
        match explanation.solvers.iter().find(|(name, _)| name == *solver) {
            Some((_, Some(why))) => {
                return Err(Error::new(format!("{solver} does not fit this model: {why}")));
            }
            None if *solver != "auto" => return Err(Error::unknown("solver", solver, &language::solvers())),
            _ => {}
        }
    }
    if solvers.is_empty() {
        solvers
            .extend(explanation.solvers.iter().filter(|(_, misfit)| misfit.is_none()).map(|(name, _)| name));
        // The one that `auto` picks goes first: the others can take far longer.
        solvers.sort_by_key(|name| **name != explanation.chosen);
    }

    // What a process does only once, such as starting threads, must not count against the first solver.
    model.solve(&options.clone().solver("auto").starts(1).max_iter(1))?;

    // The comparison has an answer as soon as one solver has.
    let mut exit = Exit::Fault;
    let mut runs = Vec::new();
    for solver in solvers {
        let options = options.clone().solver(solver);
        let progress = table.progress(table.wants_plot());
        match progress.watch(&format!("{solver}  "), |observer| model.solve_with(&options, observer)) {
            (Ok(solution), history) => {
                table.add(&cells(&solution), &solution, &Value::Null)?;
                exit = exit.min(solution.status().into());
                runs.push((solver.clone(), plot::certified(&history, &solution)));
            }
            (Err(error), _) => terminal::complain(&error),
        }
        if signals::interrupted() || table.is_abandoned() {
            break;
        }
    }
    table.finish(|| plot::comparison(&flags.model.title(), &runs))?;
    Ok(if signals::interrupted() { Exit::Interrupted } else { exit })
}

fn cells(solution: &Solution) -> [(String, Cell); 6] {
    let widest = language::solvers().into_iter().map(str::len).max().unwrap_or(0);
    [
        ("solver", Cell::Text(solution.solver().to_owned(), widest)),
        ("status", Cell::status(solution)),
        ("objective", Cell::Number(solution.objective(), 12)),
        ("residual", Cell::Number(solution.stationarity().max(solution.feasibility()), 2)),
        ("iterations", Cell::Count(solution.iterations())),
        ("seconds", Cell::seconds(solution)),
    ]
    .map(|(heading, cell)| (heading.to_owned(), cell))
}
