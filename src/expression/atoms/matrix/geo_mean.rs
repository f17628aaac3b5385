//! The geometric mean g. With r = 1/(n x), its gradient is g r and its Hessian g (r rᵀ − n diag(r²)).

use super::algebra::{scalar, scaled};
use super::cones::below_mean;
use super::{Argument, Arguments, Bend, Complex, Cones, Domain, Epigraph, Expanded, Kink, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Help, Monotonicity};
use crate::linalg::vector::dot;
use crate::linalg::{Dense, Shape};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "geo_mean",
    help: Some(Help {
        signature: "geo_mean(x)",
        summary: "The geometric mean of nonnegative entries",
        example: "geo_mean([1, 4, 2])",
    }),
    argument: Argument::Vector,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::Refused,
    domain: Domain::Nonnegative,
    range: Interval::NONNEGATIVE,
    monotonicity: |_| Monotonicity::RISING,
    bend: Bend::OnDomain(Curvature::CONCAVE),
    kink: Some(Kink { is_rare: true, ..Kink::conic(epigraph, distance) }),
    expand,
};

fn expand(at: &Arguments) -> Option<Expanded> {
    let x = &at.first.matrix;
    let count = x.data.len() as f64;
    let mean = (x.data.iter().map(|entry| entry.ln()).sum::<f64>() / count).exp();
    let r = Dense::from_fn(x.rows, x.cols, |i, j| (count * x[(i, j)]).recip());
    let gradient = scaled(mean, r.clone());
    let hessian = move |slope: &Dense, change: &Dense| {
        let along = dot(&r.data, &change.data);
        Dense::from_fn(r.rows, r.cols, |i, j| slope[(i, j)] * (along - count * r[(i, j)] * change[(i, j)]))
    };
    (!mean.is_nan()).then(|| scalar(mean, || gradient, hessian))
}

fn epigraph(cones: &mut dyn Cones, Epigraph { input, bound, .. }: Epigraph) {
    let builder = cones.builder();
    let entries = (0..builder.shape(input).len()).map(|k| builder.gather(input, k..k + 1, Shape::SCALAR));
    let entries = entries.collect();
    cones.nonnegative(input);
    below_mean(cones, bound, entries);
}

fn distance(at: &Arguments) -> Option<f64> {
    at.first.matrix.data.iter().copied().reduce(f64::min)
}
