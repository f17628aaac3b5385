//! Cuts a table's text into records, and a record into cells.

use crate::data::number::{Notation, infinity, truth_value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separator {
    /// One ASCII character.
    Mark(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

pub const COMMA: Separator = Separator::Mark(b',');
pub const SEMICOLON: Separator = Separator::Mark(b';');
pub const TAB: Separator = Separator::Mark(b'\t');

/// What a workbook's cell is written as if it has a formula but no result.
pub const UNSAVED: &str = "=(no saved value)";

impl Separator {
    fn matches(self, byte: u8) -> bool {
        match self {
            Separator::Mark(mark) => byte == mark,
            Separator::Spaces => is_padding(byte),
        }
    }

    /// The bytes at the start of `bytes` that are padding and do not end a cell.
    fn padding(self, bytes: impl Iterator<Item = u8>) -> usize {
        bytes.take_while(|&byte| is_padding(byte) && !self.matches(byte)).count()
    }

    /// The length of the quoted cell that opens `text`, quotes included. A quote that is never closed
    /// at the end of a cell is an ordinary character, so that it cannot swallow the rows below.
    fn quoted_length(self, text: &[u8]) -> Option<usize> {
        let mut end = 1;
        loop {
            end += find_either(b'"', b'"', &text[end..])? + 1;
            if text.get(end) != Some(&b'"') {
                let next = text.get(end + self.padding(text[end..].iter().copied()));
                return next.is_none_or(|&byte| byte == b'\n' || self.matches(byte)).then_some(end);
            }
            end += 1;
        }
    }

    /// The lines of `text` without their ends, joined where a quoted cell holds a line break.
    pub fn records(self, mut text: &str) -> impl Iterator<Item = &str> {
        std::iter::from_fn(move || {
            let bytes = Some(text.as_bytes()).filter(|bytes| !bytes.is_empty())?;
            let mut end = 0;
            loop {
                end = find_either(b'\n', b'"', &bytes[end..]).map_or(bytes.len(), |offset| end + offset);
                if bytes.get(end) != Some(&b'"') {
                    break;
                }
                let start = end - self.padding(bytes[..end].iter().rev().copied());
                let opens_cell = start == 0 || self.matches(bytes[start - 1]);
                end += opens_cell.then(|| self.quoted_length(&bytes[end..])).flatten().unwrap_or(1);
            }
            let record = &text[..end];
            text = text.get(end + 1..).unwrap_or_default();
            Some(record.strip_suffix('\r').unwrap_or(record))
        })
    }

    pub fn cells(self, record: &str) -> Cells<'_> {
        Cells { rest: Some(record), separator: self }
    }

    /// Whether a record holds only empty cells. A lone `""` is how a missing value is written.
    pub fn is_blank(self, record: &str) -> bool {
        self.cells(record).all(|cell| cell.text.is_empty()) && record.trim() != "\"\""
    }
}

/// Most cells end within a few bytes, sooner than a vectorised search gets going.
#[inline]
fn find_either(one: u8, other: u8, bytes: &[u8]) -> Option<usize> {
    const NEAR: usize = 8;
    let near = bytes.iter().take(NEAR).position(|&byte| byte == one || byte == other);
    near.or_else(|| Some(NEAR + memchr::memchr2(one, other, bytes.get(NEAR..)?)?))
}

fn is_padding(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r')
}

fn is_space(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')
}

/// The text after a comment's mark, if the record is a comment.
pub fn comment(record: &str) -> Option<&str> {
    let record = record.trim_start_matches([' ', '\t']);
    let is_marked = record.starts_with(['#', '%']) || record.starts_with("//");
    (is_marked && !is_spreadsheet_error(record)).then(|| record.trim_start_matches(['#', '%', '/']))
}

/// `#N/A`, `#DIV/0!` and their translations, and the `####` of a column that was too narrow.
fn is_spreadsheet_error(text: &str) -> bool {
    let Some(rest) = text.strip_prefix('#') else { return false };
    let word = rest.split([',', ';', '\t', ' ']).next().unwrap_or_default();
    let overflowed =
        word.bytes().all(|byte| byte == b'#') && rest[word.len()..].starts_with([',', ';', '\t']);
    let is_code = word.ends_with(['!', '?']) && !word.chars().any(char::is_lowercase);
    matches!(word, "N/A" | "NV" | "N/D" | "N/B") || is_code || (overflowed && !word.is_empty())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Empty,
    /// A number in some notation, infinity, `TRUE` or `FALSE`.
    Number,
    /// A word that stands for a missing number, or NaN, or a number that overflows.
    Missing,
    Text,
}

#[derive(Clone, Copy)]
pub struct Cell<'a> {
    /// Trimmed and without its outer quotes.
    pub text: &'a str,
    pub quoted: bool,
}

impl Cell<'_> {
    pub fn content(&self) -> Content {
        const MISSING: &[&str] = &["na", "n/a", "<na>", "null", "none", "missing", "?", "-", "--", "."];
        let notations =
            [Notation::POINT, Notation::COMMA, Notation::POINT.with_groups(), Notation::COMMA.with_groups()];
        // Without a decimal mark, `100 200` is two numbers.
        let is_spaced = self.text.contains(' ') && !self.text.contains(',');
        match notations.iter().find_map(|notation| notation.parse(self.text)) {
            _ if self.text.is_empty() => Content::Empty,
            _ if self.word_value().is_some() => Content::Number,
            Some(value) if !value.is_finite() => Content::Missing,
            Some(_) if !is_spaced && !self.text.ends_with(',') && !self.text.starts_with(',') => {
                Content::Number
            }
            _ if MISSING.iter().any(|word| word.eq_ignore_ascii_case(self.text)) => Content::Missing,
            _ if is_spreadsheet_error(self.text) || self.text == UNSAVED => Content::Missing,
            _ => Content::Text,
        }
    }

    /// The value of a word that stands for a number.
    pub fn word_value(&self) -> Option<f64> {
        truth_value(self.text).or_else(|| infinity(self.text))
    }

    /// Whether it is a number with a sign of its unit or of a loss, such as `$5`, `12%` or `(120)`.
    pub fn is_marked_number(&self) -> bool {
        let text = self.text.trim_matches(['(', ')', '$', '€', '£', '%', ' ']);
        text.len() < self.text.len()
            && text.contains(|c: char| c.is_ascii_digit())
            && Cell { text, quoted: false }.content() == Content::Number
    }

    /// Whether it lacks a value, in a column of numbers or else of text, where `none` and `-` are levels.
    pub fn is_gap(&self, among_text: bool) -> bool {
        match self.content() {
            Content::Empty => true,
            Content::Missing if among_text => {
                !["none", "missing", "-", "--"].iter().any(|word| word.eq_ignore_ascii_case(self.text))
            }
            Content::Missing => {
                self.text != UNSAVED && !Notation::POINT.parse(self.text).is_some_and(f64::is_infinite)
            }
            _ => false,
        }
    }

    pub fn name(&self) -> String {
        if self.quoted { self.text.replace("\"\"", "\"") } else { self.text.to_owned() }
    }
}

pub struct Cells<'a> {
    rest: Option<&'a str>,
    separator: Separator,
}

impl Cells<'_> {
    /// Takes the next cell if it is a plain finite number, as nearly all are.
    #[inline]
    pub fn plain_number(&mut self, notation: Notation) -> Option<f64> {
        let rest = self.rest?;
        let bytes = rest.as_bytes();
        let start = bytes.iter().position(|&byte| byte != b' ')?;
        let quotes = usize::from(bytes[start] == b'"');
        if quotes == 0 && self.separator == COMMA && notation.decimal == ',' {
            return None;
        }
        let (value, length) = notation.leading(&bytes[start + quotes..])?;
        let end = start + length + 2 * quotes;
        let is_closed = quotes == 0 || bytes.get(end - 1) == Some(&b'"');
        if !is_closed || bytes.get(end).is_some_and(|&byte| !self.separator.matches(byte)) {
            return None;
        }
        self.rest = rest.get(end + 1..);
        Some(value)
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = Cell<'a>;

    fn next(&mut self) -> Option<Cell<'a>> {
        let (mut rest, separator) = (self.rest.take()?, self.separator);
        if separator == Separator::Spaces {
            rest = rest.trim_start_matches(is_space);
            if rest.is_empty() || (rest.starts_with('#') && !is_spreadsheet_error(rest)) {
                return None;
            }
        }
        rest = &rest[separator.padding(rest.bytes())..];
        let quoted = rest.starts_with('"').then(|| separator.quoted_length(rest.as_bytes())).flatten();
        let (inside, after) = rest.split_at(quoted.unwrap_or(0));
        let (plain, remainder) = match separator {
            Separator::Spaces => after.split_once(is_space),
            Separator::Mark(mark) => {
                find_either(mark, mark, after.as_bytes()).map(|at| (&after[..at], &after[at + 1..]))
            }
        }
        .unzip();
        self.rest = remainder;
        let text = quoted.map_or(plain.unwrap_or(after), |length| &inside[1..length - 1]);
        Some(Cell { text: text.trim_matches(is_space), quoted: quoted.is_some() })
    }
}
