//! The error function.

use std::f64::consts::FRAC_2_SQRT_PI;

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::scalar::times;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "erf",
    help: Some(Help { signature: "erf(x)", summary: "The error function", example: "erf([0, 1])" }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(libm::erf), Curvature::convex_left(x)),
    jumps: false,
    complex: None,
};

pub fn formula<D: Number>(x: D) -> D {
    let slope = FRAC_2_SQRT_PI * (-x.re() * x.re()).exp();
    x.through(libm::erf(x.re()), slope, times(-2.0 * x.re(), slope))
}
