//! Functions of each entry.

use super::Rule::Function;
use super::{Call, Entry};
use crate::expression::graph::{Binary, Unary, Value};
use crate::fault::Fallible;
use crate::language::lower::Lowering;
use crate::language::lower::item::Item;

#[rustfmt::skip]
pub const SMOOTH: &[Entry] = &[
    ("exp(x)", "The exponential", "exp([0, 1])", Function(|l, c| apply(l, c, Unary::Exp))),
    ("log(x)", "The natural logarithm", "log([1, 2])", Function(|l, c| apply(l, c, Unary::Log))),
    ("log1p(x)", "log(1 + x), accurate near 0", "log1p([0, 1])", Function(|l, c| apply(l, c, Unary::Log1p))),
    ("sqrt(x)", "The square root", "sqrt([4, 9])", Function(|l, c| apply(l, c, Unary::Sqrt))),
    ("sin(x)", "The sine, in radians", "sin([0, 1])", Function(|l, c| apply(l, c, Unary::Sin))),
    ("cos(x)", "The cosine", "cos([0, 1])", Function(|l, c| apply(l, c, Unary::Cos))),
    ("tan(x)", "The tangent", "tan([0, 1])", Function(|l, c| apply(l, c, Unary::Tan))),
    ("asin(x)", "The inverse sine", "asin([0, 0.5])", Function(|l, c| apply(l, c, Unary::Asin))),
    ("acos(x)", "The inverse cosine", "acos([0, 0.5])", Function(|l, c| apply(l, c, Unary::Acos))),
    ("atan(x)", "The inverse tangent", "atan([0.5, 1])", Function(|l, c| apply(l, c, Unary::Atan))),
    ("sinh(x)", "The hyperbolic sine", "sinh([0, 1])", Function(|l, c| apply(l, c, Unary::Sinh))),
    ("cosh(x)", "The hyperbolic cosine", "cosh([0, 1])", Function(|l, c| apply(l, c, Unary::Cosh))),
    ("tanh(x)", "The hyperbolic tangent", "tanh([0, 1])", Function(|l, c| apply(l, c, Unary::Tanh))),
    ("sigmoid(x)", "1 / (1 + exp(-x))", "sigmoid([0, 2])", Function(|l, c| apply(l, c, Unary::Sigmoid))),
    ("softplus(x)", "log(1 + exp(x)), without overflow", "softplus([0, 2])",
        Function(|l, c| apply(l, c, Unary::Softplus))),
    ("abs2(x)", "The squared modulus", "abs2([3, -2])",
        Function(|l, c| l.entrywise(&c[0], |l, x| Ok(Value::real(l.squared_modulus(x)))))),
    ("real(x)", "The real part", "real([1 + 2 * im, 3])",
        Function(|l, c| l.entrywise(&c[0], |_, x| Ok(Value::real(x.re))))),
    ("imag(x)", "The imaginary part", "imag([1 + 2 * im, 3])",
        Function(|l, c| l.entrywise(&c[0], |l, x| Ok(Value::real(l.imaginary(x)))))),
    ("conj(x)", "The complex conjugate", "conj([1 + 2 * im, 3])",
        Function(|l, c| l.entrywise(&c[0], |l, x| Ok(l.conjugate(x))))),
    ("huber(x, d)", "x²/2 where abs(x) ≤ d, and d (abs(x) - d/2) beyond", "huber([0.5, 3], 1)",
        Function(huber)),
];

#[rustfmt::skip]
pub const NONSMOOTH: &[Entry] = &[
    ("abs(x)", "The absolute value or modulus of each entry", "abs([-2, 3])",
        Function(|l, c| apply(l, c, Unary::Abs))),
    ("pos(x)", "max(x, 0) of each entry", "pos([-2, 3])", Function(positive_part)),
];

fn apply(lowering: &mut Lowering, call: &Call, function: Unary) -> Fallible<Item> {
    lowering.entrywise(&call[0], |lowering, x| Ok(lowering.analytic(function, x)))
}

fn huber(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let width = call.parameter(lowering, 1, "d", "positive", |d| d > 0.0)?;
    apply(lowering, call, Unary::Huber(width))
}

fn positive_part(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    lowering.entrywise(&call[0], |lowering, x| {
        let (x, zero) = (lowering.require_real(x, &call.role())?, lowering.builder.scalar(0.0));
        Ok(Value::real(lowering.builder.binary(Binary::Max, x, zero)))
    })
}
