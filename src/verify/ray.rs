//! Far out along a flat valley, the objective's terms are so large that a steady slope passes for a small
//! residual. Such a valley runs nearly along the ray from the origin through the point.

use crate::linalg::random::Random;
use crate::linalg::vector::{dot, max_abs};
use crate::problem::{Point, Problem, Residuals};
use crate::solvers::Run;

/// Whether a move along the ray promises a marked share of the objective. The problem's functions must
/// be where `residuals` left them, and stay there.
pub fn is_adrift(problem: &mut Problem, point: &Point, residuals: &Residuals, run: &Run) -> bool {
    let Residuals { objective, scale, slopes, pull, outward_slope, .. } = *residuals;
    // There the slope itself is lost in rounding.
    if -objective < 1e-14 * scale && run.gauge.has_run_away(&point.x, objective) {
        return has_open_horizon(problem, &point.x);
    }
    let descent = run.gauge.descent(objective);
    let marked = (10.0 * run.tolerance).max(1e-4) * (objective.abs() + descent);
    if descent <= 0.0 || outward_slope.abs() <= marked || pull <= 10.0 * run.tolerance * slopes {
        return false;
    }
    let mut image = vec![0.0; point.x.len()];
    problem.lagrangian_hessian_vector(&point.normal, &point.x, &mut image);
    if outward_slope * outward_slope <= 2.0 * marked * dot(&image, &point.x) {
        return false;
    }
    // An objective of 0 may seem to have fallen by rounding alone.
    let is_real = descent > 1e-12 * scale
        || run.gauge.is_far(&point.x)
        || descent > 1e6 * jitter(problem, &point.x, objective) && descent > 1e-20 * scale;
    Residuals::at(problem, point, &run.gauge);
    is_real
}

/// Whether g's sets let the ray through x go on, far beyond x.
pub fn has_open_horizon(problem: &Problem, x: &[f64]) -> bool {
    let mut horizon: Vec<f64> = x.iter().map(|entry| 1e30 * entry).collect();
    problem.prox.project(&mut horizon);
    max_abs(&horizon) >= 1e24 * max_abs(x)
}

pub struct Ray {
    /// The farthest feasible point tried, up to which the objective fell nearly in proportion.
    pub end: Vec<f64>,
    /// Neither curvature nor a constraint ended it, but only rounding or the limit on strides.
    pub is_endless: bool,
}

/// Follows the ray from `origin`, where the objective is `level`, through x.
pub fn follow_ray(
    problem: &mut Problem,
    (origin, level): (&[f64], f64),
    x: &[f64],
    is_feasible: impl Fn(&[f64]) -> bool,
) -> Ray {
    const STRIDE: f64 = 16.0;
    const MOST_STRIDES: usize = 24;
    let (mut end, mut fall) = (x.to_vec(), level - problem.objective(x));
    for _ in 0..MOST_STRIDES {
        let mut farther: Vec<f64> =
            end.iter().zip(origin).map(|(x, origin)| origin + STRIDE * (x - origin)).collect();
        problem.prox.project(&mut farther);
        let objective = problem.objective(&farther);
        if !(fall > 0.0 && objective.is_finite() && is_feasible(&farther)) {
            return Ray { end, is_endless: false };
        }
        if level - objective < 0.25 * STRIDE * fall {
            let is_endless =
                has_open_horizon(problem, &farther) && jitter(problem, &farther, objective) > 0.1 * fall;
            return Ray { end, is_endless };
        }
        (end, fall) = (farther, level - objective);
    }
    Ray { is_endless: has_open_horizon(problem, &end), end }
}

/// How much the objective changes with the last digits of x.
fn jitter(problem: &mut Problem, x: &[f64], objective: f64) -> f64 {
    let mut random = Random::new(0);
    let blurred: Vec<f64> = x.iter().map(|x| x * (1.0 + 16.0 * f64::EPSILON * random.normal())).collect();
    (problem.objective(&blurred) - objective).abs()
}
