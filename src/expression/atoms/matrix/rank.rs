//! The number of singular values that are not negligible.

use super::algebra::scalar;
use super::{Argument, Arguments, Bend, Complex, Domain, Expanded, Kink, MatrixAtom, OfSingularValues};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Help, Monotonicity};
use crate::linalg::{Dense, Shape};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "rank",
    help: Some(Help {
        signature: "rank(X)",
        summary: "The number of singular values above 1e-9 times the largest",
        example: "rank([1, 2; 2, 4])",
    }),
    argument: Argument::Matrix,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::SideBySide,
    domain: Domain::All,
    range: Interval::NONNEGATIVE,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::Unknown,
    kink: Some(Kink::of_singular_values(OfSingularValues::Count)),
    expand,
};

/// From falling singular values.
pub fn of(values: &[f64]) -> usize {
    const NEGLIGIBLE: f64 = 1e-9;
    values.partition_point(|&value| value > NEGLIGIBLE * values[0])
}

fn expand(at: &Arguments) -> Option<Expanded> {
    let (rank, Shape { rows, cols }) =
        (of(&at.real_form().matrix.singular_values()?).div_ceil(at.copies()), at.first.matrix.shape());
    Some(scalar(rank as f64, move || Dense::zeros(rows, cols), |zeros, _| zeros.clone()))
}
