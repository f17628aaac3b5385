//! Smooth functions and maps. `value` and `evaluate` move to a point; the rest is taken there.
//! Outside the domain, values are NaN or infinite. Every `output` is overwritten.

use std::sync::Arc;

use crate::linalg::{Matrix, Shape};

/// What a matrix of derivatives would be like, known before it is assembled.
#[derive(Clone, Copy, Debug)]
pub struct Assembly {
    pub sparse: bool,
    /// An upper estimate of the entries stored.
    pub entries: f64,
    /// A rough count of the multiply-adds that one assembly takes.
    pub cost: f64,
    /// The same count for one product with a vector, with nothing assembled.
    pub product_cost: f64,
    /// The matrix is the same at every point (and, for a Hessian, for all weights).
    pub constant: bool,
}

/// A sparse symmetric constant that multiplies the variable at `offset`: from the right if `across`.
#[derive(Clone)]
pub struct Stiffness {
    pub offset: usize,
    pub shape: Shape,
    pub across: bool,
    pub matrix: Arc<Matrix>,
}

pub trait Smooth: Send {
    fn value(&mut self, x: &[f64]) -> f64;
    fn gradient(&mut self, output: &mut [f64]);
    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]);
    fn hessian_assembly(&mut self) -> Assembly;
    /// Both triangles. A sparse one has the same pattern at every point.
    fn hessian(&mut self) -> Matrix;

    /// [`Assembly::product_cost`], where that is known without planning an assembly.
    fn product_cost(&mut self) -> f64 {
        self.hessian_assembly().product_cost
    }

    /// The Hessian's diagonal, or a stand-in for it, where that costs only a few products.
    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        None
    }

    /// The matrices that may account for the Hessian's spread of eigenvalues.
    fn stiffness(&self) -> Vec<Stiffness> {
        Vec::new()
    }

    /// For a sum of squares of nonlinear residuals: the Hessian without their second derivatives.
    fn gauss_newton(&mut self) -> Option<Matrix> {
        None
    }
}

pub trait SmoothMap: Send {
    fn outputs(&self) -> usize;
    fn evaluate(&mut self, x: &[f64], output: &mut [f64]);
    fn jacobian_vector(&mut self, direction: &[f64], output: &mut [f64]);
    /// Jᵀ`weights`. The Hessian methods then refer to the weighted sum of the outputs.
    fn weighted_gradient(&mut self, weights: &[f64], output: &mut [f64]);
    fn weighted_hessian_vector(&mut self, direction: &[f64], output: &mut [f64]);
    fn jacobian_assembly(&mut self) -> Assembly;
    /// One row for each output. A sparse one has the same pattern at every point.
    fn jacobian(&mut self) -> Matrix;
    fn weighted_hessian_assembly(&mut self) -> Assembly;
    /// As [`Smooth::hessian`].
    fn weighted_hessian(&mut self) -> Matrix;
}
