//! The hyperbolic sine.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "sinh",
    help: Some(Help { signature: "sinh(x)", summary: "The hyperbolic sine", example: "sinh([0, 1])" }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(f64::sinh), Curvature::convex_right(x)),
    jumps: false,
    complex: Some("sinh(a) .* cos(b) + im * (cosh(a) .* sin(b))"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.sinh()
}
