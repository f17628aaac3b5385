//! Square systems with many right-hand sides: Cholesky where it applies, and LU elsewhere.

use std::sync::Arc;

use faer::linalg::solvers::Solve;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};

use super::halt::unless_halted;
use super::product::parallelism;
use super::vector::{all_finite, max_abs};
use super::{Cholesky, Dense, DenseCholesky, Shape, Sparse};

/// Up to this many rows, plain loops beat blocked ones.
const FEW_ROWS: usize = 12;
/// The asymmetry that a Cholesky factor may ignore.
const SYMMETRY: f64 = 16.0 * f64::EPSILON;

/// P A = L U. For a positive definite A, P = I and U = Lᵀ.
pub struct Factorisation {
    lower: Dense,
    /// U, and the row of A that each row of P A is.
    pivoted: Option<(Dense, Vec<usize>)>,
}

impl Dense {
    /// Whether mirrored entries differ by at most `share` of the size of their row and column.
    pub fn is_symmetric(&self, share: f64) -> bool {
        if self.equals_its_transpose() {
            return true;
        }
        let roots: Vec<f64> = (0..self.cols).map(|j| max_abs(self.col(j)).sqrt()).collect();
        let is_mirrored =
            |i: usize, j: usize| (self[(i, j)] - self[(j, i)]).abs() <= share * roots[i] * roots[j];
        self.rows == self.cols && (0..self.cols).all(|j| (0..j).all(|i| is_mirrored(i, j)))
    }
}

impl Factorisation {
    /// `None` for a matrix that is not finite, or when the budget ends.
    pub fn new(matrix: &Dense) -> Option<Self> {
        if !all_finite(&matrix.data) {
            return None;
        }
        if matrix.is_symmetric(SYMMETRY)
            && let Some(factor) = DenseCholesky::new(matrix.clone())
        {
            return Some(Self { lower: factor.into_lower(), pivoted: None });
        }
        if matrix.rows <= FEW_ROWS {
            return Some(Self::by_columns(matrix.clone()));
        }
        unless_halted((matrix.rows as f64).powi(3), matrix, |matrix| {
            let lu = matrix.view().partial_piv_lu();
            let pivoted = Some((Dense::from_view(lu.U()), lu.P().arrays().0.to_vec()));
            Some(Self { lower: Dense::from_view(lu.L()), pivoted })
        })
    }

    fn by_columns(mut upper: Dense) -> Self {
        let size = upper.rows;
        let (mut lower, mut order) = (Dense::identity(size), (0..size).collect::<Vec<_>>());
        for j in 0..size {
            let pivot =
                (j..size).max_by(|&a, &b| upper[(a, j)].abs().total_cmp(&upper[(b, j)].abs())).unwrap_or(j);
            order.swap(j, pivot);
            (j..size).for_each(|k| upper.col_mut(k).swap(j, pivot));
            (0..j).for_each(|k| lower.col_mut(k).swap(j, pivot));
            for i in j + 1..size {
                let factor = if upper[(i, j)] == 0.0 { 0.0 } else { upper[(i, j)] / upper[(j, j)] };
                (lower[(i, j)], upper[(i, j)]) = (factor, 0.0);
                (j + 1..size).for_each(|k| upper[(i, k)] -= factor * upper[(j, k)]);
            }
        }
        Self { lower, pivoted: Some((upper, order)) }
    }

    /// The Cholesky factor, if the matrix is symmetric and positive definite.
    pub fn cholesky(&self) -> Option<&Dense> {
        self.pivoted.is_none().then_some(&self.lower)
    }

    fn upper(&self, i: usize, j: usize) -> f64 {
        self.pivoted.as_ref().map_or_else(|| self.lower[(j, i)], |(upper, _)| upper[(i, j)])
    }

    /// Whether a pivot is no more than the rounding of the terms that cancelled in it. This does not depend on
    /// the scale of the rows and columns.
    pub fn is_singular(&self) -> bool {
        const ROUNDING: f64 = 2.0 * f64::EPSILON;
        self.pivots().enumerate().any(|(j, pivot)| {
            let cancelled: f64 = (0..j).map(|k| (self.lower[(j, k)] * self.upper(k, j)).abs()).sum();
            pivot.is_nan() || pivot.abs() <= ROUNDING * cancelled
        })
    }

    fn pivots(&self) -> impl Iterator<Item = f64> {
        (0..self.lower.rows).map(|j| self.lower[(j, j)] * self.upper(j, j))
    }

    /// The sign of the determinant, and the logarithm of its size.
    pub fn log_det(&self) -> (f64, f64) {
        let mut order = self.pivoted.as_ref().map_or(Vec::new(), |(_, order)| order.clone());
        let mut sign: f64 = self.pivots().map(f64::signum).product();
        for i in 0..order.len() {
            while order[i] != i {
                let target = order[i];
                order.swap(i, target);
                sign = -sign;
            }
        }
        // What follows a zero pivot is not a number.
        let is_zero = self.pivots().any(|pivot| pivot == 0.0);
        if is_zero {
            (0.0, f64::NEG_INFINITY)
        } else {
            (sign, self.pivots().map(|pivot| pivot.abs().ln()).sum())
        }
    }

    pub fn det(&self) -> f64 {
        let ((sign, logarithm), product) = (self.log_det(), self.pivots().product::<f64>());
        if product.is_normal() { sign * product.abs() } else { sign * logarithm.exp() }
    }

    /// A⁻¹B, or A⁻ᵀB.
    pub fn solve(&self, transposed: bool, right: &Dense) -> Dense {
        /// With this many right-hand sides for each row, one product with the inverse is several times faster.
        const MANY: usize = 16;
        if right.cols >= MANY * right.rows.max(1) {
            let inverse = self.solve(transposed, &Dense::identity(right.rows));
            return Dense::product(inverse.view(), right.view());
        }
        let par = parallelism(self.lower.data.len() * right.cols / 4);
        let (lower, mut x) = (self.lower.view(), right.clone());
        let (upper, order) = match &self.pivoted {
            Some((upper, order)) => (upper.view(), &order[..]),
            None => (lower.transpose(), &[][..]),
        };
        let places =
            (0..right.cols).flat_map(|j| order.iter().enumerate().map(move |(i, &row)| ((i, j), (row, j))));
        if !transposed {
            places.clone().for_each(|(place, source)| x[place] = right[source]);
        }
        let (first, second) =
            if transposed { (upper.transpose(), lower.transpose()) } else { (lower, upper) };
        solve_lower_triangular_in_place(first, x.view_mut(), par);
        solve_upper_triangular_in_place(second, x.view_mut(), par);
        if transposed && !order.is_empty() {
            let permuted = x.clone();
            places.for_each(|(place, target)| x[target] = permuted[place]);
        }
        x
    }

    /// `None` when the budget ends.
    pub fn inverse(self: &Arc<Self>) -> Option<Dense> {
        unless_halted((self.lower.rows as f64).powi(3), self, |factors| {
            Some(match factors.cholesky().filter(|lower| lower.rows > FEW_ROWS) {
                Some(lower) => DenseCholesky::inverse_of(lower),
                None => factors.solve(false, &Dense::identity(factors.lower.rows)),
            })
        })
    }
}

/// The factors of a sparse square matrix.
pub enum SparseFactorisation {
    Definite(Cholesky),
    General(Box<faer::sparse::linalg::solvers::Lu<u32, f64>>),
}

impl SparseFactorisation {
    /// `None` for a singular matrix.
    pub fn new(matrix: &Sparse) -> Option<Self> {
        /// A solve must give back a known vector to this accuracy.
        const LEAST_ACCURACY: f64 = 1e-2;
        let is_symmetric = matrix.transposed() == *matrix;
        let factors = match is_symmetric.then(|| Cholesky::new(matrix.clone().into(), &mut None)).flatten() {
            Some(factor) => Self::Definite(factor),
            None => unless_halted((matrix.values.len() as f64).powf(1.5), matrix, Self::general)?,
        };
        let known = super::random::Random::new(0).normals(matrix.rows);
        let mut found = vec![0.0; matrix.rows];
        matrix.add_product(&known, &mut found);
        factors.solve(false, &mut found);
        found.iter().zip(&known).all(|(a, b)| (a - b).abs() <= LEAST_ACCURACY).then_some(factors)
    }

    fn general(matrix: &Sparse) -> Option<Self> {
        let starts: Vec<u32> =
            matrix.starts.iter().map(|&start| start.try_into().ok()).collect::<Option<_>>()?;
        let pattern =
            SymbolicSparseColMatRef::new_checked(matrix.rows, matrix.cols, &starts, None, &matrix.indices);
        Some(Self::General(Box::new(SparseColMatRef::new(pattern, &matrix.values).sp_lu().ok()?)))
    }

    pub fn solve(&self, transposed: bool, x: &mut [f64]) {
        match self {
            Self::Definite(factor) => factor.solve(x),
            Self::General(lu) if transposed => {
                lu.solve_transpose_in_place(Shape::column(x.len()).view_mut(x))
            }
            Self::General(lu) => lu.solve_in_place(Shape::column(x.len()).view_mut(x)),
        }
    }
}
