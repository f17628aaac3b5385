//! Tables, from text or from a workbook. `dialect` and `layout` study the first rows, and `fill` then
//! reads every row by the rules they found.

mod cells;
mod dialect;
mod fill;
mod layout;
#[cfg(test)]
mod tests;
mod workbook;

use super::text::occurs;
use super::{Request, names};
use crate::budget::Budget;
use crate::fault::{Fallible, Fault};
use crate::linalg::Dense;
use cells::{Content, Separator, comment};
use fill::{Reader, Role};
use layout::TableLayout;

pub use workbook::read_workbook;

struct Table<'a> {
    text: &'a str,
    separator: Separator,
    /// Whether the text stands for a worksheet, with a line for each row.
    is_sheet: bool,
}

pub fn read_text(text: &str, request: &Request, budget: &Budget) -> Fallible<Dense> {
    Table { text, separator: dialect::separator(text, request)?, is_sheet: false }.read(request, budget)
}

impl Table<'_> {
    /// Where a part of the text starts.
    fn offset(&self, part: &str) -> usize {
        part.as_ptr().addr() - self.text.as_ptr().addr()
    }

    fn end(&self, part: &str) -> usize {
        self.offset(part) + part.len()
    }

    fn line(&self, part: &str) -> usize {
        1 + memchr::memchr_iter(b'\n', &self.text.as_bytes()[..self.offset(part)]).count()
    }

    fn place(&self, part: &str) -> String {
        format!("{} {}", if self.is_sheet { "row" } else { "line" }, self.line(part))
    }

    fn read(&self, request: &Request, budget: &Budget) -> Fallible<Dense> {
        let given_notation = dialect::given_notation(request)?;
        let layout = layout::find(self, request)?;
        let records = self.data_records(&layout)?;
        self.check_quotes(&records, &layout)?;
        let (roles, order) = roles(&layout, request)?;
        let is_used = |column| matches!(roles.get(column), Some(Role::Used(_)));
        let notation = given_notation.unwrap_or_else(|| dialect::guess_notation(self, &records, is_used));
        let matrix = Reader::new(self, &layout, &roles, notation).read(&records, budget)?;
        self.check_not_total(records[records.len() - 1], &matrix)?;
        Ok(if order.len() == matrix.cols { matrix } else { matrix.select_columns(&order) })
    }

    /// Refuses a quoted cell whose further lines are all rows of the table, as two stray quotes make one.
    fn check_quotes(&self, records: &[&str], layout: &TableLayout) -> Fallible<()> {
        let is_row = |line: &str| {
            let contents: Vec<Content> = self.separator.cells(line).map(|cell| cell.content()).collect();
            contents.len() == layout.width
                && contents
                    .iter()
                    .zip(&layout.numeric)
                    .all(|(&content, &numeric)| !numeric || content != Content::Text)
        };
        let swallows = |record: &&&str| {
            record.split_once('\n').is_some_and(|(first, rest)| is_row(first) && rest.lines().all(is_row))
        };
        let may_swallow =
            layout.width > 1 && layout.numeric.contains(&true) && occurs(b'"', self.text.as_bytes());
        let Some(record) = may_swallow.then(|| records.iter().find(swallows)).flatten() else {
            return Ok(());
        };
        let (first, count) = (self.line(record), record.lines().count());
        Err(Fault::new(format!(
            "line {first}: a quote opens here and closes on line {}, but the lines between look like rows",
            first + count - 1
        ))
        .help(
            "remove the stray quotes, or quote each of the two cells whole, with `\"\"` for a quote inside",
        ))
    }

    /// Refuses a last row that both by its label and by its values sums up the others.
    fn check_not_total(&self, last: &str, matrix: &Dense) -> Fallible<()> {
        const LABELS: &[&str] = &[
            "total",
            "totals",
            "grandtotal",
            "sum",
            "all",
            "mean",
            "average",
            "summe",
            "gesamt",
            "totale",
            "totaal",
        ];
        /// Allows for a total that was rounded to three digits.
        const ROUNDING: f64 = 5e-3;
        let is_label = |text: &str| LABELS.contains(&names::folded(text).trim_end_matches(':'));
        let sums_up = |j: usize| {
            let (above, value) = (&matrix.col(j)[..matrix.rows - 1], matrix[(matrix.rows - 1, j)]);
            let sum: f64 = above.iter().sum();
            [sum, sum / above.len() as f64]
                .iter()
                .any(|summary| (summary - value).abs() < ROUNDING * value.abs())
        };
        if matrix.rows > 2
            && self.separator.cells(last).any(|cell| is_label(cell.text))
            && (0..matrix.cols).any(sums_up)
        {
            let fault = Fault::new(format!("{}: this row is a total of the rows above", self.place(last)));
            return Err(fault.help("remove it, or if it is data, give it another label"));
        }
        Ok(())
    }

    fn has_columns(&self, request: &Request) -> bool {
        layout::find(self, request).and_then(|layout| roles(&layout, request)).is_ok()
    }

    fn data_records(&self, layout: &TableLayout) -> Fallible<Vec<&str>> {
        // Under a header, `#3` or `#ff0000` may be the label of a row.
        let has_labels = layout.names.is_some() && layout.numeric.first() == Some(&false);
        let is_comment = |record: &str| {
            comment(record).is_some_and(|text| {
                !has_labels || text.starts_with(' ') || self.separator.cells(record).count() < layout.width
            })
        };
        let mut records = Vec::new();
        for record in self.separator.records(&self.text[layout.start..]) {
            let opens_with_number = matches!(record.as_bytes().first(), Some(b'-'..=b'.' | b'0'..=b'9'));
            if opens_with_number || !(self.separator.is_blank(record) || is_comment(record)) {
                records.try_reserve(1).map_err(|_| Fault::new("there is not enough memory for the rows"))?;
                records.push(record);
            }
        }
        if records.is_empty() { Err(Fault::new("the file holds no rows of numbers")) } else { Ok(records) }
    }
}

/// What to do with each column, and for each column of the result, which of the used ones it is.
fn roles(layout: &TableLayout, request: &Request) -> Fallible<(Vec<Role>, Vec<usize>)> {
    let mut roles = vec![Role::Ignored; layout.width];
    let mut default = Vec::new();
    for (column, role) in roles.iter_mut().enumerate() {
        let name = layout.names.as_ref().map(|names| names[column].as_str());
        let is_label =
            default.is_empty() && name.is_some_and(|name| name.is_empty() || name.starts_with("Unnamed: 0"));
        let is_gap = layout.vacant[column] && name.map_or(default.is_empty(), str::is_empty);
        if is_gap && request.names.is_empty() {
            *role = Role::Vacant;
        } else if !is_label && !is_gap {
            default.push(column);
        }
    }
    let chosen = match &layout.names {
        Some(names) => names::select(request, names, default, "column")?,
        None if request.names.is_empty() && request.except.is_empty() => {
            names::select(request, &[], default, "column")?
        }
        None => {
            let positions: Vec<String> = (1..=layout.width).map(|position| position.to_string()).collect();
            names::select(request, &positions, default, "column").map_err(|fault| {
                fault.help("no header was found: give its line (header=1), or a column's position (\"2\")")
            })?
        }
    };
    let mut used = 0;
    let mut slot = |column: usize| match roles[column] {
        Role::Used(slot) => slot,
        _ => {
            roles[column] = Role::Used(used);
            used += 1;
            used - 1
        }
    };
    let order = chosen.into_iter().map(&mut slot).collect();
    Ok((roles, order))
}
