use super::{analysed, entries};
use crate::analysis::Form;
use crate::linalg::vector::all_finite;

fn start(text: &str) -> Vec<f64> {
    analysed(text).1.start(0, &[], false).expect(text)
}

#[test]
fn zero_is_the_start_unless_it_is_degenerate() {
    for rest in [
        "sumsq(A * x - b) + lq(x, 0.5)",
        "sumsq(tanh(A * x) - y)",
        "norm1(A * x - b); subject to A * x <= 1",
        "x[1] * x[2] + sum(x); subject to A * x <= 1",
    ] {
        assert_eq!(start(&format!("var x[6]; minimize {rest}")), [0.0; 6], "{rest}");
    }
    for rest in [
        "sumsq((A * x).^2 - b)",
        "(prod(x) - 1)^2",
        "sum(x); subject to sumsq(A * x) == 1",
        "sumsq(x) - norm1(x)",
        "x[1] * x[2]; subject to A * x <= 1",
    ] {
        assert!(!start(&format!("var x[6]; minimize {rest}")).contains(&0.0), "{rest}");
    }
}

#[test]
fn a_default_start_lies_strictly_inside_the_domain() {
    for text in [
        "var x; minimize x - log(x)",
        "var x[6] in nonneg; minimize sum(x .* log(x))",
        "var x[6] in box(0, 1); maximize sum(log(x) + log(1 - x))",
        "var x[6] in simplex; maximize sum(log(x)) + prod(x)",
        "var P[5, 5] in psd; minimize trace(P) - logdet(P)",
        "var P[4, 4] complex in psd; minimize real(trace(P)) - real(logdet(P))",
        "var P[5, 5]; minimize sumsq(P) - logdet(P)",
        "var x[2]; maximize log(x[1] - 500) + log(500.01 - x[1]) + sqrt(log(x[2] - x[1]))",
        "var x[6]; maximize sum(log(0.01 - A * (x - 30 * w))) + sum(log(0.01 + A * (x - 30 * w)))",
        "var t; var x[6] init 1; maximize logdet(-t * eye(6) - 90 * A' * A) + sum(x)",
        "var x[9]; minimize sum(exp(4000 * x .* x))",
    ] {
        for (seed, scatter) in [(0, false), (1, false), (2, true)] {
            let (program, structure) = analysed(text);
            let (x, mut smooth) =
                (structure.start(seed, &[], scatter).expect(text), structure.problem(Form::Joint).smooth);
            let mut gradient = x.clone();
            smooth.value(&x);
            smooth.gradient(&mut gradient);
            assert!(
                all_finite(&gradient)
                    && all_finite(&entries(&program, program.objective.expect(text).node, &x)),
                "{text}"
            );
        }
    }
}

#[test]
fn products_and_roots_of_nonnegative_unknowns_start_near_one() {
    for objective in ["prod(x)", "prod(x)^(1 / 6)", "sqrt(x[1] * x[2])", "x[1]^0.9 * x[2]^0.8"] {
        let x = start(&format!("var x[6] in nonneg; maximize {objective}; subject to w' * x <= 9"));
        assert!(x.iter().all(|x| (0.3..2.0).contains(x)), "{objective}: {x:?}");
    }
}

#[test]
fn open_entries_start_between_the_fixed_ones() {
    let line = start("var x[6]; minimize sum(x .^ 4); subject to x[1] == 10; subject to x[5] == 50");
    assert_eq!(line, [10.0, 20.0, 30.0, 40.0, 50.0, 50.0]);
    let path =
        start("var p[2, 3]; minimize sum(p .^ 4); subject to p[:, 1] == 0; subject to p[:, 3] == [4, 8]");
    assert_eq!(path, [0.0, 0.0, 2.0, 4.0, 4.0, 8.0]);
    let points =
        start("var p[2, 30]; minimize sumsq(sumsq(diff(p'), 2) - 9); subject to p[:, 1] == [100, 100]");
    assert!(
        points.iter().all(|p| (p - 100.0).abs() < 150.0) && points.iter().any(|p| (p - 100.0).abs() > 20.0)
    );
    // An entry in the middle is no boundary, and an init stands.
    assert_eq!(start("var x[3]; minimize sum(x .^ 4); subject to x[2] == 7"), [0.0, 7.0, 0.0]);
    assert_eq!(start("var x[3] init 1; minimize sum(x .^ 4); subject to x[1] == 7"), [7.0, 1.0, 1.0]);
}

#[test]
fn the_start_is_even_only_where_that_meets_the_rows_better() {
    let ring = "var v[40] complex; minimize sumsq(v)^2; subject to diff(v) .* v[2:40] == 0.01; subject to abs2(v) >= 0.9";
    let ring = start(ring);
    let is_near = |values: &[f64], centre: f64| values.iter().all(|value| (value - centre).abs() < 0.15);
    assert!(is_near(&ring[..40], 1.0) && is_near(&ring[40..], 0.0));
    let apart = start("var x[40]; minimize sumsq(x)^2; subject to diff(x) .^ 2 >= 0.1");
    assert!(!is_near(&apart, 0.0) && !is_near(&apart, 1.0));
}

#[test]
fn inits_are_projected_replaced_and_scattered() {
    let structure = analysed("var x[2] in sphere init [3, 4]; var spare init 7; var idle; minimize sum(x)").1;
    assert_eq!(structure.start(0, &[], false), Ok(vec![0.6, 0.8, 7.0, 0.0]));
    assert_eq!(structure.start(0, &[Some(vec![0.0, -2.0])], false), Ok(vec![0.0, -1.0, 7.0, 0.0]));
    assert!(structure.start(0, &[Some(vec![1.0])], false).is_err());
    assert_eq!(structure.start(1, &[], true), structure.start(1, &[], true));
    assert_ne!(structure.start(1, &[], true), structure.start(2, &[], true));
}

#[test]
fn a_start_outside_the_domain_is_traced() {
    for text in ["var x init -1; minimize log(x)", "var x; minimize log(-1 - x^2)"] {
        assert!(analysed(text).1.start(0, &[], false).expect_err(text).span.is_some());
    }
}
