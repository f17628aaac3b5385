//! log(cosh(x)), without overflow.

use std::f64::consts::LN_2;

use super::{Entrywise, tanh};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Profile, elementary};

pub const ATOM: Entrywise = Entrywise {
    name: "log(cosh)",
    help: None,
    domain: Interval::ALL,
    profile: |x| Profile::even(x, Interval::NONNEGATIVE, Curvature::CONVEX),
    jumps: false,
    complex: None,
};

#[inline(always)]
pub fn formula<D: Number>(x: D) -> D {
    let (size, decay) = (x.re().abs(), elementary::exp(-2.0 * x.re().abs()));
    // Near 0, cosh(x) − 1 = (1 − e⁻ˣ)² / 2e⁻ˣ keeps its digits.
    let below = elementary::exp_m1_of_negative(-size);
    let near = size < 1.0;
    let excess =
        elementary::ln_1p_of_fraction(if near { below * below / (2.0 + 2.0 * below) } else { decay });
    let value = if near { excess } else { size - LN_2 + excess };
    x.through(value, tanh::formula(x.re()), 4.0 * decay / (1.0 + decay).powi(2))
}
