//! The matrices that constraints hold symmetric. A function that sees only their symmetric part keeps its domain on
//! the way to the answer, and may then need none of those constraints.

use super::constraints::Bounds;
use super::pieces::{Piece, PieceTerm, Pieces};
use super::workspace::{Place, Workspace};
use super::{Form, Structure};
use crate::expression::atoms::matrix::logdet;
use crate::expression::graph::{Binary, NodeId, Op};
use crate::linalg::Matrix;
use crate::problem::prox::{Coupling, ProxSum, Scalar};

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

    /// For a variable: see [`ProxSum::mirrored`]. `None` too if the terms may leave it no definite value, which only the rows
    /// of its cone could show.
    pub fn mirror(self, space: &Workspace, terms: &ProxSum) -> Option<ProxSum> {
        let offset = space.unknown(Place { node: self.node, entry: 0 })?;
        let size = space[self.node].shape.rows;
        let mirrored = terms.mirrored(offset, size, if self.is_imaginary { -1.0 } else { 1.0 });
        mirrored.filter(|terms| self.is_imaginary || terms.admits_definite(offset, size))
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

    /// The gaps X ∓ Xᵀ of the variables that equalities hold symmetric, in a model that needs some matrix to be definite. A
    /// labelled one does not count, since its multiplier depends on f beside the symmetric matrices.
    fn loose_gaps(&self, space: &Workspace) -> Vec<(NodeId, Part)> {
        if self.partial.iter().all(|&id| space.definite_size(id).is_none()) {
            return Vec::new();
        }
        let mut gaps = mirrored_parts(space, &self.pieces);
        gaps.retain(|&(gap, part)| part.is_variable(space) && !self.is_labelled(gap));
        gaps
    }

    /// The variables that g does not hold symmetric, so that nothing is known of the points on the way to the answer.
    /// `is_outside` tells whether a piece is not in g.
    pub(super) fn loose_parts(&self, space: &Workspace, is_outside: impl Fn(usize) -> bool) -> Vec<Part> {
        let cones = psd_parts(space, &self.pieces).into_iter();
        let cones = cones.filter(|&(piece, part)| part.is_variable(space) && is_outside(piece));
        cones.map(|it| it.1).chain(self.loose_gaps(space).into_iter().map(|it| it.1)).collect()
    }

    /// Tells the pieces that [`Form::Guarded`] leaves out.
    pub(super) fn guarded(&self, space: &Workspace) -> impl Fn(&Piece) -> bool + use<'_> {
        let is_logdet =
            |id: &&NodeId| matches!(&space[**id].op, Op::Matrix(op) if op.is(&logdet::ATOM) && op.pages == 1);
        let mut cones: Vec<NodeId> =
            self.partial.iter().filter(is_logdet).map(|&id| space[id].inputs[0]).collect();
        cones.retain(|&node| matches!(space[node].op, Op::Variable { .. }));
        let gaps: Vec<NodeId> = self.loose_gaps(space).into_iter().map(|it| it.0).collect();
        move |piece| {
            let nodes = match &piece.kind {
                PieceTerm::Unit(Coupling::Spectral(term)) if term.is_cone() => &cones,
                PieceTerm::Each(term) if *term == Scalar::between(0.0, 0.0) => &gaps,
                _ => return false,
            };
            self.pieces.places(piece).iter().all(|place| nodes.contains(&place.node))
        }
    }

    /// Whether the model is large and convex, and [`Form::Guarded`] leaves something out, no rows, and a g that keeps symmetry.
    pub fn suits_guarded_form(&self) -> bool {
        /// Up to this many unknowns, a factor of the KKT matrix is cheap.
        const FEW_UNKNOWNS: usize = 400;
        *self.suits_guarded_form.get_or_init(|| {
            self.unknowns > FEW_UNKNOWNS
                && self.is_convex()
                && !self.partial.is_empty()
                && !self.has_manifold()
                && self.pieces.list.iter().any(self.guarded(&self.workspace()))
                && self.formulation(Form::Guarded).outputs.is_empty()
                && self.formulation(Form::Guarded).keeps_symmetry
        })
    }
}
