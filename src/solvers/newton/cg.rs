//! Preconditioned conjugate gradients in a trust region: Algorithm 2 of Gfrerer's GSSN paper.

use super::{Preconditioner, Step, metric_norm};
use crate::budget::Budget;
use crate::linalg::vector::{axpy, dot, norm, scale, sum_of};
use crate::problem::HessianProduct;

pub struct Conjugate<'a, 'b> {
    pub operator: &'a mut HessianProduct<'b>,
    /// Without one, the metric must be even.
    pub preconditioner: Option<&'a Preconditioner<'a>>,
    pub most_products: usize,
    pub budget: &'a Budget,
}

pub(super) fn dual_norm(metric: &[f64], v: &[f64]) -> f64 {
    sum_of([metric, v], |[m, v]| v * v / m).sqrt()
}

/// Solves A x = b for a positive definite A, to a relative residual.
pub fn solve_positive(method: Conjugate, b: &[f64], accuracy: f64) -> Vec<f64> {
    let mut x = method.minimize(b, &vec![1.0; b.len()], f64::INFINITY, accuracy * norm(b)).direction;
    scale(-1.0, &mut x);
    x
}

impl Conjugate<'_, '_> {
    /// Minimises gradientᵀs + ½sᵀAs until the residual's dual norm is below `tolerance`.
    pub fn minimize(self, gradient: &[f64], metric: &[f64], radius: f64, tolerance: f64) -> Step {
        let len = gradient.len();
        let mut step = Step::zero(len);
        let mut residual = gradient.to_vec();
        let (mut search, mut image, mut buffer) = (vec![0.0; len], vec![0.0; len], Vec::new());
        let inverse_metric: Option<Vec<f64>> =
            self.preconditioner.map(|_| metric.iter().map(|m| m.recip()).collect());
        let (mut previous_energy, level) = (f64::INFINITY, metric.first().copied().unwrap_or(1.0));
        while step.products < self.most_products && (step.products % 4 != 3 || self.budget.halt().is_none()) {
            let size = match &inverse_metric {
                Some(inverse) => metric_norm(inverse, &residual),
                None => norm(&residual) / level.sqrt(),
            };
            if size.is_nan() || size <= tolerance {
                break;
            }
            let (smoothed, energy) = match self.preconditioner {
                None => (&residual, size * size * level),
                Some(precondition) => {
                    buffer.clone_from(&residual);
                    precondition(&mut buffer);
                    (&buffer, dot(&residual, &buffer))
                }
            };
            if energy.is_nan() || energy <= 0.0 {
                break;
            }
            let memory = energy / previous_energy;
            search.iter_mut().zip(smoothed).for_each(|(p, z)| *p = memory * *p - z);
            previous_energy = energy;
            (self.operator)(&search, &mut image);
            step.products += 1;
            let curvature = dot(&search, &image);
            if !curvature.is_finite() {
                break;
            }
            let length = energy / curvature;
            step.indefinite = curvature <= 0.0;
            if radius.is_finite() {
                let reached = sum_of([metric, &step.direction, &search], |[m, s, p]| {
                    m * (s + length * p) * (s + length * p)
                });
                if step.indefinite || reached.sqrt() > radius {
                    axpy(-1.0, gradient, &mut residual);
                    finish_on_boundary(&mut step, gradient, (metric, radius), &residual, (search, image));
                    break;
                }
            } else if step.indefinite {
                break;
            }
            axpy(length, &search, &mut step.direction);
            axpy(length, &image, &mut residual);
            step.decrease += 0.5 * length * energy;
        }
        step
    }
}

/// Moves to the best point of the trust region's boundary in the plane of the iterate and the last
/// search direction. The paper takes the first search direction where this takes the iterate, which
/// keeps the progress made.
fn finish_on_boundary(
    step: &mut Step,
    gradient: &[f64],
    (metric, radius): (&[f64], f64),
    iterate_image: &[f64],
    (mut search, mut image): (Vec<f64>, Vec<f64>),
) {
    let iterate = &mut step.direction;
    let iterate_norm = metric_norm(metric, iterate);
    let along = if iterate_norm > 0.0 { radius / iterate_norm } else { 0.0 };
    let whole_norm = metric_norm(metric, &search);
    let overlap: f64 = sum_of([metric, iterate, &search], |[m, s, p]| m * s * p) * (along / radius).powi(2);
    axpy(-overlap, iterate, &mut search);
    axpy(-overlap, iterate_image, &mut image);
    let search_norm = metric_norm(metric, &search);
    let across = if search_norm > 1e-8 * whole_norm { radius / search_norm } else { 0.0 };
    let slopes = (dot(gradient, iterate), dot(gradient, &search));
    let curvatures = (dot(iterate, iterate_image), dot(iterate, &image), dot(&search, &image));
    let weights = |angle: f64| (along * angle.cos(), across * angle.sin());
    let model = |angle: f64| {
        let (a, b) = weights(angle);
        a * slopes.0
            + b * slopes.1
            + 0.5 * (a * a * curvatures.0 + 2.0 * a * b * curvatures.1 + b * b * curvatures.2)
    };
    // A trigonometric polynomial of degree 2 has at most two minima, so a coarse grid finds the lower.
    let (mut angle, mut spacing) = (0.0, std::f64::consts::PI / 8.0);
    for half_width in [8, 4, 4, 4, 4, 4, 4] {
        let grid = (-half_width..=half_width).map(|k| angle + f64::from(k) * spacing);
        angle = grid
            .map(|angle| (model(angle), angle))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(angle, |best| best.1);
        spacing /= 4.0;
    }
    step.at_boundary = true;
    if -model(angle) > step.decrease {
        let (a, b) = weights(angle);
        scale(a, iterate);
        axpy(b, &search, iterate);
        step.decrease = -model(angle);
    }
}
