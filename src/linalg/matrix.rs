//! One matrix type over dense and sparse storage, and the real or complex constant built on it.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Dense, Shape, Sparse};

#[derive(Clone, Debug, PartialEq)]
pub enum Matrix {
    Dense(Dense),
    Sparse(Sparse),
}

impl Matrix {
    pub fn shape(&self) -> Shape {
        match self {
            Matrix::Dense(dense) => dense.shape(),
            Matrix::Sparse(sparse) => sparse.shape(),
        }
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self, Matrix::Sparse(_))
    }

    /// The numbers stored: every entry of a dense matrix.
    pub fn stored(&self) -> &[f64] {
        match self {
            Matrix::Dense(dense) => &dense.data,
            Matrix::Sparse(sparse) => &sparse.values,
        }
    }

    pub fn stored_mut(&mut self) -> &mut [f64] {
        match self {
            Matrix::Dense(dense) => &mut dense.data,
            Matrix::Sparse(sparse) => &mut sparse.values,
        }
    }

    pub fn get(&self, i: usize, j: usize) -> f64 {
        match self {
            Matrix::Dense(dense) => dense[(i, j)],
            Matrix::Sparse(sparse) => sparse.get(i, j),
        }
    }

    /// The numbers stored in column j, and their rows unless they are all.
    #[inline]
    pub fn col(&self, j: usize) -> (Option<&[u32]>, &[f64]) {
        match self {
            Matrix::Dense(dense) => (None, dense.col(j)),
            Matrix::Sparse(sparse) => {
                let (rows, values) = sparse.col(j);
                ((rows.len() < sparse.rows).then_some(rows), values)
            }
        }
    }

    #[inline]
    pub fn entries(&self, j: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let (rows, values) = self.col(j);
        values.iter().enumerate().map(move |(k, &value)| (rows.map_or(k, |rows| rows[k] as usize), value))
    }

    /// Adds a term of each entry of column j to the sum of its row.
    #[inline]
    pub fn accumulate(&self, j: usize, sums: &mut [f64], term: impl Fn(f64) -> f64) {
        match self.col(j) {
            (None, values) => sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += term(value)),
            (Some(rows), values) => {
                rows.iter().zip(values).for_each(|(&i, &value)| sums[i as usize] += term(value))
            }
        }
    }

    /// Visits the row, column and value of every stored entry.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for j in 0..self.shape().cols {
            match self {
                Matrix::Dense(dense) => {
                    dense.col(j).iter().enumerate().for_each(|(i, &value)| visit(i, j, value))
                }
                Matrix::Sparse(sparse) => sparse.entries(j).for_each(|(i, value)| visit(i, j, value)),
            }
        }
    }

    pub fn is_diagonal(&self) -> bool {
        (0..self.shape().cols).all(|j| self.entries(j).all(|(i, value)| i == j || value == 0.0))
    }

    /// Adds to the diagonal of a square matrix.
    pub fn plus_diagonal(mut self, values: &[f64]) -> Matrix {
        let places = match &self {
            Matrix::Dense(dense) => Some((0..dense.rows).map(|j| j * (dense.rows + 1)).collect()),
            Matrix::Sparse(sparse) => (0..sparse.cols)
                .map(|j| sparse.col(j).0.binary_search(&(j as u32)).ok().map(|k| sparse.starts[j] + k))
                .collect::<Option<Vec<usize>>>(),
        };
        let Some(places) = places else {
            return self.plus(1.0, &Sparse::from_diagonal(values.to_vec()).into());
        };
        let stored = self.stored_mut();
        places.iter().zip(values).for_each(|(&k, value)| stored[k] += value);
        self
    }

    pub fn dense(&self) -> Cow<'_, Dense> {
        match self {
            Matrix::Dense(dense) => Cow::Borrowed(dense),
            Matrix::Sparse(sparse) => Cow::Owned(sparse.to_dense()),
        }
    }

    pub fn sparse(&self) -> Cow<'_, Sparse> {
        match self {
            Matrix::Dense(dense) => Cow::Owned(Sparse::from_dense(dense)),
            Matrix::Sparse(sparse) => Cow::Borrowed(sparse),
        }
    }

    pub fn into_dense(self) -> Dense {
        match self {
            Matrix::Dense(dense) => dense,
            Matrix::Sparse(sparse) => sparse.to_dense(),
        }
    }

    pub fn into_sparse(self) -> Sparse {
        match self {
            Matrix::Dense(dense) if !dense.data.iter().fold(false, |any, &entry| any | (entry == 0.0)) => {
                Sparse::full(dense)
            }
            Matrix::Dense(dense) => Sparse::from_dense(&dense),
            Matrix::Sparse(sparse) => sparse,
        }
    }

    pub fn transposed(&self) -> Matrix {
        match self {
            Matrix::Dense(dense) => dense.transposed().into(),
            Matrix::Sparse(sparse) => sparse.transposed().into(),
        }
    }

    /// For ascending rows.
    pub fn select_rows(&self, rows: &[usize]) -> Matrix {
        match self {
            Matrix::Dense(dense) => {
                let (columns, mut data): (Vec<_>, _) =
                    ((0..dense.cols).map(|j| dense.col(j)).collect(), Vec::new());
                super::gram::gather_rows(&columns, rows, &mut data);
                Dense::new(rows.len(), dense.cols, data).into()
            }
            Matrix::Sparse(sparse) => {
                let (mut places, mut kept) = (vec![u32::MAX; sparse.rows], Sparse::with_rows(rows.len()));
                rows.iter().zip(0..).for_each(|(&i, place)| places[i] = place);
                (0..sparse.cols).for_each(|j| {
                    let entries = sparse.entries(j).filter(|entry| places[entry.0] != u32::MAX);
                    kept.push_column(entries.map(|(i, value)| (places[i] as usize, value)))
                });
                kept.into()
            }
        }
    }

    pub fn select_columns(&self, columns: &[usize]) -> Matrix {
        match self {
            Matrix::Dense(dense) => dense.select_columns(columns).into(),
            Matrix::Sparse(sparse) => sparse.select_columns(columns).into(),
        }
    }
}

impl From<Dense> for Matrix {
    fn from(dense: Dense) -> Self {
        Matrix::Dense(dense)
    }
}

impl From<Sparse> for Matrix {
    fn from(sparse: Sparse) -> Self {
        Matrix::Sparse(sparse)
    }
}

/// A real or complex constant, cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub re: Arc<Matrix>,
    pub im: Option<Arc<Matrix>>,
    /// Set for a stack of matrices, whose pages then lie side by side in `re` and `im`.
    pub pages: Option<usize>,
}

impl Array {
    pub fn real(matrix: impl Into<Matrix>) -> Self {
        Self { re: Arc::new(matrix.into()), im: None, pages: None }
    }

    pub fn complex(re: impl Into<Matrix>, im: impl Into<Matrix>) -> Self {
        Self { re: Arc::new(re.into()), im: Some(Arc::new(im.into())), pages: None }
    }

    pub fn shape(&self) -> Shape {
        self.re.shape()
    }

    pub fn with_pages(self, pages: Option<usize>) -> Self {
        Self { pages, ..self }
    }
}
