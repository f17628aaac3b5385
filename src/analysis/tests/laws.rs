//! Every form, and every other view of f, says what the model says.

use std::sync::Arc;

use super::spellings::FAMILIES;
use super::{FORMS, analysed, entries};
use crate::analysis::Form;
use crate::expression::graph::{ConstraintKind, NodeId, Op, Program};
use crate::expression::graph::{Relation, Sense};
use crate::linalg::random::Random;
use crate::linalg::vector::{axpy, distance, max_abs};
use crate::problem::Problem;
use crate::problem::prox::ProxSum;

fn models() -> impl Iterator<Item = String> {
    FAMILIES.iter().flat_map(|(head, tails, _)| tails.iter().map(move |tail| format!("{head} {tail}")))
}

fn rows_at(problem: &mut Problem, x: &[f64]) -> Vec<f64> {
    let Some(composite) = &mut problem.composite else { return Vec::new() };
    let mut rows = vec![0.0; composite.map.outputs()];
    composite.map.evaluate(x, &mut rows);
    rows
}

fn contains(set: &ProxSum, x: &[f64]) -> bool {
    let mut nearest = x.to_vec();
    set.project(&mut nearest);
    distance(x, &nearest) < 1e-9
}

fn meets_comparisons(program: &Program, x: &[f64]) -> bool {
    program.constraints.iter().all(|constraint| {
        let ConstraintKind::Compare { gap, relation } = constraint.kind else { return true };
        gap.parts().flat_map(|part| entries(program, part, x)).all(|gap| {
            (relation == Relation::AtLeast || gap < 1e-9) && (relation == Relation::AtMost || gap > -1e-9)
        })
    })
}

#[test]
fn every_form_has_the_value_of_the_model() {
    for text in models() {
        let (program, structure) = analysed(&text);
        let objective = program.objective.expect("every family has one");
        let sign = if objective.sense == Sense::Maximize { -1.0 } else { 1.0 };
        for (form, seed) in FORMS.into_iter().zip(0..) {
            let (mut problem, x) = (structure.problem(form), structure.start(seed, &[], true).expect(&text));
            let rows = rows_at(&mut problem, &x);
            let outer = problem.composite.as_ref().map_or(0.0, |composite| composite.outer.value(&rows));
            let total = problem.smooth.value(&x) + problem.prox.value(&x) + outer + problem.offset;
            let expected = sign * entries(&program, objective.node, &x)[0];
            assert!(
                (total - expected).abs() <= 1e-10 * (1.0 + expected.abs()),
                "{text} as {form:?}: {total} for {expected}"
            );
        }
    }
}

#[test]
fn every_form_has_the_feasible_points_of_the_model() {
    let (mut random, mut verdicts) = (Random::new(1), [0; 2]);
    for text in models() {
        let (program, structure) = analysed(&text);
        let has_sets = program
            .constraints
            .iter()
            .any(|constraint| matches!(constraint.kind, ConstraintKind::Member { .. }));
        for (form, seed) in FORMS.into_iter().zip(0..) {
            let mut problem = structure.problem(form);
            for spread in [0.0, 0.1, 1.0].into_iter().take(if has_sets { 1 } else { 3 }) {
                let mut x = structure.start(seed, &[], true).expect(&text);
                axpy(spread, &random.normals(x.len()), &mut x);
                structure.settle(&mut x);
                let rows = rows_at(&mut problem, &x);
                let is_feasible = contains(&problem.prox, &x)
                    && max_abs(&problem.manifold.residual(&x)) < 1e-9
                    && problem.composite.as_ref().is_none_or(|composite| contains(&composite.outer, &rows));
                assert_eq!(is_feasible, meets_comparisons(&program, &x), "{text} as {form:?} at {x:?}");
                verdicts[usize::from(is_feasible)] += 1;
            }
        }
    }
    assert!(verdicts.iter().all(|&count| count > 200), "{verdicts:?}");
}

#[test]
fn labelled_rows_are_the_gaps() {
    let chain =
        "var x[6]; minimize sumsq(x); subject to; c: -1 <= A * x <= 1; d: x[1:2] <= [1, inf]".to_string();
    for text in models().filter(|text| text.contains("c: ") && !text.contains("nnz")).chain([chain]) {
        let (program, structure) = analysed(&text);
        let x = structure.start(0, &[], true).expect(&text);
        for form in FORMS {
            let rows = rows_at(&mut structure.problem(form), &x);
            for label in structure.label_rows(form) {
                assert!(label.rows.is_some() || form != Form::Labelled, "{text}");
                let halves = program
                    .constraints
                    .iter()
                    .filter(|constraint| constraint.label.as_ref() == Some(&label.label));
                for (range, half) in label.rows.into_iter().flatten().zip(halves) {
                    let ConstraintKind::Compare { gap, .. } = half.kind else { panic!("{text}") };
                    let gaps = gap.parts().flat_map(|part| entries(&program, part, &x));
                    let expected: Vec<f64> =
                        gaps.map(|gap| if gap.is_finite() { gap } else { 0.0 }).collect();
                    assert!(
                        range.len() == expected.len()
                            && (range.iter().zip(&expected)).all(|(share, gap)| share.owns != [true; 2]
                                || (rows[share.row] - gap).abs() < 1e-12),
                        "{text}"
                    );
                }
            }
        }
    }
}

#[test]
fn a_regression_is_the_smooth_part_and_shares_the_data() {
    for (loss, is_convex, is_quadratic) in [
        ("sumsq(A * x - b) / 2 + norm1(x)", true, true),
        ("mean(abs(b) .* (b - A * x - c).^2) + 0.1 * sumsq(x - w) + w' * x", true, true),
        ("sum(log(1 + exp(-y .* (A * x + c)))) + x' * x + abs(c)", true, false),
        ("sum(exp(A * x + c) - abs(b) .* (A * x + c))", true, false),
        ("-sum(abs(y) .* log(sigmoid(A * x)) + log(1 - sigmoid(A * x)) / 2)", true, false),
        ("sum(huber(A * x - 2 * A[:, 1:3] * v + c * b, 1))", true, false),
        ("sumsq(pos(1 - y .* (A * x)))", true, false),
        ("sumsq(x' * A' - b')", true, true),
        ("sumsq(tanh(A * x) - y)", false, false),
    ] {
        let (program, structure) = analysed(&format!("var c; var x[6]; var v[3]; minimize {loss}"));
        let (mut problem, x) = (structure.problem(Form::Joint), Random::new(3).normals(10));
        let mut regression = problem.regression.take().expect(loss);
        assert_eq!(
            (regression.loss_is_convex, regression.loss_is_quadratic),
            (is_convex, is_quadratic),
            "{loss}"
        );
        let (mut fitted, mut part, mut rest) = (vec![0.0; 9], vec![0.0; 9], &x[..]);
        for block in &regression.design {
            let (own, later) = rest.split_at(block.shape().cols);
            block.apply(own, &mut part);
            axpy(1.0, &part, &mut fitted);
            rest = later;
        }
        let extra: f64 =
            (0..10).map(|j| (regression.ridge[j] * x[j] / 2.0 + regression.linear[j]) * x[j]).sum();
        assert!(
            rest.is_empty()
                && (regression.loss.value(&fitted) + extra - problem.smooth.value(&x)).abs() < 1e-10,
            "{loss}"
        );
        let is_shared = |id| matches!(&program.graph[NodeId(id)].op, Op::Constant(data) if regression.design.iter().any(|block| Arc::ptr_eq(block, data)));
        assert!((0..program.graph.len()).any(is_shared), "{loss}");
    }
    for loss in ["sumsq(A * x) + sumsq(diff(x))", "sum(exp(x))", "sumsq(A * x.^2)", "sumsq(A * x) - sumsq(x)"]
    {
        assert!(
            analysed(&format!("var x[6]; minimize {loss}")).1.problem(Form::Joint).regression.is_none(),
            "{loss}"
        );
    }
    for loss in ["logsumexp(A * x)", "sum(exp(A * x))^2"] {
        let problem = analysed(&format!("var x[6]; minimize {loss}")).1.problem(Form::Joint);
        assert!(problem.regression.is_none_or(|regression| !regression.loss_is_separable), "{loss}");
    }
}

#[test]
fn the_gauss_newton_matrix_is_the_hessian_where_the_residuals_vanish() {
    for squares in
        ["100 * (x[2] - x[1]^2)^2 + (1 - x[1])^2 + exp(x[3])", "w' * (x.^3 - 1).^2 + sumsq(A * log(x)) / 2"]
    {
        let mut smooth = analysed(&format!("var x[6]; minimize {squares}")).1.problem(Form::Joint).smooth;
        for (point, is_equal) in [(1.0, true), (2.0, false)] {
            smooth.value(&[point; 6]);
            let gap =
                distance(&smooth.gauss_newton().expect(squares).dense().data, &smooth.hessian().dense().data);
            assert_eq!(gap < 1e-9, is_equal, "{squares}");
        }
    }
    let mut linear = analysed("var x[6]; minimize sumsq(A * x - b)").1.problem(Form::Joint).smooth;
    linear.value(&[1.0; 6]);
    assert!(linear.gauss_newton().is_none());
}
