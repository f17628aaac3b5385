//! The inverse tangent.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "atan",
    help: Some(Help { signature: "atan(x)", summary: "The inverse tangent", example: "atan([0.5, 1])" }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(f64::atan), Curvature::convex_left(x)),
    jumps: false,
    complex: Some("im / 2 * (log(1 - im * x) - log(1 + im * x))"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.atan()
}
