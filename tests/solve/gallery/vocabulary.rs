//! Models with matrix functions, special functions, blocks and stacks, against closed forms.

use optc::{Array, Options, Status};

use crate::support::*;

const DATA: &str = "param w = [1, 2, 0.5, 3] | param N = randn(4, 4, seed=1) | param S = N' * N + I";

/// Each model reports its own least value.
#[test]
fn convex_models_reach_their_closed_forms() {
    for text in [
        "var x[4] | maximize w' * x | subject to norm(x, 4) <= 1 | report best = norm(w, 4 / 3)",
        "var x[4] | minimize sumsq(x - w) + 20 * norm(x, 3) | report best = sumsq(w)",
        "var x | minimize norm((1:301) - x, 3) | report best = norm(-150:150, 3)",
        "var x[4] | minimize w' * x | subject to geo_mean(x) >= 1 | report best = 4 * geo_mean(w)",
        "var x[4] in simplex | minimize sum_largest(x, 2) | report best = 0.5",
        "var x[4] in simplex | minimize lambda_max(diag(w .* x)) | report best = 1 / sum(1 ./ w)",
        "var x[4] in simplex | maximize lambda_min(diag(w .* x)) | report best = 1 / sum(1 ./ w)",
        "var X[4, 4] | minimize opnorm(X - N) | subject to trace(X) == 0 | report best = abs(trace(N)) / 4",
        "param B = randn(70, 3) | var X[70, 3] | minimize sumsq(X - B) | subject to opnorm(X) <= 8 \
         | report best = sumsq(pos(singular_values(B) - 8))",
        "param B = randn(70, 3) | var X[70, 3] | minimize sumsq(X - B) / 2 + 30 * opnorm(X) | report best = sumsq(B) / 2",
        "param B = randn(70, 3) | var t | minimize opnorm([B * t; B * (2 - t)]) | report best = sqrt(2) * opnorm(B)",
        "var X[4, 4] in psd | minimize trace(S * X) + trace(inv(X)) | report best = 2 * trace(sqrtm(S))",
        "var X[4, 4] in symmetric | minimize trace(S * X) - log(det(X)) | report best = 4 + logdet(S)",
        "var X[4, 4] | minimize trace(S * X) | subject to I << X << 2 * I | report best = trace(S)",
        "var t | minimize t | subject to [S, w; w', t] >> 0 | report best = w' * (S \\ w)",
        "var p[3] in simplex | maximize sum([3, 0, 1] .* log(p)) | report best = 3 * log(0.75) + log(0.25)",
        "var x | minimize interp1([-1, 0, 1, 2], [3, 1, 0.5, 2], x) | report best = 0.5",
        "var P[2, 2, 2] in psd | minimize sum(k * trace(P[:, :, k]) - logdet(P[:, :, k]) for k in 1:2) \
         | report best = 4 + log(4)",
    ] {
        let solution = model(&format!("{DATA} | {text}")).solve(&Options::new()).unwrap();
        assert_eq!(solution.status(), Status::Optimal, "{text}");
        assert_near(&[solution.objective()], &[report(&solution, "best")], 1e-7);
    }
}

#[test]
fn a_mean_of_matrices_starts_from_equal_eigenvalues() {
    let text = "var X[4, 4] in symmetric init I | let W = inv(sqrtm(X)) \
                | minimize sumsq(logm(X)) + sumsq(logm(W * S * W)) | report error = norminf(X - sqrtm(S))";
    assert!(report(&solved(&format!("{DATA} | {text}")), "error") < 1e-6);
}

#[test]
fn a_dose_of_zero_gives_the_limit_of_its_curve() {
    let text = "param x = [0, 0.3, 1, 3, 10] | param y = 5 * x.^2 ./ (4 + x.^2) | var top init 4 | var K init 1 \
                | var n init 1 | minimize sumsq(top ./ (1 + (K ./ x).^n) - y) | report found = [top, K, n]";
    assert_near(&solved(text).report("found").unwrap().real(), &[5.0, 2.0, 2.0], 1e-6);
}

#[test]
fn a_stack_goes_in_and_comes_out_as_numpy_nests_it() {
    let mut fit = model("param A | var R[rows(A), cols(A), pages(A)] | minimize sumsq(R - A)");
    let entries: Vec<f64> = (0..12).map(f64::from).collect();
    fit.set_array("A", Array::from_columns(2, 6, entries).unwrap().into_stack(2).unwrap()).unwrap();
    let mut json = Vec::new();
    solved_with(fit, Options::new()).write_json(&mut json).unwrap();
    let result: serde_json::Value = serde_json::from_slice(&json).unwrap();
    assert_near(&[result["variables"]["R"][1][2][1].as_f64().unwrap()], &[11.0], 1e-9);
    assert_near(&[result["variables"]["R"][0][1][0].as_f64().unwrap()], &[2.0], 1e-9);
}

#[test]
fn the_likelihoods_of_the_gallery_recover_their_parameters() {
    let probit = solved_with(gallery("probit"), Options::new());
    assert!(probit.status() == Status::Optimal && report(&probit, "accuracy") > 0.9);
    let process = solved_with(gallery("gaussian-process"), Options::new());
    assert!(report(&process, "error") < 0.5 * 0.2 && (report(&process, "noise") - 0.2).abs() < 0.06);
}
