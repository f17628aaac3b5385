//! X ↦ (X + Xᵀ)/2 in one pass, for a matrix so large that a transpose and a sum would show.

use crate::expression::graph::LinearOperator;
use crate::linalg::{Sparse, symmetrize};

/// Of a matrix with this many rows.
#[derive(Debug)]
pub struct SymmetricPart(pub usize);

impl LinearOperator for SymmetricPart {
    fn key(&self) -> String {
        format!("{self:?}")
    }

    fn apply(&self, input: &[f64], output: &mut [f64]) {
        symmetrize(self.0, input, output);
    }

    fn adjoint(&self, input: &[f64], output: &mut [f64]) {
        self.apply(input, output);
    }

    fn sparse(&self) -> Option<Sparse> {
        let size = self.0 as u32;
        let halves =
            || (0..size * size).flat_map(move |k| [(k, k, 0.5), (k / size + k % size * size, k, 0.5)]);
        Some(Sparse::from_entries(self.0 * self.0, self.0 * self.0, halves))
    }
}
