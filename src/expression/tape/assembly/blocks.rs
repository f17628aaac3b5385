//! Products and sums of the blocks that a matrix of derivatives is made of.

use std::sync::Arc;

use crate::linalg::vector::{axpy, scale};
use crate::linalg::{Dense, Matrix, Shape, Sparse};

/// The diagonal of a sparse matrix that stores nothing else.
pub fn only_diagonal(matrix: &Matrix) -> Option<Vec<f64>> {
    let Matrix::Sparse(sparse) = matrix else { return None };
    let on_diagonal = |j: usize| sparse.col(j).0.iter().all(|&i| i as usize == j);
    (sparse.rows == sparse.cols && (0..sparse.cols).all(on_diagonal)).then(|| matrix.diagonal())
}

fn is_identity(matrix: &Matrix) -> bool {
    only_diagonal(matrix).is_some_and(|diagonal| diagonal.iter().all(|&entry| entry == 1.0))
}

/// A B, which shares one factor if the other is the identity.
pub fn product(a: &Arc<Matrix>, b: &Arc<Matrix>) -> Arc<Matrix> {
    match (only_diagonal(a), &**b) {
        _ if is_identity(b) => a.clone(),
        (Some(diagonal), _) if diagonal.iter().all(|&entry| entry == 1.0) => b.clone(),
        (Some(diagonal), Matrix::Dense(dense)) => {
            let mut data = Vec::with_capacity(dense.data.len());
            (0..dense.cols).for_each(|j| data.extend(dense.col(j).iter().zip(&diagonal).map(|(x, d)| x * d)));
            Arc::new(Dense::new(dense.rows, dense.cols, data).into())
        }
        _ => Arc::new(a.times(b)),
    }
}

/// Lᵀ M R.
pub fn sandwich(left: &Arc<Matrix>, middle: &Arc<Matrix>, right: &Arc<Matrix>) -> Arc<Matrix> {
    if Arc::ptr_eq(left, right)
        && let Some(weights) = only_diagonal(middle)
        && !is_identity(left)
    {
        return Arc::new(left.gram(&weights));
    }
    let half = product(middle, right);
    Arc::new(match (&**left, &*half) {
        _ if is_identity(left) => return half,
        (_, Matrix::Dense(dense)) => {
            let mut result = Dense::zeros(left.shape().cols, dense.cols);
            left.apply_transposed(&dense.data, &mut result.data);
            result.into()
        }
        (Matrix::Dense(_), _) => half.transposed().times(left).transposed(),
        (Matrix::Sparse(_), _) => left.transposed().times(&half),
    })
}

/// A sum of blocks, each over some of the rows and columns.
pub struct Total {
    shape: Shape,
    sparse: bool,
    /// Partial sums of falling size, so that many small blocks are not each merged into a large one.
    sums: Vec<Matrix>,
}

impl Total {
    pub fn new(shape: Shape, sparse: bool) -> Self {
        Self { shape, sparse, sums: Vec::new() }
    }

    /// `rows` and `cols` ascend.
    pub fn add(&mut self, rows: &[u32], cols: &[u32], factor: f64, block: Arc<Matrix>) {
        let fits = block.shape() == self.shape && block.is_sparse() == self.sparse;
        let starts_the_sum = fits && self.sums.is_empty();
        if !self.sparse && !starts_the_sum {
            let mut sum = self.sums.pop().map_or_else(|| self.zeros(), Matrix::into_dense);
            add_into_dense(&mut sum, rows, cols, factor, &block);
            return self.sums.push(sum.into());
        }
        let mut sum =
            if fits { Arc::unwrap_or_clone(block) } else { self.embedded(rows, cols, &block).into() };
        match factor {
            0.0 => sum.stored_mut().fill(0.0),
            1.0 => {}
            _ => scale(factor, sum.stored_mut()),
        }
        while let Some(last) = self.sums.pop_if(|last| last.stored().len() <= 2 * sum.stored().len()) {
            sum = last.plus(1.0, &sum);
        }
        self.sums.push(sum);
    }

    fn zeros(&self) -> Dense {
        Dense::zeros(self.shape.rows, self.shape.cols)
    }

    /// Keeps the zeros of a dense block, so that the pattern is the same at every point.
    fn embedded(&self, rows: &[u32], cols: &[u32], block: &Matrix) -> Sparse {
        let mut result = Sparse::zeros(self.shape.rows, self.shape.cols);
        result.values = block.stored().to_vec();
        block.for_each(|i, j, _| {
            result.indices.push(rows[i]);
            result.starts[cols[j] as usize + 1] += 1;
        });
        (0..result.cols).for_each(|j| result.starts[j + 1] += result.starts[j]);
        result
    }

    pub fn finish(mut self) -> Matrix {
        match self.sums.drain(..).rev().reduce(|small, large| large.plus(1.0, &small)) {
            Some(sum) => sum,
            None if self.sparse => Sparse::zeros(self.shape.rows, self.shape.cols).into(),
            None => self.zeros().into(),
        }
    }
}

fn add_into_dense(sum: &mut Dense, rows: &[u32], cols: &[u32], factor: f64, block: &Matrix) {
    match (block, rows) {
        _ if factor == 0.0 => {}
        (Matrix::Dense(dense), &[first, .., last]) if (last - first) as usize + 1 == rows.len() => {
            for (j, &target) in cols.iter().enumerate() {
                axpy(factor, dense.col(j), &mut sum.col_mut(target as usize)[first as usize..=last as usize]);
            }
        }
        _ => block.for_each(|i, j, value| sum[(rows[i] as usize, cols[j] as usize)] += factor * value),
    }
}
