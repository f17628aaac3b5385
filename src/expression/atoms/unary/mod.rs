//! Entrywise functions of one input. Each is one file with its [`Entrywise`] facts and its `formula` over plain
//! and dual numbers, and one line in the registry below. The language, the derivatives, the analysis and the
//! tests take it from there.

pub mod power;
#[cfg(test)]
mod tests;

use num_dual::Dual2_64;

use super::entrywise::{map, vectorised};
use super::interval::Interval;
use super::scalar::{Number, side, unary_derivatives};
use super::{Curvature, Help, Monotonicity, Profile};
use crate::expression::penalty::Concave;

pub struct Entrywise {
    /// As messages call it.
    pub name: &'static str,
    /// `None` for one that only a rewrite makes.
    pub help: Option<Help>,
    /// A closed set that holds the domain.
    pub domain: Interval,
    /// On a part of the domain.
    pub profile: fn(Interval) -> Profile,
    /// It is constant between jumps.
    pub jumps: bool,
    /// Its principal branch at x = a + im * b, in the language. `None` if it takes only real numbers.
    pub complex: Option<&'static str>,
}

/// Defines [`Unary`], and all that must have an arm for each function. Those that the rewrites and the proxes
/// are built on are written out here. A `vectorised` formula is inlined into loops of its own.
macro_rules! registry {
    (vectorised { $($fast:ident: $fast_file:ident,)* } plain { $($plain:ident: $plain_file:ident,)* }) => {
        registry! { all { $($fast: $fast_file,)* $($plain: $plain_file,)* } }

        impl Unary {
            /// Whether it has such loops, and has run one.
            pub(super) fn apply_vectorised(self, order: u8, input: &[f64], output: &mut [f64]) -> bool {
                match self {
                    $(Unary::$fast => vectorised!(Unary::$fast, order, input, output),)*
                    _ => return false,
                }
                true
            }
        }
    };
    (all { $($name:ident: $file:ident,)* }) => {
        $(pub mod $file;)*

        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Unary {
            Scale(f64),
            Square,
            Power(f64),
            Huber(f64),
            Abs,
            /// 1 where the entry is not zero.
            NonZero,
            /// Of |x|. It is neither linear nor the count.
            Concave(Concave),
            $($name,)*
        }

        pub const ATOMS: &[(Unary, &Entrywise)] = &[$((Unary::$name, &$file::ATOM)),*];

        #[inline(always)]
        pub fn unary<D: Number>(op: Unary, x: D) -> D {
            match op {
                Unary::Scale(factor) => x * factor,
                Unary::Square => x * x,
                Unary::Power(exponent) => power::power(x, exponent),
                Unary::Huber(width) if x.re().abs() <= width => x * x * 0.5,
                Unary::Huber(width) => (abs(x) - 0.5 * width) * width,
                Unary::Abs => abs(x),
                Unary::NonZero => D::from(if x.re().is_nan() { x.re() } else { f64::from(x.re() != 0.0) }),
                Unary::Concave(penalty) => folded(penalty, x),
                $(Unary::$name => $file::formula(x),)*
            }
        }

        impl Unary {
            /// On the part `x` of the domain.
            pub fn profile(self, x: Interval) -> Profile {
                let size = |curvature| Profile::even(x, Interval::NONNEGATIVE, curvature);
                match self {
                    Unary::Scale(factor) => Profile {
                        range: x.times(Interval::point(factor)),
                        monotonicity: Monotonicity::of_slope(Interval::point(factor)),
                        curvature: Curvature::AFFINE,
                    },
                    Unary::Square => power::profile(2.0, x),
                    Unary::Power(exponent) => power::profile(exponent, x),
                    Unary::Huber(_) => size(Curvature::CONVEX),
                    Unary::Abs if x.has_sign() => Profile::even(x, x.magnitude(), Curvature::AFFINE),
                    Unary::Abs => Profile::even(x, x.magnitude(), Curvature::CONVEX),
                    Unary::Concave(_) if x.has_sign() => size(Curvature::CONCAVE),
                    Unary::Concave(_) | Unary::NonZero => size(Curvature::UNKNOWN),
                    $(Unary::$name => ($file::ATOM.profile)(x),)*
                }
            }

            /// The facts of a function that has a file.
            pub fn atom(self) -> Option<&'static Entrywise> {
                match self {
                    $(Unary::$name => Some(&$file::ATOM),)*
                    _ => None,
                }
            }
        }
    };
}

registry! {
    vectorised {
        Exp: exp,
        Log: log,
        Log1p: log1p,
        Sqrt: sqrt,
        Tanh: tanh,
        Sigmoid: sigmoid,
        Softplus: softplus,
        XLogX: x_log_x,
        LogCosh: log_cosh,
    }
    plain {
        Expm1: expm1,
        Log2: log2,
        Log10: log10,
        Sin: sin,
        Cos: cos,
        Tan: tan,
        Asin: asin,
        Acos: acos,
        Atan: atan,
        Sinh: sinh,
        Cosh: cosh,
        Asinh: asinh,
        Acosh: acosh,
        Atanh: atanh,
        AcosSquared: acos_squared,
        AcoshSquared: acosh_squared,
        Erf: erf,
        Erfc: erfc,
        NormCdf: normcdf,
        LogNormCdf: log_normcdf,
        LogGamma: lgamma,
        Gamma: gamma,
        Sign: sign,
    }
}

impl Unary {
    pub fn domain(self) -> Interval {
        match self {
            Unary::Power(exponent) if exponent.fract() != 0.0 => Interval::NONNEGATIVE,
            _ => self.atom().map_or(Interval::ALL, |atom| atom.domain),
        }
    }

    pub fn has_kink(self) -> bool {
        matches!(self, Unary::Abs | Unary::NonZero | Unary::Concave(_))
            || self.atom().is_some_and(|atom| atom.jumps)
    }

    /// Whether the derivative of this order is zero at every point.
    pub fn vanishes(self, order: u8) -> bool {
        match self {
            Unary::NonZero | Unary::Power(0.0) => order >= 1,
            Unary::Scale(_) | Unary::Abs | Unary::Power(1.0) => order >= 2,
            _ => order >= 1 && self.atom().is_some_and(|atom| atom.jumps),
        }
    }
}

/// Its slope at the kink is 0.
#[inline(always)]
fn abs<D: Number>(x: D) -> D {
    (x * if x.re() == 0.0 { 0.0 } else { side(x.re()) }).with_value(x.re().abs())
}

fn folded<D: Number>(penalty: Concave, x: D) -> D {
    if x.re() == 0.0 {
        return D::zero();
    }
    let Dual2_64 { re, v1, v2, .. } = penalty.at(x.re().abs());
    x.through(re, side(x.re()) * v1, v2)
}
