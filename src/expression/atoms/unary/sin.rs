//! The sine, in radians.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "sin",
    help: Some(Help { signature: "sin(x)", summary: "The sine, in radians", example: "sin([0, 1])" }),
    domain: Interval::ALL,
    profile: |_| Profile::within(Interval::new(-1.0, 1.0)),
    jumps: false,
    complex: Some("sin(a) .* cosh(b) + im * (cos(a) .* sinh(b))"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.sin()
}
