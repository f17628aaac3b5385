//! Fan and Li's smoothly clipped absolute deviation.

use super::PenaltyKind;

pub static KIND: PenaltyKind = PenaltyKind {
    name: "SCAD",
    signature: "scad(x, lambda, a)",
    summary: "The smoothly clipped absolute deviation, summed over the entries",
    example: "scad([0.5, 2, 5], 1, 3.7)",
    parameters: &[("lambda", "at least 0", |lambda| lambda >= 0.0), ("a", "above 1", |a| a > 1.0)],
    formula: |[lambda, a], m| match m.re {
        at if at <= lambda => m * lambda,
        at if at >= a * lambda => ((a + 1.0) * lambda * lambda / 2.0).into(),
        _ => m * lambda - (m - lambda) * (m - lambda) / (2.0 * (a - 1.0)),
    },
    minimizers: |[lambda, a], search| {
        search.quadratic_piece(0.0, lambda, 0.0);
        search.quadratic_piece(lambda, a * lambda, 1.0 / (a - 1.0));
        search.quadratic_piece(a * lambda, f64::INFINITY, 0.0);
    },
    of_multiple: |[lambda, a], factor| ([lambda / factor, a], factor * factor),
    is_folded: true,
};
