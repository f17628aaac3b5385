//! Small models of data: the search for a start, and the unknowns that have no effect.
//!
//! `sites` draws starts from the places where the unknowns meet the data, `separable` finds the unknowns that
//! can be solved for, `descent` improves one start, and `search` spends a fixed amount of work on many. `sample`
//! shortens a long table for them.

mod descent;
mod sample;
mod search;
mod separable;
mod sites;
pub mod squares;

pub use sample::on_sampled_rows;
pub use search::Found;

use super::Structure;
use super::pieces::Role;
use super::workspace::{HIGHER, Workspace};
use crate::budget::Budget;
use crate::expression::graph::{NodeId, Objective, Op, Sense};
use crate::expression::tape::{self, Tape};
use crate::problem::Smooth;
use descent::Descent;
use sites::Sampler;

/// A set of unknowns, with one bit for each.
type Mask = u32;

const MOST_UNKNOWNS: usize = 24;
const MOST_NODES: usize = 1000;
/// The most entries, in all nodes of the objective together, for which descents are cheap.
const MOST_ENTRIES: usize = 500_000;

fn members(mask: Mask) -> impl Iterator<Item = usize> + Clone {
    (0..MOST_UNKNOWNS).filter(move |j| mask >> j & 1 == 1)
}

/// A model with few unknowns and more data than unknowns.
pub struct SmallFit<'a> {
    structure: &'a Structure,
    objective: Objective,
    /// Those of the objective, in the graph's order.
    nodes: Vec<NodeId>,
    entries: usize,
}

impl Structure {
    pub fn small_fit(&self) -> Option<SmallFit<'_>> {
        let objective = self.program.objective?;
        if self.program.unknowns > MOST_UNKNOWNS
            || self.has_manifold()
            || self.program.variables.values().any(|it| it.is_factor)
        {
            return None;
        }
        let nodes = self.builder.reachable(&[objective.node]);
        let entries = nodes.iter().map(|&id| self.builder[id].shape.len()).sum();
        let fit = SmallFit { structure: self, objective, nodes, entries };
        let is_worth_a_look = fit.nodes.len() <= MOST_NODES && (fit.is_cheap() || !self.is_convex());
        (is_worth_a_look && fit.nodes.iter().any(|&id| fit.is_data(id))).then_some(fit)
    }
}

impl SmallFit<'_> {
    fn unknowns(&self) -> usize {
        self.structure.program.unknowns
    }

    /// 1 for a minimum, and −1 for a maximum.
    fn sign(&self) -> f64 {
        if self.objective.sense == Sense::Maximize { -1.0 } else { 1.0 }
    }

    fn is_data(&self, id: NodeId) -> bool {
        let builder = &self.structure.builder;
        builder.is_constant(id)
            && builder[id].shape.len() > self.unknowns().max(2)
            && builder.as_uniform(id).is_none()
    }

    pub fn is_cheap(&self) -> bool {
        self.entries <= MOST_ENTRIES
    }

    /// Whether the start can decide where a solver ends.
    pub fn is_nonlinear(&self) -> bool {
        let structure = self.structure;
        !structure.is_convex()
            && structure.proof.doubt.is_some_and(|doubt| doubt.is_smooth())
            && structure.workspace().degree(self.objective.node) == HIGHER
    }

    /// The unknowns in a constraint that is more than a bound.
    fn coupled(&self, space: &Workspace) -> Mask {
        let pieces = &self.structure.pieces;
        let mut coupled = 0;
        for piece in pieces.list.iter().filter(|piece| matches!(piece.role, Role::Constraint(_))) {
            for &place in &pieces.members[piece.members.clone()] {
                if piece.bounds().is_none() || space.unknown(place).is_none() {
                    let (from, to) = space.traits(place.node).reach;
                    coupled |= (from..to.min(self.unknowns())).fold(0, |mask, j| mask | 1 << j);
                }
            }
        }
        coupled
    }

    /// The best of many descents, from starts in which the `open` unknowns are drawn and the others are as in `start`.
    pub fn search(&self, start: &[f64], open: &[bool], seed: u64, budget: &Budget) -> Option<Found> {
        let descent = Descent::new(self);
        let open = (0..self.unknowns()).filter(|&j| open[j]).fold(0, |mask, j| mask | 1 << j);
        let sampler = Sampler::new(self, open & descent.nonlinear, seed);
        search::run(descent, sampler, &start[..self.unknowns()], budget)
    }

    /// The best end of a descent from each of `starts`.
    pub fn descend(&self, starts: &[&[f64]], budget: &Budget) -> Option<Vec<f64>> {
        const MOST_STEPS: usize = 500;
        let mut descent = Descent::new(self);
        let ends = starts.iter().map(|start| {
            let mut trial = descent.trial(start[..self.unknowns()].to_vec());
            descent.improve(&mut trial, MOST_STEPS, f64::INFINITY, budget);
            trial
        });
        ends.filter(|end| end.value.is_finite()).min_by(|a, b| a.value.total_cmp(&b.value)).map(|end| end.x)
    }

    /// The objective, as one to minimise.
    pub fn value(&self, x: &[f64]) -> f64 {
        self.sign() * tape::values(self.structure.builder.graph(), &[self.objective.node], x)[0].data[0]
    }

    /// The unknowns that can be changed at `x` with no effect on the objective or on a constraint.
    pub fn idle_unknowns(&self, x: &[f64]) -> Vec<usize> {
        const UNCHANGED: f64 = 1e-12;
        let mut tape = Tape::new(self.structure.builder.graph(), &[self.objective.node], self.unknowns());
        let mut x = x[..self.unknowns()].to_vec();
        let level = tape.value(&x);
        let mut is_idle = |j: usize| {
            let own = x[j];
            let is_flat = [1.1 * own, 0.9 * own, own + own.signum()].into_iter().all(|moved| {
                x[j] = moved;
                (tape.value(&x) - level).abs() <= UNCHANGED * level.abs()
            });
            x[j] = own;
            is_flat
        };
        let mut idle: Vec<usize> = (0..self.unknowns()).filter(|&j| is_idle(j)).collect();
        if !idle.is_empty() {
            let coupled = self.coupled(&self.structure.workspace());
            idle.retain(|&j| coupled >> j & 1 == 0);
        }
        idle
    }
}

/// The unknowns that each entry of a node reads, if it only rearranges a variable.
fn entry_unknowns(space: &Workspace, id: NodeId) -> Option<Vec<usize>> {
    match &space[id].op {
        Op::Variable { offset } => Some((0..space.len_of(id)).map(|k| offset + k).collect()),
        Op::Gather(indices) => {
            let own = entry_unknowns(space, space[id].inputs[0])?;
            Some(indices.iter().map(|&k| own[k as usize]).collect())
        }
        _ => None,
    }
}
