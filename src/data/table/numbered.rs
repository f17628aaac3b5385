//! Tells a header of numbers, such as years or the 0, 1, 2 of pandas, from a first row of data.

use std::ops::RangeInclusive;

use super::cells::{Cell, Content, Separator};
use super::layout::{Row, Sample};
use crate::fault::{Fallible, Fault};

const YEARS: RangeInclusive<f64> = 1800.0..=2200.0;
/// So many evenly spaced whole numbers are hardly chance.
const LONG_RUN: usize = 4;

fn value(cell: &Cell<'_>) -> Option<f64> {
    cell.text.replace(',', ".").parse().ok()
}

fn is_whole(cell: &Cell<'_>) -> bool {
    cell.text.parse::<u32>().is_ok()
}

/// The step, if the cells hold evenly spaced numbers.
fn common_step<'a>(cells: impl IntoIterator<Item = &'a Cell<'a>>) -> Option<f64> {
    const ROUNDING: f64 = 1e-3;
    let values: Vec<f64> = cells.into_iter().map(value).collect::<Option<_>>()?;
    let step = values.get(1).map_or(1.0, |second| second - values[0]);
    values.windows(2).all(|pair| (pair[1] - pair[0] - step).abs() < ROUNDING * step.abs()).then_some(step)
}

impl<'a> Sample<'a> {
    /// Whether row `k`, which holds numbers, names the columns. Where that is likely but not sure, it is a fault.
    pub fn is_numbered_header(&self, k: usize) -> Fallible<bool> {
        let Some([row, below @ ..]) = self.rows.get(k..) else { return Ok(false) };
        let columns: Vec<usize> = (0..self.width).filter(|&column| self.numeric[column]).collect();
        if below.is_empty()
            || columns.is_empty()
            || columns.iter().any(|&j| row.content(j) != Content::Number)
        {
            return Ok(false);
        }
        let numbers = |row: &Row<'a>| -> Vec<Cell<'a>> {
            columns.iter().filter_map(|&j| row.cells.get(j).copied()).collect()
        };
        let (names, body): (_, Vec<Cell<'a>>) = (numbers(row), below.iter().flat_map(numbers).collect());
        if names.iter().all(|cell| cell.quoted)
            && body.iter().all(|cell| !cell.quoted)
            && !self.table.is_sheet
        {
            return Ok(true);
        }
        let step = common_step(&names).filter(|_| names.iter().all(is_whole));
        let is_year = |cell: &Cell<'_>| value(cell).is_some_and(|value| YEARS.contains(&value));
        let are_years = names.iter().all(|cell| is_whole(cell) && is_year(cell))
            && 2 * body.iter().filter(|cell| is_year(cell)).count() < body.len();
        let counts_from_zero = step == Some(1.0) && names[0].text == "0";
        let has_fractions = self.has_fractions(below, &columns);
        let has_labels = !self.numeric[0] && row.content(0) == Content::Text;
        let is_evenly_spaced = step.is_some() && names.len() + usize::from(has_labels) >= LONG_RUN;
        if has_labels && (are_years && names.len() > 1 || is_evenly_spaced && has_fractions) {
            return Ok(true);
        }
        // A grid such as 0, 0.1, 0.2 down the first column takes the row in.
        let first_column = || [row].into_iter().chain(below).filter_map(|row| row.cells.get(columns[0]));
        let opens_grid = below.len() > 1 && common_step(first_column()).is_some();
        let is_from_pandas =
            counts_from_zero && (self.table.separator != Separator::Spaces || names.len() != 2);
        let is_suspect = match has_fractions {
            true => are_years || is_evenly_spaced || is_from_pandas && (!opens_grid || names.len() > 2),
            false => {
                are_years && names.len() > 1
                    || is_from_pandas
                        && names.len() > LONG_RUN
                        && below.iter().all(|row| common_step(&numbers(row)).is_none())
            }
        };
        if !is_suspect {
            return Ok(false);
        }
        let shown: Vec<&str> = names.iter().take(3).map(|cell| cell.text).collect();
        let (place, line) = (self.table.place(row.record), self.table.line(row.record));
        Err(Fault::new(format!("{place}: this could be data, or columns named {}", shown.join(", ")))
            .help(format!("give header={line} if it is the header, or header=0 if it is data")))
    }

    /// Whether half of the columns hold decimals. A program writes `2.0` among them, but a sheet has `2`.
    fn has_fractions(&self, rows: &[Row<'_>], columns: &[usize]) -> bool {
        let is_fractional = |&&column: &&usize| {
            let cells = || {
                rows.iter().filter(|row| row.content(column) == Content::Number).map(|row| row.cells[column])
            };
            let fractions = cells()
                .filter(|cell| cell.text.contains(['.', ',', 'e']) && cell.word_value().is_none())
                .count();
            if self.table.is_sheet { 2 * fractions > cells().count() } else { fractions == cells().count() }
        };
        2 * columns.iter().filter(is_fractional).count() >= columns.len()
    }
}
