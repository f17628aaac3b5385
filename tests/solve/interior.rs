//! The interior-point method agrees with the augmented Lagrangian one, in its answers and its failures.

use optc::{Options, Status};

use crate::support::*;

const SIGNAL: &str = "param n = 600 | param b = sign(sin((1:n) / 40)) + 0.3 * randn(n, seed=1) | var x[n]";

#[test]
fn objectives_and_multipliers_match_on_every_kind_of_term() {
    for rest in [
        "sumsq(x - b) + 2 * norm1(diff(x)) | subject to c: sum(x) == 5",
        "sumsq(x - b) | subject to | diff(x) <= 0.01 | c: x[1] >= 1.5",
        "sumsq(x - b) + 0.5 * norm1(x) + norm1(diff(diff(x))) | subject to | x <= 0.5 | c: x[7] == 0.2",
        "norm1(x - b) + 3 * norm1(diff(x)) | subject to | c: x[1] == 4 | 2 * x[2] == 2 * x[3] | x[2] == x[3]",
        "1e6 * sumsq(x - b) + 1e6 * sum(norm2(reshape(diff(x[1:n - 2]), 3, 199), 1)) | subject to c: x[1] <= -1",
        "sum(x) + norm1(diff(x)) | subject to c: norm2(x - b) <= 9",
        "sumsq(x - b) + sum(norm2(reshape(x, 2, 300), 1)) | subject to | norm2(reshape(x, 2, 300), 1) <= 0.5 | c: x[1] == 0.1",
        "sumsq(x - b) | subject to | norm2(x[i:i + 1] - 0.2) <= x[i + 2] + 1 for i in 1:3:n | c: x[3] == -0.5",
        "sumsq(x - b) | subject to c: norm1(x - 0.1) <= 200",
        "-b' * x | subject to | -0.1 <= diff(x) <= 0.1 | -1 <= x <= 1 | c: sum(x) <= -100",
    ] {
        let text = format!("{SIGNAL} | minimize {rest}");
        let [interior, alm] = ["interior", "alm"].map(|solver| solved_with(model(&text), using(solver)));
        assert_near(&[interior.objective()], &[alm.objective()], 1e-7);
        assert_near(&multiplier(&interior, "c"), &multiplier(&alm, "c"), 1e-4);
    }
}

#[test]
fn auto_takes_it_for_many_thin_rows_and_still_tells_infeasible_from_unbounded() {
    assert_eq!(solved(&format!("{SIGNAL} | minimize sumsq(x - b) + norm1(diff(x))")).solver(), "interior");
    for (rest, status) in [
        ("sumsq(x - b) | subject to | diff(x) >= 0.01 | 0 <= x <= 1", Status::Infeasible),
        ("sum(x) + norm1(diff(x))", Status::Unbounded),
    ] {
        let solution = model(&format!("{SIGNAL} | minimize {rest}")).solve(&Options::new()).unwrap();
        assert_eq!(solution.status(), status, "{rest}");
    }
}

#[test]
fn auto_leaves_a_graph_whose_factor_fills_in_to_conjugate_gradients() {
    let links =
        [1, 2, 3].map(|seed| format!("0.01 * norm1(x - x[ceil(n * rand(n, seed={seed}))])")).join(" + ");
    assert_eq!(
        solved(&format!("param n = 8000 | var x[n] | minimize sumsq(x - sin(1:n)) + {links}")).solver(),
        "alm"
    );
}

#[test]
fn a_bounded_problem_that_looks_unbounded_is_solved() {
    let text = "var x[200] | minimize x[200] | subject to | x[1] >= 1 | x[2:end] >= 1.1 * x[1:end - 1]";
    assert_near(&[solved(text).objective()], &[1.1f64.powi(199)], 1e-6);
}

#[test]
fn dense_rows_give_the_answer_of_their_sparse_form() {
    let [dense, sparse] = [
        "sumsq(cumsum(x) - sin(1:80)) + norm1(cumsum(x) - 0.3) + norm1(x[2:end])",
        "sumsq(x - sin(1:80)) + norm1(x - 0.3) + norm1(diff(x))",
    ]
    .map(|objective| solved_with(model(&format!("var x[80] | minimize {objective}")), using("interior")));
    assert_near(&[dense.objective()], &[sparse.objective()], 1e-7);
}

#[test]
fn a_budget_on_variation_has_the_penalty_as_its_price() {
    let penalised = solved(&format!(
        "{SIGNAL} | minimize sumsq(x - b) + 5 * norm1(diff(x)) | report used = norm1(diff(x))"
    ));
    let used = report(&penalised, "used");
    let budgeted =
        solved(&format!("{SIGNAL} | minimize sumsq(x - b) | subject to c: norm1(diff(x)) <= {used}"));
    assert_near(&[budgeted.objective() + 5.0 * used], &[penalised.objective()], 1e-7);
    assert_near(&multiplier(&budgeted, "c"), &[-5.0], 1e-3);
}

#[test]
fn equal_bounds_are_equalities_and_need_no_barrier() {
    let text = "param l = [1, 2] | var x[3] in box(-1e20, 1e20) | minimize sumsq(x) | subject to price: l <= [1, 1, 0; 0, 0, 1] * x <= l";
    let solution = solved_with(model(text), using("interior"));
    assert_near(&variable(&solution, "x"), &[0.5, 0.5, 2.0], 1e-10);
    assert_near(&multiplier(&solution, "price"), &[1.0, 4.0], 1e-8);
    assert!(solution.iterations() <= 2);
}

#[test]
fn a_fixed_zero_under_a_root_is_harmless() {
    let text = "var v[3] in nonneg init 1 | minimize sum(v) - sum(sqrt(v)) | subject to v[1] == 0";
    assert_near(&variable(&solved(text), "v"), &[0.0, 0.25, 0.25], 1e-7);
}

#[test]
fn a_product_constraint_does_not_collapse() {
    let text = "var x[2] in nonneg | minimize 3 * sum(x) | subject to x[1] * x[2] >= 0.04";
    assert_near(&variable(&solved(text), "x"), &[0.2, 0.2], 1e-7);
}

#[test]
fn a_matrix_inequality_gives_the_resonance_peak() {
    let solution = solved_with(gallery("peak-gain"), Options::new());
    assert_near(&[solution.objective()], &[report(&solution, "resonance_peak")], 1e-7);
}

#[test]
fn a_rocket_that_is_stopped_short_returns_a_sane_point() {
    assert_near(&[solved_with(gallery("rocket"), Options::new()).objective()], &[1.012_835_69], 1e-7);
    let stopped = gallery("rocket").solve(&Options::new().max_iter(12)).unwrap();
    assert!(stopped.status() == optc::Status::IterationLimit && (1.0..1.02).contains(&stopped.objective()));
}

#[test]
fn a_sweep_starts_warm_and_bounds_come_out_exact() {
    let text = "param c = 1 | param A = randn(20, 40, seed=1) | var x[40] in nonneg | minimize sumsq(x - c) | subject to A * x <= randn(20, seed=3) .^ 2";
    let mut model = model(text);
    let first = model.solve(&using("interior")).unwrap();
    model.set_array("c", 1.01).unwrap();
    let (cold, warm) = (
        model.solve(&using("interior")).unwrap(),
        model.solve(&using("interior").warm_start(&first)).unwrap(),
    );
    assert!(warm.status().is_solved() && 2 * warm.iterations() < cold.iterations());
    assert_near(&variable(&warm, "x"), &variable(&cold, "x"), 1e-8);
    assert!(variable(&cold, "x").iter().all(|&x| x == 0.0 || x > 1e-6));
}

#[test]
fn a_semidefinite_variable_gets_the_digits_of_its_dual() {
    let data = "param R = (rand(90, 90, seed=1) < 0.05) | param A = R + R'";
    let primal =
        solved(&format!("{data} | var X[90, 90] in psd | maximize -trace(A * X) | subject to diag(X) == 1"));
    let dual = solved(&format!("{data} | var y[90] | minimize sum(y) | subject to A + diag(y) >> 0"));
    assert_eq!((primal.status(), primal.solver()), (Status::Optimal, "interior"));
    assert!(primal.iterations() <= 22, "{}", primal.iterations());
    assert_near(&[primal.objective()], &[dual.objective()], 1e-7);
}

#[test]
fn restoration_takes_a_semidefinite_cone() {
    for text in [
        "var X[3, 3] in psd | minimize trace(X) | subject to X[1, 1] * X[2, 2] <= -1",
        "var x[2] | var t | minimize t | subject to [t, x[1]; x[1], t] >> 0 | \
            subject to x[1]^2 - x[2]^2 == 1 | subject to sumsq(x) <= 0.5",
    ] {
        for seed in 0..4 {
            let options = using("interior").seed(seed);
            assert_eq!(model(text).solve(&options).unwrap().status(), Status::Infeasible, "{text}");
        }
    }
}

#[test]
fn a_slight_conflict_shows_under_any_objective() {
    for objective in ["sumsq(t)", "t[1] - t[2]"] {
        let text = format!(
            "param d = randn(500, seed=1) | var t[500] | minimize {objective} | \
             subject to t[mod(i, 500) + 1] - t[i] >= d[i] - mean(d) + 2e-7 for i in 1:500"
        );
        assert_eq!(
            model(&text).solve(&optc::Options::new()).unwrap().status(),
            Status::Infeasible,
            "{objective}"
        );
    }
}

#[test]
fn a_row_of_rounding_does_not_hide_a_cones_multipliers() {
    // At the last frequency, the imaginary part has only entries sin(πk).
    let filter = "var h[24] | def H(w) = exp(-im * w * (0:23)') * h | param pass = linspace(0, 0.9, 30) | \
        minimize max(abs(H(linspace(1.4, pi, 60)))) | subject to abs(H(pass) - exp(-8 * im * pass)) <= 0.01";
    let [at_pi, below] =
        [filter, &filter.replace("pi,", "3.141592,")].map(|text| solved_with(model(text), using("interior")));
    assert_eq!(at_pi.status(), Status::Optimal);
    assert_near(&[at_pi.objective() / below.objective()], &[1.0], 1e-4);
}

#[test]
fn a_convex_loss_beside_cones_takes_as_few_steps_as_a_square() {
    let text = "param y = round(5 + 50 * kron(rand(4, 4, seed=1), ones(4, 4)) + 4 * rand(16, 16, seed=2)) | var X[16, 16] | \
        minimize sum(X - y .* log(X)) + 0.05 * sum(norm2([X[i + 1, j] - X[i, j], X[i, j + 1] - X[i, j]]) for i in 1:15, j in 1:15)";
    let [interior, alm] = ["interior", "alm"].map(|solver| solved_with(model(text), using(solver)));
    assert_near(&[interior.objective()], &[alm.objective()], 1e-8);
    assert!(interior.iterations() <= 30, "{}", interior.iterations());
}
