//! The natural logarithm.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile, elementary};

pub const ATOM: Entrywise = Entrywise {
    name: "log",
    help: Some(Help { signature: "log(x)", summary: "The natural logarithm", example: "log([1, 2])" }),
    domain: Interval::NONNEGATIVE,
    profile: |x| Profile::rising(x.map(f64::ln), Curvature::CONCAVE),
    jumps: false,
    complex: Some("log(abs2(x)) / 2 + im * atan2(b, a)"),
};

#[inline(always)]
pub fn formula<D: Number>(x: D) -> D {
    let regular = x.ln().with_value(elementary::ln(x.re()));
    if x.re() == 0.0 { x.through(f64::NEG_INFINITY, f64::INFINITY, f64::NEG_INFINITY) } else { regular }
}
