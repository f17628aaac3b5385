//! Finds the sums of squares ‖AB − C‖² whose product of thin factors need not be formed.

use std::collections::HashMap;

use crate::expression::graph::{Binary, Graph, NodeId, Op, Reduction};

/// A smaller product stays a step of its own, whose Hessian can be assembled.
const FEWEST_ENTRIES: usize = 10_000;
/// Each side is at least this many times as long as the rank.
const THINNESS: usize = 4;

#[derive(Clone, Copy)]
pub struct Parts {
    pub product: NodeId,
    pub target: NodeId,
    /// C is `sign` times the target.
    pub sign: f64,
}

/// By the node of the sum.
pub fn find(graph: &Graph, needed: &[NodeId], uses: &[u32], varies: &[bool]) -> HashMap<NodeId, Parts> {
    let parts = |id: NodeId| {
        let Op::Reduce(Reduction::SumSq, _) = graph[id].op else { return None };
        let (residual, shape) = (graph[id].inputs[0], graph[graph[id].inputs[0]].shape);
        let sign = match graph[residual].op {
            Op::Binary(Binary::Subtract) => 1.0,
            Op::Binary(Binary::Add) => -1.0,
            _ => return None,
        };
        let first = usize::from(!varies[graph[residual].inputs[0].0]);
        let [product, target] = [first, 1 - first].map(|k| graph[residual].inputs[k]);
        let Op::MatMul { .. } = graph[product].op else { return None };
        let rank = graph[graph[product].inputs[0]].shape.len() / shape.rows.max(1);
        let is_plain = graph[id].shape.is_scalar()
            && [uses[residual.0], uses[product.0]] == [1; 2]
            && [graph[product].shape, graph[target].shape] == [shape; 2]
            && graph[product].inputs.iter().all(|input| varies[input.0])
            && !varies[target.0];
        let is_thin = shape.len() >= FEWEST_ENTRIES && THINNESS * rank <= shape.rows.min(shape.cols);
        (is_plain && is_thin).then_some((id, Parts { product, target, sign }))
    };
    needed.iter().filter_map(|&id| parts(id)).collect()
}
