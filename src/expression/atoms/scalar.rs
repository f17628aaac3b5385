//! The scalar calculus: each entrywise function once, over plain and dual numbers.
//!
//! num-dual supplies the derivatives. Where its value would be slow or inexact, only the value is
//! replaced, and the compiler drops the call that it came from.

use num_dual::{Dual2_64, DualNum, HyperDual64};

use super::elementary;
use crate::expression::graph::{Binary, Unary};

/// Below this, x log x adds less to an objective than any tolerance can see.
const LEAST_RESOLVED: f64 = 1e-13;

/// A real number, with or without derivatives up to the second.
pub trait Number: DualNum<Primitive = f64> + Copy {
    /// The same derivatives around another value.
    fn with_value(self, value: f64) -> Self;
    fn is_constant(self) -> bool;
    /// The chain rule for a point where the slope or the curvature may be infinite.
    fn through(self, value: f64, slope: f64, curvature: f64) -> Self;
}

/// A product in which zero wins over infinity: what does not move, or does not count, adds nothing.
#[inline(always)]
pub fn times(a: f64, b: f64) -> f64 {
    if (a == 0.0) | (b == 0.0) { 0.0 } else { a * b }
}

impl Number for f64 {
    #[inline(always)]
    fn with_value(self, value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn is_constant(self) -> bool {
        true
    }

    #[inline(always)]
    fn through(self, value: f64, _: f64, _: f64) -> Self {
        value
    }
}

impl Number for Dual2_64 {
    #[inline(always)]
    fn with_value(self, re: f64) -> Self {
        Self { re, ..self }
    }

    #[inline(always)]
    fn is_constant(self) -> bool {
        self.v1 == 0.0 && self.v2 == 0.0
    }

    #[inline(always)]
    fn through(self, value: f64, slope: f64, curvature: f64) -> Self {
        Self::new(value, times(self.v1, slope), times(self.v2, slope) + times(self.v1 * self.v1, curvature))
    }
}

impl Number for HyperDual64 {
    #[inline(always)]
    fn with_value(self, re: f64) -> Self {
        Self { re, ..self }
    }

    fn is_constant(self) -> bool {
        self.eps1 == 0.0 && self.eps2 == 0.0 && self.eps1eps2 == 0.0
    }

    fn through(self, value: f64, slope: f64, curvature: f64) -> Self {
        let second = times(self.eps1eps2, slope) + times(self.eps1 * self.eps2, curvature);
        Self::new(value, times(self.eps1, slope), times(self.eps2, slope), second)
    }
}

#[inline(always)]
pub fn unary<D: Number>(op: Unary, x: D) -> D {
    let at = x.re();
    match op {
        Unary::Scale(factor) => x * factor,
        Unary::Square => x * x,
        Unary::Power(exponent) => power(x, exponent),
        Unary::Exp => exp(x),
        Unary::Log => ln(x),
        Unary::Log1p => (x + 1.0).ln().with_value(elementary::ln_1p(at)),
        Unary::Sqrt => sqrt(x),
        Unary::Sin => x.sin(),
        Unary::Cos => x.cos(),
        Unary::Tan => x.tan().with_value(at.tan()),
        Unary::Asin => x.asin(),
        Unary::Acos => x.acos(),
        Unary::Atan => x.atan(),
        Unary::Sinh => x.sinh(),
        Unary::Cosh => x.cosh(),
        Unary::Tanh => tanh(x),
        Unary::Sigmoid => {
            let decay = exp(x * -side(at));
            let smaller = decay * (decay + 1.0).recip();
            if at < 0.0 { smaller } else { -smaller + 1.0 }
        }
        Unary::Softplus => {
            let decay = exp(x * -side(at));
            let excess = (decay + 1.0).ln().with_value(elementary::ln_1p_of_fraction(decay.re()));
            excess + if at < 0.0 { D::zero() } else { x }
        }
        // The slope of x log x is −∞ at 0. A tangent continues it there, so that an entry too small to
        // resolve may rest at 0, and one that should not can still leave.
        Unary::XLogX if (0.0..LEAST_RESOLVED).contains(&at) => {
            let value = if at == 0.0 { 0.0 } else { at * elementary::ln(at) };
            x.through(value, LEAST_RESOLVED.ln() + at / LEAST_RESOLVED, LEAST_RESOLVED.recip())
        }
        // The product rule would give a curvature of 2/x − x/x², with its cancellation.
        Unary::XLogX => x.through(at * elementary::ln(at), elementary::ln(at) + 1.0, at.recip()),
        Unary::Huber(width) if at.abs() <= width => x * x * 0.5,
        Unary::Huber(width) => (abs(x) - 0.5 * width) * width,
        Unary::Abs => abs(x),
        Unary::NonZero => D::from(if at.is_nan() { at } else { f64::from(at != 0.0) }),
        Unary::Concave(_) if at == 0.0 => D::zero(),
        Unary::Concave(penalty) => {
            let Dual2_64 { re, v1, v2, .. } = penalty.at(at.abs());
            x.through(re, side(at) * v1, v2)
        }
    }
}

#[inline(always)]
pub fn binary<D: Number>(op: Binary, a: D, b: D) -> D {
    let (left, right) = (a.re(), b.re());
    match op {
        Binary::Add => a + b,
        Binary::Subtract => a - b,
        Binary::Multiply => a * b,
        Binary::Divide => a / b,
        Binary::Power if b.is_constant() || left == 0.0 => power(a, right),
        Binary::Power => (b * a.ln()).with_value(0.0).exp() * left.powf(right),
        // The smaller over the larger, so that neither axis divides by zero.
        Binary::Atan2 if left == 0.0 && right == 0.0 => D::from(left.atan2(right)),
        Binary::Atan2 if left.abs() > right.abs() => (-(b / a).atan()).with_value(left.atan2(right)),
        Binary::Atan2 => (a / b).atan().with_value(left.atan2(right)),
        Binary::Max | Binary::Min if left == right => ((a + b) * 0.5).with_value(left),
        Binary::Max if left > right || left.is_nan() => a,
        Binary::Min if left < right || left.is_nan() => a,
        Binary::Max | Binary::Min => b,
    }
}

/// The value, the slope and the curvature.
#[inline(always)]
pub fn unary_derivatives(op: Unary, x: f64) -> Dual2_64 {
    unary(op, Dual2_64::from_re(x).derivative())
}

/// The derivative of order `orders[0]` in `a` and `orders[1]` in `b`, at most two in all.
#[inline(always)]
pub fn binary_derivative(op: Binary, orders: [u8; 2], a: f64, b: f64) -> f64 {
    let left = HyperDual64::new(a, f64::from(orders[0] > 0), f64::from(orders[0] > 1), 0.0);
    let first_is_right = orders[0] == 0;
    let second_is_right = orders[1] > u8::from(first_is_right);
    let result = binary(op, left, HyperDual64::new(b, first_is_right.into(), second_is_right.into(), 0.0));
    [result.re, result.eps1, result.eps1eps2][usize::from(orders[0] + orders[1])]
}

/// Whether the derivative of this order is zero at every point.
pub fn unary_vanishes(op: Unary, order: u8) -> bool {
    match op {
        Unary::NonZero | Unary::Power(0.0) => order >= 1,
        Unary::Scale(_) | Unary::Abs | Unary::Power(1.0) => order >= 2,
        _ => false,
    }
}

/// As [`unary_vanishes`].
pub fn binary_vanishes(op: Binary, orders: [u8; 2]) -> bool {
    match op {
        Binary::Add | Binary::Subtract | Binary::Max | Binary::Min => orders[0] + orders[1] >= 2,
        Binary::Multiply => orders.contains(&2),
        Binary::Divide => orders[0] >= 2,
        Binary::Power | Binary::Atan2 => false,
    }
}

/// The sign, with zero counted as positive.
#[inline(always)]
fn side(x: f64) -> f64 {
    if x < 0.0 { -1.0 } else { 1.0 }
}

/// Its slope at the kink is 0.
#[inline(always)]
fn abs<D: Number>(x: D) -> D {
    (x * if x.re() == 0.0 { 0.0 } else { side(x.re()) }).with_value(x.re().abs())
}

#[inline(always)]
fn exp<D: Number>(x: D) -> D {
    x.with_value(0.0).exp() * elementary::exp(x.re())
}

#[inline(always)]
fn ln<D: Number>(x: D) -> D {
    let regular = x.ln().with_value(elementary::ln(x.re()));
    if x.re() == 0.0 { x.through(f64::NEG_INFINITY, f64::INFINITY, f64::NEG_INFINITY) } else { regular }
}

#[inline(always)]
fn sqrt<D: Number>(x: D) -> D {
    if x.re() == 0.0 { x.through(0.0, f64::INFINITY, f64::NEG_INFINITY) } else { x.sqrt() }
}

/// In terms of exp(−2|x|), which cannot overflow.
#[inline(always)]
fn tanh<D: Number>(x: D) -> D {
    let sign = side(x.re());
    let exponent = x * (-2.0 * sign);
    let below_one = elementary::exp_m1_of_negative(exponent.re());
    ((exp(exponent) + 1.0).recip() * (2.0 * sign)).with_value(sign * below_one.abs() / (2.0 + below_one))
}

#[inline(always)]
fn power<D: Number>(x: D, exponent: f64) -> D {
    match exponent {
        0.0 => D::one(),
        1.0 => x,
        2.0 => x * x,
        3.0 => x * x * x,
        4.0 => (x * x) * (x * x),
        -1.0 => x.recip(),
        -2.0 => x.recip() * x.recip(),
        0.5 => sqrt(x),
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
