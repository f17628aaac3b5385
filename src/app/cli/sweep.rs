//! `optc sweep`: a path of solves over the values of one param.

use optc::format::{self, number};
use optc::{Error, Model, Options, Result, Solution};
use serde_json::json;

use super::Exit;
use super::flags::{Assignment, SweepFlags};
use super::signals::{self, Role};
use super::table::{Cell, Table};
use crate::app::plot;
use crate::app::terminal;

/// A report with more entries than this is in the JSON lines only.
const REPORT_COLUMNS: usize = 12;

pub fn run(flags: &SweepFlags) -> Result<Exit> {
    let [.., over] = &flags.over[..] else { return Err(Error::new("a sweep needs --over")) };
    let name = &over.name;
    if let Some(other) = flags.over.iter().find(|other| other.name != *name) {
        return Err(Error::new(format!(
            "a sweep runs over one param, not both `{}` and `{name}`",
            other.name
        ))
        .with_help("fix one of them with --set, and run a sweep for each of its values"));
    }
    let mut model = flags.model.open()?;
    let mut options = flags.settings.options()?;
    let mut table = Table::new(&flags.table)?;
    signals::catch(Role::Command)?;
    let values = values(&mut model, over, &options)?;
    let values = flags.shard.map_or(&values[..], |shard| shard.of(&values));

    let mut exit = Exit::Success;
    let mut path = Vec::new();
    let mut last_fault = String::new();
    for (index, &value) in values.iter().enumerate() {
        model.set_array(name, value)?;
        let label = format!("point {} of {}  ", index + 1, values.len());
        match table.progress(false).watch(&label, |observer| model.solve_with(&options, observer)).0 {
            Ok(solution) => {
                table.add(&cells(name, value, &solution), &solution, &json!({"param": {name: value}}))?;
                exit = exit.max(solution.status().into());
                if !flags.cold {
                    options = options.warm_start(&solution);
                }
                path.extend(table.wants_plot().then_some((value, solution)));
            }
            Err(error) => {
                exit = exit.max(Exit::Fault);
                // A fault of the whole model would otherwise be repeated for every point.
                if last_fault != error.to_string() {
                    terminal::remark(&format!("no result at {name} = {}:\n", number(value, 8)));
                    terminal::complain(&error);
                    last_fault = error.to_string();
                }
            }
        }
        if signals::interrupted() {
            exit = Exit::Interrupted;
        }
        if exit == Exit::Interrupted || table.is_abandoned() {
            break;
        }
    }
    table.finish(|| plot::path(&flags.model.title(), name, &path))?;
    Ok(exit)
}

/// The values are an expression in the model's params, or a bare list of them.
fn values(model: &mut Model, over: &Assignment, options: &Options) -> Result<Vec<f64>> {
    let array =
        model.evaluate(&over.expression, options).or_else(|error| match over.expression.contains(',') {
            true => model.evaluate(&format!("[{}]", over.expression), options).map_err(|_| error),
            false => Err(error),
        })?;
    let (rows, cols) = array.shape();
    if rows.min(cols) != 1 || array.is_complex() {
        let shape = format::shape((rows, cols), array.is_complex());
        return Err(Error::new(format!("the values of --over must be a real vector, but they are {shape}"))
            .with_help(format!("for example, --over '{}=linspace(1, 0.1, 10)'", over.name)));
    }
    let values = array.real().into_owned();
    model.set_array(&over.name, values[0])?;
    match values.iter().position(|value| !value.is_finite()) {
        Some(index) => Err(Error::new(format!("value {} of --over is {}", index + 1, values[index]))),
        None => Ok(values),
    }
}

fn cells(name: &str, value: f64, solution: &Solution) -> Vec<(String, Cell)> {
    let own = ["status", "objective", "iterations", "seconds"];
    let mut cells = vec![
        (if own.contains(&name) { format!("param.{name}") } else { name.to_owned() }, Cell::Number(value, 6)),
        ("status".to_owned(), Cell::status(solution)),
        ("objective".to_owned(), Cell::Number(solution.objective(), 10)),
    ];
    for (report, array) in solution.reports().filter(|(_, array)| array.real().len() <= REPORT_COLUMNS) {
        let prefix = if own.contains(&report) || report == name { "report." } else { "" };
        for entry in 0..array.real().len() {
            let heading = format!("{prefix}{}", format::entry_name(report, array, entry));
            match array.imaginary() {
                None => cells.push((heading, Cell::Number(array.real()[entry], 6))),
                Some(imaginary) => cells.extend([
                    (format!("{heading}.re"), Cell::Number(array.real()[entry], 6)),
                    (format!("{heading}.im"), Cell::Number(imaginary[entry], 6)),
                ]),
            }
        }
    }
    cells.push(("iterations".to_owned(), Cell::Count(solution.iterations())));
    cells.push(("seconds".to_owned(), Cell::seconds(solution)));
    cells
}
