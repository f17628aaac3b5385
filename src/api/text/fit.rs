//! The parts of the summary that a fit adds: names, standard errors, and what to beware of.

use super::format::{self, counted, number};
use crate::api::{Array, Solution};
use crate::order;

const DIGITS: usize = 7;
const ERROR_DIGITS: usize = 3;
/// A longer table shows only its largest entries.
const MOST_ROWS: usize = 30;

const ROUNDING: f64 = 1e-14;

pub enum Line {
    Entry { name: String, value: String, error: Option<String> },
    Text(String),
}

type Field = (&'static str, String);

fn listed(names: &[String]) -> String {
    const SHOWN: usize = 8;
    let more = if names.len() > SHOWN { format!(" and {} more", names.len() - SHOWN) } else { String::new() };
    names[..names.len().min(SHOWN)].join(", ") + &more
}

pub fn warnings(solution: &Solution) -> Vec<Field> {
    let mut warnings = Vec::new();
    let (idle, mut undetermined) = (solution.without_effect(), solution.undetermined());
    if !idle.is_empty() {
        let verb = if idle.len() == 1 { "has" } else { "have" };
        let advice = "the fit is on a plateau, or the model has more unknowns than it needs";
        warnings.push(("warning", format!("{} {verb} no effect here: {advice}", listed(&idle))));
    }
    undetermined.retain(|name| !idle.contains(name));
    if !undetermined.is_empty() {
        warnings.push(("warning", format!("the data do not determine {}", listed(&undetermined))));
    }
    let slips = solution.omissions().iter().flat_map(|table| &table.warnings);
    warnings.extend(slips.map(|slip| ("warning", slip.clone())));
    warnings
}

pub fn notes(solution: &Solution) -> Vec<Field> {
    /// Objectives that agree this closely are taken for the same local minimum.
    const SAME: f64 = 1e-4;
    let mut notes = Vec::new();
    if let Some(search) = solution.search().filter(|search| search.drawn > 1) {
        // The descents may have seen only some rows, or squares for another loss, so the nearest end is the best.
        let (ends, distance) = (&search.objectives, |end: &f64| (end - solution.objective()).abs());
        let best = ends.iter().copied().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0.0);
        let at_best = ends.iter().filter(|end| (*end - best).abs() <= SAME * best.abs()).count();
        let (low, high) = ends.iter().fold((best, best), |(low, high), &end| (low.min(end), high.max(end)));
        let (descents, low, high) = (counted(ends.len(), "descent"), number(low, 4), number(high, 4));
        notes.push((
            "search",
            format!(
                "{} starts, {descents}, {at_best} at the best; objectives from {low} to {high}",
                search.drawn
            ),
        ));
    }
    for table in solution.omissions().iter().filter(|table| table.dropped_rows > 0) {
        let file = format::label(&table.path.file_name().unwrap_or_default().to_string_lossy());
        notes.push((
            "data",
            format!(
                "{} of the {} rows of {file} lack a value, and are dropped",
                table.dropped_rows, table.rows
            ),
        ));
    }
    match solution.errors.degrees_of_freedom {
        Some(degrees) => notes.push((
            "errors",
            format!("± one standard error, with {} of freedom", counted(degrees, "degree")),
        )),
        None if !solution.errors.arrays.is_empty() => {
            notes.push(("errors", "± one standard error, from the curvature of the likelihood".into()))
        }
        None => {}
    }
    notes
}

pub fn variable(solution: &Solution, name: &str) -> Option<Vec<Line>> {
    let (array, errors) = (solution.variable(name)?, solution.standard_error(name));
    let is_vector = array.shape().0 == 1 || array.shape().1 == 1;
    let is_named = solution.labels.contains_key(name) && (is_vector || array.0.shape().len() <= MOST_ROWS);
    (is_named || errors.is_some())
        .then(|| table(name, array, errors, |k| solution.entry_name(name, k).unwrap_or_default()))
}

pub fn report(solution: &Solution, name: &str) -> Option<Vec<Line>> {
    let (array, errors) = (solution.report(name)?, solution.standard_error(&format!("report.{name}"))?);
    (array.0.shape().len() <= MOST_ROWS / 2)
        .then(|| table(name, array, Some(errors), |k| format::entry_name(name, array, k)))
}

/// One line for each entry, or for the largest ones.
fn table(
    name: &str,
    array: &Array,
    errors: Option<&Array>,
    entry_name: impl Fn(usize) -> String,
) -> Vec<Line> {
    let (rows, cols) = array.shape();
    let (mut shown, mut lines): (Vec<usize>, _) = ((0..rows * cols).collect(), Vec::new());
    if shown.len() > MOST_ROWS {
        let size = |&k: &usize| format::level(array, k % rows, k / rows).abs();
        shown.retain(|k| size(k) > 0.0);
        order::sort_by_number(&mut shown, |it| -size(it));
        let note = if shown.len() > MOST_ROWS { "; the largest:" } else { "" };
        lines.push(Line::Text(format!("  {name}: {}{note}", format::describe(array))));
        shown.truncate(MOST_ROWS);
        shown.sort_unstable();
    }
    for k in shown {
        let entry = |array, digits| format::entry(array, k % rows, k / rows, digits);
        // What is stationary at the solution, as the objective is, has only rounding for an error.
        let is_rounding = |errors| {
            (0.0..ROUNDING * format::level(array, k % rows, k / rows).abs()).contains(&format::level(
                errors,
                k % rows,
                k / rows,
            ))
        };
        let error = errors
            .map(|errors| if is_rounding(errors) { "0".to_owned() } else { entry(errors, ERROR_DIGITS) });
        lines.push(Line::Entry { name: entry_name(k), value: entry(array, DIGITS), error });
    }
    lines
}

/// The lines, with the signs of all entries one below the other.
pub fn aligned(lines: Vec<Line>) -> Vec<String> {
    let (names, values) = lines.iter().fold((0, 0), |(names, values), line| match line {
        Line::Entry { name, value, .. } => (format::width(name).max(names), value.len().max(values)),
        Line::Text(_) => (names, values),
    });
    let text = |line| match line {
        Line::Entry { name, value, error: Some(error) } => {
            format!("  {name:<names$} = {value:>values$} ± {error}")
        }
        Line::Entry { name, value, error: None } => format!("  {name:<names$} = {value:>values$}"),
        Line::Text(text) => text,
    };
    lines.into_iter().map(text).collect()
}

/// The pairs of unknowns that the data hardly tell apart.
pub fn correlations(solution: &Solution) -> Vec<String> {
    const STRONG: f64 = 0.9;
    const SHOWN: usize = 5;
    let Some(matrix) = solution.correlations() else { return Vec::new() };
    let pairs = (0..matrix.shape().0).flat_map(|j| (0..j).map(move |i| (i, j, matrix.get(i, j).0)));
    let mut strong: Vec<_> = pairs.filter(|pair| pair.2.abs() >= STRONG).collect();
    order::sort_by_number(&mut strong, |it| -it.2.abs());
    let line = |&(i, j, value): &(usize, usize, f64)| {
        format!("  {value:>7.4}  {}, {}", solution.unknown_name(i), solution.unknown_name(j))
    };
    strong.iter().take(SHOWN).map(line).collect()
}
