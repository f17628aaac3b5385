//! Dense decompositions. Each gives `None` for a matrix that is not finite, or when the budget ends.

use faer::Par;
use faer::diag::DiagMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::solvers::DenseSolveCore;
use faer::linalg::{evd, svd};

use super::Dense;
use super::halt::unless_halted;
use super::product::parallelism;
use super::random::Random;
use super::vector::{all_finite, axpy, max_abs, scale};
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
        self.singular_decomposition(false).map(|found| found.values)
    }

    /// The matrix over a power of two that keeps the squares of its entries in range, and that power.
    fn normalized(&self) -> Option<(Cow<'_, Dense>, f64)> {
        if !all_finite(&self.data) {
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
        let mut found =
            unless_halted(self.decomposition_cost(), &*matrix, move |matrix| matrix.try_eigen(vectors))?;
        scale(unit, &mut found.values);
        Some(found)
    }

    fn try_eigen(&self, with_vectors: bool) -> Option<Eigen> {
        let (size, par) = (self.rows, self.decomposition_parallelism());
        let (wanted, kept) = if with_vectors {
            (evd::ComputeEigenvectors::Yes, size)
        } else {
            (evd::ComputeEigenvectors::No, 0)
        };
        let (mut values, mut vectors) = (vec![0.0; size], Dense::zeros(size, kept));
        let scratch = evd::self_adjoint_evd_scratch::<f64>(size, wanted, par, Default::default());
        evd::self_adjoint_evd(
            self.view(),
            DiagMut::from_slice_mut(&mut values),
            with_vectors.then(|| vectors.view_mut()),
            par,
            MemStack::new(&mut MemBuffer::new(scratch)),
            Default::default(),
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
