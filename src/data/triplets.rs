//! Builds a sparse array from entries in any order, with little memory beyond the result.

use super::source::damaged;
use crate::budget::{MAX_ENTRIES, check_size};
use crate::fault::{Fallible, Fault};
use crate::linalg::{Array, Shape, Sparse};

/// A sparse matrix costs memory for each column, and its vectors for each row, so its sides must bear
/// some relation to its entries.
pub fn check_sparse_size(shape: Shape, entries: usize) -> Fallible<()> {
    const ALWAYS_ALLOWED: usize = 20_000_000;
    const PER_ENTRY: usize = 100;
    let side = shape.rows.max(shape.cols);
    let longest = entries.saturating_mul(PER_ENTRY).saturating_add(ALWAYS_ALLOWED).min(MAX_ENTRIES);
    if side > longest || entries > MAX_ENTRIES {
        return Err(Fault::new(format!("a sparse {shape} matrix with {entries} entries is too large"))
            .help(format!("the limits are {MAX_ENTRIES} entries, and for this many a side of {longest}")));
    }
    if shape.len() == 0 {
        return Err(Fault::new(format!("the array is empty ({shape})")));
    }
    check_size(side.max(entries), 1).map(drop)
}

/// Entries with indices from 0. `imaginary` is empty for a real matrix.
#[derive(Default)]
pub struct Triplets {
    pub rows: Vec<u32>,
    pub cols: Vec<u32>,
    pub real: Vec<f64>,
    pub imaginary: Vec<f64>,
}

impl Triplets {
    pub fn push(&mut self, i: usize, j: usize, real: f64, imaginary: Option<f64>) {
        self.rows.push(i as u32);
        self.cols.push(j as u32);
        self.real.push(real);
        self.imaginary.extend(imaginary);
    }

    pub fn append(&mut self, other: Triplets) -> Fallible<()> {
        fn extend<T: Copy>(all: &mut Vec<T>, more: &[T]) -> Fallible<()> {
            all.try_reserve(more.len())
                .map_err(|_| Fault::new("there is not enough memory for the entries"))?;
            all.extend_from_slice(more);
            Ok(())
        }
        extend(&mut self.rows, &other.rows)?;
        extend(&mut self.cols, &other.cols)?;
        extend(&mut self.real, &other.real)?;
        extend(&mut self.imaginary, &other.imaginary)
    }

    /// Entries given twice are added up.
    pub fn into_array(self, shape: Shape) -> Fallible<Array> {
        let Triplets { mut rows, mut cols, mut real, mut imaginary } = self;
        check_sparse_size(shape, real.len())?;
        let is_outside = |indices: &[u32], side: usize| indices.iter().any(|&index| index as usize >= side);
        if is_outside(&rows, shape.rows) || is_outside(&cols, shape.cols) {
            return Err(damaged(format_args!("an entry lies outside the {shape} matrix")));
        }
        let mut starts = vec![0; shape.cols + 1];
        cols.iter().for_each(|&j| starts[j as usize] += 1);
        (0..shape.cols).for_each(|j| starts[j + 1] += starts[j]);
        // Each column index gives way to the entry's place, while each column's end falls to its start.
        for index in cols.iter_mut().rev() {
            let end = &mut starts[*index as usize];
            *end -= 1;
            *index = *end as u32;
        }
        if !cols.is_sorted() {
            rows = scattered(rows, &cols);
            real = scattered(real, &cols);
            imaginary = scattered(imaginary, &cols);
        }
        drop(cols);
        let assemble = |starts, indices, values| {
            tidied(Sparse { rows: shape.rows, cols: shape.cols, starts, indices, values })
        };
        if imaginary.is_empty() {
            return Ok(Array::real(assemble(starts, rows, real)));
        }
        Ok(Array::complex(assemble(starts.clone(), rows.clone(), real), assemble(starts, rows, imaginary)))
    }
}

fn scattered<T: Copy + Default>(items: Vec<T>, places: &[u32]) -> Vec<T> {
    let mut result = vec![T::default(); items.len()];
    items.iter().zip(places).for_each(|(&item, &place)| result[place as usize] = item);
    result
}

/// Sorts the rows of each column and merges repeats, in place.
fn tidied(mut matrix: Sparse) -> Sparse {
    let is_tidy = |range: &[usize]| matrix.indices[range[0]..range[1]].is_sorted_by(|a, b| a < b);
    if !matrix.starts.windows(2).all(is_tidy) {
        let (mut column, mut kept) = (Vec::new(), 0);
        for j in 0..matrix.cols {
            column.clear();
            column.extend(matrix.entries(j));
            column.sort_by_key(|&(i, _)| i);
            matrix.starts[j] = kept;
            for repeats in column.chunk_by(|a, b| a.0 == b.0) {
                matrix.indices[kept] = repeats[0].0 as u32;
                matrix.values[kept] = repeats.iter().map(|&(_, value)| value).sum();
                kept += 1;
            }
        }
        matrix.starts[matrix.cols] = kept;
        matrix.indices.truncate(kept);
        matrix.values.truncate(kept);
    }
    matrix.indices.shrink_to_fit();
    matrix.values.shrink_to_fit();
    matrix
}

/// Indices that were read as numbers. One that is out of range stays so.
pub fn indices(numbers: &[f64]) -> Vec<u32> {
    numbers.iter().map(|&k| if k >= 0.0 && k.fract() == 0.0 { k as u32 } else { u32::MAX }).collect()
}

/// The column of each entry, from where each of `count` columns starts among the `stored` entries.
pub fn expand_starts(starts: &[f64], count: usize, stored: usize) -> Fallible<Vec<u32>> {
    let starts = indices(starts);
    if starts.len() - 1.min(starts.len()) != count
        || starts.first() != Some(&0)
        || !starts.is_sorted()
        || starts[count] as usize > stored
    {
        return Err(damaged("the index of the sparse matrix does not fit its entries"));
    }
    let mut columns = Vec::with_capacity(starts[count] as usize);
    (0..count).for_each(|j| columns.resize(starts[j + 1] as usize, j as u32));
    Ok(columns)
}
