//! The cosine.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "cos",
    help: Some(Help { signature: "cos(x)", summary: "The cosine", example: "cos([0, 1])" }),
    domain: Interval::ALL,
    profile: |_| Profile::within(Interval::new(-1.0, 1.0)),
    jumps: false,
    complex: Some("cos(a) .* cosh(b) - im * (sin(a) .* sinh(b))"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.cos()
}
