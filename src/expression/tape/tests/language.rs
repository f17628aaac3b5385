//! Every built-in function, through the language.

use super::laws::check_derivatives;
use crate::expression::graph::NodeId;
use crate::fault::Fallible;
use crate::language::lower::{Builtin, Category, Context, builtins, lower};
use crate::language::syntax::ast::ExprKind;
use crate::language::syntax::{parse, parse_expression};
use crate::linalg::random::Random;

/// Checks a function's example, with a small variable of the given kind added to its first argument.
fn check_example(builtin: &Builtin, kind: &str) -> Fallible<()> {
    let example = builtin.example;
    let ExprKind::Call { arguments, .. } = parse_expression(example, 0)?.kind else {
        panic!("{example} is no call")
    };
    let span = builtin.varied(&arguments).span;
    let (before, first, after) =
        (&example[..span.start], &example[span.start..span.end], &example[span.end..]);
    let text =
        format!("var v[rows({first}), cols({first})] {kind}\nreport y = {before}({first}) + v / 8{after}");
    let lowered = |text: &str| lower(&parse(text, 0)?, &mut Context::default());
    let program = lowered(&text)
        .or_else(|fault| lowered(&format!("{text}\nsubject to v in symmetric")).map_err(|_| fault))?
        .program;
    let outputs: Vec<NodeId> =
        [Some(program.reports["y"].re), program.reports["y"].im].into_iter().flatten().collect();
    let mut random = Random::new(1);
    let point: Vec<f64> = (0..program.unknowns).map(|_| 0.2 + 0.6 * random.uniform()).collect();
    check_derivatives(&program.graph, &outputs, &point, &text);
    Ok(())
}

#[test]
fn every_function_of_real_and_of_complex_variables() {
    use Category::{Matrix, Nonsmooth, Operator, Reduction, Shape, Smooth};
    for builtin in builtins() {
        if matches!(builtin.category, Smooth | Reduction | Matrix | Shape | Operator | Nonsmooth) {
            check_example(builtin, "").unwrap();
            if let Err(refusal) = check_example(builtin, "complex") {
                assert!(refusal.message.contains("real"), "{}: {refusal:?}", builtin.name);
            }
        }
    }
}

#[test]
fn pages_samples_solves_and_branches() {
    for expression in [
        "sum(R[:, :, k] * R[:, :, 4 - k]' * k for k in 1:2)",
        "sum(X[[1, 4, 4, 2], :] .* X[[3, 3, 1, 2], :], 2)",
        "at(X * X', [4], [2])",
        "sum(logdet(R[:, :, k] + 3 * I) * inv(R[:, :, k] + 3 * I) for k in 1:3)",
        "(R[:, :, 1] + 3 * I) \\ X[1:3, :] * logdet(R[:, :, 1] + 3 * I)",
        "X[:, 1:3] * inv(R[:, :, 1] + 3 * I)",
        "ifelse(X > 0.5, sqrt(X - 0.5), X.^3)",
        "rel_entr(X[:, 1], X[:, 2])",
    ] {
        let text = format!("var R[3, 3, 3]\nvar X[4, 5]\nreport y = {expression}");
        let program = lower(&parse(&text, 0).unwrap(), &mut Context::default()).unwrap().program;
        let mut random = Random::new(1);
        let point: Vec<f64> = (0..program.unknowns).map(|_| 0.2 + 0.6 * random.uniform()).collect();
        check_derivatives(&program.graph, &[program.reports["y"].re], &point, expression);
    }
}
