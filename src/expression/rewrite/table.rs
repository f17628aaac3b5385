//! Finds the node that equals a new one.

use std::collections::HashMap;
use std::mem::discriminant;
use std::sync::Arc;

use crate::expression::graph::{Grouping, Node, NodeId, Op, Unary};
use crate::linalg::Matrix;

/// A constant with more numbers than this is known by its address, which saves a pass over it.
const LARGEST_READ: usize = 1 << 18;

/// For each hash, a list of nodes from the newest back, so that the newest is cheap to remove.
#[derive(Clone, Debug, Default)]
pub struct Table {
    newest: HashMap<u64, NodeId>,
    links: Vec<Link>,
}

#[derive(Clone, Copy, Debug)]
struct Link {
    hash: u64,
    older: Option<NodeId>,
    /// In this node and all before it.
    entries_held: usize,
}

impl Table {
    pub fn push(&mut self, hash: u64, node: &Node) {
        let own = match &node.op {
            Op::Constant(matrix) | Op::Quadratic(matrix) => matrix.stored().len(),
            Op::Gather(indices) | Op::Reduce(_, Grouping::Labels(indices)) => indices.len(),
            _ => 0,
        };
        let older = self.newest.insert(hash, NodeId(self.links.len()));
        self.links.push(Link { hash, older, entries_held: self.entries_held() + own });
    }

    pub fn pop(&mut self) {
        match self.links.pop() {
            Some(Link { hash, older: Some(older), .. }) => self.newest.insert(hash, older),
            Some(Link { hash, .. }) => self.newest.remove(&hash),
            None => None,
        };
    }

    pub fn entries_held(&self) -> usize {
        self.links.last().map_or(0, |link| link.entries_held)
    }

    pub fn candidates(&self, hash: u64) -> impl Iterator<Item = NodeId> + '_ {
        std::iter::successors(self.newest.get(&hash).copied(), |id| self.links[id.0].older)
    }
}

/// A quick hash that is the same on every platform.
pub fn fingerprint(seed: u64, words: impl IntoIterator<Item = u64>) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    words.into_iter().fold(seed, |state, word| (state ^ word).wrapping_mul(GOLDEN_RATIO).rotate_left(29) ^ 1)
}

fn hash_matrix(matrix: &Arc<Matrix>) -> u64 {
    if matrix.stored().len() > LARGEST_READ {
        return Arc::as_ptr(matrix) as u64;
    }
    let pattern = match &**matrix {
        Matrix::Dense(_) => 0,
        Matrix::Sparse(sparse) => hash_indices(&sparse.indices),
    };
    hash_slice(pattern, matrix.stored(), f64::to_bits)
}

fn hash_indices(indices: &[u32]) -> u64 {
    hash_slice(1, indices, u64::from)
}

/// Several fingerprints side by side, so that no multiplication waits for the one before.
fn hash_slice<T: Copy>(seed: u64, items: &[T], bits: impl Fn(T) -> u64) -> u64 {
    const LANES: usize = 8;
    let (chunks, rest) = items.as_chunks::<LANES>();
    let mut lanes = [0; LANES];
    for chunk in chunks {
        lanes.iter_mut().zip(chunk).for_each(|(lane, &item)| *lane = fingerprint(*lane, [bits(item)]));
    }
    let used = if chunks.is_empty() { 0 } else { LANES };
    fingerprint(seed, lanes[..used].iter().copied().chain(rest.iter().map(|&item| bits(item))))
}

pub fn hash(node: &Node) -> u64 {
    let detail = match &node.op {
        Op::Constant(matrix) | Op::Quadratic(matrix) => hash_matrix(matrix),
        Op::Variable { offset } => *offset as u64,
        Op::Unary(Unary::Scale(a) | Unary::Power(a) | Unary::Huber(a)) => a.to_bits(),
        Op::Unary(Unary::Concave(penalty)) => fingerprint(0, penalty.parameters.map(f64::to_bits)),
        Op::Gather(indices) | Op::Reduce(_, Grouping::Labels(indices)) => hash_indices(indices),
        Op::Linear(operator) => fingerprint(0, operator.key().bytes().map(u64::from)),
        _ => 0,
    };
    let numbers = node.inputs.iter().map(|input| input.0).chain([node.shape.rows, node.shape.cols]);
    fingerprint(0, std::iter::once(detail).chain(numbers.map(|number| number as u64)))
}

pub fn same(a: &Node, b: &Node) -> bool {
    a.shape == b.shape
        && a.inputs == b.inputs
        && match (&a.op, &b.op) {
            (Op::Constant(a), Op::Constant(b)) | (Op::Quadratic(a), Op::Quadratic(b)) => {
                Arc::ptr_eq(a, b) || a == b
            }
            (Op::Variable { offset: a }, Op::Variable { offset: b }) => a == b,
            (Op::Unary(a), Op::Unary(b)) => a == b,
            (Op::Binary(a), Op::Binary(b)) => a == b,
            (
                Op::MatMul { transpose_left: a, transpose_right: c },
                Op::MatMul { transpose_left: b, transpose_right: d },
            ) => (a, c) == (b, d),
            (Op::Gather(a), Op::Gather(b)) => a == b,
            (Op::Matrix(a), Op::Matrix(b)) => a == b,
            (Op::Reduce(a, c), Op::Reduce(b, d)) => (a, c) == (b, d),
            (Op::Linear(a), Op::Linear(b)) => a.key() == b.key(),
            (a, b) => discriminant(a) == discriminant(b),
        }
}
