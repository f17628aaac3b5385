//! Some entries of a node, computed without the others.

use std::collections::HashMap;

use super::Builder;
use crate::expression::graph::{Grouping, NodeId, Op, Reduction};
use crate::linalg::Shape;

/// Deeper parts are computed whole, which bounds the recursion.
const DEEPEST: usize = 64;
/// An entry of a product costs about this many times more alone than in the whole.
const LONE_ENTRY_COST: usize = 8;

impl Builder {
    /// As a gather into a column. But entrywise functions are applied to those entries only, so the others need
    /// not lie in their domains, and a product of dense factors is not formed for a few of its entries.
    pub fn restrict(&mut self, input: NodeId, entries: &[usize]) -> NodeId {
        self.restricted(input, entries, 0, &mut HashMap::new())
    }

    /// `done` has the nodes that were restricted to these very entries.
    fn restricted(
        &mut self,
        id: NodeId,
        entries: &[usize],
        depth: usize,
        done: &mut HashMap<NodeId, NodeId>,
    ) -> NodeId {
        if let Some(&known) = done.get(&id) {
            return known;
        }
        let (node, column) = (self[id].clone(), Shape::column(entries.len()));
        let result = match node.op {
            Op::Unary(_) | Op::Binary(_) if depth < DEEPEST && !node.shape.is_scalar() => {
                let mut part = |&input: &NodeId| match self.shape(input) {
                    Shape::SCALAR => input,
                    _ => {
                        let whole = self.spread(input, node.shape);
                        self.restricted(whole, entries, depth + 1, done)
                    }
                };
                let inputs: Vec<NodeId> = node.inputs.iter().map(&mut part).collect();
                self.node(node.op, &inputs, column, node.span)
            }
            Op::Reshape => self.restricted(node.inputs[0], entries, depth, done),
            Op::MatMul { transpose_left, transpose_right }
                if self.is_sampled_sparsely(entries, node.shape) =>
            {
                let factors = [(node.inputs[0], transpose_left), (node.inputs[1], transpose_right)];
                self.entries_of_product(factors, entries)
            }
            _ => self.gather(id, entries.iter().copied(), column),
        };
        done.insert(id, result);
        result
    }

    pub fn is_sampled_sparsely(&self, entries: &[usize], shape: Shape) -> bool {
        shape.rows.min(shape.cols) > 1 && LONE_ENTRY_COST * entries.len() < shape.len()
    }

    /// Each entry as the inner product of a row and a column. A factor comes with whether it is transposed.
    pub fn entries_of_product(&mut self, factors: [(NodeId, bool); 2], entries: &[usize]) -> NodeId {
        let [(a, turn_a), (b, turn_b)] = factors;
        let left = if turn_a { self.shape(a).transposed() } else { self.shape(a) };
        let table = Shape::new(left.cols, entries.len());
        let mut lines = |factor: NodeId, is_column: bool, line: &dyn Fn(usize) -> usize| {
            let height = self.shape(factor).rows;
            let (across, within) = if is_column { (height, 1) } else { (1, height) };
            let places = entries
                .iter()
                .flat_map(|&entry| (0..left.cols).map(move |k| line(entry) * across + k * within));
            self.gather(factor, places, table)
        };
        let (rows, columns) =
            (lines(a, turn_a, &|entry| entry % left.rows), lines(b, !turn_b, &|entry| entry / left.rows));
        let products = self.multiply(rows, columns);
        self.reduce(Reduction::Sum, Grouping::Columns, products, Shape::column(entries.len()))
    }
}
