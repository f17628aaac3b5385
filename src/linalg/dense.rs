//! A dense matrix, stored by columns with no padding.

use std::fmt;
use std::ops::{Index, IndexMut};

use super::skinny::column;
use faer::{MatMut, MatRef};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Shape {
    pub rows: usize,
    pub cols: usize,
}

impl Shape {
    pub const SCALAR: Shape = Shape::new(1, 1);

    pub const fn new(rows: usize, cols: usize) -> Self {
        Self { rows, cols }
    }

    pub const fn column(rows: usize) -> Self {
        Self::new(rows, 1)
    }

    pub fn len(self) -> usize {
        self.rows * self.cols
    }

    pub fn is_scalar(self) -> bool {
        self == Self::SCALAR
    }

    pub fn transposed(self) -> Self {
        Self::new(self.cols, self.rows)
    }

    /// The shape of one page, if this matrix holds those of a stack side by side.
    pub fn page(self, pages: Option<usize>) -> Self {
        Self::new(self.rows, self.cols / pages.unwrap_or(1))
    }

    pub fn view(self, entries: &[f64]) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(entries, self.rows, self.cols)
    }

    pub fn view_mut(self, entries: &mut [f64]) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(entries, self.rows, self.cols)
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}×{}", self.rows, self.cols)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dense {
    pub rows: usize,
    pub cols: usize,
    pub data: Vec<f64>,
}

impl Dense {
    pub fn new(rows: usize, cols: usize, data: Vec<f64>) -> Self {
        assert_eq!(rows * cols, data.len());
        Self { rows, cols, data }
    }

    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self::new(rows, cols, vec![0.0; rows * cols])
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    pub fn scalar(value: f64) -> Self {
        Self::new(1, 1, vec![value])
    }

    pub fn column(data: Vec<f64>) -> Self {
        Self::new(data.len(), 1, data)
    }

    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut data = Vec::with_capacity(rows * cols);
        for j in 0..cols {
            data.extend((0..rows).map(|i| entry(i, j)));
        }
        Self::new(rows, cols, data)
    }

    pub fn from_view(view: MatRef<'_, f64>) -> Self {
        let mut copy = Self::zeros(view.nrows(), view.ncols());
        match (view.row_stride(), view.col_stride()) {
            (1, _) => (0..copy.cols).for_each(|j| copy.col_mut(j).copy_from_slice(column(view, j))),
            (_, 1) => copy.fill_rows(|i| column(view.transpose(), i)),
            _ => copy = Self::from_fn(copy.rows, copy.cols, |i, j| view[(i, j)]),
        }
        copy
    }

    pub fn shape(&self) -> Shape {
        Shape::new(self.rows, self.cols)
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        self.shape().view(&self.data)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        self.shape().view_mut(&mut self.data)
    }

    #[inline]
    pub fn col(&self, j: usize) -> &[f64] {
        &self.data[j * self.rows..(j + 1) * self.rows]
    }

    pub fn col_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.rows..(j + 1) * self.rows]
    }

    pub fn transposed(&self) -> Dense {
        let mut result = Dense::zeros(self.cols, self.rows);
        result.fill_rows(|i| self.col(i));
        result
    }

    /// Copies the lower triangle of a square matrix to the upper one.
    pub fn mirror_lower(&mut self) {
        let size = self.rows;
        for j in 1..size {
            let (before, column) = self.data.split_at_mut(j * size);
            column.iter_mut().zip(before.chunks_exact(size)).for_each(|(entry, other)| *entry = other[j]);
        }
    }

    /// Eight rows at a time, so that each column is written by whole cache lines.
    fn fill_rows<'a>(&mut self, row: impl Fn(usize) -> &'a [f64]) {
        const BAND: usize = 8;
        let (rows, cols, banded) = (self.rows, self.cols, self.rows - self.rows % BAND);
        for top in (0..banded).step_by(BAND) {
            let band: [&[f64]; BAND] = std::array::from_fn(|k| &row(top + k)[..cols]);
            for (j, target) in (0..cols).zip(self.data.chunks_exact_mut(rows)) {
                target[top..top + BAND].iter_mut().zip(&band).for_each(|(entry, row)| *entry = row[j]);
            }
        }
        for i in banded..rows {
            self.data.chunks_exact_mut(rows).zip(row(i)).for_each(|(target, entry)| target[i] = *entry);
        }
    }

    pub fn select_columns(&self, columns: &[usize]) -> Dense {
        let mut data = Vec::with_capacity(self.rows * columns.len());
        for &j in columns {
            data.extend_from_slice(self.col(j));
        }
        Dense::new(self.rows, columns.len(), data)
    }
}

impl Index<(usize, usize)> for Dense {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.data[i + j * self.rows]
    }
}

impl IndexMut<(usize, usize)> for Dense {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.data[i + j * self.rows]
    }
}
