//! The largest eigenvalue of a symmetric matrix.

use super::spectrum::{self, Wanted};
use super::{Argument, Arguments, Bend, Complex, Cones, Domain, Epigraph, Kink, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Help, Monotonicity};
use crate::linalg::{Dense, Shape};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "lambda_max",
    help: Some(Help {
        signature: "lambda_max(X)",
        summary: "The largest eigenvalue of a symmetric matrix",
        example: "lambda_max([2, 1; 1, 3])",
    }),
    argument: Argument::Symmetric,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::Times(1.0),
    domain: Domain::All,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::OnDomain(Curvature::CONVEX),
    kink: Some(Kink::conic(epigraph, distance)),
    expand: |at| spectrum::eigenvalues(at, Wanted::Largest(1)),
};

/// t I − (X + Xᵀ)/2 ⪰ 0.
fn epigraph(cones: &mut dyn Cones, Epigraph { input, bound, .. }: Epigraph) {
    let builder = cones.builder();
    let identity = builder.constant(Dense::identity(builder.shape(input).rows));
    let (level, symmetric) = (builder.multiply(identity, bound), builder.symmetric_part(input));
    let slack = builder.subtract(level, symmetric);
    cones.semidefinite(slack);
}

fn distance(at: &Arguments) -> Option<f64> {
    Some(at.first.eigen()?.values.last_chunk().map_or(1.0, |[second, first]| first - second))
}
