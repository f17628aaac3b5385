//! The semidefinite square root of a semidefinite matrix.

use super::of_eigenvalues;
use super::{Argument, Bend, Complex, Domain, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Help, Monotonicity};
use crate::expression::graph::Unary;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "sqrtm",
    help: Some(Help {
        signature: "sqrtm(X)",
        summary: "The semidefinite square root of a semidefinite matrix",
        example: "sqrtm([2, 1; 1, 3])",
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
    expand: |at| of_eigenvalues::expand(Unary::Sqrt, at),
};
