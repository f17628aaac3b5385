//! Finds rows that sum up the others, such as `Total`, `Mean` and `SD`.

use super::Table;
use crate::data::names;
use crate::data::text::quoted;
use crate::fault::{Fallible, Fault};
use crate::linalg::Dense;
use crate::order;

#[derive(Clone, Copy)]
enum Statistic {
    /// A row called `Total` or `All` may hold means as well as sums.
    SumOrMean,
    Median,
    Spread,
    /// One that a row of data could equal, and so proves nothing.
    Other,
}

#[rustfmt::skip]
const LABELS: &[(Statistic, &[&str])] = &[
    (Statistic::SumOrMean, &["total", "totals", "grandtotal", "sum", "all", "overall", "summe", "gesamt", "totale",
        "totaal", "mean", "average", "avg", "mittelwert", "moyenne"]),
    (Statistic::Median, &["median"]),
    (Statistic::Spread, &["sd", "std", "stdev", "stddev", "standarddeviation", "sem", "standarderror", "variance"]),
    (Statistic::Other, &["min", "minimum", "max", "maximum", "range", "n", "count", "cv", "se", "var"]),
];

impl Statistic {
    /// The values that it may stand for.
    fn of(self, values: &[f64]) -> Vec<f64> {
        let (count, sum) = (values.len() as f64, values.iter().sum::<f64>());
        match self {
            Statistic::SumOrMean => vec![sum, sum / count],
            Statistic::Median => {
                let mut sorted = values.to_vec();
                order::sort(&mut sorted);
                vec![0.5 * (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2])]
            }
            Statistic::Spread => {
                let squares: f64 = values.iter().map(|value| (value - sum / count).powi(2)).sum();
                let variance = squares / (count - 1.0);
                vec![variance, variance.sqrt(), (squares / count).sqrt(), (variance / count).sqrt()]
            }
            Statistic::Other => Vec::new(),
        }
    }
}

/// Whether `value` is `statistic`, rounded to three digits or to its own decimals.
fn agrees(value: f64, statistic: f64) -> bool {
    const THREE_DIGITS: f64 = 5e-3;
    let is_rounded = |unit: f64| value.fract() != 0.0 && (statistic * unit).round() / unit == value;
    (statistic - value).abs() < THREE_DIGITS * value.abs() || [1e1, 1e2, 1e3].into_iter().any(is_rounded)
}

impl Table<'_> {
    /// Refuses first or last rows that both by their labels and by their values sum up the others.
    pub fn check_no_totals(&self, records: &[&str], matrix: &Dense) -> Fallible<()> {
        const MOST_ROWS: usize = 12;
        let label = |record: &str| {
            self.separator.cells(record).find_map(|cell| {
                let word = names::folded(cell.text);
                let (statistic, _) =
                    LABELS.iter().find(|(_, words)| words.contains(&word.trim_end_matches(':')))?;
                Some((quoted(cell.text), *statistic))
            })
        };
        let trailing =
            records.iter().rev().take(MOST_ROWS).take_while(|record| label(record).is_some()).count();
        // Where every row has such a word, it is the level of a column.
        let is_level = trailing == MOST_ROWS;
        let last = records.len() - if is_level { 0 } else { trailing };
        for (i, record) in records
            .iter()
            .enumerate()
            .take(usize::from(!is_level))
            .chain(records.iter().enumerate().skip(last))
        {
            let data = usize::from(i == 0)..last;
            let Some((label, statistic)) = label(record).filter(|_| data.len() > 1) else { continue };
            let sums_up = |j: usize| {
                statistic.of(&matrix.col(j)[data.clone()]).into_iter().any(|it| agrees(matrix[(i, j)], it))
            };
            // A first row is only taken for a total if every column says so.
            let needed = if i == 0 { matrix.cols.max(1) } else { 1 };
            if (0..matrix.cols).filter(|&j| sums_up(j)).count() >= needed {
                let fault = Fault::new(format!(
                    "{}: the row {label} is a total or a statistic of the other rows",
                    self.place(record)
                ));
                return Err(fault.help("remove it, or if it is data, give it another label"));
            }
        }
        Ok(())
    }
}
