//! acosh(x)², which is smooth at 1 although acosh is not.

use super::Entrywise;
use super::acos_squared::{ROUNDING, continued};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "acosh",
    help: None,
    domain: Interval { least: 1.0, most: f64::INFINITY },
    profile: |_| Profile::rising(Interval::NONNEGATIVE, Curvature::CONCAVE),
    jumps: false,
    complex: None,
};

pub fn formula<D: Number>(x: D) -> D {
    let square = -continued(x);
    if x.re() >= 1.0 - ROUNDING && !square.re().is_nan() {
        square.with_value(square.re().max(0.0))
    } else {
        D::from(f64::NAN)
    }
}
