//! The normal equations (B M Bᵀ + diag(ridge)) λ = r of a linear constraint B, where M is a diagonal
//! or a small change of one.

use super::{Conjugate, solve_positive};
use crate::budget::Budget;
use crate::linalg::Cholesky;
use crate::problem::Linearization;

pub struct NormalEquations<'a> {
    pub constraint: &'a dyn Linearization,
    ridge: Vec<f64>,
    factor: Option<Cholesky>,
}

impl<'a> NormalEquations<'a> {
    /// `diagonal` is M's, and `ridge` gives the ridge from the diagonal of B M Bᵀ, where that is known.
    pub fn new(
        constraint: &'a dyn Linearization,
        diagonal: &[f64],
        ridge: impl Fn(usize, f64) -> f64,
    ) -> Self {
        let gram = constraint.gram(diagonal);
        let pivots = gram.as_ref().map_or_else(|| vec![0.0; constraint.equations()], |gram| gram.diagonal());
        let ridge: Vec<f64> = pivots.iter().enumerate().map(|(i, &pivot)| ridge(i, pivot)).collect();
        let factor = gram.and_then(|gram| Cholesky::new(gram.plus_diagonal(&ridge), &mut None));
        Self { constraint, ridge, factor }
    }

    /// `middle` applies M in place. Unless M `is_diagonal`, the factor only preconditions.
    pub fn solve(
        &self,
        mut right: Vec<f64>,
        len: usize,
        is_diagonal: bool,
        middle: &dyn Fn(&mut [f64]),
        budget: &Budget,
    ) -> Vec<f64> {
        const ACCURACY: f64 = 1e-10;
        const MOST_PRODUCTS: usize = 300;
        if let (Some(factor), true) = (&self.factor, is_diagonal) {
            factor.solve(&mut right);
            return right;
        }
        let mut image = vec![0.0; len];
        let method = Conjugate {
            operator: &mut |weights, output| {
                image.fill(0.0);
                self.constraint.add_adjoint(weights, 1.0, &mut image);
                middle(&mut image);
                for (i, value) in self.constraint.apply(&image).into_iter().enumerate() {
                    output[i] = value + self.ridge[i] * weights[i];
                }
            },
            preconditioner: Some(&|v| self.factor.iter().for_each(|factor| factor.solve(v))),
            most_products: MOST_PRODUCTS.min(2 * right.len() + 5),
            budget,
        };
        solve_positive(method, &right, ACCURACY)
    }
}
