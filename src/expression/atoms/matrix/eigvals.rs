//! The eigenvalues of a symmetric matrix.

use super::spectrum::{self, Wanted};
use super::{Argument, Bend, Complex, Domain, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Help, Monotonicity};
use crate::linalg::Shape;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "eigvals",
    help: Some(Help {
        signature: "eigvals(X)",
        summary: "The eigenvalues of a symmetric matrix, rising",
        example: "eigvals([2, 1; 1, 3])",
    }),
    argument: Argument::Symmetric,
    parameter: None,
    shape: |shape| Shape::column(shape.rows),
    complex: Complex::Repeated,
    domain: Domain::All,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::Unknown,
    kink: None,
    expand: |at| spectrum::eigenvalues(at, Wanted::All),
};
