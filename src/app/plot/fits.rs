//! The panels of a fit: `plot` statements, named coefficients and validation curves.

use optc::format::{self, level, number};
use optc::{Curve, Solution, Validation};

use super::chart::{Chart, Mark, Series};

/// Data as points, and what depends on unknowns as a line.
pub fn statement(curves: &[Curve]) -> Option<Chart> {
    let (first, rest) = curves.split_first()?;
    let positions = (1..=first.values.len()).map(|k| k as f64).collect();
    let (across, x_name, drawn): (&Vec<f64>, _, _) = match rest {
        [] => (&positions, "index", curves),
        _ => (&first.values, first.text.as_str(), rest),
    };
    let mut order: Vec<usize> = (0..across.len()).collect();
    // A horizontal axis that is computed may turn back, as an orbit or an outline does.
    if first.is_data || drawn.iter().any(|curve| curve.is_data) {
        order.sort_by(|&a, &b| across[a].total_cmp(&across[b]));
    }
    let series = |curve: &Curve| {
        let points = order.iter().map(|&k| (across[k], curve.values[k % curve.values.len()]));
        let mark =
            if curve.is_data && curve.values.len() == across.len() { Mark::Points } else { Mark::Curve };
        Series::new(&curve.text, mark, points.collect())
    };
    let texts: Vec<&str> = drawn.iter().map(|curve| curve.text.as_str()).collect();
    let y_name = if let [only] = texts[..] { only } else { "" };
    Some(Chart::new(&texts.join(", "), x_name, y_name, drawn.iter().map(series).collect()))
}

/// A vector with names: one row for each of its largest entries, with a bar of one standard error to each side.
pub fn coefficients(solution: &Solution, name: &str) -> Option<Chart> {
    const MOST_ROWS: usize = 22;
    let array = solution.variable(name)?;
    let (rows, cols) = array.shape();
    let labels = solution
        .labels(name)
        .or(solution.column_labels(name))
        .filter(|labels| labels.len() == rows * cols)?;
    let value = |k: usize| level(array, k % rows, k / rows);
    let (mut shown, mut title): (Vec<usize>, _) = ((0..labels.len()).collect(), name.to_owned());
    if shown.len() > MOST_ROWS {
        shown.retain(|&k| value(k) != 0.0);
        shown.sort_by(|&a, &b| value(b).abs().total_cmp(&value(a).abs()));
        let which = if shown.len() > MOST_ROWS { "largest" } else { "nonzero" };
        shown.truncate(MOST_ROWS);
        shown.sort_unstable();
        title = format!("{name} (the {} {which} of {})", shown.len(), labels.len());
    }
    let placed = || shown.iter().enumerate().map(|(row, &k)| (row as f64 + 1.0, k));
    let points: Vec<_> = placed().map(|(row, k)| (row, value(k))).collect();
    let (lines, x_name) = match solution.standard_error(name) {
        Some(errors) => {
            let bars = placed().map(|(row, k)| (row, value(k), level(errors, k % rows, k / rows)));
            (error_bars(bars), "± one standard error")
        }
        None => (Series::new("", Mark::Stems, points.clone()), ""),
    };
    let chart = Chart::new(&title, x_name, "", vec![lines, Series::new("", Mark::Points, points)]);
    Some(chart.rows(shown.iter().map(|&k| format::label(&labels[k])).collect()))
}

/// From each position, value and error.
fn error_bars(bars: impl Iterator<Item = (f64, f64, f64)>) -> Series {
    let finite = bars.filter(|(_, value, error)| (value + error).is_finite());
    Series::new(
        "",
        Mark::Bars,
        finite.flat_map(|(at, value, error)| [(at, value - error), (at, value + error)]).collect(),
    )
}

pub struct ValidationCurve<'a> {
    pub score: &'a str,
    pub values: &'a [f64],
    pub validated: &'a [Validation],
}

impl ValidationCurve<'_> {
    /// The value with the least mean, and that mean.
    fn best(&self) -> Option<(f64, f64)> {
        Validation::best(self.validated).map(|k| (self.values[k], self.validated[k].mean))
    }

    pub fn chart(&self, param: &str) -> Chart {
        let points = || self.values.iter().copied().zip(self.validated);
        let series = vec![
            Series::new("", Mark::Line, points().map(|(value, at)| (value, at.mean)).collect()),
            error_bars(points().map(|(value, at)| (value, at.mean, at.standard_error))),
            Series::new("", Mark::Rule, self.best().into_iter().collect()),
        ];
        let least = self
            .best()
            .map_or(String::new(), |(value, _)| format!(": least at {param} = {}", number(value, 4)));
        Chart::new(&format!("Held-out {}{least}", self.score), param, "mean ± one standard error", series)
    }
}
