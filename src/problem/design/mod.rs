//! A regression on some of its unknowns.
//!
//! A *feature* is a column of A. It has one unknown for each response, and each block of A acts on a matrix of
//! consecutive unknowns, stored by columns.

mod fit;
mod gram;

use std::ops::Range;
use std::sync::Arc;

pub use fit::Fit;
pub use gram::KnownProducts;

use super::{Regression, Smooth};
use crate::linalg::random::Random;
use crate::linalg::vector::{axpy, gather, scatter};
use crate::linalg::{Dense, Matrix, Sparse, column_dots};

/// Where some unknowns stand in the matrix of their features by all responses.
pub struct Placing {
    /// Ascending.
    pub features: Vec<usize>,
    places: Vec<usize>,
    responses: usize,
}

impl Placing {
    /// The matrix, with zeros for the other unknowns.
    pub fn spread(&self, values: &[f64]) -> Vec<f64> {
        let mut matrix = vec![0.0; self.features.len() * self.responses];
        scatter(values, &self.places, &mut matrix);
        matrix
    }

    pub fn collect(&self, matrix: &[f64], values: &mut [f64]) {
        values.iter_mut().zip(&self.places).for_each(|(value, &place)| *value = matrix[place]);
    }

    /// The Hessian of the unknowns, from that of the features under each response.
    fn assemble(&self, of_response: impl Fn(usize) -> Dense) -> Dense {
        if self.responses == 1 {
            return of_response(0);
        }
        let (blocks, count): (Vec<Dense>, _) =
            ((0..self.responses).map(of_response).collect(), self.features.len());
        Dense::from_fn(self.places.len(), self.places.len(), |i, j| {
            let (p, q) = (self.places[i], self.places[j]);
            if p / count == q / count { blocks[p / count][(p % count, q % count)] } else { 0.0 }
        })
    }
}

impl Regression {
    pub fn rows(&self) -> usize {
        self.design[0].shape().rows
    }

    pub fn features(&self) -> usize {
        self.ridge.len() / self.responses
    }

    /// The entries of A that are stored.
    pub fn stored(&self) -> usize {
        self.design.iter().map(|block| block.stored().len()).sum()
    }

    /// Whether the loss is a sum over the entries of one vector A x.
    pub fn is_plain(&self) -> bool {
        self.responses == 1 && self.loss_is_separable
    }

    /// Each block, with the range of its features.
    fn blocks(&self) -> impl Iterator<Item = (&Matrix, Range<usize>)> {
        self.design.iter().scan(0, |first, block| {
            let start = std::mem::replace(first, *first + block.shape().cols);
            Some((&**block, start..*first))
        })
    }

    pub fn is_dense(&self) -> bool {
        3 * self.stored() >= self.rows() * self.features()
    }

    /// The column of each feature, if all are stored dense.
    pub fn columns(&self) -> Option<Vec<&[f64]>> {
        if self.design.iter().any(|block| block.is_sparse()) {
            return None;
        }
        Some(self.design.iter().flat_map(|block| block.stored().chunks(self.rows())).collect())
    }

    /// The unknowns of one response, in the order of the features.
    pub fn unknowns_of(&self, response: usize) -> Vec<usize> {
        let first = |features: &Range<usize>| features.start * self.responses + response * features.len();
        self.blocks().flat_map(|(_, features)| first(&features)..first(&features) + features.len()).collect()
    }

    /// For ascending unknowns.
    pub fn placing(&self, unknowns: &[usize]) -> Placing {
        let responses = self.responses;
        if responses == 1 {
            return Placing { features: unknowns.to_vec(), places: (0..unknowns.len()).collect(), responses };
        }
        let mut pairs = Vec::with_capacity(unknowns.len());
        for (_, range) in self.blocks() {
            let offsets = unknowns.iter().filter_map(|j| j.checked_sub(range.start * responses));
            let own = offsets.take_while(|&offset| offset < range.len() * responses);
            pairs.extend(own.map(|offset| (range.start + offset % range.len(), offset / range.len())));
        }
        let mut ranks = vec![None; self.features()];
        pairs.iter().for_each(|pair| ranks[pair.0] = Some(0));
        let features: Vec<usize> = (0..ranks.len()).filter(|&j| ranks[j].is_some()).collect();
        features.iter().enumerate().for_each(|(rank, &j)| ranks[j] = Some(rank));
        let places = pairs.iter().filter_map(|&(j, k)| Some(ranks[j]? + k * features.len())).collect();
        Placing { features, places, responses }
    }

    /// A x, one response after the other.
    fn predict(&self, x: &[f64]) -> Vec<f64> {
        let len = self.rows() * self.responses;
        let (mut sum, mut part) = (vec![0.0; len], vec![0.0; len]);
        for (block, features) in self.blocks() {
            let own = &x[features.start * self.responses..features.end * self.responses];
            if own.iter().any(|&entry| entry != 0.0) {
                block.apply(own, &mut part);
                axpy(1.0, &part, &mut sum);
            }
        }
        sum
    }

    /// Moves the loss to A x, which it leaves in `last_prediction`, and returns its second derivatives there.
    pub fn weights_at(&mut self, x: &[f64]) -> Vec<f64> {
        if self.last_prediction.0 != x {
            self.last_prediction = (x.to_vec(), self.predict(x));
        }
        self.loss.value(&self.last_prediction.1);
        weights_of(self.loss.as_mut(), self.last_prediction.1.len(), self.loss_is_separable)
    }

    /// The loss's second derivatives at a prediction.
    pub fn loss_weights(&mut self, prediction: &[f64]) -> Vec<f64> {
        self.loss.value(prediction);
        weights_of(self.loss.as_mut(), prediction.len(), self.loss_is_separable)
    }

    /// The diagonal of f's Hessian, with each row's weight averaged over the responses.
    pub fn curvatures(&self, weights: &[f64]) -> Vec<f64> {
        let weights = row_means(weights, self.rows());
        let of_block = |block: &Arc<Matrix>| block.gram_diagonal(&weights).repeat(self.responses);
        let mut diagonal: Vec<f64> = self.design.iter().flat_map(of_block).collect();
        axpy(1.0, &self.ridge, &mut diagonal);
        diagonal
    }

    /// The columns of some ascending features, side by side.
    pub fn select(&self, columns: &[usize]) -> Arc<Matrix> {
        if let ([only], true) = (&self.design[..], columns.len() == self.features()) {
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
        let mut image = vec![0.0; support.len()];
        if self.responses > 1 || self.design.iter().any(|block| block.is_sparse()) {
            let mut fit = self.fit(&support);
            fit.value(&gather(x, &support));
            fit.hessian_vector(&gather(direction, &support), &mut image);
        } else {
            let mut pushed = vec![0.0; self.rows()];
            let at = if self.loss_is_quadratic { pushed.clone() } else { self.predict(x) };
            self.loss.value(&at);
            let change = self.predict(direction);
            self.loss.hessian_vector(&change, &mut pushed);
            let columns = self.columns().unwrap_or_default();
            column_dots(&support.iter().map(|&j| columns[j]).collect::<Vec<_>>(), &pushed, &mut image);
            image.iter_mut().zip(&support).for_each(|(entry, &j)| *entry += self.ridge[j] * direction[j]);
        }
        scatter(&image, &support, output);
    }
}

/// The diagonal of a separable loss's Hessian, or an estimate of another's from one product with random signs.
fn weights_of(loss: &mut dyn Smooth, len: usize, is_separable: bool) -> Vec<f64> {
    let (mut random, mut weights) = (Random::new(0), vec![0.0; len]);
    let probe: Vec<f64> = (0..len).map(|_| if is_separable { 1.0 } else { random.sign() }).collect();
    loss.hessian_vector(&probe, &mut weights);
    weights.iter_mut().zip(probe).for_each(|(weight, sign)| *weight *= sign);
    weights
}

/// The mean weight of each row over the responses.
pub fn row_means(weights: &[f64], rows: usize) -> Vec<f64> {
    let mut means = vec![0.0; rows];
    weights.chunks(rows).for_each(|part| axpy(rows as f64 / weights.len() as f64, part, &mut means));
    means
}
