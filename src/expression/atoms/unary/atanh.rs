//! The inverse hyperbolic tangent.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "atanh",
    help: Some(Help {
        signature: "atanh(x)",
        summary: "The inverse hyperbolic tangent",
        example: "atanh([0, 0.5])",
    }),
    domain: Interval { least: -1.0, most: 1.0 },
    profile: |x| Profile::rising(x.map(libm::atanh), Curvature::convex_right(x)),
    jumps: false,
    complex: Some("(log(1 + x) - log(1 - x)) / 2"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.atanh().with_value(libm::atanh(x.re()))
}
