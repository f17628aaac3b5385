//! The inverse hyperbolic cosine.

use super::Entrywise;
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::scalar::Number;
use crate::expression::atoms::{Curvature, Help, Profile};

pub const ATOM: Entrywise = Entrywise {
    name: "acosh",
    help: Some(Help {
        signature: "acosh(x)",
        summary: "The inverse hyperbolic cosine",
        example: "acosh([1.5, 2])",
    }),
    domain: Interval { least: 1.0, most: f64::INFINITY },
    profile: |x| Profile::rising(x.map(libm::acosh), Curvature::CONCAVE),
    jumps: false,
    complex: Some("log(x + sqrt(x + 1) .* sqrt(x - 1))"),
};

pub fn formula<D: Number>(x: D) -> D {
    let slope = ((x.re() - 1.0) * (x.re() + 1.0)).sqrt().recip();
    x.through(libm::acosh(x.re()), slope, -x.re() * slope.powi(3))
}
