//! The scalar calculus: numbers with derivatives, and the entrywise functions of two inputs.
//!
//! num-dual supplies the derivatives. Where its value would be slow or inexact, only the value is
//! replaced, and the compiler drops the call that it came from.

use num_dual::{Dual2_64, DualNum, HyperDual64};

pub use super::unary::unary;
use super::unary::{power::power, x_log_x};
use crate::expression::graph::{Binary, Unary};
use crate::linalg::vector::dot;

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
pub fn binary<D: Number>(op: Binary, a: D, b: D) -> D {
    let (left, right) = (a.re(), b.re());
    match op {
        Binary::Add => a + b,
        Binary::Subtract => a - b,
        Binary::Multiply => (a * b).with_value(times(left, right)),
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
        Binary::RelativeEntropy if right > 0.0 => b * x_log_x::formula(a / b),
        Binary::RelativeEntropy if right == 0.0 && left >= 0.0 => D::from(times(left, f64::INFINITY)),
        Binary::Where(comparison) if !left.is_nan() => match comparison.holds(left, 0.0) {
            true => b,
            false => D::zero(),
        },
        Binary::RelativeEntropy | Binary::Where(_) => D::from(f64::NAN),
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

/// Whether the derivative of these orders is zero at every point.
pub fn binary_vanishes(op: Binary, orders: [u8; 2]) -> bool {
    match op {
        Binary::Add | Binary::Subtract | Binary::Max | Binary::Min => orders[0] + orders[1] >= 2,
        Binary::Multiply => orders.contains(&2),
        Binary::Divide => orders[0] >= 2,
        Binary::Where(_) => orders[0] >= 1 || orders[1] >= 2,
        Binary::Power | Binary::Atan2 | Binary::RelativeEntropy => false,
    }
}

/// The sign, with zero counted as positive.
#[inline(always)]
pub fn side(x: f64) -> f64 {
    if x < 0.0 { -1.0 } else { 1.0 }
}

/// A dot product in which zero wins over infinity.
pub fn guarded_dot(a: &[f64], b: &[f64]) -> f64 {
    let plain = dot(a, b);
    if plain.is_nan() { a.iter().zip(b).map(|(&a, &b)| times(a, b)).sum() } else { plain }
}
