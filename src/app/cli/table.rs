//! The rows of a sweep or a comparison, printed as they come: aligned, as CSV or as JSON lines.

use std::collections::HashMap;
use std::io::Write;

use optc::format::{self, number};
use optc::{Error, OutputFile, Result, Solution};
use serde_json::Value;

use super::flags::TableFlags;
use super::progress::Progress;
use crate::app::plot::{self, Figure};
use crate::app::terminal::{self, Style};

#[derive(Clone)]
pub enum Cell {
    /// With the width that its column needs.
    Text(String, usize),
    /// With the significant digits that a person wants. CSV has them all.
    Number(f64, usize),
    Count(usize),
}

impl Cell {
    pub fn status(solution: &Solution) -> Self {
        Cell::Text(solution.status().name().to_owned(), "iteration_limit".len())
    }

    /// The time that counts against a solver, which leaves out loading.
    pub fn seconds(solution: &Solution) -> Self {
        Cell::Number(solution.seconds().compile + solution.seconds().solve, 3)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum TableFormat {
    Aligned,
    Csv,
    JsonLines,
}

struct Column {
    heading: String,
    width: usize,
    is_text: bool,
}

pub struct Table {
    printed: Option<TableFormat>,
    saved: Option<(OutputFile, TableFormat, Vec<u8>)>,
    plot: Option<OutputFile>,
    live: bool,
    /// Of all rows so far.
    columns: Vec<Column>,
    /// CSV has one line of headings, so it is written from these once they are all known.
    rows: Vec<Vec<(String, Cell)>>,
    /// Whether printed CSV must wait too.
    pub may_grow: bool,
}

impl Table {
    pub fn new(flags: &TableFlags) -> Result<Self> {
        let printed = match flags {
            TableFlags { json: true, .. } => Some(TableFormat::JsonLines),
            TableFlags { csv: true, .. } => Some(TableFormat::Csv),
            _ => (!flags.quiet).then_some(TableFormat::Aligned),
        };
        let mut saved = None;
        if let Some(path) = &flags.out {
            let form = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
                Some("csv") => TableFormat::Csv,
                Some("jsonl" | "ndjson") => TableFormat::JsonLines,
                _ => {
                    return Err(Error::new(format!("cannot tell the format of {}", path.display()))
                        .with_help(
                            "end the name in .csv for the table, or in .jsonl for the whole results",
                        ));
                }
            };
            saved = Some((OutputFile::new(path)?, form, Vec::new()));
        }
        let plot = flags.plot.as_deref().map(plot::output_file).transpose()?;
        Ok(Self {
            printed,
            saved,
            plot,
            live: !flags.quiet,
            columns: Vec::new(),
            rows: Vec::new(),
            may_grow: false,
        })
    }

    pub fn progress(&self, keep_history: bool) -> Progress {
        Progress { live: self.live, table: false, keep_history }
    }

    pub fn wants_plot(&self) -> bool {
        self.plot.is_some()
    }

    /// Whether further rows would reach nobody.
    pub fn is_abandoned(&self) -> bool {
        terminal::reader_left() && self.saved.is_none() && self.plot.is_none()
    }

    /// A JSON line is the whole `solution`, after the fields of the object `tags`.
    pub fn add(&mut self, cells: &[(String, Cell)], solution: &Solution, tags: &Value) -> Result<()> {
        let has_grown = self.add_columns(cells);
        let write_json = |output: &mut dyn Write| {
            let mut result = Vec::new();
            solution.write_json(&mut result)?;
            output.write_all(b"{")?;
            for (key, value) in tags.as_object().into_iter().flatten() {
                write!(output, "{}:{value},", Value::from(key.as_str()))?;
            }
            output.write_all(&result[1..])
        };
        if let Some((_, TableFormat::JsonLines, contents)) = &mut self.saved {
            write_json(contents).map_err(|cause| Error::new(cause.to_string()))?;
        }
        self.rows.push(cells.to_vec());
        match self.printed {
            Some(TableFormat::JsonLines) => terminal::print_with(|output| write_json(output)),
            Some(form) if form == TableFormat::Aligned || !self.may_grow => {
                let headings = has_grown.then(|| self.headings(form));
                terminal::print_lines(
                    &headings.into_iter().chain([self.row(cells, form)]).collect::<Vec<_>>(),
                )
            }
            _ => Ok(()),
        }
    }

    /// Gives each new heading a column, after that of the cell before it. Returns whether there was one.
    fn add_columns(&mut self, cells: &[(String, Cell)]) -> bool {
        let (known, mut next) = (self.columns.len(), 0);
        for (heading, cell) in cells {
            match self.columns[next..].iter().position(|column| column.heading == *heading) {
                Some(skipped) => next += skipped,
                None => self.columns.insert(next, Column::new(heading, cell)),
            }
            next += 1;
        }
        self.columns.len() > known
    }

    fn headings(&self, form: TableFormat) -> String {
        let headings = line(&self.columns, form, |column| text(&column.heading, form));
        if form == TableFormat::Aligned { Style::Bold.paint(&headings) } else { headings }
    }

    fn row(&self, cells: &[(String, Cell)], form: TableFormat) -> String {
        let cells: HashMap<&String, &Cell> = cells.iter().map(|(heading, cell)| (heading, cell)).collect();
        line(&self.columns, form, |column| {
            cells.get(&column.heading).map_or(String::new(), |cell| show(cell, form))
        })
    }

    fn csv(&self) -> String {
        let headings = self.rows.first().map(|_| self.headings(TableFormat::Csv));
        headings
            .into_iter()
            .chain(self.rows.iter().map(|cells| self.row(cells, TableFormat::Csv)))
            .map(|line| line + "\n")
            .collect()
    }

    pub fn finish(self, figure: impl FnOnce() -> Figure) -> Result<()> {
        let saved = self.saved.iter().try_for_each(|(file, form, contents)| match form {
            TableFormat::Csv => file.write(|to| to.write_all(self.csv().as_bytes())),
            _ => file.write(|to| to.write_all(contents)),
        });
        let is_waiting = self.may_grow && self.printed == Some(TableFormat::Csv);
        let printed = if is_waiting { terminal::print(&self.csv()) } else { Ok(()) };
        saved.and(printed).and(self.plot.map_or(Ok(()), |file| figure().save(&file)))
    }
}

impl Column {
    fn new(heading: &str, cell: &Cell) -> Self {
        /// A sign, a point, and either leading zeros or an exponent.
        const BESIDE_DIGITS: usize = 6;
        let (width, is_text) = match *cell {
            Cell::Text(_, width) => (width, true),
            Cell::Number(_, digits) => (digits + BESIDE_DIGITS, false),
            Cell::Count(_) => (0, false),
        };
        Self { heading: heading.to_owned(), width: width.max(format::width(heading)), is_text }
    }
}

fn line(columns: &[Column], form: TableFormat, cell: impl Fn(&Column) -> String) -> String {
    let padded = |column: &Column| match (form, column.is_text) {
        (TableFormat::Aligned, true) => format!("{:<1$}", cell(column), column.width),
        (TableFormat::Aligned, false) => format!("{:>1$}", cell(column), column.width),
        _ => cell(column),
    };
    columns.iter().map(padded).collect::<Vec<_>>().join(if form == TableFormat::Csv { "," } else { "  " })
}

fn show(cell: &Cell, form: TableFormat) -> String {
    match cell {
        Cell::Text(words, _) => text(words, form),
        Cell::Number(value, _) if form == TableFormat::Csv => format!("{value:?}"),
        Cell::Number(value, digits) => number(*value, *digits),
        Cell::Count(count) => count.to_string(),
    }
}

fn text(words: &str, form: TableFormat) -> String {
    if form == TableFormat::Csv { format::csv_text(words) } else { words.to_owned() }
}

#[cfg(test)]
mod tests {
    use super::{TableFormat, text};

    #[test]
    fn csv_text_is_neither_split_nor_a_formula() {
        assert_eq!(text("X[1,2]", TableFormat::Csv), "\"X[1,2]\"");
        assert_eq!(text("=A1&\"x\"", TableFormat::Csv), "\"'=A1&\"\"x\"\"\"");
    }
}
