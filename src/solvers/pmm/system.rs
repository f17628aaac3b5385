//! The Newton system (Q + ∇²Φ_short + Bᵀ∇²Φ_long B + damping) d = −∇ψ. Its diagonal weights give a matrix to
//! factor. Where a prox couples its coordinates, that factor preconditions conjugate gradients.

use std::sync::Arc;

use super::{Pmm, Side};
use crate::linalg::vector::{axpy, scale};
use crate::linalg::{Cholesky, Matrix, Sparse, SparseAnalysis};
use crate::solvers::Run;
use crate::solvers::newton::{Conjugate, solve_positive};

pub struct System {
    /// Bᵀ diag(`weights`) B, where that is affordable.
    gram: Option<Matrix>,
    weights: Vec<f64>,
    is_affordable: bool,
    analysis: Option<Arc<SparseAnalysis>>,
    /// The rows of B that hold an entry, if they are few.
    used: Option<Vec<usize>>,
    /// A sparse Bᵀ, once it is needed.
    rows: Option<Sparse>,
}

/// output = ∇²Φ v. If v is zero outside some `places`, only those are computed.
fn bend(side: &Side, stiffness: &[f64], places: Option<&[usize]>, v: &[f64], output: &mut [f64]) {
    let count = side.terms.len();
    side.derivative.apply_within(side.share(), places, &v[..count], &mut output[..count]);
    (count..v.len()).for_each(|i| output[i] = side.share()(1.0) * v[i]);
    match places {
        Some(places) => places.iter().for_each(|&i| output[i] *= stiffness[i]),
        None => output.iter_mut().zip(stiffness).for_each(|(entry, stiffness)| *entry *= stiffness),
    }
}

impl System {
    pub fn new(method: &Pmm) -> Self {
        const MOST_COST: f64 = 2e10;
        let (shape, mut lengths) = (method.matrix.shape(), vec![0.0f64; method.image.len()]);
        match &*method.matrix {
            Matrix::Dense(_) => lengths.fill(shape.cols as f64),
            sparse => sparse.for_each(|i, _, _| lengths[i] += 1.0),
        }
        let rate = if method.matrix.is_sparse() { 100.0 } else { 0.5 };
        let is_affordable = rate * lengths.iter().map(|length| length * length).sum::<f64>() <= MOST_COST;
        let used: Vec<usize> = (0..lengths.len()).filter(|&i| lengths[i] > 0.0).collect();
        let used = (2 * used.len() < lengths.len()).then_some(used);
        Self { gram: None, weights: Vec::new(), is_affordable, analysis: None, used, rows: None }
    }

    /// From one step to the next, few rows of a dense B change their weight. Only those are read.
    fn update_gram(&mut self, matrix: &Matrix, weights: Vec<f64>) -> Matrix {
        let count = |values: &[f64]| values.iter().filter(|&&value| value != 0.0).count();
        let mut changes = weights.clone();
        let known = self.gram.take().filter(|_| !matrix.is_sparse()).filter(|_| {
            axpy(-1.0, &self.weights, &mut changes);
            2 * count(&changes) < count(&weights)
        });
        let gram = match known {
            Some(known) => known.plus(1.0, &matrix.gram(&changes)),
            None if matrix.is_sparse() => {
                self.rows.get_or_insert_with(|| matrix.sparse().transposed()).outer_products(&weights)
            }
            None => matrix.gram(&weights),
        };
        (self.gram, self.weights) = (Some(gram.clone()), weights);
        gram
    }

    pub fn direction(
        &mut self,
        method: &mut Pmm,
        gradient: &[f64],
        damping: f64,
        accuracy: f64,
        run: &Run,
    ) -> Vec<f64> {
        /// Beside the diagonal, enough to factor a singular matrix.
        const LEAST_SHIFT: f64 = 1e-13;
        const MOST_PRODUCTS: usize = 200;
        const MOST_DENSE: usize = 600;
        method.short.differentiate();
        method.long.differentiate();
        let Pmm { matrix, hessian, short, long, scales, .. } = &*method;
        let (len, weights) = (gradient.len(), long.weights());
        let mut right: Vec<f64> = gradient.to_vec();
        scale(-1.0, &mut right);
        let mut assembled = self.is_affordable.then(|| self.update_gram(matrix, weights.clone()));
        if let (Some(gram), Some(hessian)) = (assembled.take_if(|_| hessian.is_some()), hessian) {
            assembled = Some(gram.plus(1.0, hessian));
        }
        let pivots = assembled.as_ref().map_or_else(|| matrix.gram_diagonal(&weights), Matrix::diagonal);
        let shifts: Vec<f64> =
            (0..len).map(|j| (damping + LEAST_SHIFT) * scales[j] + LEAST_SHIFT * pivots[j].abs()).collect();
        let mut added = short.weights();
        axpy(1.0, &shifts, &mut added);
        let factor = assembled.and_then(|matrix| {
            run.counters.hessian.tick();
            let is_crowded = matrix.stored().len() > len * len / if len <= MOST_DENSE { 10 } else { 3 };
            let matrix = if is_crowded { matrix.into_dense().into() } else { matrix };
            Cholesky::new(matrix.plus_diagonal(&added), &mut self.analysis)
        });
        match &factor {
            Some(factor) if short.derivative.is_diagonal() && long.derivative.is_diagonal() => {
                factor.solve(&mut right);
                return right;
            }
            Some(_) => {}
            None => self.gram = None,
        }
        let (mut image, mut bent, mut own) = (weights.clone(), weights, vec![0.0; len]);
        let stiffness = (long.stiffness(), short.stiffness());
        let precondition = |v: &mut [f64]| match &factor {
            Some(factor) => factor.solve(v),
            None => (0..len).for_each(|j| v[j] /= pivots[j].abs() + added[j]),
        };
        let operator = &mut |v: &[f64], output: &mut [f64]| {
            run.counters.hessian_vector.tick();
            matrix.apply(v, &mut image);
            bend(long, &stiffness.0, self.used.as_deref(), &image, &mut bent);
            matrix.apply_transposed(&bent, output);
            bend(short, &stiffness.1, None, v, &mut own);
            axpy(1.0, &method.quadratic_part(v, 0.0), output);
            (0..len).for_each(|j| output[j] += own[j] + shifts[j] * v[j]);
        };
        let iteration = Conjugate {
            operator,
            preconditioner: Some(&precondition),
            most_products: MOST_PRODUCTS,
            budget: &run.budget,
        };
        solve_positive(iteration, &right, accuracy)
    }
}
