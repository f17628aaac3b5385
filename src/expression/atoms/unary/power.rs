//! Powers with a constant exponent.

use super::sqrt;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Monotonicity, Profile};

#[inline(always)]
pub fn power<D: Number>(x: D, exponent: f64) -> D {
    match exponent {
        0.0 => D::one(),
        1.0 => x,
        2.0 => x * x,
        3.0 => x * x * x,
        4.0 => (x * x) * (x * x),
        -1.0 => x.recip(),
        -2.0 => x.recip() * x.recip(),
        0.5 => sqrt::formula(x),
        _ => general_power(x, exponent),
    }
}

fn general_power<D: Number>(x: D, exponent: f64) -> D {
    let at = x.re();
    let value = at.powf(exponent);
    if value.is_normal() && (at * at).is_normal() {
        // Relative to its value the base is 1, where no power is singular or takes time.
        return (x / at).with_value(1.0).powf(exponent) * value;
    }
    let curvature = exponent * (exponent - 1.0) * at.powf(exponent - 2.0);
    x.through(value, exponent * at.powf(exponent - 1.0), curvature)
}

pub fn profile(p: f64, x: Interval) -> Profile {
    if p < 0.0 && !x.has_sign() {
        return Profile::within(if p % 2.0 == 0.0 { Interval::NONNEGATIVE } else { Interval::ALL });
    }
    // The sign of x^k, for a k that is even or odd as p is, and for one that is not.
    let (like, unlike) = if p % 2.0 == 0.0 { (Interval::NONNEGATIVE, x) } else { (x, Interval::NONNEGATIVE) };
    let range = Interval::hull([x.magnitude().least, x.magnitude().most].map(|m| Interval::point(m.powf(p))));
    Profile {
        range: if like.is_nonnegative() { range } else { like.summed() },
        monotonicity: Monotonicity::of_slope(unlike.times(Interval::point(p))),
        curvature: Curvature::of_second_derivative(like.times(Interval::point(p * (p - 1.0)))),
    }
}
