//! `gssn`: minimize f(x) + g(x), for a smooth f and a g with a cheap prox. Neither need be convex.
//!
//! Gfrerer, "On a globally convergent semismooth* Newton method in nonsmooth nonconvex optimization",
//! Algorithm 1: a forward-backward step, a Newton step on the face that it lands on, and a line search
//! on the forward-backward envelope. It runs in unknowns scaled by the Hessian's diagonal, and stops
//! when the subgradient z* is relatively small and the Newton model promises no more.

mod damping;
mod trial;

use damping::RelativeDamping;
use trial::Trial;

use super::Ending;
use super::bracket::least_along;
use super::newton::{Face, QuadraticModel, Step, StepSolver, metric_norm};
use super::run::{Meter, Run, Sample, StallTest, Stop, rounding};
use crate::linalg::vector::{add_scaled, dot, scale};
use crate::problem::Smooth;
use crate::problem::prox::{Derivative, ProxSum};

/// α, β and σ of the paper's experiments.
const MODEL_SHARE: f64 = 0.8;
const DECREASE_SHARE: f64 = 0.2;
const GROWTH_SHARE: f64 = 0.1;
/// Bounds on λ, which is near 1 in the scaled unknowns.
const LONGEST_STEP: f64 = 1e3;
const LONGEST_NONCONVEX_STEP: f64 = 2.0;
const SHORTEST_STEP: f64 = 1e-40;
/// After a step that kinks have cut short, the radius is at most this many times its length.
const BENT_REACH: f64 = 4.0;
/// The range of the limit on Hessian products in one iterative solve.
const FIRST_PRODUCTS: usize = 30;
const MOST_PRODUCTS: usize = 2000;

/// The method's state. The augmented Lagrangian solver drives it too.
pub struct Gssn<'a> {
    prox: &'a ProxSum,
    convex: bool,
    current: Trial,
    spare: Trial,
    metric: Vec<f64>,
    radius: f64,
    pub curvature: StepSolver,
    /// σ / σ₀ of an augmented Lagrangian: that part of the metric comes with no cancellation in f.
    pub penalty_growth: f64,
    derivative: Derivative,
    damping: RelativeDamping,
    gauss_newton: bool,
    most_products: usize,
    /// ∇f(z), and z* = ∇f(z) + ξ for the subgradient ξ of g that the prox gives.
    pub gradient: Vec<f64>,
    pub subgradient: Vec<f64>,
}

impl<'a> Gssn<'a> {
    pub fn new(prox: &'a ProxSum, convex: bool) -> Self {
        Self {
            prox,
            convex,
            current: Trial { step: 1.0, ..Trial::default() },
            spare: Trial::default(),
            metric: Vec::new(),
            radius: 0.0,
            curvature: StepSolver::default(),
            penalty_growth: 1.0,
            derivative: Derivative::default(),
            damping: RelativeDamping::default(),
            gauss_newton: true,
            most_products: FIRST_PRODUCTS,
            gradient: vec![0.0; prox.len()],
            subgradient: vec![0.0; prox.len()],
        }
    }

    /// Forgets the scales learnt on a run that went astray.
    pub fn reset(&mut self) {
        self.metric.clear();
        self.current.step = 1.0;
    }

    pub fn point(&self) -> &[f64] {
        &self.current.z
    }

    pub fn objective(&self) -> f64 {
        self.current.value_at_z + self.current.penalty
    }

    /// λ.
    pub fn step_length(&self) -> f64 {
        self.current.step
    }

    /// The decrease that the forward-backward step alone promises.
    pub fn energy(&self) -> f64 {
        self.current.energy
    }

    /// Steps 1 and 2 of the paper, for a function that may have changed since the last call.
    pub fn start(&mut self, smooth: &mut dyn Smooth, x: &[f64], run: &Run) -> Stop {
        self.current.x = x.to_vec();
        self.current.z = x.to_vec();
        if !self.current.evaluate(smooth) {
            return Err(Ending::NumericalError);
        }
        self.gradient.copy_from_slice(&self.current.gradient);
        self.subgradient.copy_from_slice(&self.current.gradient);
        self.curvature.forget();
        self.update_metric(smooth, x.len(), run);
        let mut step = self.current.step.max(1e-3);
        loop {
            self.current.forward_backward(step, &self.metric, self.prox, run);
            if self.current.excess(smooth, self.noise(&self.current), &mut self.gradient) <= MODEL_SHARE {
                break;
            }
            step *= 0.5;
            if let Err(ending) = run.check_budget().and(if step < SHORTEST_STEP {
                Err(Ending::NumericalError)
            } else {
                Ok(())
            }) {
                self.current.z = x.to_vec();
                return Err(ending);
            }
        }
        self.settle();
        let reach = metric_norm(&self.metric, x).max((2.0 * self.current.energy / step).sqrt());
        // A convex or a quadratic model holds far out; any other must earn its range.
        self.radius = reach
            * if self.convex {
                1e4
            } else if self.curvature.is_constant() {
                1e2
            } else {
                0.1
            };
        Ok(())
    }

    /// Values of f closer than this cannot be told apart with confidence.
    fn noise(&self, trial: &Trial) -> f64 {
        let size = metric_norm(&self.metric, &trial.x) / self.penalty_growth.sqrt();
        1e-12 * (trial.value.abs() + trial.penalty.abs() + size * trial.value.abs().sqrt())
            + 1e-15 * size * size
    }

    fn settle(&mut self) {
        let Trial { argument, z, steps, .. } = &self.current;
        for i in 0..z.len() {
            self.subgradient[i] = self.gradient[i] + (argument[i] - z[i]) / steps[i];
        }
    }

    /// The metric follows the diagonal up at once and down slowly, so that a parameter whose effect has
    /// faded is not sent far away.
    fn update_metric(&mut self, smooth: &mut dyn Smooth, movable: usize, run: &Run) {
        const MEMORY: f64 = 0.5;
        const DAMPING_SHARE: f64 = 0.1;
        /// A coordinate without curvature moves by at most this many times its size.
        const FLAT_REACH: f64 = 1e2;
        let len = self.prox.len();
        let diagonal = self.curvature.update(smooth, (len, movable), self.gauss_newton).to_vec();
        let sizes = run.gauge.sizes(&self.current.z);
        self.metric.resize(len, 0.0);
        let own = |i: usize| if diagonal[i].is_finite() { diagonal[i].abs() } else { 0.0 };
        let slope = |i: usize| self.subgradient[i].abs();
        // Without convexity, a long step in a weak coordinate may end on a plateau. So
        // mᵢ ≥ c maxⱼ gainⱼ / x̄ᵢ², where gainⱼ = |z*ⱼ| min(|z*ⱼ| / Hⱼⱼ, x̄ⱼ).
        let gain = |i: usize| slope(i) * (slope(i) / own(i)).min(sizes[i]);
        let relative_damping =
            if self.convex { 0.0 } else { DAMPING_SHARE * (0..len).map(gain).fold(0.0, f64::max) };
        let trusted = self.curvature.is_constant() && self.convex;
        for (i, m) in self.metric.iter_mut().enumerate() {
            let flat =
                if trusted && own(i) > 0.0 { 0.0 } else { self.gradient[i].abs() / (FLAT_REACH * sizes[i]) };
            *m = own(i).max(flat).max(relative_damping / (sizes[i] * sizes[i])).max(MEMORY * *m);
        }
        let typical =
            self.metric.iter().zip(&sizes).map(|(m, size)| m * size * size).sum::<f64>() / len as f64;
        let typical = if typical.is_normal() { typical } else { self.prox.value(&sizes).max(1e-100) };
        let mut inverse: Vec<f64> = (self.metric.iter().zip(&sizes))
            .map(|(&m, size)| if m > 1e-200 { m.recip() } else { size * size / typical })
            .collect();
        self.prox.level(&mut inverse);
        self.metric = inverse.iter().map(|value| value.recip()).collect();
    }

    /// Step 4: the Newton direction at z. An iterative solve stops at the relative residual `accuracy`.
    pub fn direction(&mut self, smooth: &mut dyn Smooth, accuracy: f64, run: &Run) -> Step {
        let Trial { argument, steps, .. } = &self.current;
        self.spare.z.resize(argument.len(), 0.0);
        self.prox.prox_with_derivative(argument, steps, &mut self.spare.z, &mut self.derivative);
        let movable = self.derivative.diagonal.iter().filter(|&&d| d > 0.0).count();
        self.update_metric(smooth, movable, run);
        let step = self.solve_model(smooth, accuracy, run);
        if step.indefinite
            && !self.gauss_newton
            && self.curvature.is_factored()
            && smooth.gauss_newton().is_some()
        {
            self.gauss_newton = true;
            self.update_metric(smooth, movable, run);
            return self.solve_model(smooth, accuracy, run);
        }
        step
    }

    fn solve_model(&mut self, smooth: &mut dyn Smooth, accuracy: f64, run: &Run) -> Step {
        let z = &self.current.z;
        let mut face = Face::new(&self.derivative, &self.current.steps);
        let damping = self.damping.weights(self.prox, &self.derivative, &self.current.steps, z);
        if let Some(weights) = &damping {
            face.damp(weights);
        }
        let mut model = QuadraticModel {
            face,
            base: z,
            gradient: &self.subgradient,
            metric: &self.metric,
            radius: self.radius,
            accuracy,
            most_products: self.most_products.min(5 * z.len() + 10),
            rounds: 2,
            budget: &run.budget,
        };
        let step = self.curvature.step(smooth, &mut model);
        // Products are well spent only on a face that the step stays on.
        if step.cut_short {
            self.most_products = (self.most_products * 2 / 3).max(FIRST_PRODUCTS);
        } else if step.products >= self.most_products {
            self.most_products = (2 * self.most_products).min(MOST_PRODUCTS);
        }
        if let Some(weights) = &damping {
            self.damping.adapt(weights, z, &step);
        }
        step
    }

    /// Shortens the direction to about where a convex objective is least along it. With a Hessian that
    /// jumps from piece to piece, that finds the next active piece, which halving would stop short of.
    fn minimize_along(&mut self, smooth: &mut dyn Smooth, direction: &[f64]) -> f64 {
        const FLAT_ENOUGH: f64 = 0.1;
        let first = dot(&self.subgradient, direction);
        let penalty_slope = first - dot(&self.gradient, direction);
        least_along(first, FLAT_ENOUGH, |length| {
            add_scaled(&self.current.z, length, direction, &mut self.spare.x);
            let inside = self.spare.evaluate(smooth);
            if inside { dot(&self.spare.gradient, direction) + penalty_slope } else { f64::INFINITY }
        })
    }

    /// Steps 5 to 7: the line search, the next λ and the next radius.
    pub fn advance(&mut self, smooth: &mut dyn Smooth, mut newton: Step, run: &Run) -> Stop {
        const SHORTEST_LENGTH: f64 = 1e-9;
        let before = self.objective();
        let noise = self.noise(&self.current);
        let target = self.current.envelope() - DECREASE_SHARE * (1.0 - MODEL_SHARE) * self.current.energy;
        self.spare.x.resize(self.prox.len(), 0.0);
        let piecewise = self.convex && !self.curvature.is_constant() && newton.decrease > noise;
        let mut length = if piecewise { self.minimize_along(smooth, &newton.direction) } else { 1.0 };
        let (shortest, mut step) = (SHORTEST_LENGTH * length, self.current.step);
        let mut excess = f64::INFINITY;
        while excess > MODEL_SHARE {
            run.check_budget()?;
            add_scaled(&self.current.z, length, &newton.direction, &mut self.spare.x);
            let inside = self.spare.evaluate(smooth);
            if !inside && length == 0.0 {
                return Err(Ending::NumericalError);
            }
            while inside && excess > MODEL_SHARE {
                self.spare.forward_backward(step, &self.metric, self.prox, run);
                let rise = self.spare.envelope() - target;
                let sharper = self.spare.energy < self.current.energy && rise <= noise;
                if !(rise <= rounding(before) || sharper || length == 0.0) {
                    break;
                }
                excess = self.spare.excess(smooth, self.noise(&self.spare), &mut self.gradient);
                if excess > MODEL_SHARE {
                    step *= 0.5;
                    // So steep a place is no progress, however low its linear model goes.
                    if length > 0.0 && step < 1e-4 * self.current.step {
                        break;
                    }
                    if step < SHORTEST_STEP {
                        return Err(Ending::Stalled);
                    }
                }
            }
            if excess > MODEL_SHARE {
                (length, step) = (if length > shortest { 0.5 * length } else { 0.0 }, self.current.step);
            }
        }
        std::mem::swap(&mut self.current, &mut self.spare);
        if excess <= GROWTH_SHARE * MODEL_SHARE {
            self.lengthen_step(smooth, run);
        }
        self.settle();
        scale(length, &mut newton.direction);
        let taken = metric_norm(&self.metric, &newton.direction);
        if length < 1.0 {
            self.radius = (if piecewise { 4.0 } else { 1.0 } * taken)
                .max(1e-3 * self.radius.min(taken / length.max(1e-9)));
        } else if newton.cut_short && self.convex && self.curvature.is_dense() {
            // On dependent columns the step runs along a null direction, and meets one kink at a time. A
            // shorter radius shifts the Hessian, which takes that direction out.
            self.radius = self.radius.min(BENT_REACH * taken);
        } else if newton.at_boundary && taken > 0.3 * self.radius {
            let gained = (before - self.objective()) / newton.decrease;
            self.radius *= if gained > 0.75 {
                3.0
            } else if gained > 0.1 {
                1.5
            } else {
                1.0
            };
        }
        self.radius = self.radius.max((2.0 * self.current.energy * self.current.step).sqrt()).max(1e-150);
        // Fletcher and Xu's test: a sum of squares that falls fast has residuals too small to matter.
        self.gauss_newton = before - self.objective() > 0.2 * before.abs();
        Ok(())
    }

    /// Step 7: doubles λ while f stays well below its model.
    fn lengthen_step(&mut self, smooth: &mut dyn Smooth, run: &Run) {
        const MOST_DOUBLINGS: usize = 4;
        let mut gradient = vec![0.0; self.gradient.len()];
        for _ in 0..MOST_DOUBLINGS {
            if 2.0 * self.current.step > if self.convex { LONGEST_STEP } else { LONGEST_NONCONVEX_STEP } {
                return;
            }
            self.spare.clone_from(&self.current);
            self.spare.forward_backward(2.0 * self.current.step, &self.metric, self.prox, run);
            let excess = self.spare.excess(smooth, self.noise(&self.spare), &mut gradient);
            if excess > MODEL_SHARE {
                smooth.value(&self.current.z);
                return;
            }
            std::mem::swap(&mut self.current, &mut self.spare);
            std::mem::swap(&mut self.gradient, &mut gradient);
            if excess > GROWTH_SHARE * MODEL_SHARE {
                return;
            }
        }
    }

    /// Iterates until the run's tolerance is met, and leaves the best point in `x`.
    pub fn minimize(&mut self, smooth: &mut dyn Smooth, x: &mut [f64], run: &mut Run) -> Stop {
        let stop = self.start(smooth, x, run).and_then(|()| self.iterate(smooth, run));
        x.copy_from_slice(self.point());
        stop
    }

    fn iterate(&mut self, smooth: &mut dyn Smooth, run: &mut Run) -> Stop {
        const PATIENCE: usize = 12;
        let (mut last_gain, mut steady_steps) = (0.0, 0);
        let (mut meter, mut progress) = (Meter::default(), StallTest::new(PATIENCE));
        loop {
            let sample = Sample {
                x: self.point(),
                value: self.current.value_at_z,
                gradient: &self.gradient,
                residual: &self.subgradient,
            };
            let residual = meter.measure(run, sample, &mut |v, output| smooth.hessian_vector(v, output));
            run.report(self.objective(), residual, 0.0);
            let within = residual <= run.tolerance && self.objective().is_finite();
            if within && !self.curvature.is_factored() || residual == 0.0 {
                return Ok(());
            }
            progress.watch(self.point(), self.objective(), residual)?;
            let forcing = if self.curvature.is_sparse() { coarse_forcing } else { forcing };
            let newton = self.direction(smooth, forcing(residual, run.tolerance), run);
            let promise = newton.decrease.max(0.0);
            if within && run.gauge.is_negligible(1e6 * promise, self.objective(), meter.scale, run.tolerance)
            {
                return Ok(());
            }
            run.advance()?;
            let before = self.objective();
            self.advance(smooth, newton, run)?;
            // Down a slope with no curvature at all, each step gains the same. Once that has led below
            // zero, where no misfit can go, the certificate looks ahead.
            let gain = before - self.objective();
            let is_steady = within && before < 0.0 && (gain - last_gain).abs() < 0.01 * gain;
            (last_gain, steady_steps) = (gain, if is_steady { steady_steps + 1 } else { 0 });
            if steady_steps > PATIENCE {
                return Err(Ending::Stalled);
            }
            if within && run.gauge.is_negligible(promise.max(gain), before, meter.scale, run.tolerance) {
                return Ok(());
            }
        }
    }
}

/// The relative accuracy of an inexact Newton step: superlinear, yet no finer than the goal needs.
pub fn forcing(residual: f64, tolerance: f64) -> f64 {
    residual.powf(0.25).min(0.1).max((0.3 * tolerance / residual).min(0.3))
}

/// The same for first steps that cost little beside their products, as with a mesh or on a smooth manifold.
pub fn coarse_forcing(residual: f64, tolerance: f64) -> f64 {
    forcing(residual, tolerance).max(residual.powf(0.25).min(0.3))
}
