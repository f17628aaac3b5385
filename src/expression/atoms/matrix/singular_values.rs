//! The singular values.

use super::spectrum::{self, Wanted};
use super::{Argument, Bend, Complex, Domain, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Help, Monotonicity};
use crate::linalg::Shape;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "singular_values",
    help: Some(Help {
        signature: "singular_values(X)",
        summary: "The singular values, largest first",
        example: "singular_values([3, 0; 0, -4])",
    }),
    argument: Argument::Matrix,
    parameter: None,
    shape: |shape| Shape::column(shape.rows.min(shape.cols)),
    complex: Complex::Repeated,
    domain: Domain::All,
    range: Interval::NONNEGATIVE,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::Unknown,
    kink: None,
    expand: |at| spectrum::singular_values(at, Wanted::All),
};
