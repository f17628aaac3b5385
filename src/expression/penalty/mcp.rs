//! Zhang's minimax concave penalty.

use super::PenaltyKind;

pub static KIND: PenaltyKind = PenaltyKind {
    name: "MCP",
    signature: "mcp(x, lambda, theta)",
    summary: "The minimax concave penalty, summed over the entries",
    example: "mcp([0.5, 4], 1, 3)",
    parameters: &[
        ("lambda", "at least 0", |lambda| lambda >= 0.0),
        ("theta", "positive", |theta| theta > 0.0),
    ],
    formula: |[lambda, theta], m| match m.re >= theta * lambda {
        true => (theta * lambda * lambda / 2.0).into(),
        false => m * (-m / (2.0 * theta) + lambda),
    },
    minimizers: |[lambda, theta], search| {
        search.quadratic_piece(0.0, theta * lambda, 1.0 / theta);
        search.quadratic_piece(theta * lambda, f64::INFINITY, 0.0);
    },
    of_multiple: |[lambda, theta], factor| ([lambda / factor, theta], factor * factor),
    is_folded: true,
};
