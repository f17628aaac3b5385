//! The sum of the k largest entries.

use super::algebra::scalar;
use super::cones::threshold;
use super::{Argument, Arguments, Bend, Complex, Cones, Domain, Epigraph, Expanded, Kink, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Help, Monotonicity};
use crate::expression::graph::Binary;
use crate::linalg::{Dense, Shape};
use crate::order;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "sum_largest",
    help: Some(Help {
        signature: "sum_largest(x, k)",
        summary: "The sum of the k largest entries",
        example: "sum_largest([1, 5, 2], 2)",
    }),
    argument: Argument::Matrix,
    parameter: Some(("k", "a whole number from 1 on", |k| k >= 1.0 && k.fract() == 0.0)),
    shape: |_| Shape::SCALAR,
    complex: Complex::Refused,
    domain: Domain::All,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::RISING,
    bend: Bend::OnDomain(Curvature::CONVEX),
    kink: Some(Kink::conic(epigraph, distance)),
    expand,
};

/// The numbers of the entries, largest first.
fn ranking(x: &Dense) -> Vec<usize> {
    order::ranking(&x.data.iter().map(|entry| -entry).collect::<Vec<_>>())
}

fn expand(at: &Arguments) -> Option<Expanded> {
    let x = &at.first.matrix;
    let (mut chosen, mut sum) = (Dense::zeros(x.rows, x.cols), 0.0);
    for k in ranking(x).into_iter().take(at.parameter as usize) {
        chosen.data[k] = 1.0;
        sum += x.data[k];
    }
    let is_defined = !x.data.iter().any(|entry| entry.is_nan());
    is_defined.then(|| scalar(sum, || chosen, |slope, _| Dense::zeros(slope.rows, slope.cols)))
}

/// k s + Σ u ≤ t with u ≥ x − s and u ≥ 0. The best s is the k-th largest entry.
fn epigraph(cones: &mut dyn Cones, Epigraph { input, bound, parameter }: Epigraph) {
    let shape = cones.builder().shape(input);
    let count = parameter.min(shape.len() as f64);
    let threshold = threshold(cones, &ATOM, input, count);
    let (above, zero) = (cones.builder().subtract(input, threshold), cones.builder().scalar(0.0));
    let excess = cones.builder().binary(Binary::Max, above, zero);
    let excess = cones.unknown(excess);
    let builder = cones.builder();
    let (base, total) = (builder.scale(count, threshold), builder.sum(excess));
    let sum = builder.add(base, total);
    for slack in [excess, builder.subtract(excess, above), builder.subtract(bound, sum)] {
        cones.nonnegative(slack);
    }
}

fn distance(at: &Arguments) -> Option<f64> {
    let (x, count) = (&at.first.matrix, at.parameter as usize);
    Some(ranking(x).get(count - 1..=count).map_or(1.0, |pair| x.data[pair[0]] - x.data[pair[1]]))
}
