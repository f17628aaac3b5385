//! Evaluation node by node, with no plan: for values needed once, and for tracing a NaN to its source.

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::sync::Arc;

use crate::expression::atoms::evaluate;
use crate::expression::graph::{Binary, Graph, Node, NodeId, Op, Unary};
use crate::fault::Fault;
use crate::linalg::vector::all_finite;
use crate::linalg::{Dense, Matrix, Shape};

/// How often each node up to the last of `roots` is a root, or an input of a node that they need.
pub(super) fn use_counts(graph: &Graph, roots: &[NodeId]) -> Vec<u32> {
    let mut uses = vec![0; roots.iter().map(|root| root.0 + 1).max().unwrap_or(0)];
    roots.iter().for_each(|root| uses[root.0] += 1);
    for k in (0..uses.len()).rev() {
        if uses[k] > 0 {
            graph[NodeId(k)].inputs.iter().for_each(|input| uses[input.0] += 1);
        }
    }
    uses
}

/// The value of a node that is not a variable. A sparse factor of a product stays sparse, and the zeros of
/// a vector are skipped.
pub fn evaluate_node(node: &Node, value_of: impl Fn(NodeId) -> Option<Arc<Matrix>>) -> Arc<Matrix> {
    let inputs: Vec<Arc<Matrix>> = node.inputs.iter().filter_map(|&input| value_of(input)).collect();
    Arc::new(match node.op {
        Op::Constant(ref matrix) => return matrix.clone(),
        _ if node.shape.len() == 0 => Dense::zeros(node.shape.rows, node.shape.cols).into(),
        Op::MatMul { transpose_left, transpose_right } if inputs[0].is_sparse() || node.shape.cols == 1 => {
            applied_product(&inputs[0], transpose_left, &inputs[1], transpose_right, node.shape).into()
        }
        Op::MatMul { transpose_left, transpose_right } if inputs[1].is_sparse() => {
            let shape = node.shape.transposed();
            applied_product(&inputs[1], !transpose_right, &inputs[0], !transpose_left, shape)
                .transposed()
                .into()
        }
        _ => {
            let dense: Vec<Cow<'_, Dense>> = inputs.iter().map(|input| input.dense()).collect();
            evaluate(&node.op, &dense.iter().map(|input| &**input).collect::<Vec<_>>(), node.shape).into()
        }
    })
}

fn applied_product(left: &Matrix, flip_left: bool, right: &Matrix, flip_right: bool, shape: Shape) -> Dense {
    let right = if flip_right { Cow::Owned(right.dense().transposed()) } else { right.dense() };
    let mut result = Dense::zeros(shape.rows, shape.cols);
    (if flip_left { Matrix::apply_transposed } else { Matrix::apply })(left, &right.data, &mut result.data);
    result
}

type Known = [Option<Arc<Matrix>>];

/// Evaluates what `roots` need, showing each new value to `visit`. Only the roots' values are kept.
fn walk<B>(
    graph: &Graph,
    roots: &[NodeId],
    x: &[f64],
    mut visit: impl FnMut(&Node, &Matrix, &Known) -> ControlFlow<B>,
) -> ControlFlow<B, Vec<Option<Arc<Matrix>>>> {
    let mut uses = use_counts(graph, roots);
    let mut known = vec![None; uses.len()];
    for k in 0..uses.len() {
        if uses[k] == 0 {
            continue;
        }
        let node = &graph[NodeId(k)];
        let value = match node.op {
            Op::Variable { offset } => {
                let entries = x[offset..][..node.shape.len()].to_vec();
                Arc::new(Dense::new(node.shape.rows, node.shape.cols, entries).into())
            }
            _ => evaluate_node(node, |input| known[input.0].clone()),
        };
        visit(node, &value, &known)?;
        known[k] = Some(value);
        for input in &node.inputs {
            uses[input.0] -= 1;
            known[input.0].take_if(|_| uses[input.0] == 0);
        }
    }
    ControlFlow::Continue(known)
}

/// The value of each of `nodes` at the point `x`.
pub fn values(graph: &Graph, nodes: &[NodeId], x: &[f64]) -> Vec<Dense> {
    let known = walk(graph, nodes, x, |_, _, _| ControlFlow::<()>::Continue(())).continue_value();
    let known = known.unwrap_or_default();
    nodes.iter().filter_map(|id| Some(known[id.0].as_ref()?.dense().into_owned())).collect()
}

/// The first operation under `roots` that turns finite inputs into a value that is not.
pub fn first_fault(graph: &Graph, roots: &[NodeId], x: &[f64]) -> Option<Fault> {
    let found = walk(graph, roots, x, |node, value, known| {
        if !node.inputs.is_empty()
            && let Some(entry) = value.stored().iter().position(|entry| !entry.is_finite())
            && let inputs = node.inputs.iter().flat_map(|input| known[input.0].as_deref()).collect::<Vec<_>>()
            && inputs.iter().all(|input| all_finite(input.stored()))
        {
            let message = describe(node, &inputs, entry, value.stored()[entry]);
            return ControlFlow::Break(Fault::new(message).at(node.span));
        }
        ControlFlow::Continue(())
    });
    found.break_value()
}

fn describe(node: &Node, inputs: &[&Matrix], entry: usize, value: f64) -> String {
    let (i, j) = (entry % node.shape.rows, entry / node.shape.rows);
    let argument = |k: usize| inputs[k].get(i % inputs[k].shape().rows, j % inputs[k].shape().cols);
    let (subject, at_a_pole) = match node.op {
        Op::Matrix(op) if value.is_nan() => return op.atom.complaint(),
        Op::Unary(op) => (spell_unary(op, argument(0)), [0.0, -1.0].contains(&argument(0))),
        Op::Binary(op) => (spell_binary(op, argument(0), argument(1)), argument(0) * argument(1) == 0.0),
        Op::MatMul { .. } | Op::Quadratic(_) | Op::Dot => ("this product".into(), false),
        _ => ("this expression".into(), false),
    };
    let verdict = if value.is_nan() || at_a_pole { "is not defined" } else { "is too large to represent" };
    match node.shape {
        Shape::SCALAR => format!("{subject} {verdict}"),
        Shape { rows: 1, .. } | Shape { cols: 1, .. } => format!("{subject} {verdict} (entry {})", entry + 1),
        _ => format!("{subject} {verdict} (row {}, column {})", i + 1, j + 1),
    }
}

fn spell_unary(op: Unary, x: f64) -> String {
    let name = match op {
        Unary::Scale(factor) => return spell_binary(Binary::Multiply, factor, x),
        Unary::Square => return spell_binary(Binary::Power, x, 2.0),
        Unary::Power(exponent) => return spell_binary(Binary::Power, x, exponent),
        _ => op.atom().map_or("this function", |atom| atom.name),
    };
    format!("{} of {}", name, brief(x))
}

fn spell_binary(op: Binary, a: f64, b: f64) -> String {
    let word = match op {
        Binary::Add => "plus",
        Binary::Subtract => "minus",
        Binary::Multiply => "times",
        Binary::Divide => "divided by",
        Binary::Power => "to the power",
        Binary::RelativeEntropy => "in relative entropy to",
        Binary::Atan2 | Binary::Max | Binary::Min | Binary::Where(_) => "with",
    };
    format!("{} {word} {}", brief(a), brief(b))
}

/// Six significant digits.
fn brief(number: f64) -> String {
    let rounded: f64 = format!("{number:.5e}").parse().unwrap_or(number);
    match rounded.abs() {
        0.0 => "0".into(),
        1e-4..1e7 => format!("{rounded}"),
        _ => format!("{rounded:e}"),
    }
}
