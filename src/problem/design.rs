//! A regression on some of its columns.

use std::sync::Arc;

use super::{Assembly, Regression, Smooth};
use crate::linalg::vector::{axpy, gather, scatter};
use crate::linalg::{Dense, Matrix, Sparse};

impl Regression {
    pub fn rows(&self) -> usize {
        self.design[0].shape().rows
    }

    /// Each block, with the range of its columns.
    fn blocks(&self) -> impl Iterator<Item = (&Matrix, std::ops::Range<usize>)> {
        self.design.iter().scan(0, |first, block| {
            let start = std::mem::replace(first, *first + block.shape().cols);
            Some((&**block, start..*first))
        })
    }

    pub fn is_dense(&self) -> bool {
        let stored: usize = self.design.iter().map(|block| block.stored().len()).sum();
        3 * stored >= self.rows() * self.ridge.len()
    }

    /// A x.
    pub fn predict(&self, x: &[f64]) -> Vec<f64> {
        let (mut sum, mut part) = (vec![0.0; self.rows()], vec![0.0; self.rows()]);
        for (block, columns) in self.blocks() {
            block.apply(&x[columns], &mut part);
            axpy(1.0, &part, &mut sum);
        }
        sum
    }

    /// The loss's second derivatives at a prediction.
    pub fn loss_weights(&mut self, prediction: &[f64]) -> Vec<f64> {
        self.loss.value(prediction);
        weights_of(self.loss.as_mut(), prediction.len())
    }

    /// The diagonal of f's Hessian, for the given second derivatives of the loss.
    pub fn curvatures(&self, weights: &[f64]) -> Vec<f64> {
        let mut diagonal: Vec<f64> =
            self.design.iter().flat_map(|block| block.gram_diagonal(weights)).collect();
        axpy(1.0, &self.ridge, &mut diagonal);
        diagonal
    }

    fn select(&self, columns: &[usize]) -> Arc<Matrix> {
        if let ([only], true) = (&self.design[..], columns.len() == self.ridge.len()) {
            return Arc::clone(only);
        }
        let parts = self.blocks().map(|(block, range)| {
            let own: Vec<usize> =
                columns.iter().filter(|j| range.contains(j)).map(|j| j - range.start).collect();
            block.select_columns(&own)
        });
        if self.is_dense() {
            let joined = parts.map(|part| part.into_dense().data).reduce(|mut all, part| {
                all.extend(part);
                all
            });
            return Arc::new(Dense::new(self.rows(), columns.len(), joined.unwrap_or_default()).into());
        }
        let mut parts = parts.map(|part| match part {
            Matrix::Sparse(sparse) => sparse,
            Matrix::Dense(dense) => Sparse::from_dense(&dense),
        });
        let mut joined = parts.next().unwrap_or_else(|| Sparse::with_rows(self.rows()));
        parts.for_each(|part| (0..part.cols).for_each(|j| joined.push_column(part.entries(j))));
        Arc::new(joined.into())
    }

    /// The entries of f's Hessian times `direction` on the support of x, outside which the direction is zero.
    pub fn hessian_on_support(&mut self, x: &[f64], direction: &[f64], output: &mut [f64]) {
        let support: Vec<usize> = (0..x.len()).filter(|&j| x[j] != 0.0).collect();
        let (mut fit, mut image) = (self.fit(&support), vec![0.0; support.len()]);
        fit.value(&gather(x, &support));
        fit.hessian_vector(&gather(direction, &support), &mut image);
        scatter(&image, &support, output);
    }

    /// f with all unknowns but the given ascending ones held at zero.
    pub fn fit(&mut self, columns: &[usize]) -> Fit<'_> {
        Fit {
            matrix: self.select(columns),
            ridge: gather(&self.ridge, columns),
            linear: gather(&self.linear, columns),
            is_quadratic: self.loss_is_quadratic,
            prediction: vec![0.0; self.rows()],
            loss: self.loss.as_mut(),
            x: Vec::new(),
            value: 0.0,
            weights: None,
            gradient: None,
        }
    }
}

/// The Hessian of a separable function is diagonal, so its product with ones is that diagonal.
fn weights_of(loss: &mut dyn Smooth, rows: usize) -> Vec<f64> {
    let mut weights = vec![0.0; rows];
    loss.hessian_vector(&vec![1.0; rows], &mut weights);
    weights
}

pub struct Fit<'a> {
    pub matrix: Arc<Matrix>,
    loss: &'a mut dyn Smooth,
    pub ridge: Vec<f64>,
    linear: Vec<f64>,
    is_quadratic: bool,
    x: Vec<f64>,
    prediction: Vec<f64>,
    value: f64,
    weights: Option<Vec<f64>>,
    gradient: Option<Vec<f64>>,
}

impl Fit<'_> {
    /// The loss's second derivatives at the current point.
    pub fn weights(&mut self) -> &[f64] {
        self.weights.get_or_insert_with(|| weights_of(self.loss, self.prediction.len()))
    }
}

impl Smooth for Fit<'_> {
    fn value(&mut self, x: &[f64]) -> f64 {
        if self.x != x || x.is_empty() {
            self.x = x.to_vec();
            self.gradient = None;
            self.weights.take_if(|_| !self.is_quadratic);
            self.matrix.apply(x, &mut self.prediction);
            let own: f64 = (0..x.len()).map(|j| (0.5 * self.ridge[j] * x[j] + self.linear[j]) * x[j]).sum();
            self.value = self.loss.value(&self.prediction) + own;
        }
        self.value
    }

    fn gradient(&mut self, output: &mut [f64]) {
        let gradient = self.gradient.get_or_insert_with(|| {
            let (mut slopes, mut gradient) = (vec![0.0; self.prediction.len()], vec![0.0; output.len()]);
            self.loss.gradient(&mut slopes);
            self.matrix.apply_transposed(&slopes, &mut gradient);
            (0..gradient.len()).for_each(|j| gradient[j] += self.ridge[j] * self.x[j] + self.linear[j]);
            gradient
        });
        output.copy_from_slice(gradient);
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        let mut image = vec![0.0; self.prediction.len()];
        self.matrix.apply(direction, &mut image);
        image.iter_mut().zip(self.weights()).for_each(|(entry, weight)| *entry *= weight);
        self.matrix.apply_transposed(&image, output);
        (0..output.len()).for_each(|j| output[j] += self.ridge[j] * direction[j]);
    }

    fn hessian_assembly(&mut self) -> Assembly {
        let (shape, stored) = (self.matrix.shape(), self.matrix.stored().len() as f64);
        let mut row_lengths = vec![0.0; shape.rows];
        let cost = if self.matrix.is_sparse() {
            self.matrix.for_each(|i, _, _| row_lengths[i] += 1.0);
            30.0 * row_lengths.iter().map(|length| length * length).sum::<f64>()
        } else {
            0.5 * stored * shape.cols as f64
        };
        let entries = (shape.cols as f64).powi(2);
        Assembly { sparse: false, entries, cost, product_cost: 2.0 * stored, constant: self.is_quadratic }
    }

    fn hessian(&mut self) -> Matrix {
        let matrix = Arc::clone(&self.matrix);
        Matrix::from(matrix.gram(self.weights()).into_dense()).plus_diagonal(&self.ridge)
    }

    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        let mut diagonal = Arc::clone(&self.matrix).gram_diagonal(self.weights());
        axpy(1.0, &self.ridge, &mut diagonal);
        Some(diagonal)
    }
}
