//! `prox-grad`: minimize f(x) + g(x), for a smooth f and a g with a cheap prox. Neither need be convex.
//!
//! Proximal gradient steps with alternating Barzilai-Borwein lengths and a nonmonotone search, as in
//! section 6 of Hu, Deng, Wu and Li, "A projected semismooth Newton method for a class of nonconvex
//! composite programs with strong prox-regularity". It stops on the subgradient that the prox gives.

use super::Ending;
use super::newton::largest_eigenvalue;
use super::run::{Meter, Run, Sample, StallTest, Stop, rounding};
use crate::linalg::vector::{add_scaled, all_finite, distance, dot, norm};
use crate::problem::{Point, Problem};

/// ϱ and ϖ of (34).
const DECREASE_SHARE: f64 = 1e-4;
const MEMORY: f64 = 0.85;
const PATIENCE: usize = 2000;

/// An iterate of a method for f + g.
#[derive(Clone)]
pub struct Iterate {
    pub x: Vec<f64>,
    pub value: f64,
    pub objective: f64,
    pub gradient: Vec<f64>,
}

impl Iterate {
    /// `None` outside f's domain, or if the objective is above `ceiling`.
    pub fn below(problem: &mut Problem, x: Vec<f64>, ceiling: f64) -> Option<Self> {
        let value = problem.smooth.value(&x);
        let objective = value + problem.prox.value(&x);
        if objective.is_nan() || objective > ceiling.min(f64::MAX) {
            return None;
        }
        let mut gradient = vec![0.0; x.len()];
        problem.smooth.gradient(&mut gradient);
        all_finite(&gradient).then_some(Self { x, value, objective, gradient })
    }

    pub fn first(problem: &mut Problem, x: &[f64]) -> Result<Self, Ending> {
        Self::below(problem, x.to_vec(), f64::INFINITY).ok_or(Ending::NumericalError)
    }

    /// 1/L at this point, which must be f's current one. Without curvature, a step of about x's size.
    pub fn safe_step(&self, problem: &mut Problem) -> f64 {
        let curvature =
            largest_eigenvalue(self.x.len(), &mut |v, output| problem.smooth.hessian_vector(v, output));
        let size = if norm(&self.x) > 0.0 { norm(&self.x) } else { 1.0 };
        let slope = norm(&self.gradient) + (self.objective - self.value).abs() / size;
        let bound = if problem.convex && curvature > 0.0 { curvature } else { curvature.max(slope / size) };
        if bound.is_normal() { bound.recip() } else { 1.0 }
    }

    pub fn sample<'a>(&'a self, residual: &'a [f64]) -> Sample<'a> {
        Sample { x: &self.x, value: self.value, gradient: &self.gradient, residual }
    }
}

/// A proximal gradient step from `from`, shortened until it ends `share` ‖z − x‖²/2t below `reference`.
/// Returns the new iterate and a subgradient of the objective there.
pub fn descend(
    problem: &mut Problem,
    from: &Iterate,
    step: &mut f64,
    (reference, share): (f64, f64),
    run: &Run,
) -> Result<(Iterate, Vec<f64>), Ending> {
    const MOST_HALVINGS: usize = 120;
    let len = from.x.len();
    let mut argument = vec![0.0; len];
    for _ in 0..MOST_HALVINGS {
        add_scaled(&from.x, -*step, &from.gradient, &mut argument);
        let mut z = vec![0.0; len];
        problem.prox.prox(&argument, &vec![*step; len], &mut z);
        run.counters.prox.tick();
        let ceiling = reference + rounding(reference) - share * distance(&z, &from.x).powi(2) / (2.0 * *step);
        if let Some(next) = Iterate::below(problem, z, ceiling) {
            let subgradient =
                (0..len).map(|i| next.gradient[i] + (argument[i] - next.x[i]) / *step).collect();
            return Ok((next, subgradient));
        }
        run.check_budget()?;
        *step *= 0.5;
    }
    Err(Ending::Stalled)
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let mut current = Iterate::first(problem, &point.x)?;
    let mut step = current.safe_step(problem);
    let (mut reference, mut weight, mut best) = (current.objective, 1.0, current.objective);
    let (mut meter, mut progress) = (Meter::default(), StallTest::new(PATIENCE));
    let (mut moved, mut change) = (vec![0.0; point.x.len()], vec![0.0; point.x.len()]);
    loop {
        run.advance()?;
        let (next, subgradient) = descend(problem, &current, &mut step, (reference, DECREASE_SHARE), run)?;
        let residual = meter.measure(run, next.sample(&subgradient), &mut |v, output| {
            problem.smooth.hessian_vector(v, output)
        });
        run.report(next.objective, residual, 0.0);
        if next.objective <= best + rounding(best) || residual <= run.tolerance {
            best = next.objective;
            point.x.copy_from_slice(&next.x);
        }
        if residual <= run.tolerance {
            return Ok(());
        }
        progress.watch(&next.x, next.objective, residual)?;
        reference = (MEMORY * weight * reference + next.objective) / (MEMORY * weight + 1.0);
        weight = MEMORY * weight + 1.0;
        add_scaled(&next.x, -1.0, &current.x, &mut moved);
        add_scaled(&next.gradient, -1.0, &current.gradient, &mut change);
        let overlap = dot(&moved, &change).abs();
        let length = if run.iterations % 2 == 1 {
            dot(&moved, &moved) / overlap
        } else {
            overlap / dot(&change, &change)
        };
        step = if length.is_normal() { length.min(1e6 * step) } else { 4.0 * step };
        current = next;
    }
}
