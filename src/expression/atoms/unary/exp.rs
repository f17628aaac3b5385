//! The exponential.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile, elementary};

pub const ATOM: Entrywise = Entrywise {
    name: "exp",
    help: Some(Help { signature: "exp(x)", summary: "The exponential", example: "exp([0, 1])" }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(f64::exp), Curvature::CONVEX),
    jumps: false,
    complex: Some("exp(a) .* cos(b) + im * (exp(a) .* sin(b))"),
};

#[inline(always)]
pub fn formula<D: Number>(x: D) -> D {
    x.with_value(0.0).exp() * elementary::exp(x.re())
}
