//! The matrices that constraints hold symmetric. A function that sees only their symmetric part keeps its domain on
//! the way to the answer, and may then need none of those constraints.

use super::constraints::Bounds;
use super::pieces::{PieceTerm, Pieces};
use super::workspace::{Place, Workspace};
use super::{Form, Structure};
use crate::expression::atoms::matrix::logdet;
use crate::expression::graph::{Binary, NodeId, Op};
use crate::linalg::Matrix;
use crate::problem::prox::{Coupling, Scalar};

/// The real or imaginary part of a Hermitian matrix.
#[derive(Clone, Copy, PartialEq)]
pub struct Part {
    pub node: NodeId,
    pub is_imaginary: bool,
}

impl Part {
    /// The node, and what it equals: (X + Xᵀ)/2, or (X − Xᵀ)/2 if imaginary.
    pub fn replacement(self, space: &mut Workspace) -> (NodeId, NodeId) {
        if !self.is_imaginary {
            return (self.node, space.builder.symmetric_part(self.node));
        }
        let transposed = space.builder.transpose(self.node);
        let twice = space.builder.subtract(self.node, transposed);
        (self.node, space.builder.scale(0.5, twice))
    }

    pub fn is_variable(self, space: &Workspace) -> bool {
        matches!(space[self.node].op, Op::Variable { .. })
    }
}

/// The parts of the matrices that are held positive semidefinite as a whole, each after the number of its piece.
pub fn psd_parts(space: &Workspace, pieces: &Pieces) -> Vec<(usize, Part)> {
    let mut parts = Vec::new();
    for (number, piece) in pieces.list.iter().enumerate() {
        if matches!(&piece.kind, PieceTerm::Unit(Coupling::Spectral(term)) if term.is_symmetric()) {
            let places = pieces.places(piece);
            for (k, part) in places.chunks(space.len_of(places[0].node)).enumerate() {
                parts.push((number, Part { node: part[0].node, is_imaginary: k == 1 }));
            }
        }
    }
    parts
}

/// The parts that equalities hold symmetric or skew as `symmetric` writes them, each after its gap X ∓ Xᵀ.
pub fn mirrored_parts(space: &Workspace, pieces: &Pieces) -> Vec<(NodeId, Part)> {
    let mut gaps: Vec<NodeId> = pieces
        .bounded_rows()
        .filter(|row| row.1 == (0.0, 0.0))
        .map(|row| pieces.members[row.0].node)
        .collect();
    gaps.dedup();
    let part = |gap: NodeId| {
        let (Op::Binary(sign @ (Binary::Add | Binary::Subtract)), &[a, b]) =
            (&space[gap].op, &space[gap].inputs[..])
        else {
            return None;
        };
        let (node, mirror) = (a.min(b), &space[a.max(b)]);
        let count = pieces.bounded_rows().filter(|row| pieces.members[row.0].node == gap).count();
        let is_whole = 2 * count >= space.len_of(node) - space[node].shape.rows;
        let is_mirror = matches!(mirror.op, Op::Transpose) && mirror.inputs[0] == node;
        (is_mirror && is_whole).then_some((gap, Part { node, is_imaginary: *sign == Binary::Add }))
    };
    gaps.into_iter().filter_map(part).collect()
}

/// X, if the part is X − C for a symmetric constant C, and that constant.
pub fn without_margin(space: &Workspace, part: Part) -> Option<(Part, &Matrix)> {
    let (Op::Binary(Binary::Subtract), &[node, margin]) =
        (&space[part.node].op, &space[part.node].inputs[..])
    else {
        return None;
    };
    let (margin, shape) = (&**space.builder.as_constant(margin)?, space[part.node].shape);
    let fits = !part.is_imaginary && margin.shape() == shape && space[node].shape == shape;
    (fits && margin.transposed() == *margin).then_some((Part { node, ..part }, margin))
}

/// The variables that only rows of G hold symmetric, which says nothing of the points on the way to the answer.
pub struct Loose {
    pub parts: Vec<Part>,
    /// The gaps X ∓ Xᵀ, and the variables whose cone a log-determinant guards.
    gaps: Vec<NodeId>,
    guarded: Vec<NodeId>,
}

impl Loose {
    /// A row without a term of its own belongs to a cone.
    pub fn are_guarded(&self, rows: &[(Place, Option<Scalar>)]) -> bool {
        rows.iter().all(|(place, term)| {
            if term.is_some() { &self.gaps } else { &self.guarded }.contains(&place.node)
        })
    }
}

impl Structure {
    fn is_labelled(&self, gap: NodeId) -> bool {
        self.labelled.iter().any(|row| row.gap.parts().any(|part| part == gap))
    }

    /// The bounds, and that the diagonal of a semidefinite variable is not negative.
    pub(super) fn bounds_with_diagonals(&self, space: &Workspace) -> Bounds {
        let mut bounds = self.bounds.clone();
        for (_, part) in psd_parts(space, &self.pieces).into_iter().filter(|it| !it.1.is_imaginary) {
            let Some(variable) = self.program.variables.values().find(|it| it.value.re == part.node) else {
                continue;
            };
            let diagonal = bounds.lower[variable.unknowns()].iter_mut().step_by(variable.shape.rows + 1);
            diagonal.take(variable.shape.rows).for_each(|lower| *lower = lower.max(0.0));
        }
        bounds
    }

    /// The gaps X ∓ Xᵀ that a semidefinite cone holds at zero anyway.
    pub(super) fn implied_gaps(&self, space: &Workspace) -> Vec<NodeId> {
        let cones = psd_parts(space, &self.pieces);
        if cones.is_empty() {
            return Vec::new();
        }
        let plain = |&(_, part): &(usize, Part)| without_margin(space, part).map_or(part, |it| it.0);
        let held: Vec<Part> = cones.iter().map(|it| it.1).chain(cones.iter().map(plain)).collect();
        let mirrored = mirrored_parts(space, &self.pieces).into_iter();
        mirrored.filter(|(gap, part)| held.contains(part) && !self.is_labelled(*gap)).map(|it| it.0).collect()
    }

    /// `is_row` tells whether a piece is in G. Equalities count only in a model that needs some matrix to be definite, and
    /// a labelled one never, since its multiplier depends on f beside the symmetric matrices.
    pub(super) fn loose_matrices(&self, space: &Workspace, is_row: impl Fn(usize) -> bool) -> Loose {
        let cones = psd_parts(space, &self.pieces).into_iter();
        let mut parts: Vec<Part> =
            cones.filter(|&(piece, part)| part.is_variable(space) && is_row(piece)).map(|it| it.1).collect();
        let is_logdet = |op: &Op| matches!(op, Op::Matrix(op) if op.is(&logdet::ATOM) && op.pages == 1);
        let is_guarded = |&node: &NodeId| {
            self.partial.iter().any(|&id| is_logdet(&space[id].op) && space[id].inputs == [node])
        };
        let (guarded, mut gaps) =
            (parts.iter().map(|part| part.node).filter(is_guarded).collect(), Vec::new());
        if self.partial.iter().any(|&id| space.definite_size(id).is_some()) {
            for (gap, part) in mirrored_parts(space, &self.pieces) {
                if part.is_variable(space) && !self.is_labelled(gap) {
                    gaps.push(gap);
                    parts.push(part);
                }
            }
        }
        Loose { parts, gaps, guarded }
    }

    /// Whether G holds only what steps in f + g are likely to keep anyway: symmetry, and cones that `logdet` guards.
    pub fn has_only_guarded_rows(&self) -> bool {
        self.formulation(Form::Joint).has_only_guarded_rows
    }
}
