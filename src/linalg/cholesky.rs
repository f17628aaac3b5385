//! Cholesky factorisations of symmetric matrices that hold both triangles. A factorisation is `None`
//! when its matrix is not positive definite.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::sparse::linalg::cholesky::{
    LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, Par, Side};

use super::halt::{LONG_WORK, unless_halted};
use super::product::parallelism;
use super::vector::{all_finite, axpy, dot};
use super::{Dense, Matrix, Shape, Sparse};

pub struct DenseCholesky {
    lower: Dense,
}

impl DenseCholesky {
    pub fn new(matrix: Dense) -> Option<Self> {
        const FEW_ROWS: usize = 24;
        match (matrix.rows as f64).powi(3) / 6.0 {
            _ if matrix.rows <= FEW_ROWS => Self::by_columns(matrix),
            cost if cost < LONG_WORK => Self::by_blocks(matrix),
            cost => unless_halted(cost, &matrix, |matrix| Self::by_blocks(matrix.clone())),
        }
    }

    /// L, with zeros above its diagonal.
    pub fn into_lower(mut self) -> Dense {
        (1..self.lower.cols).for_each(|j| self.lower.col_mut(j)[..j].fill(0.0));
        self.lower
    }

    /// The inverse of L Lᵀ.
    pub(super) fn inverse_of(lower: &Dense) -> Dense {
        let size = lower.rows;
        let (mut inverse, par) = (Dense::zeros(size, size), parallelism(size * size * size / 16));
        let mut memory = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(size, par));
        llt::inverse::inverse(inverse.view_mut(), lower.view(), par, MemStack::new(&mut memory));
        for j in 0..size {
            (0..j).for_each(|i| inverse[(i, j)] = inverse[(j, i)]);
        }
        inverse
    }

    fn by_blocks(mut matrix: Dense) -> Option<Self> {
        let size = matrix.rows;
        let par = parallelism(size * size * size / 32);
        let mut memory =
            MemBuffer::new(llt::factor::cholesky_in_place_scratch::<f64>(size, par, Default::default()));
        let stack = MemStack::new(&mut memory);
        llt::factor::cholesky_in_place(matrix.view_mut(), Default::default(), par, stack, Default::default())
            .ok()?;
        (0..size).all(|i| matrix[(i, i)].is_finite()).then_some(Self { lower: matrix })
    }

    fn by_columns(mut lower: Dense) -> Option<Self> {
        for j in 0..lower.rows {
            let pivot = Some(lower[(j, j)].sqrt()).filter(|pivot| pivot.is_normal())?;
            lower.col_mut(j)[j..].iter_mut().for_each(|entry| *entry /= pivot);
            for k in j + 1..lower.rows {
                for i in k..lower.rows {
                    lower[(i, k)] -= lower[(i, j)] * lower[(k, j)];
                }
            }
        }
        Some(Self { lower })
    }

    pub fn solve(&self, x: &mut [f64]) {
        for j in 0..x.len() {
            let column = self.lower.col(j);
            x[j] /= column[j];
            axpy(-x[j], &column[j + 1..], &mut x[j + 1..]);
        }
        for j in (0..x.len()).rev() {
            let column = self.lower.col(j);
            x[j] = (x[j] - dot(&column[j + 1..], &x[j + 1..])) / column[j];
        }
    }
}

/// The ordering and the fill of one pattern, which serve every matrix that has it.
pub struct SparseAnalysis {
    starts: Vec<u32>,
    indices: Vec<u32>,
    symbolic: SymbolicCholesky<u32>,
}

impl SparseAnalysis {
    pub fn new(matrix: &Sparse) -> Option<Arc<Self>> {
        let starts =
            matrix.starts.iter().map(|&start| u32::try_from(start).ok()).collect::<Option<Vec<_>>>()?;
        let pattern =
            SymbolicSparseColMatRef::new_checked(matrix.rows, matrix.cols, &starts, None, &matrix.indices);
        let symbolic =
            factorize_symbolic_cholesky(pattern, Side::Upper, SymmetricOrdering::Amd, Default::default())
                .ok()?;
        Some(Arc::new(Self { starts, indices: matrix.indices.clone(), symbolic }))
    }

    pub fn fits(&self, matrix: &Sparse) -> bool {
        self.indices == matrix.indices
            && self.starts.iter().map(|&start| start as usize).eq(matrix.starts.iter().copied())
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// A matrix of zeros with the pattern analysed.
    pub fn pattern(&self) -> Sparse {
        let starts = self.starts.iter().map(|&start| start as usize).collect();
        let (indices, values) = (self.indices.clone(), vec![0.0; self.indices.len()]);
        Sparse { rows: self.size(), cols: self.size(), starts, indices, values }
    }

    /// The entries of the factor.
    pub fn fill(&self) -> usize {
        self.symbolic.len_val()
    }

    /// A rough count of the multiply-adds of one factorisation.
    pub fn cost(&self) -> f64 {
        2.0 * (self.fill() as f64).powi(2) / self.starts.len() as f64
    }

    pub fn factor(self: &Arc<Self>, matrix: &Sparse) -> Option<Cholesky> {
        if !all_finite(&matrix.values) {
            return None;
        }
        if self.cost() < LONG_WORK {
            return self.factor_now(matrix);
        }
        if !crate::budget::has_room(self.fill() * size_of::<f64>() * 3 / 2) {
            return None;
        }
        unless_halted(self.cost(), &(Arc::clone(self), matrix.clone()), |(analysis, matrix)| {
            analysis.factor_now(matrix)
        })
    }

    fn factor_now(self: &Arc<Self>, matrix: &Sparse) -> Option<Cholesky> {
        let pattern =
            SymbolicSparseColMatRef::new_checked(matrix.rows, matrix.cols, &self.starts, None, &self.indices);
        let par = parallelism((self.cost() / 500.0) as usize);
        let mut values = vec![0.0; self.fill()];
        let mut memory =
            MemBuffer::new(self.symbolic.factorize_numeric_llt_scratch::<f64>(par, Default::default()));
        self.symbolic
            .factorize_numeric_llt(
                &mut values,
                SparseColMatRef::new(pattern, &matrix.values),
                Side::Upper,
                Default::default(),
                par,
                MemStack::new(&mut memory),
                Default::default(),
            )
            .ok()?;
        Some(Cholesky::Sparse(Arc::clone(self), values))
    }
}

pub enum Cholesky {
    Dense(DenseCholesky),
    Sparse(Arc<SparseAnalysis>, Vec<f64>),
}

impl Cholesky {
    /// Reuses `analysis` if it fits a sparse matrix, and renews it otherwise.
    pub fn new(matrix: Matrix, analysis: &mut Option<Arc<SparseAnalysis>>) -> Option<Self> {
        match matrix {
            Matrix::Dense(dense) => DenseCholesky::new(dense).map(Cholesky::Dense),
            Matrix::Sparse(sparse) => {
                if !analysis.as_ref().is_some_and(|analysis| analysis.fits(&sparse)) {
                    *analysis = SparseAnalysis::new(&sparse);
                }
                analysis.as_ref()?.factor(&sparse)
            }
        }
    }

    pub fn solve(&self, x: &mut [f64]) {
        match self {
            Cholesky::Dense(factor) => factor.solve(x),
            Cholesky::Sparse(analysis, values) => {
                let mut memory = MemBuffer::new(analysis.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
                let column = Shape::column(x.len()).view_mut(x);
                LltRef::new(&analysis.symbolic, values).solve_in_place_with_conj(
                    Conj::No,
                    column,
                    Par::Seq,
                    MemStack::new(&mut memory),
                );
            }
        }
    }
}

/// The share of its diagonal by which rounding can make a singular matrix of this size indefinite.
pub fn rounding_margin(size: usize) -> f64 {
    32.0 * f64::EPSILON * (size as f64).sqrt()
}

/// Whether `sign` times a symmetric matrix is shown to be positive semidefinite, once its diagonal is raised
/// by the share `margin`. It is not shown where that would take a factorisation far dearer than a solve.
pub fn is_positive_semidefinite(matrix: &Matrix, sign: f64, margin: f64) -> bool {
    const MOST_DENSE_ROWS: usize = 4000;
    const MOST_SPARSE_ENTRIES: usize = 300_000;
    const MOST_SPARSE_COST: f64 = 1e9;
    let diagonal: Vec<f64> = matrix.diagonal().iter().map(|value| sign * value).collect();
    let absolute_sum = |j: usize| -> f64 {
        let column = match matrix {
            Matrix::Dense(dense) => dense.col(j),
            Matrix::Sparse(sparse) => sparse.col(j).1,
        };
        column.iter().map(|value| value.abs()).sum()
    };
    if (0..diagonal.len()).all(|j| absolute_sum(j) <= (2.0 + margin) * diagonal[j]) {
        return true;
    }
    if (0..diagonal.len()).any(|j| diagonal[j] <= 0.0 && absolute_sum(j) > 0.0) {
        return false;
    }
    let shifts = diagonal.iter().map(|&value| if value > 0.0 { margin * value } else { 1.0 }).collect();
    let shifted = || Matrix::from(Sparse::from_diagonal(shifts)).plus(sign, matrix);
    match matrix {
        Matrix::Dense(dense) => {
            dense.rows <= MOST_DENSE_ROWS && DenseCholesky::new(shifted().into_dense()).is_some()
        }
        Matrix::Sparse(sparse) if sparse.values.len() > MOST_SPARSE_ENTRIES => false,
        Matrix::Sparse(_) => {
            let shifted = shifted();
            let shifted = shifted.sparse();
            SparseAnalysis::new(&shifted).is_some_and(|analysis| {
                analysis.cost() <= MOST_SPARSE_COST && analysis.factor(&shifted).is_some()
            })
        }
    }
}
