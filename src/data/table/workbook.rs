//! Excel workbooks. A sheet is written out as text, so that it follows the same rules as any table.

use std::fmt::Write;
use std::io::{self, Read, Seek};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use zip::ZipArchive;

use super::Table;
use super::cells::{TAB, UNSAVED};
use crate::budget::Budget;
use crate::data::source::{BOMB, Source, damaged, read_fault, unpacking_limit};
use crate::data::text::quoted;
use crate::data::{Loaded, Request, Sheet, names, within};
use crate::fault::{Fallible, Fault};
use crate::order;

/// The size of Excel's own grid.
const MOST_ROWS: u32 = 1 << 20;
const MOST_COLUMNS: u32 = 1 << 14;

pub fn read_workbook<R: Read + Seek>(
    mut archive: ZipArchive<R>,
    size: u64,
    request: &Request,
    budget: &Budget,
) -> Fallible<Loaded> {
    if request.sep.is_some() {
        return Err(Fault::new("`sep=` does not apply to a workbook"));
    }
    let limit = unpacking_limit(size);
    check_unpacked_size(&mut archive, limit, budget)?;
    let mut workbook = Xlsx::new(archive.into_inner()).map_err(damaged)?;
    let all = workbook.sheet_names();
    let candidates = match &request.sheet {
        Some(Sheet::Name(name)) => vec![all[names::find(name, &all, "sheet")?].clone()],
        Some(Sheet::Number(number)) => vec![all.get(number.wrapping_sub(1)).cloned().ok_or_else(|| {
            Fault::new(format!("there is no sheet {number}"))
                .help(format!("counted from 1, the sheets are {}", names::list(&all)))
        })?],
        None => {
            let sheets = workbook.sheets_metadata().iter();
            let shown = sheets
                .filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible);
            shown.map(|sheet| sheet.name.clone()).collect()
        }
    };
    let mut attempts = Vec::new();
    for name in candidates {
        let text = sheet_text(&mut workbook, &name, limit, request, budget)?;
        let table = Table { text: &text.cells, separator: TAB, is_sheet: true };
        let outcome = table
            .read(request, budget)
            .map_err(|fault| within(format_args!("sheet {}", quoted(&name)), fault));
        let could_be_meant = outcome.is_ok() || (text.has_numbers && table.has_columns(request));
        attempts.push(Attempt {
            name,
            outcome,
            could_be_meant,
            has_numbers: text.has_numbers,
            length: text.cells.len(),
        });
    }
    choose(attempts)
}

struct Attempt {
    name: String,
    outcome: Fallible<Loaded>,
    /// False for a sheet of notes, or one without the columns asked for.
    could_be_meant: bool,
    has_numbers: bool,
    length: usize,
}

/// The first sheet that fits, unless a later one is larger or has as many columns.
fn choose(mut attempts: Vec<Attempt>) -> Fallible<Loaded> {
    order::sort_by_number(&mut attempts, |it| {
        2.0 * f64::from(!it.could_be_meant) + f64::from(!it.has_numbers)
    });
    let others: Vec<String> = attempts.iter().skip(1).map(|attempt| attempt.name.clone()).collect();
    let mut attempts = attempts.into_iter();
    let first = attempts.next().ok_or_else(|| Fault::new("the workbook has no sheet"))?;
    let cols = |attempt: &Attempt| attempt.outcome.as_ref().map(|loaded| loaded.array.shape().cols).ok();
    let is_rival = |other: &Attempt| {
        other.could_be_meant
            && (other.length > first.length || cols(other).is_some_and(|count| cols(&first) == Some(count)))
    };
    let rivals: Vec<String> = attempts.filter(is_rival).map(|rival| rival.name).collect();
    if rivals.is_empty() {
        let mut loaded = first.outcome?;
        loaded.metadata.omitted.extend(others.iter().map(|name| format!("the sheet {}", quoted(name))));
        return Ok(loaded);
    }
    let name = quoted(&first.name);
    let fault = Fault::new(format!("several sheets could be meant: {name}, {}", names::list(&rivals)));
    Err(fault.help(format!("choose one, as in sheet={name} or sheet=1")))
}

/// The sizes that an archive declares may be false, so its members are measured.
fn check_unpacked_size<R: Read + Seek>(
    archive: &mut ZipArchive<R>,
    mut room: u64,
    budget: &Budget,
) -> Fallible<()> {
    for index in 0..archive.len() {
        let member = archive.by_index(index).map_err(damaged)?;
        let declared = member.size();
        let mut member = Source::new(member, room, budget).take(if declared < room { room } else { 0 });
        room -= io::copy(&mut member, &mut io::sink()).map_err(read_fault)?;
        if member.limit() == 0 {
            return Err(too_large());
        }
    }
    Ok(())
}

fn too_large() -> Fault {
    Fault::new(format!("the workbook is too large: {BOMB}")).help("save the sheet as .csv")
}

#[derive(Default)]
struct SheetText {
    cells: String,
    has_numbers: bool,
}

fn sheet_text<R: Read + Seek>(
    workbook: &mut Xlsx<R>,
    name: &str,
    limit: u64,
    request: &Request,
    budget: &Budget,
) -> Fallible<SheetText> {
    let mut reader = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let mut text = SheetText::default();
    let mut last = None;
    while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(damaged)? {
        let (row, column) = cell.pos;
        let value = match cell.value {
            // A program that writes formulas does not compute them. As empty cells, whole rows would vanish.
            DataRef::Empty if cell.formula.is_some() => DataRef::SharedString(UNSAVED),
            DataRef::Empty => continue,
            value => value,
        };
        if last >= Some((row, column)) || row >= MOST_ROWS || column >= MOST_COLUMNS {
            return Err(damaged("the cells of a sheet are out of order"));
        }
        let (last_row, mut last_column) = last.replace((row, column)).unwrap_or_default();
        if row > last_row {
            budget.check()?;
            text.cells.extend((last_row..row).map(|_| '\n'));
            last_column = 0;
        }
        text.cells.extend((last_column..column).map(|_| '\t'));
        text.push(&value, request.decimal.as_deref() == Some(","));
        if text.cells.len() as u64 > limit {
            return Err(too_large());
        }
    }
    Ok(text)
}

impl SheetText {
    fn push(&mut self, value: &DataRef<'_>, decimal_comma: bool) {
        let mut quote =
            |text: &str| write!(self.cells, "\"{}\"", text.replace('"', "\"\"").replace(['\n', '\r'], " "));
        // Writing to a string cannot fail.
        let _ = match value {
            DataRef::Int(number) => return self.push(&DataRef::Float(*number as f64), decimal_comma),
            DataRef::Float(number) => {
                self.has_numbers = true;
                // A fourth decimal keeps 1.125 from looking like grouped digits.
                let mut text = format!("{number:?}").trim_end_matches(".0").to_owned();
                if text
                    .split_once('.')
                    .is_some_and(|(_, decimals)| decimals.len() == 3 && !decimals.contains('e'))
                {
                    text.push('0');
                }
                self.cells.write_str(&if decimal_comma { text.replace('.', ",") } else { text })
            }
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quote(text),
            DataRef::SharedString(text) => quote(text),
            DataRef::Bool(truth) => quote(if *truth { "TRUE" } else { "FALSE" }),
            DataRef::DateTime(_) => quote("a date or time"),
            DataRef::Error(error) => quote(&error.to_string()),
            DataRef::Empty => Ok(()),
        };
    }
}
