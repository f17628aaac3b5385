//! Readers of users' data files.

mod text;
mod write;

use std::path::{Path, PathBuf};

use crate::budget::Budget;
use crate::fault::{Fallible, Fault};
use crate::linalg::Array;

pub use text::decode_text;
pub use write::{write_csv, write_npz};

/// The arguments of one `load`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Request {
    pub path: PathBuf,
    /// The columns or arrays wanted; none means all.
    pub names: Vec<String>,
    pub except: Vec<String>,
    pub sep: Option<String>,
    pub decimal: Option<String>,
    /// The line that holds the header, or 0 if there is none.
    pub header: Option<usize>,
    pub sheet: Option<Sheet>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Sheet {
    Name(String),
    /// Counted from 1.
    Number(usize),
}

pub fn load(request: &Request, _budget: &Budget) -> Fallible<Array> {
    Err(Fault::new(format!("{}: no reader for this file", request.path.display())))
}

/// The names of the arrays in an `.npz` file.
pub fn array_names(path: &Path) -> Fallible<Vec<String>> {
    Err(Fault::new(format!("{}: no reader for this file", path.display())))
}
