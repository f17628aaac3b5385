//! The standard normal distribution function.

use std::f64::consts::FRAC_1_SQRT_2;

use super::Entrywise;
use super::erfc;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "normcdf",
    help: Some(Help {
        signature: "normcdf(x)",
        summary: "The standard normal distribution function",
        example: "normcdf([0, 1])",
    }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(formula), Curvature::convex_left(x)),
    jumps: false,
    complex: None,
};

pub fn formula<D: Number>(x: D) -> D {
    erfc::formula(x * -FRAC_1_SQRT_2) * 0.5
}
