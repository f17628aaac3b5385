//! The values that go into a model and come out of it.

use std::borrow::Cow;
use std::cell::Cell;

use super::diagnostics::error::{Error, Result};
use crate::budget::check_size;
use crate::linalg::{self, Dense, Matrix, Shape, Sparse};

/// A real or complex matrix, cheap to clone. A vector is a column, and a scalar is 1×1.
///
/// A stack of p matrices of size m×n is the m×(n p) matrix of its pages side by side: see [`Array::pages`].
#[derive(Clone, Debug, PartialEq)]
pub struct Array(pub(crate) linalg::Array);

impl Array {
    /// A real matrix from its entries, column after column.
    pub fn from_columns(rows: usize, cols: usize, entries: Vec<f64>) -> Result<Self> {
        Ok(Self(linalg::Array::real(dense(Shape::new(rows, cols), entries)?)))
    }

    /// A real sparse matrix from the row, the column and the value of each entry, counted from 0. They may come in
    /// any order, and repeated ones add up. `entries` is called twice and must give the same both times, which
    /// saves a list of them.
    pub fn from_entries<I: Iterator<Item = (usize, usize, f64)>>(
        rows: usize,
        cols: usize,
        entries: impl Fn() -> I,
    ) -> Result<Self> {
        check_size(rows.max(cols), 1).map_err(Error::placeless)?;
        let outside = Cell::new(None);
        let inside = |(i, j, value)| {
            outside.update(|first| first.or((i >= rows || j >= cols).then_some((i, j))));
            outside.get().is_none().then_some((i as u32, j as u32, value))
        };
        let matrix = Sparse::from_entries(rows, cols, || entries().map_while(inside));
        match outside.get() {
            None => Ok(Self(linalg::Array::real(matrix))),
            Some((i, j)) => {
                Err(Error::new(format!("the entry ({i}, {j}) lies outside a {rows}×{cols} matrix")))
            }
        }
    }

    /// The matrix with the real parts of this one, and those of `other` as its imaginary parts. Sparse ones stay so.
    pub fn with_imaginary_array(self, other: Array) -> Result<Self> {
        if self.shape() != other.shape() {
            return Err(Error::new(format!(
                "the imaginary parts are {}, but the real ones {}",
                other.0.shape(),
                self.0.shape()
            )));
        }
        Ok(Self(linalg::Array { im: Some(other.0.re), ..self.0 }))
    }

    /// The complex matrix with the same real parts and these imaginary ones, column after column.
    pub fn with_imaginary(self, entries: Vec<f64>) -> Result<Self> {
        let im = Matrix::from(dense(self.0.shape(), entries)?);
        Ok(Self(linalg::Array { im: Some(im.into()), ..self.0 }))
    }

    /// The same entries as a stack of `pages` matrices, which lie side by side in this one.
    pub fn into_stack(self, pages: usize) -> Result<Self> {
        let shape = self.0.shape();
        if pages == 0 || !shape.cols.is_multiple_of(pages) {
            return Err(Error::new(format!("a {shape} array does not make {pages} pages")));
        }
        Ok(self.with_pages(Some(pages)))
    }

    /// The number of pages, if this is a stack of matrices. Its entries, column after column, are then
    /// in the order of a three-dimensional Fortran array.
    pub fn pages(&self) -> Option<usize> {
        self.0.pages
    }

    pub(crate) fn with_pages(self, pages: Option<usize>) -> Self {
        Self(self.0.with_pages(pages))
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        let Shape { rows, cols } = self.0.shape();
        (rows, cols)
    }

    /// Whether it has imaginary parts.
    pub fn is_complex(&self) -> bool {
        self.0.im.is_some()
    }

    /// The number that a real 1×1 array holds.
    pub fn as_scalar(&self) -> Option<f64> {
        (self.0.shape().is_scalar() && !self.is_complex()).then(|| self.0.re.get(0, 0))
    }

    /// The real parts, column after column. Only a sparse constant is copied.
    pub fn real(&self) -> Cow<'_, [f64]> {
        entries(&self.0.re)
    }

    /// The imaginary parts of a complex array, column after column.
    pub fn imaginary(&self) -> Option<Cow<'_, [f64]>> {
        self.0.im.as_deref().map(entries)
    }

    /// The real and imaginary part of one entry, counted from 0.
    ///
    /// # Panics
    /// If the entry lies outside the array.
    pub fn get(&self, row: usize, col: usize) -> (f64, f64) {
        let shape = self.0.shape();
        assert!(row < shape.rows && col < shape.cols, "({row}, {col}) lies outside a {shape} array");
        (self.0.re.get(row, col), self.0.im.as_ref().map_or(0.0, |im| im.get(row, col)))
    }

    /// The row and column of each entry that is not zero. A sparse constant is not expanded.
    pub fn nonzeros(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        let purely_imaginary = self.0.im.iter().flat_map(|im| nonzeros(im));
        nonzeros(&self.0.re).chain(purely_imaginary.filter(|&(i, j)| self.0.re.get(i, j) == 0.0))
    }

    /// An array from real parts that are followed by as many imaginary ones, if it is `complex`.
    pub(crate) fn from_unknowns(shape: Shape, complex: bool, unknowns: &[f64]) -> Self {
        let part =
            |k: usize| Dense::new(shape.rows, shape.cols, unknowns[k * shape.len()..][..shape.len()].into());
        Self(if complex { linalg::Array::complex(part(0), part(1)) } else { linalg::Array::real(part(0)) })
    }

    /// The reverse of [`Array::from_unknowns`].
    pub(crate) fn to_unknowns(&self, complex: bool) -> Vec<f64> {
        let mut unknowns = self.real().into_owned();
        if complex {
            unknowns.extend_from_slice(&self.imaginary().unwrap_or_default());
            unknowns.resize(2 * self.0.shape().len(), 0.0);
        }
        unknowns
    }
}

impl From<f64> for Array {
    fn from(value: f64) -> Self {
        Self(linalg::Array::real(Dense::scalar(value)))
    }
}

impl From<Vec<f64>> for Array {
    /// A column.
    fn from(entries: Vec<f64>) -> Self {
        Self(linalg::Array::real(Dense::column(entries)))
    }
}

fn dense(shape: Shape, entries: Vec<f64>) -> Result<Dense> {
    if shape.rows.checked_mul(shape.cols) != Some(entries.len()) {
        return Err(Error::new(format!("{} entries do not make a {shape} array", entries.len())));
    }
    Ok(Dense::new(shape.rows, shape.cols, entries))
}

fn entries(matrix: &Matrix) -> Cow<'_, [f64]> {
    match matrix {
        Matrix::Dense(dense) => Cow::Borrowed(&dense.data),
        Matrix::Sparse(sparse) => Cow::Owned(sparse.to_dense().data),
    }
}

fn nonzeros(matrix: &Matrix) -> impl Iterator<Item = (usize, usize)> + '_ {
    (0..matrix.shape().cols).flat_map(move |j| {
        let (rows, values) = match matrix {
            Matrix::Dense(dense) => (None, dense.col(j)),
            Matrix::Sparse(sparse) => (Some(sparse.col(j).0), sparse.col(j).1),
        };
        let stored = values.iter().enumerate().filter(|(_, value)| **value != 0.0);
        stored.map(move |(k, _)| (rows.map_or(k, |rows| rows[k] as usize), j))
    })
}
