//! Rates of convergence, read from the residuals.

use optc::{Model, Options};

use crate::support::*;

fn residuals(mut model: Model, options: Options) -> Vec<f64> {
    let mut found = Vec::new();
    let solution = model.solve_with(&options, |iteration| found.push(iteration.stationarity)).unwrap();
    assert!(solution.status().is_solved(), "{}", solution.status());
    found
}

/// The residuals from the last one above `from` to the first one at or below `to`.
fn tail(residuals: &[f64], from: f64, to: f64) -> &[f64] {
    let end = residuals.iter().position(|&residual| residual <= to).expect("the residual gets that small");
    &residuals[residuals[..end].iter().rposition(|&residual| residual > from).unwrap()..=end]
}

#[track_caller]
fn assert_superlinear(tail: &[f64]) {
    let ratios: Vec<f64> = tail.windows(2).map(|pair| pair[1] / pair[0]).collect();
    let best = ratios.iter().copied().fold(1.0, f64::min);
    assert!(ratios.len() <= 6 && best < 1e-2 && best < 0.1 * ratios[0], "{tail:?}");
}

#[test]
fn gssn_ends_superlinearly() {
    assert_superlinear(tail(&residuals(gallery("logistic"), using("gssn").tol(1e-12)), 1e-3, 1e-11));
}

#[test]
fn prox_ssn_ends_superlinearly() {
    assert_superlinear(tail(
        &residuals(gallery("oblique-sparse-pca"), using("prox-ssn").tol(1e-12)),
        1e-5,
        1e-11,
    ));
}

#[test]
fn rpn_ends_quadratically() {
    let found = residuals(gallery("sparse-pca"), using("rpn").tol(1e-13));
    let tail = tail(&found, 1e-5, 1e-12);
    assert!(tail.len() <= 5, "{tail:?}");
    assert!(tail[1..].windows(2).all(|pair| pair[1] <= (1e4 * pair[0] * pair[0]).max(1e-12)), "{tail:?}");
}

#[test]
fn newton_methods_need_far_fewer_steps_than_gradient_methods() {
    for (name, newton, gradient) in
        [("compressed-modes", "rpn", "manpg-ada"), ("oblique-sparse-pca", "prox-ssn", "prox-grad")]
    {
        let [few, many] =
            [newton, gradient].map(|solver| solved_with(gallery(name), using(solver).tol(1e-6)).iterations());
        assert!(5 * few < many, "{name}: {few} and {many}");
    }
}

#[test]
fn sqp_takes_whole_steps_along_a_curved_constraint() {
    let text = "var x[2] init [cos(0.5), sin(0.5)] | minimize 10 * (sumsq(x) - 1) - x[1] | subject to x[1]^2 + x[2]^2 == 1";
    assert!(solved_with(model(text), using("sqp-pg")).iterations() <= 10);
}
