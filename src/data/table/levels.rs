//! Rows with missing values, and columns of text that become indicators.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::Table;
use super::cells::{Cell, Content};
use super::dialect::SAMPLE_ROWS;
use super::fill::Role;
use crate::budget::{Budget, check_size};
use crate::data::Metadata;
use crate::data::text::quoted;
use crate::fault::{Fallible, Fault};
use crate::linalg::Dense;

/// A column of text.
pub struct Factor {
    /// In sorted order. The first has no indicator.
    levels: Vec<String>,
    /// The level of each row.
    codes: Vec<usize>,
}

/// A column of the table, as it goes into the result.
pub enum Column<'a> {
    Numbers(&'a [f64]),
    Text(Factor),
}

impl Table<'_> {
    /// Whether a column holds levels: mostly words, or a few values that repeat, such as `1`, `2` and `3+`.
    /// A stray word among numbers stays a fault.
    pub fn is_categorical(&self, records: &[&str], column: usize) -> bool {
        const FEW_LEVELS: usize = 12;
        let spaced = records.iter().step_by(records.len().div_ceil(SAMPLE_ROWS));
        let cells: Vec<Cell<'_>> =
            spaced.filter_map(|record| self.separator.cells(record).nth(column)).collect();
        let is_word = |cell: &&Cell<'_>| cell.content() == Content::Text && !cell.is_marked_number();
        let words = cells.iter().filter(is_word).count();
        let numbers = cells.iter().filter(|cell| cell.content() == Content::Number).count();
        let distinct = cells.iter().map(|cell| cell.text).collect::<HashSet<_>>().len();
        words > numbers || words > 1 && distinct <= FEW_LEVELS.min(cells.len() / 2)
    }

    /// The rows that lack a value in a column that is used.
    pub fn gaps(&self, records: &[&str], roles: &[Role], budget: &Budget) -> Fallible<Vec<usize>> {
        const ROWS_BETWEEN_CHECKS: usize = 1024;
        let mut gaps = Vec::new();
        for (i, record) in records.iter().enumerate() {
            if i % ROWS_BETWEEN_CHECKS == 0 {
                budget.check()?;
            }
            let mut cells = self.separator.cells(record);
            let is_gap = |role: &Role| match (role, cells.next()) {
                (Role::Ignored | Role::Vacant, _) => false,
                (_, Some(cell)) => cell.is_gap(*role == Role::Categorical),
                // In a text, it cannot be told which cell a short row lacks.
                (_, None) => self.is_sheet,
            };
            gaps.extend(roles.iter().any(is_gap).then_some(i));
        }
        Ok(gaps)
    }

    pub fn factor(&self, records: &[&str], column: usize, name: &str) -> Fallible<Factor> {
        let level = |record: &&str| match self.separator.cells(record).nth(column) {
            Some(cell) if !cell.is_gap(true) => Ok(cell.name()),
            _ => Err(Fault::new(format!(
                "{}, column {} ({}): a value is missing",
                self.place(record),
                column + 1,
                quoted(name)
            ))
            .help("give missing=\"drop\" to leave out such rows")),
        };
        let words: Vec<String> = records.iter().map(level).collect::<Fallible<_>>()?;
        let levels: Vec<String> = words.iter().collect::<BTreeSet<_>>().into_iter().cloned().collect();
        let codes = words.iter().map(|word| levels.partition_point(|level| level < word)).collect();
        Ok(Factor { levels, codes })
    }
}

/// Two levels that differ only in case, spacing, final points, the width of letters or the coding of accents.
fn look_alikes(levels: &[String]) -> Option<[&str; 2]> {
    const FULL_WIDTH_SHIFT: u32 = 0xfee0;
    let skeleton = |level: &str| {
        let mut letters = String::new();
        for letter in level.trim_end_matches('.').chars().filter(|letter| !letter.is_whitespace()) {
            match letter {
                '！'..='～' => letters.extend(char::from_u32(u32::from(letter) - FULL_WIDTH_SHIFT)),
                'À'..='ɏ' => letters.push('?'),
                '\u{300}'..='\u{36f}' => {
                    letters.pop();
                    letters.push('?');
                }
                _ => letters.push(letter),
            }
        }
        letters.to_lowercase()
    };
    let mut seen = HashMap::new();
    levels.iter().find_map(|level| Some([seen.insert(skeleton(level), level.as_str())?, level]))
}

/// The columns side by side, with their names. Notes the levels without a column, and those that look alike.
pub fn side_by_side(
    rows: usize,
    columns: &[(String, Column<'_>)],
    metadata: &mut Metadata,
) -> Fallible<(Dense, Vec<String>)> {
    let width = |(_, column): &(String, Column<'_>)| match column {
        Column::Numbers(_) => 1,
        Column::Text(factor) => factor.levels.len() - 1,
    };
    let cols = columns.iter().map(width).sum();
    if cols == 0 {
        return Err(Fault::new("there is no column to load: text with a single level has no indicator"));
    }
    let (mut data, mut names) = (Vec::with_capacity(check_size(rows, cols)?), Vec::new());
    for (name, column) in columns {
        match column {
            Column::Numbers(values) => {
                data.extend_from_slice(values);
                names.push(name.clone());
            }
            Column::Text(Factor { levels, codes }) => {
                for (code, level) in levels.iter().enumerate().skip(1) {
                    data.extend(codes.iter().map(|&own| f64::from(own == code)));
                    names.push(format!("{name}={level}"));
                }
                if let Some([one, other]) = look_alikes(levels) {
                    metadata.warnings.push(format!(
                        "{} and {} are two levels of {}, but look like one",
                        quoted(one),
                        quoted(other),
                        quoted(name)
                    ));
                }
                metadata.omitted.push(format!(
                    "the indicator of the first level {}",
                    quoted(&format!("{name}={}", levels[0]))
                ));
            }
        }
    }
    Ok((Dense::new(rows, cols, data), names))
}
