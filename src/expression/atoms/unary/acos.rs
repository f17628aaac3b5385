//! The inverse cosine.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "acos",
    help: Some(Help { signature: "acos(x)", summary: "The inverse cosine", example: "acos([0, 0.5])" }),
    domain: Interval { least: -1.0, most: 1.0 },
    profile: |x| Profile::falling(Interval::NONNEGATIVE, Curvature::convex_left(x)),
    jumps: false,
    complex: Some("pi / 2 - asin(x)"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.acos()
}
