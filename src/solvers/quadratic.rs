//! Reads the coefficients of a quadratic problem off its functions.

use std::sync::Arc;

use crate::linalg::random::Random;
use crate::linalg::{Matrix, Sparse};
use crate::problem::prox::ProxSum;
use crate::problem::{Gauge, Problem, Smooth};

/// The diagonal of a quadratic's Hessian, if it has no other entries, as a random product shows.
pub fn diagonal_hessian(smooth: &mut dyn Smooth, len: usize) -> Option<Vec<f64>> {
    let (mut diagonal, mut image, mut random) = (vec![0.0; len], vec![0.0; len], Random::new(0));
    let probe: Vec<f64> = (0..len).map(|_| 1.0 + random.uniform()).collect();
    smooth.value(&vec![0.0; len]);
    smooth.hessian_vector(&vec![1.0; len], &mut diagonal);
    smooth.hessian_vector(&probe, &mut image);
    (0..len).all(|j| (image[j] - diagonal[j] * probe[j]).abs() <= 1e-13 * diagonal[j]).then_some(diagonal)
}

pub fn slopes_at_zero(smooth: &mut dyn Smooth, len: usize) -> Vec<f64> {
    let mut slopes = vec![0.0; len];
    smooth.value(&slopes);
    smooth.gradient(&mut slopes);
    slopes
}

/// J, G(0) and h. The gauge may hold J already.
pub fn affine_rows(problem: &mut Problem, gauge: &Gauge) -> (Arc<Matrix>, Vec<f64>, ProxSum) {
    let len = problem.prox.len();
    let Some(rows) = &mut problem.composite else {
        return (Arc::new(Sparse::zeros(0, len).into()), Vec::new(), ProxSum::zero(0));
    };
    let mut offset = vec![0.0; rows.outer.len()];
    rows.map.evaluate(&vec![0.0; len], &mut offset);
    (gauge.jacobian.clone().unwrap_or_else(|| rows.map.jacobian().into()), offset, rows.outer.clone())
}

pub fn has_affordable_jacobian(problem: &mut Problem) -> bool {
    const MOST_ENTRIES: f64 = 2e8;
    problem.composite.as_mut().is_none_or(|rows| {
        let assembly = rows.map.jacobian_assembly();
        assembly.entries <= MOST_ENTRIES.min(1e6 + 10.0 * assembly.product_cost)
    })
}
