//! Chooses by predicted cost how a Newton step meets the Hessian: factored, or by products with a
//! diagonal, an incomplete or an outdated factor as the preconditioner.

use super::direct::Factoring;
use super::{QuadraticModel, Step};
use crate::linalg::random::Random;
use crate::linalg::vector::{norm, scale};
use crate::linalg::{Cholesky, IncompleteCholesky, Matrix, SparseAnalysis};
use crate::order;
use crate::problem::{Assembly, HessianProduct, Smooth};

/// Multiply-adds in blocked dense kernels are about this much faster than in a product with a vector.
const BLOCKED_SPEEDUP: f64 = 6.0;
/// The products that an iterative step is expected to take, until one has been seen to take more.
const EXPECTED_PRODUCTS: f64 = 20.0;
/// Work that is not worth saving.
const NEGLIGIBLE_COST: f64 = 3e5;
const MOST_DENSE_ENTRIES: f64 = 2.5e7;
const MOST_SPARSE_ENTRIES: f64 = 2e8;

enum StoredFactor {
    Complete(Cholesky),
    Incomplete(IncompleteCholesky),
}

#[derive(Default)]
pub struct StepSolver {
    assembly: Option<Assembly>,
    /// The Hessian at the current point, if steps are to factor it.
    matrix: Option<Matrix>,
    factoring: Factoring,
    preconditioner: Option<StoredFactor>,
    products_since_preconditioner: usize,
    most_products_seen: usize,
    too_much_fill: bool,
    /// The diagonal of a Hessian that never changes, or an estimate that serves for some iterations.
    diagonal: Vec<f64>,
    diagonal_age: usize,
}

impl StepSolver {
    /// Tells that the function is not the one seen before, though its structure is.
    pub fn forget(&mut self) {
        (self.assembly, self.matrix, self.preconditioner) = (None, None, None);
        self.diagonal.clear();
    }

    pub fn is_factored(&self) -> bool {
        self.matrix.is_some()
    }

    /// Whether steps factor a dense Hessian.
    pub fn is_dense(&self) -> bool {
        matches!(self.matrix, Some(Matrix::Dense(_)))
    }

    pub fn is_sparse(&self) -> bool {
        self.assembly.is_some_and(|assembly| assembly.sparse)
    }

    pub fn is_constant(&self) -> bool {
        self.assembly.is_some_and(|assembly| assembly.constant)
    }

    fn factor_cost(&self, assembly: &Assembly, movable: usize) -> f64 {
        match &self.factoring.analysis {
            Some(analysis) if assembly.sparse => {
                analysis.cost() / BLOCKED_SPEEDUP + 10.0 * analysis.fill() as f64
            }
            _ if assembly.sparse => 10.0 * assembly.entries,
            _ => (movable as f64).powi(3) / 6.0 / BLOCKED_SPEEDUP + 3.0 * (movable as f64).powi(2),
        }
    }

    fn should_factor(&self, assembly: &Assembly, len: usize, movable: usize) -> bool {
        /// Stiffness matrices of solids have more entries in a row, and their factors fill in.
        const THIN_ROW: f64 = 30.0;
        if assembly.sparse {
            let thin = assembly.entries <= THIN_ROW * len as f64 + 1e5;
            let rate = if self.most_products_seen > 200 { 1e4 } else { 300.0 };
            return !self.too_much_fill
                && assembly.entries <= MOST_SPARSE_ENTRIES
                && (thin || self.most_products_seen > 1000)
                && self.factor_cost(assembly, movable)
                    <= rate * (assembly.product_cost + assembly.entries) + NEGLIGIBLE_COST;
        }
        let forming = match (assembly.constant, &self.matrix) {
            (true, Some(_)) => 0.0,
            (true, None) => 0.2 * assembly.cost,
            (false, _) => assembly.cost,
        };
        // A Hessian that takes a product for each column gains nothing from blocks.
        let is_by_columns =
            assembly.cost >= (len as f64 * assembly.product_cost).max(300.0 * NEGLIGIBLE_COST);
        let speedup = if is_by_columns { 1.0 } else { BLOCKED_SPEEDUP };
        let products = EXPECTED_PRODUCTS.max(self.most_products_seen as f64);
        assembly.entries <= MOST_DENSE_ENTRIES
            && forming / speedup + self.factor_cost(assembly, movable)
                <= products * (assembly.product_cost + 10.0 * len as f64) + NEGLIGIBLE_COST
    }

    /// Takes in the function's current point, and returns the Hessian's diagonal or an estimate of it.
    pub fn update(
        &mut self,
        smooth: &mut dyn Smooth,
        (len, movable): (usize, usize),
        gauss_newton: bool,
    ) -> &[f64] {
        const ESTIMATE_LIFE: usize = 8;
        const TINY: usize = 40;
        let assembly = *self.assembly.get_or_insert_with(|| smooth.hessian_assembly());
        if len > TINY && !self.should_factor(&assembly, len, movable) {
            self.matrix = None;
        } else if self.matrix.is_none() || !assembly.constant {
            let approximate = if gauss_newton { smooth.gauss_newton() } else { None };
            let matrix = approximate.unwrap_or_else(|| smooth.hessian());
            let crowded = matrix.stored().len() > len * len / 5 && len <= 2000;
            self.matrix = Some(if len <= TINY || crowded { matrix.into_dense().into() } else { matrix });
            self.check_fill(&assembly, len);
        }
        self.diagonal_age += 1;
        if let Some(matrix) = &self.matrix {
            self.diagonal = matrix.diagonal();
        } else if self.diagonal.is_empty() || !assembly.constant {
            if let Some(diagonal) = smooth.hessian_diagonal() {
                self.diagonal = diagonal;
            } else if self.diagonal.is_empty() || self.diagonal_age > ESTIMATE_LIFE {
                self.diagonal = row_norms(len, &mut |v, output| smooth.hessian_vector(v, output));
                self.diagonal_age = 0;
            }
        }
        &self.diagonal
    }

    /// Orders a sparse Hessian when it is first seen, and gives up factoring it if that is too dear.
    fn check_fill(&mut self, assembly: &Assembly, len: usize) {
        if let (Some(matrix @ Matrix::Sparse(_)), None) = (&self.matrix, &self.factoring.analysis) {
            self.factoring.analysis =
                SparseAnalysis::new(&matrix.clone().plus_diagonal(&vec![0.0; len]).sparse());
            let fill =
                self.factoring.analysis.as_ref().map_or(f64::INFINITY, |analysis| analysis.fill() as f64);
            self.too_much_fill = fill > MOST_SPARSE_ENTRIES;
            if !self.should_factor(assembly, len, len) {
                self.matrix = None;
            }
        }
    }

    /// Minimises the model, whose Hessian is the function's at the point of the last update.
    pub fn step(&mut self, smooth: &mut dyn Smooth, model: &mut QuadraticModel) -> Step {
        const PRECONDITIONER_LIFE: usize = 35;
        let assembly = *self.assembly.get_or_insert_with(|| smooth.hessian_assembly());
        let cost = self.factor_cost(&assembly, model.face.movable().len());
        match &self.matrix {
            Some(matrix) if !matrix.is_sparse() || model.face.is_sparse() => {
                let affordable = (30.0 * NEGLIGIBLE_COST / cost) as usize;
                model.rounds = model.rounds.max(affordable.min(30));
                return model.minimize_directly(matrix, &mut self.factoring, (affordable / 4).clamp(1, 12));
            }
            Some(matrix) => {
                let restricted = self.factoring.widen(model.face.restrict(matrix.clone(), model.metric));
                self.preconditioner =
                    Cholesky::new(restricted, &mut self.factoring.analysis).map(StoredFactor::Complete);
            }
            None if assembly.sparse && assembly.entries <= MOST_SPARSE_ENTRIES => {
                let worth_it = assembly.cost <= EXPECTED_PRODUCTS * assembly.product_cost + assembly.entries
                    || self.most_products_seen > 2 * PRECONDITIONER_LIFE;
                let due =
                    self.preconditioner.is_none() || self.products_since_preconditioner > PRECONDITIONER_LIFE;
                if worth_it && due && model.most_products > EXPECTED_PRODUCTS as usize {
                    self.preconditioner = None;
                    let restricted = model.face.restrict(smooth.hessian(), model.metric);
                    self.preconditioner =
                        IncompleteCholesky::new(&restricted.sparse()).map(StoredFactor::Incomplete);
                    self.products_since_preconditioner = 0;
                }
            }
            None => {}
        }
        let solve = |v: &mut [f64]| match &self.preconditioner {
            Some(StoredFactor::Complete(factor)) => factor.solve(v),
            Some(StoredFactor::Incomplete(factor)) => factor.solve(v),
            None => {}
        };
        let better = self.preconditioner.is_some().then_some(&solve as &dyn Fn(&mut [f64]));
        let step = model.minimize_iteratively(&mut |v, output| smooth.hessian_vector(v, output), better);
        self.products_since_preconditioner += step.products;
        self.most_products_seen = self.most_products_seen.max(step.products);
        step
    }
}

/// Estimates the row norms of an operator from random products, as a stand-in for its diagonal.
/// Norms that differ no more than such estimates do by chance are replaced by their mean.
pub fn row_norms(len: usize, operator: &mut HessianProduct) -> Vec<f64> {
    const PROBES: usize = 6;
    const CHANCE_SPREAD: f64 = 6.0;
    let (mut random, mut image, mut squares) = (Random::new(0), vec![0.0; len], vec![0.0; len]);
    for _ in 0..PROBES {
        operator(&(0..len).map(|_| random.sign()).collect::<Vec<_>>(), &mut image);
        squares.iter_mut().zip(&image).for_each(|(sum, value)| *sum += value * value / PROBES as f64);
    }
    let mut sample: Vec<f64> = squares.iter().step_by(len / 1000 + 1).copied().collect();
    order::sort(&mut sample);
    let (low, high) = (sample[sample.len() / 20], sample[sample.len() - 1 - sample.len() / 20]);
    let mean = squares.iter().sum::<f64>() / len as f64;
    let even = high < CHANCE_SPREAD * CHANCE_SPREAD * low;
    squares.iter().map(|&sum| if even && sum < 4.0 * high { mean } else { sum.max(low) }.sqrt()).collect()
}

/// The largest magnitude among an operator's eigenvalues, roughly, by power iteration.
pub fn largest_eigenvalue(len: usize, operator: &mut HessianProduct) -> f64 {
    const MOST_PRODUCTS: usize = 20;
    let (mut v, mut image, mut estimate) = (Random::new(0).normals(len), vec![0.0; len], 0.0);
    for _ in 0..MOST_PRODUCTS {
        scale(norm(&v).recip(), &mut v);
        operator(&v, &mut image);
        let previous = std::mem::replace(&mut estimate, norm(&image));
        if !estimate.is_normal() || estimate < 1.02 * previous {
            break;
        }
        std::mem::swap(&mut v, &mut image);
    }
    if estimate.is_finite() { estimate } else { 0.0 }
}
