//! Functions of a whole matrix.

use std::sync::Arc;

use super::Builder;
use crate::expression::atoms::matrix::{
    MatrixAtom, MatrixOp, OfSingularValues, det, eigvals, inv, ky_fan, lambda_max, log_abs_det, logdet,
    nuclear, opnorm, singular_values, solve, sum_largest,
};
use crate::expression::atoms::symmetric::SymmetricPart;
use crate::expression::graph::{NodeId, Op, Reduction, Unary};
use crate::linalg::Shape;

impl Builder {
    /// The result has a column for each page, or the shape of the only one.
    pub fn matrix(&mut self, op: MatrixOp, inputs: &[NodeId]) -> NodeId {
        let (factor, values) = self.split_scale(inputs[0]);
        if let Some(spectrum) = self[values].op.applying(&eigvals::ATOM).filter(|it| it.pages == 1)
            && op.is(&sum_largest::ATOM)
            && op.pages == 1
        {
            let scaled = self.scale(factor, self[values].inputs[0]);
            return self
                .matrix(MatrixOp { atom: &ky_fan::ATOM, parameter: op.parameter, ..spectrum }, &[scaled]);
        }
        // Singular values ignore a transpose, and take a factor's size.
        let (_, bare, _) = self.bare_factor(inputs[0], false);
        if let Some(function @ (OfSingularValues::Sum | OfSingularValues::Count)) = op.atom.prox()
            && (op.pages, op.argument()) == (1, (self.shape(inputs[0]), false))
            && bare != inputs[0]
            && factor != 0.0
        {
            let value = self.matrix(op.atom.on(self.shape(bare)), &[bare]);
            return self.scale(if function == OfSingularValues::Sum { factor.abs() } else { 1.0 }, value);
        }
        let layout = |page: Shape| if op.pages == 1 { page } else { Shape::new(page.len(), op.pages) };
        let inputs =
            inputs.iter().zip(op.shapes).map(|(&input, page)| self.reshape(input, layout(page))).collect();
        self.finish(Op::Matrix(op), inputs, layout(op.shape()))
    }

    /// (X + Xᵀ)/2.
    pub fn symmetric_part(&mut self, input: NodeId) -> NodeId {
        const LARGE: usize = 100;
        let shape = self.shape(input);
        if shape.rows >= LARGE && shape.rows == shape.cols {
            return self.linear(Arc::new(SymmetricPart(shape.rows)), input, shape);
        }
        let transposed = self.transpose(input);
        let twice = self.add(input, transposed);
        self.scale(0.5, twice)
    }

    /// Another atom of the input of `id`, which applies `op`.
    fn instead(&mut self, atom: &'static MatrixAtom, op: MatrixOp, id: NodeId) -> NodeId {
        self.matrix(MatrixOp { atom, ..op }, &[self[id].inputs[0]])
    }

    /// A⁻¹B, or A⁻ᵀB.
    pub fn solve(&mut self, a: NodeId, transposed: bool, b: NodeId) -> NodeId {
        let shapes = [self.shape(a), self.shape(b)];
        self.matrix(MatrixOp { atom: &solve::ATOM, shapes, pages: 1, parameter: transposed.into() }, &[a, b])
    }

    /// A product with an inverse that varies, as a solve.
    pub(super) fn product_as_solve(&mut self, factors: [(NodeId, bool); 2]) -> Option<NodeId> {
        let inverted = |id: NodeId| self[id].op.applying(&inv::ATOM).filter(|op| op.pages == 1);
        let [left, right] = factors.map(|factor| inverted(factor.0).is_some());
        if left == right {
            return None;
        }
        // B A⁻¹ is (A⁻ᵀBᵀ)ᵀ.
        let ((inverse, turn_inverse), (other, turn_other)) =
            (factors[usize::from(right)], factors[usize::from(left)]);
        let other = self.transposed_if(turn_other != right, other);
        let solved = self.solve(self[inverse].inputs[0], turn_inverse != right, other);
        Some(self.transposed_if(right, solved))
    }

    /// log(det X) and log|det X|, which do not overflow.
    pub(super) fn log_of_determinant(&mut self, input: NodeId) -> Option<NodeId> {
        let size = self.argument_of(Unary::Abs, input);
        let determinant = size.unwrap_or(input);
        let op = self[determinant].op.applying(&det::ATOM)?;
        Some(self.instead(if size.is_some() { &log_abs_det::ATOM } else { &logdet::ATOM }, op, determinant))
    }

    /// The sum or the largest of the eigenvalues or singular values, as the function that has a prox or a cone.
    pub(super) fn reduced_spectrum(&mut self, reduction: Reduction, input: NodeId) -> Option<NodeId> {
        let (factor, values) = self.split_scale(input);
        let Op::Matrix(op @ MatrixOp { pages: 1, .. }) = self[values].op else { return None };
        let matrix = self[values].inputs[0];
        match reduction {
            Reduction::Max if op.is(&eigvals::ATOM) => {
                let scaled = self.scale(factor, matrix);
                Some(self.matrix(lambda_max::ATOM.on(op.shapes[0]), &[scaled]))
            }
            _ if factor != 1.0 || !op.is(&singular_values::ATOM) => None,
            Reduction::Max => Some(self.instead(&opnorm::ATOM, op, values)),
            Reduction::Sum => Some(self.instead(&nuclear::ATOM, op, values)),
            _ => None,
        }
    }

    /// Likewise for the entry at an end of a spectrum.
    pub(super) fn end_of_spectrum(&mut self, values: NodeId, entry: usize) -> Option<NodeId> {
        let is_rising = self[values].op.applying(&eigvals::ATOM).is_some();
        let sign = match entry {
            0 if is_rising => -1.0,
            _ if entry == if is_rising { self.shape(values).len() - 1 } else { 0 } => 1.0,
            _ => return None,
        };
        self[values].op.applying(if is_rising { &eigvals::ATOM } else { &singular_values::ATOM })?;
        let signed = self.scale(sign, values);
        let largest = self.reduced_spectrum(Reduction::Max, signed)?;
        Some(self.scale(sign, largest))
    }
}
