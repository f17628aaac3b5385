//! The logarithm of a positive determinant. A symmetric matrix must be positive definite: a barrier must not
//! be crossed by flipping two eigenvalues at once.

use super::{Argument, Arguments, Bend, Complex, Domain, Expanded, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Help, Monotonicity};
use crate::linalg::DenseCholesky;
use crate::linalg::Shape;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "logdet",
    help: Some(Help {
        signature: "logdet(X)",
        summary: "The logarithm of the determinant of a positive definite matrix",
        example: "logdet([2, 1; 1, 2])",
    }),
    argument: Argument::Square,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::Times(0.5),
    domain: Domain::Definite,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::OnDefinite(Curvature::CONCAVE),
    kink: None,
    expand,
};

/// A matrix that is symmetric on paper comes out of products with about this much error, or less.
const ROUNDING: f64 = 1e-9;

fn expand(at: &Arguments) -> Option<Expanded> {
    let (factors, matrix) = (at.first.factors()?, &at.first.matrix);
    if factors.cholesky().is_none() && matrix.is_symmetric(ROUNDING) {
        DenseCholesky::new(matrix.clone())?;
    }
    if factors.log_det().0 > 0.0 { super::log_abs_det::expand(at) } else { None }
}
