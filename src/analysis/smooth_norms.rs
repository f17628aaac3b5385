//! The norms of the objective that are likely not to vanish at the answer, so that a first attempt may leave them in f.

use super::weights::WeightedSum;
use super::workspace::Workspace;
use crate::expression::graph::{NodeId, Op, Reduction};
use crate::expression::tape;

/// Below this many entries, cones cost next to nothing.
const FEWEST_ENTRIES: usize = 500;

/// Whether a node only picks and scales unknowns, so that its norm has a prox.
fn is_selection(space: &Workspace, id: NodeId) -> bool {
    let varying = || space[id].inputs.iter().filter(|&&input| space.degree(input) > 0);
    match space[id].op {
        Op::Variable { .. } => true,
        Op::Concat => varying().all(|&input| is_selection(space, input)),
        Op::Unary(_) | Op::Binary(_) | Op::Transpose | Op::Reshape | Op::Gather(_)
            if space.degree(id) == 1 =>
        {
            varying().count() == 1
                && varying()
                    .all(|&input| space.len_of(input) >= space.len_of(id) && is_selection(space, input))
        }
        _ => false,
    }
}

/// Beside a manifold, that several entries of an expression vanish together is the exception. Elsewhere it is one for
/// misfits of data: for a single long one, and for those with far more entries than unknowns.
pub fn find(space: &Workspace, objective: &WeightedSum, unknowns: usize, has_manifold: bool) -> Vec<NodeId> {
    let is_smooth = |&id: &NodeId| {
        let Op::Reduce(Reduction::Norm2, _) = space[id].op else { return false };
        let (input, groups) = (space[id].inputs[0], space.len_of(id));
        let (entries, (first, end)) = (space.len_of(input), space.traits(input).reach);
        if entries < 2 * groups || space.traits(input).rough || is_selection(space, input) {
            return false;
        }
        let holds_data = || {
            tape::values(space.builder.graph(), &[id], &vec![0.0; unknowns])[0]
                .data
                .iter()
                .all(|&norm| norm > 0.0)
        };
        has_manifold
            || entries >= FEWEST_ENTRIES && (groups == 1 || entries >= 4 * (end - first)) && holds_data()
    };
    let minimised = objective.leaves.iter().filter(|leaf| leaf.weights.iter().all(|&weight| weight >= 0.0));
    minimised.map(|leaf| leaf.node).filter(is_smooth).collect()
}
