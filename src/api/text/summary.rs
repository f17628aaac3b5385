//! The result of a solve on one screen.

use std::fmt;

use super::fit;
use super::format::{self, counted, duration, number, residual};
use crate::api::{Array, Solution, Status};
use crate::order;

const DIGITS: usize = 7;
/// The lines that each of variables, multipliers and reports may take.
const GROUP_LINES: usize = 14;
const VIOLATIONS_SHOWN: usize = 5;

const BOLD: u8 = 1;
const GREEN: u8 = 32;
const YELLOW: u8 = 33;

impl Solution {
    /// The summary that `optc solve` prints, with or without ANSI colours. It displays as the one without.
    pub fn summary(&self, color: bool) -> String {
        lines(self, color).iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
    }
}

impl fmt::Display for Solution {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.summary(false).trim_end())
    }
}

fn lines(solution: &Solution, color: bool) -> Vec<String> {
    let paint =
        |code: u8, text: &str| if color { format!("\x1b[{code}m{text}\x1b[0m") } else { text.to_owned() };
    let field = |name: &str, text: String| format!("{name:<11}{text}");
    let status = solution.status();
    let style = if status.is_solved() { GREEN } else { YELLOW };
    let gap = solution.duality_gap().map_or(String::new(), |gap| format!(", duality gap {}", residual(gap)));
    let (stationarity, feasibility) = (residual(solution.stationarity()), residual(solution.feasibility()));
    let seconds = solution.seconds();
    let [total, load, compile, solve] =
        [seconds.load + seconds.compile + seconds.solve, seconds.load, seconds.compile, seconds.solve]
            .map(duration);
    let mut lines = vec![
        field("status", format!("{} ({})", paint(style, status.name()), meaning(status))),
        field("objective", number(solution.objective(), 12)),
        field("residuals", format!("stationarity {stationarity}, feasibility {feasibility}{gap}")),
        field("solver", format!("{}, {}", solution.solver(), counted(solution.iterations(), "iteration"))),
        field("time", format!("{total} (load {load}, compile {compile}, solve {solve})")),
    ];
    let wrapped = |name: &str, text: &str| {
        let mut lines = format::flow(&field("", String::new()), text.split(' '));
        lines[0] = field(name, lines[0].trim_start().to_owned());
        lines
    };
    let warnings = solution
        .not_shown()
        .map(|doubt| ("not shown", doubt.to_owned()))
        .into_iter()
        .chain(fit::warnings(solution));
    lines.splice(1..1, warnings.flat_map(|(name, text)| wrapped(name, &text)));
    lines.extend(spread(solution).map(|text| field("starts", text)));
    lines.extend(fit::notes(solution).iter().flat_map(|(name, text)| wrapped(name, text)));
    for (heading, body) in [
        ("most violated constraints", violations(solution)),
        ("variables", group(solution.variables().collect(), |name| fit::variable(solution, name))),
        ("multipliers", group(solution.multipliers().collect(), |_| None)),
        ("reports", group(solution.reports().collect(), |name| fit::report(solution, name))),
        ("strong correlations", fit::correlations(solution)),
    ] {
        if !body.is_empty() {
            lines.extend([String::new(), paint(BOLD, heading)]);
            lines.extend(body);
        }
    }
    lines
}

fn meaning(status: Status) -> &'static str {
    match status {
        Status::Optimal => "the model is convex, so no point is better",
        Status::LocalMinimum => "no direction leads or curves down",
        Status::Stationary => "the first-order conditions hold",
        Status::Infeasible => "the constraints cannot all be met",
        Status::Unbounded => "the objective improves without limit",
        Status::IterationLimit => "the best point so far; --max-iter allows more",
        Status::TimeLimit => "the best point so far; --time-limit allows more",
        Status::Stalled => "the best point found; no step helps",
        Status::NumericalError => "the model or a derivative stopped being finite",
        _ => "the best point so far",
    }
}

fn spread(solution: &Solution) -> Option<String> {
    /// Objectives that agree this closely are taken for the same local minimum.
    const SAME: f64 = 1e-6;
    let starts = solution.starts();
    if starts.len() < 2 {
        return None;
    }
    let mut solved: Vec<f64> =
        starts.iter().filter(|start| start.0.is_solved()).map(|start| start.1).collect();
    order::sort(&mut solved);
    let mut text = format!("{} of {} solved", solved.len(), starts.len());
    if let (Some(&low), Some(&high)) = (solved.first(), solved.last()) {
        let scale = low.abs().max(high.abs());
        let best =
            solved.iter().filter(|value| (*value - solution.objective()).abs() <= SAME * scale).count();
        text += &format!(", {best} at the best; objectives from {} to {}", number(low, 8), number(high, 8));
    }
    Some(text)
}

fn violations(solution: &Solution) -> Vec<String> {
    let worst = solution.violations().iter().take(VIOLATIONS_SHOWN);
    worst
        .map(|it| format!("  line {}, off by {}:  {}", it.place.line, number(it.amount, 3), it.text))
        .collect()
}

/// Small arrays in full, while there is room. `table` gives the lines of one with names or errors.
fn group(arrays: Vec<(&str, &Array)>, table: impl Fn(&str) -> Option<Vec<fit::Line>>) -> Vec<String> {
    /// Tables are what the reader has asked for, so they get more room.
    const MOST_TABLES: usize = 30;
    if arrays.len() <= MOST_TABLES && arrays.iter().any(|(name, _)| table(name).is_some()) {
        let own = |&(name, array): &(&str, &Array)| {
            table(name).unwrap_or_else(|| {
                plain_group(vec![(name, array)]).into_iter().map(fit::Line::Text).collect()
            })
        };
        return fit::aligned(arrays.iter().flat_map(own).collect());
    }
    plain_group(arrays)
}

fn plain_group(arrays: Vec<(&str, &Array)>) -> Vec<String> {
    let mut lines = Vec::new();
    let mut spare = GROUP_LINES.saturating_sub(arrays.len());
    for (name, array) in arrays.iter().take(GROUP_LINES * GROUP_LINES) {
        match in_full(&format!("  {name} = "), array) {
            Some(full) if full.len() <= spare + 1 => {
                spare -= full.len() - 1;
                lines.extend(full);
            }
            _ => lines.push(format!("  {name}: {}", format::describe(array))),
        }
    }
    if arrays.len() > GROUP_LINES {
        lines = format::flow("  ", lines.iter().map(|line| format!("{}  ", line.trim_start())));
    }
    if lines.len() > GROUP_LINES {
        lines.truncate(GROUP_LINES - 1);
        lines.push(format!("  … ({} in all; --json or --out has every one)", arrays.len()));
    }
    lines
}

fn in_full(opening: &str, array: &Array) -> Option<Vec<String>> {
    const LISTED: usize = 40;
    const SIDE: usize = 10;
    match array.shape() {
        (1, 1) => Some(vec![format!("{opening}{}", format::entry(array, 0, 0, DIGITS + 3))]),
        (..=LISTED, 1) => Some(format::list(opening, array, DIGITS)),
        (..=SIDE, ..=SIDE) => {
            let rows =
                format::grid(array, (SIDE, SIDE), DIGITS - 2).into_iter().map(|row| format!("  {row}"));
            let lines: Vec<String> = [opening.to_owned()].into_iter().chain(rows).collect();
            lines.iter().all(|line| format::width(line) <= format::WIDTH).then_some(lines)
        }
        _ => None,
    }
}
