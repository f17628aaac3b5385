//! Models on which a careless check gives a false status. Each has a known answer.

use optc::{Options, Status};

use crate::support::*;

/// A solved status must come with the right objective, and no other claim may be made.
#[track_caller]
fn assert_no_false_claim(text: &str, best: f64) {
    let solution = model(text).solve(&Options::new()).unwrap();
    let (status, error) = (solution.status(), (solution.objective() - best).abs() / best.abs().max(1e-9));
    assert!(!matches!(status, Status::Infeasible | Status::Unbounded), "{status}: {text}");
    let claims_a_minimum = matches!(status, Status::Optimal | Status::LocalMinimum);
    assert!(!claims_a_minimum || error < 1e-5, "{status} at {}: {text}", solution.objective());
}

#[test]
fn large_values_are_not_unbounded() {
    assert_no_false_claim("var x in box(0, 300) | maximize exp(2 * x)", 600f64.exp());
    assert_no_false_claim("var x in nonneg | maximize sqrt(x) - 1e-10 * x", 2.5e9);
    assert_no_false_claim("var x in box(0, 1e25) | maximize log(x)", 1e25f64.ln());
}

#[test]
fn a_separable_softmax_is_bounded_however_far_it_runs() {
    for seed in 1..=8 {
        let text = format!(
            "param A = randn(3, 5, seed={seed}) | var W[5, 3] | minimize sum(logsumexp(A * W, 2)) - sum(eye(3) .* (A * W))"
        );
        assert_ne!(model(&text).solve(&Options::new().max_iter(300)).unwrap().status(), Status::Unbounded);
    }
}

#[test]
fn other_units_are_not_infeasible() {
    assert_no_false_claim(
        "var a in nonneg | var b in box(0, 1) | minimize a + b^4 | subject to 1e-7 * a + b >= 3",
        2e7 + 1.0,
    );
}

#[test]
fn a_large_term_excuses_no_error_elsewhere() {
    assert_no_false_claim("var x[2] | minimize 1e11 * pos(sum(x) - 1) + sumsq(x - [2, 1])", 2.0);
    assert_no_false_claim("var x[3] in sphere | minimize 1e11 * x[3]^2 + 5 * x[2]^2 + 3 * x[1]^2", 3.0);
}

#[test]
fn the_slope_of_a_tiny_unknown_excuses_no_error() {
    let text = "param t = 1980:5:2020 | param y = exp(0.03 * (t - 1980)) | var a init 1 | var b init 0.001 | minimize sumsq(a * exp(b * t) - y)";
    let solution = model(text).solve(&using("gssn")).unwrap();
    assert!(solution.status() != Status::LocalMinimum || solution.objective() < 1e-12);
}

#[test]
fn weakly_active_faces_are_searched() {
    for (text, best) in [
        ("var w[3] in simplex init [0, 1, 0] | minimize -3 * w[1]^2 - 3 * w[3]^2", -3.0),
        ("var x[2] init [0, 2] | minimize sumsq(x) | subject to norm1(x) >= 2", 2.0),
        ("var x[2] init [2, 0] | minimize (x[1] - 2)^2 + (x[2]^2 - 1)^2 + 1 | subject to nnz(x) <= 2", 1.0),
    ] {
        assert_no_false_claim(text, best);
    }
}

#[test]
fn a_saddle_is_left_at_any_size() {
    for n in [50, 500] {
        let text = format!(
            "var u[{n}] init 0 | minimize {n}^2 * sumsq(diff(vcat(0, u, 0))) - 15 * sumsq(u) + sumsq(u)^2"
        );
        let least = (2.0 * n as f64 * (std::f64::consts::FRAC_PI_2 / (n + 1) as f64).sin()).powi(2);
        assert_near(&[solved(&text).objective()], &[-(15.0 - least).powi(2) / 4.0], 1e-6);
    }
}

#[test]
fn a_saddle_is_seen_through_mixed_units() {
    let text = "var u[450] init 0 | let x = 10 .^ (16 * rand(450, seed=1) - 8) .* u | \
        minimize 1e-3 * (451^2 * sumsq(diff(vcat(0, x, 0))) - 13 * sumsq(x) + sumsq(x)^2)";
    let least = (902.0 * (std::f64::consts::FRAC_PI_2 / 451.0).sin()).powi(2);
    assert_no_false_claim(text, -1e-3 * (13.0 - least).powi(2) / 4.0);
}

#[test]
fn a_log_determinant_stays_definite_when_its_matrix_is_symmetric_only_to_rounding() {
    let text = "param B = eye(2) + 0.3 * rand(2, 2, seed=1) | var w[2] | minimize sumsq(w + 1) - logdet(B' * diag(w) * B)";
    assert_near(&variable(&solved(text), "w"), &[(3f64.sqrt() - 1.0) / 2.0; 2], 1e-6);
}

#[test]
fn one_fractional_exponent_does_not_make_a_cube_convex() {
    let solution =
        solved("var x[2] in box(-4, 4) init 1 | minimize sum(x .^ [2.5, 3]) - 2.5 * x[1] - 3 * x[2]");
    assert_ne!(solution.status(), Status::Optimal);
}

#[test]
fn a_row_with_tiny_coefficients_is_not_its_mirror() {
    let solution = solved("var X[2, 2] in nonneg | minimize sum(X) | subject to 1e-12 * X == [3, 1; 1, 3]");
    assert_near(&[solution.objective()], &[8e12], 1e-6);
}

#[test]
fn a_barely_indefinite_form_is_not_convex() {
    let text = "var x[2] in box(-1, 1) | minimize 1e13 * (x[1] + x[2])^2 - (x[1] - x[2])^2";
    assert_ne!(model(text).solve(&Options::new()).unwrap().status(), Status::Optimal);
    assert_no_false_claim(text, -4.0);
}
