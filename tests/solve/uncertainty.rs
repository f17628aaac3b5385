//! Standard errors and cross-validation, against closed forms.

use optc::{Array, Folds, Options, Solution, Validation};

use crate::support::*;

const X: [f64; 7] = [1.0, 2.0, 4.0, 5.0, 7.0, 8.0, 11.0];
const Y: [f64; 7] = [2.1, 2.9, 5.2, 5.8, 8.3, 8.7, 12.4];

fn data() -> String {
    format!("param x = {X:?} | param y = {Y:?}")
}

fn with_errors(kind: &str, text: &str) -> Solution {
    solved_with(model(&format!("{} | {text}", data())), Options::new().errors(kind).tol(1e-10))
}

fn errors(solution: &Solution, name: &str) -> Vec<f64> {
    solution.standard_error(name).unwrap().real().to_vec()
}

#[test]
fn a_line_has_the_textbook_errors_in_every_spelling() {
    let (n, mean) = (7.0, X.iter().sum::<f64>() / 7.0);
    let sxx: f64 = X.iter().map(|x| (x - mean).powi(2)).sum();
    let r = "let r = a + b * x - y | report at_mean = a + b * mean(x) | report rss = sumsq(r)";
    for objective in
        ["minimize sumsq(r)", "minimize 3 + mean(r.^2)", "minimize norm2(r)", "maximize -log(r' * r)"]
    {
        let solution =
            with_errors("least-squares", &format!("var a init 1 | var b init 1 | {r} | {objective}"));
        let s = (report(&solution, "rss") / (n - 2.0)).sqrt();
        let found = ["a", "b", "report.at_mean"].map(|name| errors(&solution, name)[0]);
        assert_near(&found, &[s * (1.0 / n + mean * mean / sxx).sqrt(), s / sxx.sqrt(), s / n.sqrt()], 1e-7);
        let correlation = -mean / (sxx / n + mean * mean).sqrt();
        assert_near(&solution.correlations().unwrap().real(), &[1.0, correlation, correlation, 1.0], 1e-9);
    }
}

#[test]
fn errors_follow_the_active_constraints() {
    let through_origin = errors(&with_errors("least-squares", "var b | minimize sumsq(b * x - y)"), "b")[0];
    let bound = with_errors(
        "least-squares",
        "var a | var b | minimize sumsq(a + b * x - y) | subject to | a <= 0 | b <= 9",
    );
    assert_near(&[errors(&bound, "a")[0], errors(&bound, "b")[0]], &[0.0, through_origin], 1e-8);

    // Multinomial shares have the variance p (1 − p) / n, also as the squares of a point on a sphere.
    let wanted = X.map(|count| (count / 38.0 * (1.0 - count / 38.0) / 38.0).sqrt());
    assert_near(
        &errors(&with_errors("likelihood", "var p[7] in simplex | maximize x' * log(p)"), "p"),
        &wanted,
        1e-7,
    );
    let curved =
        with_errors("likelihood", "var q[7] in sphere init 1 | minimize -x' * log(q.^2) | report p = q.^2");
    assert_near(&errors(&curved, "report.p"), &wanted, 1e-7);
}

#[test]
fn what_the_data_do_not_determine_is_named() {
    let line = with_errors("least-squares", "var a | var b | minimize sumsq(a + b * x - y)");
    let twice = with_errors(
        "least-squares",
        "var a | var b[2] | minimize sumsq(a + sum(b) * x - y) | report slope = sum(b)",
    );
    assert_eq!(
        (twice.undetermined(), errors(&twice, "b")),
        (vec!["b[1]".into(), "b[2]".into()], vec![f64::INFINITY; 2])
    );
    assert_near(
        &[errors(&twice, "a")[0], errors(&twice, "report.slope")[0]],
        &[errors(&line, "a")[0], errors(&line, "b")[0]],
        1e-7,
    );
}

#[test]
fn errors_are_refused_where_they_have_no_meaning() {
    for (kind, words) in [("least-squares", "sum of squares"), ("likelihood", "smooth")] {
        let mut lasso = model(&format!("{} | var b | minimize sumsq(b * x - y) + abs(b)", data()));
        assert!(lasso.solve(&Options::new().errors(kind)).unwrap_err().message().contains(words));
    }
}

#[test]
fn cross_validation_agrees_with_the_closed_form_of_ridge_regression() {
    let text = "param mu = 1 | param n = rows(x) | var b | minimize sumsq(x * b - y) / n + mu * b^2 | report mse = sumsq(x * b - y) / n";
    let mut ridge = model(&format!("{} | {text}", data()));
    let (mus, folds) = ([10.0, 0.01, 1.0], Folds::new(3, &["x", "y"], "mse"));
    let path = ridge.cross_validate("mu", &mus, &folds, &Options::new()).unwrap();
    for (mu, found) in mus.iter().zip(&path) {
        let wanted = [0, 1, 2].map(|fold| {
            let mean = |held_out: bool, term: &dyn Fn(usize) -> f64| {
                let rows = (0..7).filter(|i| (i % 3 == fold) == held_out);
                rows.clone().map(term).sum::<f64>() / rows.count() as f64
            };
            let b = mean(false, &|i| X[i] * Y[i]) / (mean(false, &|i| X[i] * X[i]) + mu);
            mean(true, &|i| (X[i] * b - Y[i]).powi(2))
        });
        let mean = wanted.iter().sum::<f64>() / 3.0;
        let error = (wanted.iter().map(|score| (score - mean).powi(2)).sum::<f64>() / 6.0).sqrt();
        assert_near(&found.folds, &wanted, 1e-7);
        assert_near(&[found.mean, found.standard_error], &[mean, error], 1e-7);
    }
    assert_eq!(Validation::best(&path), Some(1));

    let mut shuffled = |seed| {
        ridge.cross_validate("mu", &mus, &folds.clone().shuffled(), &Options::new().seed(seed)).unwrap()
    };
    assert!(shuffled(1) == shuffled(1) && shuffled(1) != shuffled(2));
    let sparse = Array::from_entries(7, 1, || (0..7).rev().map(|i| (i, 0, X[i]))).unwrap();
    ridge.set_array("x", sparse).unwrap();
    assert_near(
        &ridge.cross_validate("mu", &mus, &folds, &Options::new()).unwrap()[0].folds,
        &path[0].folds,
        1e-7,
    );
}

#[test]
fn arrays_from_a_program_keep_their_names_and_are_checked() {
    let mut fit = model("param A | param B = 2 * center(A[:, [2, 1]]) | var w[cols(B)] | minimize sumsq(w)");
    let table = Array::from_columns(1, 2, vec![1.0, 2.0]).unwrap();
    for names in [["age", "dose"], ["x", "y"]] {
        fit.set_table("A", table.clone(), names.map(String::from).into()).unwrap();
        assert_eq!(fit.solve(&Options::new()).unwrap().labels("w").unwrap(), [names[1], names[0]]);
    }
    assert!(
        fit.set_array("A", vec![1.0, f64::NAN]).unwrap_err().message().contains("`A`: row 2, column 1: NaN")
    );
    assert!(Array::from_entries(2, 1, || [(2, 0, 1.0)].into_iter()).is_err());
}
