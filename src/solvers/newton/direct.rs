//! The trust-region step from factorisations of an assembled Hessian, after Moré and Sorensen.

use std::sync::Arc;

use super::cg::dual_norm;
use super::{Face, QuadraticModel, Step, metric_norm};
use crate::linalg::vector::{all_finite, axpy, dot, gather, scale, scatter};
use crate::linalg::{Cholesky, Dense, Matrix, SparseAnalysis};

/// Beside a unit diagonal, enough to factor a singular matrix and too little to slow convergence.
const LEAST_SHIFT: f64 = 1e-12;

/// What carries over from one factorisation to the next.
#[derive(Default)]
pub struct Factoring {
    pub analysis: Option<Arc<SparseAnalysis>>,
    last_shift: f64,
}

impl Factoring {
    /// Widens a sparse matrix to the pattern analysed before, so that a pattern that varies with the
    /// active set soon settles, and its ordering is not computed anew.
    pub fn widen(&self, matrix: Matrix) -> Matrix {
        match (&matrix, &self.analysis) {
            (Matrix::Sparse(sparse), Some(analysis))
                if !analysis.fits(sparse) && analysis.size() == sparse.cols =>
            {
                matrix.plus(1.0, &analysis.pattern().into())
            }
            _ => matrix,
        }
    }

    /// Finds the shift μ ≥ 0 at which (K + μ metric) s = −gradient has about the radius as its length.
    /// After `most_factors` factorisations, it makes do with a step cut to that length.
    fn trust_step(
        &mut self,
        matrix: &Matrix,
        gradient: &[f64],
        (metric, radius): (&[f64], f64),
        most_factors: usize,
    ) -> Step {
        const MOST_ATTEMPTS: usize = 60;
        let mut best = Step::zero(gradient.len());
        if !all_finite(matrix.stored()) {
            return best;
        }
        let (mut shift, mut low, mut high, mut factors) = (0.0, 0.0, f64::INFINITY, 0);
        for _ in 0..MOST_ATTEMPTS {
            let shifts: Vec<f64> = metric.iter().map(|m| shift * m).collect();
            let mut proposal = 0.0;
            if let Some(factor) = Cholesky::new(matrix.clone().plus_diagonal(&shifts), &mut self.analysis) {
                factors += 1;
                best.direction = gradient.iter().map(|g| -g).collect();
                factor.solve(&mut best.direction);
                let length = metric_norm(metric, &best.direction);
                best.at_boundary = shift > LEAST_SHIFT || length > radius;
                if factors >= most_factors
                    || length <= 1.2 * radius && (!best.at_boundary || length >= 0.6 * radius)
                {
                    break;
                }
                *(if length > radius { &mut low } else { &mut high }) = shift;
                let weighted: Vec<f64> = best.direction.iter().zip(metric).map(|(s, m)| s * m).collect();
                let mut solved = weighted.clone();
                factor.solve(&mut solved);
                proposal = shift + length * length / dot(&weighted, &solved) * (length - radius) / radius;
            } else {
                best.indefinite |= shift > 0.0;
                low = shift;
            }
            if high <= 1.2 * low {
                break;
            }
            shift = if proposal > low && proposal < high {
                proposal
            } else if high.is_finite() {
                (low.max(LEAST_SHIFT) * high).sqrt()
            } else if low == 0.0 {
                LEAST_SHIFT
            } else {
                (8.0 * low)
                    .max(0.25 * self.last_shift)
                    .max(0.1 * dual_norm(metric, gradient) / radius)
                    .max(1e-8)
            };
        }
        self.last_shift = shift;
        let length = metric_norm(metric, &best.direction);
        if !length.is_finite() {
            return Step::zero(gradient.len());
        }
        if length > 1.2 * radius {
            scale(radius / length, &mut best.direction);
        }
        let mut image = vec![0.0; gradient.len()];
        matrix.apply_transposed(&best.direction, &mut image);
        best.decrease = -dot(gradient, &best.direction) - 0.5 * dot(&image, &best.direction);
        best
    }
}

impl QuadraticModel<'_> {
    /// A sparse Hessian needs a face that is sparse too.
    pub(super) fn minimize_directly(
        &mut self,
        hessian: &Matrix,
        factoring: &mut Factoring,
        most_factors: usize,
    ) -> Step {
        let mut product = |v: &[f64], output: &mut [f64]| hessian.apply(v, output);
        self.minimize(&mut product, &mut |model, _, gradient, radius| {
            let mut gradient = gradient.to_vec();
            model.face.project(&mut gradient);
            let Matrix::Dense(dense) = hessian else {
                let matrix = factoring.widen(model.face.restrict(hessian.clone(), model.metric));
                return factoring.trust_step(&matrix, &gradient, (model.metric, radius), most_factors);
            };
            let movable = model.face.movable();
            let (matrix, metric) =
                (reduce(dense, &model.face, &movable, model.metric), gather(model.metric, &movable));
            let mut step = factoring.trust_step(
                &matrix.into(),
                &gather(&gradient, &movable),
                (&metric, radius),
                most_factors,
            );
            let reduced = std::mem::replace(&mut step.direction, vec![0.0; gradient.len()]);
            scatter(&reduced, &movable, &mut step.direction);
            step
        })
    }
}

/// P(H + W)P + metric (I − P) on the movable coordinates.
fn reduce(hessian: &Dense, face: &Face, movable: &[usize], metric: &[f64]) -> Dense {
    let mut reduced = Dense::zeros(movable.len(), movable.len());
    let (mut axis, mut column) = (vec![0.0; hessian.rows], vec![0.0; hessian.rows]);
    let store = |column: &[f64], target: &mut [f64]| {
        target.iter_mut().zip(movable).for_each(|(out, &i)| *out = column[i])
    };
    for (k, &j) in movable.iter().enumerate() {
        column.copy_from_slice(hessian.col(j));
        axis[j] = 1.0;
        face.add_curvature(&axis, &mut column);
        axis[j] = 0.0;
        if !face.is_axial() {
            face.project(&mut column);
        }
        store(&column, reduced.col_mut(k));
    }
    if face.is_axial() {
        return reduced;
    }
    let mut reduced = reduced.transposed();
    for (k, &j) in movable.iter().enumerate() {
        scatter(reduced.col(k), movable, &mut column);
        axis[j] = metric[j];
        axpy(-1.0, &axis, &mut column);
        face.project(&mut column);
        axpy(1.0, &axis, &mut column);
        axis[j] = 0.0;
        store(&column, reduced.col_mut(k));
    }
    reduced
}
