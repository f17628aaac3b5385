//! The same fit on a sample of its rows, so that the search takes no longer for a long table.

use std::collections::HashMap;
use std::sync::Arc;

use crate::expression::graph::{
    ConstraintKind, Graph, Grouping, Node, NodeId, Op, Program, Reduction, Unary, Value,
};
use crate::linalg::random::Random;
use crate::linalg::{Dense, Shape};

const SAMPLED_ROWS: usize = 1500;

/// `None` if the table is short, or if the model does anything with its rows but treat each alone and add them up.
/// Sums are scaled up to estimate those over all rows.
pub fn on_sampled_rows(program: &Program) -> Option<Program> {
    let mut sampled = Program {
        variables: program.variables.clone(),
        unknowns: program.unknowns,
        objective: program.objective,
        constraints: program.constraints.clone(),
        ..Program::default()
    };
    let constrained = sampled.constraints.iter_mut().map(|constraint| match &mut constraint.kind {
        ConstraintKind::Compare { gap: value, .. } | ConstraintKind::Member { value, .. } => value,
    });
    let values = sampled.variables.values_mut().map(|variable| &mut variable.value).chain(constrained);
    let roots: Vec<&mut NodeId> =
        values.flat_map(Value::parts_mut).chain([&mut sampled.objective.as_mut()?.node]).collect();
    let nodes = program.graph.reachable(&roots.iter().map(|root| **root).collect::<Vec<_>>());
    let rows =
        nodes.iter().map(|&id| program.graph[id].shape.rows).max().filter(|&rows| rows > 2 * SAMPLED_ROWS)?;
    let is_long = |id: NodeId| program.graph[id].shape.rows == rows;
    if roots.iter().any(|root| is_long(**root)) {
        return None;
    }
    // One row at random from each stretch: an even stride would alias a frequency.
    let (mut random, stride) = (Random::new(0), rows as f64 / SAMPLED_ROWS as f64);
    let picks: Vec<usize> = (0..SAMPLED_ROWS)
        .map(|k| (((k as f64 + random.uniform()) * stride) as usize).min(rows - 1))
        .collect();

    let (mut graph, mut renamed) = (Graph::default(), HashMap::new());
    for id in nodes {
        let mut node = program.graph[id].clone();
        let long: Vec<bool> = node.inputs.iter().map(|&input| is_long(input)).collect();
        let weight = match (&node.op, is_long(id), &long[..]) {
            (Op::Constant(matrix), true, _) if !matrix.is_sparse() => {
                node.op = Op::Constant(Arc::new(
                    Dense::from_fn(SAMPLED_ROWS, node.shape.cols, |i, j| matrix.get(picks[i], j)).into(),
                ));
                None
            }
            (Op::Unary(_) | Op::Binary(_) | Op::Reduce(_, Grouping::Rows), true, _) => None,
            (Op::MatMul { transpose_left: false, .. }, true, [true, false]) => None,
            (Op::Concat, true, _) if !long.contains(&false) => None,
            (_, false, _) if !long.contains(&true) => None,
            (Op::Reduce(Reduction::Sum | Reduction::SumSq, Grouping::All | Grouping::Columns), false, _) => {
                Some(stride)
            }
            (Op::Reduce(Reduction::Norm2, Grouping::All), false, _) => Some(stride.sqrt()),
            (Op::Dot | Op::MatMul { transpose_left: true, transpose_right: false }, false, [true, true]) => {
                Some(stride)
            }
            _ => return None,
        };
        node.shape = Shape::new(if is_long(id) { SAMPLED_ROWS } else { node.shape.rows }, node.shape.cols);
        node.inputs.iter_mut().for_each(|input| *input = renamed[input]);
        let (shape, span, mut new) = (node.shape, node.span, graph.push(node));
        if let Some(weight) = weight {
            new = graph.push(Node { op: Op::Unary(Unary::Scale(weight)), inputs: vec![new], shape, span });
        }
        renamed.insert(id, new);
    }
    roots.into_iter().for_each(|root| *root = renamed[root]);
    Some(Program { graph, ..sampled })
}
