//! The norm N = (Σ |x|ᵖ)^(1/p). With u = |x|/N, its gradient is g = sign(x) uᵖ⁻¹ and its Hessian
//! (p − 1)(diag(uᵖ⁻²) − g gᵀ)/N.

use super::algebra::{scalar, scaled};
use super::cones::below_mean;
use super::{Argument, Arguments, Bend, Complex, Cones, Domain, Epigraph, Expanded, Kink, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::times;
use crate::expression::atoms::{Curvature, Monotonicity};
use crate::expression::graph::{Binary, Unary};
use crate::linalg::vector::{dot, max_abs};
use crate::linalg::{Dense, Shape};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "norm",
    help: None,
    argument: Argument::Vector,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::OfModuli,
    domain: Domain::All,
    range: Interval::NONNEGATIVE,
    monotonicity: Monotonicity::of_slope,
    bend: Bend::OnDomain(Curvature::CONVEX),
    kink: Some(Kink { is_rare: true, ..Kink::conic(epigraph, distance) }),
    expand,
};

fn norm(x: &[f64], p: f64) -> f64 {
    match max_abs(x) {
        largest if largest == 0.0 || largest.is_infinite() => largest,
        largest => {
            largest * x.iter().map(|entry| (entry.abs() / largest).powf(p)).sum::<f64>().powf(p.recip())
        }
    }
}

fn expand(at: &Arguments) -> Option<Expanded> {
    let (x, p) = (&at.first.matrix, at.parameter);
    let value = norm(&x.data, p);
    let reciprocal = if value > 0.0 { value.recip() } else { 0.0 };
    let u = scaled(reciprocal, x.clone());
    let gradient = Dense::from_fn(u.rows, u.cols, |i, j| u[(i, j)].abs().powf(p - 1.0).copysign(u[(i, j)]));
    let hessian = move |slope: &Dense, change: &Dense| {
        let along = dot(&slope.data, &change.data);
        let entry = |k| times(u[k].abs().powf(p - 2.0), change[k]) - slope[k] * along;
        Dense::from_fn(u.rows, u.cols, |i, j| times((p - 1.0) * reciprocal, entry((i, j))))
    };
    let is_defined = !x.data.iter().any(|entry| entry.is_nan());
    is_defined.then(|| scalar(value, || gradient, hessian))
}

/// The a and b with p = a/b, if they are small enough for a tower of cones.
pub fn as_fraction(p: f64) -> Option<(usize, usize)> {
    const LARGEST: f64 = 1024.0;
    let numerators = (1..).map(|b| (p * b as f64, b)).take_while(|&(a, _)| a <= LARGEST);
    numerators
        .filter(|(a, _)| (a - a.round()).abs() <= 4.0 * f64::EPSILON * a)
        .map(|(a, b)| (a.round() as usize, b))
        .next()
}

/// |x| ≤ s ≤ r^(1/p) t^(1 − 1/p) in each entry, and Σ r ≤ t. The best r is t (|x|/t)ᵖ.
fn epigraph(cones: &mut dyn Cones, Epigraph { input, bound, parameter }: Epigraph) {
    let (a, b) = as_fraction(parameter).expect("lowering writes other norms out");
    let size = cones.builder().unary(Unary::Abs, input);
    let size = cones.unknown(size);
    let builder = cones.builder();
    let (level, tiny) = (builder.spread(bound, builder.shape(input)), builder.scalar(f64::MIN_POSITIVE));
    let positive = builder.binary(Binary::Max, bound, tiny);
    let relative = builder.binary(Binary::Divide, size, positive);
    let power = builder.unary(Unary::Power(parameter), relative);
    let shares = builder.multiply(bound, power);
    let shares = cones.unknown(shares);
    let builder = cones.builder();
    let total = builder.sum(shares);
    for slack in [builder.subtract(size, input), builder.add(size, input), builder.subtract(bound, total)] {
        cones.nonnegative(slack);
    }
    below_mean(cones, size, [vec![shares; b], vec![level; a - b]].concat());
}

fn distance(at: &Arguments) -> Option<f64> {
    Some(norm(&at.first.matrix.data, at.parameter))
}
