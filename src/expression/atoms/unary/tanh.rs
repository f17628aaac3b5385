//! The hyperbolic tangent.

use super::Entrywise;
use super::exp;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::{Number, side};
use crate::expression::atoms::{Curvature, Help, Profile, elementary};

pub const ATOM: Entrywise = Entrywise {
    name: "tanh",
    help: Some(Help { signature: "tanh(x)", summary: "The hyperbolic tangent", example: "tanh([0, 1])" }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(f64::tanh), Curvature::convex_left(x)),
    jumps: false,
    complex: Some("sinh(x) ./ cosh(x)"),
};

#[inline(always)]
pub fn formula<D: Number>(x: D) -> D {
    // In terms of exp(−2|x|), which cannot overflow.
    let sign = side(x.re());
    let exponent = x * (-2.0 * sign);
    let below_one = elementary::exp_m1_of_negative(exponent.re());
    ((exp::formula(exponent) + 1.0).recip() * (2.0 * sign))
        .with_value(sign * below_one.abs() / (2.0 + below_one))
}
