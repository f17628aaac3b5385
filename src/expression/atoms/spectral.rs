//! The nuclear norm and the rank, whose proxes the analysis knows.

use crate::linalg::Dense;

/// A singular value counts towards the rank if it is above this share of the largest.
pub const RANK_TOLERANCE: f64 = 1e-9;

/// [re −im; im re] for `hcat(re, im)`. It has each singular value of the complex matrix twice.
pub fn real_form(parts: &Dense) -> Dense {
    let (rows, cols) = (parts.rows, parts.cols / 2);
    Dense::from_fn(2 * rows, 2 * cols, |i, j| match (i < rows, j < cols) {
        (true, true) => parts[(i, j)],
        (true, false) => -parts[(i, j)],
        (false, true) => parts[(i - rows, j + cols)],
        (false, false) => parts[(i - rows, j - cols)],
    })
}

fn singular_values(matrix: &Dense, complex: bool) -> Option<Vec<f64>> {
    match complex {
        _ if matrix.data.is_empty() => Some(Vec::new()),
        true => Some(real_form(matrix).singular_values()?.into_iter().step_by(2).collect()),
        false => matrix.singular_values(),
    }
}

pub fn nuclear(matrix: &Dense, complex: bool) -> f64 {
    singular_values(matrix, complex).map_or(f64::NAN, |values| values.iter().sum())
}

pub fn rank(matrix: &Dense, complex: bool) -> f64 {
    singular_values(matrix, complex).map_or(f64::NAN, |values| {
        values.iter().filter(|&&value| value > RANK_TOLERANCE * values[0]).count() as f64
    })
}
