//! How the coordinates of one point make a matrix: by columns, with the imaginary parts after the real ones.

use crate::fault::{Fallible, Fault};
use crate::linalg::{Dense, Shape};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layout {
    pub shape: Shape,
    pub complex: bool,
}

impl Layout {
    /// 1 if real, 2 if complex.
    pub fn parts(self) -> usize {
        1 + usize::from(self.complex)
    }

    pub fn len(self) -> usize {
        self.parts() * self.shape.len()
    }

    /// The places of point k's coordinates among those of `count` points that stand side by side in one matrix.
    pub fn places(self, k: usize, count: usize) -> impl Iterator<Item = usize> {
        let len = self.shape.len();
        (0..self.parts()).flat_map(move |part| (part * count + k) * len..(part * count + k + 1) * len)
    }

    /// The matrix, or [A, −B; B, A] for A + iB, which has the same products, adjoint and functions.
    pub(super) fn matrix(self, x: &[f64]) -> Dense {
        let Shape { rows, cols } = self.shape;
        if !self.complex {
            return Dense::new(rows, cols, x.to_vec());
        }
        Dense::from_fn(2 * rows, 2 * cols, |i, j| {
            let k = i % rows + j % cols * rows;
            match (i < rows, j < cols) {
                (true, false) => -x[rows * cols + k],
                (false, true) => x[rows * cols + k],
                _ => x[k],
            }
        })
    }

    /// The reverse of [`Layout::matrix`].
    pub(super) fn store(self, matrix: &Dense, x: &mut [f64]) {
        let Shape { rows, cols } = self.shape;
        for (k, column) in x.chunks_mut(rows).enumerate() {
            column.copy_from_slice(&matrix.col(k % cols)[k / cols * rows..][..rows]);
        }
    }

    pub(super) fn require_square(self, set: &str) -> Fallible<()> {
        if self.shape.rows != self.shape.cols {
            return Err(Fault::new(format!(
                "a member of `{set}` must be square, but this is {}",
                self.shape
            )));
        }
        Ok(())
    }

    pub(super) fn require_real(self, set: &str) -> Fallible<()> {
        if self.complex {
            return Err(Fault::new(format!("a member of `{set}` must be real, but this is complex")));
        }
        Ok(())
    }

    pub(super) fn require_tall(self, set: &str) -> Fallible<()> {
        if self.shape.rows < self.shape.cols {
            return Err(Fault::new(format!("a {} matrix cannot have orthonormal columns", self.shape)).help(
                format!(
                    "`{set}` needs at least as many rows as columns; for orthonormal rows write `X' in {set}`"
                ),
            ));
        }
        Ok(())
    }
}

pub(super) fn times(a: &Dense, b: &Dense) -> Dense {
    Dense::product(a.view(), b.view())
}

/// AᵀB.
pub(super) fn inner(a: &Dense, b: &Dense) -> Dense {
    Dense::product(a.view().transpose(), b.view())
}
