//! Cholesky factorisations of symmetric matrices that hold both triangles. A factorisation is `None`
//! when its matrix is not positive definite.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;

use super::halt::{LONG_WORK, unless_halted};
use super::product::parallelism;
use super::vector::{axpy, dot};
use super::{Dense, Ldl, Matrix, Signs, Sparse};

/// A sparse factorisation of more multiply-adds than this would take many minutes.
const MOST_COST: f64 = 1e13;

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
        inverse.mirror_lower();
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
    starts: Vec<usize>,
    indices: Vec<u32>,
    /// The places of the lower triangle among the values.
    lower: Vec<u32>,
    unfactored: Ldl,
}

impl SparseAnalysis {
    pub fn new(matrix: &Sparse) -> Option<Arc<Self>> {
        u32::try_from(matrix.indices.len()).ok()?;
        let (mut positions, mut lower) = (Vec::new(), Vec::new());
        for j in 0..matrix.cols {
            let first = matrix.starts[j] + matrix.col(j).0.partition_point(|&i| (i as usize) < j);
            positions.extend(matrix.indices[first..matrix.starts[j + 1]].iter().map(|&i| (i, j as u32)));
            lower.extend(first as u32..matrix.starts[j + 1] as u32);
        }
        let unfactored = Ldl::analyse(matrix.cols, &positions, MOST_COST)?;
        Some(Arc::new(Self {
            starts: matrix.starts.clone(),
            indices: matrix.indices.clone(),
            lower,
            unfactored,
        }))
    }

    pub fn fits(&self, matrix: &Sparse) -> bool {
        self.indices == matrix.indices && self.starts == matrix.starts
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// A matrix of zeros with the pattern analysed.
    pub fn pattern(&self) -> Sparse {
        let (starts, indices, values) =
            (self.starts.clone(), self.indices.clone(), vec![0.0; self.indices.len()]);
        Sparse { rows: self.size(), cols: self.size(), starts, indices, values }
    }

    /// The entries of the factor.
    pub fn fill(&self) -> usize {
        self.unfactored.entries()
    }

    /// A rough count of the multiply-adds of one factorisation.
    pub fn cost(&self) -> f64 {
        2.0 * (self.fill() as f64).powi(2) / self.starts.len() as f64
    }

    pub fn factor(&self, matrix: &Sparse) -> Option<Cholesky> {
        let (mut factor, values) =
            (self.unfactored.clone(), self.lower.iter().map(|&k| matrix.values[k as usize]));
        factor.factor(&vec![0.0; self.size()], &values.collect::<Vec<_>>(), Signs::Positive)?;
        Some(Cholesky::Sparse(factor))
    }
}

pub enum Cholesky {
    Dense(DenseCholesky),
    Sparse(Ldl),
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
            Cholesky::Sparse(factor) => factor.solve(x),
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
    let absolute_sum = |j: usize| matrix.col(j).1.iter().map(|value| value.abs()).sum::<f64>();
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
