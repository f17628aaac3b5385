//! The pivots: an arc of negative reduced cost enters the tree, and flow goes round the cycle that it closes.

use super::graph::Arc;
use super::tree::Tree;

/// A reduced cost below this share of its terms is rounding.
const ROUNDING: f64 = 1e-13;
/// Round a cycle without a limit goes this many times the supplies, which shows the verifier the ray.
const FAR: f64 = 1e12;

#[derive(Clone, Copy, PartialEq)]
pub enum Pivot {
    Taken,
    Optimal,
    Unbounded,
}

pub struct Simplex {
    /// The network's, and then an artificial one for each node, which never comes back once it has left the tree.
    arcs: Vec<Arc>,
    real: usize,
    flows: Vec<f64>,
    /// The way in which each real arc's flow can change: 1 from zero, −1 from its capacity, and 0 in the tree.
    senses: Vec<i8>,
    tree: Tree,
    /// Where pricing goes on.
    cursor: usize,
    paths: [Vec<u32>; 2],
    total_supply: f64,
    /// The arcs priced and the nodes passed so far.
    pub visits: usize,
}

impl Simplex {
    pub fn new(network: &[Arc], supplies: &[f64]) -> Self {
        let (real, root) = (network.len(), supplies.len() as u32);
        let dearest = network.iter().map(|arc| arc.cost.abs()).fold(0.0, f64::max);
        // No path of real arcs costs as much.
        let cost = if dearest > 0.0 { dearest * f64::from(root + 1) } else { 1.0 };
        let artificial = supplies.iter().zip(0..).map(|(&supply, node)| {
            let (tail, head) = if supply >= 0.0 { (node, root) } else { (root, node) };
            Arc { tail, head, cost, capacity: f64::INFINITY }
        });
        let arcs: Vec<Arc> = network.iter().copied().chain(artificial).collect();
        Self {
            flows: std::iter::repeat_n(0.0, real).chain(supplies.iter().map(|supply| supply.abs())).collect(),
            senses: vec![1; real],
            tree: Tree::star(&arcs, root),
            arcs,
            real,
            cursor: 0,
            paths: Default::default(),
            total_supply: supplies.iter().map(|supply| supply.abs()).sum(),
            visits: 0,
        }
    }

    pub fn flows(&self) -> &[f64] {
        &self.flows[..self.real]
    }

    pub fn potentials(&self) -> &[f64] {
        &self.tree.potentials
    }

    pub fn cost(&self) -> f64 {
        self.flows().iter().zip(&self.arcs).map(|(flow, arc)| flow * arc.cost).sum()
    }

    /// The share of all flow that is on artificial arcs.
    pub fn imbalance(&self) -> f64 {
        let artificial: f64 = self.flows[self.real..].iter().sum();
        crate::problem::relative(artificial, self.total_supply.max(self.flows().iter().sum()))
    }

    /// Once they carry nothing. Their cost would otherwise stay in the potentials, and swamp their digits.
    pub fn close_artificial_arcs(&mut self) {
        self.flows[self.real..].fill(0.0);
        self.arcs[self.real..].iter_mut().for_each(|arc| (arc.cost, arc.capacity) = (0.0, 0.0));
        self.tree.reprice(&self.arcs);
    }

    /// The best arc of the next block that has any worth entering.
    fn entering(&mut self) -> Option<usize> {
        let (block, potentials, mut left) = (self.real.isqrt().max(16), &self.tree.potentials[..], self.real);
        while left > 0 {
            let range = self.cursor..self.real.min(self.cursor + block);
            (self.cursor, left) = (range.end % self.real, left.saturating_sub(range.len()));
            self.visits += range.len();
            let (mut best, mut lowest) = (None, 0.0);
            for ((number, arc), &sense) in
                range.clone().zip(&self.arcs[range.clone()]).zip(&self.senses[range])
            {
                let (from, to) = (potentials[arc.tail as usize], potentials[arc.head as usize]);
                let slope = f64::from(sense) * (arc.cost + (from - to));
                if slope < lowest && slope < -ROUNDING * (arc.cost.abs() + from.abs() + to.abs()) {
                    (best, lowest) = (Some(number), slope);
                }
            }
            if best.is_some() {
                return best;
            }
        }
        None
    }

    /// The arc above a node of the cycle, and whether its flow grows. Flow goes down the first path and up the second.
    fn on_cycle(&self, side: usize, node: u32) -> (usize, bool) {
        let node = &self.tree.nodes[node as usize];
        (node.arc, node.is_upward == (side == 1))
    }

    pub fn pivot(&mut self) -> Pivot {
        let Some(entering) = self.entering() else { return Pivot::Optimal };
        let (Arc { tail, head, capacity, .. }, sense) = (self.arcs[entering], self.senses[entering]);
        let ends = if sense > 0 { [tail, head] } else { [head, tail] };
        self.tree.paths(ends, &mut self.paths);
        // Of the arcs that block, the last one met from the top of the cycle leaves.
        let (mut amount, mut leaving) = (capacity, None);
        for (side, path) in self.paths.iter().enumerate() {
            for (place, &node) in path.iter().enumerate() {
                let (arc, grows) = self.on_cycle(side, node);
                let room = if grows { self.arcs[arc].capacity - self.flows[arc] } else { self.flows[arc] };
                if room < amount || room == amount && side == 1 {
                    (amount, leaving) = (room, Some((side, place)));
                }
            }
            self.visits += path.len();
        }
        if amount == f64::INFINITY {
            self.send(entering, FAR * self.total_supply.max(1.0));
            return Pivot::Unbounded;
        }
        self.send(entering, amount.max(0.0));
        let (blocked, is_full) = leaving
            .map_or((entering, sense > 0), |(side, place)| self.on_cycle(side, self.paths[side][place]));
        self.flows[blocked] = if is_full { self.arcs[blocked].capacity } else { 0.0 };
        self.senses[entering] = 0;
        if let Some(sense) = self.senses.get_mut(blocked) {
            *sense = if is_full { -1 } else { 1 };
        }
        if let Some((side, place)) = leaving {
            self.visits +=
                self.tree.exchange(&self.paths[side][..=place], ends[1 - side], entering, &self.arcs);
        }
        Pivot::Taken
    }

    fn send(&mut self, entering: usize, amount: f64) {
        self.flows[entering] += f64::from(self.senses[entering]) * amount;
        for side in (0..2).filter(|_| amount > 0.0) {
            for &node in &self.paths[side] {
                let (arc, grows) = self.on_cycle(side, node);
                self.flows[arc] += if grows { amount } else { -amount };
            }
        }
    }
}
