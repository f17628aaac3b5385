//! Linear equality constraints B v = 0, as the subproblems of the solvers meet them.

use std::cell::RefCell;

use super::SmoothMap;
use crate::linalg::{Matrix, Sparse};
use crate::manifold::Manifold;

pub trait Linearization {
    fn equations(&self) -> usize;
    /// B v.
    fn apply(&self, v: &[f64]) -> Vec<f64>;
    /// output += factor Bᵀ weights.
    fn add_adjoint(&self, weights: &[f64], factor: f64, output: &mut [f64]);
    /// B diag(weights) Bᵀ, unless B is known by its products alone.
    fn gram(&self, weights: &[f64]) -> Option<Matrix>;
}

/// The normal space of a manifold at a point.
pub struct Normals<'a> {
    pub manifold: &'a Manifold,
    pub point: &'a [f64],
}

impl Linearization for Normals<'_> {
    fn equations(&self) -> usize {
        self.manifold.equations()
    }

    fn apply(&self, v: &[f64]) -> Vec<f64> {
        self.manifold.normal_components(self.point, v)
    }

    fn add_adjoint(&self, weights: &[f64], factor: f64, output: &mut [f64]) {
        self.manifold.add_normals(self.point, weights, factor, output);
    }

    fn gram(&self, weights: &[f64]) -> Option<Matrix> {
        Some(self.manifold.gram(self.point, weights))
    }
}

/// An assembled matrix, stored with one column for each constraint.
pub struct Gradients(pub Matrix);

impl Linearization for Gradients {
    fn equations(&self) -> usize {
        self.0.shape().cols
    }

    fn apply(&self, v: &[f64]) -> Vec<f64> {
        let mut output = vec![0.0; self.equations()];
        self.0.apply_transposed(v, &mut output);
        output
    }

    fn add_adjoint(&self, weights: &[f64], factor: f64, output: &mut [f64]) {
        let mut image = vec![0.0; output.len()];
        self.0.apply(weights, &mut image);
        crate::linalg::vector::axpy(factor, &image, output);
    }

    fn gram(&self, weights: &[f64]) -> Option<Matrix> {
        const FEW_ROWS: usize = 200;
        Some(match &self.0 {
            Matrix::Sparse(gradients) if self.equations() <= FEW_ROWS => few_columns_gram(gradients, weights),
            gradients => gradients.gram(weights),
        })
    }
}

/// Scatters each column once, which beats a sparse product when the result is small.
fn few_columns_gram(columns: &Sparse, weights: &[f64]) -> Matrix {
    let mut gram = crate::linalg::Dense::zeros(columns.cols, columns.cols);
    let mut weighted = vec![0.0; columns.rows];
    for j in 0..columns.cols {
        columns.entries(j).for_each(|(i, value)| weighted[i] = weights[i] * value);
        for k in 0..=j {
            gram[(k, j)] = columns.entries(k).map(|(i, value)| weighted[i] * value).sum();
            gram[(j, k)] = gram[(k, j)];
        }
        columns.entries(j).for_each(|(i, _)| weighted[i] = 0.0);
    }
    gram.into()
}

/// The Jacobian of a map at its current point, by products.
pub struct Products<'a, 'map>(pub &'a RefCell<&'map mut dyn SmoothMap>);

impl Linearization for Products<'_, '_> {
    fn equations(&self) -> usize {
        self.0.borrow().outputs()
    }

    fn apply(&self, v: &[f64]) -> Vec<f64> {
        let mut output = vec![0.0; self.equations()];
        self.0.borrow_mut().jacobian_vector(v, &mut output);
        output
    }

    fn add_adjoint(&self, weights: &[f64], factor: f64, output: &mut [f64]) {
        let mut image = vec![0.0; output.len()];
        self.0.borrow_mut().weighted_gradient(weights, &mut image);
        crate::linalg::vector::axpy(factor, &image, output);
    }

    fn gram(&self, _weights: &[f64]) -> Option<Matrix> {
        None
    }
}
