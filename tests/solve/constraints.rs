use optc::Options;

use crate::support::*;

#[test]
fn multipliers_keep_their_sign_whatever_the_constraint_became() {
    for (text, wanted) in [
        ("var x | minimize x^2 | subject to c: x >= 2", vec![4.0]),
        ("var x | maximize -x^2 | subject to c: 2 * x >= 4", vec![-2.0]),
        ("var x | minimize x^2 | subject to c: 2 <= x", vec![-4.0]),
        ("var x[2] | minimize sumsq(x - [5, -5]) | subject to c: -1 <= x <= 2", vec![-6.0, 8.0]),
        ("var x[2] in nonneg | minimize [1, 3]' * x | subject to c: sum(x) == 1", vec![1.0]),
        ("var x[2] | maximize [3, 4]' * x | subject to c: sumsq(x) == 1", vec![2.5]),
        ("var x[2] | maximize [3, 4]' * x | subject to c: norm2(x) == 2", vec![5.0]),
        ("var x[2] | maximize [3, 4]' * x | subject to c: norm2(x) <= 2", vec![5.0]),
        ("var x[2] | maximize [3, 4]' * x | subject to c: norm1(x) <= 2", vec![4.0]),
        ("var x[2] | minimize norm1(x) | subject to c: x[1] + 2 * x[2] == 2", vec![0.5]),
        (
            "var X[3, 2] | minimize trace(X' * diag([1, 2, 5]) * X * diag([2, 1])) | subject to c: X' * X == I",
            vec![2.0, 0.0, 0.0, 2.0],
        ),
    ] {
        assert_near(&multiplier(&solved(text), "c"), &wanted, 1e-6);
    }
}

#[test]
fn both_solvers_for_equalities_cope_with_awkward_constraints() {
    for (text, best) in [
        (
            "var x[2] init [1, 3] | minimize norm1(x) | subject to | x[1] * x[2] == 4 | 3 * x[1] * x[2] == 12",
            4.0,
        ),
        ("var x[2] init 0 | minimize sumsq(x - [3, 0]) | subject to x[1]^4 + x[2]^4 == 1", 4.0),
        ("var x[3] init 50 | minimize sumsq(x) | subject to | sum(x) == 3 | x[1] == x[2]^3", 3.0),
        ("var x[2] init [2, 1] | subject to | x[1]^2 + 3 * x[2]^2 == 4 | x[1] == x[2]", 0.0),
    ] {
        for solver in ["sqp-pg", "alm"] {
            assert_near(&[solved_with(model(text), using(solver)).objective()], &[best], 1e-7);
        }
    }
}

#[test]
fn nonsmooth_terms_solve_wherever_they_stand() {
    for (text, best) in [
        ("var x | minimize norm1(x - [1, 2, 7])", 6.0),
        ("var x | minimize norminf(x - [1, 2, 7])", 3.0),
        ("var x | minimize max(x^2, (x - 2)^2)", 1.0),
        ("var x | minimize abs(x^2 - 4) + 0.1 * (x - 1)^2 | subject to x >= 0", 0.1),
        ("var x[2] | minimize norm1(x - [3, 1])^2 | subject to x[1] + x[2] <= 2", 4.0),
        ("var x[2] | maximize sum(x) | subject to norm1(x) + norm2(x - [0, 0]) <= 2 + sqrt(2)", 2.0),
        ("var x[2] | minimize sumsq(x - [4, 0]) / 2 + norm1(x) + norminf(x) + abs(x[1] - x[2])", 7.5),
        ("var X[2, 2] in psd | minimize trace(X * [2, 1; 1, 2]) | subject to trace(X) == 1", 1.0),
        ("var X[2, 2] | minimize nuclear(X) | subject to | X[1, 1] == 1 | X[2, 2] == 4", 5.0),
        ("var x[3] in sphere | maximize x[1] | subject to x[1] <= x[2]", 0.5f64.sqrt()),
    ] {
        let solution = model(text).solve(&Options::new()).unwrap();
        assert!(solution.status().is_solved(), "{text}: {}", solution.status());
        assert_near(&[solution.objective()], &[best], 1e-7);
    }
}

#[test]
fn a_kink_under_a_cap_is_not_left_on_the_flat_piece() {
    let solution = solved("var x init 1 | minimize (x - 0.1)^2 + 0.1 * min(abs(x), 0.2)");
    assert_near(&variable(&solution, "x"), &[0.05], 1e-7);
}

#[test]
fn a_fixed_unknown_keeps_its_multiplier_beside_a_logarithm() {
    let solution = solved("var x[2] | minimize sum(2 * x - log(x)) | subject to first: x[1] == 4");
    assert_near(&multiplier(&solution, "first"), &[1.75], 1e-7);
    let solution = solved(
        "var X[2, 2] in psd | minimize trace(X) + 3 * X[1, 2] - logdet(X) | subject to off: X[1, 2] == 0",
    );
    assert_near(&multiplier(&solution, "off"), &[3.0], 1e-6);
}
