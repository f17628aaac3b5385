//! Nonlinear programs in the units of their field, and without an `init`.

use optc::Status;

use crate::support::{assert_near, solved};

#[track_caller]
fn check(text: &str, objective: f64, most_iterations: usize) {
    let solution = solved(text);
    assert!(matches!(solution.status(), Status::Optimal | Status::LocalMinimum), "{}", solution.status());
    assert_near(&[solution.objective() / objective], &[1.0], 1e-6);
    assert!(solution.iterations() <= most_iterations, "{}", solution.iterations());
}

#[test]
fn a_state_takes_the_size_of_its_first_value() {
    // With logarithmic utility, consumption is in proportion to the discount.
    let text = "param T = 40 | param b = 0.9 .^ (1:T) | var W[T + 1] in nonneg | var c[T] in nonneg | \
        maximize dot(b, log(c)) | subject to | W[1] == 2e14 | W[2:T + 1] + c <= W[1:T]";
    let discounts = || (1..=40).map(|t| 0.9f64.powi(t));
    let best = discounts().map(|b| b * (2e14 * b / discounts().sum::<f64>()).ln()).sum();
    check(text, best, 60);
}

#[test]
fn a_chain_of_rigid_links_hangs_as_a_rope_does() {
    let chain = "var x[101] | var y[101] | minimize sum(y) | subject to | diff(x) .^ 2 + diff(y) .^ 2 == 15^2 | \
        x[1] == 0 | y[1] == 300 | x[end] == 1000 | y[end] == 420";
    check(chain, solved(&chain.replace("== 15^2", "<= 15^2")).objective(), 200);
}

#[test]
fn a_geometric_program_starts_away_from_zero() {
    // Hoburg and Abbeel's wing.
    let unknowns =
        ["A", "S", "V", "W", "Re", "CD", "CL", "Cf", "Ww"].map(|name| format!("var {name} in nonneg | "));
    let rest = "minimize 0.615 * S * CD * V^2 | subject to | CD >= 0.031 / S + 2.46 * Cf + CL^2 / (0.95 * pi * A) | \
        Ww >= 45.24 * S + 8.71e-5 * 3.8 * A^1.5 * sqrt(4940 * W * S) / 0.12 | Re <= 1.23 / 1.78e-5 * V * sqrt(S / A) | \
        Cf >= 0.074 / Re^0.2 | W <= 0.615 * S * CL * V^2 | W <= 0.615 * S * 1.5 * 22^2 | W >= 4940 + Ww";
    check(&(unknowns.concat() + rest), 303.07477, 300);
}

#[test]
fn variables_of_very_different_sizes_find_a_start() {
    let ordinal = "param X = hcat(5e4 * (1 + rand(300, seed=1)), randn(300, seed=2)) | param z = X * [2e-5, 1] + randn(300, seed=3) | \
        param y = 1 + (z > 0) + (z > 2) + (z > 3) | var b[2] | var c[3] | let cut = [-inf; c; inf] | \
        maximize sum(log(sigmoid(cut[y + 1] - X * b) - sigmoid(cut[y] - X * b))) | subject to diff(c) >= 0";
    check(
        ordinal,
        solved(&ordinal.replace("b[2]", "b[2] init 0").replace("c[3]", "c[3] init 1:3")).objective(),
        200,
    );
}

#[test]
fn squares_in_a_row_do_not_inflate_the_units() {
    let lap = "param N = 1000 | param k = 0.02 * sin(2 * pi * (1:N) / 130) .^ 3 + 0.005 * cos(2 * pi * (1:N) / 47) | \
        var b[N + 1] in nonneg | var F[N] | minimize sum(8 ./ (sqrt(b[1:N]) + sqrt(b[2:N + 1]))) | subject to | b[1] == 0 | \
        100 * diff(b) == F - 0.9 * b[1:N] | F .^ 2 + (800 * k .* b[1:N]) .^ 2 <= 11772^2 | F <= 6000";
    check(lap, 116.452508, 80);
}
