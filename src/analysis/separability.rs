//! Whether a function is a sum of functions of one unknown each.

use std::collections::HashMap;

use super::workspace::Workspace;
use crate::expression::graph::{Binary, NodeId, Op, Reduction, Unary};

/// How the entries of a node depend on the unknowns.
#[derive(Clone, Copy, PartialEq)]
enum Dependence {
    /// Each on one: the same as the matching entry of this node.
    Single(NodeId),
    /// Each is a sum of such entries.
    Sum,
}

pub fn is_separable(space: &Workspace, root: NodeId) -> bool {
    let mut known: HashMap<NodeId, Dependence> = HashMap::new();
    space.builder.reachable(&[root]).into_iter().filter(|&id| space.degree(id) > 0).all(|id| {
        let node = &space[id];
        let varying: Vec<Dependence> =
            node.inputs.iter().filter_map(|input| known.get(input).copied()).collect();
        let shared = varying
            .first()
            .filter(|&first| *first != Dependence::Sum && varying.iter().all(|it| it == first));
        let is_linear = match node.op {
            Op::Unary(Unary::Scale(_))
            | Op::Binary(Binary::Add | Binary::Subtract)
            | Op::Reduce(Reduction::Sum, _) => true,
            Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat | Op::Linear(_) => true,
            Op::Binary(Binary::Multiply) | Op::MatMul { .. } | Op::Dot => varying.len() == 1,
            Op::Binary(Binary::Divide) => space.degree(node.inputs[1]) == 0,
            _ => false,
        };
        let dependence = match (&node.op, shared) {
            (Op::Unary(_) | Op::Binary(_) | Op::Reshape, Some(&single)) => single,
            (Op::Variable { .. }, _) | (Op::Transpose | Op::Gather(_), Some(_)) => Dependence::Single(id),
            (Op::Reduce(Reduction::SumSq, _) | Op::Dot, Some(_)) => Dependence::Sum,
            (Op::Quadratic(matrix), Some(_)) if matrix.is_diagonal() => Dependence::Sum,
            _ if is_linear => Dependence::Sum,
            _ => return false,
        };
        known.insert(id, dependence);
        true
    })
}
