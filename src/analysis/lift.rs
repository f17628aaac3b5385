//! Lifts the nonsmooth nodes that are neither a penalty nor a set.
//!
//! Where the whole model can only gain from a convex node being smaller, an auxiliary unknown that is at
//! least the node may take its place: at a minimum the two are equal, or it makes no difference.

use std::collections::HashMap;

use super::constraints::Bounds;
use super::epigraph::Writer;
use super::pieces::{PieceTerm, Pieces, Role};
use super::rules::{Monotonicity, Ranges};
use super::spectral::SpectralNode;
use super::weights::Leaf;
use super::workspace::{Place, Workspace, is_kink};
use crate::expression::atoms::matrix::MatrixOp;
use crate::expression::graph::{Binary, NodeId, Op, Reduction, Unary};
use crate::fault::{Fallible, Fault};
use crate::problem::prox::{Coupling, NormCone, Peak, Scalar};

/// How a model uses a node.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    /// Somewhere a smaller value is better.
    smaller: bool,
    /// Somewhere a larger value is better.
    larger: bool,
    /// Somewhere it is used other than through its square, which would smooth a kink at zero.
    bare: bool,
    /// Somewhere it feeds a function that may misbehave outside its range.
    curved: bool,
}

impl Usage {
    pub fn within((lower, upper): (f64, f64)) -> Self {
        Self { smaller: upper.is_finite(), larger: lower.is_finite(), bare: true, curved: false }
    }

    const MINIMISED: Usage = Usage { smaller: true, larger: false, bare: true, curved: false };

    fn is_used(self) -> bool {
        self.smaller || self.larger
    }

    fn through(self, monotonicity: Monotonicity) -> Self {
        let pulled =
            |same: bool, opposite: bool| (same && !monotonicity.falls) || (opposite && !monotonicity.rises);
        // A node with no effect at all is still part of the graph.
        let is_idle = monotonicity.rises && monotonicity.falls;
        Self {
            smaller: pulled(self.smaller, self.larger) || is_idle,
            larger: pulled(self.larger, self.smaller),
            ..self
        }
    }

    fn join(&mut self, other: Usage) {
        self.smaller |= other.smaller;
        self.larger |= other.larger;
        self.bare |= other.bare;
        self.curved |= other.curved;
    }
}

/// An auxiliary variable, and the node of the model that it stands for.
#[derive(Clone, Copy)]
pub struct Auxiliary {
    pub offset: usize,
    pub original: NodeId,
}

pub struct Lifting {
    pub auxiliaries: Vec<Auxiliary>,
    pub replacements: HashMap<NodeId, NodeId>,
    pub unknowns: usize,
    /// Whether kinks remain in f or G: in the usual forms, and in the labelled one.
    pub has_kinks: [bool; 2],
    /// Those of the usual forms.
    pub kinks: Vec<NodeId>,
}

/// Hands each node's usage on to its inputs.
fn propagate(space: &Workspace, ranges: &Ranges, nodes: &[NodeId], usages: &mut [Usage]) {
    for &id in nodes.iter().rev() {
        let (node, usage) = (&space[id], usages[id.0]);
        let has_constant = node.inputs.iter().any(|&input| space.builder.is_constant(input));
        for (k, &input) in
            node.inputs.iter().enumerate().filter(|input| usage.is_used() && space.traits(*input.1).rough)
        {
            let mut passed = usage.through(ranges.monotonicity(id, k));
            match node.op {
                Op::Unary(Unary::Scale(_)) | Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat => {}
                Op::Binary(Binary::Multiply) if has_constant => {}
                Op::Unary(Unary::Square | Unary::Huber(_)) | Op::Reduce(Reduction::SumSq, _) => {
                    passed.bare = false
                }
                Op::Unary(Unary::Power(p)) if p > 1.0 => (passed.bare, passed.curved) = (false, true),
                Op::Binary(Binary::Add | Binary::Subtract) | Op::Reduce(Reduction::Sum, _) => {
                    passed.bare = true
                }
                Op::Dot | Op::MatMul { .. } if has_constant => passed.bare = true,
                _ => (passed.bare, passed.curved) = (true, passed.curved || !is_kink(&node.op)),
            }
            let (from_below, from_above) = if k == 0 { ranges.limits(id) } else { (false, false) };
            passed.larger |= from_below;
            passed.smaller |= from_above;
            usages[input.0].join(passed);
        }
    }
}

/// Whether a node has a kink that its users do not smooth away.
fn shows_kink(space: &Workspace, id: NodeId, usage: Usage) -> bool {
    let is_zero_at_kink = match space[id].op {
        Op::Unary(Unary::Abs) | Op::Reduce(Reduction::Norm2, _) => true,
        Op::Binary(Binary::Max | Binary::Min) => {
            space[id].inputs.iter().any(|&input| space.builder.as_uniform(input) == Some(0.0))
        }
        _ => false,
    };
    usage.is_used() && is_kink(&space[id].op) && (usage.bare || !is_zero_at_kink)
}

fn usage_by_piece(kind: &PieceTerm, bounds: Option<(f64, f64)>, sign: Monotonicity) -> Usage {
    match (kind, bounds) {
        (_, Some(bounds)) => Usage::within(bounds),
        (PieceTerm::Unit(Coupling::Peak(Peak { absolute: false, .. })), _) => Usage::MINIMISED,
        (PieceTerm::Unit(Coupling::Spectral(_)), _) => Usage::MINIMISED.through(Monotonicity::UNKNOWN),
        _ => Usage::MINIMISED.through(sign),
    }
}

/// Decides what to lift, and adds the epigraphs to `pieces`. `labelled` are the further roots of the labelled form.
pub fn lift(
    space: &mut Workspace,
    (smooth, smooth_norms): (&[Leaf], &[NodeId]),
    pieces: &mut Pieces,
    labelled: &[(NodeId, Usage)],
    bounds: &Bounds,
) -> Fallible<Lifting> {
    let mut lifting = Lifting {
        auxiliaries: Vec::new(),
        replacements: HashMap::new(),
        unknowns: bounds.lower.len(),
        has_kinks: [false; 2],
        kinks: Vec::new(),
    };
    let mut roots: Vec<NodeId> =
        smooth.iter().map(|leaf| leaf.node).chain(pieces.members.iter().map(|place| place.node)).collect();
    roots.extend(labelled.iter().map(|root| root.0));
    roots.dedup();
    roots.retain(|&root| space.traits(root).rough);
    let nodes = space.builder.reachable(&roots);
    let ranges = Ranges::new(space, bounds, &nodes);
    let mut usual = vec![Usage::default(); space.builder.graph().len()];
    for Leaf { node, weights } in smooth {
        let has = |sign: f64| weights.iter().any(|weight| sign * weight > 0.0 || weight.is_nan());
        usual[node.0].join(Usage { smaller: has(1.0), larger: has(-1.0), ..Usage::MINIMISED });
    }
    for piece in pieces.list.iter().filter(|piece| piece.role != Role::Hinge) {
        for place in pieces.places(piece).iter().filter(|place| space.traits(place.node).rough) {
            usual[place.node.0].join(usage_by_piece(
                &piece.kind,
                piece.bounds(),
                Monotonicity::of_slope(ranges.of(place.node)),
            ));
        }
    }
    let mut all = usual.clone();
    labelled.iter().for_each(|&(node, usage)| all[node.0].join(usage));
    propagate(space, &ranges, &nodes, &mut usual);
    propagate(space, &ranges, &nodes, &mut all);
    let (mut signed, mut lifted) = (Vec::new(), Vec::new());
    for &id in nodes.iter().filter(|id| shows_kink(space, **id, all[id.0])) {
        let (usage, input) = (all[id.0], space[id].inputs[0]);
        match space[id].op {
            ref op if op.is_count() => return Err(misplaced_count(space, id)),
            Op::Unary(Unary::Abs) if ranges.of(input).has_sign() && !space.traits(input).rough => {
                signed.push((id, if ranges.of(input).is_nonnegative() { 1.0 } else { -1.0 }));
            }
            Op::Matrix(op)
                if !(avoids_kink(space, op, input)
                    || if ranges.curvature(id).convex { usage.larger } else { usage.smaller }) =>
            {
                lifted.push((id, ranges.of(id)));
            }
            Op::Binary(Binary::Min) if !usage.smaller => lifted.push((id, ranges.of(id))),
            Op::Unary(Unary::Abs) | Op::Binary(Binary::Max) | Op::Reduce(..)
                if !usage.larger && !smooth_norms.contains(&id) =>
            {
                lifted.push((id, ranges.of(id)));
            }
            _ => {
                lifting.kinks.extend(shows_kink(space, id, usual[id.0]).then_some(id));
                lifting.has_kinks = [!lifting.kinks.is_empty(), true];
            }
        }
    }
    for (id, sign) in signed {
        lifting.replacements.insert(id, space.builder.scale(sign, space[id].inputs[0]));
    }
    for (original, range) in lifted {
        space.builder.span = space[original].span;
        let auxiliary = space.builder.variable(lifting.unknowns, space[original].shape);
        let role = Role::Epigraph { labelled_only: !usual[original.0].is_used() };
        lifting.replacements.insert(original, auxiliary);
        lifting.auxiliaries.push(Auxiliary { offset: lifting.unknowns, original });
        lifting.unknowns += space.len_of(original);
        match space[original].op {
            Op::Matrix(op) if op.atom.kink.as_ref().is_some_and(|kink| kink.epigraph.is_some()) => {
                Writer { space, pieces, lifting: &mut lifting, role, tight: HashMap::new() }
                    .write(op, original, auxiliary)
            }
            _ => add_epigraph(space, original, auxiliary, role, pieces),
        }
        if all[original.0].curved {
            space
                .places(auxiliary)
                .for_each(|place| pieces.push_scalar(Scalar::between(range.least, range.most), role, place));
        }
    }
    Ok(lifting)
}

/// Whether a long argument has too few unknowns to meet a rare kink. Its cones would cost far more than Newton steps.
fn avoids_kink(space: &Workspace, op: MatrixOp, input: NodeId) -> bool {
    const FEW_CONES: usize = 100;
    let (first, end) = space.traits(input).reach;
    op.atom.kink.as_ref().is_some_and(|kink| kink.is_rare)
        && op.shapes[0].len() > FEW_CONES.max(2 * (end - first))
}

fn misplaced_count(space: &Workspace, id: NodeId) -> Fault {
    let (name, argument) = if matches!(space[id].op, Op::Matrix(_)) { ("rank", "X") } else { ("nnz", "x") };
    Fault::new(format!("`{name}` cannot stand here, because it has no slope to follow"))
        .at(space[id].span)
        .help(format!(
            "minimize it with a positive weight, as in `minimize loss + mu * {name}({argument})`, \
         or bound it from above, as in `subject to {name}({argument}) <= k`"
        ))
}

fn add_epigraph(space: &mut Workspace, original: NodeId, auxiliary: NodeId, role: Role, pieces: &mut Pieces) {
    let node = space[original].clone();
    let (first, builder) = (node.inputs[0], &mut space.builder);
    let slacks = match &node.op {
        Op::Unary(_) => vec![builder.subtract(auxiliary, first), builder.add(auxiliary, first)],
        Op::Binary(Binary::Max) => {
            node.inputs.iter().map(|&input| builder.subtract(auxiliary, input)).collect()
        }
        Op::Binary(_) => node.inputs.iter().map(|&input| builder.subtract(input, auxiliary)).collect(),
        Op::Reduce(Reduction::Max, grouping) => {
            let shape = builder.shape(first);
            let spread =
                builder.gather(auxiliary, (0..shape.len()).map(|k| grouping.group_of(k, shape)), shape);
            vec![builder.subtract(spread, first)]
        }
        _ => {
            let of_matrix = SpectralNode::find(space, original).and_then(|node| node.epigraph());
            let cone = of_matrix.unwrap_or(Coupling::NormCone(NormCone));
            for place in space.places(original) {
                pieces.push_unit(
                    cone.clone(),
                    role,
                    space.members(place).into_iter().chain([Place { node: auxiliary, ..place }]),
                );
            }
            Vec::new()
        }
    };
    for slack in slacks {
        let rows = space.rows(slack);
        for place in space.places(slack).filter(|place| rows.row(place.entry).constant != f64::INFINITY) {
            pieces.push_scalar(Scalar::between(0.0, f64::INFINITY), role, place);
        }
    }
}
