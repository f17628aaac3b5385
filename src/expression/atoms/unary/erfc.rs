//! 1 - erf(x), accurate for large x.

use super::Entrywise;
use super::erf;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "erfc",
    help: Some(Help {
        signature: "erfc(x)",
        summary: "1 - erf(x), accurate for large x",
        example: "erfc([0, 1])",
    }),
    domain: Interval::ALL,
    profile: |x| Profile::falling(x.negated().map(|x| libm::erfc(-x)), Curvature::convex_right(x)),
    jumps: false,
    complex: None,
};

pub fn formula<D: Number>(x: D) -> D {
    (-erf::formula(x)).with_value(libm::erfc(x.re()))
}
