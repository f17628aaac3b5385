//! Diagonal matrices and Kronecker products.

use super::Builder;
use crate::budget::check_size;
use crate::expression::graph::NodeId;
use crate::linalg::{Dense, Matrix, Shape, Sparse};

impl Builder {
    /// The square matrix with a column on its diagonal; sparse if it is constant.
    pub fn diagonal_matrix(&mut self, column: NodeId) -> NodeId {
        let size = self.shape(column).len();
        if let Some(entries) = self.as_constant(column) {
            return self.constant(Sparse::from_diagonal(entries.dense().data.clone()));
        }
        let zero = self.scalar(0.0);
        let padded = self.concat(&[column, zero], Shape::column(size + 1));
        let entry = |k: usize| if k.is_multiple_of(size + 1) { k / (size + 1) } else { size };
        self.gather(padded, (0..size * size).map(entry), Shape::new(size, size))
    }

    pub fn kron(&mut self, a: NodeId, b: NodeId) -> NodeId {
        let (outer, inner) = (self.shape(a), self.shape(b));
        let shape = Shape::new(outer.rows * inner.rows, outer.cols * inner.cols);
        match (self.as_constant(a).cloned(), self.as_constant(b).cloned()) {
            (Some(a), Some(b)) if a.is_sparse() || b.is_sparse() => self.sparse_kron(&a, &b, shape),
            (Some(a), Some(b)) => self.computed(shape, |_| {
                Dense::from_fn(shape.rows, shape.cols, |i, j| {
                    a.get(i / inner.rows, j / inner.cols) * b.get(i % inner.rows, j % inner.cols)
                })
            }),
            _ => {
                let places = (0..shape.len()).map(|k| (k % shape.rows, k / shape.rows));
                let left = self.gather(
                    a,
                    places.clone().map(|(i, j)| i / inner.rows + j / inner.cols * outer.rows),
                    shape,
                );
                let right =
                    self.gather(b, places.map(|(i, j)| i % inner.rows + j % inner.cols * inner.rows), shape);
                self.multiply(left, right)
            }
        }
    }

    fn sparse_kron(&mut self, a: &Matrix, b: &Matrix, shape: Shape) -> NodeId {
        let (a, b) = (a.sparse(), b.sparse());
        if let Err(fault) = check_size(a.values.len().saturating_mul(b.values.len()), 1) {
            return self.refuse(fault, shape);
        }
        let mut product = Sparse::with_rows(shape.rows);
        for j in 0..shape.cols {
            let block = |(i, factor): (usize, f64)| {
                let first = i * b.rows;
                b.entries(j % b.cols).map(move |(k, value)| (first + k, factor * value))
            };
            product.push_column(a.entries(j / b.cols).flat_map(block));
        }
        self.constant(product)
    }
}
