//! Finds a set of unknowns in which the residuals are affine together.

use std::collections::HashMap;

use super::{MOST_UNKNOWNS, Mask, entry_unknowns, members};
use crate::analysis::workspace::Workspace;
use crate::expression::graph::{Binary, NodeId, Op, Reduction, Unary};
use crate::order;

/// The unknowns that each node under `roots` depends on.
pub fn dependence(space: &Workspace, roots: &[NodeId]) -> HashMap<NodeId, Mask> {
    let mut masks: HashMap<NodeId, Mask> = HashMap::new();
    for id in space.builder.reachable(roots) {
        let mask = match entry_unknowns(space, id) {
            Some(unknowns) => unknowns.iter().fold(0, |mask, j| mask | 1 << j),
            None => space[id].inputs.iter().fold(0, |mask, input| mask | masks[input]),
        };
        masks.insert(id, mask);
    }
    masks
}

pub fn linear_unknowns(space: &Workspace, residuals: &[NodeId]) -> Mask {
    let masks = dependence(space, residuals);
    // For each unknown, those that it shares a product or a nonlinear function with.
    let mut partners = [0; MOST_UNKNOWNS];
    for &id in masks.keys() {
        let input = |k: usize| masks[&space[id].inputs[k]];
        let (left, right) = match space[id].op {
            Op::Variable { .. }
            | Op::Unary(Unary::Scale(_))
            | Op::Binary(Binary::Add | Binary::Subtract)
            | Op::Reduce(Reduction::Sum, _) => continue,
            Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat | Op::Linear(_) => continue,
            Op::Binary(Binary::Multiply) | Op::MatMul { .. } | Op::Dot => (input(0), input(1)),
            Op::Binary(Binary::Divide) => (masks[&id], input(1)),
            _ => (masks[&id], masks[&id]),
        };
        members(left).for_each(|j| partners[j] |= right);
        members(right).for_each(|j| partners[j] |= left);
    }
    // An amplitude multiplies the most others, and gains the most from being solved for.
    let mut candidates: Vec<usize> =
        members(residuals.iter().fold(0, |mask, root| mask | masks[root])).collect();
    order::sort_by_number(&mut candidates, |&j| -f64::from(Mask::count_ones(partners[j])));
    candidates
        .into_iter()
        .fold(0, |linear, j| if partners[j] & (linear | 1 << j) == 0 { linear | 1 << j } else { linear })
}
