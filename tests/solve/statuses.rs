//! A status says no more than is true.

use optc::{Options, Status};

use crate::support::*;

fn status_of(text: &str) -> Status {
    model(text).solve(&Options::new()).unwrap().status()
}

#[test]
fn only_proven_convexity_is_optimal() {
    assert_eq!(status_of("var x[2] | minimize sumsq(x - 1) + norm1(x)"), Status::Optimal);
    assert_eq!(status_of("var x init 3 | minimize (x^2 - 1)^2"), Status::LocalMinimum);
}

#[test]
fn saddles_maxima_and_concave_kinks_are_left() {
    for (text, best) in [
        ("var x[2] init 0 | minimize x[1]^2 - x[2]^2 + x[2]^4", -0.25),
        ("var x in box(-1, 1) init 0 | minimize x^3", -1.0),
        ("var x in box(0, 2) init 0 | minimize -x^2", -4.0),
        ("var x in box(-1, 1) init 0 | minimize -abs(x)", -1.0),
        ("var x[2] init [1, 0] | minimize x[1] | subject to x[1]^2 + 2 * x[2]^2 == 1", -1.0),
    ] {
        assert_near(&[solved(text).objective()], &[best], 1e-8);
    }
}

#[test]
fn the_scale_of_the_objective_changes_no_answer() {
    for scale in ["1e-12", "1", "1e12"] {
        for (objective, constraint, wanted) in [
            ("sumsq(x - [3, 0.2]) / 2 + norm1(x)", "", [2.0, 0.0]),
            ("100 * (x[2] - x[1]^2)^2 + (1 - x[1])^2", "", [1.0, 1.0]),
            ("sumsq(x)", "subject to x[1] + 2 * x[2] >= 5", [1.0, 2.0]),
            ("x[1] + x[2]", "subject to x[1]^4 + x[2]^4 <= 2", [-1.0, -1.0]),
        ] {
            let solution = solved(&format!("var x[2] | minimize {scale} * ({objective}) | {constraint}"));
            assert_near(&variable(&solution, "x"), &wanted, 1e-7);
        }
    }
}

#[test]
fn unknowns_of_very_different_sizes_are_each_found() {
    for constraint in ["", "subject to 1e9 * x[1] + 1e-9 * x[2] <= 5", "subject to 1e9 * x[1] == 1e-9 * x[2]"]
    {
        let x = variable(
            &solved(&format!("var x[2] | minimize (1e9 * x[1] - 1)^2 + (1e-9 * x[2] - 1)^2 | {constraint}")),
            "x",
        );
        assert_near(&[1e9 * x[0], 1e-9 * x[1]], &[1.0, 1.0], 1e-7);
    }
}

#[test]
fn a_badly_scaled_curve_is_fitted_to_its_noise() {
    let solution = solved_with(gallery("curve-fit"), Options::new());
    assert!(solution.objective() < 200.0 * 0.012 * 0.012);
}

#[test]
fn a_step_that_leaves_the_domain_is_shortened() {
    assert_near(&variable(&solved("var x init 30 | minimize x - log(x)"), "x"), &[1.0], 1e-8);
    let entropy = solved("var p[3] in simplex | minimize sum(p .* log(p)) + [0, 5, 10]' * p");
    assert_near(&[entropy.objective()], &[-(1.0 + (-5f64).exp() + (-10f64).exp()).ln()], 1e-9);
}

#[test]
fn unbounded_models_are_called_so() {
    for text in [
        "var x | minimize x",
        "var x | maximize log(x)",
        "var x[2] init 1 | minimize x[1] * x[2]",
        "var x[2] | minimize -x[1] + (x[1] - x[2])^2",
        "var x[2] in nonneg | maximize x[1] + x[2] | subject to x[1] - x[2] <= 1",
    ] {
        assert_eq!(status_of(text), Status::Unbounded, "{text}");
    }
    assert_ne!(status_of("var x init 1 | minimize 1 / x | subject to x >= 1"), Status::Unbounded);
}

#[test]
fn infeasible_models_name_their_constraints() {
    for text in [
        "var x[2] | minimize sumsq(x) | subject to | low: sum(x) >= 3 | high: sum(x) <= 1 | fine: x[1] <= 99",
        "var x[2] | minimize x[2] | subject to | low: x[1] >= 3 | high: x[1] <= 1",
        "var x[2] | subject to | low: x[1] + x[2] == 3 | high: x[1]^2 + x[2]^4 == 1",
    ] {
        let solution = model(text).solve(&Options::new()).unwrap();
        assert_eq!(solution.status(), Status::Infeasible, "{text}");
        let labels: Vec<_> =
            solution.violations().iter().filter_map(|violation| violation.label.as_deref()).collect();
        assert!(
            !labels.is_empty() && labels.iter().all(|label| ["low", "high"].contains(label)),
            "{labels:?}"
        );
    }
}

#[test]
fn limits_return_the_best_point_so_far() {
    for solver in ["gssn", "prox-grad", "prox-ssn"] {
        let solution = gallery("logistic").solve(&using(solver).max_iter(2)).unwrap();
        assert_eq!((solution.status(), solution.iterations()), (Status::IterationLimit, 2));
        assert!(solution.objective() < 569.0 * std::f64::consts::LN_2);
    }
}

#[test]
fn a_ray_that_the_loss_does_not_feel_is_unbounded_at_any_scale() {
    for (rows, scale) in
        [1, 2, 10].into_iter().flat_map(|rows| ["1e-6", "1", "1e6"].map(|scale| (rows, scale)))
    {
        let text = format!(
            "param A = randn({rows}, 200, seed=1) | param b = {scale} * randn({rows}, seed=2) | var x[200] | \
             minimize sumsq(A * x - b) + 0.1 * {scale} * (norm1(x) + 20 * x[1])"
        );
        assert_eq!(status_of(&text), Status::Unbounded, "{text}");
    }
}

#[test]
fn a_flat_valley_that_slopes_away_is_unbounded() {
    for rest in ["1e-5 * sum(x)", "sum(x) + norm1(diff(x))", "1e-4 * sum(x) | subject to diff(x) <= 0.1"] {
        let text = format!("var x[600] | minimize sumsq(diff(x - sign(sin((1:600) / 40)))) + {rest}");
        for solver in ["auto", "alm"] {
            assert_eq!(
                model(&text).solve(&using(solver)).unwrap().status(),
                Status::Unbounded,
                "{solver}: {rest}"
            );
        }
    }
}

#[test]
fn a_valley_with_a_faint_slope_is_not_solved() {
    for rest in ["+ norm1(diff(x))", "| subject to x[1] - x[2] == 1", "| subject to sumsq(diff(x)) <= 1"] {
        let text = format!("var x[3] init 1 | minimize sumsq(diff(x - [1, -2, 0.5])) + 1e-5 * sum(x) {rest}");
        assert!(!status_of(&text).is_solved(), "{rest}");
    }
}

#[test]
fn a_distant_minimum_is_not_taken_for_a_ray() {
    for (text, best) in [
        ("var x | minimize 1e-15 * x^2 - 10 * x", -2.5e16),
        ("var x[2] in box(-1e5, 1e5) | minimize 1e6 * (x[1] - x[2])^2 - 1e-6 * x[1]", -0.1),
        ("var x[2] | minimize 1e12 * (x[1] - x[2])^2 - x[1] + 1e-6 * x[1]^2", -2.5e5),
        ("var x[2] | minimize 1e10 * (x[1] - x[2])^2 - x[1] | subject to x[1] + x[2] <= 1e6", -5e5),
        ("var x[3] | minimize sumsq(diff(x - [1, -2, 0.5])) + sum(x) | subject to x >= -1e16", -3e16),
    ] {
        // Some are too stiff to be solved, but none may be given a wrong status.
        let solution = model(text).solve(&Options::new()).unwrap();
        assert_ne!(solution.status(), Status::Unbounded, "{text}");
        if solution.status().is_solved() {
            assert_near(&[solution.objective()], &[best], 1e-4);
        }
    }
}
