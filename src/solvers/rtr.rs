//! `rtr`: minimize a smooth f(x) over a manifold.
//!
//! Absil, Baker and Gallivan's Riemannian trust regions, with truncated conjugate gradients on the
//! tangent space, preconditioned by an estimate of the Hessian's diagonal. It stops on the Riemannian
//! gradient.

use super::gssn::coarse_forcing;
use super::newton::{Conjugate, metric_norm, row_norms};
use super::prox_grad::Iterate;
use super::run::{Meter, Run, StallTest, Stop, rounding};
use crate::linalg::vector::max_abs;
use crate::problem::{Point, Problem};

const PATIENCE: usize = 30;
/// Iterations between estimates of the diagonal.
const METRIC_LIFE: usize = 10;
/// The ratios of actual to predicted decrease at which a step is taken, and the region shrinks or grows.
const ACCEPTABLE: f64 = 0.1;
const POOR: f64 = 0.25;
const GOOD: f64 = 0.75;

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let len = point.x.len();
    let mut current = Iterate::first(problem, &point.x)?;
    let (mut meter, mut progress) = (Meter::default(), StallTest::new(PATIENCE));
    let (mut metric, mut share_of_size) = (Vec::new(), 0.125);
    for count in 0.. {
        let Problem { smooth, manifold, .. } = &mut *problem;
        let mut gradient = current.gradient.clone();
        point.normal = manifold.make_tangent(&current.x, &mut gradient);
        point.x.copy_from_slice(&current.x);
        let mut lagrangian = |v: &[f64], output: &mut [f64]| {
            smooth.hessian_vector(v, output);
            manifold.add_normals(v, &point.normal, -1.0, output);
        };
        let residual = meter.measure(run, current.sample(&gradient), &mut lagrangian);
        run.report(current.objective, residual, 0.0);
        if residual <= run.tolerance {
            break;
        }
        progress.watch(&current.x, current.objective, residual)?;
        run.advance()?;
        if count % METRIC_LIFE == 0 {
            metric = row_norms(len, &mut lagrangian);
            let largest = max_abs(&metric);
            metric
                .iter_mut()
                .for_each(|m| *m = if largest.is_normal() { (*m / largest).max(1e-6) } else { 1.0 });
        }
        let size = Some(metric_norm(&metric, &current.x)).filter(|size| *size > 0.0).unwrap_or(1.0);
        let inverse: Vec<f64> = metric.iter().map(|m| m.recip()).collect();
        let precondition = |v: &mut [f64]| {
            v.iter_mut().zip(&inverse).for_each(|(v, factor)| *v *= factor);
            manifold.make_tangent(&current.x, v);
        };
        let method = Conjugate {
            operator: &mut |v, output| {
                lagrangian(v, output);
                manifold.make_tangent(&current.x, output);
            },
            preconditioner: metric.iter().any(|&m| m != 1.0).then_some(&precondition),
            most_products: (2 * manifold.dimension() + 5).min(2000),
            budget: &run.budget,
        };
        let tolerance = coarse_forcing(residual, run.tolerance) * metric_norm(&inverse, &gradient);
        let step = method.minimize(&gradient, &metric, share_of_size * size, tolerance);
        let mut trial = vec![0.0; len];
        manifold.retract(&current.x, &step.direction, &mut trial);
        // ρ = (f(x) − f(x⁺) + ε) / (m(0) − m(s) + ε), which tends to 1 where both decreases are rounding.
        let slack = 100.0 * rounding(current.objective.abs() + meter.scale);
        let candidate =
            Iterate::below(problem, trial, current.objective + slack - ACCEPTABLE * (step.decrease + slack));
        let ratio = candidate
            .as_ref()
            .map_or(0.0, |next| (current.objective - next.objective + slack) / (step.decrease + slack));
        if ratio < POOR {
            share_of_size = 0.25 * share_of_size.min(metric_norm(&metric, &step.direction) / size);
        } else if ratio > GOOD && step.at_boundary {
            share_of_size *= 2.0;
        }
        match candidate {
            Some(next) => current = next,
            None => drop(problem.smooth.value(&current.x)),
        }
    }
    Ok(())
}
