//! The inputs of a matrix atom at one point.

use std::sync::{Arc, OnceLock};

use super::algebra::{inner, product};
use crate::linalg::{Dense, Eigen, Factorisation, Svd};

pub struct Arguments {
    pub first: Arc<Decomposed>,
    pub second: Option<Dense>,
    pub parameter: f64,
}

/// For an atom that takes a complex matrix [`SideBySide`](super::Complex::SideBySide).
impl Arguments {
    /// How often the real form has each singular value.
    pub fn copies(&self) -> usize {
        if self.parameter == super::COMPLEX { 2 } else { 1 }
    }

    pub fn real_form(&self) -> Arc<Decomposed> {
        if self.copies() == 2 { Decomposed::new(self.first.matrix.embedded()) } else { self.first.clone() }
    }
}

/// A matrix with the decompositions that have been asked for. All atoms of one node share it.
pub struct Decomposed {
    pub matrix: Dense,
    factors: OnceLock<Option<Arc<Factorisation>>>,
    inverse: OnceLock<Dense>,
    eigen: OnceLock<Option<Arc<Eigen>>>,
    svd: OnceLock<Option<Arc<Svd>>>,
}

impl Decomposed {
    pub fn new(matrix: Dense) -> Arc<Self> {
        let (factors, inverse, eigen, svd) = Default::default();
        Arc::new(Self { matrix, factors, inverse, eigen, svd })
    }

    pub fn factors(&self) -> Option<&Arc<Factorisation>> {
        self.factors.get_or_init(|| Factorisation::new(&self.matrix).map(Arc::new)).as_ref()
    }

    pub fn regular_factors(&self) -> Option<&Arc<Factorisation>> {
        self.factors().filter(|factors| !factors.is_singular())
    }

    /// Not finite where there is none.
    pub fn inverse(&self) -> &Dense {
        let undefined = || Dense::from_fn(self.matrix.rows, self.matrix.cols, |_, _| f64::NAN);
        self.inverse.get_or_init(|| self.factors().and_then(Factorisation::inverse).unwrap_or_else(undefined))
    }

    /// A⁻¹B or A⁻ᵀB. For a small A and many columns, a product is several times faster than substitution.
    pub fn solve(&self, transposed: bool, right: &Dense) -> Dense {
        const SMALL: usize = 64;
        match self.factors() {
            Some(factors) if right.rows > SMALL || right.cols <= 4 * right.rows => {
                factors.solve(transposed, right)
            }
            _ if transposed => inner(self.inverse(), right),
            _ => product(self.inverse(), right),
        }
    }

    /// Of the symmetric part.
    pub fn eigen(&self) -> Option<&Arc<Eigen>> {
        self.eigen.get_or_init(|| self.matrix.symmetric_part().symmetric_eigen().map(Arc::new)).as_ref()
    }

    pub fn svd(&self) -> Option<&Arc<Svd>> {
        self.svd.get_or_init(|| self.matrix.svd().map(Arc::new)).as_ref()
    }
}
