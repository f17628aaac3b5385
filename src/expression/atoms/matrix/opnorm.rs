//! The largest singular value.

use super::spectrum::{self, Wanted};
use super::{
    Argument, Arguments, Bend, Complex, Cones, Domain, Epigraph, Kink, MatrixAtom, OfSingularValues,
};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Help, Monotonicity};
use crate::linalg::Shape;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "opnorm",
    help: Some(Help {
        signature: "opnorm(X)",
        summary: "The largest singular value",
        example: "opnorm([3, 0; 0, -4])",
    }),
    argument: Argument::Matrix,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::Times(1.0),
    domain: Domain::All,
    range: Interval::NONNEGATIVE,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::OnDomain(Curvature::CONVEX),
    kink: Some(Kink { prox: Some(OfSingularValues::Largest), ..Kink::conic(epigraph, distance) }),
    expand: |at| spectrum::singular_values(at, Wanted::Largest(1)),
};

/// [t I, X; Xᵀ, t I] ⪰ 0.
fn epigraph(cones: &mut dyn Cones, Epigraph { input, bound, .. }: Epigraph) {
    let builder = cones.builder();
    let Shape { rows, cols } = builder.shape(input);
    let (size, len, zero) = (rows + cols, rows * cols, builder.scalar(0.0));
    let entries = builder.concat(&[input, bound, zero], Shape::column(len + 2));
    let source = |k: usize| match ((k % size).min(k / size), (k % size).max(k / size)) {
        (i, j) if i == j => len,
        (i, j) if i < rows && j >= rows => i + (j - rows) * rows,
        _ => len + 1,
    };
    let blocks = builder.gather(entries, (0..size * size).map(source), Shape::new(size, size));
    cones.semidefinite(blocks);
}

fn distance(at: &Arguments) -> Option<f64> {
    let values = &at.first.svd()?.values;
    Some(values[0] - values.get(1).unwrap_or(&0.0))
}
