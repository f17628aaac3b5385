//! log |det X|, whose gradient is G = X⁻ᵀ, with dG = −G dXᵀ G.

use super::algebra::{outer, product, scalar, scaled};
use super::{Argument, Arguments, Bend, Complex, Domain, Expanded, MatrixAtom};
use crate::expression::atoms::Monotonicity;
use crate::expression::atoms::interval::Interval;
use crate::linalg::{Dense, Shape};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "log(abs(det))",
    help: None,
    argument: Argument::Square,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::Times(0.5),
    domain: Domain::Regular,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::Unknown,
    kink: None,
    expand,
};

pub(super) fn expand(at: &Arguments) -> Option<Expanded> {
    let (value, matrix) = (at.first.factors()?.log_det().1, at.first.clone());
    let hessian = |slope: &Dense, change: &Dense| scaled(-1.0, product(&outer(slope, change), slope));
    let is_symmetric = at.first.factors()?.cholesky().is_some();
    let slope = move || if is_symmetric { matrix.inverse().clone() } else { matrix.inverse().transposed() };
    value.is_finite().then(|| scalar(value, slope, hessian))
}
