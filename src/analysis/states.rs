//! Linear maps that would fill the KKT matrix become states: unknowns of their own, tied to their terms by equalities.
//! A running sum in a constraint fills a triangle of the Jacobian, and a function of a wide product all of the Hessian.

use super::lift::{Auxiliary, Lifting};
use super::pieces::{Pieces, Role};
use super::workspace::Workspace;
use super::{Form, Structure};
use crate::expression::graph::{NodeId, Op};
use crate::expression::rewrite::Builder;
use crate::linalg::Shape;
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

/// The products of a wide dense matrix and affine terms that `root` depends on.
fn wide_products(space: &Workspace, root: NodeId) -> Vec<NodeId> {
    let is_product = |&id: &NodeId| {
        let (Op::MatMul { .. }, &[a, b]) = (&space[id].op, &space[id].inputs[..]) else { return false };
        let (matrix, terms) = if space.builder.is_constant(a) { (a, b) } else { (b, a) };
        let (entries, count) = (space.len_of(id), space.len_of(terms));
        space.degree(id) == 1
            && is_wide(entries, count)
            && space.builder.as_constant(matrix).is_some_and(|it| it.stored().len() == entries * count)
    };
    let mut nodes = if space.degree(root) > 1 { space.builder.reachable(&[root]) } else { Vec::new() };
    nodes.retain(is_product);
    nodes
}

/// f, with a state in place of each wide product.
pub fn lift_products(
    space: &mut Workspace,
    pieces: &mut Pieces,
    lifting: &mut Lifting,
    smooth: NodeId,
) -> NodeId {
    let products = wide_products(space, smooth);
    let lifted = |original| {
        (
            original,
            add_state(space, pieces, lifting, original, |builder, state| builder.subtract(original, state)),
        )
    };
    let replacements = products.into_iter().map(lifted).collect();
    space.builder.substitute(&[smooth], &replacements)[0]
}

impl Structure {
    /// Whether f's wide products are all that fills the KKT matrix of a convex model with many short rows.
    pub(super) fn is_filled_by_products(&self) -> bool {
        const SHORT_ROW: f64 = 10.0;
        let has_product = || !wide_products(&self.workspace(), self.smooth).is_empty();
        if !(self.is_convex() && 4 * self.pieces.members.len() >= FEWEST_TERMS && has_product()) {
            return false;
        }
        let formulation = self.formulation(Form::Equalities);
        let rows = formulation.outer.len();
        4 * rows > self.unknowns
            && !(formulation.outer.has_spectral_term() || formulation.prox.has_spectral_term())
            && (self.problem(Form::Equalities).composite)
                .is_some_and(|mut it| it.map.jacobian_assembly().entries <= SHORT_ROW * rows as f64)
    }
}
