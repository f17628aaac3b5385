//! The tangent.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "tan",
    help: Some(Help { signature: "tan(x)", summary: "The tangent", example: "tan([0, 1])" }),
    domain: Interval::ALL,
    profile: |_| Profile::within(Interval::ALL),
    jumps: false,
    complex: Some("sin(x) ./ cos(x)"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.tan().with_value(x.re().tan())
}
