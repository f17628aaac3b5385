//! Finds a table's header and its first row of data. A row that might be data is never taken for a
//! title: it is read, and refused if it is faulty.

use std::collections::HashSet;
use std::ops::Range;

use super::Table;
use super::cells::{Cell, Content, Separator, comment};
use super::dialect::SAMPLE_ROWS;
use crate::data::{Request, names};
use crate::fault::{Fallible, Fault};
use crate::order;

pub struct TableLayout {
    /// One for each column, if there is a header. Row labels have an empty one.
    pub names: Option<Vec<String>>,
    pub width: usize,
    /// Where the data starts in the text.
    pub start: usize,
    /// For each column, whether its first rows hold mostly numbers, and whether they hold nothing.
    pub numeric: Vec<bool>,
    pub vacant: Vec<bool>,
    /// Where the header lies in the text.
    pub header: Range<usize>,
}

impl TableLayout {
    /// Without a header, a column goes by its position.
    pub fn name(&self, column: usize) -> String {
        self.names.as_ref().map_or_else(|| (column + 1).to_string(), |names| names[column].clone())
    }

    /// Whether a line has the table's width, and no text where that has numbers.
    pub fn is_row(&self, contents: &[Content]) -> bool {
        contents.len() == self.width
            && contents
                .iter()
                .zip(&self.numeric)
                .all(|(&content, &numeric)| !numeric || content != Content::Text)
    }
}

pub struct Row<'a> {
    pub record: &'a str,
    /// Up to the last one that is not empty.
    pub cells: Vec<Cell<'a>>,
    contents: Vec<Content>,
}

impl<'a> Row<'a> {
    fn new(record: &'a str, cells: impl Iterator<Item = Cell<'a>>) -> Self {
        let mut cells: Vec<Cell<'a>> = cells.collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.text.is_empty()).map_or(0, |last| last + 1));
        Self { record, contents: cells.iter().map(Cell::content).collect(), cells }
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }

    pub fn content(&self, column: usize) -> Content {
        self.contents.get(column).copied().unwrap_or(Content::Empty)
    }

    fn count(&self, content: Content) -> usize {
        self.contents.iter().filter(|&&found| found == content).count()
    }

    /// How many of its cells are among the folded `names`.
    fn count_of(&self, names: &HashSet<String>) -> usize {
        self.cells
            .iter()
            .filter(|cell| !names.is_empty() && names.contains(&names::folded(cell.text)))
            .count()
    }

    fn has_number(&self) -> bool {
        self.contents.contains(&Content::Number)
    }

    fn has_text_in(&self, columns: &[bool]) -> bool {
        self.contents.iter().zip(columns).any(|(&content, &counts)| counts && content == Content::Text)
    }

    /// Whether the cells from `first` on are 0, 1, 2 and so on, as pandas names columns by default.
    fn counts_from_zero(&self, first: usize) -> bool {
        self.cells.iter().skip(first).enumerate().all(|(k, cell)| cell.text.parse() == Ok(k))
    }
}

/// The first rows of a table, and the shape of those among them that hold numbers.
pub struct Sample<'a> {
    pub table: &'a Table<'a>,
    pub rows: Vec<Row<'a>>,
    pub width: usize,
    pub numeric: Vec<bool>,
}

pub fn find(table: &Table<'_>, request: &Request) -> Fallible<TableLayout> {
    if let Some(line @ 1..) = request.header {
        let text = table.text.split_inclusive('\n').nth(line - 1);
        let text =
            text.ok_or_else(|| Fault::new(format!("header={line} lies beyond the end of the file")))?;
        let record = table.separator.records(&table.text[table.offset(text)..]).next().unwrap_or(text);
        let sample = Sample::new(table, table.end(record));
        let (marked, plain) =
            (Row::new(record, table.separator.cells(record)), sample.read_as_header(record));
        let asked = sample.names_asked_for(request);
        let header = if marked.count_of(&asked) > plain.count_of(&asked) { marked } else { plain };
        if header.width() == 0 {
            return Err(Fault::new(format!("header={line} names an empty line")));
        }
        return Ok(sample.below(&header, 0));
    }
    let sample = Sample::new(table, 0);
    if sample.rows.is_empty() {
        return Err(Fault::new("the file holds no data"));
    }
    let first_clean = sample.first_clean_row();
    let asked = sample.names_asked_for(request);
    let first = sample.rows[..first_clean].iter().take_while(|row| sample.is_title(row)).count();
    if request.header.is_none() {
        let worded = sample.named_header(&asked, first_clean).or_else(|| sample.header(first_clean));
        let header = match worded {
            None => sample.is_numbered_header(first)?.then_some(first),
            found => found,
        };
        if let Some(k) = header {
            return Ok(sample.below(&sample.read_as_header(sample.rows[k].record), k + 1));
        }
    }
    let start = sample.rows.get(first).map_or(table.text.len(), |row| table.offset(row.record));
    // `numpy.savetxt` writes its header as a comment, and a first name such as `% fat` looks like one.
    let last_comment = table.text[..start].lines().rev().find(|line| !line.trim().is_empty());
    let commented = last_comment.filter(|_| request.header.is_none()).and_then(|line| {
        let readings = [Row::new(line, table.separator.cells(line)), sample.read_as_header(line)];
        let fitting =
            readings.into_iter().filter(|row| row.width() == sample.width && row.count_of(&asked) > 0);
        fitting.max_by_key(|row| row.count_of(&asked))
    });
    Ok(match commented {
        Some(header) => sample.below(&header, first),
        None => sample.layout(None, start, first),
    })
}

impl<'a> Sample<'a> {
    fn new(table: &'a Table<'a>, start: usize) -> Self {
        const SAMPLE_BYTES: usize = 1 << 18;
        const FEWEST_ROWS: usize = 5;
        let separator = table.separator;
        let records = separator.records(&table.text[start..]);
        let (mut rows, mut bytes) = (Vec::new(), 0);
        for record in records.filter(|record| !separator.is_blank(record) && comment(record).is_none()) {
            if rows.len() >= SAMPLE_ROWS || (rows.len() >= FEWEST_ROWS && bytes > SAMPLE_BYTES) {
                break;
            }
            bytes += record.len();
            rows.push(Row::new(record, separator.cells(record)));
        }
        let mut voters: Vec<&Row<'_>> = rows.iter().filter(|row| row.has_number()).collect();
        order::sort_by_number(&mut voters, |row| row.width() as f64);
        let body = voters.chunk_by(|a, b| a.width() == b.width()).max_by_key(|run| run.len()).unwrap_or(&[]);
        let width = body.first().copied().or(rows.last()).map_or(0, Row::width);
        let count = |column, content| body.iter().filter(|row| row.content(column) == content).count();
        let is_numeric = |column| count(column, Content::Number) >= count(column, Content::Text).max(1);
        let numeric = (0..width).map(is_numeric).collect();
        Self { table, rows, width, numeric }
    }

    /// The first row that is surely data.
    fn first_clean_row(&self) -> usize {
        let is_sound = |row: &Row<'_>| row.has_number() && !row.has_text_in(&self.numeric);
        let ends_in_gap = |row: &Row<'_>| self.table.separator.cells(row.record).count() == self.width;
        let whole =
            self.rows.iter().position(|row| is_sound(row) && (row.width() == self.width || ends_in_gap(row)));
        whole.or_else(|| self.rows.iter().position(Row::has_number)).unwrap_or(self.rows.len())
    }

    /// Drops a comment's mark, and lets names between wide gaps hold single spaces.
    fn read_as_header(&self, record: &'a str) -> Row<'a> {
        let separator = self.table.separator;
        let names = comment(record).filter(|names| !names.starts_with([',', ';'])).unwrap_or(record);
        let row = Row::new(record, separator.cells(names));
        if separator != Separator::Spaces || row.width() <= self.width {
            return row;
        }
        let parts = names.split("  ").flat_map(|part| part.split('\t')).map(str::trim);
        let spaced =
            Row::new(record, parts.filter(|text| !text.is_empty()).map(|text| Cell { text, quoted: false }));
        if spaced.width() == self.width { spaced } else { row }
    }

    /// The folded names in the request. A column's position is no such name.
    fn names_asked_for(&self, request: &Request) -> HashSet<String> {
        let is_position = |name: &str| name.parse().is_ok_and(|position: usize| position <= self.width);
        let wanted = request.names.iter().chain(&request.except).filter(|name| !is_position(name));
        wanted.map(|name| names::folded(name)).collect()
    }

    /// The row that holds the names asked for.
    fn named_header(&self, asked: &HashSet<String>, first_clean: usize) -> Option<usize> {
        let candidates =
            self.rows.iter().enumerate().filter(|(k, row)| *k <= first_clean || !row.has_number());
        let ranked = candidates.map(|(k, row)| {
            let header = self.read_as_header(row.record);
            (header.count_of(asked), header.width() >= self.width, k)
        });
        ranked.rev().filter(|rank| rank.0 > 0).max_by_key(|rank| (rank.0, rank.1)).map(|rank| rank.2)
    }

    /// Whether a row has more words than numbers where the data has numbers.
    fn is_wordy(&self, row: &Row<'_>) -> bool {
        let aligned = row.width() == self.width && self.numeric.contains(&true);
        let cells =
            row.cells.iter().zip(&row.contents).enumerate().filter(|(k, _)| !aligned || self.numeric[*k]);
        let filled: Vec<_> = cells
            .map(|(_, cell)| cell)
            .filter(|(cell, content)| **content != Content::Empty && cell.word_value().is_none())
            .collect();
        let is_word =
            |(cell, content): &&(&Cell<'_>, &Content)| **content == Content::Text && !cell.is_marked_number();
        match filled[..] {
            // Alone, `12%` or `1.5x` is a faulty number rather than a name.
            [(cell, Content::Text)] if aligned => !cell
                .text
                .trim_start_matches(['-', '+', '$', '€', '£', '<', '>', '.', '('])
                .starts_with(char::is_numeric),
            _ => 2 * filled.iter().filter(is_word).count() > filled.len(),
        }
    }

    fn is_title(&self, row: &Row<'_>) -> bool {
        let opens_with_text =
            row.contents.iter().zip(&self.numeric).find(|(content, _)| **content != Content::Empty);
        let is_short = self.table.separator.cells(row.record).count() != self.width;
        match opens_with_text {
            Some((Content::Text, true)) => row.width() != self.width,
            _ => is_short && self.is_wordy(row),
        }
    }

    fn are_adjacent(&self, upper: usize) -> bool {
        let Some(lower) = self.rows.get(upper + 1) else { return false };
        let gap = self.table.end(self.rows[upper].record)..self.table.offset(lower.record);
        matches!(&self.table.text[gap], "\n" | "\r\n")
    }

    fn header(&self, first_clean: usize) -> Option<usize> {
        // Without a number in sight, nothing tells a header from the rows but its place.
        if first_clean == self.rows.len() {
            return Some(0);
        }
        let is_delimited = self.table.separator != Separator::Spaces;
        let fits = |k: &usize| {
            let row = self.read_as_header(self.rows[*k].record);
            self.is_wordy(&row) && (row.width() == self.width || self.leaves_out_labels(&row, k + 1, false))
        };
        // A header of the wrong width must raise a fault: decimal commas may have doubled the columns.
        let misfits = |k: &usize| {
            let row = &self.rows[*k];
            is_delimited && self.is_wordy(row) && row.count(Content::Text) > 1 && self.are_adjacent(*k)
        };
        let last = (0..first_clean).rfind(|k| fits(k) || (misfits(k) && self.rows[*k].width() > self.width));
        let Some(mut k) = last.or_else(|| (0..first_clean).rfind(misfits)) else {
            return self.corner_header(first_clean);
        };
        while k > 0 && fits(&(k - 1)) && self.are_adjacent(k - 1) && self.rows[k].width() == self.width {
            if self.could_be_prose(&self.rows[k - 1], &self.rows[k]) && !self.rows[k].has_number() {
                break;
            }
            k -= 1;
        }
        Some(k)
    }

    /// Whether a row of words may have the table's width by chance, with the real header below it.
    fn could_be_prose(&self, row: &Row<'_>, below: &Row<'_>) -> bool {
        (self.table.separator == Separator::Spaces && self.width > 1)
            || (self.width <= 2 && row.record.trim().contains(' '))
            || (row.record.contains(", ") && !below.record.contains(", "))
            || row.cells.iter().any(|cell| cell.text.starts_with(char::is_numeric))
    }

    /// A header of numbers shows itself by the empty corner above the row labels.
    fn corner_header(&self, k: usize) -> Option<usize> {
        let row = self.rows.get(k).filter(|row| row.content(0) == Content::Empty)?;
        let is_labelled = self.rows.get(k + 1)?.content(0) != Content::Empty;
        (is_labelled && (row.counts_from_zero(1) || self.has_labels(k + 1))).then_some(k)
    }

    /// Whether the first column, from a row on, holds words or counts up from 0 or 1.
    fn has_labels(&self, first: usize) -> bool {
        let labels = || self.rows[first..].iter().map(|row| row.cells.first().map_or("", |cell| cell.text));
        let counts_from = |start: usize| labels().zip(start..).all(|(label, k)| label.parse() == Ok(k));
        self.numeric.first() == Some(&false) || counts_from(0) || counts_from(1)
    }

    /// R's `write.table` gives the column of row labels no cell in the header.
    fn leaves_out_labels(&self, header: &Row<'_>, first: usize, is_known: bool) -> bool {
        let Some(row) = self.rows.get(first).filter(|_| header.width() + 1 == self.width) else {
            return false;
        };
        let is_quoted = |row: &Row<'_>| row.cells.first().is_some_and(|cell| cell.quoted);
        let could_be_title = !is_known && (self.table.separator == Separator::Spaces || header.width() == 1);
        let ends_in_separator = self.table.separator.cells(header.record).count() > header.width();
        !ends_in_separator
            && ((is_quoted(header) && is_quoted(row)) || (!could_be_title && self.has_labels(first)))
    }

    /// The layout below `header`, whose next row in the sample is `first`.
    fn below(&self, header: &Row<'_>, mut first: usize) -> TableLayout {
        let is_unit = |cell: &Cell<'_>| {
            cell.text.starts_with(['[', '(']) && cell.text.ends_with([']', ')']) && !cell.is_marked_number()
        };
        let is_rule =
            |cell: &Cell<'_>| cell.text.len() > 2 && cell.text.bytes().all(|byte| b"-=+ ".contains(&byte));
        let is_ornament = |row: &&Row<'_>| {
            let mut filled = row.cells.iter().filter(|cell| !cell.text.is_empty());
            self.width > 1 && filled.all(|cell| is_rule(cell) || (is_unit(cell) && !cell.text.contains('.')))
        };
        let mut start = self.table.end(header.record);
        let upper = first.checked_sub(2).filter(|&k| self.are_adjacent(k)).map(|k| &self.rows[k]);
        if let Some(row) = self.rows.get(first).filter(is_ornament) {
            (start, first) = (self.table.end(row.record), first + 1);
        }
        let mut names: Vec<String> = header.cells.iter().map(Cell::name).collect();
        if self.leaves_out_labels(header, first, true) {
            names.insert(0, String::new());
        } else if self.table.is_sheet || self.table.separator.cells(header.record).count() >= self.width {
            names.resize(names.len().max(self.width), String::new());
        }
        // A cell that is merged over two rows has its text in the upper one.
        if let Some(upper) = upper.filter(|row| row.count(Content::Text) > 1 && !row.record.contains(", ")) {
            let skipped = usize::from(self.numeric.first() == Some(&false));
            for (name, cell) in
                names.iter_mut().zip(&upper.cells).skip(skipped).filter(|(name, _)| name.is_empty())
            {
                *name = cell.name();
            }
        }
        let header = self.table.offset(header.record)..self.table.end(header.record);
        TableLayout { header, ..self.layout(Some(names), start, first) }
    }

    fn layout(&self, names: Option<Vec<String>>, start: usize, first: usize) -> TableLayout {
        let width = names.as_ref().map_or(self.width, Vec::len);
        let mut numeric = self.numeric.clone();
        numeric.resize(width, false);
        let rows = &self.rows[first..];
        let is_vacant =
            |column| !rows.is_empty() && rows.iter().all(|row| row.content(column) == Content::Empty);
        TableLayout {
            names,
            width,
            start,
            numeric,
            header: 0..0,
            vacant: (0..width).map(is_vacant).collect(),
        }
    }
}
