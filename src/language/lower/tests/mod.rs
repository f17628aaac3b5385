//! Helpers for the tests of lowering.

mod caching;
mod faults;
mod loops;
mod registry;
mod rewrites;
mod stacks;
mod values;
mod vocabulary;

use std::collections::HashMap;

use super::{Context, Lowered, lower};
use crate::expression::atoms::evaluate;
use crate::expression::graph::{Graph, NodeId, Op, Value};
use crate::fault::Fallible;
use crate::language::syntax::{parse, parse_expression};
use crate::linalg::random::Random;
use crate::linalg::{Array, Dense};

/// The constants that most tests share.
const DATA: &str = "
param A = randn(3, 4, seed=1)
param B = randn(4, 4, seed=2)
param S = B + B'
param C = randn(4, 4, seed=3) + im * randn(4, 4, seed=4)
param H = C + C'
param b = randn(3, seed=5)
param w = 1 + rand(4, seed=6)
param T = sparse([1, 2, 4, 4], [2, 2, 1, 4], [3, -1, 2, 5], 4, 4)
";

/// The name, rows, columns and complexity of the variables that most tests share.
const VARIABLES: &[(&str, usize, usize, bool)] = &[
    ("x", 4, 1, false),
    ("y", 4, 1, false),
    ("t", 1, 1, false),
    ("X", 4, 2, false),
    ("P", 4, 4, false),
    ("z", 4, 1, true),
    ("Z", 4, 2, true),
];

fn lower_with(text: &str, extras: &[&str], context: &mut Context) -> Fallible<Lowered> {
    context.extras = extras.iter().map(|extra| parse_expression(extra, 0)).collect::<Fallible<_>>()?;
    lower(&parse(text, 0)?, context)
}

fn lowered(text: &str, extras: &[&str]) -> Lowered {
    lower_with(text, extras, &mut Context::default()).unwrap_or_else(|fault| panic!("{extras:?}: {fault:?}"))
}

/// The shared constants and variables.
fn model() -> String {
    let declare = |&(name, rows, cols, complex): &(&str, usize, usize, bool)| {
        format!("var {name}[{rows}, {cols}] {}\n", if complex { "complex" } else { "" })
    };
    DATA.to_string() + &VARIABLES.iter().map(declare).collect::<String>()
}

/// Positive, so that roots and logarithms have a value.
fn point(len: usize) -> Vec<f64> {
    let mut random = Random::new(7);
    (0..len).map(|_| 0.1 + 0.8 * random.uniform()).collect()
}

fn node_at(graph: &Graph, root: NodeId, unknowns: &[f64]) -> Dense {
    let mut values: HashMap<NodeId, Dense> = HashMap::new();
    for id in graph.reachable(&[root]) {
        let (node, shape) = (&graph[id], graph[id].shape);
        let value = match node.op {
            Op::Variable { offset } => {
                Dense::new(shape.rows, shape.cols, unknowns[offset..][..shape.len()].to_vec())
            }
            _ => {
                evaluate(&node.op, &node.inputs.iter().map(|input| &values[input]).collect::<Vec<_>>(), shape)
            }
        };
        values.insert(id, value);
    }
    values.remove(&root).unwrap()
}

/// The real and imaginary parts at the tests' point.
fn parts(lowered: &Lowered, value: Value) -> [Dense; 2] {
    let (graph, unknowns) = (&lowered.program.graph, point(lowered.program.unknowns));
    let re = node_at(graph, value.re, &unknowns);
    [re.clone(), value.im.map_or(Dense::zeros(re.rows, re.cols), |im| node_at(graph, im, &unknowns))]
}

#[track_caller]
fn assert_close(found: &[Dense; 2], wanted: &[Dense; 2], what: &str) {
    let size = wanted.iter().map(|part| crate::linalg::vector::max_abs(&part.data)).fold(1.0, f64::max);
    for (found, wanted) in found.iter().zip(wanted) {
        assert_eq!(found.shape(), wanted.shape(), "{what}");
        let close = found.data.iter().zip(&wanted.data).all(|(a, b)| (a - b).abs() <= 1e-11 * size);
        assert!(close, "{what}: {:?} is not {:?}", found.data, wanted.data);
    }
}

/// Two expressions in the shared names have the same value.
#[track_caller]
fn assert_equal(a: &str, b: &str) {
    let both = lowered(&model(), &[a, b]);
    assert_close(&parts(&both, both.extras[0]), &parts(&both, both.extras[1]), a);
}

/// An expression has the same value when params take the place of its variables. Constants are
/// folded and not rewritten, so this checks every rewrite that the expression meets.
#[track_caller]
fn assert_rewritten_soundly(expression: &str) {
    let varying = lowered(&model(), &[expression]);
    let (mut context, mut text) = (Context::default(), DATA.to_string());
    for (name, variable) in &varying.program.variables {
        let [re, im] = parts(&varying, variable.value);
        context.overrides.insert(name.clone(), super::Override::Array(Array::complex(re, im)));
        text += &format!("param {name} = 0\n");
    }
    let folded = lower_with(&text, &[expression], &mut context)
        .unwrap_or_else(|fault| panic!("{expression}: {fault:?}"));
    assert_close(&parts(&varying, varying.extras[0]), &parts(&folded, folded.extras[0]), expression);
}

/// The operations of a node, outermost first, as in `Sum(Abs(var))`.
fn outline(graph: &Graph, id: NodeId) -> String {
    let node = &graph[id];
    let debug = match &node.op {
        Op::Constant(matrix) => return if matrix.is_sparse() { "sparse" } else { "const" }.into(),
        Op::Variable { .. } => return "var".into(),
        Op::Unary(function) => format!("{function:?}"),
        Op::Binary(function) => format!("{function:?}"),
        Op::Reduce(reduction, crate::expression::graph::Grouping::All) => format!("{reduction:?}"),
        Op::Reduce(reduction, grouping) => format!("{reduction:?}By{grouping:?}"),
        other => format!("{other:?}"),
    };
    let inputs: Vec<String> = node.inputs.iter().map(|&input| outline(graph, input)).collect();
    format!("{}({})", debug.split(['(', ' ']).next().unwrap(), inputs.join(", "))
}

#[track_caller]
fn assert_outline(expression: &str, wanted: &str) {
    let found = lowered(&model(), &[expression]);
    assert_eq!(found.extras[0].im, None, "{expression} is complex");
    assert_eq!(outline(&found.program.graph, found.extras[0].re), wanted, "{expression}");
}
