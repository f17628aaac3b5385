//! NumPy's .npy files: a Python dictionary that describes the array, then its bytes.

use super::binary::{Element, matrix_shape, pages_of, without_nan};
use super::source::{Source, damaged};
use super::text::quoted;
use crate::budget::check_size;
use crate::fault::{Fallible, Fault};
use crate::linalg::{Array, Dense, Shape};

pub const MAGIC: &[u8] = b"\x93NUMPY";

pub struct Header {
    /// The type, such as `<f8`.
    pub element: String,
    pub by_columns: bool,
    pub axes: Vec<usize>,
}

pub fn read(source: &mut Source<'_>) -> Fallible<Array> {
    let header = read_header(source)?;
    let shape = matrix_shape(&header.axes)?;
    let (real, imaginary) = read_entries(source, &header, shape.rows, shape.cols, header.by_columns)?;
    let pages = pages_of(&header.axes);
    let dense = |data| {
        let read = Dense::new(shape.rows, shape.cols, data);
        match pages.filter(|_| !header.by_columns) {
            // In C order the page runs fastest along each row.
            Some(pages) => {
                let width = shape.cols / pages;
                read.select_columns(
                    &(0..shape.cols).map(|k| k % width * pages + k / width).collect::<Vec<_>>(),
                )
            }
            None => read,
        }
    };
    let array = match imaginary.is_empty() {
        true => Array::real(dense(real)),
        false => Array::complex(dense(real), dense(imaginary)),
    };
    without_nan(array.with_pages(pages))
}

pub fn read_header(source: &mut Source<'_>) -> Fallible<Header> {
    const LONGEST: usize = 1 << 20;
    let preamble = source.take_bytes(MAGIC.len() + 2)?;
    if !preamble.starts_with(MAGIC) {
        return Err(Fault::new("the file is not a NumPy array").help("save it with `numpy.save`"));
    }
    let length = source.take_bytes(if preamble[MAGIC.len()] == 1 { 2 } else { 4 })?;
    let length = length.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
    if length > LONGEST {
        return Err(damaged(format_args!("its header claims {length} bytes")));
    }
    let text = String::from_utf8_lossy(&source.take_bytes(length)?).replace('"', "'").replace(' ', "");
    if text.contains("'descr':[") {
        let fault = Fault::new("the array is made of records, not of numbers");
        return Err(fault.help("save its fields as separate arrays, with `numpy.savez`"));
    }
    parse_header(&text).ok_or_else(|| damaged("its header does not describe an array"))
}

fn parse_header(text: &str) -> Option<Header> {
    let between = |key: &str, ends: &[char]| text.split_once(key)?.1.split(ends).next();
    let axes = between("'shape':(", &[')'])?.split_terminator(',');
    Some(Header {
        element: between("'descr':'", &['\''])?.to_owned(),
        by_columns: between("'fortran_order':", &[',', '}'])?.to_lowercase().parse().ok()?,
        axes: axes.map(|length| length.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?,
    })
}

/// The type of the real parts, and how many parts an entry has.
fn element(description: &str) -> Fallible<(Element, usize)> {
    let mut code = description.trim_start_matches(['<', '>', '|', '=']).chars();
    let (kind, size) = (code.next().unwrap_or(' '), code.as_str().parse().unwrap_or(0));
    let (kind, parts) = if kind == 'c' { ('f', 2) } else { (kind, 1) };
    let element = Element::new(kind, size / parts, description.starts_with('>')).ok_or_else(|| {
        let content = match kind {
            'O' => "pickled Python objects".into(),
            'S' | 'U' => "text".into(),
            'M' | 'm' => "dates or durations".into(),
            _ => format!("entries of type {}", quoted(description)),
        };
        Fault::new(format!("the array holds {content}, which cannot be read as numbers"))
            .help("convert it with `.astype(float)`; save a sparse matrix with `scipy.sparse.save_npz`")
    })?;
    Ok((element, parts))
}

/// The real parts, and any imaginary ones, by columns. Rows are turned a few at a time, so that the
/// array is held only once.
pub fn read_entries(
    source: &mut Source<'_>,
    header: &Header,
    rows: usize,
    cols: usize,
    by_columns: bool,
) -> Fallible<(Vec<f64>, Vec<f64>)> {
    const BLOCK_ENTRIES: usize = 1 << 16;
    const CACHE_LINE_ENTRIES: usize = 8;
    let (element, parts) = element(&header.element)?;
    source.check_holds(Shape::new(rows, cols), element.size * parts)?;
    let count = check_size(rows, cols)?;
    let (rows, cols) = if by_columns { (count, 1) } else { (rows, cols) };
    let mut result = [vec![0.0; count], vec![0.0; count * (parts - 1)]];
    let block_rows = (BLOCK_ENTRIES / cols.max(1)).max(CACHE_LINE_ENTRIES);
    let mut block = vec![0.0; block_rows.min(rows) * cols * parts];
    for first in (0..rows).step_by(block_rows) {
        let height = block_rows.min(rows - first);
        element.read_into(source, &mut block[..height * cols * parts])?;
        for (part, entries) in result[..parts].iter_mut().enumerate() {
            for (j, column) in entries.chunks_exact_mut(rows).enumerate() {
                let across = block[j * parts + part..].iter().step_by(cols * parts);
                column[first..first + height].iter_mut().zip(across).for_each(|(to, from)| *to = *from);
            }
        }
    }
    source.finish()?;
    let [real, imaginary] = result;
    Ok((real, imaginary))
}
