//! Whole matrices of derivatives.
//!
//! Each entry of the arena gets a sparse row: its derivative in the unknowns. The output of a product
//! with a large constant matrix is not expanded, but counts as further unknowns, a *cut*, so the rows
//! stay short and the matrix is used whole at the end: loss(Ax) has a diagonal Hessian in the cut, and
//! one Gram product finishes it. Patterns are found once; later calls only multiply and add.
//! Where a step has no rule, or rows would be dearer, the matrix is built from products with unit vectors.

mod blocks;
mod hessian;
mod jacobian;
mod pattern;
mod pullback;
mod rows;

pub use hessian::Hessian;
pub use jacobian::Jacobian;

use crate::expression::Assembly;
use crate::linalg::{Dense, Matrix};

/// The most multiply-adds that are planned one by one. Each takes a stored position.
const MOST_PLANNED: f64 = 4e7;
/// One of them takes as long as this many in a product, which runs in SIMD.
const SCATTER_PENALTY: f64 = 4.0;
/// A matrix with no more entries than this is dense whatever its pattern.
const ALWAYS_DENSE: f64 = 1024.0;

/// The most planned multiply-adds that are still faster than `columns_cost` in products.
fn work_limit(columns_cost: f64) -> f64 {
    (columns_cost / SCATTER_PENALTY).min(MOST_PLANNED)
}

/// Whether a few products with unit vectors take less time than planning would.
fn is_trifle(unknowns: usize, product_cost: f64) -> bool {
    unknowns <= 10 && unknowns as f64 * product_cost <= 1e5
}

/// Whether a matrix that never changes should be stored: if it is small, or dear for its size.
fn worth_keeping(assembly: &Assembly) -> bool {
    assembly.entries <= 1e6 || assembly.cost > 8.0 * assembly.entries
}

/// The matrix of a linear map.
fn by_columns(rows: usize, cols: usize, mut apply: impl FnMut(&[f64], &mut [f64])) -> Dense {
    let (mut result, mut unit) = (Dense::zeros(rows, cols), vec![0.0; cols]);
    for j in 0..cols {
        unit[j] = 1.0;
        apply(&unit, result.col_mut(j));
        unit[j] = 0.0;
    }
    result
}

fn stored(matrix: &Matrix) -> f64 {
    matrix.stored().len() as f64
}
