//! A running sum in a constraint fills a triangle of the Jacobian. As a state of its own, tied to its terms by
//! differences, it leaves every row short.

use super::lift::{Auxiliary, Lifting};
use super::pieces::{Pieces, Role};
use super::workspace::Workspace;
use crate::expression::graph::{NodeId, Op};
use crate::linalg::Shape;
use crate::problem::prox::Scalar;

/// The triangle of a shorter sum costs less than its states.
const FEWEST_ENTRIES: usize = 100;

/// Replaces each long linear map in the constraints whose inverse is sparse.
pub fn lift(space: &mut Workspace, pieces: &mut Pieces, lifting: &mut Lifting) {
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
        let (builder, column) = (&mut space.builder, Shape::column(node.shape.len()));
        builder.span = node.span;
        let (state, inverse) = (builder.variable(lifting.unknowns, node.shape), builder.constant(inverse));
        let [states, terms] = [state, node.inputs[0]].map(|id| builder.reshape(id, column));
        let differences = builder.matmul(inverse, false, states, false);
        let gap = builder.subtract(differences, terms);
        pieces.push_scalars(
            Scalar::between(0.0, 0.0),
            Role::Epigraph { labelled_only: false },
            space.places(gap),
        );
        lifting.replacements.insert(original, state);
        lifting.auxiliaries.push(Auxiliary { offset: lifting.unknowns, original });
        lifting.unknowns += column.len();
    }
}
