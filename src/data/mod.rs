//! Readers of users' data files. A file's first bytes decide its form, and failing those its extension.
//! A reader's messages name the place inside the file; `load` puts the path before them.

mod archive;
mod binary;
mod libsvm;
mod mat;
mod mtx;
mod names;
mod npy;
mod npz;
mod number;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod triplets;
mod write;

use std::fs::File;
use std::io::{Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use crate::budget::Budget;
use crate::fault::{Fallible, Fault};
use crate::linalg::Array;
use source::{Source, read_fault};
use std::sync::Arc;

pub use binary::without_nan;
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
    /// With `missing="drop"`: the rows to leave out besides those with a gap in these columns, from 0.
    pub dropped: Option<Arc<[usize]>>,
    /// Whether a column of text becomes indicator columns.
    pub indicators: bool,
}

/// One name for each column. That of a column without a name is empty.
pub type Names = Arc<[String]>;

/// What a reader found beside the numbers.
#[derive(Debug, Default)]
pub struct Metadata {
    pub columns: Option<Names>,
    /// What was left out, as phrases.
    pub omitted: Vec<String>,
    /// What was read as it stands, but is likely a slip.
    pub warnings: Vec<String>,
    /// The rows that lack a value in the columns asked for, from 0.
    pub gaps: Vec<usize>,
    /// The rows of a table, before any is dropped.
    pub rows: usize,
}

#[derive(Debug)]
pub struct Loaded {
    pub array: Array,
    pub metadata: Metadata,
}

impl From<Array> for Loaded {
    fn from(array: Array) -> Self {
        Self { array, metadata: Metadata::default() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Sheet {
    Name(String),
    /// Counted from 1.
    Number(usize),
}

pub fn load(request: &Request, budget: &Budget) -> Fallible<Loaded> {
    let loaded = source::open(&request.path).and_then(|(file, size)| {
        let handle = file.get_ref().try_clone().ok();
        read_from(file, handle.as_ref(), size, request, budget)
    });
    // A halt surfaces as a failed read, which is no fault of the file.
    loaded.or_else(|fault| budget.check().and(Err(within(request.path.display(), fault))))
}

/// The names of the arrays in an `.npz` file.
pub fn array_names(path: &Path) -> Fallible<Vec<String>> {
    let names = source::open(path).and_then(|(file, _)| npz::array_names(&source::unzip(file)?));
    names.map_err(|fault| within(path.display(), fault))
}

fn within(place: impl std::fmt::Display, fault: Fault) -> Fault {
    Fault { message: format!("{place}: {}", fault.message), ..fault }
}

/// Files that turn up where data is expected, by their first bytes, and what to do about them.
const UNREADABLE: &[(&[u8], &str, &str)] = &[
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Excel file", "save it as .xlsx with no password"),
    (b"MATLAB 7.3", "a MATLAB file of version 7.3", mat::SAVE_AGAIN),
    (b"\x89HDF", "an HDF5 file, like MATLAB's version 7.3", mat::SAVE_AGAIN),
    (b"# Created by Octave", "in Octave's own text form", mat::SAVE_AGAIN),
    (b"BZh91AY", "compressed with bzip2", "unpack it, or compress it with gzip"),
    (b"\xfd7zXZ", "compressed with xz", "unpack it, or compress it with gzip"),
    (b"PAR1\x15", "a Parquet file", "save it as .csv or .npy"),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
];

#[cfg(test)]
fn read(file: impl Read + Seek, size: u64, request: &Request, budget: &Budget) -> Fallible<Loaded> {
    read_from(file, None, size, request, budget)
}

/// `handle` is the same file, for threads to read side by side.
fn read_from(
    mut file: impl Read + Seek,
    handle: Option<&File>,
    size: u64,
    request: &Request,
    budget: &Budget,
) -> Fallible<Loaded> {
    let head = source::head(&mut file)?;
    let extension = extension(&request.path);
    if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
        let archive = source::unzip(file)?;
        if archive.index_for_name("xl/workbook.xml").is_some() {
            return table::read_workbook(archive, size, request, budget);
        }
        refuse_table_keywords(request)?;
        return npz::read(archive, size, request, budget).map(Loaded::from);
    }
    if mat::is_version_5(&head) {
        refuse_table_keywords(request)?;
        return mat::read(file, size, &head, request, budget).map(Loaded::from);
    }
    let mut source = Source::new(Cursor::new(head.clone()).chain(file), size, budget).unpacked()?;
    let (packed_head, head) = (head, source.peek()?);
    if let Some((_, form, advice)) = UNREADABLE.iter().find(|entry| head.starts_with(entry.0)) {
        return Err(Fault::new(format!("the file is {form}, which cannot be read")).help(*advice));
    }
    let opening = text::decode(&head).unwrap_or_default();
    let is_npy = head.starts_with(npy::MAGIC) || extension == "npy";
    if is_npy || mtx::has_banner(&opening) || extension == "mtx" {
        refuse_table_keywords(request)?;
        if !request.names.is_empty() || !request.except.is_empty() {
            let fault = Fault::new("the file holds one array, whose columns have no names");
            return Err(fault.help("load it whole, and pick columns by index, as in `A[:, 2]`"));
        }
        if is_npy { npy::read(&mut source) } else { mtx::read(source) }.map(Loaded::from)
    } else if matches!(&*extension, "svm" | "libsvm" | "svmlight") || libsvm::is_recognised(&opening, request)
    {
        refuse_table_keywords(request)?;
        libsvm::read(source, request).map(Loaded::from)
    } else if extension == "mat" && head.contains(&0) {
        Err(Fault::new("the file is not a MATLAB file of version 5 to 7").help(mat::SAVE_AGAIN))
    } else if matches!(&*extension, "npz" | "xlsx") {
        Err(Fault::new(format!("the file is not a real .{extension} file"))
            .help("rename it or save it again"))
    } else if request.sheet.is_some() {
        Err(Fault::new("`sheet=` applies only to an .xlsx file"))
    } else {
        let is_plain_text = head == packed_head && !head.contains(&0);
        let bytes =
            handle.filter(|_| is_plain_text).and_then(|file| source::read_in_parts(file, size, budget));
        let bytes = bytes.map_or_else(|| text::read_all(source), Ok).map_err(read_fault)?;
        table::read_text(&text::with_line_feeds(text::decode(&bytes)?), request, budget)
    }
}

/// The extension in lower case, looking past a `.gz`.
fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.trim_end_matches(".gz").rsplit_once('.').map_or("", |parts| parts.1).to_owned()
}

fn refuse_table_keywords(request: &Request) -> Fallible<()> {
    let given = [
        ("sep", request.sep.is_some()),
        ("decimal", request.decimal.is_some()),
        ("header", request.header.is_some()),
        ("sheet", request.sheet.is_some()),
        ("missing", request.dropped.is_some()),
        ("text", request.indicators),
    ];
    match given.iter().find(|keyword| keyword.1) {
        Some((keyword, _)) => Err(Fault::new(format!("`{keyword}=` applies only to a table"))),
        None => Ok(()),
    }
}
