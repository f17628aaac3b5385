//! The sum of the singular values, whose gradient is the polar factor UVᵀ.

use std::sync::Arc;

use super::algebra::{inner, outer, plus, plus_product, product, scalar, scaled_columns};
use super::{
    Argument, Arguments, Bend, Complex, Decomposed, Domain, Expanded, Kink, MatrixAtom, OfSingularValues,
    rank,
};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Help, Monotonicity};
use crate::linalg::{Dense, Shape, Svd};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "nuclear",
    help: Some(Help {
        signature: "nuclear(X)",
        summary: "The sum of the singular values",
        example: "nuclear([3, 0; 0, -4])",
    }),
    argument: Argument::Matrix,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::SideBySide,
    domain: Domain::All,
    range: Interval::NONNEGATIVE,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::OnDomain(Curvature::CONVEX),
    kink: Some(Kink::of_singular_values(OfSingularValues::Sum)),
    expand,
};

fn expand(at: &Arguments) -> Option<Expanded> {
    let (shape, copies) = (at.first.matrix.shape(), at.copies());
    let of = at.real_form();
    let value = of.matrix.singular_values()?.iter().step_by(copies).sum();
    let kept = Arc::clone(&of);
    let polar = move || with_factors(&kept, shape, |svd| outer(&svd.u, &svd.v));
    let turned = move |_: &Dense, change: &Dense| {
        let change = if copies == 2 { &change.embedded() } else { change };
        with_factors(&of, shape, |svd| polar_derivative(svd, change))
    };
    Some(scalar(value, polar, turned))
}

/// A function of the singular triplets that are not zero, in the argument's `shape`.
fn with_factors(of: &Decomposed, shape: Shape, function: impl Fn(&Svd) -> Dense) -> Dense {
    let Some(Svd { u, values, v }) = of.svd().map(Arc::as_ref) else {
        return Dense::from_fn(shape.rows, shape.cols, |_, _| f64::NAN);
    };
    let kept: Vec<usize> = (0..rank::of(values)).collect();
    let values = values[..kept.len()].to_vec();
    let result = function(&Svd { u: u.select_columns(&kept), values, v: v.select_columns(&kept) });
    if result.rows == shape.rows { result } else { result.side_by_side() }
}

/// How UVᵀ moves along E. With M = UᵀEV, that is U (M − Mᵀ)/(σᵢ + σⱼ) Vᵀ, plus what EV has outside
/// the range of U and what EᵀU has outside that of V, each over σ.
fn polar_derivative(Svd { u, values, v }: &Svd, change: &Dense) -> Dense {
    let (left, right) = (product(change, v), inner(change, u));
    let core = inner(u, &left);
    let over_values = |a: Dense| scaled_columns(a, values.iter().map(|value| value.recip()));
    let left = over_values(plus_product(left, -1.0, u, &core));
    let right = over_values(plus_product(right, -1.0, v, &core.transposed()));
    let turn =
        Dense::from_fn(core.rows, core.cols, |i, j| (core[(i, j)] - core[(j, i)]) / (values[i] + values[j]));
    plus(outer(&plus_product(left, 1.0, u, &turn), v), 1.0, &outer(u, &right))
}
