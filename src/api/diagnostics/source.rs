//! One text of a model, and the places in it.

use std::fmt;
use std::path::PathBuf;

/// A position in a text. It displays as `file:line:column`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The path of the file, or a name for a text that has none.
    pub file: String,
    /// Counted from 1.
    pub line: usize,
    /// Counted from 1, in characters.
    pub column: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}:{}", self.file, self.line, self.column)
    }
}

#[derive(Clone)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
    pub base: usize,
    /// The number of the text's first line.
    pub first_line: usize,
    /// What the paths of `load` are relative to.
    pub folder: PathBuf,
}

impl Source {
    /// Includes the offset just past the text, where a fault about a missing end lies.
    pub fn range(&self) -> std::ops::Range<usize> {
        self.base..self.base + self.text.len() + 1
    }

    pub fn place(&self, offset: usize) -> Place {
        let before = &self.text[..self.local(offset)];
        let line_start = before.rfind(['\n', '\r']).map_or(0, |end| end + 1);
        let breaks = before.matches(['\n', '\r']).count() - before.matches("\r\n").count();
        Place {
            file: self.name.clone(),
            line: self.first_line + breaks,
            column: before[line_start..].chars().count() + 1,
        }
    }

    /// The index into the text, moved to the nearest character that starts at or before `offset`.
    pub fn local(&self, offset: usize) -> usize {
        let index = offset.saturating_sub(self.base).min(self.text.len());
        (0..=index).rev().find(|&index| self.text.is_char_boundary(index)).unwrap_or(0)
    }
}
