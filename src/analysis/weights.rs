//! Pushes constant weights down through linear operations, which writes a scalar as a weighted sum of
//! the entries of other nodes.

use std::collections::BTreeMap;

use super::workspace::{Workspace, broadcast_entry};
use crate::expression::atoms::scalar::guarded_dot;
use crate::expression::graph::{Binary, NodeId, Op, Reduction, Unary};
use crate::linalg::{Dense, Matrix, Shape, vector};

#[derive(Clone)]
pub struct Leaf {
    pub node: NodeId,
    pub weights: Vec<f64>,
}

#[derive(Clone, Default)]
pub struct WeightedSum {
    pub leaves: Vec<Leaf>,
    pub constant: f64,
}

impl WeightedSum {
    pub fn of(node: NodeId, weight: f64) -> Self {
        Self { leaves: vec![Leaf { node, weights: vec![weight] }], constant: 0.0 }
    }
}

/// The weights that have reached nodes not yet visited.
struct Frontier<'a> {
    space: &'a Workspace,
    weights: BTreeMap<NodeId, Vec<f64>>,
}

impl Frontier<'_> {
    fn add(&mut self, node: NodeId, additions: impl IntoIterator<Item = (usize, f64)>) {
        let weights = self.weights.entry(node).or_insert_with(|| vec![0.0; self.space.len_of(node)]);
        additions.into_iter().for_each(|(entry, weight)| weights[entry] += weight);
    }

    /// Hands a node's weights to its inputs, if it is linear in them.
    fn pass(&mut self, id: NodeId, weights: &[f64]) -> Option<()> {
        let space = self.space;
        let (node, all) = (&space[id], weights.iter().copied().enumerate());
        let (first, input) = (*node.inputs.first()?, space[*node.inputs.first()?].shape);
        let constant_side =
            || (0..2).find_map(|side| Some((side, space.builder.as_constant(node.inputs[side])?)));
        let at = |side: usize, k| broadcast_entry(k, node.shape, space[node.inputs[side]].shape);
        match &node.op {
            Op::Unary(Unary::Scale(factor)) => self.add(first, all.map(|(k, w)| (k, factor * w))),
            Op::Binary(function @ (Binary::Add | Binary::Subtract)) => {
                let sign = if *function == Binary::Add { 1.0 } else { -1.0 };
                self.add(first, all.clone().map(|(k, w)| (at(0, k), w)));
                self.add(node.inputs[1], all.map(|(k, w)| (at(1, k), sign * w)));
            }
            Op::Binary(Binary::Multiply) => {
                let (side, factors) = constant_side()?;
                let factors = factors.dense();
                self.add(
                    node.inputs[1 - side],
                    all.map(|(k, w)| (at(1 - side, k), w * factors.data[at(side, k)])),
                );
            }
            Op::Binary(Binary::Divide) => {
                let divisors = space.builder.as_constant(node.inputs[1])?.dense();
                self.add(first, all.map(|(k, w)| (at(0, k), w / divisors.data[at(1, k)])));
            }
            Op::Dot => {
                let (side, factors) = constant_side()?;
                self.add(
                    node.inputs[1 - side],
                    factors.dense().data.iter().map(|c| c * weights[0]).enumerate(),
                );
            }
            &Op::MatMul { transpose_left, transpose_right } => {
                let (side, matrix) = constant_side()?;
                let passed =
                    through_product(matrix, side, [transpose_left, transpose_right], node.shape, weights);
                self.add(node.inputs[1 - side], passed.data.into_iter().enumerate());
            }
            Op::Reshape => self.add(first, all),
            Op::Transpose => {
                self.add(first, all.map(|(k, w)| (k / input.cols + k % input.cols * input.rows, w)))
            }
            Op::Gather(indices) => self.add(first, all.map(|(k, w)| (indices[k] as usize, w))),
            Op::Concat => {
                let mut rest = weights.iter().copied();
                for &part in &node.inputs {
                    self.add(part, rest.by_ref().take(space.len_of(part)).enumerate());
                }
            }
            Op::Reduce(Reduction::Sum, grouping) => {
                self.add(first, (0..input.len()).map(|k| (k, weights[grouping.group_of(k, input)])));
            }
            Op::Linear(operator) => {
                let mut passed = vec![0.0; input.len()];
                operator.adjoint(weights, &mut passed);
                self.add(first, passed.into_iter().enumerate());
            }
            _ => return None,
        }
        Some(())
    }
}

/// The weights of a product's varying factor, when the constant `matrix` is the factor on `side`.
fn through_product(
    matrix: &Matrix,
    side: usize,
    transposed: [bool; 2],
    shape: Shape,
    weights: &[f64],
) -> Dense {
    let weights = Dense::new(shape.rows, shape.cols, weights.to_vec());
    let weights = if side == 0 { weights } else { weights.transposed() };
    let forward = transposed[side] == (side == 0);
    let mut passed =
        Dense::zeros(if forward { matrix.shape().rows } else { matrix.shape().cols }, weights.cols);
    for j in 0..weights.cols {
        match forward {
            true => matrix.apply(weights.col(j), passed.col_mut(j)),
            false => matrix.apply_transposed(weights.col(j), passed.col_mut(j)),
        }
    }
    if transposed[1 - side] == (side == 0) { passed.transposed() } else { passed }
}

impl Workspace {
    /// Opens every linear node for which `opens` holds. Each leaf of the result is a different node,
    /// in the graph's order, and has a weight that is not zero.
    pub fn spread(&self, sum: &WeightedSum, opens: impl Fn(NodeId) -> bool) -> WeightedSum {
        let mut frontier = Frontier { space: self, weights: BTreeMap::new() };
        sum.leaves.iter().for_each(|leaf| frontier.add(leaf.node, leaf.weights.iter().copied().enumerate()));
        let mut result = WeightedSum { leaves: Vec::new(), constant: sum.constant };
        while let Some((node, weights)) = frontier.weights.pop_last() {
            if weights.iter().all(|&weight| weight == 0.0) {
                continue;
            }
            if let Some(values) = self.builder.as_constant(node) {
                result.constant += guarded_dot(&weights, &values.dense().data);
            } else if !opens(node) || frontier.pass(node, &weights).is_none() {
                result.leaves.push(Leaf { node, weights });
            }
        }
        result.leaves.reverse();
        self.merge_selections(&mut result.leaves);
        result
    }

    /// A kink of some entries of X joins the same function of all of X. So norm1(X) − norm1(diag(X)) is one
    /// weighted term, with no negative weight.
    fn merge_selections(&self, leaves: &mut Vec<Leaf>) {
        let function_of = |node: NodeId| match self[node].op {
            Op::Unary(function) if function.has_kink() => Some((function, self[node].inputs[0])),
            _ => None,
        };
        let by_argument: BTreeMap<NodeId, usize> =
            leaves.iter().enumerate().filter_map(|(k, leaf)| Some((function_of(leaf.node)?.1, k))).collect();
        for part in 0..leaves.len() {
            if let Some((function, argument)) = function_of(leaves[part].node)
                && let (Op::Gather(indices), &[source]) = (&self[argument].op, &self[argument].inputs[..])
                && let Some(&whole) = by_argument.get(&source)
                && function_of(leaves[whole].node) == Some((function, source))
            {
                for (&entry, weight) in indices.iter().zip(std::mem::take(&mut leaves[part].weights)) {
                    let sum = &mut leaves[whole].weights[entry as usize];
                    *sum = if (*sum + weight).abs() <= 4.0 * f64::EPSILON * weight.abs() {
                        0.0
                    } else {
                        *sum + weight
                    };
                }
            }
        }
        leaves.retain(|leaf| leaf.weights.iter().any(|&weight| weight != 0.0));
    }

    /// Opens all that is linear and not affine.
    pub fn nonlinear_terms(&self, sum: &WeightedSum) -> WeightedSum {
        self.spread(sum, |node| self.degree(node) > 1)
    }

    /// A scalar node for the sum of some leaves.
    pub fn total<'a>(&mut self, leaves: impl IntoIterator<Item = &'a Leaf>) -> NodeId {
        let mut total = None;
        for Leaf { node, weights } in leaves {
            let entries: Vec<usize> = (0..weights.len()).filter(|&k| weights[k] != 0.0).collect();
            let Some(&first) = entries.first() else { continue };
            self.builder.span = self[*node].span;
            let used = self.pick(*node, &entries);
            let term = if entries.iter().all(|&k| weights[k] == weights[first]) {
                let sum = self.builder.sum(used);
                self.builder.scale(weights[first], sum)
            } else {
                let factors = self.constant(self[used].shape, vector::gather(weights, &entries));
                self.builder.dot(factors, used)
            };
            total = Some(total.map_or(term, |total| self.builder.add(total, term)));
        }
        total.unwrap_or_else(|| self.builder.scalar(0.0))
    }
}
