//! Matrix products, on as many threads as their size repays.

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};

use super::skinny::{self, Skinny};
use super::{Dense, Matrix, Shape, Sparse, matvec};

/// Below this many multiply-adds, waking a second thread costs more than it saves.
const PARALLEL_PRODUCT: usize = 2_000_000;
/// Up to this many, plain loops do. faer's first product probes the processor, which can take longer than
/// the whole solve of a small model.
const TINY_PRODUCT: usize = 4096;

/// The threads to use for a task of `work`, given the least work that repays them. Several are
/// also woken, and then stay awake for the next task.
pub fn threads_for(work: usize, least: usize) -> usize {
    let threads = if work < least { 1 } else { rayon::current_num_threads() };
    if threads > 1 {
        super::awake::wake();
    }
    threads
}

pub(super) fn parallelism(work: usize) -> Par {
    match threads_for(work, 4 * PARALLEL_PRODUCT) {
        1 => Par::Seq,
        threads => Par::rayon(threads),
    }
}

/// output = a b.
pub fn multiply(output: MatMut<'_, f64>, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    product(output, Accum::Replace, 1.0, a, b);
}

/// output += factor a b.
pub fn multiply_add(output: MatMut<'_, f64>, factor: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    product(output, Accum::Add, factor, a, b);
}

/// Splits the longest dimension between threads. faer's own threads spin while they wait for each other,
/// which makes them many times slower than one thread as soon as the machine has other work.
fn product(output: MatMut<'_, f64>, accum: Accum, factor: f64, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
    let threads = threads_for(a.nrows() * a.ncols() * (b.ncols() + 4), PARALLEL_PRODUCT);
    split_product(output, accum, factor, (a, b), threads);
}

fn plain_product(
    mut output: MatMut<'_, f64>,
    accum: Accum,
    factor: f64,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
) {
    let skinny = Skinny::new(factor, a, b);
    if skinny.is_none() && a.nrows() * a.ncols() * b.ncols() > TINY_PRODUCT {
        return faer::linalg::matmul::matmul(output, accum, a, b, factor, Par::Seq);
    }
    if accum == Accum::Replace {
        output.fill(0.0);
    }
    if let Some(skinny) = skinny {
        return skinny.add_to(output);
    }
    for j in 0..b.ncols() {
        if let Some(column) =
            output.as_mut().col_mut(j).try_as_col_major_mut().filter(|_| a.row_stride() == 1)
        {
            let column = column.as_slice_mut();
            for k in 0..a.ncols() {
                let weight = factor * b[(k, j)];
                column.iter_mut().zip(skinny::column(a, k)).for_each(|(sum, entry)| *sum += weight * entry);
            }
            continue;
        }
        (0..a.nrows()).for_each(|i| output[(i, j)] += factor * entry_of_product(a, b, i, j));
    }
}

fn entry_of_product(a: MatRef<'_, f64>, b: MatRef<'_, f64>, i: usize, j: usize) -> f64 {
    if a.col_stride() == 1 && b.row_stride() == 1 {
        return skinny::column(a.transpose(), i).iter().zip(skinny::column(b, j)).map(|(a, b)| a * b).sum();
    }
    (0..a.ncols()).map(|k| a[(i, k)] * b[(k, j)]).sum()
}

fn split_product(
    mut output: MatMut<'_, f64>,
    accum: Accum,
    factor: f64,
    (a, b): (MatRef<'_, f64>, MatRef<'_, f64>),
    threads: usize,
) {
    let (rows, inner, cols) = (a.nrows(), a.ncols(), b.ncols());
    if threads == 1 || rows * inner * (cols + 4) < PARALLEL_PRODUCT {
        return plain_product(output, accum, factor, a, b);
    }
    let (first, second) = (threads / 2, threads - threads / 2);
    let both = |(left, left_factors), (right, right_factors, right_accum)| {
        rayon::join(
            || split_product(left, accum, factor, left_factors, first),
            || split_product(right, right_accum, factor, right_factors, second),
        );
    };
    if inner > 4 * rows.max(cols) {
        let (a, b) = (a.split_at_col(inner * first / threads), b.split_at_row(inner * first / threads));
        let mut part = Dense::zeros(rows, cols);
        both((output.as_mut(), (a.0, b.0)), (part.view_mut(), (a.1, b.1), Accum::Replace));
        output += part.view();
    } else if rows >= cols {
        let (output, a) =
            (output.split_at_row_mut(rows * first / threads), a.split_at_row(rows * first / threads));
        both((output.0, (a.0, b)), (output.1, (a.1, b), accum));
    } else {
        let (output, b) =
            (output.split_at_col_mut(cols * first / threads), b.split_at_col(cols * first / threads));
        both((output.0, (a, b.0)), (output.1, (a, b.1), accum));
    }
}

impl Dense {
    pub fn product(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Dense {
        let mut result = Dense::zeros(a.nrows(), b.ncols());
        multiply(result.view_mut(), a, b);
        result
    }

    /// The matrix of a linear map from and to vectors of this length.
    pub fn of_operator(len: usize, apply: &mut dyn FnMut(&[f64], &mut [f64])) -> Dense {
        let (axes, mut matrix) = (Dense::identity(len), Dense::zeros(len, len));
        (0..len).for_each(|j| apply(axes.col(j), matrix.col_mut(j)));
        matrix
    }

    /// A product that is known to be symmetric, at half the cost.
    pub fn symmetric_product(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Dense {
        let size = a.nrows();
        let mut result = Dense::zeros(size, size);
        if size * size * a.ncols() <= 4 * TINY_PRODUCT {
            for j in 0..size {
                for i in j..size {
                    result[(i, j)] = entry_of_product(a, b, i, j);
                }
            }
        } else {
            triangular::matmul(
                result.view_mut(),
                BlockStructure::TriangularLower,
                Accum::Replace,
                a,
                BlockStructure::Rectangular,
                b,
                BlockStructure::Rectangular,
                1.0,
                parallelism(size * size * a.ncols() / 4),
            );
        }
        result.mirror_lower();
        result
    }
}

impl Matrix {
    /// output = A x, where x holds one or more columns. Zeros in a single column cost nothing.
    pub fn apply(&self, x: &[f64], output: &mut [f64]) {
        let Shape { rows, cols } = self.shape();
        if rows == 0 || cols == 0 {
            return output.fill(0.0);
        }
        let count = x.len() / cols;
        match self {
            Matrix::Dense(a) if count == 1 => matvec::dense(a, x, output),
            Matrix::Dense(a) => {
                multiply(Shape::new(rows, count).view_mut(output), a.view(), Shape::new(cols, count).view(x));
            }
            Matrix::Sparse(a) => {
                x.chunks(cols).zip(output.chunks_mut(rows)).for_each(|(x, out)| matvec::sparse(a, x, out));
            }
        }
    }

    /// output = Aᵀy, where y holds one or more columns. For a symmetric sparse A, this is the faster
    /// of the two directions.
    pub fn apply_transposed(&self, y: &[f64], output: &mut [f64]) {
        let Shape { rows, cols } = self.shape();
        if rows == 0 || cols == 0 {
            return output.fill(0.0);
        }
        let count = y.len() / rows;
        match self {
            Matrix::Dense(a) if count == 1 => matvec::dense_transposed(a, y, output),
            Matrix::Dense(a) => multiply(
                Shape::new(cols, count).view_mut(output),
                a.view().transpose(),
                Shape::new(rows, count).view(y),
            ),
            // Lanes gain about as much as one thread for each column would.
            Matrix::Sparse(a)
                if count >= 3 && threads_for(a.values.len(), matvec::PARALLEL_SPARSE) < count =>
            {
                a.apply_transposed_to_columns(y, output)
            }
            Matrix::Sparse(a) => (y.chunks(rows).zip(output.chunks_mut(cols)))
                .for_each(|(y, out)| matvec::sparse_transposed(a, y, out)),
        }
    }

    /// Sparse if both factors are.
    pub fn times(&self, other: &Matrix) -> Matrix {
        match (self, other) {
            (Matrix::Sparse(a), Matrix::Sparse(b)) => a.times(b).into(),
            (_, Matrix::Dense(b)) => {
                let mut result = Dense::zeros(self.shape().rows, b.cols);
                self.apply(&b.data, &mut result.data);
                result.into()
            }
            (Matrix::Dense(a), Matrix::Sparse(b)) => {
                let mut result = Dense::zeros(a.rows, b.cols);
                for j in 0..b.cols {
                    for (k, factor) in b.entries(j) {
                        super::vector::axpy(factor, a.col(k), result.col_mut(j));
                    }
                }
                result.into()
            }
        }
    }

    /// Aᵀ diag(weights) A. A dense one skips the rows of weight zero.
    pub fn gram(&self, weights: &[f64]) -> Matrix {
        match self {
            Matrix::Sparse(a) => {
                let values = a.indices.iter().zip(&a.values).map(|(&i, v)| weights[i as usize] * v).collect();
                let weighted = Sparse { values, starts: a.starts.clone(), indices: a.indices.clone(), ..*a };
                a.transposed().times(&weighted).into()
            }
            Matrix::Dense(a) if weights.iter().all(|&weight| weight == weights[0]) => {
                let mut result = Dense::symmetric_product(a.view().transpose(), a.view());
                super::vector::scale(weights.first().copied().unwrap_or(0.0), &mut result.data);
                result.into()
            }
            Matrix::Dense(a) if a.rows * a.cols * a.cols > 16 * TINY_PRODUCT => {
                super::weighted_products(&a.data.chunks(a.rows).collect::<Vec<_>>(), a.cols, weights).into()
            }
            Matrix::Dense(a) => {
                let weighted = Dense::from_fn(a.rows, a.cols, |i, j| weights[i] * a[(i, j)]);
                Dense::symmetric_product(a.view().transpose(), weighted.view()).into()
            }
        }
    }

    /// The diagonal of [`Matrix::gram`].
    pub fn gram_diagonal(&self, weights: &[f64]) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.shape().cols];
        match self {
            Matrix::Dense(a) => matvec::weighted_squares(a, weights, &mut diagonal),
            Matrix::Sparse(a) => matvec::sparse_weighted_squares(a, weights, &mut diagonal),
        }
        diagonal
    }

    /// `self + factor * other`, sparse if both are.
    pub fn plus(self, factor: f64, other: &Matrix) -> Matrix {
        match (self, other) {
            (Matrix::Sparse(mut a), Matrix::Sparse(b)) if a.starts == b.starts && a.indices == b.indices => {
                super::vector::axpy(factor, &b.values, &mut a.values);
                a.into()
            }
            (Matrix::Sparse(a), Matrix::Sparse(b)) => a.plus(factor, b).into(),
            (a, Matrix::Dense(b)) => {
                let mut sum = a.into_dense();
                super::vector::axpy(factor, &b.data, &mut sum.data);
                sum.into()
            }
            (Matrix::Dense(mut sum), Matrix::Sparse(b)) => {
                for j in 0..b.cols {
                    b.entries(j).for_each(|(i, value)| sum[(i, j)] += factor * value);
                }
                sum.into()
            }
        }
    }

    pub fn diagonal(&self) -> Vec<f64> {
        let shape = self.shape();
        (0..shape.rows.min(shape.cols)).map(|i| self.get(i, i)).collect()
    }
}
