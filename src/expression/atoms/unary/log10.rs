//! The logarithm to base 10.

use std::f64::consts::LN_10;

use super::Entrywise;
use super::log;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "log10",
    help: Some(Help {
        signature: "log10(x)",
        summary: "The logarithm to base 10",
        example: "log10([1, 100])",
    }),
    domain: Interval::NONNEGATIVE,
    profile: |x| Profile::rising(x.map(f64::log10), Curvature::CONCAVE),
    jumps: false,
    complex: Some("log(x) / log(10)"),
};

pub fn formula<D: Number>(x: D) -> D {
    (log::formula(x) / LN_10).with_value(x.re().log10())
}
