//! A guess at a variable from its fixed entries. A trajectory or a field lies between its boundary values, and has
//! their unit.

use crate::analysis::constraints::Bounds;
use crate::expression::graph::Variable;
use crate::linalg::Dense;

/// Fills the NaNs linearly between the other entries, and with the nearest one beyond them.
fn fill_gaps(line: &mut [f64]) {
    let knots: Vec<usize> = (0..line.len()).filter(|&k| !line[k].is_nan()).collect();
    let (Some(&first), Some(&last)) = (knots.first(), knots.last()) else { return };
    let ends = (line[first], line[last]);
    line[..first].fill(ends.0);
    line[last..].fill(ends.1);
    for pair in knots.windows(2) {
        let slope = (line[pair[1]] - line[pair[0]]) / (pair[1] - pair[0]) as f64;
        (pair[0] + 1..pair[1]).for_each(|k| line[k] = line[pair[0]] + slope * (k - pair[0]) as f64);
    }
}

/// Interpolates along the sides of a real variable that have a fixed entry at an end. NaN where that tells nothing.
pub fn between_fixed_entries(variable: &Variable, bounds: &Bounds) -> Option<Dense> {
    let fixed = |k: usize| if bounds.lower[k] == bounds.upper[k] { bounds.lower[k] } else { f64::NAN };
    let is_informative = variable.value.im.is_none() && variable.unknowns().any(|k| fixed(k).abs() > 0.0);
    let known = Dense::new(
        variable.shape.rows,
        variable.shape.cols,
        is_informative.then(|| variable.unknowns().map(fixed).collect())?,
    );
    let down_columns = |mut matrix: Dense| {
        let is_boundary =
            |i: usize| (0..matrix.cols).filter(|&j| !matrix[(i, j)].is_nan()).count() * 2 > matrix.cols;
        match is_boundary(0) || is_boundary(matrix.rows - 1) {
            true => matrix.data.chunks_mut(matrix.rows).for_each(fill_gaps),
            false => matrix.data.fill(f64::NAN),
        }
        matrix
    };
    let (across, mut guess) = (down_columns(known.transposed()).transposed(), down_columns(known));
    for (own, other) in guess.data.iter_mut().zip(across.data).filter(|pair| !pair.1.is_nan()) {
        *own = if own.is_nan() { other } else { 0.5 * (*own + other) };
    }
    Some(guess)
}
