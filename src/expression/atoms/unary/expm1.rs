//! exp(x) - 1, accurate near 0.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "expm1",
    help: Some(Help {
        signature: "expm1(x)",
        summary: "exp(x) - 1, accurate near 0",
        example: "expm1([0, 1])",
    }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(f64::exp_m1), Curvature::CONVEX),
    jumps: false,
    complex: Some("exp(x) - 1"),
};

pub fn formula<D: Number>(x: D) -> D {
    x.exp_m1()
}
