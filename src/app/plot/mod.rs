//! Pictures of results, as SVG: which panels each command draws.

mod axis;
mod chart;
mod fits;
mod heat_map;
mod svg;

use std::io::Write;
use std::path::Path;

use optc::format::{self, counted, level, number};
use optc::{Array, Error, Iteration, OutputFile, Result, Solution};

use chart::{Chart, Mark, Series};
pub use fits::ValidationCurve;
use heat_map::HeatMap;
use svg::{Anchor, Frame, Svg};

const PANEL_WIDTH: f64 = 500.0;
const PANEL_HEIGHT: f64 = 330.0;
const TITLE_HEIGHT: f64 = 40.0;
const MOST_PANELS: usize = 8;

enum Panel {
    Chart(Chart),
    HeatMap(HeatMap),
}

pub struct Figure {
    title: String,
    panels: Vec<Panel>,
}

pub fn output_file(path: &Path) -> Result<OutputFile> {
    if path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg")) {
        return Err(Error::new(format!("cannot draw {}: plots are SVG", path.display()))
            .with_help(format!("name it {}", path.with_extension("svg").display())));
    }
    OutputFile::new(path)
}

impl Figure {
    fn new(title: String, panels: impl IntoIterator<Item = Panel>) -> Self {
        Self { title, panels: panels.into_iter().take(MOST_PANELS).collect() }
    }

    pub fn save(&self, file: &OutputFile) -> Result<()> {
        let across = self.panels.len().clamp(1, 2);
        let (width, down) = (across as f64 * PANEL_WIDTH, self.panels.len().div_ceil(across));
        let mut svg = Svg::new(width, TITLE_HEIGHT + down as f64 * PANEL_HEIGHT, &self.title);
        svg.heading((width / 2.0, 25.0), 15.0, Anchor::Middle, &svg::shortened(&self.title, 55 * across));
        for (index, panel) in self.panels.iter().enumerate() {
            // The margins hold the panel's title, the ticks and the names of the axes.
            let frame = Frame {
                left: (index % across) as f64 * PANEL_WIDTH + 85.0,
                top: (index / across) as f64 * PANEL_HEIGHT + TITLE_HEIGHT + 30.0,
                width: PANEL_WIDTH - 110.0,
                height: PANEL_HEIGHT - 85.0,
            };
            match panel {
                Panel::Chart(chart) => chart.draw(&mut svg, frame),
                Panel::HeatMap(map) => map.draw(&mut svg, frame),
            }
        }
        file.write(|output| output.write_all(svg.finish().as_bytes()))
    }
}

/// The iterations, ending at the residuals that the certificate found, which the solver may not know.
pub fn certified(history: &[Iteration], solution: &Solution) -> Vec<Iteration> {
    let mut history = history.to_vec();
    if let Some(last) =
        history.last_mut().filter(|_| solution.status().is_solved() && solution.starts().len() < 2)
    {
        (last.stationarity, last.feasibility) = (solution.stationarity(), solution.feasibility());
        last.objective = solution.objective();
    }
    history
}

/// The `plot` statements of one solve, its convergence, its variables, and those of its reports that are arrays.
pub fn solution(title: &str, solution: &Solution, history: &[Iteration]) -> Figure {
    let history = certified(history, solution);
    let series = |name: &str, value: fn(&Iteration) -> f64| {
        Series::new(name, Mark::Line, history.iter().map(|at| (at.number as f64, value(at))).collect())
    };
    let mut residuals = vec![series("stationarity", |at| at.stationarity)];
    residuals.extend(
        history.iter().any(|at| at.feasibility > 0.0).then(|| series("feasibility", |at| at.feasibility)),
    );
    let mut panels: Vec<Panel> =
        solution.plots().iter().filter_map(|curves| fits::statement(curves)).map(Panel::Chart).collect();
    // A start that the search has all but solved leaves no convergence to show.
    if panels.is_empty() || history.len() > 2 {
        panels.push(Panel::Chart(Chart::new("Convergence", "iteration", "residual", residuals).log_y()));
        panels.push(Panel::Chart(Chart::new(
            "Objective",
            "iteration",
            "",
            vec![series("", |at| at.objective)],
        )));
    }
    let (scalars, arrays): (Vec<_>, Vec<_>) =
        solution.variables().partition(|(_, array)| array.shape() == (1, 1));
    let variable = |(name, array)| {
        fits::coefficients(solution, name).map_or_else(|| array_panel(name, array), Panel::Chart)
    };
    let reports = solution.reports().filter(|(_, array)| array.shape() != (1, 1));
    let reports = reports.map(|(name, array)| array_panel(name, array));
    panels.extend(arrays.into_iter().map(variable).chain(reports).take(MOST_PANELS - 3));
    if !scalars.is_empty() {
        let points = scalars.iter().enumerate().map(|(k, (_, array))| (k as f64 + 1.0, level(array, 0, 0)));
        let chart =
            Chart::new("Scalar variables", "", "", vec![Series::new("", Mark::Stems, points.collect())]);
        panels.push(Panel::Chart(
            chart.categories(scalars.iter().map(|(name, array)| label(name, array)).collect()),
        ));
    }
    let (objective, iterations) =
        (number(solution.objective(), 8), counted(solution.iterations(), "iteration"));
    let (status, solver) = (solution.status(), solution.solver());
    Figure { title: format!("{title}: {status}, objective {objective} ({solver}, {iterations})"), panels }
}

/// The values of some expressions.
pub fn arrays(arrays: &[(String, Array)]) -> Figure {
    Figure::new(String::new(), arrays.iter().map(|(name, array)| array_panel(name, array)))
}

fn label(name: &str, array: &Array) -> String {
    if array.is_complex() { format!("|{name}|") } else { name.to_owned() }
}

fn array_panel(name: &str, array: &Array) -> Panel {
    /// A vector this short is a set of coefficients rather than a signal.
    const FEW: usize = 30;
    let (rows, cols) = array.shape();
    let name = label(name, array);
    let nonzero = array.nonzeros().count();
    let sparse = 2 * nonzero <= rows.saturating_mul(cols);
    let title = match sparse {
        true => format!("{name} ({rows}×{cols}, {nonzero} nonzero)"),
        false => format!("{name} ({rows}×{cols})"),
    };
    if rows.min(cols) > 1 {
        return Panel::HeatMap(HeatMap::new(title, array, sparse));
    }
    let length = rows * cols;
    let point = |k: usize| (k as f64 + 1.0, level(array, k % rows, k / rows));
    let series = match (length <= FEW, sparse) {
        (true, _) => Series::new("", Mark::Stems, (0..length).map(point).collect()),
        (false, true) => Series::new("", Mark::Stems, array.nonzeros().map(|(i, j)| point(i + j)).collect()),
        (false, false) => Series::new("", Mark::Line, (0..length).map(point).collect()),
    };
    Panel::Chart(Chart::new(&title, "index", "", vec![series]).spanning(1.0, length as f64))
}

/// A sweep: the entries of each variable, the objective and the reports, against the param.
pub fn path(title: &str, param: &str, points: &[(f64, Solution)], curve: Option<ValidationCurve>) -> Figure {
    /// Values of one sign that span this ratio go on a logarithmic axis.
    const WIDE_RATIO: f64 = 30.0;
    let (low, high) = axis::range(points.iter().map(|(value, _)| *value));
    let scaled = |chart: Chart| {
        Panel::Chart(if low > 0.0 && high >= WIDE_RATIO * low { chart.log_x() } else { chart })
    };
    let panel = |title: &str, series: Vec<Series>| scaled(Chart::new(title, param, "", series));
    let objective = points.iter().map(|(value, solution)| (*value, solution.objective()));
    let mut panels: Vec<Panel> = curve.iter().map(|curve| scaled(curve.chart(param))).collect();
    panels.push(panel("Objective", vec![Series::new("", Mark::Line, objective.collect())]));
    if let Some((_, first)) = points.first() {
        let mut add = |name: &str, of: for<'a> fn(&'a Solution, &str) -> Option<&'a Array>| {
            let arrays: Vec<_> =
                points.iter().filter_map(|(value, at)| Some((*value, of(at, name)?))).collect();
            let (title, series) = entry_paths(name, &arrays, first);
            panels.push(panel(&title, series));
        };
        let reports = first.reports().count().min(MOST_PANELS / 2);
        first.variables().take(MOST_PANELS - 1 - reports).for_each(|(name, _)| add(name, Solution::variable));
        first.reports().take(MOST_PANELS).for_each(|(name, _)| add(name, Solution::report));
    }
    Figure::new(format!("{title}: {} over {param}", counted(points.len(), "point")), panels)
}

/// A title, and one line for each of the entries that grow largest along a path.
fn entry_paths(name: &str, arrays: &[(f64, &Array)], solution: &Solution) -> (String, Vec<Series>) {
    const MOST_LINES: usize = 60;
    let Some(&(_, first)) = arrays.first() else { return (name.to_owned(), Vec::new()) };
    let (rows, cols) = first.shape();
    let alike = || arrays.iter().filter(|(_, array)| array.shape() == (rows, cols));
    let mut peaks: Vec<(usize, f64)> = (0..rows * cols).map(|entry| (entry, 0.0)).collect();
    for (_, array) in alike() {
        for (i, j) in array.nonzeros() {
            peaks[i + j * rows].1 = peaks[i + j * rows].1.max(level(array, i, j).abs());
        }
    }
    peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
    let moving = peaks.partition_point(|(_, peak)| *peak > 0.0);
    let line = |&(entry, _): &(usize, f64)| {
        let points = alike().map(|(value, array)| (*value, level(array, entry % rows, entry / rows)));
        let labels = solution
            .labels(name)
            .or(solution.column_labels(name))
            .filter(|labels| labels.len() == rows * cols);
        let text = labels
            .map_or_else(|| format::entry_name(name, first, entry), |labels| format::label(&labels[entry]));
        Series::new(&text, Mark::Line, points.collect())
    };
    let note =
        if moving > MOST_LINES { format!(" (the {MOST_LINES} largest entries)") } else { String::new() };
    (label(name, first) + &note, peaks.iter().take(moving.clamp(1, MOST_LINES)).map(line).collect())
}

/// The residual of each solver, against iterations and against time.
pub fn comparison(title: &str, runs: &[(String, Vec<Iteration>)]) -> Figure {
    /// Runs whose lengths differ by this ratio go on a logarithmic axis.
    const WIDE_RATIO: f64 = 20.0;
    let panel = |title: &str, axis: &str, position: fn(&Iteration) -> f64| {
        let series = runs.iter().map(|(solver, history)| {
            let points = history.iter().map(|at| (position(at), at.stationarity.max(at.feasibility)));
            Series::new(solver, Mark::Line, points.collect())
        });
        let chart = Chart::new(title, axis, "residual", series.collect()).log_y();
        let (shortest, longest) =
            axis::range(runs.iter().filter_map(|(_, history)| history.last().map(position)));
        Panel::Chart(if longest > WIDE_RATIO * shortest { chart.log_x() } else { chart })
    };
    let panels = [
        panel("By iteration", "iteration", |at| at.number as f64),
        panel("By time", "seconds", |at| at.seconds),
    ];
    Figure::new(format!("{title}: convergence of {}", counted(runs.len(), "solver")), panels)
}
