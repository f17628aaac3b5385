//! The inverse hyperbolic sine.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "asinh",
    help: Some(Help {
        signature: "asinh(x)",
        summary: "The inverse hyperbolic sine",
        example: "asinh([0, 1])",
    }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(libm::asinh), Curvature::convex_left(x)),
    jumps: false,
    complex: Some("-im * asin(im * x)"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.asinh().with_value(libm::asinh(x.re()))
}
