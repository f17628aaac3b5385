//! Reads the rows of a table on all threads, straight into the columns of the result.

use rayon::prelude::*;

use super::Table;
use super::cells::{COMMA, Cell, Content, Separator, UNSAVED};
use super::layout::TableLayout;
use crate::budget::{Budget, check_size};
use crate::data::number::Notation;
use crate::data::text::{PIECE, quoted};
use crate::fault::{Fallible, Fault};
use crate::linalg::Dense;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Goes into this column of the result.
    Used(usize),
    /// Holds text, of which `levels` makes indicator columns.
    Categorical,
    Ignored,
    /// Has no name and no values in the first rows, and must have none further down.
    Vacant,
}

pub struct Reader<'a> {
    table: &'a Table<'a>,
    layout: &'a TableLayout,
    roles: &'a [Role],
    notation: Notation,
    fewest_cells: usize,
}

impl<'a> Reader<'a> {
    pub fn new(table: &'a Table<'a>, layout: &'a TableLayout, roles: &'a [Role], notation: Notation) -> Self {
        // Which cell a short line lacks cannot be told, unless it is a remark at the end.
        let is_needed = |&column: &usize| {
            matches!(roles[column], Role::Used(_) | Role::Categorical)
                || (layout.numeric[column] && !table.is_sheet)
        };
        let fewest_cells = (0..roles.len()).rfind(is_needed).map_or(0, |last| last + 1);
        Self { table, layout, roles, notation, fewest_cells }
    }

    pub fn read(&self, records: &[&str], budget: &Budget) -> Fallible<Dense> {
        const BLOCKS_PER_THREAD: usize = 4;
        const ROWS_BETWEEN_CHECKS: usize = 1024;
        let cols = self.roles.iter().filter(|role| matches!(role, Role::Used(_))).count();
        // A row too short to hold its cells will fail, so that nothing need be allocated beyond it.
        let rows = records.iter().position(|record| record.len() < cols).map_or(records.len(), |k| k + 1);
        let mut data = vec![0.0; check_size(rows, cols)?];
        let count = match self.table.text.len() / PIECE {
            0 | 1 => 1,
            pieces => pieces.min(BLOCKS_PER_THREAD * rayon::current_num_threads()),
        };
        let height = rows.div_ceil(count);
        let mut blocks: Vec<(&[&str], Vec<&mut [f64]>)> =
            records[..rows].chunks(height).map(|records| (records, Vec::with_capacity(cols))).collect();
        for column in data.chunks_mut(rows) {
            blocks.iter_mut().zip(column.chunks_mut(height)).for_each(|(block, part)| block.1.push(part));
        }
        let read_block = |(records, columns): &mut (&[&str], Vec<&mut [f64]>)| {
            records.iter().enumerate().try_for_each(|(i, record)| {
                if i % ROWS_BETWEEN_CHECKS == 0 {
                    budget.check()?;
                }
                self.read_row(record, i, columns)
            })
        };
        match &mut blocks[..] {
            [only] => read_block(only)?,
            several => several.par_iter_mut().map(read_block).find_first(Result::is_err).unwrap_or(Ok(()))?,
        }
        Ok(Dense::new(rows, cols, data))
    }

    fn read_row(&self, record: &str, i: usize, columns: &mut [&mut [f64]]) -> Fallible<()> {
        let separator = self.table.separator;
        let mut cells = separator.cells(record);
        for (column, &role) in self.roles.iter().enumerate() {
            if let Role::Used(slot) = role
                && let Some(value) = cells.plain_number(self.notation)
            {
                columns[slot][i] = value;
                continue;
            }
            match (role, cells.next()) {
                (Role::Used(slot), Some(cell)) => match self.notation.parse(cell.text) {
                    Some(value) if value.is_finite() => columns[slot][i] = value,
                    _ => {
                        columns[slot][i] =
                            cell.word_value().ok_or_else(|| self.bad_cell(record, column, cell))?
                    }
                },
                (Role::Vacant, Some(cell)) if !cell.text.is_empty() => {
                    let cause = format!("{} stands in a column that is otherwise empty", quoted(cell.text));
                    return Err(self.fault(record, column, cause));
                }
                (_, None) if column >= self.fewest_cells => break,
                (Role::Used(_), None) if self.table.is_sheet => {
                    return Err(self.bad_cell(record, column, Cell { text: "", quoted: false }));
                }
                (_, None) if !self.table.is_sheet => return Err(self.short_row(record, column)),
                _ => {}
            }
        }
        // In a sheet, nothing can shift a cell, so a remark beside a table with a header does no harm.
        if self.table.is_sheet && self.layout.names.is_some() {
            return Ok(());
        }
        match cells.enumerate().find(|(_, cell)| !cell.text.is_empty()) {
            Some((extra, cell)) => Err(self.long_row(record, self.roles.len() + extra, cell)),
            None => Ok(()),
        }
    }

    fn name(&self, column: usize) -> Option<&String> {
        self.layout.names.as_ref()?.get(column).filter(|name| !name.is_empty())
    }

    fn fault(&self, record: &str, column: usize, cause: String) -> Fault {
        let name = self.name(column).map(|name| format!(" ({})", quoted(name))).unwrap_or_default();
        let position = if self.table.is_sheet { column_letters(column) } else { (column + 1).to_string() };
        Fault::new(format!("{}, column {position}{name}: {cause}", self.table.place(record)))
    }

    fn short_row(&self, record: &str, column: usize) -> Fault {
        if record.trim().bytes().all(|byte| byte == b'#') {
            return self.bad_cell(record, column, Cell { text: record.trim(), quoted: false });
        }
        let cause = format!("the row has only {column} of the table's {} cells", self.roles.len());
        self.fault(record, column, cause)
            .help("fill in the missing value, or put `#` before a line that is not data")
    }

    fn long_row(&self, record: &str, column: usize, cell: Cell<'_>) -> Fault {
        let cause = format!("{} lies beyond the table's {} columns", quoted(cell.text), self.roles.len());
        self.fault(record, column, cause).help(match self.table.separator {
            COMMA => "quote a cell that holds a comma, or give sep=, decimal= or header=",
            Separator::Spaces => "quote a cell that holds a space, or give sep= or header=",
            _ => "if the guesses are wrong, give sep= or header=",
        })
    }

    fn bad_cell(&self, record: &str, column: usize, cell: Cell<'_>) -> Fault {
        let shown = quoted(cell.text);
        let name = self.name(column).cloned().unwrap_or_else(|| (column + 1).to_string());
        let leave_out = format!("leave the column out with except={}", quoted(&name));
        let fill_in = format!("give missing=\"drop\" to leave out such rows, or {leave_out}");
        let is_first = self.table.text[self.layout.start..self.table.offset(record)].trim().is_empty();
        let has_numbers = self.table.separator.cells(record).any(|cell| cell.content() == Content::Number);
        let could_be_header =
            is_first && self.layout.numeric[column] && (self.layout.names.is_none() || !has_numbers);
        let (cause, help) = match cell.content() {
            _ if cell.text.starts_with("###") => (
                format!("{shown} hides a number that was too wide for its column"),
                "widen the column, and save the table again".into(),
            ),
            Content::Empty => ("the cell is empty, so a value is missing".into(), fill_in),
            Content::Missing if cell.text == UNSAVED => (
                "the formula has no saved value".into(),
                "open the workbook in a spreadsheet program, and save it again".into(),
            ),
            Content::Missing if !cell.is_gap(false) => {
                (format!("{shown} is too large to be a finite number"), "infinity is written `inf`".into())
            }
            Content::Missing if self.notation.parse(cell.text).is_some() => {
                (format!("{shown} is not a finite number"), fill_in)
            }
            Content::Missing => (format!("{shown} marks a missing value"), fill_in),
            Content::Number => (
                format!("it is not clear which mark is the decimal one in {shown}"),
                "give decimal=\",\" or decimal=\".\"; the other mark may then group thousands".into(),
            ),
            Content::Text if cell.is_marked_number() => (
                format!("{shown} is not a plain number"),
                format!("save the column without its formatting, or {leave_out}"),
            ),
            Content::Text if !self.layout.numeric[column] => (
                format!("{shown} is not a number"),
                format!("give text=\"indicators\" for a 0/1 column for each level, or {leave_out}"),
            ),
            Content::Text if could_be_header => {
                let line = self.table.line(record);
                let help = format!("give header={line} if this is the header, or put `#` before a remark");
                (format!("{shown} is not a number"), help)
            }
            Content::Text => (format!("{shown} is not a number"), format!("correct it, or {leave_out}")),
        };
        self.fault(record, column, cause).help(help)
    }
}

fn column_letters(column: usize) -> String {
    let leading = if column < 26 { String::new() } else { column_letters(column / 26 - 1) };
    format!("{leading}{}", char::from(b'A' + (column % 26) as u8))
}
