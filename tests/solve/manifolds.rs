use optc::{Options, Status};

use crate::support::*;

#[test]
fn compressed_modes_reach_the_published_value() {
    assert_near(&[solved_with(gallery("compressed-modes"), Options::new()).objective()], &[8.544], 1e-4);
}

#[test]
fn the_condensate_reaches_the_published_energy() {
    for solver in ["rtr", "prox-ssn"] {
        let mut model = gallery("condensate");
        model.set("omega", "0").unwrap();
        assert_near(&[solved_with(model, using(solver)).objective()], &[9.384_927_45], 1e-9);
    }
}

const SPARSE_PCA: &str = "param A = standardize(randn(20, 40, seed=3)) | \
    var X[40, 3] in stiefel init right_singular_vectors(A, 3) | maximize sumsq(A * X) - 0.3 * norm1(X) | \
    report kept = nnz(X) | report skew = norminf(X' * X - I)";

#[test]
fn every_solver_and_retraction_finds_exact_zeros_on_the_manifold() {
    let reference = solved(SPARSE_PCA).objective();
    let runs = ["manpg", "manpg-ada", "amanpg", "rpn", "sqp-pg"].map(|solver| (solver, "polar"));
    for (solver, retraction) in
        runs.into_iter().chain(["qr", "cayley", "exponential"].map(|name| ("manpg-ada", name)))
    {
        let solution = solved_with(model(SPARSE_PCA), using(solver).retraction(retraction));
        assert_near(&[solution.objective()], &[reference], 0.02);
        assert!(report(&solution, "kept") < 110.0, "{solver}");
        assert!(report(&solution, "skew") < if solver == "sqp-pg" { 1e-8 } else { 1e-13 }, "{solver}");
    }
}

#[test]
fn a_group_penalty_removes_whole_rows() {
    let text = SPARSE_PCA.replace("0.3 * norm1(X)", "1.2 * sum(norm2(X, 2))")
        + " | report rows_kept = nnz(norm2(X, 2))";
    for solver in ["manpg-ada", "amanpg", "rpn"] {
        let solution = solved_with(model(&text), using(solver));
        assert!(report(&solution, "rows_kept") < 40.0, "{solver}");
        assert_eq!(report(&solution, "kept"), 3.0 * report(&solution, "rows_kept"), "{solver}");
    }
}

#[test]
fn a_complex_frame_spans_the_leading_singular_vectors() {
    let data = "param A = randn(9, 6, seed=1) + im * randn(9, 6, seed=2) | var X[6, 2] complex";
    let embedded = "report best = sumsq(singular_values(vcat(hcat(real(A), -imag(A)), hcat(imag(A), real(A))))[1:4]) / 2";
    for retraction in ["polar", "qr", "cayley", "exponential"] {
        let text = format!("{data} | maximize sumsq(A * X) | subject to X' * X == I | {embedded}");
        let solution = solved_with(model(&text), Options::new().retraction(retraction));
        assert_eq!(solution.solver(), "rtr");
        assert_near(&[solution.objective()], &[report(&solution, "best")], 1e-12);
    }
    let sparse =
        solved(&format!("{data} in stiefel | maximize sumsq(A * X) - 15 * norm1(X) | report kept = nnz(X)"));
    assert!(report(&sparse, "kept") < 12.0);
}

#[test]
fn a_start_on_a_maximum_is_left() {
    let solution = solved("var x[3] in sphere init [0, 0, 1] | minimize x' * diag([1, 2, 3]) * x");
    assert_eq!(solution.status(), Status::LocalMinimum);
    assert_near(&[solution.objective()], &[1.0], 1e-12);
}

#[test]
fn several_starts_reach_both_components_of_the_orthogonal_group() {
    let text = "var Q[2, 2] in stiefel init eye(2) | minimize sumsq(Q - [0, 1; 1, 0])";
    let solution = solved_with(model(text), Options::new().starts(12));
    assert_eq!(solution.starts().len(), 12);
    assert!(solution.objective() < 1e-12 && solution.starts().iter().any(|start| start.1 > 1.0));
}
