//! The gamma function.

use super::Entrywise;
use super::lgamma;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "gamma",
    help: Some(Help { signature: "gamma(x)", summary: "The gamma function", example: "gamma([0.5, 4])" }),
    domain: Interval::ALL,
    profile: |x| match x.is_nonnegative() {
        true => Profile { curvature: Curvature::CONVEX, ..Profile::within(Interval::NONNEGATIVE) },
        false => Profile::within(Interval::ALL),
    },
    jumps: false,
    complex: None,
};

pub fn formula<D: Number>(x: D) -> D {
    lgamma::of_size(x).with_value(0.0).exp() * libm::tgamma(x.re())
}
