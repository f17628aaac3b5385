//! Decides which nodes share a kernel. A node joins the kernel of its users if they all lie in one.

use crate::expression::graph::{Graph, Node, NodeId, Op, Reduction};

/// A kernel's second derivatives grow as the square of its inputs, and those that are whole arrays
/// take memory.
const MOST_ARRAYS: usize = 6;
const MOST_SCALARS: usize = 12;
/// Bounds the time spent differentiating one kernel.
const MOST_MEMBERS: usize = 48;

pub enum Role {
    /// Not in any kernel.
    Apart,
    /// Computed inside the kernel of a later node.
    Member,
    /// The last node of a kernel, with the members before it, last first.
    Root(Vec<NodeId>),
}

#[derive(Clone, Copy, PartialEq)]
enum Users {
    Unseen,
    Within(usize),
    Scattered,
}

struct Group {
    root: NodeId,
    /// The entries that the kernel runs over.
    len: usize,
    members: Vec<NodeId>,
    /// The nodes outside that it reads and that vary.
    inputs: Vec<NodeId>,
}

fn is_entrywise(node: &Node) -> bool {
    matches!(node.op, Op::Unary(_) | Op::Binary(_)) && node.shape.len() > 1
}

/// The entries that a kernel ending in `node` would run over.
pub fn kernel_len(graph: &Graph, node: &Node) -> Option<usize> {
    match node.op {
        Op::Dot | Op::Reduce(Reduction::Sum | Reduction::SumSq, _) => Some(graph[node.inputs[0]].shape.len()),
        _ => is_entrywise(node).then_some(node.shape.len()),
    }
}

/// `varies` tells for each node whether it is both needed and not constant.
pub fn roles(graph: &Graph, outputs: &[NodeId], varies: &[bool]) -> Vec<Role> {
    let mut users = vec![Users::Unseen; varies.len()];
    outputs.iter().for_each(|output| users[output.0] = Users::Scattered);
    let mut roles: Vec<Role> = varies.iter().map(|_| Role::Apart).collect();
    let mut groups: Vec<Group> = Vec::new();
    for id in (0..varies.len()).rev().filter(|&k| varies[k]).map(NodeId) {
        let node = &graph[id];
        let inputs = node.inputs.iter().copied().filter(|input| varies[input.0]);
        let home = if let Users::Within(group) = users[id.0]
            && groups[group].absorb(graph, id, inputs.clone())
        {
            roles[id.0] = Role::Member;
            Users::Within(group)
        } else if let Some(len) = kernel_len(graph, node) {
            groups.push(Group { root: id, len, members: Vec::new(), inputs: inputs.clone().collect() });
            Users::Within(groups.len() - 1)
        } else {
            Users::Scattered
        };
        for input in inputs {
            let alone = [Users::Unseen, home].contains(&users[input.0]);
            users[input.0] = if alone { home } else { Users::Scattered };
        }
    }
    groups.into_iter().for_each(|group| roles[group.root.0] = Role::Root(group.members));
    roles
}

impl Group {
    fn absorb(&mut self, graph: &Graph, id: NodeId, reads: impl Iterator<Item = NodeId>) -> bool {
        let node = &graph[id];
        let fusible = is_entrywise(node) || matches!(node.op, Op::Reshape);
        if !fusible || node.shape.len() != self.len || self.members.len() == MOST_MEMBERS {
            return false;
        }
        let mut inputs: Vec<NodeId> =
            self.inputs.iter().copied().filter(|&input| input != id).chain(reads).collect();
        inputs.sort_unstable();
        inputs.dedup();
        let scalars = inputs.iter().filter(|&&input| graph[input].shape.is_scalar()).count();
        let fits = scalars <= MOST_SCALARS && inputs.len() - scalars <= MOST_ARRAYS;
        if fits {
            self.inputs = inputs;
            self.members.push(id);
        }
        fits
    }
}
