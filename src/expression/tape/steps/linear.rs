//! A constant matrix times each column of the input, or an operator that is never stored.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::expression::atoms::with_scratch;
use crate::expression::graph::LinearOperator;
use crate::expression::tape::memory::{Reader, Slot, Writer};
use crate::expression::tape::step::{ConstantFactor, Entries, Step};
use crate::linalg::vector::axpy;
use crate::linalg::{Matrix, Shape, Sparse, multiply_add};

/// The multiply-adds for each entry that a fast transform takes, roughly.
const TRANSFORM_COST: usize = 20;

pub enum Map {
    Matrix { matrix: Arc<Matrix>, transposed: bool },
    Operator(Arc<dyn LinearOperator>),
}

pub struct Linear {
    map: Map,
    input: Slot,
    /// An operator's matrix, if it has one.
    sparse: OnceCell<Option<Sparse>>,
}

/// The shape of what is applied to each column.
fn acting(matrix: &Matrix, transposed: bool) -> Shape {
    if transposed { matrix.shape().transposed() } else { matrix.shape() }
}

impl Linear {
    pub fn new(map: Map, input: Slot) -> Self {
        Self { map, input, sparse: OnceCell::new() }
    }

    fn apply(&self, adjoint: bool, input: &[f64], output: &mut [f64]) {
        match &self.map {
            Map::Matrix { matrix, transposed } if *transposed == adjoint => matrix.apply(input, output),
            Map::Matrix { matrix, .. } => matrix.apply_transposed(input, output),
            Map::Operator(operator) if adjoint => operator.adjoint(input, output),
            Map::Operator(operator) => operator.apply(input, output),
        }
    }

    fn operator_matrix(&self, operator: &dyn LinearOperator) -> Option<&Sparse> {
        self.sparse.get_or_init(|| operator.sparse()).as_ref()
    }
}

impl Step for Linear {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        self.apply(false, values.slot(self.input), output);
    }

    fn tangent(&mut self, _: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        self.evaluate(tangents, output);
    }

    fn pull(&mut self, _: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        let adjoint = adjoints.slot(self.input);
        if let Map::Matrix { matrix, transposed } = &self.map
            && let Matrix::Dense(dense) = &**matrix
            && let Shape { rows, cols } = acting(matrix, *transposed)
            && adjoint.len() > cols
        {
            let count = adjoint.len() / cols;
            let back = if *transposed { dense.view() } else { dense.view().transpose() };
            let sums = Shape::new(cols, count).view_mut(adjoint);
            return multiply_add(sums, 1.0, back, Shape::new(rows, count).view(weights));
        }
        // The first to reach an adjoint can write in place, which saves two passes over a large image.
        if adjoint.chunks(64).all(|chunk| chunk.iter().fold(0, |bits, entry| bits | entry.to_bits()) == 0) {
            return self.apply(true, weights, adjoint);
        }
        with_scratch(adjoint.len(), |image| {
            self.apply(true, weights, image);
            axpy(1.0, image, adjoint);
        });
    }

    fn cost(&self) -> usize {
        match &self.map {
            Map::Matrix { matrix, transposed } => {
                matrix.stored().len() * (self.input.len / acting(matrix, *transposed).cols)
            }
            Map::Operator(_) => match self.sparse.get() {
                Some(Some(sparse)) => sparse.values.len(),
                _ => TRANSFORM_COST * self.input.len,
            },
        }
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        if let Map::Operator(operator) = &self.map {
            self.operator_matrix(&**operator)?;
        }
        Some(self.cost())
    }

    fn jacobian(&mut self, _: Reader<'_>, entries: &mut Entries) {
        let start = self.input.start;
        match &self.map {
            Map::Matrix { matrix, transposed } => {
                let Shape { rows, cols } = acting(matrix, *transposed);
                for column in 0..self.input.len / cols {
                    matrix.for_each(|i, j, value| {
                        let (i, j) = if *transposed { (j, i) } else { (i, j) };
                        entries.push(column * rows + i, start + column * cols + j, value);
                    });
                }
            }
            Map::Operator(operator) => {
                let Some(sparse) = self.operator_matrix(&**operator) else { return };
                for j in 0..sparse.cols {
                    sparse.entries(j).for_each(|(i, value)| entries.push(i, start + j, value));
                }
            }
        }
    }

    fn jacobian_factor(&self) -> Option<ConstantFactor> {
        let Map::Matrix { matrix, transposed } = &self.map else { return None };
        Some(ConstantFactor { matrix: matrix.clone(), transposed: *transposed, input: self.input })
    }
}
