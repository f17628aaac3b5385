//! The subproblem of ManPG and SQP-PG: minimize ∇ᵀv + ½‖v‖²/t + g(x + v) subject to c + B v = 0.
//!
//! For multipliers λ, the best v is prox(x − t(∇ − Bᵀλ)) − x, so what remains is the monotone equation
//! Θ(λ) = c + B v(λ) = 0. Xiao, Li, Wen and Zhang's adaptive semismooth Newton method (ASSN) solves it,
//! from the multipliers of the previous subproblem.

use super::bracket::least_along;
use super::newton::{Face, NormalEquations, QuadraticModel, Step, metric_norm};
use super::run::Run;
use crate::linalg::vector::{add_scaled, axpy, dot, scale};
use crate::problem::prox::{Derivative, ProxSum};
use crate::problem::{HessianProduct, Linearization};

/// ν: a Newton step must shrink the best residual so far by this factor.
const CONTRACTION: f64 = 0.9;
const MOST_ITERATIONS: usize = 60;

pub struct Subproblem<'a> {
    pub x: &'a [f64],
    pub gradient: &'a [f64],
    /// t for each coordinate.
    pub steps: &'a [f64],
    pub prox: &'a ProxSum,
    pub constraint: &'a dyn Linearization,
    /// c.
    pub offset: &'a [f64],
    /// The diagonal of B diag(t) Bᵀ, which puts all equations on one scale.
    pub row_weights: &'a [f64],
    /// Above zero, the constraint becomes a quadratic penalty, which can always be met.
    pub softness: f64,
}

/// v(λ) and what goes with it.
#[derive(Default)]
pub struct Proximal {
    pub multipliers: Vec<f64>,
    /// x + v, with exact zeros.
    pub landed: Vec<f64>,
    pub direction: Vec<f64>,
    /// ‖v‖²/t.
    pub energy: f64,
    /// Θ, and its scaled norm.
    gap: Vec<f64>,
    pub gap_norm: f64,
    argument: Vec<f64>,
}

impl Subproblem<'_> {
    fn evaluate(&self, multipliers: Vec<f64>, run: &Run) -> Proximal {
        let len = self.x.len();
        let mut argument = self.gradient.to_vec();
        self.constraint.add_adjoint(&multipliers, -1.0, &mut argument);
        argument.iter_mut().zip(self.x).zip(self.steps).for_each(|((u, x), t)| *u = x - t * *u);
        let (mut landed, mut direction) = (vec![0.0; len], vec![0.0; len]);
        self.prox.prox(&argument, self.steps, &mut landed);
        run.counters.prox.tick();
        add_scaled(&landed, -1.0, self.x, &mut direction);
        let mut gap = self.constraint.apply(&direction);
        for i in 0..gap.len() {
            gap[i] += self.offset[i] + self.softness * self.row_weights[i] * multipliers[i];
        }
        let energy = direction.iter().zip(self.steps).map(|(v, t)| v * v / t).sum();
        let gap_norm = gap.iter().zip(self.row_weights).map(|(gap, w)| gap * gap / w).sum::<f64>().sqrt();
        Proximal { multipliers, landed, direction, energy, gap, gap_norm, argument }
    }

    fn moved(&self, from: &Proximal, length: f64, direction: &[f64], run: &Run) -> Proximal {
        let mut multipliers = from.multipliers.clone();
        axpy(length, direction, &mut multipliers);
        self.evaluate(multipliers, run)
    }

    pub fn derivative(&self, at: &Proximal) -> Derivative {
        let mut derivative = Derivative::default();
        self.prox.prox_with_derivative(
            &at.argument,
            self.steps,
            &mut vec![0.0; self.x.len()],
            &mut derivative,
        );
        derivative
    }

    /// Solves (B D t Bᵀ + η) d = −Θ.
    fn newton_direction(&self, at: &Proximal, regularisation: f64, run: &Run) -> Vec<f64> {
        let derivative = self.derivative(at);
        let diagonal: Vec<f64> = derivative.diagonal.iter().zip(self.steps).map(|(d, t)| d * t).collect();
        let ridge = |i: usize, _| (regularisation + self.softness) * self.row_weights[i];
        let middle = |v: &mut [f64]| {
            let stepped: Vec<f64> = v.iter().zip(self.steps).map(|(v, t)| v * t).collect();
            derivative.apply(|d| d, &stepped, v);
        };
        let right = at.gap.iter().map(|gap| -gap).collect();
        NormalEquations::new(self.constraint, &diagonal, ridge).solve(
            right,
            self.x.len(),
            derivative.is_diagonal(),
            &middle,
            &run.budget,
        )
    }

    /// A step that went past the least point of the dual function is cut back to about there. Θ is that
    /// function's gradient, so its slope along the step is at hand.
    fn cut_back(
        &self,
        from: &Proximal,
        mut trial: Proximal,
        direction: &[f64],
        run: &Run,
    ) -> (Proximal, f64) {
        let length = least_along(dot(&from.gap, direction), 0.3, |length| {
            if length < 1.0 {
                trial = self.moved(from, length, direction, run);
            }
            dot(&trial.gap, direction)
        });
        (trial, length)
    }

    /// Returns the solution, and whether Θ is small enough for v to be a descent direction.
    pub fn solve(&self, multipliers: Vec<f64>, run: &Run) -> (Proximal, bool) {
        let mut current = self.evaluate(multipliers, run);
        let size = self.x.iter().zip(self.steps).map(|(x, t)| x * x / t).sum::<f64>().sqrt();
        let (mut best_gap, mut inverse_damping) = (current.gap_norm, 1.0);
        for _ in 0..MOST_ITERATIONS {
            let length = current.energy.sqrt();
            // The error in the objective is about λᵀΘ, which must be small beside the decrease ‖v‖²/t.
            let primal_dual_norm = size + metric_norm(self.row_weights, &current.multipliers);
            let enough = (1e-2 * current.energy / primal_dual_norm)
                .min(1e-3 * length)
                .max(2.0 * f64::EPSILON * primal_dual_norm);
            if current.gap_norm <= enough {
                return (current, true);
            }
            if !current.gap_norm.is_finite() || run.check_budget().is_err() {
                break;
            }
            let direction = self.newton_direction(
                &current,
                (current.gap_norm / (inverse_damping * (size + length))).max(1e-14),
                run,
            );
            let trial = self.moved(&current, 1.0, &direction, run);
            let ratio = -dot(&trial.gap, &direction);
            if trial.gap_norm <= CONTRACTION * best_gap {
                current = trial;
            } else if current.gap_norm <= 30.0 * f64::EPSILON * primal_dual_norm {
                return (current, true);
            } else if ratio > 0.0 {
                // The hyperplane through the trial point separates λ from the solutions. Where the
                // projection on it does no better, the trial point stands in for the fixed-point step.
                let normal: Vec<f64> =
                    trial.gap.iter().zip(self.row_weights).map(|(gap, w)| gap / w).collect();
                let projected = self.moved(&current, -ratio / trial.gap_norm.powi(2), &normal, run);
                current = if projected.gap_norm < CONTRACTION * current.gap_norm.min(trial.gap_norm) {
                    projected
                } else {
                    trial
                };
                inverse_damping *= 4.0;
            } else {
                let length;
                (current, length) = self.cut_back(&current, trial, &direction, run);
                inverse_damping *= length.max(0.1);
            }
            best_gap = best_gap.min(current.gap_norm);
        }
        (current, false)
    }
}

/// The Newton step that follows a proximal one, on the face where that landed.
pub struct Refinement<'a> {
    pub proximal: &'a Proximal,
    pub derivative: &'a Derivative,
    pub steps: &'a [f64],
    pub constraint: &'a dyn Linearization,
    /// In the norm of the steps.
    pub radius: f64,
    pub accuracy: f64,
}

impl<'a> Refinement<'a> {
    /// `hessian` is the Lagrangian's. Its gradient at x + v is then −v/t + H v, up to a normal vector.
    /// Returns the step from x + v, and the face on which it ended.
    pub fn step(
        &self,
        hessian: &mut HessianProduct,
        metric: &'a [f64],
        gradient: &'a mut [f64],
        run: &'a Run,
    ) -> (Step, Face<'a>) {
        let v = &self.proximal.direction;
        hessian(v, gradient);
        gradient.iter_mut().zip(v).zip(self.steps).for_each(|((g, v), t)| *g -= v / t);
        let mut face = Face::new(self.derivative, self.steps);
        face.constrain(self.constraint, &run.budget);
        face.project(gradient);
        let mut model = QuadraticModel {
            face,
            base: &self.proximal.landed,
            gradient,
            metric,
            radius: self.radius,
            accuracy: self.accuracy,
            most_products: 500.min(2 * v.len() + 5),
            rounds: 2,
            budget: &run.budget,
        };
        (model.minimize_iteratively(hessian, None), model.face)
    }
}

impl Proximal {
    /// −v/t: a subgradient of the objective on the constraint's tangent space.
    pub fn subgradient(&self, steps: &[f64]) -> Vec<f64> {
        let mut subgradient: Vec<f64> = self.direction.iter().zip(steps).map(|(v, t)| v / t).collect();
        scale(-1.0, &mut subgradient);
        subgradient
    }
}
