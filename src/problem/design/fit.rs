//! A regression's f with all unknowns but a few held at zero, on a copy of their columns.

use std::sync::Arc;

use super::{Placing, row_means, weights_of};
use crate::linalg::vector::{axpy, gather};
use crate::linalg::{Dense, Matrix};
use crate::problem::{Assembly, Regression, Smooth};

pub struct Fit<'a> {
    pub matrix: Arc<Matrix>,
    placing: Placing,
    loss: &'a mut dyn Smooth,
    pub ridge: Vec<f64>,
    linear: Vec<f64>,
    is_quadratic: bool,
    is_separable: bool,
    x: Vec<f64>,
    prediction: Vec<f64>,
    value: f64,
    weights: Option<Vec<f64>>,
    gradient: Option<Vec<f64>>,
}

impl Regression {
    /// For ascending unknowns.
    pub fn fit(&mut self, unknowns: &[usize]) -> Fit<'_> {
        let placing = self.placing(unknowns);
        Fit {
            matrix: self.select(&placing.features),
            placing,
            ridge: gather(&self.ridge, unknowns),
            linear: gather(&self.linear, unknowns),
            is_quadratic: self.loss_is_quadratic,
            is_separable: self.loss_is_separable,
            prediction: vec![0.0; self.rows() * self.responses],
            loss: self.loss.as_mut(),
            x: Vec::new(),
            value: 0.0,
            weights: None,
            gradient: None,
        }
    }
}

impl Fit<'_> {
    /// The loss's second derivatives at the current point.
    pub fn weights(&mut self) -> &[f64] {
        self.weights.get_or_insert_with(|| weights_of(self.loss, self.prediction.len(), self.is_separable))
    }

    /// output = Aᵀ`slopes` + ridge ∘ v.
    fn pull_back(&self, slopes: &[f64], v: &[f64], output: &mut [f64]) {
        let mut pulled = self.placing.spread(&[]);
        self.matrix.apply_transposed(slopes, &mut pulled);
        self.placing.collect(&pulled, output);
        (0..output.len()).for_each(|j| output[j] += self.ridge[j] * v[j]);
    }
}

impl Smooth for Fit<'_> {
    fn value(&mut self, x: &[f64]) -> f64 {
        if self.x != x || x.is_empty() {
            self.x = x.to_vec();
            self.gradient = None;
            self.weights.take_if(|_| !self.is_quadratic);
            self.matrix.apply(&self.placing.spread(x), &mut self.prediction);
            let own: f64 = (0..x.len()).map(|j| (0.5 * self.ridge[j] * x[j] + self.linear[j]) * x[j]).sum();
            self.value = self.loss.value(&self.prediction) + own;
        }
        self.value
    }

    fn gradient(&mut self, output: &mut [f64]) {
        if let Some(gradient) = &self.gradient {
            return output.copy_from_slice(gradient);
        }
        let mut slopes = vec![0.0; self.prediction.len()];
        self.loss.gradient(&mut slopes);
        self.pull_back(&slopes, &self.x, output);
        axpy(1.0, &self.linear, output);
        self.gradient = Some(output.to_vec());
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        let mut image = vec![0.0; self.prediction.len()];
        self.matrix.apply(&self.placing.spread(direction), &mut image);
        if self.is_separable {
            image.iter_mut().zip(self.weights()).for_each(|(entry, weight)| *entry *= weight);
        } else {
            self.loss.hessian_vector(&image.clone(), &mut image);
        }
        self.pull_back(&image, direction, output);
    }

    fn hessian_assembly(&mut self) -> Assembly {
        let (shape, len) = (self.matrix.shape(), self.ridge.len() as f64);
        let (stored, responses) = (self.matrix.stored().len() as f64, self.placing.responses as f64);
        let (product_cost, mut row_lengths) = (2.0 * stored * responses, vec![0.0; shape.rows]);
        let cost = if !self.is_separable {
            6.0 * len * product_cost
        } else if self.matrix.is_sparse() {
            self.matrix.for_each(|i, _, _| row_lengths[i] += 1.0);
            30.0 * responses * row_lengths.iter().map(|length| length * length).sum::<f64>()
        } else {
            0.5 * responses * stored * shape.cols as f64
        };
        Assembly { sparse: false, entries: len * len, cost, product_cost, constant: self.is_quadratic }
    }

    fn hessian(&mut self) -> Matrix {
        let len = self.ridge.len();
        if !self.is_separable {
            return Dense::of_operator(len, &mut |v, output| self.hessian_vector(v, output)).into();
        }
        let (weights, rows) = (self.weights().to_vec(), self.matrix.shape().rows);
        let hessian = self.placing.assemble(|k| self.matrix.gram(&weights[k * rows..][..rows]).into_dense());
        Matrix::from(hessian).plus_diagonal(&self.ridge)
    }

    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        let (rows, mut diagonal) = (self.matrix.shape().rows, vec![0.0; self.ridge.len()]);
        let weights = row_means(self.weights(), rows);
        self.placing
            .collect(&self.matrix.gram_diagonal(&weights).repeat(self.placing.responses), &mut diagonal);
        axpy(1.0, &self.ridge, &mut diagonal);
        Some(diagonal)
    }
}
