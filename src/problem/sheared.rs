//! A smooth function in unknowns that decouple a few free ones from the rest, as centring the features does for an
//! intercept. With F for the free ones and M = H_FF⁻¹ H_FP, it is f of x_F = y_F − M y_P and x_P = y_P. The terms of g
//! act on P alone, so they stay as they are.

use super::prox::ProxSum;
use super::{Assembly, Smooth};
use crate::linalg::vector::{axpy, dot};
use crate::linalg::{Dense, Factorisation, Matrix};

/// Each costs a Hessian product.
const MOST_FREE: usize = 16;
/// Unless the free unknowns explain this share of some curvature, there is little to gain.
const LEAST_EXPLAINED: f64 = 0.3;

pub struct Shear {
    free: Vec<usize>,
    /// Mᵀ, with zeros in the rows of the free unknowns.
    slopes: Dense,
    /// The share of each entry of the Hessian's diagonal that remains.
    remaining: Vec<f64>,
}

impl Shear {
    /// From the Hessian at x.
    pub fn find(smooth: &mut dyn Smooth, prox: &ProxSum, x: &[f64]) -> Option<Self> {
        const ROUNDING: f64 = 1e-12;
        let (terms, in_units, len) = (prox.scalars(), prox.in_units(), x.len());
        let free: Vec<usize> = (0..len).filter(|&j| terms[j].is_free() && !in_units[j]).collect();
        if free.is_empty() || free.len() > MOST_FREE.min(len / 2) {
            return None;
        }
        smooth.value(x);
        let (mut columns, mut axis) = (Dense::zeros(len, free.len()), vec![0.0; len]);
        for (k, &j) in free.iter().enumerate() {
            axis[j] = 1.0;
            smooth.hessian_vector(&axis, columns.col_mut(k));
            axis[j] = 0.0;
        }
        let own = Dense::from_fn(free.len(), free.len(), |i, k| columns[(free[i], k)]).symmetric_part();
        let factor = Factorisation::new(&own).filter(|it| it.cholesky().is_some() && !it.is_singular())?;
        let mut slopes = factor.solve(false, &columns.transposed()).transposed();
        free.iter().for_each(|&j| (0..free.len()).for_each(|k| slopes[(j, k)] = 0.0));
        let mut remaining = smooth.hessian_diagonal()?;
        for (j, entry) in remaining.iter_mut().enumerate() {
            let explained: f64 = (0..free.len()).map(|k| slopes[(j, k)] * columns[(j, k)]).sum();
            *entry = if *entry > 0.0 { (1.0 - explained / *entry).max(ROUNDING) } else { 1.0 };
        }
        remaining.iter().any(|share| 1.0 - share >= LEAST_EXPLAINED).then_some(Self {
            free,
            slopes,
            remaining,
        })
    }

    fn shift(&self, sign: f64, v: &mut [f64]) {
        for (k, &j) in self.free.iter().enumerate() {
            v[j] += sign * dot(self.slopes.col(k), v);
        }
    }

    /// Turns x into y.
    pub fn enter(&self, x: &mut [f64]) {
        self.shift(1.0, x);
    }

    /// Turns y into x.
    pub fn leave(&self, y: &mut [f64]) {
        self.shift(-1.0, y);
    }

    /// The adjoint of [`Shear::leave`].
    fn pull(&self, slopes: &mut [f64]) {
        for (k, &j) in self.free.iter().enumerate() {
            axpy(-slopes[j], self.slopes.col(k), slopes);
        }
    }

    fn unknowns(&self, y: &[f64]) -> Vec<f64> {
        let mut x = y.to_vec();
        self.leave(&mut x);
        x
    }
}

pub struct Sheared<'a> {
    pub inner: &'a mut dyn Smooth,
    pub shear: &'a Shear,
}

impl Smooth for Sheared<'_> {
    fn value(&mut self, y: &[f64]) -> f64 {
        self.inner.value(&self.shear.unknowns(y))
    }

    fn gradient(&mut self, output: &mut [f64]) {
        self.inner.gradient(output);
        self.shear.pull(output);
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.inner.hessian_vector(&self.shear.unknowns(direction), output);
        self.shear.pull(output);
    }

    fn hessian_assembly(&mut self) -> Assembly {
        let entries = (self.shear.remaining.len() as f64).powi(2);
        Assembly { sparse: false, entries, ..self.inner.hessian_assembly() }
    }

    fn hessian(&mut self) -> Matrix {
        let pulled = |mut matrix: Dense| {
            matrix.data.chunks_mut(matrix.rows).for_each(|column| self.shear.pull(column));
            matrix
        };
        pulled(pulled(self.inner.hessian().into_dense()).transposed()).into()
    }

    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        Some(self.inner.hessian_diagonal()?.iter().zip(&self.shear.remaining).map(|(a, b)| a * b).collect())
    }
}
