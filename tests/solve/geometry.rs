//! Rotations, positive definite and low-rank matrices, and the other manifolds beyond spheres and frames.

use optc::{Options, Solution};

use crate::support::*;

fn manifolds(text: &str) -> String {
    let explanation = model(text).explain(&Options::new()).unwrap();
    let lines = explanation.findings.iter().filter(|finding| finding.0 == "manifold");
    lines.map(|finding| finding.1.as_str()).collect::<Vec<_>>().join("; ")
}

fn refusal(text: &str) -> String {
    model(text).solve(&Options::new()).unwrap_err().to_string()
}

#[track_caller]
fn reaches(text: &str, solver: &str) -> Solution {
    let solution = solved(text);
    assert_eq!(solution.solver(), solver, "{text}");
    assert_near(&[solution.objective()], &[report(&solution, "best")], 1e-7);
    solution
}

#[test]
fn a_rotation_never_becomes_the_reflection_that_fits_better() {
    for set in [
        "in rotations",
        "| subject to R' * R == I | subject to det(R) == 1",
        "| subject to R * R' == I | subject to det(R) >= 0",
    ] {
        let text = format!("var R[3, 3] {set} | maximize dot(diag([3, 2, -1]), R) | report best = 4");
        assert!(manifolds(&text).starts_with("group of 3×3 rotations"), "{set}");
        reaches(&text, "rtr");
        assert_near(&[solved_with(model(&text), using("alm")).objective()], &[4.0], 1e-7);
    }
}

#[test]
fn frames_are_found_in_blocks_and_under_weights() {
    let data = "param A = randn(7, 4, seed=1) | param B = A' * A | def block(k) = 2 * k - 1 : 2 * k";
    for (sizes, constraint, found) in [
        ("2, 4", "X * X' == I", "Stiefel manifold of 4×2"),
        (
            "2, 6",
            "X[:, block(k)]' * X[:, block(k)] == I for k in 1:3",
            "3 copies of the Stiefel manifold of 2×2",
        ),
        (
            "2, 6",
            "X[:, block(k)] * X[:, block(k)]' == I for k in 2:3",
            "2 copies of the Stiefel manifold of 2×2",
        ),
        (
            "6, 2",
            "X[block(k), :]' * X[block(k), :] == I for k in 1:3",
            "3 copies of the Stiefel manifold of 2×2",
        ),
        (
            "4, 5",
            "X[block(k), :] * X[block(k), :]' == I for k in 1:2",
            "2 copies of the Stiefel manifold of 5×2",
        ),
        ("4, 2", "X' * B * X == I", "generalised Stiefel manifold of 4×2"),
        ("4, 2", "X' * A' * A * X / 7 == I", "generalised Stiefel manifold of 4×2"),
        ("4, 2", "X' * X == 4 * I", "generalised Stiefel manifold of 4×2"),
        ("4", "X' * B * X == 1", "generalised Stiefel manifold of 4×1"),
        ("4", "sumsq(A * X) == 2", "generalised Stiefel manifold of 4×1"),
        ("4", "X' * diag([1, 2, -3, 4]) * X == 1", ""),
        ("4, 2", "X' * X == [1, 0.5; 0.5, 1]", "oblique manifold of 2"),
    ] {
        let text = format!(
            "{data} | var X[{sizes}] | minimize sumsq(X - randn(rows(X), cols(X), seed=2)) | subject to {constraint}"
        );
        let said = manifolds(&text);
        assert!(said.starts_with(found) && said.is_empty() == found.is_empty(), "{constraint}: {said}");
        assert_near(&[solved(&text).feasibility()], &[0.0], 1e-8);
    }
}

#[test]
fn weighted_frames_give_generalised_eigenvalues() {
    let data = "param K = diag([4, 3, 10, 2, 9]) | param M = diag([2, 1, 1, 4, 1]) | report best = 0.5 + 2";
    for complex in ["", "complex"] {
        reaches(
            &format!(
                "{data} | var X[5, 2] {complex} | minimize real(trace(X' * K * X)) | subject to X' * M * X == I"
            ),
            "rtr",
        );
    }
}

#[test]
fn the_nonsmooth_solvers_take_weighted_frames_and_rotations() {
    let weighted = "param A = randn(30, 8, seed=1) | param B = A' * A / 30 | param C = randn(8, 2, seed=2) | \
        var X[8, 2] init C | maximize dot(C, X) - 0.6 * norm1(X) | subject to X' * B * X == I";
    let rotation = "var X[4, 4] in rotations init I | minimize sumsq(X - I - 0.3 * randn(4, 4, seed=1)) + 0.6 * norm1(X)";
    for text in [weighted, rotation].map(|text| format!("{text} | report kept = nnz(X)")) {
        let reference = solved_with(model(&text), using("sqp-pg")).objective();
        assert_eq!(solved(&text).solver(), "rpn");
        for solver in ["manpg", "manpg-ada", "amanpg", "rpn"] {
            let solution = solved_with(model(&text), using(solver));
            assert_near(&[solution.objective()], &[reference], 1e-7);
            assert!(report(&solution, "kept") < 16.0, "{solver}");
        }
    }
}

#[test]
fn a_subspace_is_found_and_a_basis_is_refused() {
    reaches("var X[5, 2] in grassmann | maximize trace(X' * diag(1:5) * X) | report best = 9", "rtr");
    reaches("var X[5, 2] complex in grassmann | maximize sumsq(diag(1:5) * X) | report best = 41", "rtr");
    let beside = "var X[5, 2] in grassmann | maximize trace(X' * diag(1:5) * X) | subject to X[5, :] == 0 | report best = 7";
    reaches(beside, "interior");
    for model in [
        "maximize trace(X' * diag(1:5) * X * diag([1, 2]))",
        "minimize sumsq(X[1, :]) | subject to X[2, 1] >= 0",
    ] {
        assert!(
            refusal(&format!("var X[5, 2] in grassmann | {model}")).contains("depends on the basis in `X`")
        );
    }
}

#[test]
fn definite_matrices_take_few_steps_however_ill_conditioned() {
    for complex in ["", "complex"] {
        let text = format!(
            "param S = diag([1e-3, 1, 1e3]) | var P[3, 3] {complex} in spd | \
             minimize real(trace(S * P) + trace(inv(P))) | report best = 2 * sum(sqrt(diag(S)))"
        );
        assert!(reaches(&text, "rtr").iterations() < 40);
    }
    let boundary = solved("var X[2, 2] in spd | minimize sumsq(X - diag([1, -2]))");
    assert_near(&[boundary.objective()], &[4.0], 1e-7);
}

#[test]
fn a_hyperbolic_centroid_is_the_normalised_sum() {
    let data = "param Z = randn(2, 5, seed=1) | param P = vcat(sqrt(1 + sumsq(Z, 1)), Z) | param s = sum(P, 2) | \
        var x[3] in hyperboloid | minimize dot([1, -1, -1] .* s, x)";
    let text = format!("{data} | report best = sqrt(s[1]^2 - sumsq(s[2:3]))");
    let best = reaches(&text, "rtr").objective();
    assert_near(&[solved_with(model(&text), using("alm")).objective()], &[best], 1e-7);
    reaches(&format!("{data} | subject to x[2] == 0 | report best = sqrt(s[1]^2 - s[3]^2)"), "ralm");
}

#[test]
fn a_low_rank_matrix_is_reported_in_factors_and_restarts_from_them() {
    let text = "param A = randn(6, 5, seed=1) | var X[6, 5] in low_rank(2) | minimize sumsq(X - A) | \
        report best = sumsq(singular_values(A)[3:5]) | report kept = singular_values(A)[1:2]";
    let solution = reaches(text, "rtr");
    assert_near(&variable(&solution, "X.s"), &solution.report("kept").unwrap().real(), 1e-7);
    let mut json = Vec::new();
    solution.write_json(&mut json).unwrap();
    let json: serde_json::Value = serde_json::from_slice(&json).unwrap();
    assert_eq!(["u", "s", "v"].map(|part| json["variables"]["X"][part].as_array().unwrap().len()), [6, 2, 5]);
    assert_eq!(solved_with(model(text), Options::new().warm_start(&solution)).iterations(), 0);
    for ending in ["json", "npz"] {
        let path = std::env::temp_dir().join(format!("optc-factors-{}.{ending}", std::process::id()));
        solution.save(&path).unwrap();
        let options = Options::new().start_from(&path);
        std::fs::remove_file(&path).unwrap();
        assert_eq!(solved_with(model(text), options.unwrap()).iterations(), 0);
    }
    assert_eq!(solved(&text.replace("(2)", "(2) init A")).iterations(), 0);
}

#[test]
fn a_sampled_matrix_of_bounded_rank_is_never_formed() {
    let text = "param n = 100000 | param i = [1, 1, 2, 2, n] | param j = [1, 2, 1, 2, n] | var X[n, n] | \
        minimize sumsq(at(X, i, j) - [1, 2, 2, 4, 0]) | subject to rank(X) <= 1";
    assert!(manifolds(text).starts_with("100000×100000 matrices of rank at most 1 for X"));
    assert!(solved(text).objective() < 1e-12);
}

#[test]
fn sets_refuse_what_they_cannot_hold() {
    for (declaration, cause) in [
        ("X[2, 3] in rotations", "must be square"),
        ("X[2, 2] complex in rotations", "must be real"),
        ("X[2, 3, 2] in spd", "must be square"),
        ("X[2, 3] in grassmann", "orthonormal columns"),
        ("X[3] in low_rank(1)", "two sizes"),
        ("X[3, 3] in low_rank(0)", "at least 1"),
        ("X[3, 3] | subject to 2 * X in low_rank(1)", "whole variable"),
    ] {
        assert!(refusal(&format!("var {declaration}")).contains(cause), "{declaration}");
    }
}

#[test]
fn a_sum_of_norms_on_a_manifold_is_solved_on_and_off_its_kinks() {
    let data = "param A = randn(400, 6, seed=1) * diag(1:6) | var U[6, 2] in stiefel init right_singular_vectors(A, 2)";
    let text = format!("{data} | minimize sum(norm2(A - A * U * U', 2))");
    assert_eq!(solved(&text).solver(), "rtr");
    assert_near(&[solved(&text).objective()], &[solved_with(model(&text), using("ralm")).objective()], 1e-8);
    // The median of these directions is the one that is there three times.
    let median = "param P = [1, 1, 1, 0, 0; 0, 0, 0, 1, 0; 0, 0, 0, 0, 1] | var x[3] in sphere init [1, 1, 1] | \
        minimize sum(norm2(P - x, 1)) | report best = 2 * sqrt(2)";
    reaches(median, "alm");
}

#[test]
fn the_gallery_recovers_its_truth_from_its_own_starts() {
    let solve = |name| solved_with(gallery(name), Options::new());
    let poses = solve("pose-graph");
    assert!(
        report(&poses, "error") < 1.0 && poses.iterations() <= 12 && poses.evaluations().hessian_vector < 300
    );
    let completion = solve("matrix-completion");
    assert!(report(&completion, "error_elsewhere") < 0.01 && completion.iterations() <= 25);
    let mean = solve("covariance-mean");
    assert_near(&[report(&mean, "log_volume")], &[report(&mean, "mean_log_volume")], 1e-6);
    let cut = solve("max-cut");
    assert!(0.8 * cut.objective() < report(&cut, "cut") && report(&cut, "cut") < cut.objective());
}
