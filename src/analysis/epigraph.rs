//! Takes down the epigraph that a matrix atom states, as auxiliary unknowns and pieces.

use std::collections::HashMap;

use super::lift::{Auxiliary, Lifting};
use super::pieces::{Pieces, Role};
use super::workspace::{Place, Workspace};
use crate::expression::atoms::matrix::{Cones, Epigraph, MatrixOp};
use crate::expression::graph::NodeId;
use crate::expression::rewrite::Builder;
use crate::linalg::Shape;
use crate::problem::prox::{Coupling, NormCone, Scalar, Spectral};

pub struct Writer<'a> {
    pub space: &'a mut Workspace,
    pub pieces: &'a mut Pieces,
    pub lifting: &'a mut Lifting,
    pub role: Role,
    /// The value of each new variable, in the model's own unknowns.
    pub tight: HashMap<NodeId, NodeId>,
}

impl Writer<'_> {
    /// `auxiliary` stands for the node `original`, which applies `op`.
    pub fn write(mut self, op: MatrixOp, original: NodeId, auxiliary: NodeId) {
        let (all, shape) = (self.space[original].inputs[0], op.shapes[0]);
        let Some(epigraph) = op.atom.kink.as_ref().and_then(|kink| kink.epigraph) else { return };
        self.tight.insert(auxiliary, original);
        for page in 0..op.pages {
            let input = self.builder().gather(all, page * shape.len()..(page + 1) * shape.len(), shape);
            let bound = self.builder().gather(auxiliary, page..page + 1, Shape::SCALAR);
            epigraph(&mut self, Epigraph { input, bound, parameter: op.parameter });
        }
    }
}

impl Cones for Writer<'_> {
    fn builder(&mut self) -> &mut Builder {
        &mut self.space.builder
    }

    fn unknown(&mut self, value: NodeId) -> NodeId {
        let (builder, offset) = (&mut self.space.builder, self.lifting.unknowns);
        let original = builder.substitute(&[value], &self.tight)[0];
        let variable = builder.variable(offset, builder.shape(value));
        self.tight.insert(variable, original);
        self.lifting.auxiliaries.push(Auxiliary { offset, original });
        self.lifting.unknowns += self.space.len_of(value);
        variable
    }

    fn nonnegative(&mut self, node: NodeId) {
        self.pieces.push_scalars(Scalar::between(0.0, f64::INFINITY), self.role, self.space.places(node));
    }

    fn semidefinite(&mut self, node: NodeId) {
        let cone = Coupling::Spectral(Spectral::psd(self.space[node].shape.rows, false));
        self.pieces.push_unit(cone, self.role, self.space.places(node));
    }

    fn second_order(&mut self, nodes: &[NodeId]) {
        // As one node in the order of the rows, all these cones are one output of G.
        let count = self.space.len_of(nodes[0]);
        let table = self.builder().concat(nodes, Shape::new(count, nodes.len()));
        let node = self.builder().transpose(table);
        for first in (0..count).map(|cone| cone * nodes.len()) {
            let places = (first..first + nodes.len()).map(|entry| Place { node, entry });
            self.pieces.push_unit(Coupling::NormCone(NormCone), self.role, places);
        }
    }
}
