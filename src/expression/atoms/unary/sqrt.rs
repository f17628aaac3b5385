//! The square root.

use super::Entrywise;
use crate::expression::atoms::Help;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;

pub const ATOM: Entrywise = Entrywise {
    name: "sqrt",
    help: Some(Help { signature: "sqrt(x)", summary: "The square root", example: "sqrt([4, 9])" }),
    domain: Interval::NONNEGATIVE,
    profile: |x| super::power::profile(0.5, x),
    jumps: false,
    complex: Some("x.^0.5"),
};

#[inline(always)]
pub fn formula<D: Number>(x: D) -> D {
    if x.re() == 0.0 { x.through(0.0, f64::INFINITY, f64::NEG_INFINITY) } else { x.sqrt() }
}
