//! The nodes that are solved through a prox of their matrix's singular values, and the terms that they become.

use super::workspace::Workspace;
use crate::expression::atoms::matrix::{MatrixOp, OfSingularValues};
use crate::expression::graph::{NodeId, Op};
use crate::problem::prox::{Cardinality, Coupling, L1Ball, L1Cone, Peak, Penalty, Scalar, Spectral};

pub struct SpectralNode {
    op: MatrixOp,
    function: OfSingularValues,
}

impl SpectralNode {
    /// `None` also for a function whose semidefinite cone is cheap, since that gives more digits.
    pub fn find(space: &Workspace, id: NodeId) -> Option<Self> {
        const LARGEST_CONE: usize = 60;
        /// A larger cone is cheap too, if its entries times its unknowns are no more than this.
        const MOST_SLOPES: usize = 4_000_000;
        let Op::Matrix(op) = space[id].op else { return None };
        let ((first, end), size) = (space.traits(id).reach, op.shapes[0].rows + op.shapes[0].cols);
        let has_cheap_cone = op.atom.kink.as_ref()?.epigraph.is_some()
            && (size <= LARGEST_CONE || size * size * (end - first) <= MOST_SLOPES);
        Some(Self { op, function: op.atom.prox().filter(|_| !has_cheap_cone)? })
    }

    fn term(&self, name: &'static str, each: Scalar, joint: Option<Coupling>) -> Coupling {
        let (shape, is_complex) = self.op.argument();
        Coupling::Spectral(Spectral::new(name, shape, is_complex, each, joint))
    }

    pub fn penalty(&self, weight: f64) -> Coupling {
        match self.function {
            OfSingularValues::Sum => self.term("nuclear norm", Scalar::penalized(Penalty::Abs, weight), None),
            OfSingularValues::Count => self.term("rank", Scalar::penalized(Penalty::COUNT, weight), None),
            OfSingularValues::Largest => self.term(
                "operator norm",
                Scalar::FREE,
                Some(Coupling::Peak(Peak { weight, absolute: true })),
            ),
        }
    }

    /// The set on which the node is at most `limit`.
    pub fn bounded(&self, limit: f64) -> Coupling {
        match self.function {
            OfSingularValues::Sum => {
                self.term("nuclear-norm ball", Scalar::FREE, Some(Coupling::L1Ball(L1Ball { radius: limit })))
            }
            OfSingularValues::Count => {
                self.term("rank bound", Scalar::FREE, Some(Cardinality::at_most(limit, 1)))
            }
            OfSingularValues::Largest => {
                self.term("operator-norm ball", Scalar::between(-limit, limit), None)
            }
        }
    }

    /// The set on which a further coordinate is at least the node, if it has a prox.
    pub fn epigraph(&self) -> Option<Coupling> {
        (self.function == OfSingularValues::Sum)
            .then(|| self.term("nuclear-norm cone", Scalar::FREE, Some(Coupling::L1Cone(L1Cone))))
    }
}
