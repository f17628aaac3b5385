//! Far out along a flat valley, the objective's terms are so large that a steady slope passes for a small
//! residual. Such a valley runs nearly along the ray from the origin through the point.

use crate::linalg::vector::dot;
use crate::problem::{Point, Problem, Residuals};
use crate::solvers::Run;

/// Whether going on along the ray promises a marked share of the objective. The problem's functions must
/// be where `residuals` left them.
pub fn is_adrift(problem: &mut Problem, point: &Point, residuals: &Residuals, run: &Run) -> bool {
    let Residuals { objective, scale, slopes, stationarity, outward_slope, .. } = *residuals;
    // There the slope itself is lost in rounding.
    if -objective < 1e-14 * scale && run.gauge.has_run_away(&point.x, objective) {
        return true;
    }
    let Some(descent) = run.gauge.descent(&point.x, objective, scale) else { return false };
    let marked = (10.0 * run.tolerance).max(1e-4) * (objective.abs() + descent);
    if outward_slope.abs() <= marked || stationarity * scale <= 10.0 * run.tolerance * slopes {
        return false;
    }
    let mut image = vec![0.0; point.x.len()];
    problem.lagrangian_hessian_vector(&point.normal, &point.x, &mut image);
    outward_slope * outward_slope > 2.0 * marked * dot(&image, &point.x)
}

/// A point at least a thousand times as far from `origin` as x is, if on the way there the objective falls
/// below `level` nearly in proportion.
pub fn far_down_the_ray(
    problem: &mut Problem,
    (origin, level): (&[f64], f64),
    x: &[f64],
) -> Option<Vec<f64>> {
    const STRIDE: f64 = 16.0;
    const STRIDES: (usize, usize) = (3, 12);
    let (mut x, mut fall) = (x.to_vec(), Some(level - problem.objective(x)).filter(|&fall| fall > 0.0)?);
    for count in 0..STRIDES.1 {
        let mut farther: Vec<f64> =
            x.iter().zip(origin).map(|(x, origin)| origin + STRIDE * (x - origin)).collect();
        problem.prox.project(&mut farther);
        let further = level - problem.objective(&farther);
        if !(further.is_finite() && further >= 0.25 * STRIDE * fall) {
            return (count >= STRIDES.0).then_some(x);
        }
        (x, fall) = (farther, further);
    }
    Some(x)
}
