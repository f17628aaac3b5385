//! log Φ(x), accurate in both tails. With m = φ/Φ, its slope is m and its curvature −m (x + m).

use std::f64::consts::TAU;

use super::Entrywise;
use super::normcdf;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::scalar::times;
use crate::expression::atoms::{Curvature, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "log(normcdf)",
    help: None,
    domain: Interval::ALL,
    profile: |x| Profile::rising(x.map(formula), Curvature::CONCAVE),
    jumps: false,
    complex: None,
};

pub fn formula<D: Number>(x: D) -> D {
    /// From here on, this many terms of Laplace's continued fraction are exact, and x + m would cancel.
    const TAIL: f64 = -6.0;
    const TERMS: u32 = 40;
    let at = x.re();
    let log_density = -0.5 * (at * at + TAU.ln());
    if at < TAIL {
        let excess = (1..TERMS).rev().fold(0.0, |rest, k| f64::from(k) / (rest - at));
        return x.through(log_density - (excess - at).ln(), excess - at, (at - excess) * excess);
    }
    let value = if at > 0.0 { (-normcdf::formula(-at)).ln_1p() } else { normcdf::formula(at).ln() };
    let slope = (log_density - value).exp();
    x.through(value, slope, times(-slope, at + slope))
}
