//! A sparse matrix in compressed columns, with sorted rows and no duplicates. Stored zeros are kept,
//! so that the pattern of a result depends on the patterns of its operands alone.

use super::vector::{axpy, dot};
use super::{Dense, Matrix, Shape};

#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    pub rows: usize,
    pub cols: usize,
    /// Column j is `starts[j]..starts[j + 1]` of `indices` and `values`.
    pub starts: Vec<usize>,
    pub indices: Vec<u32>,
    pub values: Vec<f64>,
}

impl Sparse {
    /// A matrix with no columns yet, to be filled by [`Sparse::push_column`].
    pub fn with_rows(rows: usize) -> Self {
        Self { rows, cols: 0, starts: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    /// Appends a column, whose rows must ascend.
    pub fn push_column(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        for (i, value) in entries {
            self.indices.push(i as u32);
            self.values.push(value);
        }
        self.starts.push(self.indices.len());
        self.cols += 1;
    }

    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { cols, starts: vec![0; cols + 1], ..Self::with_rows(rows) }
    }

    pub fn from_diagonal(values: Vec<f64>) -> Self {
        let size = values.len();
        let indices = (0..size as u32).collect();
        Self { rows: size, cols: size, starts: (0..=size).collect(), indices, values }
    }

    /// Entries given twice are added up.
    pub fn from_triplets(rows: usize, cols: usize, triplets: &[(u32, u32, f64)]) -> Self {
        if triplets.is_empty() {
            return Self::zeros(rows, cols);
        }
        Self::from_entries(rows, cols, || triplets.iter().copied())
    }

    /// The same without a list: it reads the entries twice.
    pub fn from_entries<I: Iterator<Item = (u32, u32, f64)>>(
        rows: usize,
        cols: usize,
        entries: impl Fn() -> I,
    ) -> Self {
        let mut ends = column_starts(cols, entries().map(|entry| entry.1));
        let (mut indices, mut values) = (vec![0; ends[cols]], vec![0.0; ends[cols]]);
        entries().for_each(|(i, j, value)| {
            let at = &mut ends[j as usize];
            (indices[*at], values[*at]) = (i, value);
            *at += 1;
        });
        let mut starts = vec![0];
        let mut column = Vec::new();
        let (mut read, mut written) = (0, 0);
        for &end in &ends[..cols] {
            if read == written && indices[read..end].is_sorted_by(|a, b| a < b) {
                (read, written) = (end, end);
                starts.push(end);
                continue;
            }
            column.clear();
            column.extend((read..end).map(|k| (indices[k], values[k])));
            column.sort_by_key(|entry| entry.0);
            for run in column.chunk_by(|a, b| a.0 == b.0) {
                (indices[written], values[written]) = (run[0].0, run.iter().map(|entry| entry.1).sum());
                written += 1;
            }
            starts.push(written);
            read = end;
        }
        indices.truncate(written);
        values.truncate(written);
        Self { rows, cols, starts, indices, values }
    }

    /// With every entry stored.
    pub fn full(Dense { rows, cols, data }: Dense) -> Self {
        let (starts, column) = ((0..=cols).map(|j| j * rows).collect(), (0..rows as u32).collect::<Vec<_>>());
        Self { rows, cols, starts, indices: column.repeat(cols), values: data }
    }

    pub fn from_dense(dense: &Dense) -> Self {
        let mut result = Self::with_rows(dense.rows);
        for j in 0..dense.cols {
            result.push_column(dense.col(j).iter().copied().enumerate().filter(|entry| entry.1 != 0.0));
        }
        result
    }

    pub fn to_dense(&self) -> Dense {
        let mut dense = Dense::zeros(self.rows, self.cols);
        for j in 0..self.cols {
            for (i, value) in self.entries(j) {
                dense[(i, j)] = value;
            }
        }
        dense
    }

    pub fn shape(&self) -> Shape {
        Shape::new(self.rows, self.cols)
    }

    #[inline]
    pub fn col(&self, j: usize) -> (&[u32], &[f64]) {
        let range = self.starts[j]..self.starts[j + 1];
        (&self.indices[range.clone()], &self.values[range])
    }

    /// The rows and values stored in column j.
    #[inline]
    pub fn entries(&self, j: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let (indices, values) = self.col(j);
        indices.iter().zip(values).map(|(&i, &value)| (i as usize, value))
    }

    pub fn get(&self, i: usize, j: usize) -> f64 {
        let (indices, values) = self.col(j);
        indices.binary_search(&(i as u32)).map_or(0.0, |k| values[k])
    }

    /// Whether column j is long and stores every row, as one of dense data does. Its indices need not be read.
    #[inline]
    fn is_full(&self, j: usize) -> bool {
        const LONG: usize = 32;
        self.rows >= LONG && self.starts[j + 1] - self.starts[j] == self.rows
    }

    /// The product of column j with y.
    #[inline]
    pub fn column_dot(&self, j: usize, y: &[f64]) -> f64 {
        let (rows, values) = self.col(j);
        if self.is_full(j) {
            dot(values, &y[..self.rows])
        } else {
            super::matvec::sparse_dot(rows, values, y)
        }
    }

    /// output += factor A eⱼ.
    #[inline]
    pub fn add_column(&self, j: usize, factor: f64, output: &mut [f64]) {
        match self.is_full(j) {
            true => axpy(factor, self.col(j).1, &mut output[..self.rows]),
            false => self.entries(j).for_each(|(i, value)| output[i] += factor * value),
        }
    }

    /// output += A x.
    pub fn add_product(&self, x: &[f64], output: &mut [f64]) {
        for (j, &factor) in x.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            self.add_column(j, factor, output);
        }
    }

    /// output += Aᵀy.
    pub fn add_transposed_product(&self, y: &[f64], output: &mut [f64]) {
        output.iter_mut().enumerate().for_each(|(j, sum)| *sum += self.column_dot(j, y));
    }

    /// Adds Ax and Aᵀy to the vectors beside them, in one pass.
    pub fn add_both_products(&self, (x, image): (&[f64], &mut [f64]), (y, back): (&[f64], &mut [f64])) {
        let (y, mut entries) = (&y[..image.len()], self.indices.iter().zip(&self.values));
        for ((ends, &factor), total) in self.starts.windows(2).zip(x).zip(back) {
            let mut sum = 0.0;
            for (&i, value) in entries.by_ref().take(ends[1] - ends[0]) {
                image[i as usize] += factor * value;
                sum += value * y[i as usize];
            }
            *total += sum;
        }
    }

    pub fn without_zeros(&self) -> Sparse {
        let mut kept = Sparse::with_rows(self.rows);
        (0..self.cols).for_each(|j| kept.push_column(self.entries(j).filter(|entry| entry.1 != 0.0)));
        kept
    }

    pub fn transposed(&self) -> Sparse {
        let starts = column_starts(self.rows, self.indices.iter().copied());
        let mut next = starts.clone();
        let mut indices = vec![0; self.values.len()];
        let mut values = vec![0.0; self.values.len()];
        for j in 0..self.cols {
            for (i, value) in self.entries(j) {
                (indices[next[i]], values[next[i]]) = (j as u32, value);
                next[i] += 1;
            }
        }
        Sparse { rows: self.cols, cols: self.rows, starts, indices, values }
    }

    pub fn select_columns(&self, columns: &[usize]) -> Sparse {
        let mut result = Sparse::with_rows(self.rows);
        let count = columns.iter().map(|&j| self.col(j).0.len()).sum();
        (result.indices, result.values) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for &j in columns {
            result.indices.extend_from_slice(self.col(j).0);
            result.values.extend_from_slice(self.col(j).1);
            result.push_column([]);
        }
        result
    }

    /// `self + factor * other`.
    pub fn plus(&self, factor: f64, other: &Sparse) -> Sparse {
        let mut result = Sparse::with_rows(self.rows);
        result.indices.reserve(self.indices.len() + other.indices.len());
        result.values.reserve(result.indices.capacity());
        for j in 0..self.cols {
            let ((rows, values), mut k) = (self.col(j), 0);
            for (i, value) in other.entries(j) {
                while k < rows.len() && (rows[k] as usize) < i {
                    result.indices.push(rows[k]);
                    result.values.push(values[k]);
                    k += 1;
                }
                let is_shared = rows.get(k) == Some(&(i as u32));
                result.indices.push(i as u32);
                result.values.push(if is_shared { values[k] } else { 0.0 } + factor * value);
                k += usize::from(is_shared);
            }
            result.indices.extend(&rows[k..]);
            result.values.extend(&values[k..]);
            result.push_column([]);
        }
        result
    }

    /// A diag(`weights`) Aᵀ, from the columns whose weight is not zero. It is dense if those have many products.
    pub fn outer_products(&self, weights: &[f64]) -> Matrix {
        const MOST_DENSE_ROWS: usize = 5000;
        let kept: Vec<usize> =
            (0..self.cols).filter(|&j| weights[j] != 0.0 && self.starts[j] < self.starts[j + 1]).collect();
        let products: usize = kept.iter().map(|&j| self.col(j).0.len().pow(2)).sum();
        if self.rows <= MOST_DENSE_ROWS && products >= self.rows * self.rows / 2 {
            let mut sum = Dense::zeros(self.rows, self.rows);
            for &j in &kept {
                let (rows, values) = self.col(j);
                for (k, (&i, value)) in rows.iter().zip(values).enumerate() {
                    let (column, factor) = (sum.col_mut(i as usize), weights[j] * value);
                    rows[k..]
                        .iter()
                        .zip(&values[k..])
                        .for_each(|(&i, value)| column[i as usize] += factor * value);
                }
            }
            sum.mirror_lower();
            return sum.into();
        }
        let mut weighted = self.select_columns(&kept);
        let plain = weighted.transposed();
        for (ends, &j) in weighted.starts.windows(2).zip(&kept) {
            super::vector::scale(weights[j], &mut weighted.values[ends[0]..ends[1]]);
        }
        weighted.times(&plain).into()
    }

    /// The multiply-adds of `self.times(other)`, which also bound the entries of the result.
    pub fn product_cost(&self, other: &Sparse) -> usize {
        other.indices.iter().map(|&k| self.starts[k as usize + 1] - self.starts[k as usize]).sum()
    }

    pub fn times(&self, other: &Sparse) -> Sparse {
        let mut result = Sparse::with_rows(self.rows);
        let mut sums = vec![0.0; self.rows];
        let mut seen_in = vec![usize::MAX; self.rows];
        let mut touched = Vec::new();
        for j in 0..other.cols {
            for (k, factor) in other.entries(j) {
                for (i, value) in self.entries(k) {
                    if seen_in[i] != j {
                        (seen_in[i], sums[i]) = (j, 0.0);
                        touched.push(i);
                    }
                    sums[i] += factor * value;
                }
            }
            touched.sort_unstable();
            result.push_column(touched.drain(..).map(|i| (i, sums[i])));
        }
        result
    }
}

fn column_starts(cols: usize, column_of_each_entry: impl Iterator<Item = u32>) -> Vec<usize> {
    let mut starts = vec![0; cols + 1];
    for j in column_of_each_entry {
        starts[j as usize + 1] += 1;
    }
    for j in 0..cols {
        starts[j + 1] += starts[j];
    }
    starts
}
