//! How a model is spelled, and in which units, does not decide whether it is solved.

use optc::{Options, Status};

use crate::support::*;

#[track_caller]
fn agree(shared: &str, spellings: [&str; 2], status: Status) -> [optc::Solution; 2] {
    let both = spellings.map(|spelling| solved(&format!("{shared} | {spelling}")));
    assert_eq!([both[0].status(), both[1].status()], [status; 2], "{spellings:?}");
    assert_near(&[both[0].objective() / both[1].objective()], &[1.0], 1e-6);
    both
}

#[test]
fn a_lone_norm_is_solved_as_its_square_and_keeps_its_own_multipliers() {
    let text = "var x[2] | minimize 3 * norm(x - [3, 4]) | subject to edge: x[1] <= -1";
    let (auto, written) = (solved(text), solved_with(model(text), using("interior")));
    assert_near(&[auto.objective(), multiplier(&auto, "edge")[0]], &[12.0, -3.0], 1e-9);
    assert_near(&multiplier(&written, "edge"), &[-3.0], 1e-6);
    assert!(auto.solver() != "interior" && auto.status() == Status::Optimal);
    assert_eq!(solved("var x[2] | maximize -norm(x - [3, 4])").objective(), 0.0);
}

#[test]
fn a_running_sum_in_a_constraint_is_a_state() {
    let shared = "param price = 2 + sin((1:600) / 7) | var u[600] in box(-1e6, 1e6) | maximize -price' * u";
    let spellings = [
        "subject to level: 0 <= 5e6 + cumsum(u) <= 1e7",
        "var e[601] | subject to e[1] == 5e6 | subject to diff(e) == u | subject to level: 0 <= e[2:end] <= 1e7",
    ];
    let [summed, _] = agree(shared, spellings, Status::Optimal);
    assert_eq!((summed.solver(), multiplier(&summed, "level").len()), ("network-simplex", 600));
}

#[test]
fn a_constraint_whose_slopes_vanish_at_the_start_is_scaled_by_those_nearby() {
    let shared = "param k = 0.02 * sin(linspace(0, 2000, 61) / 90).^3 | var b[61] in box(0, 4900) | let a = diff(b) / 8 | \
        minimize sum(8 ./ (sqrt(b[1:60]) + sqrt(b[2:61]))) | subject to b[1] == 0";
    let spellings = [
        "subject to a.^2 + (k[1:60] .* b[1:60]).^2 <= 9.81^2",
        "subject to norm([a[i], k[i] * b[i]]) <= 9.81 for i in 1:60",
    ];
    agree(shared, spellings, Status::Optimal);
}

#[test]
fn a_long_budget_is_solved_in_its_own_units() {
    let solution = solved(
        "var c[400] in nonneg init 1e4 | var W[401] in nonneg | maximize -sum(0.97.^(0:399) .* c.^(-1)) | \
         subject to W[1] == 1e6 | subject to W[2:end] == 1.03 * (W[1:400] - c)",
    );
    let total: f64 = (0..400).map(|t| (0.97f64 / 1.03).sqrt().powi(t)).sum();
    assert_near(&[solution.objective() * 1e6 / (total * total)], &[-1.0], 1e-7);
}

#[test]
fn a_point_that_owes_its_objective_to_a_violation_does_not_replace_the_answer() {
    let gain = solved(
        "param A = [0, 1; -4e6, -80] | param B = [0; 4e6] | var P[2, 2] in symmetric | var g | minimize g | \
         subject to P >> 0 | subject to [A' * P + P * A + diag([1, 0]), P * B; B' * P, -g] << 0",
    );
    assert_near(&[gain.objective()], &[1.0 / (4.0 * 0.0004 * (1.0 - 0.0004))], 1e-7);
}

#[test]
fn a_barrier_does_not_push_a_small_start_out_of_its_basin() {
    let solution = solved(
        "var r[2] in nonneg init [2e-3, 1e-3] | minimize -sum(exp(-(log(r) - log([1e-3, 2e-3])).^2 * 3)) | \
         subject to r[1] * r[2] >= 1e-6",
    );
    assert_near(&[solution.objective()], &[-2.0], 1e-8);
}

#[test]
fn a_fixed_pose_is_part_of_the_manifold() {
    let shared = "param Q = reshape(randn(9 * 12, seed=1) / 9, 3, 3, 12) | var R[3, 3, 12] in rotations | var t[12] | \
        minimize sum(sumsq(R[:, :, k] * (I + Q[:, :, k]) - R[:, :, 1 + mod(k, 12)]) for k in 1:12) + sumsq(diff(t) - 1)";
    let spellings = ["subject to R[:, :, 5] == I | subject to t[1] == 7", "report none = 0"];
    let [anchored, _] = agree(shared, spellings, Status::LocalMinimum);
    assert_eq!(anchored.solver(), "rtr");
    assert_eq!(variable(&anchored, "R")[36..45], [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
    assert_near(&variable(&anchored, "t")[..2], &[7.0, 8.0], 1e-7);
    let off = model(&format!("{shared} | subject to R[:, :, 5] == 2 * I")).solve(&Options::new()).unwrap();
    assert!(!off.status().is_solved());
}

#[test]
fn moduli_of_plain_unknowns_on_a_sphere_have_exact_zeros() {
    let solution = solved(
        "param h = [3 + 4 * im, 0.6 * im, 1, -3] | var w[4] complex in sphere | maximize real(h' * w) - 2 * norm1(w)",
    );
    assert_near(&[solution.objective()], &[10f64.sqrt()], 1e-9);
    assert_eq!(
        (solution.status(), solution.variable("w").unwrap().nonzeros().count()),
        (Status::LocalMinimum, 2)
    );
}

#[test]
fn a_complex_completion_starts_at_the_size_of_its_data() {
    let solution = solved(
        "param M = 1e-6 * (randn(30, 2, seed=1) + im * randn(30, 2, seed=2)) * randn(2, 20, seed=3) | \
         param k = 1 + mod(7 * (1:400), 600) | param i = 1 + mod(k - 1, 30) | param j = ceil(k / 30) | \
         var H[30, 20] complex in low_rank(2) | minimize sumsq(at(H, i, j) - at(M, i, j))",
    );
    assert!(solution.objective() < 1e-22 && solution.iterations() < 60, "{solution}");
}

#[test]
fn the_largest_eigenvalues_have_a_cone() {
    let shared = "param B = randn(6, 6, seed=1) | param A = B + B' | var d[6] | subject to sum(d) == 0";
    let spellings = [
        "minimize sum_largest(eigvals(A + diag(d)), 2)",
        "var s | var Z[6, 6] in psd | minimize 2 * s + trace(Z) | subject to Z + s * I >> A + diag(d)",
    ];
    agree(shared, spellings, Status::Optimal);
}

#[test]
fn a_large_operator_norm_of_few_unknowns_has_a_cone() {
    let solution = solved("param s = linspace(1, 3, 40) | var c | minimize opnorm(diag(s) - c * I)");
    assert_near(&[solution.objective(), variable(&solution, "c")[0]], &[1.0, 2.0], 1e-7);
    assert_eq!(solution.solver(), "interior");
}

#[test]
fn constant_factors_under_a_logarithm_do_not_overflow() {
    let shared = "param y = [3, 500, 12000] | var r init 2 | subject to 0.01 <= r <= 50";
    let spellings = [
        "maximize sum(log(gamma(y + r) ./ (gamma(y + 1) * gamma(r)))) - 20 * r",
        "maximize sum(lgamma(y + r) - lgamma(y + 1) - lgamma(r)) - 20 * r",
    ];
    agree(shared, spellings, Status::LocalMinimum);
}

#[test]
fn a_quotient_by_an_exponential_is_convex() {
    let solution = solved("var w | let mu = exp(w * [1, 1]) | minimize sum(log(mu) + [1, 3] ./ mu)");
    assert_eq!(solution.status(), Status::Optimal);
    assert_near(&variable(&solution, "w"), &[2f64.ln()], 1e-7);
}

#[test]
fn a_tube_around_the_residuals_is_two_hinges() {
    let shared = "param A = randn(2000, 8, seed=1) | param y = A * (1:8) + randn(2000, seed=2) | var w[8] | let r = A * w - y";
    let spellings = [
        "minimize sumsq(w) + sum(pos(abs(r) - 0.3))",
        "minimize sumsq(w) + sum(max(abs(r), 0.3)) - 0.3 * 2000",
    ];
    assert_eq!(agree(shared, spellings, Status::Optimal)[0].solver(), "pmm");
}

#[test]
fn the_misfit_of_thin_factors_has_the_answer_of_the_formed_product() {
    let data = "param B = randn(120, 3, seed=1) | param N = randn(120, 120, seed=2) / 1000 | param C = B * B' + N + N'";
    for (unknowns, residual) in [
        ("var U[120, 3]", "U * U' - C"),
        ("var U[120, 3]", "N - C + U * U'"),
        ("var U[120, 3] | var V[3, 120]", "C - U * V"),
        ("var U[3, 120] | var V[120, 3]", "U' * V' - C"),
    ] {
        let spellings = [
            format!("minimize sumsq({residual})"),
            format!("minimize sum(sumsq({residual}, 1) .* (1 + 1e-12 * (1:120)'))"),
        ];
        let [fused, formed] =
            spellings.map(|objective| solved(&format!("{data} | {unknowns} | {objective}")));
        assert_near(&[fused.objective() / formed.objective()], &[1.0], 1e-8);
        assert!(fused.iterations() <= 2 * formed.iterations() + 5, "{residual}");
    }
}

#[test]
fn a_banded_matrix_that_came_dense_keeps_its_answer() {
    let solution = solved(
        "param D = diff(eye(201)) + zeros(200, 201) * 1e-300 | param K = reshape(D * D' + 1, 200, 200) - 1 | \
         var x[200] in sphere | minimize x' * K * x",
    );
    let least = 2.0 - 2.0 * (std::f64::consts::PI / 201.0).cos();
    assert_near(&[solution.objective() / least], &[1.0], 1e-7);
}
