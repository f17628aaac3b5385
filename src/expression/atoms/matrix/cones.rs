//! What an atom may use to write its epigraph.

use std::collections::HashMap;

use super::{MatrixAtom, MatrixOp};
use crate::expression::graph::{NodeId, Unary};
use crate::expression::rewrite::Builder;

pub trait Cones {
    fn builder(&mut self) -> &mut Builder;
    /// New unknowns, which equal `value` where the epigraph is tight.
    fn unknown(&mut self, value: NodeId) -> NodeId;
    fn nonnegative(&mut self, node: NodeId);
    /// Of a symmetric matrix.
    fn semidefinite(&mut self, node: NodeId);
    /// In each entry, the last node is at least the 2-norm of the others.
    fn second_order(&mut self, nodes: &[NodeId]);
}

/// For an atom that sums the `count` largest of some values: an unknown that equals the last of them.
pub fn threshold(cones: &mut dyn Cones, atom: &'static MatrixAtom, input: NodeId, count: f64) -> NodeId {
    let builder = cones.builder();
    let op = atom.on(builder.shape(input));
    let [all, fewer] =
        [count, count - 1.0].map(|parameter| builder.matrix(MatrixOp { parameter, ..op }, &[input]));
    let last = builder.subtract(all, fewer);
    cones.unknown(last)
}

/// 0 ≤ `bound` ≤ the geometric mean of `factors`, entry by entry, by a tower of three-dimensional cones.
///
/// The bound itself pads the factors to a power of two. Equal factors should lie side by side: their mean
/// needs no cone, so there are only about as many cones as their counts have binary digits.
pub fn below_mean(cones: &mut dyn Cones, bound: NodeId, mut factors: Vec<NodeId>) {
    factors.resize(factors.len().next_power_of_two().max(2), bound);
    let mut means = HashMap::new();
    while factors.len() > 2 {
        let mut mean = |&[a, b]: &[NodeId; 2]| match a == b {
            true => a,
            false => *means.entry((a, b)).or_insert_with(|| {
                let product = cones.builder().multiply(a, b);
                let root = cones.builder().unary(Unary::Sqrt, product);
                let root = cones.unknown(root);
                below_root(cones, root, a, b);
                root
            }),
        };
        factors = factors.as_chunks().0.iter().map(&mut mean).collect();
    }
    below_root(cones, bound, factors[0], factors[1]);
}

/// r² ≤ a b with a, b ≥ 0 is ‖(2 r, a − b)‖ ≤ a + b.
fn below_root(cones: &mut dyn Cones, root: NodeId, a: NodeId, b: NodeId) {
    let builder = cones.builder();
    let nodes = [builder.scale(2.0, root), builder.subtract(a, b), builder.add(a, b)];
    cones.second_order(&nodes);
}
