//! The basis of the network simplex method: a spanning tree, with the potentials under which its arcs cost nothing.

use super::graph::Arc;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Node {
    pub parent: u32,
    /// The arc to the parent, and whether it points there.
    pub arc: usize,
    pub is_upward: bool,
    /// Its potential less its parent's.
    rise: f64,
    depth: u32,
    first_child: u32,
    /// Its neighbours among its parent's children.
    before: u32,
    after: u32,
}

pub struct Tree {
    pub nodes: Vec<Node>,
    pub potentials: Vec<f64>,
    pending: Vec<u32>,
}

impl Tree {
    /// Each node hangs on the root, which comes last, by one of the last arcs.
    pub fn star(arcs: &[Arc], root: u32) -> Self {
        let (parent, first_child, before, after) = (NONE, NONE, NONE, NONE);
        let loose =
            Node { parent, arc: 0, is_upward: false, rise: 0.0, depth: 0, first_child, before, after };
        let count = root as usize + 1;
        let mut tree = Self { nodes: vec![loose; count], potentials: vec![0.0; count], pending: Vec::new() };
        for (node, arc) in (0..root).zip(arcs.len() - root as usize..) {
            tree.attach(node, root, arc, arcs);
            tree.renew(node);
        }
        tree
    }

    fn attach(&mut self, node: u32, parent: u32, arc: usize, arcs: &[Arc]) {
        let after = std::mem::replace(&mut self.nodes[parent as usize].first_child, node);
        if after != NONE {
            self.nodes[after as usize].before = node;
        }
        let (own, is_upward) = (&mut self.nodes[node as usize], arcs[arc].tail == node);
        let rise = if is_upward { -arcs[arc].cost } else { arcs[arc].cost };
        *own = Node { parent, arc, is_upward, rise, before: NONE, after, ..*own };
    }

    fn detach(&mut self, node: u32) {
        let Node { parent, before, after, .. } = self.nodes[node as usize];
        match before {
            NONE => self.nodes[parent as usize].first_child = after,
            _ => self.nodes[before as usize].after = after,
        }
        if after != NONE {
            self.nodes[after as usize].before = before;
        }
    }

    /// Works out the depths and potentials from `top` down, and returns how many. Each comes from its parent's, so
    /// rounding does not build up over the pivots.
    fn renew(&mut self, top: u32) -> usize {
        let (mut node, mut count) = (top, 0);
        loop {
            let Node { parent, rise, first_child, after, .. } = self.nodes[node as usize];
            self.nodes[node as usize].depth = self.nodes[parent as usize].depth + 1;
            self.potentials[node as usize] = self.potentials[parent as usize] + rise;
            count += 1;
            if after != NONE && node != top {
                self.pending.push(after);
            }
            let Some(next) = (first_child != NONE).then_some(first_child).or_else(|| self.pending.pop())
            else {
                return count;
            };
            node = next;
        }
    }

    /// Takes in new costs of the arcs at the root.
    pub fn reprice(&mut self, arcs: &[Arc]) {
        let root = self.nodes.len() as u32 - 1;
        for node in 0..root {
            let Node { parent, arc, .. } = self.nodes[node as usize];
            if parent == root {
                self.detach(node);
                self.attach(node, root, arc, arcs);
                self.renew(node);
            }
        }
    }

    /// Lists the nodes on the way up from each of two ends, short of the one where the ways meet.
    pub fn paths(&self, mut ends: [u32; 2], paths: &mut [Vec<u32>; 2]) {
        paths.iter_mut().for_each(Vec::clear);
        while ends[0] != ends[1] {
            let deeper = usize::from(self.nodes[ends[1] as usize].depth > self.nodes[ends[0] as usize].depth);
            paths[deeper].push(ends[deeper]);
            ends[deeper] = self.nodes[ends[deeper] as usize].parent;
        }
    }

    /// Cuts the arc above the last node of an upward path, and hangs its first node on `parent` by `arc`. Returns how
    /// many nodes have moved.
    pub fn exchange(&mut self, path: &[u32], mut parent: u32, mut arc: usize, arcs: &[Arc]) -> usize {
        for &node in path {
            let old_arc = self.nodes[node as usize].arc;
            self.detach(node);
            self.attach(node, parent, arc, arcs);
            (parent, arc) = (node, old_arc);
        }
        self.renew(path[0])
    }
}
