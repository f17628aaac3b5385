//! The logarithm to base 2.

use std::f64::consts::LN_2;

use super::Entrywise;
use super::log;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "log2",
    help: Some(Help { signature: "log2(x)", summary: "The logarithm to base 2", example: "log2([1, 8])" }),
    domain: Interval::NONNEGATIVE,
    profile: |x| Profile::rising(x.map(f64::log2), Curvature::CONCAVE),
    jumps: false,
    complex: Some("log(x) / log(2)"),
};

pub fn formula<D: Number>(x: D) -> D {
    (log::formula(x) / LN_2).with_value(x.re().log2())
}
