//! A⁻¹x for a constant sparse A, which is factored once. For a tall A, it is the least-squares solution.

use std::fmt;
use std::sync::Arc;

use super::with_scratch;
use crate::expression::graph::LinearOperator;
use crate::linalg::vector::max_abs;
use crate::linalg::{Matrix, Sparse, SparseFactorisation};

/// It acts on each column of its input. `None` if the columns of `matrix` are dependent.
pub fn sparse_solve(matrix: Arc<Matrix>) -> Option<Arc<dyn LinearOperator>> {
    let sparse = matrix.sparse();
    let factors = match sparse.rows == sparse.cols {
        true => SparseFactorisation::new(&sparse),
        false => SparseFactorisation::new(&augmented(&sparse)),
    };
    Some(Arc::new(SparseSolve { factors: factors?, matrix: matrix.clone() }))
}

/// [αI, A; Aᵀ, 0] (r/α, x) = (b, 0), which does not square the condition of A.
fn augmented(matrix: &Sparse) -> Sparse {
    const SHARE: f64 = 1e-3;
    let (alpha, transposed) = (SHARE * max_abs(&matrix.values), matrix.transposed());
    let mut system = Sparse::with_rows(matrix.rows + matrix.cols);
    for i in 0..matrix.rows {
        let below = transposed.entries(i).map(|(j, value)| (matrix.rows + j, value));
        system.push_column([(i, alpha)].into_iter().chain(below));
    }
    (0..matrix.cols).for_each(|j| system.push_column(matrix.entries(j)));
    system
}

struct SparseSolve {
    matrix: Arc<Matrix>,
    factors: SparseFactorisation,
}

impl SparseSolve {
    fn run(&self, adjoint: bool, input: &[f64], output: &mut [f64]) {
        let shape = self.matrix.shape();
        let size = if shape.rows == shape.cols { shape.rows } else { shape.rows + shape.cols };
        let (head, tail) = (0..shape.rows, size - shape.cols..size);
        let (from, to) = if adjoint { (tail, head) } else { (head, tail) };
        with_scratch(size, |x| {
            for (input, output) in input.chunks(from.len()).zip(output.chunks_mut(to.len())) {
                x.fill(0.0);
                x[from.clone()].copy_from_slice(input);
                self.factors.solve(adjoint, x);
                output.copy_from_slice(&x[to.clone()]);
            }
        });
    }
}

impl fmt::Debug for SparseSolve {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "solve with the matrix at {:p}", Arc::as_ptr(&self.matrix))
    }
}

impl LinearOperator for SparseSolve {
    fn key(&self) -> String {
        format!("{self:?}")
    }

    fn apply(&self, input: &[f64], output: &mut [f64]) {
        self.run(false, input, output);
    }

    fn adjoint(&self, input: &[f64], output: &mut [f64]) {
        self.run(true, input, output);
    }
}
