//! Matrix products, inner products and quadratic forms.

use std::sync::Arc;

use super::Builder;
use crate::expression::graph::{Binary, NodeId, Op, Reduction};
use crate::linalg::{Matrix, Shape};

/// The relative difference between mirrored entries that is put down to rounding.
const ROUNDING: f64 = 1e-14;

impl Builder {
    pub fn matmul(&mut self, a: NodeId, transpose_left: bool, b: NodeId, transpose_right: bool) -> NodeId {
        let (c, a, transpose_left) = self.bare_factor(a, transpose_left);
        let (d, b, transpose_right) = self.bare_factor(b, transpose_right);
        let (a, b) = (self.compressed_beside(a, b), self.compressed_beside(b, a));
        let product = self.bare_product(a, transpose_left, b, transpose_right);
        let product = self.scale(c, product);
        self.scale(d, product)
    }

    /// A constant factor of one that varies, stored sparse if it should be.
    fn compressed_beside(&mut self, factor: NodeId, other: NodeId) -> NodeId {
        let sparse =
            self.as_constant(factor).filter(|_| !self.is_constant(other)).and_then(|it| compressed(it));
        sparse.map_or(factor, |sparse| self.constant(sparse))
    }

    /// A factor of a product as a number, a node and whether that node is to be transposed.
    pub fn bare_factor(&self, id: NodeId, transposed: bool) -> (f64, NodeId, bool) {
        let (factor, rest) = self.split_scale(id);
        let node = &self[rest];
        let turns = match node.op {
            Op::Transpose => true,
            Op::Reshape => {
                node.shape.rows.min(node.shape.cols) == 1
                    && self.shape(node.inputs[0]) == node.shape.transposed()
            }
            _ => false,
        };
        if turns { (factor, node.inputs[0], !transposed) } else { (factor, rest, transposed) }
    }

    /// The diagonal as a column, if `id` is a sparse square constant with no other entries.
    pub fn as_diagonal(&mut self, id: NodeId) -> Option<NodeId> {
        let matrix = self.as_constant(id)?;
        let Matrix::Sparse(sparse) = &**matrix else { return None };
        let diagonal =
            sparse.rows == sparse.cols && (0..sparse.cols).all(|j| sparse.entries(j).all(|(i, _)| i == j));
        let entries = diagonal.then(|| matrix.diagonal())?;
        Some(self.constant(crate::linalg::Dense::column(entries)))
    }

    pub fn transposed_if(&mut self, transposed: bool, id: NodeId) -> NodeId {
        if transposed { self.transpose(id) } else { id }
    }

    fn bare_product(&mut self, a: NodeId, transpose_left: bool, b: NodeId, transpose_right: bool) -> NodeId {
        let turned = |shape: Shape, transposed: bool| if transposed { shape.transposed() } else { shape };
        let (left, right) = (turned(self.shape(a), transpose_left), turned(self.shape(b), transpose_right));
        let shape = Shape::new(left.rows, right.cols);
        if left.cols == 0 {
            return self.filled(shape, 0.0);
        }
        if shape.is_scalar() {
            return self.dot(a, b);
        }
        if left.is_scalar() || right.is_scalar() {
            let (a, b) = (self.reshape(a, left), self.reshape(b, right));
            return self.multiply(a, b);
        }
        if let Some(solved) = self.product_as_solve([(a, transpose_left), (b, transpose_right)]) {
            return solved;
        }
        if self.is_constant(a) != self.is_constant(b) {
            if let Some(weights) = self.as_diagonal(a) {
                let b = self.transposed_if(transpose_right, b);
                return self.multiply(weights, b);
            }
            if let Some(weights) = self.as_diagonal(b) {
                let (a, weights) = (self.transposed_if(transpose_left, a), self.transpose(weights));
                return self.multiply(weights, a);
            }
            // With the constant on the left, X' * A' shares its node with A * X.
            if self.is_constant(b) && (transpose_left || left.rows == 1) {
                let turned = self.bare_product(b, !transpose_right, a, !transpose_left);
                return self.transpose(turned);
            }
        }
        let (b, transpose_right) =
            if right.cols == 1 { (self.reshape(b, right), false) } else { (b, transpose_right) };
        self.finish(Op::MatMul { transpose_left, transpose_right }, vec![a, b], shape)
    }

    /// The sum of the entrywise product of two nodes of equal length.
    pub fn dot(&mut self, a: NodeId, b: NodeId) -> NodeId {
        let ((c, a), (d, b)) = (self.split_scale(a), self.split_scale(b));
        let unshaped = |id: NodeId| if matches!(self[id].op, Op::Reshape) { self[id].inputs[0] } else { id };
        let (a, b) = (unshaped(a), unshaped(b));
        let (a, b) = if (!self.is_constant(b), b) < (!self.is_constant(a), a) { (b, a) } else { (a, b) };
        let product = self.bare_dot(a, b);
        let product = self.scale(c, product);
        self.scale(d, product)
    }

    fn bare_dot(&mut self, a: NodeId, b: NodeId) -> NodeId {
        let shape = self.shape(b);
        if a == b {
            return self.reduce_all(Reduction::SumSq, a);
        }
        if shape.is_scalar() || self.is_constant(b) {
            let a = self.reshape(a, shape);
            let products = self.multiply(a, b);
            return self.sum(products);
        }
        if let Some(weight) = self.as_uniform(a) {
            let sum = self.sum(b);
            return self.scale(weight, sum);
        }
        if self.shape(a) == shape {
            if let (Op::Transpose, Op::Transpose) = (&self[a].op, &self[b].op) {
                return self.dot(self[a].inputs[0], self[b].inputs[0]);
            }
            if let Some(fused) = self.fused_product(a, b) {
                return self.sum(fused);
            }
        }
        self.quadratic_form(a, b).unwrap_or_else(|| {
            let a = if self.is_constant(a) { self.reshape(a, shape) } else { a };
            self.finish(Op::Dot, vec![a, b], Shape::SCALAR)
        })
    }

    /// K, if `image` is K x or Kᵀx for a square constant K.
    fn matrix_applied(&self, x: NodeId, image: NodeId) -> Option<NodeId> {
        let node = &self[image];
        let applies = matches!(node.op, Op::MatMul { transpose_right: false, .. }) && node.inputs[1] == x;
        (applies && node.shape == self.shape(x) && self.is_constant(node.inputs[0])).then(|| node.inputs[0])
    }

    /// The inner product of x with K x, w .* x or K x ± y, in a form that shows its curvature.
    /// The x must be the older node.
    pub(super) fn quadratic_form(&mut self, x: NodeId, image: NodeId) -> Option<NodeId> {
        (!self.is_constant(x) && self.shape(x) == self.shape(image)).then_some(())?;
        if let Some(matrix) = self.matrix_applied(x, image) {
            return Some(self.quadratic_of(matrix, x));
        }
        let Op::Binary(function) = self[image].op else { return None };
        let (p, q) = (self[image].inputs[0], self[image].inputs[1]);
        match function {
            Binary::Multiply if q == x && self.is_constant(p) => {
                let squares = self.multiply(x, image);
                Some(self.sum(squares))
            }
            Binary::Add | Binary::Subtract if self.shape(p) == self.shape(q) => {
                [p, q].iter().find_map(|&term| self.matrix_applied(x, self.split_scale(term).1))?;
                let (first, second) = (self.dot(x, p), self.dot(x, q));
                Some(self.binary(function, first, second))
            }
            _ => None,
        }
    }

    /// trace(XᵀKX) for any square constant K.
    pub fn quadratic_of(&mut self, matrix: NodeId, x: NodeId) -> NodeId {
        let symmetric = match self.as_constant(matrix) {
            Some(given) if mirrors(given, 1.0, &given.diagonal()) => given.clone(),
            Some(given) => {
                let mut sum = given.transposed().plus(1.0, given);
                crate::linalg::vector::scale(0.5, sum.stored_mut());
                Arc::new(sum)
            }
            None => return self.variable(usize::MAX, Shape::SCALAR),
        };
        self.quadratic(symmetric, x)
    }

    /// trace(XᵀKX) for a symmetric K.
    pub fn quadratic(&mut self, matrix: Arc<Matrix>, x: NodeId) -> NodeId {
        if self.is_constant(x) {
            let matrix = self.shared_constant(matrix);
            let image = self.matmul(matrix, false, x, false);
            return self.dot(x, image);
        }
        let ((factor, x), matrix) = (self.split_scale(x), compressed(&matrix).map_or(matrix, Arc::new));
        let form = self.finish(Op::Quadratic(matrix), vec![x], Shape::SCALAR);
        let form = self.scale(factor, form);
        self.scale(factor, form)
    }
}

/// A dense square matrix that is nearly all zeros, as a stiffness matrix from a dense file is.
fn compressed(matrix: &Matrix) -> Option<Matrix> {
    const FEWEST_ROWS: usize = 100;
    const ENTRIES_PER_NONZERO: usize = 20;
    let Matrix::Dense(dense) = matrix else { return None };
    let mut nonzeros = dense.data.iter().filter(|&&entry| entry != 0.0);
    let is_large = dense.rows == dense.cols && dense.rows >= FEWEST_ROWS;
    (is_large && nonzeros.nth(dense.data.len() / ENTRIES_PER_NONZERO).is_none())
        .then(|| crate::linalg::Sparse::from_dense(dense).into())
}

/// Whether a square matrix is `sign` times its transpose, to rounding. `diagonal` gives the scale of
/// each row and column.
pub fn mirrors(matrix: &Matrix, sign: f64, diagonal: &[f64]) -> bool {
    let roots: Vec<f64> = diagonal.iter().map(|entry| entry.abs().sqrt()).collect();
    let close = |i: usize, j: usize, entry: f64, mirrored: f64| {
        let gap = (entry - sign * mirrored).abs();
        gap == 0.0 || gap <= ROUNDING * (entry.abs() + roots[i] * roots[j])
    };
    match matrix {
        Matrix::Dense(dense) => {
            (0..dense.cols).all(|j| (0..=j).all(|i| close(i, j, dense[(i, j)], dense[(j, i)])))
        }
        Matrix::Sparse(sparse) => {
            // Each entry below the diagonal uses up its mirror, which is the next one in that column.
            // An entry that is left over above the diagonal has none.
            let (mut cursors, indices, values) =
                (sparse.starts.clone(), &sparse.indices[..], &sparse.values[..]);
            for j in 0..sparse.cols {
                for at in cursors[j]..sparse.starts[j + 1] {
                    let i = indices[at] as usize;
                    let mut mirrored = if i == j { values[at] } else { 0.0 };
                    while i > j && cursors[i] < sparse.starts[i + 1] && indices[cursors[i]] as usize <= j {
                        let (row, value) = (indices[cursors[i]] as usize, values[cursors[i]]);
                        cursors[i] += 1;
                        if row == j {
                            mirrored = value;
                            break;
                        } else if !close(row, i, value, 0.0) {
                            return false;
                        }
                    }
                    if !close(i, j, values[at], mirrored) {
                        return false;
                    }
                }
            }
            true
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Dense;

    #[test]
    fn sparse_and_dense_matrices_mirror_alike() {
        for (code, sign) in (0..3usize.pow(9)).flat_map(|code| [(code, 1.0), (code, -1.0)]) {
            let entry = |i: usize, j: usize| (code / 3usize.pow((i + 3 * j) as u32) % 3) as f64 - 1.0;
            let dense = Matrix::from(Dense::from_fn(3, 3, entry));
            let sparse = Matrix::from(dense.sparse().into_owned());
            assert_eq!(mirrors(&sparse, sign, &[1.0; 3]), mirrors(&dense, sign, &[1.0; 3]), "{dense:?}");
        }
    }
}
