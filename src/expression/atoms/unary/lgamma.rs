//! log(gamma(x)) for positive x, without overflow.

use std::f64::consts::PI;

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "lgamma",
    help: Some(Help {
        signature: "lgamma(x)",
        summary: "log(gamma(x)) for positive x, without overflow",
        example: "lgamma([0.5, 4])",
    }),
    domain: Interval::NONNEGATIVE,
    profile: |_| Profile { curvature: Curvature::CONVEX, ..Profile::within(Interval::ALL) },
    jumps: false,
    complex: None,
};

/// Between the poles at the negative whole numbers, a likelihood would have maxima without end.
pub fn formula<D: Number>(x: D) -> D {
    if x.re() < 0.0 { D::from(f64::NAN) } else { of_size(x) }
}

/// log |gamma(x)|.
pub(super) fn of_size<D: Number>(x: D) -> D {
    if x.is_constant() {
        return D::from(libm::lgamma(x.re()));
    }
    let (slope, curvature) = polygamma(x.re());
    x.through(libm::lgamma(x.re()), slope, curvature)
}

/// ψ and ψ′: by reflection to positive x, by recurrence to large x, and there by their asymptotic series.
fn polygamma(mut x: f64) -> (f64, f64) {
    const LARGE: f64 = 12.0;
    const BERNOULLI: [f64; 7] =
        [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0];
    if x < 0.0 {
        let ((first, second), angle) = (polygamma(1.0 - x), PI * x.fract());
        return (first - PI / angle.tan(), (PI / angle.sin()).powi(2) - second);
    }
    let (mut first, mut second) = (0.0, 0.0);
    while x < LARGE {
        (first, second, x) = (first - x.recip(), second + (x * x).recip(), x + 1.0);
    }
    let (step, mut power) = ((x * x).recip(), 1.0);
    for (k, number) in (1..).zip(BERNOULLI) {
        power *= step;
        (first, second) = (first - number * power / f64::from(2 * k), second + number * power / x);
    }
    (first + x.ln() - 0.5 / x, second + x.recip() + 0.5 * step)
}
