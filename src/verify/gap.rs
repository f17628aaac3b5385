//! The duality gap of a convex regression, at the loss's gradient scaled into the dual domain.

use crate::linalg::vector::dot;
use crate::problem::{Problem, Residuals};

#[derive(Clone, Copy)]
pub struct Gap {
    pub size: f64,
    /// The dual point is feasible. Scaling cannot make it so along an unpenalised unknown, and the gap
    /// then counts what is left over at the present size of that unknown.
    pub is_bound: bool,
}

pub fn duality_gap(problem: &mut Problem, x: &[f64], residuals: &Residuals) -> Option<Gap> {
    /// A scaling stronger than this means that the dual domain is a cone, which it cannot help to enter.
    const LEAST_SHARE: f64 = 0.999;
    let Problem { regression: Some(regression), composite: None, smooth, prox, .. } = problem else {
        return None;
    };
    if !regression.loss_is_separable {
        return None;
    }
    let mut gradient = vec![0.0; x.len()];
    smooth.gradient(&mut gradient);
    let force: Vec<f64> = gradient.iter().map(|g| -g).collect();
    let mut z = vec![0.0; x.len()];
    prox.prox(&residuals.prox_argument, &residuals.steps, &mut z);
    let free = |j: &usize| z[*j] == residuals.prox_argument[*j];
    let scaled = prox
        .conjugate(&force)
        .filter(|&(share, _)| share >= LEAST_SHARE && regression.linear.iter().all(|&c| c == 0.0));
    let Some((share, conjugate)) = scaled else {
        let subgradient: Vec<f64> =
            (0..x.len()).map(|j| (residuals.prox_argument[j] - z[j]) / residuals.steps[j]).collect();
        let mismatch: f64 = (0..x.len())
            .map(|j| ((gradient[j] + subgradient[j]) * x[j]).abs() - subgradient[j] * (x[j] - z[j]))
            .sum();
        return Some(Gap { size: (prox.value(x) - prox.value(&z) + mismatch).max(0.0), is_bound: false });
    };
    // The Fenchel-Young gap of the loss, to second order in 1 − share, and exactly for squares.
    let weights = regression.weights_at(x);
    let (prediction, mut slopes) = (&regression.last_prediction.1, vec![0.0; weights.len()]);
    regression.loss.gradient(&mut slopes);
    let row_gap = |i: usize| match weights[i] > 0.0 {
        true => 0.5 * ((1.0 - share) * slopes[i]).powi(2) / weights[i],
        false => (1.0 - share) * (slopes[i] * prediction[i]).abs(),
    };
    let loss_gap: f64 = (0..slopes.len()).map(row_gap).sum();
    let ridge_gap: f64 =
        x.iter().zip(&regression.ridge).map(|(x, ridge)| 0.5 * ridge * ((1.0 - share) * x).powi(2)).sum();
    let left_over: f64 = (0..x.len()).filter(free).map(|j| (force[j] * x[j]).abs() + force[j] * x[j]).sum();
    let penalty_gap = prox.value(x) + conjugate - share * dot(&force, x);
    let is_bound = !(0..x.len()).any(|j| free(&j) && force[j] != 0.0);
    Some(Gap { size: (loss_gap + ridge_gap + penalty_gap + left_over).max(0.0), is_bound })
}
