//! Tables, from text or from a workbook. `dialect` and `layout` study the first rows, and `fill` then
//! reads every row by the rules they found.

mod cells;
mod dialect;
mod fill;
mod layout;
mod levels;
mod numbered;
#[cfg(test)]
mod tests;
mod totals;
mod workbook;

use super::text::{occurs, quoted};
use super::{Loaded, Metadata, Request, names};
use crate::budget::Budget;
use crate::fault::{Fallible, Fault};
use crate::linalg::Array;
use cells::{Content, Separator, comment};
use fill::{Reader, Role};
use layout::TableLayout;
use levels::Column;

pub use workbook::read_workbook;

struct Table<'a> {
    text: &'a str,
    separator: Separator,
    /// Whether the text stands for a worksheet, with a line for each row.
    is_sheet: bool,
}

pub fn read_text(text: &str, request: &Request, budget: &Budget) -> Fallible<Loaded> {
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

    fn read(&self, request: &Request, budget: &Budget) -> Fallible<Loaded> {
        let given_notation = dialect::given_notation(request)?;
        let layout = layout::find(self, request)?;
        let (mut records, comments) = self.data_records(&layout)?;
        self.check_quotes(&records, &layout)?;
        let chosen = chosen_columns(&layout, request)?;
        let roles = self.roles(&layout, request, &chosen, &records);
        let omitted = self.omissions(&layout, request, &comments);
        let mut metadata = Metadata { omitted, rows: records.len(), ..Metadata::default() };
        if let Some(dropped) = &request.dropped {
            let first = records[0];
            metadata.gaps = self.gaps(&records, &roles, budget)?;
            let is_kept =
                |i: &usize| metadata.gaps.binary_search(i).is_err() && dropped.binary_search(i).is_err();
            records = (0..records.len()).filter(is_kept).map(|i| records[i]).collect();
            if records.is_empty() {
                let cells = self.separator.cells(first).zip(&roles).enumerate();
                let mut used =
                    cells.filter(|(_, (_, role))| matches!(role, Role::Used(_) | Role::Categorical));
                let gap = used.find(|(_, (cell, role))| cell.is_gap(**role == Role::Categorical));
                let example = gap.map_or(String::new(), |(column, _)| {
                    format!(
                        ", as {} does in column {} ({})",
                        self.place(first),
                        column + 1,
                        quoted(&layout.name(column))
                    )
                });
                return Err(Fault::new(format!("every row lacks a value{example}"))
                    .help("leave out the columns with the most gaps, with except="));
            }
        }
        let is_used = |column| matches!(roles.get(column), Some(Role::Used(_)));
        let notation = given_notation.unwrap_or_else(|| dialect::guess_notation(self, &records, is_used));
        let mut matrix = Reader::new(self, &layout, &roles, notation).read(&records, budget)?;
        self.check_no_totals(&records, &matrix)?;

        let mut names: Vec<String> = chosen.iter().map(|&column| layout.name(column)).collect();
        let has_text = roles.contains(&Role::Categorical);
        if has_text || chosen.len() != matrix.cols {
            let column = |(&column, name): (&usize, String)| match roles[column] {
                Role::Used(slot) => Ok((name, Column::Numbers(matrix.col(slot)))),
                _ => budget
                    .check()
                    .and_then(|()| self.factor(&records, column, &name))
                    .map(|factor| (name, Column::Text(factor))),
            };
            let columns: Vec<_> = chosen.iter().zip(names).map(column).collect::<Fallible<_>>()?;
            (matrix, names) = levels::side_by_side(records.len(), &columns, &mut metadata)?;
        }
        metadata.columns = (has_text || layout.names.is_some()).then(|| names.into());
        Ok(Loaded { array: Array::real(matrix), metadata })
    }

    /// What to do with each column.
    fn roles(
        &self,
        layout: &TableLayout,
        request: &Request,
        chosen: &[usize],
        records: &[&str],
    ) -> Vec<Role> {
        let mut roles = vec![Role::Ignored; layout.width];
        if request.names.is_empty() {
            unnamed_columns(layout)
                .filter(|&column| layout.vacant[column])
                .for_each(|column| roles[column] = Role::Vacant);
        }
        let mut used = 0;
        for &column in chosen {
            if request.indicators && self.is_categorical(records, column) {
                roles[column] = Role::Categorical;
            } else if !matches!(roles[column], Role::Used(_)) {
                roles[column] = Role::Used(used);
                used += 1;
            }
        }
        roles
    }

    /// The lines and the columns that are left out without having been named.
    fn omissions(&self, layout: &TableLayout, request: &Request, comments: &[&str]) -> Vec<String> {
        const LISTED: usize = 5;
        let above = self.text[..layout.start].lines();
        let above = above
            .filter(|line| !self.separator.is_blank(line) && !layout.header.contains(&self.offset(line)));
        let lines: Vec<&str> = above.chain(comments.iter().copied()).collect();
        let shown = |line: &&str| format!("{}, {}", self.place(line), quoted(line.trim()));
        let mut omitted: Vec<String> = lines.iter().take(LISTED).map(shown).collect();
        if lines.len() > LISTED {
            omitted.push(format!("{} more lines of titles or comments", lines.len() - LISTED));
        }
        for column in unnamed_columns(layout).filter(|_| request.names.is_empty()) {
            let why =
                if layout.vacant[column] { "is empty" } else { "has no name, and is taken for row labels" };
            omitted.push(format!("column {}, which {why}", column + 1));
        }
        omitted
    }

    /// Refuses a quoted cell whose further lines are all rows of the table, as two stray quotes make one.
    fn check_quotes(&self, records: &[&str], layout: &TableLayout) -> Fallible<()> {
        let is_row = |line: &str| {
            layout.is_row(&self.separator.cells(line).map(|cell| cell.content()).collect::<Vec<_>>())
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

    fn has_columns(&self, request: &Request) -> bool {
        layout::find(self, request).and_then(|layout| chosen_columns(&layout, request)).is_ok()
    }

    /// Whether a line with the mark of a comment is a row: one with a label such as `% growth` or `#3`, or the
    /// `#####` of a single column that was too narrow.
    fn is_marked_row(&self, record: &str, layout: &TableLayout) -> bool {
        if layout.width <= 1 {
            return record.trim().len() > 2 && record.trim().bytes().all(|byte| byte == b'#');
        }
        let contents: Vec<Content> = self.separator.cells(record).map(|cell| cell.content()).collect();
        let is_label = layout.names.is_some() && comment(record).is_some_and(|text| !text.starts_with(' '));
        let fits = contents.contains(&Content::Number)
            && layout.is_row(&contents[..layout.width.min(contents.len())]);
        !layout.numeric[0] && contents.len() >= layout.width && (is_label || fits)
    }

    /// The rows, and the comments among them.
    fn data_records(&self, layout: &TableLayout) -> Fallible<(Vec<&str>, Vec<&str>)> {
        let (mut records, mut comments) = (Vec::new(), Vec::new());
        for record in self.separator.records(&self.text[layout.start..]) {
            let opens_with_number = matches!(record.as_bytes().first(), Some(b'-'..=b'.' | b'0'..=b'9'));
            let list = match comment(record).filter(|_| !opens_with_number) {
                Some(_) if !self.is_marked_row(record, layout) => &mut comments,
                None if !opens_with_number && self.separator.is_blank(record) => continue,
                _ => &mut records,
            };
            list.try_reserve(1).map_err(|_| Fault::new("there is not enough memory for the rows"))?;
            list.push(record);
        }
        if records.is_empty() {
            Err(Fault::new("the file holds no rows of numbers"))
        } else {
            Ok((records, comments))
        }
    }
}

/// The columns that are loaded only by name: row labels, and empty ones without a name.
fn unnamed_columns(layout: &TableLayout) -> impl Iterator<Item = usize> {
    let mut is_leading = true;
    (0..layout.width).filter(move |&column| {
        let name = layout.names.as_ref().map(|names| names[column].as_str());
        let is_label =
            is_leading && name.is_some_and(|name| name.is_empty() || name.starts_with("Unnamed: 0"));
        let is_unnamed = is_label || layout.vacant[column] && name.map_or(is_leading, str::is_empty);
        is_leading &= is_unnamed;
        is_unnamed
    })
}

/// The table's column for each that is asked for.
fn chosen_columns(layout: &TableLayout, request: &Request) -> Fallible<Vec<usize>> {
    let unnamed: Vec<usize> = unnamed_columns(layout).collect();
    let default = (0..layout.width).filter(|column| unnamed.binary_search(column).is_err()).collect();
    match &layout.names {
        Some(names) => names::select(request, names, default, "column"),
        None if request.names.is_empty() && request.except.is_empty() => {
            names::select(request, &[], default, "column")
        }
        None => {
            let positions: Vec<String> = (1..=layout.width).map(|position| position.to_string()).collect();
            names::select(request, &positions, default, "column").map_err(|fault| {
                fault.help("no header was found: give its line (header=1), or a column's position (\"2\")")
            })
        }
    }
}
