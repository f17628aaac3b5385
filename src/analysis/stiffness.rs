//! Finds the sparse symmetric constants that multiply a variable, from which a solver may build a preconditioner.

use std::sync::Arc;

use crate::expression::Stiffness;
use crate::expression::graph::{NodeId, Op};
use crate::expression::rewrite::{Builder, mirrors};
use crate::linalg::Matrix;

pub fn find(builder: &Builder, root: NodeId) -> Vec<Stiffness> {
    // `across` tells that K stands on the operand's right.
    let form = |matrix: &Arc<Matrix>, operand: NodeId, across: bool| {
        let (_, bare, across) = builder.bare_factor(operand, across);
        let (Op::Variable { offset }, shape) = (&builder[bare].op, builder.shape(bare)) else { return None };
        let (size, sides) = if across { (shape.cols, shape.rows) } else { (shape.rows, shape.cols) };
        let fits = matrix.is_sparse()
            && matrix.shape().rows == size
            && matrix.shape().cols == size
            && 4 * sides <= size;
        (fits && mirrors(matrix, 1.0, &matrix.diagonal())).then(|| Stiffness {
            offset: *offset,
            shape,
            across,
            matrix: Arc::clone(matrix),
        })
    };
    let of_node = |id: NodeId| match (&builder[id].op, &builder[id].inputs[..]) {
        (Op::Quadratic(matrix), &[operand]) => form(matrix, operand, false),
        (&Op::MatMul { transpose_left, transpose_right }, &[left, right]) => {
            match builder.as_constant(left) {
                Some(matrix) => form(matrix, right, transpose_right),
                None => form(builder.as_constant(right)?, left, !transpose_left),
            }
        }
        _ => None,
    };
    builder.reachable(&[root]).into_iter().filter_map(of_node).collect()
}
