//! `optc sweep`: a path of solves over the values of one param.

use std::collections::HashSet;

use optc::format::{self, number};
use optc::{Error, Folds, Model, Options, Result, Solution, Validation};
use serde_json::{Value, json};

use super::Exit;
use super::flags::{Assignment, ModelFlags, SweepFlags};
use super::signals::{self, Role};
use super::table::{Cell, Table};
use crate::app::plot;
use crate::app::terminal;

/// A report with more entries than this at both ends of the path is in the JSON lines only.
const REPORT_COLUMNS: usize = 12;

pub fn run(model: &ModelFlags, flags: &SweepFlags) -> Result<Exit> {
    let opened = model.open()?;
    signals::catch(Role::Command)?;
    over_model(opened, &model.title(), flags)
}

pub fn over_model(mut model: Model, title: &str, flags: &SweepFlags) -> Result<Exit> {
    let [.., over] = &flags.over[..] else { return Err(Error::new("a sweep needs --over")) };
    let name = &over.name;
    if let Some(other) = flags.over.iter().find(|other| other.name != *name) {
        return Err(Error::new(format!(
            "a sweep runs over one param, not both `{}` and `{name}`",
            other.name
        ))
        .with_help("fix one of them with --set, and run a sweep for each of its values"));
    }
    let mut options = flags.settings.options()?;
    let mut table = Table::new(&flags.table)?;
    let values = values(&mut model, over, &options)?;
    let values = flags.shard.map_or(&values[..], |shard| shard.of(&values));
    let (reports, may_grow) = tabled_reports(&mut model, name, values, &options);
    table.may_grow = may_grow;
    let protect =
        |model: &Model| flags.settings.check_outputs(model, None, [&flags.table.out, &flags.table.plot]);
    protect(&model)?;
    let validated = validate(&mut model, name, values, flags, &options)?;
    let best = Validation::best(&validated);

    let mut exit = validated
        .iter()
        .flat_map(|it| &it.statuses)
        .map(|&status| status.into())
        .fold(Exit::Success, Exit::max);
    let mut path = Vec::new();
    let mut last_fault = String::new();
    for (index, &value) in values.iter().enumerate() {
        model.set_array(name, value)?;
        let label = format!("point {} of {}  ", index + 1, values.len());
        match table.progress(false).watch(&label, |observer| model.solve_with(&options, observer)).0 {
            Ok(solution) => {
                let (mut cells, mut tags) =
                    (cells(name, value, &solution, &reports), json!({"param": {name: value}}));
                if let Some(validation) = validated.get(index) {
                    tags["validation"] = validation_json(validation, best == Some(index));
                    cells.extend(validation_cells(validation, best == Some(index)));
                }
                table.add(&cells, &solution, &tags)?;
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
    // A later point may have loaded what the first could not.
    protect(&model)?;
    let curve =
        flags.score.as_deref().map(|score| plot::ValidationCurve { score, values, validated: &validated });
    table.finish(|| plot::path(title, name, &path, curve))?;
    Ok(exit)
}

/// The reports that get columns, and whether their shapes differ between the ends of the path.
fn tabled_reports(
    model: &mut Model,
    name: &str,
    values: &[f64],
    options: &Options,
) -> (HashSet<String>, bool) {
    // A fault is reported when its point is solved. The first point comes last, so that it is lowered only once.
    let [last, first] = [values.last(), values.first()].map(|value| {
        let outline =
            value.and_then(|&value| model.set_array(name, value).and_then(|()| model.check(options)).ok());
        outline.map(|outline| outline.reports)
    });
    let small = first.iter().chain(&last).flatten().filter(|it| it.shape.0 * it.shape.1 <= REPORT_COLUMNS);
    (small.map(|report| report.name.clone()).collect(), first != last)
}

fn validate(
    model: &mut Model,
    name: &str,
    values: &[f64],
    flags: &SweepFlags,
    options: &Options,
) -> Result<Vec<Validation>> {
    let (Some(count), Some(score)) = (flags.folds, &flags.score) else { return Ok(Vec::new()) };
    let folds = Folds::new(count, &flags.split, score);
    let folds = if flags.shuffle { folds.shuffled() } else { folds };
    model.cross_validate(name, values, &if flags.cold { folds.cold() } else { folds }, options)
}

fn unsolved_folds(validation: &Validation) -> usize {
    validation.statuses.iter().filter(|status| !status.is_solved()).count()
}

fn validation_json(validation: &Validation, is_best: bool) -> Value {
    let number = |value: &f64| format::json_number(*value);
    json!({
        "mean": number(&validation.mean),
        "standard_error": number(&validation.standard_error),
        "folds": validation.folds.iter().map(number).collect::<Value>(),
        "unsolved": unsolved_folds(validation),
        "best": is_best,
    })
}

fn validation_cells(validation: &Validation, is_best: bool) -> [(String, Cell); 3] {
    let unsolved =
        Some(unsolved_folds(validation)).filter(|&count| count > 0).map(|count| format!("{count} unsolved"));
    let notes: Vec<String> = is_best.then(|| "best".to_owned()).into_iter().chain(unsolved).collect();
    [
        ("cv.mean".to_owned(), Cell::Number(validation.mean, 6)),
        ("cv.error".to_owned(), Cell::Number(validation.standard_error, 3)),
        ("cv.note".to_owned(), Cell::Text(notes.join(" "), 0)),
    ]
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

fn cells(name: &str, value: f64, solution: &Solution, reports: &HashSet<String>) -> Vec<(String, Cell)> {
    let own = ["status", "objective", "iterations", "seconds"];
    let mut cells = vec![
        (if own.contains(&name) { format!("param.{name}") } else { name.to_owned() }, Cell::Number(value, 6)),
        ("status".to_owned(), Cell::status(solution)),
        ("objective".to_owned(), Cell::Number(solution.objective(), 10)),
    ];
    for (report, array) in solution
        .reports()
        .filter(|(report, array)| reports.contains(*report) || array.real().len() <= REPORT_COLUMNS)
    {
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
