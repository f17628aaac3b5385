//! `ssnal`: minimize a least-squares loss of A x plus a convex g.
//!
//! Li, Sun and Toh's semismooth Newton augmented Lagrangian method on the dual problem. Each outer step
//! is a proximal step of length σ on x. Its dual ψ is a strongly convex function of the change
//! η ≈ √w A (x⁺ − x), however dependent A's columns are, and Newton's method minimises it. It stops on the
//! subgradient that the prox gives.

use std::sync::Arc;

use super::dual_system::DualSystem;
use crate::linalg::Matrix;
use crate::linalg::vector::{add_scaled, axpy, dot};
use crate::problem::prox::{Derivative, ProxSum};
use crate::problem::{Fit, Smooth};
use crate::solvers::Ending;
use crate::solvers::bracket::least_along;
use crate::solvers::run::{Meter, Run, Sample, StallTest, Stop};

/// σ is relative to each column's curvature. Past the longest, it magnifies rounding too much.
const FIRST_LENGTH: f64 = 300.0;
const LONGEST_FIRST: f64 = 1e4;
const LONGEST: f64 = 1e6;
const MOST_NEWTON_STEPS: usize = 50;

/// Keeps σ from one working set to the next.
#[derive(Default)]
pub struct Ssnal {
    length: f64,
}

/// One proximal step: its centre, and the prox's steps, which take in the ridge.
struct Dual<'a> {
    matrix: &'a Matrix,
    roots: &'a [f64],
    prox: &'a ProxSum,
    /// The prox's argument is `anchor` − `steps` ∘ Aᵀ(√w η).
    anchor: Vec<f64>,
    steps: Vec<f64>,
}

#[derive(Clone)]
struct DualPoint {
    eta: Vec<f64>,
    /// Aᵀ(√w η).
    pull: Vec<f64>,
    argument: Vec<f64>,
    z: Vec<f64>,
}

impl Dual<'_> {
    fn pull(&self, eta: &[f64]) -> Vec<f64> {
        let weighted: Vec<f64> = eta.iter().zip(self.roots).map(|(eta, root)| eta * root).collect();
        let mut pull = vec![0.0; self.steps.len()];
        self.matrix.apply_transposed(&weighted, &mut pull);
        pull
    }

    fn predict(&self, z: &[f64]) -> Vec<f64> {
        let mut prediction = vec![0.0; self.roots.len()];
        self.matrix.apply(z, &mut prediction);
        prediction.iter_mut().zip(self.roots).for_each(|(entry, root)| *entry *= root);
        prediction
    }

    fn set_argument(&self, point: &mut DualPoint) {
        for (j, argument) in point.argument.iter_mut().enumerate() {
            *argument = self.anchor[j] - self.steps[j] * point.pull[j];
        }
    }

    /// Moves to about the least point of ψ along the direction. ψ's slope there is ηᵀd − zᵀAᵀ(√w d), which
    /// costs one prox and no product with A.
    fn search(&self, point: &mut DualPoint, direction: &[f64], first_slope: f64, run: &Run) {
        let (pull, from) = (self.pull(direction), point.clone());
        let length = least_along(first_slope, 0.1, |length| {
            add_scaled(&from.pull, length, &pull, &mut point.pull);
            self.set_argument(point);
            self.prox.prox(&point.argument, &self.steps, &mut point.z);
            run.counters.prox.tick();
            let moved: f64 = (0..pull.len()).map(|j| (point.z[j] - from.z[j]) * pull[j]).sum();
            first_slope + length * dot(direction, direction) - moved
        });
        axpy(length, direction, &mut point.eta);
    }
}

impl Ssnal {
    pub fn minimize(&mut self, fit: &mut Fit, prox: &ProxSum, x: &mut [f64], run: &mut Run) -> Stop {
        let (len, matrix) = (x.len(), Arc::clone(&fit.matrix));
        let (mut value, mut gradient) = (fit.value(x), vec![0.0; len]);
        fit.gradient(&mut gradient);
        let weights = fit.weights().to_vec();
        let roots: Vec<f64> = weights.iter().map(|weight| weight.max(0.0).sqrt()).collect();
        let mut curvatures = matrix.gram_diagonal(&weights);
        let mean = (curvatures.iter().sum::<f64>() / len as f64).max(1e-100);
        curvatures
            .iter_mut()
            .for_each(|curvature| *curvature = if *curvature > 0.0 { *curvature } else { mean });
        let mut system = DualSystem::new(&matrix, &roots);
        let mut dual =
            Dual { matrix: &matrix, roots: &roots, prox, anchor: vec![0.0; len], steps: vec![0.0; len] };
        let mut point = DualPoint {
            pull: vec![0.0; len],
            eta: vec![0.0; roots.len()],
            argument: vec![0.0; len],
            z: x.to_vec(),
        };
        let (mut meter, mut progress, mut derivative) =
            (Meter::default(), StallTest::new(4), Derivative::default());
        self.length = (1e-2 * self.length).clamp(FIRST_LENGTH, LONGEST_FIRST);
        loop {
            (0..len).for_each(|j| dual.steps[j] = (curvatures[j] / self.length + fit.ridge[j]).recip());
            prox.level(&mut dual.steps);
            (0..len).for_each(|j| dual.anchor[j] = x[j] - dual.steps[j] * gradient[j]);
            dual.set_argument(&mut point);
            let (mut count, mut moved, mut last_gap) = (0, vec![0.0; len], f64::INFINITY);
            let descent = loop {
                prox.prox_with_derivative(&point.argument, &dual.steps, &mut point.z, &mut derivative);
                add_scaled(&point.z, -1.0, x, &mut moved);
                let mut descent = dual.predict(&moved);
                axpy(-1.0, &point.eta, &mut descent);
                // ‖∇ψ‖² is twice the duality gap of the proximal step, whose gain is at least ‖z − x‖²/2t.
                let gain: f64 = moved.iter().zip(&dual.steps).map(|(d, t)| d * d / t).sum();
                let gap = dot(&descent, &descent);
                let is_rounding = gap >= last_gap && gap <= 1e-20 * value.abs();
                if gap <= gain || is_rounding || count == MOST_NEWTON_STEPS {
                    break descent;
                }
                last_gap = gap;
                run.advance()?;
                run.counters.hessian.tick();
                let direction = system.solve(&derivative, &dual.steps, &descent, &run.budget);
                dual.search(&mut point, &direction, -dot(&descent, &direction), run);
                count += 1;
            };
            x.copy_from_slice(&point.z);
            point.eta = descent.iter().map(|entry| -entry).collect();
            point.pull = dual.pull(&point.eta);
            value = fit.value(x);
            fit.gradient(&mut gradient);
            run.counters.value.tick();
            run.counters.gradient.tick();
            let subgradient: Vec<f64> =
                (0..len).map(|j| gradient[j] + (point.argument[j] - x[j]) / dual.steps[j]).collect();
            let sample = Sample { x, value, gradient: &gradient, residual: &subgradient };
            let residual = meter.measure(run, sample, &mut |v, output| fit.hessian_vector(v, output));
            let objective = value + prox.value(x);
            run.report(objective, residual, 0.0);
            if residual <= run.tolerance {
                return Ok(());
            }
            if !residual.is_finite() {
                return Err(Ending::NumericalError);
            }
            progress.watch(x, objective, residual)?;
            if count == 0 {
                run.advance()?;
            }
            self.length = (self.length * if count <= 4 { 10.0 } else { 5.0 }).min(LONGEST);
        }
    }
}
