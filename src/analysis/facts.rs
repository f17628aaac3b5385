//! What the verifier asks about the model as it was written.

use super::Structure;
use super::convexity::Nonconvexity;
use super::rules::Ranges;
use super::workspace::Workspace;
use crate::expression::graph::{Binary, NodeId, Op, Reduction, Sense};
use crate::expression::tape;
use crate::linalg::vector::add_scaled;
use crate::linalg::{Dense, DenseCholesky};

impl Structure {
    /// Whether every stationary point is optimal.
    pub fn is_convex(&self) -> bool {
        self.proof.doubt.is_none() && self.proof.means.is_empty()
    }

    /// Whether `x` is optimal if it is stationary. Where two factors of a geometric mean are zero, all its partial
    /// derivatives are zero, although it rises from there. And a log-determinant is concave only where its matrix
    /// is positive definite.
    pub fn is_convex_at(&self, x: &[f64]) -> bool {
        let values = |nodes: &[NodeId]| {
            if nodes.is_empty() { Vec::new() } else { tape::values(self.builder.graph(), nodes, x) }
        };
        self.proof.doubt.is_none()
            && values(&self.proof.means).iter().flat_map(|mean| &mean.data).all(|&mean| mean > 0.0)
            && values(&self.proof.definite).into_iter().all(|matrix| DenseCholesky::new(matrix).is_some())
    }

    pub fn has_convex_constraints(&self) -> bool {
        self.proof.means.is_empty()
            && self.proof.has_convex_constraints
            && self.proof.doubt != Some(Nonconvexity::Set)
    }

    /// A bound on the objective as a minimisation, by interval arithmetic.
    pub fn least_objective(&self) -> f64 {
        *self.least_objective.get_or_init(|| {
            let (Some(objective), space) = (self.program.objective, self.workspace()) else { return 0.0 };
            let range = Ranges::new(
                &space,
                &self.bounds_with_diagonals(&space),
                &space.builder.reachable(&[objective.node]),
            )
            .of(objective.node);
            if objective.sense == Sense::Maximize { -range.most } else { range.least }
        })
    }

    /// For each node: 0 if it is constant, 1 if affine, 2 if quadratic, and else 3.
    pub fn degrees(&self) -> Vec<u8> {
        let space = self.workspace();
        (0..space.builder.graph().len()).map(|id| space.degree(NodeId(id))).collect()
    }

    /// Whether a kink that is left inside f or G lies within about `offset` of x.
    pub fn is_at_kink(&self, x: &[f64], offset: &[f64]) -> bool {
        let (space, mut beside) = (self.workspace(), x.to_vec());
        add_scaled(x, 1.0, offset, &mut beside);
        self.kinks.iter().any(|&id| {
            let nodes = [&space[id].inputs[..], &[id]].concat();
            let [here, there] =
                [x, &beside].map(|x| distances(&space, id, &tape::values(space.builder.graph(), &nodes, x)));
            here.iter()
                .zip(there)
                .any(|(here, there)| here.is_nan() || here.abs() < 10.0 * (there - here).abs())
        })
    }
}

/// For each entry of a nonsmooth node, a number that is zero at its kink, or NaN if that is not known. `values` are
/// the inputs', and then its own.
fn distances(space: &Workspace, id: NodeId, values: &[Dense]) -> Vec<f64> {
    let entry = |k: usize, place| values[k].data[space.operand(place, k).entry];
    let distance = |place: super::workspace::Place| match space[id].op {
        Op::Unary(_) | Op::Binary(Binary::Where(_)) => entry(0, place),
        Op::Binary(Binary::Max | Binary::Min) => entry(0, place) - entry(1, place),
        Op::Reduce(Reduction::Norm2, _) => values[1].data[place.entry],
        Op::Reduce(Reduction::Max, _) => {
            let members = space.members(place).into_iter().map(|member| values[0].data[member.entry]);
            let (first, second) = members.fold((f64::MIN, f64::MIN), |(first, second), next| {
                (first.max(next), second.max(first.min(next)))
            });
            first - second
        }
        Op::Matrix(op) => (op.atom.kink.as_ref())
            .and_then(|kink| (kink.distance)(&op.arguments(&[&values[0].data], place.entry)))
            .unwrap_or(f64::NAN),
        _ => f64::NAN,
    };
    space.places(id).map(distance).collect()
}
