//! Splits the objective into penalties and a remainder.

use super::constraints::{Bounds, solve_bounds};
use super::pieces::{Geometry, Pieces, Region, Role};
use super::spectral::SpectralNode;
use super::weights::{Leaf, WeightedSum};
use super::workspace::{Place, Workspace, root_exponent};
use super::{Norms, smooth_norms};
use crate::expression::graph::{Binary, Node, NodeId, Op, Reduction, Unary};
use crate::expression::penalty::Concave;
use crate::problem::prox::{Coupling, Peak, Penalty, Radial, Scalar};

fn penalty_of(op: &Op) -> Option<Penalty> {
    match *op {
        Op::Unary(Unary::Abs) => Some(Penalty::Abs),
        Op::Unary(Unary::NonZero) => Some(Penalty::COUNT),
        Op::Unary(Unary::Concave(penalty)) => Some(Penalty::Concave(penalty)),
        _ => root_exponent(op).map(|q| Penalty::Concave(Concave::power(q))),
    }
}

/// max(|u| − c, 0) with c ≥ 0 is max(u − c, 0) + max(−u − c, 0), in which no kink lies inside another.
fn as_two_hinges(space: &mut Workspace, id: NodeId) -> Option<[NodeId; 2]> {
    let (Op::Binary(Binary::Max), &[excess, zero]) = (&space[id].op, &space[id].inputs[..]) else {
        return None;
    };
    let (&Op::Binary(shift @ (Binary::Add | Binary::Subtract)), &[size, margin]) =
        (&space[excess].op, &space[excess].inputs[..])
    else {
        return None;
    };
    let (builder, sign) = (&mut space.builder, if shift == Binary::Add { -1.0 } else { 1.0 });
    let is_margin = builder.as_constant(margin)?.stored().iter().all(|&entry| sign * entry >= 0.0);
    if !(is_margin
        && builder.as_uniform(zero) == Some(0.0)
        && matches!(builder[size].op, Op::Unary(Unary::Abs)))
    {
        return None;
    }
    let inner = builder[size].inputs[0];
    Some([inner, builder.negate(inner)].map(|side| {
        let excess = builder.binary(shift, side, margin);
        builder.binary(Binary::Max, excess, zero)
    }))
}

struct Splitter<'a> {
    space: &'a mut Workspace,
    pieces: &'a mut Pieces,
    bounds: &'a Bounds,
    in_simplex: Vec<bool>,
    /// What the penalties leave behind.
    rest: WeightedSum,
}

/// Moves the penalties of `objective` to `pieces`. Returns the rest, and the norms that `norms` has left in it.
pub fn split(
    space: &mut Workspace,
    objective: &WeightedSum,
    bounds: &Bounds,
    pieces: &mut Pieces,
    norms: Norms,
) -> (WeightedSum, Vec<NodeId>) {
    let is_scalar_sum = |node: &Node| {
        node.shape.is_scalar()
            && matches!(node.op, Op::Unary(Unary::Scale(_)) | Op::Binary(Binary::Add | Binary::Subtract))
    };
    let spread = |space: &Workspace, sum| {
        space.spread(sum, |node| space.traits(node).rough || is_scalar_sum(&space[node]))
    };
    let mut hinged = spread(space, objective);
    for leaf in std::mem::take(&mut hinged.leaves) {
        match as_two_hinges(space, leaf.node).filter(|_| leaf.weights.iter().all(|&weight| weight >= 0.0)) {
            Some(hinges) => {
                hinged.leaves.extend(hinges.map(|node| Leaf { node, weights: leaf.weights.clone() }))
            }
            None => hinged.leaves.push(leaf),
        }
    }
    let sum = spread(space, &hinged);
    let mut in_simplex = vec![false; bounds.lower.len()];
    for region in pieces.regions.iter().filter(|region| matches!(region.geometry, Geometry::Simplex(_))) {
        region.unknowns.iter().for_each(|&unknown| in_simplex[unknown] = true);
    }
    let has_manifold = pieces.regions.iter().any(Region::is_manifold);
    let kept = match norms {
        Norms::Smooth => smooth_norms::find(space, &sum, bounds.lower.len(), has_manifold),
        Norms::Exact => Vec::new(),
    };
    let rest = WeightedSum { leaves: Vec::new(), constant: sum.constant };
    let mut splitter = Splitter { space, pieces, bounds, in_simplex, rest };
    for mut leaf in sum.leaves {
        if splitter.space.traits(leaf.node).rough && !kept.contains(&leaf.node) {
            splitter.take_penalties(&mut leaf);
        }
        splitter.rest.leaves.push(leaf);
    }
    let Splitter { space, rest, .. } = splitter;
    (space.spread(&rest, |_| false), kept)
}

impl Splitter<'_> {
    /// Sets to zero the weight of each entry that becomes a penalty.
    fn take_penalties(&mut self, leaf: &mut Leaf) {
        let node = self.space[leaf.node].clone();
        self.space.builder.span = node.span;
        if let Op::Binary(function @ (Binary::Max | Binary::Min)) = node.op {
            return self.take_hinges(leaf, if function == Binary::Max { 1.0 } else { -1.0 });
        }
        if self.take_plain(leaf).is_some() {
            return;
        }
        let mut linear = Vec::new();
        for (place, weight) in self.space.places(leaf.node).zip(&mut leaf.weights) {
            if *weight > 0.0
                && weight.is_finite()
                && self.take(&node.op, place, *weight, &mut linear).is_some()
            {
                *weight = 0.0;
            }
        }
        if !linear.is_empty() {
            self.rest.leaves.push(Leaf { node: node.inputs[0], weights: linear });
        }
    }

    /// The common case, which needs no look at single entries: a penalty of a variable outside any simplex.
    fn take_plain(&mut self, leaf: &mut Leaf) -> Option<()> {
        let Node { op, inputs, .. } = &self.space[leaf.node];
        let penalty = penalty_of(op).filter(|_| root_exponent(op).is_none())?;
        let (node, mut start) = (inputs[0], 0);
        let first = self.space.unknown(Place { node, entry: 0 })?;
        (!self.in_simplex[first..][..leaf.weights.len()].contains(&true)).then_some(())?;
        for run in leaf.weights.chunk_by_mut(|a, b| a == b) {
            if run[0] > 0.0 && run[0].is_finite() {
                let places = (start..start + run.len()).map(|entry| Place { node, entry });
                self.pieces.push_scalars(Scalar::penalized(penalty, run[0]), Role::Penalty, places);
                run.fill(0.0);
            }
            start += run.len();
        }
        Some(())
    }

    /// max(a, b) is (a + b)/2 + |a − b|/2, and min(a, b) has the other sign.
    fn take_hinges(&mut self, leaf: &mut Leaf, sign: f64) {
        let (a, b) = (self.space[leaf.node].inputs[0], self.space[leaf.node].inputs[1]);
        let (sum, difference) = (self.space.builder.add(a, b), self.space.builder.subtract(a, b));
        let (rows, mut halves) = (self.space.rows(difference), vec![0.0; leaf.weights.len()]);
        for (place, weight) in self.space.places(difference).zip(&mut leaf.weights) {
            if sign * *weight > 0.0 && weight.is_finite() && rows.row(place.entry).constant.is_finite() {
                halves[place.entry] = std::mem::take(weight) / 2.0;
                self.pieces.push_scalar(
                    Scalar::penalized(Penalty::Abs, halves[place.entry].abs()),
                    Role::Hinge,
                    place,
                );
            }
        }
        self.rest.leaves.push(Leaf { node: sum, weights: halves });
    }

    /// `linear` collects the weights of a magnitude's input, where that has one sign.
    fn take(&mut self, op: &Op, place: Place, weight: f64, linear: &mut Vec<f64>) -> Option<()> {
        let space = &*self.space;
        let (coupling, members) = match op {
            Op::Reduce(Reduction::Norm2, _) => return self.take_norm(Penalty::Abs, weight, place),
            Op::Reduce(Reduction::Max, _) => {
                let absolute = matches!(space[space[place.node].inputs[0]].op, Op::Unary(Unary::Abs));
                let members = space.members(place).into_iter();
                let members = members.map(|member| if absolute { space.operand(member, 0) } else { member });
                (Coupling::Peak(Peak { weight, absolute }), members.collect())
            }
            Op::Matrix(_) => (SpectralNode::find(space, place.node)?.penalty(weight), space.members(place)),
            _ => return self.take_entry(op, place, weight, linear),
        };
        self.pieces.push_unit(coupling, Role::Penalty, members);
        Some(())
    }

    fn take_entry(&mut self, op: &Op, place: Place, weight: f64, linear: &mut Vec<f64>) -> Option<()> {
        let penalty = penalty_of(op)?;
        let argument = self.space.operand(place, 0);
        let rows = self.space.rows(argument.node);
        let row = rows.row(argument.entry);
        if row.terms.is_empty() && root_exponent(op).is_none() {
            self.rest.constant += weight * penalty.value(row.constant.abs());
            return Some(());
        }
        if let Some(term) = row.single().filter(|term| row.constant == 0.0 && term.coefficient > 0.0) {
            let (penalty, factor) = penalty.of_multiple(term.coefficient);
            match self.space[term.source.node].op {
                Op::Reduce(Reduction::Norm2, _) => {
                    return self.take_norm(penalty, weight * factor, term.source);
                }
                Op::Reduce(Reduction::SumSq, _) if penalty == Penalty::COUNT => {
                    return self.take_norm(penalty, weight, term.source);
                }
                Op::Unary(Unary::Abs) => {
                    let inner = self.space.operand(term.source, 0);
                    self.pieces.push_scalar(
                        Scalar::penalized(penalty, weight * factor),
                        Role::Penalty,
                        inner,
                    );
                    return Some(());
                }
                _ => {}
            }
        }
        // The range of the argument, where it is a multiple of a bounded unknown.
        let range = self.space.selection(row).map(|selection| {
            let limits = (self.bounds.lower[selection.unknown], self.bounds.upper[selection.unknown]);
            (selection.unknown, solve_bounds(limits, 1.0 / selection.scale, selection.solve(0.0)))
        });
        match range {
            Some((unknown, (least, most)))
                if penalty == Penalty::Abs && self.in_simplex[unknown] && (least >= 0.0 || most <= 0.0) =>
            {
                linear.resize(self.space.len_of(argument.node), 0.0);
                linear[argument.entry] = if least >= 0.0 { weight } else { -weight };
            }
            // A root is smooth unless its argument can reach zero, and a penalty only if it goes no further.
            _ if root_exponent(op).is_some() && range.is_none_or(|(_, (least, _))| least != 0.0) => {
                return None;
            }
            _ => self.pieces.push_scalar(Scalar::penalized(penalty, weight), Role::Penalty, argument),
        }
        Some(())
    }

    fn take_norm(&mut self, penalty: Penalty, weight: f64, norm: Place) -> Option<()> {
        let (input, mut members) = (self.space[norm.node].inputs[0], self.space.members(norm));
        if self.space.degree(input) <= 1 {
            let rows = self.space.rows(input);
            members.retain(|member| {
                !rows.row(member.entry).terms.is_empty() || rows.row(member.entry).constant != 0.0
            });
        }
        match members[..] {
            [only] => self.pieces.push_scalar(Scalar::penalized(penalty, weight), Role::Penalty, only),
            _ => self.pieces.push_unit(
                Coupling::Radial(Radial::penalized(penalty, weight)),
                Role::Penalty,
                members,
            ),
        }
        Some(())
    }
}
