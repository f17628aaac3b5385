//! The Riemannian Hessian in a basis Z of the tangent space, assembled and factored. It is damped by μD, where D
//! stands for its diagonal, until it is definite. A fresh factor makes the first iterate of conjugate gradients the
//! damped Newton step, and an older one preconditions them.

use std::sync::Arc;

use super::model::Model;
use crate::linalg::vector::{all_finite, max_abs};
use crate::linalg::{Cholesky, Matrix, SparseAnalysis};
use crate::manifold::Basis;
use crate::problem::Assembly;
use crate::solvers::newton::metric_norm;

/// Blocked kernels do this many multiply-adds in the time of one in a product.
pub const BLOCKED_SPEEDUP: f64 = 6.0;
pub const MOST_DENSE_ENTRIES: f64 = 2.5e7;
const MOST_FILL: f64 = 1e8;
/// The range of μ.
const DAMPING: [f64; 2] = [1e-13, 1e4];
const MOST_NATURAL_DAMPING: f64 = 1e-3;

pub struct Direct {
    /// `None` in Euclidean space.
    basis: Option<Basis>,
    analysis: Option<Arc<SparseAnalysis>>,
    factor: Option<Cholesky>,
    /// μ, and D on the unknowns.
    pub damping: f64,
    scales: Vec<f64>,
    /// The multiply-adds of a new factor and of a solve with it, as far as they are known.
    pub cost: f64,
    pub solve_cost: f64,
    assembly_cost: f64,
    /// The Hessian at the current point, if it was assembled and not factored.
    pending: Option<Matrix>,
}

impl Direct {
    /// `None` if the matrix is too large to hold.
    pub fn new(model: &Model, assembly: Assembly) -> Option<Self> {
        let (size, width) = (model.manifold.dimension() as f64, model.manifold.largest_factor() as f64);
        // The count of entries is an upper bound, and looks full for many graphs too. But their products are cheap.
        let is_crowded = assembly.entries > 0.05 * size * size && assembly.product_cost > 300.0 * size;
        let (entries, most) = if assembly.sparse {
            (assembly.entries * width.sqrt() + size * width, MOST_FILL)
        } else {
            (assembly.entries, MOST_DENSE_ENTRIES)
        };
        let assembly_cost = assembly.cost / if assembly.sparse { 1.0 } else { BLOCKED_SPEEDUP }
            + model.manifold.basis_cost()
            + assembly.entries * (2.0 * width + 10.0);
        // A dense matrix is copied and shifted for each attempt, and the verifier follows the solver in forming one.
        let cost = if assembly.sparse && !is_crowded {
            assembly_cost
        } else {
            4.0 * (assembly_cost + size.powi(3) / 6.0 / BLOCKED_SPEEDUP)
        };
        let (basis, analysis, factor, pending, scales) = (None, None, None, None, Vec::new());
        let (damping, solve_cost) = (DAMPING[0], entries);
        (entries <= most && (!assembly.sparse || model.manifold.has_small_points())).then_some(Self {
            basis,
            analysis,
            factor,
            damping,
            scales,
            cost,
            solve_cost,
            assembly_cost,
            pending,
        })
    }

    /// Assembles the Hessian, which also reveals the cost of its factor. That is infinite if there is to be none.
    pub fn assemble(&mut self, model: &mut Model) {
        let (manifold, at) = (model.manifold, model.at);
        let mut matrix = model.smooth.hessian();
        let mut diagonal = matrix.diagonal();
        if !manifold.is_euclidean() {
            let basis = manifold.basis(&at.x, &at.riemannian, &at.multipliers);
            matrix = basis.reduce(&matrix);
            diagonal.fill(0.0);
            for (k, entry) in matrix.diagonal().into_iter().enumerate() {
                basis.vectors.entries(k).for_each(|(i, slope)| diagonal[i] += slope * slope * entry.abs());
            }
            for (_, own) in manifold.points() {
                let mean = own.iter().map(|&i| diagonal[i]).sum::<f64>() / own.len() as f64;
                own.iter().for_each(|&i| diagonal[i] = mean);
            }
            self.basis = Some(basis);
        }
        let least = (DAMPING[0] * max_abs(&diagonal)).max(f64::MIN_POSITIVE.sqrt());
        self.scales = diagonal.iter().map(|entry| entry.abs().max(least)).collect();
        let size = matrix.shape().rows;
        let matrix = matrix.plus_diagonal(&vec![0.0; size]);
        if let Matrix::Sparse(sparse) = &matrix {
            if !self.analysis.as_ref().is_some_and(|analysis| analysis.fits(sparse)) {
                self.analysis = SparseAnalysis::new(sparse);
            }
            let known = self.analysis.as_ref().filter(|analysis| analysis.fill() as f64 <= MOST_FILL);
            self.solve_cost = known.map_or(f64::INFINITY, |analysis| 2.0 * analysis.fill() as f64);
            self.cost = self.assembly_cost
                + 3.0 * self.solve_cost
                + known.map_or(0.0, |it| it.cost() / BLOCKED_SPEEDUP);
        }
        (self.factor, self.pending) = (None, Some(matrix));
    }

    /// Factors what was assembled, and says whether some damping made that possible.
    pub fn factor(&mut self, model: &Model) -> bool {
        /// Each failure raises μ by this factor.
        const GROWTH: f64 = 30.0;
        let Some(matrix) = self.pending.take().filter(|matrix| all_finite(matrix.stored())) else {
            return false;
        };
        let scale =
            |k: usize| self.scales[self.basis.as_ref().map_or(k, |basis| basis.vectors.col(k).0[0] as usize)];
        let scales: Vec<f64> = (0..matrix.shape().rows).map(scale).collect();
        // A symmetry's flat directions curve down by about the gradient over the size of the point.
        let inverse: Vec<f64> = self.scales.iter().map(|scale| scale.recip()).collect();
        let natural = metric_norm(&inverse, &model.at.riemannian) / metric_norm(&self.scales, &model.at.x);
        self.damping = self.damping.max(natural.min(MOST_NATURAL_DAMPING)).max(DAMPING[0]);
        while self.damping <= DAMPING[1] && model.budget.halt().is_none() {
            let shifts: Vec<f64> = scales.iter().map(|scale| self.damping * scale).collect();
            self.factor = Cholesky::new(matrix.clone().plus_diagonal(&shifts), &mut self.analysis);
            if self.factor.is_some() {
                return true;
            }
            self.damping *= GROWTH;
        }
        self.damping = 1.0;
        false
    }

    /// w ← Z (ZᵀHZ + μD)⁻¹ Zᵀw.
    pub fn solve(&self, w: &mut [f64]) {
        let Some(factor) = &self.factor else { return };
        let Some(basis) = &self.basis else { return factor.solve(w) };
        let mut reduced = basis.coordinates(w);
        factor.solve(&mut reduced);
        basis.expand(&reduced, w);
    }

    /// output += μD v.
    pub fn add_damping(&self, v: &[f64], output: &mut [f64]) {
        output
            .iter_mut()
            .zip(v)
            .zip(&self.scales)
            .for_each(|((out, v), scale)| *out += self.damping * scale * v);
    }
}
