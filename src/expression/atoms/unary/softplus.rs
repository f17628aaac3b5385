//! log(1 + exp(x)), without overflow.

use super::Entrywise;
use super::exp;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::{Number, side};
use crate::expression::atoms::{Curvature, Help, Profile, elementary};

pub const ATOM: Entrywise = Entrywise {
    name: "softplus",
    help: Some(Help {
        signature: "softplus(x)",
        summary: "log(1 + exp(x)), without overflow",
        example: "softplus([0, 2])",
    }),
    domain: Interval::ALL,
    profile: |_| Profile::rising(Interval::NONNEGATIVE, Curvature::CONVEX),
    jumps: false,
    complex: Some("log(1 + exp(x))"),
};

#[inline(always)]
pub fn formula<D: Number>(x: D) -> D {
    let decay = exp::formula(x * -side(x.re()));
    let excess = (decay + 1.0).ln().with_value(elementary::ln_1p_of_fraction(decay.re()));
    excess + if x.re() < 0.0 { D::zero() } else { x }
}
