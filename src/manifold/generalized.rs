//! The generalised Stiefel manifold XᴴWX = I, for a constant real positive definite W, with the metric tr(UᴴWV).
//! It has no name in the language, and is found in constraints.

use std::sync::Arc;

use super::equations::{Equations, Terms};
use super::layout::{inner, times};
use super::{Factor, Layout, Stiefel};
use crate::linalg::{Cholesky, Matrix};

/// W, with its factor.
pub struct Weight {
    matrix: Matrix,
    factor: Cholesky,
}

impl Weight {
    /// `None` unless the symmetric matrix is definite beyond rounding.
    pub fn new(matrix: Matrix) -> Option<Arc<Self>> {
        /// The share of its diagonal that the matrix must be able to lose.
        const MARGIN: f64 = 1e-12;
        let (lowered, mut analysis): (Vec<f64>, _) =
            (matrix.diagonal().iter().map(|d| -MARGIN * d).collect(), None);
        let factor = Cholesky::new(matrix.clone().plus_diagonal(&lowered), &mut analysis)?;
        Some(Arc::new(Self { matrix, factor }))
    }

    fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; x.len()];
        self.matrix.apply_transposed(x, &mut image);
        image
    }
}

pub struct GeneralizedStiefel {
    frames: Stiefel,
    weight: Arc<Weight>,
}

impl GeneralizedStiefel {
    pub fn new(layout: Layout, weight: Arc<Weight>) -> Self {
        Self { frames: Stiefel::new(layout), weight }
    }

    /// Y ← Y (YᴴWY)^(−½), and the condition number of YᴴWY. `None` if Y's rank is deficient.
    fn orthonormalize(&self, x: &mut [f64]) -> Option<f64> {
        const DEFICIENT: f64 = 1e14;
        let (layout, frame) = (self.frames.layout, self.frames.layout.matrix(x));
        let eigen = inner(&frame, &layout.matrix(&self.weight.times(x))).symmetric_eigen()?;
        let (least, most) = (eigen.values[0], eigen.values[frame.cols - 1]);
        if least <= most / DEFICIENT {
            return None;
        }
        layout.store(&times(&frame, &eigen.map(|value| value.sqrt().recip())), x);
        Some(most / least)
    }
}

impl Equations for GeneralizedStiefel {
    fn count(&self) -> usize {
        self.frames.count()
    }

    fn residual(&self, x: &[f64], output: &mut [f64]) {
        self.apply(x, x, output);
        self.frames.finish_residual(output);
    }

    fn apply(&self, x: &[f64], v: &[f64], output: &mut [f64]) {
        self.frames.apply(x, &self.weight.times(v), output);
    }

    fn add_adjoint(&self, x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        self.frames.add_adjoint(&self.weight.times(x), weights, factor, output);
    }

    fn normals(&self, x: &[f64], add: &mut Terms) {
        self.frames.normals(&self.weight.times(x), add);
    }

    fn hessian(&self, _len: usize, weights: &[f64], add: &mut Terms) {
        self.frames.couplings(&mut |equation, left, right, coefficient| {
            self.weight
                .matrix
                .for_each(|i, j, value| add(left + i, right + j, coefficient * weights[equation] * value));
        });
    }

    fn gram(&self, x: &[f64], weights: &[f64], add: &mut Terms) {
        self.frames.gram(&self.weight.times(x), weights, add);
    }
}

impl Factor for GeneralizedStiefel {
    fn describe(&self) -> String {
        format!("generalised Stiefel manifold of {} matrices", self.frames.layout.shape)
    }

    fn equations(&self) -> &dyn Equations {
        self
    }

    fn project(&self, x: &mut [f64]) {
        const WELL_CONDITIONED: f64 = 4.0;
        const MOST_ROUNDS: usize = 5;
        for _ in 0..MOST_ROUNDS {
            match self.orthonormalize(x) {
                Some(condition) if condition <= WELL_CONDITIONED => return,
                Some(_) => {}
                None => self.frames.project(x),
            }
        }
    }

    fn make_cotangent(&self, x: &[f64], w: &mut [f64], multipliers: &mut [f64]) {
        self.frames.apply(x, w, multipliers);
        self.add_adjoint(x, multipliers, -1.0, w);
    }

    fn make_tangent(&self, x: &[f64], v: &mut [f64], scratch: &mut [f64]) {
        self.apply(x, v, scratch);
        self.frames.add_adjoint(x, scratch, -1.0, v);
    }

    fn squared_scale(&self) -> Option<f64> {
        Some(self.frames.layout.shape.cols as f64)
    }

    fn raise(&self, _x: &[f64], w: &mut [f64]) {
        w.chunks_mut(self.frames.layout.shape.rows).for_each(|column| self.weight.factor.solve(column));
    }
}
