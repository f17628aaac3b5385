//! trace(XᵀKX) for a symmetric K. The value and the gradient share KX.

use std::sync::Arc;

use crate::expression::atoms::scalar::times;
use crate::expression::atoms::with_scratch;
use crate::expression::tape::kernel::Access;
use crate::expression::tape::memory::{Reader, Slot, Writer};
use crate::expression::tape::step::{ConstantFactor, Entries, Step};
use crate::linalg::Matrix;
use crate::linalg::vector::dot;

pub struct Quadratic {
    matrix: Arc<Matrix>,
    input: Slot,
    image: Vec<f64>,
}

impl Quadratic {
    pub fn new(matrix: Arc<Matrix>, input: Slot) -> Self {
        Self { matrix, input, image: vec![0.0; input.len] }
    }
}

/// By the faster of the two directions.
fn apply_symmetric(matrix: &Matrix, input: &[f64], output: &mut [f64]) {
    (if matrix.is_sparse() { Matrix::apply_transposed } else { Matrix::apply })(matrix, input, output);
}

impl Step for Quadratic {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        apply_symmetric(&self.matrix, values.slot(self.input), &mut self.image);
        output[0] = dot(&self.image, values.slot(self.input));
    }

    fn tangent(&mut self, _: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        output[0] = 2.0 * dot(&self.image, tangents.slot(self.input));
    }

    fn pull(&mut self, _: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        Access::WHOLE.add(2.0 * weights[0], &self.image, 0, adjoints.slot(self.input));
    }

    fn cost(&self) -> usize {
        self.input.len
    }

    fn curve_cost(&self) -> usize {
        self.matrix.stored().len() * (self.input.len / self.matrix.shape().rows)
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        Some(self.input.len)
    }

    fn jacobian(&mut self, _: Reader<'_>, entries: &mut Entries) {
        self.input.range().zip(&self.image).for_each(|(index, half)| entries.push(0, index, 2.0 * half));
    }

    fn curved_in(&mut self) -> Vec<Slot> {
        vec![self.input]
    }

    fn curve(&mut self, _: Reader<'_>, weights: &[f64], tangents: Reader<'_>, adjoints: &mut Writer<'_>) {
        if weights[0] != 0.0 {
            with_scratch(self.input.len, |image| {
                apply_symmetric(&self.matrix, tangents.slot(self.input), image);
                Access::WHOLE.add(2.0 * weights[0], image, 0, adjoints.slot(self.input));
            });
        }
    }

    fn hessian_size(&mut self) -> Option<usize> {
        Some(self.curve_cost())
    }

    fn hessian(&mut self, _: Reader<'_>, weights: &[f64], entries: &mut Entries) {
        for first in self.input.range().step_by(self.matrix.shape().rows) {
            self.matrix.for_each(|i, j, value| {
                entries.push(first + i, first + j, times(2.0 * weights[0], value));
            });
        }
    }

    fn hessian_factor(&self) -> Option<ConstantFactor> {
        Some(ConstantFactor { matrix: self.matrix.clone(), transposed: false, input: self.input })
    }
}
