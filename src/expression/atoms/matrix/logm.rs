//! The logarithm of a positive definite matrix.

use super::of_eigenvalues;
use super::{Argument, Bend, Complex, Domain, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Help, Monotonicity};
use crate::expression::graph::Unary;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "logm",
    help: Some(Help {
        signature: "logm(X)",
        summary: "The logarithm of a positive definite matrix",
        example: "logm([2, 1; 1, 3])",
    }),
    argument: Argument::Symmetric,
    parameter: None,
    shape: |shape| shape,
    complex: Complex::Blocks,
    domain: Domain::Definite,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::OnDefinite(Curvature::CONCAVE),
    kink: None,
    expand: |at| of_eigenvalues::expand(Unary::Log, at),
};
