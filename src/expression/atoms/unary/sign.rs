//! x ./ abs(x), and 0 at 0.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "sign",
    help: Some(Help {
        signature: "sign(x)",
        summary: "x ./ abs(x), and 0 at 0",
        example: "sign([-3, 0, 2])",
    }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(formula), Curvature::UNKNOWN),
    jumps: true,
    complex: Some("x ./ max(abs(x), 1e-300)"),
};

pub fn formula<D: Number>(x: D) -> D {
    D::from(if x.re() == 0.0 { 0.0 } else { x.re().signum() })
}
