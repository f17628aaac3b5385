//! The typed graph: real, whole-matrix nodes. A complex value is a pair of them.

mod node;
mod program;

use std::collections::HashSet;

pub use node::*;
pub use program::*;

/// Nodes in topological order: a node's inputs come before it.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    nodes: Vec<Node>,
}

impl Graph {
    /// A node as a constant factor and the rest.
    pub fn split_scale(&self, id: NodeId) -> (f64, NodeId) {
        match self[id].op {
            Op::Unary(Unary::Scale(factor)) => (factor, self[id].inputs[0]),
            _ => (1.0, id),
        }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Appends a node as it is, with no rewrite.
    pub fn push(&mut self, node: Node) -> NodeId {
        self.nodes.push(node);
        NodeId(self.nodes.len() - 1)
    }

    pub fn pop(&mut self) -> Option<Node> {
        self.nodes.pop()
    }

    /// The nodes that `roots` depend on, themselves included, in topological order.
    pub fn reachable(&self, roots: &[NodeId]) -> Vec<NodeId> {
        self.reachable_through(roots, |node| node.inputs.len())
    }

    /// The same, through only so many first inputs of each node.
    pub fn reachable_through(&self, roots: &[NodeId], count: fn(&Node) -> usize) -> Vec<NodeId> {
        let mut seen = HashSet::new();
        let mut pending = roots.to_vec();
        let mut found = Vec::new();
        while let Some(id) = pending.pop() {
            if seen.insert(id) {
                found.push(id);
                pending.extend(&self[id].inputs[..count(&self[id])]);
            }
        }
        found.sort_unstable();
        found
    }

    /// Drops all that `roots` do not depend on, and renumbers them.
    pub fn prune<'a>(&mut self, roots: impl IntoIterator<Item = &'a mut NodeId>) {
        let roots: Vec<&mut NodeId> = roots.into_iter().collect();
        let mut kept = vec![false; self.len()];
        roots.iter().for_each(|root| kept[root.0] = true);
        for (index, node) in self.nodes.iter().enumerate().rev() {
            if kept[index] {
                node.inputs.iter().for_each(|input| kept[input.0] = true);
            }
        }
        let mut renamed = vec![NodeId(0); self.len()];
        for (index, mut node) in std::mem::take(&mut self.nodes).into_iter().enumerate() {
            if kept[index] {
                node.inputs.iter_mut().for_each(|input| *input = renamed[input.0]);
                renamed[index] = self.push(node);
            }
        }
        roots.into_iter().for_each(|root| *root = renamed[root.0]);
    }
}

impl std::ops::Index<NodeId> for Graph {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0]
    }
}
