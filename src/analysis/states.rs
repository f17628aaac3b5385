//! Linear maps that would fill the KKT matrix become states: unknowns of their own, tied to their terms by equalities.
//! A running sum in a constraint fills a triangle of the Jacobian, and a function of a wide map fills the Hessian.

use std::collections::HashMap;

use super::formulation::Formulation;
use super::lift::{Auxiliary, Lifting};
use super::pieces::{Pieces, Role};
use super::workspace::Workspace;
use super::{Form, Structure};
use crate::expression::graph::{Binary, NodeId, Op, Reduction};
use crate::expression::rewrite::Builder;
use crate::linalg::Shape;
use crate::problem::Composite;
use crate::problem::prox::Scalar;

/// The triangle of a shorter sum costs less than its states.
const FEWEST_ENTRIES: usize = 100;
/// A full Hessian of fewer unknowns costs little.
const FEWEST_TERMS: usize = 400;

/// Whether a map's few entries make a far cheaper block than its many terms do.
pub fn is_wide(entries: usize, terms: usize) -> bool {
    terms >= FEWEST_TERMS.max(3 * entries)
}

/// `gap` gives what must vanish, from the state.
fn add_state(
    space: &mut Workspace,
    pieces: &mut Pieces,
    lifting: &mut Lifting,
    original: NodeId,
    gap: impl FnOnce(&mut Builder, NodeId) -> NodeId,
) -> NodeId {
    let (shape, span) = (space[original].shape, space[original].span);
    space.builder.span = span;
    let state = space.builder.variable(lifting.unknowns, shape);
    let gap = gap(&mut space.builder, state);
    pieces.push_scalars(
        Scalar::between(0.0, 0.0),
        Role::Epigraph { labelled_only: false },
        space.places(gap),
    );
    lifting.auxiliaries.push(Auxiliary { offset: lifting.unknowns, original });
    lifting.unknowns += shape.len();
    state
}

/// Replaces each long linear map in the constraints whose inverse is sparse.
pub fn lift_sums(space: &mut Workspace, pieces: &mut Pieces, lifting: &mut Lifting) {
    let constraints = pieces.list.iter().filter(|piece| piece.is_set());
    let mut roots: Vec<NodeId> =
        constraints.flat_map(|piece| pieces.places(piece)).map(|place| place.node).collect();
    roots.dedup();
    for original in space.builder.reachable(&roots) {
        let node = space[original].clone();
        let Op::Linear(operator) = &node.op else { continue };
        let Some(inverse) = (node.shape.len() >= FEWEST_ENTRIES).then(|| operator.sparse_inverse()).flatten()
        else {
            continue;
        };
        let state = add_state(space, pieces, lifting, original, |builder, state| {
            let (inverse, column) = (builder.constant(inverse), Shape::column(node.shape.len()));
            let [states, terms] = [state, node.inputs[0]].map(|id| builder.reshape(id, column));
            let differences = builder.matmul(inverse, false, states, false);
            builder.subtract(differences, terms)
        });
        lifting.replacements.insert(original, state);
    }
}

/// Whether a node multiplies affine terms by a wide dense matrix.
fn is_wide_product(space: &Workspace, id: NodeId) -> bool {
    let (Op::MatMul { .. }, &[a, b]) = (&space[id].op, &space[id].inputs[..]) else { return false };
    let (matrix, terms) = if space.builder.is_constant(a) { (a, b) } else { (b, a) };
    let (entries, count) = (space.len_of(id), space.len_of(terms));
    is_wide(entries, count)
        && space.builder.as_constant(matrix).is_some_and(|it| it.stored().len() == entries * count)
}

fn is_long_sum(space: &Workspace, id: NodeId) -> bool {
    const FEWEST_SUMMANDS: usize = 20;
    matches!(space[id].op, Op::Reduce(Reduction::Sum, _))
        && space.len_of(space[id].inputs[0]) >= FEWEST_TERMS.max(FEWEST_SUMMANDS * space.len_of(id))
}

/// The wide products and the long sums of affine terms that stand in a nonlinear function under `root`.
fn wide_maps(space: &Workspace, root: NodeId) -> Vec<NodeId> {
    let is_curved = |&id: &NodeId| {
        space.degree(id) > 1 && !matches!(space[id].op, Op::Binary(Binary::Add | Binary::Subtract))
    };
    let curved = space.builder.reachable(&[root]).into_iter().filter(is_curved);
    let arguments = curved.flat_map(|id| space[id].inputs.clone()).filter(|&id| space.degree(id) == 1);
    let mut nodes = space.builder.reachable(&arguments.collect::<Vec<_>>());
    nodes.retain(|&id| space.degree(id) == 1 && (is_wide_product(space, id) || is_long_sum(space, id)));
    nodes
}

/// f, with a state in place of each wide map.
pub fn lift_wide_maps(
    space: &mut Workspace,
    pieces: &mut Pieces,
    lifting: &mut Lifting,
    smooth: NodeId,
) -> NodeId {
    let mut replacements = HashMap::new();
    for map in wide_maps(space, smooth) {
        let state = add_state(space, pieces, lifting, map, |builder, state| builder.subtract(map, state));
        replacements.insert(map, state);
    }
    space.builder.substitute(&[smooth], &replacements)[0]
}

impl Structure {
    /// Whether f's wide maps are what fills the KKT matrix of a convex model with rows. A dense product has better
    /// methods unless those rows are many and short.
    pub(super) fn is_filled_by_wide_maps(&self) -> bool {
        const SHORT_ROW: f64 = 10.0;
        // With a state for the sum, n ‖x‖² − (Σ x)² would be convex only where the equalities hold.
        let stays_convex = self.is_convex() && !self.proof.needs_hessian;
        if !stays_convex || self.pieces.list.is_empty() || self.unknowns < FEWEST_TERMS {
            return false;
        }
        let space = self.workspace();
        let maps = wide_maps(&space, self.smooth);
        if maps.is_empty() {
            return false;
        }
        let Formulation { prox, outer, .. } = &**self.formulation(Form::Equalities);
        let has_short_rows = || {
            let entries = |mut rows: Composite| rows.map.jacobian_assembly().entries;
            4 * outer.len() > self.unknowns
                && self.problem(Form::Equalities).composite.map(entries)
                    <= Some(SHORT_ROW * outer.len() as f64)
        };
        let has_rows = !self.formulation(Form::Joint).outputs.is_empty();
        let is_spectral = outer.has_spectral_term() || prox.has_spectral_term();
        has_rows && !is_spectral && (maps.iter().all(|&id| is_long_sum(&space, id)) || has_short_rows())
    }
}
