//! The methods that structure selects agree with the general ones, and take few steps.

use optc::{Solution, Status};

use crate::support::*;

/// The answer of `auto`, which must come from `solver` and agree with that of `reference`.
#[track_caller]
fn agreed(text: &str, solver: &str, reference: &str) -> Solution {
    let (fast, plain) = (solved(text), solved_with(model(text), using(reference)));
    assert_eq!((fast.status(), fast.solver()), (Status::Optimal, solver), "{text}");
    assert_near(&[fast.objective()], &[plain.objective()], 1e-7);
    fast
}

#[test]
fn quasi_newton_steps_solve_smooth_regressions_in_few_passes() {
    let data = "param A = randn(4000, 30, seed=1) .* (1:30)' + 5 | param Z = A[:, 1:3] - 5 + randn(4000, 3, seed=2) | \
        var w[30] | var c";
    for loss in
        ["softplus(-sign(Z[:, 1]) .* (A * w + c))", "exp(A * w + c) - round(exp(Z[:, 1] / 2)) .* (A * w + c)"]
    {
        let solution = agreed(&format!("{data} | minimize sum({loss}) + sumsq(w)"), "quasi-newton", "gssn");
        assert!(solution.iterations() <= 30, "{loss}: {}", solution.iterations());
    }
}

#[test]
fn a_matrix_of_unknowns_has_working_sets_with_any_loss_of_its_rows() {
    let data = "param A = randn(300, 400, seed=1) | param B = A[:, 1:5] * randn(5, 3, seed=2) + randn(300, 3, seed=3) | \
        param Y = exp(B) ./ sum(exp(B), 2) | var W[400, 3] | var c[1, 3] | let Z = A * W + c";
    let losses =
        ["sumsq(Z - B) / 4", "sum(huber(Z - B, 1)) / 2", "sum(logsumexp(Z, 2)) - sum(Y .* Z) + sumsq(c)"];
    for loss in losses {
        for penalty in ["30 * sum(norm2(W, 2))", "22 * norm1(W)"] {
            let text = format!("{data} | minimize {loss} + {penalty} | report used = nnz(W)");
            assert!(report(&agreed(&text, "quasi-newton", "prox-grad"), "used") < 100.0, "{text}");
        }
    }
}

#[test]
fn a_slow_rate_hands_over_to_newton() {
    let text = "param A = cumsum(cumsum(randn(2000, 60, seed=1), 2), 2) | var w[60] | \
        minimize sum(softplus(-sign(randn(2000, seed=2) + A[:, 3]) .* (A * w))) + 1e-3 * norm1(w)";
    let solution = agreed(text, "gssn", "gssn");
    assert!(solution.iterations() < 150, "{}", solution.iterations());
}

#[test]
fn few_rows_are_solved_on_the_dual() {
    for text in [
        "param G = randn(24, 24, seed=1) | var X[24, 24] in psd | minimize sumsq(X - G) | subject to diag(X) == 1",
        "param G = randn(24, 24, seed=1) | var X[24, 24] in psd | minimize sumsq(X - G) | subject to | \
         trace(X) == 3 | X[1, 2] >= 0.2 | X[3, 4] <= -0.1",
        "param G = rand(24, 24, seed=1) | var X[24, 24] in nonneg | minimize sumsq(X - G) | subject to | \
         sum(X, 1) == 1 | sum(X, 2) == 1",
        "param F = randn(500, 5, seed=1) | var w[500] in simplex | \
         minimize sumsq(F' * w) + sumsq((1 + rand(500, seed=2)) .* w) - randn(500, seed=3)' * w",
        "param C = rand(72, 72, seed=1) | var X[72, 72] in nonneg | minimize sum(C .* X) | subject to | \
         sum(X, 1) >= 1 + rand(1, 72, seed=2) | sum((1 + C') .* X, 2) <= 3",
        "param A = randn(20, 500, seed=1) | var x[500] | minimize sumsq(x) / 10 + norm1(x) | subject to A * x == 1",
    ] {
        let solution = agreed(text, "pmm", "interior");
        assert!(solution.iterations() <= 120, "{text}: {}", solution.iterations());
    }
}

#[test]
fn few_unknowns_are_solved_through_the_rows_at_a_kink() {
    let data = "param A = randn(2000, 12, seed=1) | param y = A * ones(12) + randn(2000, seed=2) | var w[12] | var c";
    for rest in [
        "sum(pos(1 - sign(y) .* (A * w + c))) + sumsq(w)",
        "sum(pos(1 - sign(y) .* (A * w + c))) + 30 * norm1(w)",
        "norm1(A * w + c - y) | subject to w <= 0.99",
        "sum(max(0.2 * (y - A * w - c), -0.8 * (y - A * w - c))) | subject to sum(w) == 10",
    ] {
        agreed(&format!("{data} | minimize {rest}"), "pmm", "interior");
    }
}

#[test]
fn a_cone_that_logdet_guards_costs_no_projection() {
    let data = "param Z = randn(200, 24, seed=1) | param S = Z' * Z / 200 | var P[24, 24] in psd";
    let objective = "minimize trace(S * P) - logdet(P)";
    let text = format!("{data} | {objective} + 0.05 * norm1(P) | report skew = norm1(P - P')");
    assert_eq!(report(&agreed(&text, "quasi-newton", "alm"), "skew"), 0.0);
    // Without the cone's rows, a penalty on one triangle would make the matrix unsymmetric.
    let lopsided =
        solved(&format!("{data} | {objective} + 0.05 * norm1(P[1:12, 13:24]) | report skew = norm1(P - P')"));
    assert!(report(&lopsided, "skew") < 1e-6);
}

#[test]
fn a_nuclear_norm_through_the_gram_matrix_keeps_small_singular_values() {
    for (weight, rank) in [(0.5, 2.0), (1e-6, 3.0)] {
        let solution = solved(&format!(
            "param D = diag(vcat([10, 1, 1e-5], zeros(37))) | param Q = eye(40) - ones(40, 40) / 20 | var X[40, 40] | \
             minimize sumsq(X - Q * D * Q) / 2 + {weight} * nuclear(X) | report r = rank(X) | report s = trace(X)"
        ));
        assert_eq!(report(&solution, "r"), rank);
        let total: f64 = [10.0, 1.0, 1e-5f64].iter().map(|value| (value - weight).max(0.0)).sum();
        assert_near(&[report(&solution, "s")], &[total], 1e-9);
    }
}

#[test]
fn a_low_rank_answer_is_found_in_factors() {
    let data = "param M = randn(50, 3, seed=1) * randn(3, 45, seed=2) + randn(50, 45, seed=3).^3 / 10 | \
        var L[50, 45] | var S[50, 45]";
    for rest in [
        "sumsq(round(rand(50, 45, seed=4)) .* (L - M)) + 16 * nuclear(L)",
        "sumsq(L + S - M) + 12 * nuclear(L) + norm1(S)",
    ] {
        let solution =
            agreed(&format!("{data} | minimize {rest} | report r = rank(L)"), "quasi-newton", "gssn");
        assert_eq!(report(&solution, "r"), 3.0, "{rest}");
    }
}

#[test]
fn an_intercept_enters_a_working_set_among_many_near_violators() {
    let text = "param A = randn(100, 1500, seed=1) | param B = A[:, 1:20] * randn(20, 3, seed=2) + randn(100, 3, seed=3) | \
        var W[1500, 3] | var c[1, 3] | minimize sumsq(A * W + c - B) + 100 * norm1(W)";
    assert!(agreed(text, "quasi-newton", "prox-grad").iterations() < 400);
}

#[test]
fn a_rounded_working_set_still_gives_every_digit() {
    let text = "param A = randn(100, 3000, seed=1) | var x[3000] | \
        minimize sumsq(A * x - randn(100, seed=2)) + 40 * group_norm(x, ceil((1:3000) / 10))";
    let (fast, exact) = (agreed(text, "quasi-newton", "ssnal"), solved_with(model(text), using("ssnal")));
    assert_near(&variable(&fast, "x"), &variable(&exact, "x"), 1e-7);
}

#[test]
fn two_terms_of_one_matrix_alternate_their_proxes() {
    let data = "param M = randn(40, 2, seed=1) * randn(2, 40, seed=2) | param S = 5 * floor(1.04 * rand(40, 40, seed=3))";
    let robust = solved(&format!(
        "{data} | var L[40, 40] | minimize nuclear(L) + norm1(M + S - L) / 6 | report error = norm2(L - M)"
    ));
    assert_eq!((robust.status(), robust.solver()), (Status::Optimal, "admm"));
    assert!(report(&robust, "error") < 1e-6);
    agreed(&format!("{data} | var X[40, 40] in psd | minimize sumsq(X - M - M') + norm1(X)"), "admm", "alm");
    let general = "param A = randn(8, 5, seed=1) | var x[5] | minimize sumsq(A * x - 1) + norm1(diff(x)) | subject to x >= 0";
    assert_near(
        &[solved_with(model(general), using("admm")).objective()],
        &[solved(general).objective()],
        1e-7,
    );
}

#[test]
fn an_intercept_is_decoupled_from_features_that_are_not_centred() {
    let data = "param A = randn(600, 200, seed=1) + 20 | param b = A[:, 1:5] * ones(5) + randn(600, seed=2) | var w[200] | var c";
    let model = format!("{data} | minimize sumsq(A * w + c - b) + 100 * norm1(w)");
    let iterations = agreed(&model, "quasi-newton", "interior").iterations();
    assert!(iterations <= 120, "{iterations}");
}

#[test]
fn entropies_under_few_rows_are_solved_on_the_dual() {
    for model in [
        "param C = rand(30, 40, seed=1) | var P[30, 40] in nonneg | minimize sum(C .* P) + 0.02 * sum(P .* log(P)) | \
            subject to sum(P, 2) == 1 / 30 | subject to sum(P, 1) == 1 / 40",
        "var p[2000] in simplex | maximize -sum(p .* log(p)) | subject to randn(4, 2000, seed=1) * p >= [0.2, 0.1, -1, 0]",
        "param d = 1 + rand(900, seed=1) | var w[900] in box(0, 1.9) | minimize sum(w .* log(w ./ d) - w) | \
            subject to rand(3, 900, seed=2) * w == 700",
    ] {
        assert!(agreed(model, "pmm", "interior").iterations() <= 30, "{model}");
    }
}

#[test]
fn losses_of_long_sparse_rows_take_steps_in_single_multipliers() {
    let data = "param k = (1:15000) | param X = sparse(ceil(k / 10), ceil(1000 * rand(15000, seed=1)), rand(15000, seed=2), 1500, 1000) | \
        param z = X * randn(1000, seed=3) + 1 | var w[1000] | var c";
    for model in [
        "sumsq(w) + 0.1 * sum(pos(1 - sign(z) .* (X * w + c)))",
        "sumsq(w) + 0.1 * norm1(X * w + c - z) + 0.05 * norm1(w)",
    ] {
        agreed(&format!("{data} | minimize {model}"), "sdca", "interior");
    }
}

#[test]
fn norms_of_misfits_are_smooth_until_they_vanish() {
    let data = "param A = randn(600, 40, seed=1) | param P = randn(3, 400, seed=2) | var w[40]";
    agreed(
        &format!("{data} | minimize norm2(A * w - A[:, 1] - randn(600, seed=3)) + 3 * norm1(w)"),
        "gssn",
        "interior",
    );
    agreed("param P = randn(3, 400, seed=2) | var c[3] | minimize sum(norm2(P - c, 1))", "gssn", "interior");
    let exact =
        agreed(&format!("{data} | minimize norm2(A * w - A[:, 1]) + 3 * norm1(w)"), "interior", "interior");
    assert_near(&[exact.objective()], &[3.0], 1e-7);
    let repeated =
        "param P = hcat(randn(3, 100, seed=2), ones(3, 150)) | var c[3] | minimize sum(norm2(P - c, 1))";
    assert_near(&variable(&agreed(repeated, "interior", "interior"), "c"), &[1.0; 3], 1e-6);
}

#[test]
fn an_answer_at_the_apex_of_a_cone_is_proven() {
    for text in [
        "var x[2] | var t | minimize t - 0.5 * x[1] | subject to norm2(x) <= t",
        "var x[3] in nonneg | minimize sum(x) - 0.5 * geo_mean(x)",
        "var x[3] | minimize norm(x, 3) - 0.1 * sum(x)",
    ] {
        let solution = solved(text);
        assert_eq!((solution.status(), solution.objective()), (Status::Optimal, 0.0), "{text}");
    }
}

#[test]
fn newton_steps_see_the_curvature_of_an_operator_norm() {
    let solution = solved(
        "param A = randn(60, 60, seed=1) | param B = randn(60, 18, seed=2) | param C = randn(18, 60, seed=3) | \
        var K[18, 18] | minimize opnorm(A + B * K * C) + 0.1 * sumsq(K)",
    );
    assert_eq!((solution.status(), solution.solver()), (Status::Optimal, "alm"));
    assert!(solution.iterations() <= 150, "{}", solution.iterations());
}

#[test]
fn each_page_of_a_stack_has_its_own_nuclear_norm() {
    let data = "param M = reshape(randn(4, 9, seed=1), 4, 3, 3) | var X[4, 3, 3]";
    let shrunk = "sum(sumsq(min(singular_values(M[:, :, k]), 1)) / 2 + sum(pos(singular_values(M[:, :, k]) - 1)) for k in 1:3)";
    let solution = solved(&format!(
        "{data} | minimize sum(sumsq(X[:, :, k] - M[:, :, k]) / 2 + nuclear(X[:, :, k]) for k in 1:3) | report best = {shrunk}"
    ));
    assert_near(&[solution.objective()], &[report(&solution, "best")], 1e-8);
}

#[test]
fn a_symmetric_matrix_stays_definite_without_its_equalities() {
    let data = "param F = randn(90, 30, seed=1) | param S = F' * F / 90";
    let lasso = "minimize trace(S * P) - logdet(P) + 0.1 * norm1(P)";
    let [symmetric, psd] =
        ["symmetric", "psd"].map(|set| solved(&format!("{data} | var P[30, 30] in {set} | {lasso}")));
    assert_eq!((symmetric.status(), symmetric.solver()), (Status::Optimal, "quasi-newton"));
    assert_near(&variable(&symmetric, "P"), &variable(&psd, "P"), 1e-6);
    // A penalty of one triangle pulls the matrix off its symmetry, unless the equalities return.
    let upper = solved(&format!(
        "{data} | var P[30, 30] in symmetric | \
        minimize trace(S * P) - logdet(P) + norm1((0.2 * triu(ones(30, 30)) - 0.1 * eye(30)) .* P)"
    ));
    assert_eq!(upper.status(), Status::Optimal);
    assert_near(&[upper.objective()], &[psd.objective()], 1e-7);
}

#[test]
fn a_cone_implies_the_symmetry_of_its_matrix() {
    let data = "param R = 2 * rand(30, 30, seed=1) - 1 | var X[30, 30] in symmetric";
    let model =
        format!("{data} | minimize sumsq(X - R) | subject to X >> 0.05 * I | subject to diag(X) == 1");
    assert!(agreed(&model, "pmm", "alm").iterations() <= 10);
}

#[test]
fn the_dual_of_a_linear_classifier_is_solved_on_its_features() {
    let data = "param A = randn(700, 10, seed=1) | param y = sign(A[:, 1] + randn(700, seed=2))";
    let dual = solved(&format!(
        "{data} | var a[700] in box(0, 1) | maximize sum(a) - sumsq(A' * (a .* y)) / 2 | subject to y' * a == 0"
    ));
    let primal =
        format!("{data} | var w[10] | var c | minimize sumsq(w) / 2 + sum(pos(1 - y .* (A * w + c)))");
    assert_eq!((dual.status(), dual.solver()), (Status::Optimal, "pmm"));
    assert_near(&[dual.objective()], &[solved(&primal).objective()], 1e-7);
}

#[test]
fn sampled_entries_recover_a_matrix_of_low_rank() {
    let solution = solved(
        "param M = randn(40, 2, seed=1) * randn(2, 40, seed=2) | param W = (rand(40, 40, seed=3) < 0.5) | var X[40, 40] | \
        minimize nuclear(X) | subject to W .* X == W .* M | report error = norminf(X - M)",
    );
    assert_eq!((solution.status(), solution.solver()), (Status::Optimal, "admm"));
    assert!(report(&solution, "error") < 1e-6 && solution.iterations() <= 200, "{}", solution.iterations());
}

#[test]
fn a_wide_product_leaves_the_kkt_matrix_sparse() {
    let data = "param A = randn(40, 500, seed=1) | param b = A[:, 1:20] * ones(20) | var x[500]";
    for model in [
        "minimize sumsq(A * x - b) + norm1(x) + norm1(diff(x))",
        "minimize sum(softplus(-sign(b) .* (A * x))) + norm1(x) + norm1(diff(x))",
    ] {
        agreed(&format!("{data} | {model}"), "interior", "alm");
    }
    let [squared, plain] = ["fit: sumsq(A * x - b) <= 4", "fit: norm2(A * x - b) <= 2"]
        .map(|bound| solved(&format!("{data} | minimize norm1(x) | subject to {bound}")));
    assert_near(&[squared.objective()], &[plain.objective()], 1e-7);
    assert_near(&[4.0 * multiplier(&squared, "fit")[0]], &multiplier(&plain, "fit"), 1e-5);
}

#[test]
fn a_few_long_rows_may_stand_beside_two_terms_of_a_matrix() {
    let solution = solved(
        "param R = randn(30, 30, seed=1) | param A = (R + R') / 2 | var X[30, 30] in psd | maximize trace(A * X) | \
        subject to trace(X) == 3 | subject to X << I | report best = sum_largest(eigvals(A), 3)",
    );
    assert_eq!((solution.status(), solution.solver()), (Status::Optimal, "admm"));
    assert_near(&[solution.objective()], &[report(&solution, "best")], 1e-7);
}

#[test]
fn logarithms_of_long_sums_leave_the_kkt_matrix_sparse() {
    // Buyers with equal budgets each get the good that they value most.
    let solution = solved(
        "param U = eye(40) + 0.5 * rand(40, 40, seed=1) .* (1 - eye(40)) | var X[40, 40] in nonneg | \
        maximize sum(log(sum(U .* X, 2))) | subject to sum(X, 1) <= 2 | report best = 40 * log(2)",
    );
    assert_eq!((solution.status(), solution.solver()), (Status::Optimal, "interior"));
    assert_near(&[solution.objective()], &[report(&solution, "best")], 1e-7);
}

#[test]
fn a_sum_that_convexity_rests_on_stays_in_place() {
    let [expanded, centred] = ["sumsq(x) - sum(x)^2 / 400", "sumsq(x - mean(x))"].map(|spread| {
        solved(&format!(
            "var x[400] in box(0, 1) | minimize {spread} + randn(400, seed=1)' * x | subject to diff(x) <= 0.1"
        ))
    });
    assert_eq!([expanded.solver(), centred.solver()], ["interior"; 2]);
    assert_near(&[expanded.objective()], &[centred.objective()], 1e-7);
}

#[test]
fn pivots_solve_each_response_alone() {
    let text = "param D = randn(12, 3, seed=1) * randn(3, 30, seed=2) + 0.05 * randn(12, 30, seed=3) | var Z[30, 30] | \
        var c[1, 30] | minimize norm1(Z) + 2 * sumsq(D - D * Z - c) | subject to diag(Z) == 0";
    let [pivots, barrier] = ["active-set", "interior"].map(|name| solved_with(model(text), using(name)));
    assert_eq!(pivots.status(), Status::Optimal);
    assert_near(&[pivots.objective()], &[barrier.objective()], 1e-7);
}

#[test]
fn the_free_entries_of_an_operator_norm_are_verified() {
    // Parrott's theorem gives the least norm of a matrix with one free block.
    let solution = solved(
        "param M = randn(50, 50, seed=1) | var X[50, 50] | minimize opnorm(X) | subject to X[1:25, :] == M[1:25, :] | \
        subject to X[26:50, 1:25] == M[26:50, 1:25] | report best = max(opnorm(M[1:25, :]), opnorm(M[:, 1:25]))",
    );
    assert_eq!(solution.status(), Status::Optimal);
    assert_near(&[solution.objective()], &[report(&solution, "best")], 1e-7);
}
