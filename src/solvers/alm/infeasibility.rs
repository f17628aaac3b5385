//! Notices that raising the penalty no longer lowers the violation.

use crate::linalg::vector::norm;
use crate::problem::{CURVATURE_WEIGHT, Composite, Gauge, Point, Problem, row_sizes};

/// Whether the multipliers show that no nearby point is less infeasible: they weigh the violated rows,
/// and that weighted sum has next to no slope within g's domain.
pub(super) fn is_least_violation(problem: &mut Problem, point: &Point, gauge: &Gauge) -> bool {
    const FLAT: f64 = 1e-6;
    let Some(Composite { map, outer }) = &mut problem.composite else { return false };
    let (x, sizes) = (&point.x, gauge.sizes(&point.x));
    let mut values = vec![0.0; map.outputs()];
    map.evaluate(x, &mut values);
    let mut feasible = values.clone();
    outer.project(&mut feasible);
    let weighted_violation: f64 = (0..values.len())
        .filter(|&i| point.y[i] != 0.0)
        .map(|i| point.y[i] * (values[i] - feasible[i]))
        .sum();
    let terms: Vec<f64> = gauge
        .floored_rows(&row_sizes(map.as_mut(), &sizes))
        .iter()
        .zip(&point.y)
        .map(|(size, y)| size * y)
        .collect();
    let mut slope = vec![0.0; x.len()];
    map.weighted_gradient(&point.y, &mut slope);
    let scale = norm(&terms);
    let mut steps: Vec<f64> = sizes.iter().map(|size| CURVATURE_WEIGHT * size * size / scale).collect();
    problem.prox.level(&mut steps);
    let mut moved: Vec<f64> = (0..x.len()).map(|i| x[i] - steps[i] * slope[i]).collect();
    problem.prox.project(&mut moved);
    let open: Vec<f64> = (0..x.len()).map(|i| sizes[i] * (x[i] - moved[i]) / steps[i]).collect();
    weighted_violation > 0.0 && norm(&open) <= (FLAT * scale).min(1e2 * FLAT * weighted_violation)
}
