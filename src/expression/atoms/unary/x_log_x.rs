//! x log x, and 0 at 0.

use super::Entrywise;
use crate::expression::atoms::Monotonicity;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Profile, elementary};

pub const ATOM: Entrywise = Entrywise {
    name: "log",
    help: None,
    domain: Interval::NONNEGATIVE,
    profile: |x| Profile {
        range: Interval::ALL,
        monotonicity: Monotonicity::of_slope(x.map(|x| x.ln() + 1.0)),
        curvature: Curvature::CONVEX,
    },
    jumps: false,
    complex: None,
};

#[inline(always)]
pub fn formula<D: Number>(x: D) -> D {
    let at = x.re();
    // The slope is −∞ at 0. A tangent continues it there, so that an entry too small to resolve may rest
    // at 0, and one that should not can still leave.
    if (0.0..LEAST_RESOLVED).contains(&at) {
        let value = if at == 0.0 { 0.0 } else { at * elementary::ln(at) };
        return x.through(value, LEAST_RESOLVED.ln() + at / LEAST_RESOLVED, LEAST_RESOLVED.recip());
    }
    // The product rule would give a curvature of 2/x − x/x², with its cancellation.
    x.through(at * elementary::ln(at), elementary::ln(at) + 1.0, at.recip())
}

/// Below this, x log x adds less to an objective than any tolerance can see.
const LEAST_RESOLVED: f64 = 1e-13;
