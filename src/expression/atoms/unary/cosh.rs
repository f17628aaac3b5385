//! The hyperbolic cosine.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "cosh",
    help: Some(Help { signature: "cosh(x)", summary: "The hyperbolic cosine", example: "cosh([0, 1])" }),
    domain: Interval::ALL,
    profile: |x| Profile::even(x, x.magnitude().map(f64::cosh), Curvature::CONVEX),
    jumps: false,
    complex: Some("cosh(a) .* cos(b) + im * (sinh(a) .* sin(b))"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.cosh()
}
