//! One forward-backward step, and the envelope that it defines.

use super::MODEL_SHARE;
use crate::linalg::vector::all_finite;
use crate::problem::Smooth;
use crate::problem::prox::ProxSum;
use crate::solvers::run::Run;

/// A point x and its forward-backward step z.
#[derive(Clone, Default)]
pub struct Trial {
    pub x: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
    /// λ, and λ over the metric.
    pub step: f64,
    pub steps: Vec<f64>,
    pub argument: Vec<f64>,
    pub z: Vec<f64>,
    /// η = ‖z − x‖²/2λ, f's linearisation at z, and g(z).
    pub energy: f64,
    pub linear: f64,
    pub penalty: f64,
    pub value_at_z: f64,
}

impl Trial {
    pub fn envelope(&self) -> f64 {
        self.linear + self.energy + self.penalty
    }

    /// False outside f's domain.
    pub fn evaluate(&mut self, smooth: &mut dyn Smooth) -> bool {
        self.value = smooth.value(&self.x);
        self.gradient.resize(self.x.len(), 0.0);
        self.value.is_finite() && {
            smooth.gradient(&mut self.gradient);
            all_finite(&self.gradient)
        }
    }

    pub fn forward_backward(&mut self, step: f64, metric: &[f64], prox: &ProxSum, run: &Run) {
        self.step = step;
        self.steps.clear();
        self.steps.extend(metric.iter().map(|m| step / m));
        self.argument.clear();
        self.argument.extend(self.x.iter().zip(&self.gradient).zip(&self.steps).map(|((x, g), t)| x - t * g));
        self.z.resize(self.x.len(), 0.0);
        prox.prox(&self.argument, &self.steps, &mut self.z);
        run.counters.prox.tick();
        let (mut squares, mut slope) = (0.0, 0.0);
        for (((z, x), g), m) in self.z.iter().zip(&self.x).zip(&self.gradient).zip(metric) {
            squares += m * (z - x) * (z - x);
            slope += g * (z - x);
        }
        (self.energy, self.linear, self.penalty) =
            (0.5 * squares / step, self.value + slope, prox.value(&self.z));
    }

    /// (f(z) − f(x) − ∇f(x)ᵀ(z − x)) / η. Where rounding blurs the values, the
    /// gradients tell. Infinite outside the domain.
    pub fn excess(&mut self, smooth: &mut dyn Smooth, noise: f64, gradient: &mut [f64]) -> f64 {
        self.value_at_z = smooth.value(&self.z);
        if self.value_at_z == f64::NEG_INFINITY {
            return 0.0;
        }
        let share = (self.value_at_z - self.linear) / self.energy;
        if !self.value_at_z.is_finite() || self.energy > noise && share > MODEL_SHARE {
            return f64::INFINITY;
        }
        smooth.gradient(gradient);
        if !all_finite(gradient) {
            f64::INFINITY
        } else if self.energy > noise {
            share
        } else if self.x.iter().zip(&self.z).all(|(x, z)| (x - z).abs() <= 4.0 * f64::EPSILON * x.abs()) {
            MODEL_SHARE
        } else {
            let change: f64 =
                (0..gradient.len()).map(|i| (gradient[i] - self.gradient[i]) * (self.z[i] - self.x[i])).sum();
            0.5 * change / self.energy
        }
    }
}
