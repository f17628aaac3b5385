//! The inverse sine.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "asin",
    help: Some(Help { signature: "asin(x)", summary: "The inverse sine", example: "asin([0, 0.5])" }),
    domain: Interval { least: -1.0, most: 1.0 },
    profile: |x| Profile::rising(x.map(f64::asin), Curvature::convex_right(x)),
    jumps: false,
    complex: Some("-im * log(im * x + sqrt(1 - x .* x))"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.asin()
}
