//! Fits without a start, or with one that is far off.

use optc::{Options, Solution};

use crate::support::*;

type Truth<'a> = &'a [(&'a str, f64)];

/// Fits `curve` to its own values at `truth`, so that the best sum of squares is 0.
fn fit(x: &str, curve: &str, truth: Truth, init: &[f64]) -> Solution {
    let names: Vec<&str> = truth.iter().map(|pair| pair.0).collect();
    let values: Vec<String> = truth.iter().map(|pair| format!("{:e}", pair.1)).collect();
    let declare = |(k, name): (usize, &&str)| {
        format!("var {name}{} | ", init.get(k).map_or(String::new(), |it| format!(" init {it}")))
    };
    let variables: String = names.iter().enumerate().map(declare).collect();
    let (names, values) = (names.join(", "), values.join(", "));
    let noise = "(1 + 1e-6 * randn(len(x), seed=1))";
    solved(&format!(
        "param x = {x} | def f({names}) = {curve} | {variables}minimize sumsq(f({names}) - f({values}) .* {noise})"
    ))
}

#[track_caller]
fn assert_recovered(solution: &Solution, truth: Truth) {
    let ratios: Vec<f64> = truth.iter().map(|(name, value)| variable(solution, name)[0] / value).collect();
    assert_near(&ratios, &vec![1.0; truth.len()], 1e-3);
}

#[test]
fn curves_are_fitted_without_a_start_in_any_units() {
    let cases: [(&str, &str, Truth); 7] = [
        (
            "linspace(645, 670, 40)",
            "a * exp(-(x - m).^2 / (2 * s^2)) + c",
            &[("a", 40.0), ("m", 656.0), ("s", 2.0), ("c", 5.0)],
        ),
        ("linspace(0, 2e-8, 21)", "a * exp(-x / tau) + c", &[("a", 900.0), ("tau", 3e-9), ("c", 20.0)]),
        ("linspace(2e-6, 5e-4, 12)", "v * x ./ (K + x)", &[("v", 3e-8), ("K", 4e-5)]),
        (
            "linspace(1990, 2020, 31)",
            "K ./ (1 + exp(-r * (x - t)))",
            &[("K", 5e4), ("r", 0.3), ("t", 2005.0)],
        ),
        ("linspace(300, 400, 15)", "A * exp(-E ./ (1.38e-23 * x))", &[("A", 1e9), ("E", 1e-19)]),
        (
            "linspace(0, 2e-3, 150)",
            "a * exp(-x / tau) .* cos(2 * pi * f0 * x)",
            &[("a", 3.0), ("tau", 8e-4), ("f0", 9e3)],
        ),
        ("linspace(0, 100, 60)", "c + b * x.^p", &[("c", 3.0), ("b", 1e-3), ("p", 2.5)]),
    ];
    for (x, curve, truth) in cases {
        let solution = fit(x, curve, truth, &[]);
        assert_recovered(&solution, truth);
        assert!(solution.search().is_some_and(|search| search.objectives.len() > 1), "{curve}");
    }
}

#[test]
fn overlapping_peaks_are_told_apart_in_the_same_way_each_time() {
    let [first, second] = [0, 1].map(|_| solved_with(gallery("peaks"), Options::new()));
    assert_near(&[report(&first, "distance")], &[4.7], 0.03);
    assert_eq!(variable(&first, "centre"), variable(&second, "centre"));
}

#[test]
fn a_long_table_is_searched_on_a_sample() {
    let truth = [("a", 40.0), ("m", 656.0), ("s", 2.0), ("c", 5.0)];
    assert_recovered(
        &fit("linspace(600, 700, 100000)", "a * exp(-((x - m) / s).^2) + c", &truth, &[]),
        &truth,
    );
}

#[test]
fn a_likelihood_that_has_no_bound_gives_a_proper_maximum() {
    // It rises without end where a width shrinks to one of these repeated values.
    let solution = solved(
        "param x = round(vcat(50 + 3 * randn(30, seed=1), 70 + 4 * randn(30, seed=2))) | var m[2] | var s[2] | \
         def normal(k) = exp(-(x - m[k]).^2 / (2 * s[k]^2)) / s[k] | maximize sum(log(normal(1) + normal(2))) | \
         report narrow = min(s) | report gap = max(m) - min(m)",
    );
    assert!(report(&solution, "narrow") > 2.0);
    assert_near(&[report(&solution, "gap")], &[20.0], 0.1);
}

#[test]
fn a_likelihood_is_searched_too() {
    let solution = solved(
        "param x = vcat(500 + 3 * randn(60, seed=1), 540 + 5 * randn(60, seed=2)) | var m[2] | var s[2] in box(1, inf) | \
         def normal(k) = exp(-(x - m[k]).^2 / (2 * s[k]^2)) / s[k] | maximize sum(log(normal(1) + normal(2))) | \
         report low = min(m) | report high = max(m)",
    );
    assert_near(&[report(&solution, "low"), report(&solution, "high")], &[500.0, 540.0], 4e-3);
}

#[test]
fn an_amplitude_may_lie_many_powers_of_ten_from_its_start() {
    for (a, b) in [(1e-24, 0.03), (1e36, -0.04)] {
        let truth = [("a", a), ("b", b)];
        let solution = fit("linspace(1950, 2020, 15)", "a * exp(b * x)", &truth, &[1.0, 0.001]);
        assert_recovered(&solution, &truth);
        assert!(solution.search().is_none());
    }
}

#[test]
fn a_given_start_keeps_its_local_minimum() {
    let two_peaks = "param x = linspace(0, 20, 81) | param y = exp(-(x - 5).^2) + 2 * exp(-(x - 15).^2)";
    for (init, wanted) in [(" init 4.5", 5.0), ("", 15.0)] {
        let solution = solved(&format!(
            "{two_peaks} | var a init 1 | var m{init} | minimize sumsq(a * exp(-(x - m).^2) - y)"
        ));
        assert_near(&variable(&solution, "m"), &[wanted], 1e-6);
    }
}

#[test]
fn unknowns_without_effect_are_named() {
    let data = "param x = linspace(600, 700, 11) | param y = x / 100";
    let plateau = format!("{data} | var c init 0 | var m init 1 | minimize sumsq(c + exp(-(x - m).^2) - y)");
    let solution = model(&plateau).solve(&Options::new()).unwrap();
    assert_eq!(solution.without_effect(), ["m"]);
    assert!(solution.to_string().contains("m has no effect"), "{solution}");
    assert_eq!(
        solved(&format!("{data} | var b[3] | minimize sumsq(b[1] + b[3] * x - y.^2)")).without_effect(),
        ["b[2]"]
    );
}
