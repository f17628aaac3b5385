//! Dense decompositions. Each gives `None` for a matrix that is not finite, or when the budget ends.

use faer::Par;
use faer::diag::DiagMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::solvers::DenseSolveCore;
use faer::linalg::{evd, householder, svd};

use super::Dense;
use super::halt::{LONG_WORK, is_halted, unless_halted};
use super::product::parallelism;
use super::random::Random;
use super::tridiagonal::Tridiagonal;
use super::vector::{all_finite, axpy, max_abs, norm, scale};
use crate::order;
use std::borrow::Cow;

/// A thin singular value decomposition, largest value first.
pub struct Svd {
    pub u: Dense,
    pub values: Vec<f64>,
    pub v: Dense,
}

/// The eigenvalues of a symmetric matrix, smallest first, and their vectors.
pub struct Eigen {
    pub values: Vec<f64>,
    pub vectors: Dense,
}

impl Eigen {
    /// V φ(Λ) Vᵀ.
    pub fn map(&self, function: impl Fn(f64) -> f64) -> Dense {
        let mut scaled = self.vectors.clone();
        for (j, &value) in self.values.iter().enumerate() {
            super::vector::scale(function(value), scaled.col_mut(j));
        }
        Dense::symmetric_product(scaled.view(), self.vectors.view().transpose())
    }
}

impl Dense {
    /// Decompositions synchronise often, so they need more work than a product to repay threads.
    fn decomposition_parallelism(&self) -> Par {
        parallelism(self.data.len() * self.rows.min(self.cols) / 32)
    }

    pub fn svd(&self) -> Option<Svd> {
        self.singular_decomposition(true)
    }

    pub fn singular_values(&self) -> Option<Vec<f64>> {
        self.few_singular_values().or_else(|| Some(self.singular_decomposition(false)?.values))
    }

    /// For a matrix that is not wide, and faster. Each value is within 10⁻¹¹ σ₁ of the true one.
    pub fn rough_singular_values(&self) -> Option<Vec<f64>> {
        let whole = || Some(self.singular_decomposition(false)?.values);
        self.few_singular_values().or_else(|| self.close_singular_values()).or_else(whole)
    }

    /// `None` unless the matrix is large and its rank is low.
    fn few_singular_values(&self) -> Option<Vec<f64>> {
        const FEWEST_COMPRESSED: usize = 64;
        let count = Some(self.rows.min(self.cols)).filter(|&count| count >= FEWEST_COMPRESSED)?;
        let mut values = self.compressed(count / 8)?.singular_decomposition(false)?.values;
        values.resize(count, 0.0);
        Some(values)
    }

    /// QᵀA for an orthonormal Q of at most `most` columns that spans A to rounding, if random samples of its range
    /// give one.
    fn compressed(&self, most: usize) -> Option<Dense> {
        const ROUNDING: f64 = 64.0 * f64::EPSILON;
        let samples = Dense::new(self.cols, most, Random::new(0).normals(self.cols * most));
        let range = Dense::product(self.view(), samples.view()).svd()?;
        if *range.values.last()? > ROUNDING * range.values[0] {
            return None;
        }
        let (rows, mut rest) = (Dense::product(range.u.view().transpose(), self.view()), self.clone());
        super::multiply_add(rest.view_mut(), -1.0, range.u.view(), rows.view());
        (norm(&rest.data) <= ROUNDING * norm(&self.data)).then_some(rows)
    }

    /// From the Gram matrix. `None` unless they lie so close together that it resolves them all.
    pub(super) fn close_singular_values(&self) -> Option<Vec<f64>> {
        const LEAST_SQUARE: f64 = 1e-9;
        let (matrix, unit) = self.normalized()?;
        let squares = Dense::symmetric_product(matrix.view().transpose(), matrix.view()).eigenvalues()?;
        (squares[0] > LEAST_SQUARE * squares.last()?)
            .then(|| squares.iter().rev().map(|square| unit * square.sqrt()).collect())
    }

    /// The same as [`Dense::svd`] for a matrix that is not wide, through its Gram matrix and in a third of the time. A
    /// value σ has a relative error of about ε σ₁²/σ², so none is reported below 10⁻⁷ σ₁.
    pub fn leading_svd(&self) -> Option<Svd> {
        const FLOOR: f64 = 1e-7;
        let (matrix, unit) = self.normalized()?;
        let eigen = Dense::symmetric_product(matrix.view().transpose(), matrix.view()).symmetric_eigen()?;
        let least = (FLOOR * FLOOR * eigen.values.last()?).max(f64::MIN_POSITIVE);
        let mut values: Vec<f64> = eigen.values.iter().rev().map(|square| square.max(least).sqrt()).collect();
        let v = eigen.vectors.select_columns(&(0..self.cols).rev().collect::<Vec<_>>());
        let mut u = Dense::product(matrix.view(), v.view());
        values.iter().enumerate().for_each(|(j, value)| scale(value.recip(), u.col_mut(j)));
        scale(if max_abs(&self.data) > 0.0 { unit } else { 0.0 }, &mut values);
        Some(Svd { u, values, v })
    }

    /// The matrix over a power of two that keeps the squares of its entries in range, and that power. Every
    /// decomposition begins here, so a long one is refused once the budget has ended.
    fn normalized(&self) -> Option<(Cow<'_, Dense>, f64)> {
        if self.decomposition_cost() >= LONG_WORK && is_halted() || !all_finite(&self.data) {
            return None;
        }
        let largest = max_abs(&self.data);
        if largest == 0.0 || (1e-3..1e3).contains(&largest) {
            return Some((Cow::Borrowed(self), 1.0));
        }
        let unit = largest.log2().floor().max(-1000.0).exp2();
        Some((
            Cow::Owned(Dense::new(
                self.rows,
                self.cols,
                self.data.iter().map(|entry| entry / unit).collect(),
            )),
            unit,
        ))
    }

    fn decomposition_cost(&self) -> f64 {
        10.0 * self.data.len() as f64 * self.rows.min(self.cols) as f64
    }

    /// faer's iteration can fail on repeated and zero singular values. Noise of the size of rounding parts them.
    fn singular_decomposition(&self, vectors: bool) -> Option<Svd> {
        const RETRIES: u64 = 3;
        let (matrix, unit) = self.normalized()?;
        let mut found = unless_halted(self.decomposition_cost(), &*matrix, move |matrix| {
            matrix.try_svd(vectors).or_else(|| {
                (0..RETRIES).find_map(|seed| {
                    let mut blurred = matrix.clone();
                    let noise = Random::new(seed).normals(matrix.data.len());
                    axpy(f64::EPSILON * max_abs(&matrix.data), &noise, &mut blurred.data);
                    blurred.try_svd(vectors)
                })
            })
        })?;
        scale(unit, &mut found.values);
        Some(found)
    }

    fn try_svd(&self, vectors: bool) -> Option<Svd> {
        let (size, par) = (self.rows.min(self.cols), self.decomposition_parallelism());
        let (wanted, kept) =
            if vectors { (svd::ComputeSvdVectors::Thin, size) } else { (svd::ComputeSvdVectors::No, 0) };
        let (mut u, mut values, mut v) =
            (Dense::zeros(self.rows, kept), vec![0.0; size], Dense::zeros(self.cols, kept));
        let mut memory = MemBuffer::new(svd::svd_scratch::<f64>(
            self.rows,
            self.cols,
            wanted,
            wanted,
            par,
            Default::default(),
        ));
        svd::svd(
            self.view(),
            DiagMut::from_slice_mut(&mut values),
            vectors.then(|| u.view_mut()),
            vectors.then(|| v.view_mut()),
            par,
            MemStack::new(&mut memory),
            Default::default(),
        )
        .ok()?;
        [&u.data, &values, &v.data].iter().all(|part| all_finite(part)).then_some(Svd { u, values, v })
    }

    /// Reads the lower triangle.
    pub fn symmetric_eigen(&self) -> Option<Eigen> {
        self.eigendecomposition(true)
    }

    /// Smallest first. Reads the lower triangle.
    pub fn eigenvalues(&self) -> Option<Vec<f64>> {
        self.eigendecomposition(false).map(|found| found.values)
    }

    fn eigendecomposition(&self, vectors: bool) -> Option<Eigen> {
        let (matrix, unit) = self.normalized()?;
        if (0..self.cols).all(|j| self.col(j)[j + 1..].iter().all(|&entry| entry == 0.0)) {
            let order = order::ranking(&(0..self.rows).map(|i| self[(i, i)]).collect::<Vec<_>>());
            let vectors = Dense::from_fn(self.rows, if vectors { self.rows } else { 0 }, |i, j| {
                f64::from(i == order[j])
            });
            return Some(Eigen { values: order.iter().map(|&i| self[(i, i)]).collect(), vectors });
        }
        let mut found =
            unless_halted(self.decomposition_cost(), &*matrix, move |matrix| matrix.try_eigen(vectors))?;
        scale(unit, &mut found.values);
        Some(found)
    }

    fn eigen_by_twists(&self, with_vectors: bool, par: Par) -> Option<Eigen> {
        let (size, mut reduced) = (self.rows, self.clone());
        let block = faer::linalg::qr::no_pivoting::factor::recommended_block_size::<f64>(size, size);
        let mut reflections = Dense::zeros(block, size - 1);
        let scratch = evd::tridiag::tridiag_in_place_scratch::<f64>(size, par, Default::default()).or(
            householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>(
                size - 1,
                block,
                size,
            ),
        );
        let mut memory = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut memory);
        // The reduction synchronises after every column, which only a very large matrix repays.
        let reducing = if size >= 1000 { par } else { Par::Seq };
        evd::tridiag::tridiag_in_place(
            reduced.view_mut(),
            reflections.view_mut(),
            reducing,
            stack,
            Default::default(),
        );
        let matrix = Tridiagonal {
            diagonal: (0..size).map(|i| reduced[(i, i)]).collect(),
            below: (1..size).map(|i| reduced[(i, i - 1)]).chain([0.0]).collect(),
        };
        let values = matrix.eigenvalues()?;
        if !with_vectors {
            return Some(Eigen { values, vectors: Dense::zeros(size, 0) });
        }
        let mut vectors = matrix.eigenvectors(&values)?;
        householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
            reduced.view().submatrix(1, 0, size - 1, size - 1),
            reflections.view(),
            faer::Conj::No,
            vectors.view_mut().subrows_mut(1, size - 1),
            par,
            stack,
        );
        Some(Eigen { values, vectors })
    }

    fn try_eigen(&self, with_vectors: bool) -> Option<Eigen> {
        /// Below this, faer's iteration on the whole is as fast.
        const FEWEST_ROWS: usize = 32;
        let (size, par) = (self.rows, self.decomposition_parallelism());
        if size >= FEWEST_ROWS
            && let Some(found) = self.eigen_by_twists(with_vectors, par)
        {
            return Some(found);
        }
        let (wanted, kept) = if with_vectors {
            (evd::ComputeEigenvectors::Yes, size)
        } else {
            (evd::ComputeEigenvectors::No, 0)
        };
        let (mut values, mut vectors) = (vec![0.0; size], Dense::zeros(size, kept));
        let mut settings: faer::Spec<evd::SelfAdjointEvdParams, f64> = Default::default();
        settings.config.recursion_threshold = FEWEST_ROWS;
        let scratch = evd::self_adjoint_evd_scratch::<f64>(size, wanted, par, settings);
        evd::self_adjoint_evd(
            self.view(),
            DiagMut::from_slice_mut(&mut values),
            with_vectors.then(|| vectors.view_mut()),
            par,
            MemStack::new(&mut MemBuffer::new(scratch)),
            settings,
        )
        .ok()?;
        Some(Eigen { values, vectors })
    }

    /// The inverse and the logarithm of the determinant, which is NaN when that is negative.
    /// `None` for a singular matrix.
    pub fn inverse_and_log_det(&self) -> Option<(Dense, f64)> {
        if !all_finite(&self.data) {
            return None;
        }
        unless_halted(0.1 * self.decomposition_cost(), self, Dense::invert)
    }

    fn invert(&self) -> Option<(Dense, f64)> {
        let lu = self.view().partial_piv_lu();
        let mut order = lu.P().arrays().0.to_vec();
        let (mut negative, mut log_det) = (false, 0.0);
        for i in 0..self.rows {
            let pivot = lu.U()[(i, i)];
            log_det += pivot.abs().ln();
            negative ^= pivot < 0.0;
            while order[i] != i {
                let target = order[i];
                order.swap(i, target);
                negative = !negative;
            }
        }
        log_det
            .is_finite()
            .then(|| (Dense::from_view(lu.inverse().as_ref()), if negative { f64::NAN } else { log_det }))
    }
}
