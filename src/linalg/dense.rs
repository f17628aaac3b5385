//! A dense matrix, stored by columns with no padding.

use std::fmt;
use std::ops::{Index, IndexMut};

use super::skinny::column;
use super::transpose::{fill_rows, symmetrize, transpose};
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
            (_, 1) => fill_rows(copy.shape(), &mut copy.data, &|i| column(view.transpose(), i)),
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
        transpose(self, &mut result.data);
        result
    }

    /// [A, −B; B, A] for [A, B]. It has each singular value of A + iB twice.
    pub fn embedded(&self) -> Dense {
        let (rows, cols) = (self.rows, self.cols / 2);
        Dense::from_fn(2 * rows, 2 * cols, |i, j| match (i < rows, j < cols) {
            (true, true) => self[(i, j)],
            (true, false) => -self[(i, j)],
            (false, true) => self[(i - rows, j + cols)],
            (false, false) => self[(i - rows, j - cols)],
        })
    }

    /// Undoes [`Dense::embedded`], and averages the two copies of each part.
    pub fn side_by_side(&self) -> Dense {
        let (rows, cols) = (self.rows / 2, self.cols / 2);
        Dense::from_fn(rows, 2 * cols, |i, j| match j < cols {
            true => (self[(i, j)] + self[(i + rows, j + cols)]) / 2.0,
            false => (self[(i + rows, j - cols)] - self[(i, j)]) / 2.0,
        })
    }

    /// (A + Aᵀ)/2.
    pub fn symmetric_part(&self) -> Dense {
        let mut mean = Dense::zeros(self.rows, self.rows);
        symmetrize(self.rows, &self.data, &mut mean.data);
        mean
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
