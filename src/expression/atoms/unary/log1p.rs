//! log(1 + x), accurate near 0.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile, elementary};

pub const ATOM: Entrywise = Entrywise {
    name: "log1p",
    help: Some(Help {
        signature: "log1p(x)",
        summary: "log(1 + x), accurate near 0",
        example: "log1p([0, 1])",
    }),
    domain: Interval { least: -1.0, most: f64::INFINITY },
    profile: |x| Profile::rising(x.map(f64::ln_1p), Curvature::CONCAVE),
    jumps: false,
    complex: Some("log(1 + x)"),
};

#[inline(always)]
pub fn formula<D: Number>(x: D) -> D {
    (x + 1.0).ln().with_value(elementary::ln_1p(x.re()))
}
