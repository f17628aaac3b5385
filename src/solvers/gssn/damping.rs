//! The relative damping of section 6.2 of GSSN's paper. A quadratic model of |z|^q holds only for
//! steps that are small beside z, so each concave coordinate gets ζ/z² added to its curvature.

use crate::problem::prox::{Derivative, ProxSum};
use crate::solvers::newton::Step;

#[derive(Default)]
pub struct RelativeDamping {
    zeta: Option<f64>,
}

impl RelativeDamping {
    /// `None` unless g is separable and concave somewhere.
    pub fn weights(
        &mut self,
        prox: &ProxSum,
        derivative: &Derivative,
        steps: &[f64],
        z: &[f64],
    ) -> Option<Vec<f64>> {
        if prox.is_convex() || !prox.is_separable() {
            return None;
        }
        let is_concave = |i: &usize| derivative.diagonal[*i] > 1.0 && z[*i] != 0.0;
        let bend = |i: usize| (1.0 - derivative.diagonal[i].recip()) / steps[i] * z[i] * z[i];
        let least = (0..z.len()).filter(is_concave).map(bend).reduce(f64::min)?;
        let zeta = *self.zeta.get_or_insert(least);
        Some((0..z.len()).map(|i| if is_concave(&i) { zeta / (z[i] * z[i]) } else { 0.0 }).collect())
    }

    /// Steers the largest relative change towards 1; near a solution ζ therefore tends to 0.
    pub fn adapt(&mut self, weights: &[f64], z: &[f64], step: &Step) {
        let damped = (0..z.len()).filter(|&i| weights[i] > 0.0);
        let change = damped.map(|i| (step.direction[i] / z[i]).abs()).fold(0.0, f64::max);
        if let Some(zeta) = &mut self.zeta {
            if step.indefinite {
                *zeta *= 2.0;
            } else if !(0.8..=1.2).contains(&change) {
                *zeta *= change.max(1e-4).sqrt();
            }
        }
    }
}
