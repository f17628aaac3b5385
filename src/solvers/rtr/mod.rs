//! `rtr`: minimize a smooth f(x) over a manifold.
//!
//! Absil, Baker and Gallivan's Riemannian trust regions, with truncated conjugate gradients in the norm of a
//! preconditioner that is chosen by measured cost. A rejected step is shortened before the model is given up, as in
//! Nocedal and Yuan. It stops on the Riemannian gradient.

mod diagonal;
mod direct;
mod model;
mod preconditioner;
mod stiffness;

use model::Model;
use preconditioner::Preconditioner;

use super::Ending;
use super::run::{Meter, Run, Sample, StallTest, Stop, rounding};
use crate::linalg::vector::{all_finite, scale};
use crate::manifold::Manifold;
use crate::problem::{Point, Problem, Smooth};

const PATIENCE: usize = 30;
/// The ratios of actual to predicted decrease at which a step is taken, and the region shrinks or grows.
const ACCEPTABLE: f64 = 0.1;
const POOR: f64 = 0.25;
const GOOD: f64 = 0.75;
/// A ratio this near to 1 lets the region grow faster.
const EXACT: f64 = 0.01;
/// The times that a rejected step is shortened.
const MOST_BACKTRACKS: usize = 3;

/// A point of the manifold, which is the function's current one.
pub struct Iterate {
    pub x: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
    /// ∇f − Bᵀλ, and λ.
    pub riemannian: Vec<f64>,
    pub multipliers: Vec<f64>,
}

impl Iterate {
    pub fn first(smooth: &mut dyn Smooth, manifold: &Manifold, x: &[f64]) -> Result<Self, Ending> {
        let value = smooth.value(x);
        Self::at(smooth, manifold, x.to_vec(), value).ok_or(Ending::NumericalError)
    }

    fn at(smooth: &mut dyn Smooth, manifold: &Manifold, x: Vec<f64>, value: f64) -> Option<Self> {
        let mut gradient = vec![0.0; x.len()];
        smooth.gradient(&mut gradient);
        let mut riemannian = gradient.clone();
        let multipliers = manifold.make_cotangent(&x, &mut riemannian);
        (value < f64::INFINITY && all_finite(&riemannian)).then_some(Self {
            x,
            value,
            gradient,
            riemannian,
            multipliers,
        })
    }
}

/// What one step asks for.
pub struct Goal {
    /// The relative residual at which conjugate gradients stop.
    pub accuracy: f64,
    /// The size of the objective's terms, which bounds its rounding.
    pub scale: f64,
}

/// What one step did.
pub struct Progress {
    /// The decrease that the model promised for the whole step.
    pub decrement: f64,
    pub at_boundary: bool,
}

/// What carries over from step to step.
#[derive(Default)]
pub struct TrustRegion {
    preconditioner: Preconditioner,
    /// In the preconditioner's norm, whose square has the objective's unit.
    radius: f64,
}

impl TrustRegion {
    /// For a function whose Hessian jumps from piece to piece, so that a factor pays sooner and ages faster.
    pub fn for_kinks() -> Self {
        Self { preconditioner: Preconditioner::eager(), radius: 0.0 }
    }

    /// Tells that the function is not the one seen before, though its structure is.
    pub fn forget(&mut self) {
        self.preconditioner.forget();
    }

    pub fn step(
        &mut self,
        smooth: &mut dyn Smooth,
        manifold: &Manifold,
        current: &mut Iterate,
        goal: Goal,
        run: &Run,
    ) -> Progress {
        let mut model = Model { smooth, manifold, at: current, budget: &run.budget };
        self.radius = self.preconditioner.update(&mut model).unwrap_or(self.radius);
        let mut step = model.minimize(&mut self.preconditioner, self.radius, goal.accuracy);
        let progress = Progress { decrement: step.decrease(1.0), at_boundary: step.at_boundary };
        let (slack, mut share) = (100.0 * rounding(current.value.abs() + goal.scale), 1.0);
        for _ in 0..=MOST_BACKTRACKS {
            let mut trial = vec![0.0; current.x.len()];
            manifold.retract(&current.x, &step.direction, &mut trial);
            let value = smooth.value(&trial);
            // ρ = (f(x) − f(x⁺) + ε) / (m(0) − m(s) + ε), which tends to 1 where both decreases are rounding.
            let ratio = (current.value - value + slack) / (step.decrease(share) + slack);
            if ratio >= ACCEPTABLE
                && let Some(next) = Iterate::at(smooth, manifold, trial, value)
            {
                if ratio < POOR || share < 1.0 {
                    self.radius = step.length * if ratio < POOR { 0.5 * share } else { share.max(0.2) };
                } else if ratio > GOOD && step.at_boundary {
                    self.radius *= if (ratio - 1.0).abs() < EXACT { 4.0 } else { 2.0 };
                }
                self.preconditioner.record(&step, if ratio < POOR { 0.25 * share } else { share });
                *current = next;
                return progress;
            }
            // The least point of the parabola through the slope and the two values.
            let least = 0.5 * share * step.slope / (current.value + share * step.slope - value);
            let factor = if least.is_nan() { 0.25 } else { least.clamp(0.1, 0.5) };
            scale(factor, &mut step.direction);
            share *= factor;
        }
        self.radius = (share * step.length).max(f64::MIN_POSITIVE);
        self.preconditioner.record(&step, 0.0);
        smooth.value(&current.x);
        progress
    }
}

/// The relative accuracy of a step: superlinear, yet no finer than the goal needs.
fn forcing(residual: f64, tolerance: f64) -> f64 {
    residual.powf(0.25).min(0.3).max((0.3 * tolerance / residual).min(0.3))
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let mut region = TrustRegion { preconditioner: Preconditioner::new(problem), radius: 0.0 };
    let (smooth, manifold) = (&mut *problem.smooth, &problem.manifold);
    let mut current = Iterate::first(smooth, manifold, &point.x)?;
    let (mut meter, mut progress) = (Meter::default(), StallTest::new(PATIENCE));
    loop {
        point.x.copy_from_slice(&current.x);
        point.normal.clone_from(&current.multipliers);
        let Iterate { x, value, gradient, riemannian, multipliers } = &current;
        let residual = meter.measure(
            run,
            Sample { x, value: *value, gradient, residual: riemannian },
            &mut |v, output| {
                smooth.hessian_vector(v, output);
                manifold.add_curvature(v, multipliers, -1.0, output);
            },
        );
        run.report(*value, residual, 0.0);
        if residual <= run.tolerance {
            return Ok(());
        }
        progress.watch(x, *value, residual)?;
        run.advance()?;
        let goal = Goal { accuracy: forcing(residual, run.tolerance), scale: meter.scale };
        region.step(smooth, manifold, &mut current, goal, run);
    }
}
