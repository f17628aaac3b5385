//! Working sets and the dual method agree with plain proximal gradient steps.

use optc::Status;

use crate::support::*;

const DATA: &str = "param A = randn(40, 600, seed=5) / 6 | param z = A[:, 1:4] * [2, -3, 2, 1] + 0.1 * randn(40, seed=6) | \
    var x[600] | var c";

#[test]
fn every_loss_and_penalty_has_the_same_answer_on_a_working_set() {
    let losses = [
        "sumsq(A * x - z)",
        "sumsq(A * x + c - z) + 0.1 * sumsq(x)",
        "sum(huber(A * x + c - z, 0.5))",
        "sum(softplus(-sign(z) .* (A * x + c)))",
        "sum(exp(A * x + c) - round(exp(z)) .* (A * x + c))",
    ];
    for loss in losses {
        for penalty in
            ["0.3 * norm1(x)", "0.5 * group_norm(x, ceil((1:600) / 3))", "0.3 * norm1(x) | subject to x >= 0"]
        {
            let text = format!("{DATA} | minimize {loss} + {penalty}");
            let (fast, plain) = (solved(&text), solved_with(model(&text), using("prox-grad")));
            assert_eq!(fast.status(), Status::Optimal, "{text}");
            assert_near(&[fast.objective()], &[plain.objective()], 1e-8);
            let gap = fast.duality_gap().expect("a convex regression reports its gap");
            assert!(gap <= 1e-6 * fast.objective().abs(), "{text}: {gap}");
        }
    }
}

#[test]
fn duplicate_columns_do_not_trouble_the_dual_method() {
    let once = solved(&format!("{DATA} | minimize sumsq(A * x - z) + 0.1 * norm1(x)"));
    let twice =
        solved(&format!("{DATA} | var y[1200] | minimize sumsq(hcat(A, A) * y - z) + 0.1 * norm1(y)"));
    assert_eq!(once.solver(), "ssnal");
    assert_near(&[twice.objective()], &[once.objective()], 1e-10);
}

#[test]
fn sparse_and_dense_storage_give_the_same_fit() {
    let entries = "param k = 1:3000 | param S = sparse(1 + mod(7 * k, 101), 1 + mod(k.^2, 997), randn(3000, seed=1), 101, 997)";
    let [sparse, dense] = ["S", "(S + 1e-300)"].map(|matrix| {
        solved(&format!("{entries} | param M = {matrix} | var x[997] | minimize sumsq(M * x - randn(101, seed=2)) + norm1(x)")).objective()
    });
    assert_near(&[sparse], &[dense], 1e-10);
}

#[test]
fn nonconvex_penalties_find_the_planted_columns_and_beat_the_planted_point() {
    for penalty in ["0.1 * lq(v, 0.5)", "0.1 * lq(v, 0.3)", "0.05 * nnz(v)", "mcp(v, 0.2, 3)"] {
        let solution = solved(&format!(
            "{DATA} | def f(v) = sumsq(A * v - z) + {penalty} | minimize f(x) | \
             report planted = f(vcat([2, -3, 2, 1], zeros(596))) | report found = nnz(x[1:4])"
        ));
        assert!(solution.objective() < report(&solution, "planted"), "{penalty}");
        assert_eq!(report(&solution, "found"), 4.0, "{penalty}");
    }
}
