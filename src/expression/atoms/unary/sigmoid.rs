//! 1 / (1 + exp(-x)).

use super::Entrywise;
use super::exp;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::{Number, side};
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "sigmoid",
    help: Some(Help { signature: "sigmoid(x)", summary: "1 / (1 + exp(-x))", example: "sigmoid([0, 2])" }),
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(|x| 1.0 / (1.0 + (-x).exp())), Curvature::convex_left(x)),
    jumps: false,
    complex: Some("(1 + tanh(x / 2)) / 2"),
};

#[inline(always)]
pub fn formula<D: Number>(x: D) -> D {
    let decay = exp::formula(x * -side(x.re()));
    let smaller = decay * (decay + 1.0).recip();
    if x.re() < 0.0 { smaller } else { -smaller + 1.0 }
}
