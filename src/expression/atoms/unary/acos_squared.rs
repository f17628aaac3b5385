//! acos(x)², which is smooth at 1 although acos is not.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "acos",
    help: None,
    domain: Interval { least: -1.0, most: 1.0 },
    profile: |_| Profile::falling(Interval::NONNEGATIVE, Curvature::CONVEX),
    jumps: false,
    complex: None,
};

pub fn formula<D: Number>(x: D) -> D {
    let square = continued(x);
    if x.re() <= 1.0 + ROUNDING && !square.re().is_nan() {
        square.with_value(square.re().max(0.0))
    } else {
        D::from(f64::NAN)
    }
}

/// How far a cosine that is 1 on paper may come out on the wrong side.
pub(super) const ROUNDING: f64 = 1e-9;

/// acos(x)² up to 1, and −acosh(x)² from there on: one analytic function.
pub(super) fn continued<D: Number>(x: D) -> D {
    /// Within this of 1, the closed form's curvature cancels.
    const NEAR: f64 = 0.01;
    const TERMS: usize = 9;
    let gap = -x + 1.0;
    match gap.re() {
        NEAR.. => x.acos().powi(2),
        ..=0.0 if gap.re() < -NEAR => -x.acosh().powi(2),
        // 2 Σ cₖ gapᵏ, with c₁ = 1 and cₖ₊₁ = cₖ k² / ((k + 1)(2k + 1)).
        _ => {
            let ratio = |k: usize| (k * k) as f64 / ((k + 1) * (2 * k + 1)) as f64;
            (1..TERMS).rev().fold(D::one(), |sum, k| sum * gap * ratio(k) + 1.0) * gap * 2.0
        }
    }
}
