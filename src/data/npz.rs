//! NumPy's .npz archives, and the sparse matrices that SciPy stores in them.

use std::io::{Read, Seek};

use zip::ZipArchive;

use super::binary::{matrix_shape, without_nan};
use super::source::{DEFLATE_RATIO, Source, damaged, head};
use super::text::quoted;
use super::triplets::{Triplets, check_sparse_size, expand_starts, indices};
use super::{Request, names, npy, within};
use crate::budget::Budget;
use crate::fault::{Fallible, Fault};
use crate::linalg::{Array, Shape};

pub fn array_names<R: Read + Seek>(archive: &ZipArchive<R>) -> Fallible<Vec<String>> {
    let members = archive.file_names().flatten();
    let names: Vec<String> = members.filter_map(|name| Some(name.strip_suffix(".npy")?.to_owned())).collect();
    if names.is_empty() {
        let fault = Fault::new("the file is a zip archive with no NumPy array or Excel workbook in it");
        return Err(fault.help("unpack it, or save the table as .xlsx or .csv"));
    }
    Ok(names)
}

pub fn read<R: Read + Seek>(
    zip: ZipArchive<R>,
    size: u64,
    request: &Request,
    budget: &Budget,
) -> Fallible<Array> {
    let names = array_names(&zip)?;
    let mut archive = Archive { zip, size, budget };
    if request.names.is_empty() && ["format", "shape", "data"].iter().all(|name| archive.has(name)) {
        return without_nan(archive.sparse()?);
    }
    let name = &names[names::select_array(request, &names)?];
    let array = archive.open(name).and_then(|mut member| npy::read(&mut member));
    array.map_err(|fault| within(format_args!("array {}", quoted(name)), fault))
}

struct Archive<'a, R> {
    zip: ZipArchive<R>,
    size: u64,
    budget: &'a Budget,
}

/// A member's entries by rows.
struct Flat {
    axes: Vec<usize>,
    real: Vec<f64>,
    imaginary: Vec<f64>,
}

fn inconsistent() -> Fault {
    damaged("the parts of the sparse matrix do not fit each other")
}

impl<R: Read + Seek> Archive<'_, R> {
    fn has(&self, name: &str) -> bool {
        self.zip.index_for_name(&format!("{name}.npy")).is_some()
    }

    fn open(&mut self, name: &str) -> Fallible<Source<'_>> {
        let member = self.zip.by_name(&format!("{name}.npy")).map_err(damaged)?;
        let at_most = member.size().min(self.size.saturating_mul(DEFLATE_RATIO));
        Ok(Source::new(member, at_most, self.budget))
    }

    fn flat(&mut self, name: &str) -> Fallible<Flat> {
        let mut member = self.open(name)?;
        let header = npy::read_header(&mut member)?;
        let count = header.axes.iter().fold(1usize, |count, &length| count.saturating_mul(length));
        let (mut real, mut imaginary) = npy::read_entries(&mut member, &header, count, 1, true)?;
        if header.by_columns {
            for part in [&mut real, &mut imaginary] {
                *part = (0..part.len()).map(|k| part[place_by_columns(k, &header.axes)]).collect();
            }
        }
        Ok(Flat { axes: header.axes, real, imaginary })
    }

    fn indices(&mut self, name: &str) -> Fallible<Vec<u32>> {
        Ok(indices(&self.flat(name)?.real))
    }

    fn format(&mut self) -> Fallible<String> {
        let mut member = self.open("format")?;
        npy::read_header(&mut member)?;
        Ok(head(member)?.into_iter().filter(|&byte| byte != 0).map(char::from).collect())
    }

    fn sparse(&mut self) -> Fallible<Array> {
        let format = self.format()?;
        let axes: Vec<usize> = self.flat("shape")?.real.iter().map(|&length| length as usize).collect();
        let shape = matrix_shape(&axes)?;
        let data = self.flat("data")?;
        let stored = data.real.len();
        check_sparse_size(shape, stored)?;
        let (rows, cols) = match (&*format, axes.len()) {
            ("csr", 1) => (self.indices("indices")?, vec![0; stored]),
            ("coo", 1) => (self.indices("coords")?, vec![0; stored]),
            ("csr", 2) => self.compressed(shape.rows)?,
            ("csc", 2) => self.compressed(shape.cols).map(|(cols, rows)| (rows, cols))?,
            ("coo", 2) if self.has("row") => (self.indices("row")?, self.indices("col")?),
            ("coo", 2) => {
                let mut rows = self.indices("coords")?;
                let cols = rows.split_off(rows.len() / 2);
                (rows, cols)
            }
            ("bsr", 2) => self.blocks(shape, &data.axes)?,
            ("dia", 2) => return diagonals(shape, &self.flat("offsets")?.real, &data)?.into_array(shape),
            _ => return Err(Fault::new(format!("the sparse format {} is not known", quoted(&format)))),
        };
        if rows.len() != stored || cols.len() != stored {
            return Err(inconsistent());
        }
        Triplets { rows, cols, real: data.real, imaginary: data.imaginary }.into_array(shape)
    }

    /// The index along the compressed axis, of the given length, and along the other one.
    fn compressed(&mut self, length: usize) -> Fallible<(Vec<u32>, Vec<u32>)> {
        let minor = self.indices("indices")?;
        Ok((expand_starts(&self.flat("indptr")?.real, length, minor.len())?, minor))
    }

    fn blocks(&mut self, shape: Shape, axes: &[usize]) -> Fallible<(Vec<u32>, Vec<u32>)> {
        let &[count, height @ (1..), width @ (1..)] = axes else { return Err(inconsistent()) };
        let (block_rows, block_cols) = self.compressed(shape.rows / height)?;
        if block_rows.len() != count {
            return Err(inconsistent());
        }
        let index = |block: u32, side: usize, offset: usize| {
            u32::try_from(block as usize * side + offset).unwrap_or(u32::MAX)
        };
        let entries = block_rows.into_iter().zip(block_cols).flat_map(|(i, j)| {
            (0..height * width).map(move |k| (index(i, height, k / width), index(j, width, k % width)))
        });
        Ok(entries.unzip())
    }
}

/// Where an array that is stored with its first axis fastest holds the entry that comes k-th by rows.
fn place_by_columns(mut k: usize, axes: &[usize]) -> usize {
    axes.iter().rev().fold(0, |place, &length| {
        let index = k % length;
        k /= length;
        place * length + index
    })
}

fn diagonals(shape: Shape, offsets: &[f64], data: &Flat) -> Fallible<Triplets> {
    let &[count, length] = &data.axes[..] else { return Err(inconsistent()) };
    if count != offsets.len() {
        return Err(inconsistent());
    }
    let mut triplets = Triplets::default();
    for (k, &real) in data.real.iter().enumerate() {
        let (j, imaginary) = (k % length, data.imaginary.get(k).copied());
        let i = j as f64 - offsets[k / length];
        let is_inside = j < shape.cols && (0.0..shape.rows as f64).contains(&i);
        if is_inside && (real != 0.0 || imaginary.is_some_and(|part| part != 0.0)) {
            triplets.push(i as usize, j, real, imaginary);
        }
    }
    Ok(triplets)
}
