//! Working sets and the dual method agree with plain proximal gradient steps.

use optc::{Options, Status};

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
fn duplicate_columns_trouble_neither_pivots_nor_the_dual_method() {
    let once = solved(&format!("{DATA} | minimize sumsq(A * x - z) + 0.1 * norm1(x)"));
    assert_eq!(once.solver(), "active-set");
    for solver in ["active-set", "ssnal"] {
        let text = format!("{DATA} | var y[1200] | minimize sumsq(hcat(A, A) * y - z) + 0.1 * norm1(y)");
        assert_near(&[solved_with(model(&text), using(solver)).objective()], &[once.objective()], 1e-10);
    }
}

#[test]
fn pivots_agree_with_the_dual_method_on_shifts_bounds_and_weights() {
    for rest in [
        "0.01 * norm1(x)",
        "0.2 * norm1(x - 0.01)",
        "0.2 * norm1((1 + rand(600, seed=1)) .* x)",
        "0.2 * norm1(x[1:590]) + 0.01 * sum(x)",
        "0.1 * sumsq(x) + 0.2 * norm1(x)",
        "0.05 * norm1(x) | subject to -0.1 <= x <= 0.3",
        "0.05 * norm1(x) | subject to | x[1:5] >= 1 | x[6] == -2",
        "0 | subject to 0 <= x <= 0.01",
    ] {
        let text = format!("{DATA} | minimize sumsq(A * x + c - z) + {rest}");
        let [pivots, dual] = ["active-set", "ssnal"].map(|solver| solved_with(model(&text), using(solver)));
        assert_near(&[pivots.objective()], &[dual.objective()], 1e-8);
    }
}

#[test]
fn a_warm_path_over_many_columns_ends_where_cold_solves_do() {
    let text = "param n = 7000 | param A = randn(30, n, seed=1) | param mu = 1 | param w = 1 | var x[n] | \
        minimize w * sumsq(A * x - randn(30, seed=2)) + mu * norm1(x)";
    let (mut path, mut options) = (model(text), Options::new());
    // The last three outdate the factor and the columns that the start remembers.
    for (name, value) in
        [("mu", 20.0), ("mu", 10.0), ("mu", 0.1), ("mu", 5.0), ("w", 1.1), ("n", 2000.0), ("n", 9000.0)]
    {
        path.set_array(name, value).unwrap();
        let [warm, cold] = [&options, &using("ssnal")].map(|options| path.solve(options).unwrap());
        assert_eq!((warm.status(), warm.solver()), (Status::Optimal, "active-set"));
        assert_near(&[warm.objective()], &[cold.objective()], 1e-9);
        options = options.warm_start(&warm);
    }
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

#[test]
fn pivots_stop_where_only_rounding_is_left() {
    for design in ["randn(50, 1500, seed=1)", "randn(50, 4, seed=1) * randn(4, 1500, seed=2)"] {
        let text =
            format!("param A = {design} | var x[1500] in nonneg | minimize sumsq(A * x - randn(50, seed=3))");
        let [pivots, dual] = ["active-set", "ssnal"].map(|solver| solved_with(model(&text), using(solver)));
        assert_near(&[pivots.objective()], &[dual.objective()], 1e-10);
        assert!(pivots.iterations() < 100, "{design}: {}", pivots.iterations());
    }
}

#[test]
fn newton_steps_do_not_crawl_on_dependent_columns() {
    let text = "param t = rand(150, seed=1) | param A = exp(-40 * (t * ones(1, 600) - linspace(0, 1, 600)').^2) | \
        var x[600] | minimize sumsq(A * x - sin(9 * t)) + 0.1 * norm1(x)";
    let newton = solved_with(model(text), using("gssn"));
    assert_near(&[newton.objective()], &[solved(text).objective()], 1e-8);
    assert!(newton.iterations() < 180, "{}", newton.iterations());
}
