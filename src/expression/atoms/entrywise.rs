//! The scalar calculus over whole slices. The common functions get a SIMD loop of their own.

use super::scalar::{binary, binary_derivative, unary, unary_derivatives};
use crate::expression::graph::{Binary, Unary};
use crate::linalg::vector::with_simd;

#[inline(always)]
pub fn map(input: &[f64], output: &mut [f64], function: impl Fn(f64) -> f64) {
    with_simd(
        #[inline(always)]
        move || {
            for (out, &x) in output.iter_mut().zip(input) {
                *out = function(x);
            }
        },
    );
}

#[inline(always)]
pub fn zip(left: &[f64], right: &[f64], output: &mut [f64], function: impl Fn(f64, f64) -> f64) {
    with_simd(
        #[inline(always)]
        move || {
            for ((out, &a), &b) in output.iter_mut().zip(left).zip(right) {
                *out = function(a, b);
            }
        },
    );
}

/// [`apply_unary`] as a loop of its own for one function.
macro_rules! vectorised {
    ($op:expr, $order:expr, $input:expr, $output:expr) => {
        match $order {
            0 => map(
                $input,
                $output,
                #[inline(always)]
                move |x| unary($op, x),
            ),
            1 => map(
                $input,
                $output,
                #[inline(always)]
                move |x| unary_derivatives($op, x).v1,
            ),
            _ => map(
                $input,
                $output,
                #[inline(always)]
                move |x| unary_derivatives($op, x).v2,
            ),
        }
    };
}
pub(super) use vectorised;

/// The derivative of the given order, from 0 to 2, at each entry.
pub fn apply_unary(op: Unary, order: u8, input: &[f64], output: &mut [f64]) {
    match op {
        Unary::Scale(factor) if order == 0 => map(input, output, move |x| unary(Unary::Scale(factor), x)),
        Unary::Square if order == 0 => map(input, output, |x| unary(Unary::Square, x)),
        Unary::Power(3.0) => vectorised!(Unary::Power(3.0), order, input, output),
        Unary::Power(4.0) => vectorised!(Unary::Power(4.0), order, input, output),
        Unary::Power(-1.0) => vectorised!(Unary::Power(-1.0), order, input, output),
        Unary::Huber(width) => vectorised!(Unary::Huber(width), order, input, output),
        Unary::Abs => vectorised!(Unary::Abs, order, input, output),
        _ if op.apply_vectorised(order, input, output) => {}
        _ => output.iter_mut().zip(input).for_each(|(out, &x)| *out = unary_at(op, order, x)),
    }
}

/// The derivative of the given orders in the two inputs, at each entry.
pub fn apply_binary(op: Binary, orders: [u8; 2], left: &[f64], right: &[f64], output: &mut [f64]) {
    macro_rules! specialised {
        ($op:expr) => {
            zip(
                left,
                right,
                output,
                #[inline(always)]
                |a, b| binary($op, a, b),
            )
        };
        ($op:expr, $orders:expr) => {
            zip(
                left,
                right,
                output,
                #[inline(always)]
                |a, b| binary_derivative($op, $orders, a, b),
            )
        };
    }
    match (op, orders) {
        (Binary::Add, [0, 0]) => specialised!(Binary::Add),
        (Binary::Subtract, [0, 0]) => specialised!(Binary::Subtract),
        (Binary::Multiply, [0, 0]) => specialised!(Binary::Multiply),
        (Binary::Divide, [0, 0]) => specialised!(Binary::Divide),
        (Binary::Max, [0, 0]) => specialised!(Binary::Max),
        (Binary::Max, [1, 0]) => specialised!(Binary::Max, [1, 0]),
        (Binary::Max, [0, 1]) => specialised!(Binary::Max, [0, 1]),
        (Binary::Min, [0, 0]) => specialised!(Binary::Min),
        _ => (0..output.len()).for_each(|k| output[k] = binary_at(op, orders, left[k], right[k])),
    }
}

/// As [`apply_unary`], for one number.
pub fn unary_at(op: Unary, order: u8, x: f64) -> f64 {
    with_simd(
        #[inline(always)]
        move || {
            if order == 0 {
                return unary(op, x);
            }
            let found = unary_derivatives(op, x);
            if order == 1 { found.v1 } else { found.v2 }
        },
    )
}

/// As [`apply_binary`], for one pair of numbers.
pub fn binary_at(op: Binary, orders: [u8; 2], a: f64, b: f64) -> f64 {
    if orders == [0, 0] { binary(op, a, b) } else { binary_derivative(op, orders, a, b) }
}
