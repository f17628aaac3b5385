//! Evidence that no point meets the constraints.

use super::kkt::Rows;
use super::tolerances::{CANCELLED, CONE_RADIUS, FARKAS_RADIUS, FEASIBILITY_MARGIN, PLAIN_VIOLATION};
use super::{Doubt, Status, Verdict, Verifier};
use crate::linalg::Matrix;
use crate::linalg::vector::max_abs;
use crate::problem::prox::ProxSum;
use crate::problem::{Gauge, Point, Problem};

/// The point of a sum's units that lies farthest along `direction` from `at`, to within `reach`. The direction is
/// replaced by the nearest one for which that is exact.
fn support_point(terms: &ProxSum, at: &[f64], direction: &mut [f64], reach: f64) -> Vec<f64> {
    let (firsts, in_units, mut largest) = (terms.units(), terms.in_units(), vec![0.0f64; at.len()]);
    (0..at.len()).for_each(|i| largest[firsts[i]] = largest[firsts[i]].max(direction[i].abs()));
    let step =
        |i: usize| if in_units[i] && largest[firsts[i]] > 0.0 { reach / largest[firsts[i]] } else { 0.0 };
    let far: Vec<f64> = (0..at.len()).map(|i| at[i] + step(i) * direction[i]).collect();
    let mut nearest = far.clone();
    terms.project(&mut nearest);
    (0..at.len()).filter(|&i| step(i) > 0.0).for_each(|i| direction[i] = (far[i] - nearest[i]) / step(i));
    for (run, term) in terms.scalars().runs(0..at.len()) {
        for i in run.filter(|&i| !in_units[i]) {
            let end = if direction[i] > 0.0 { term.upper } else { term.lower };
            (nearest[i], direction[i]) = if end.is_finite() { (end, direction[i]) } else { (at[i], 0.0) };
        }
    }
    nearest
}

/// Every feasible x′ has yᵀ(G(x′) − u) ≤ 0, where u is the support point of h's domain along y. By convexity that
/// is at least yᵀ(G(x) − u) + (Jᵀy)ᵀ(x′ − x), which a certificate keeps positive over g's domain.
fn is_certificate(problem: &mut Problem, x: &[f64], rows: &Rows, mut y: Vec<f64>) -> bool {
    let Some(composite) = &mut problem.composite else { return false };
    let mut apex = vec![0.0; y.len()];
    composite.outer.project(&mut apex);
    let support =
        support_point(&composite.outer, &apex, &mut y, 1e3 * max_abs(&rows.values).max(max_abs(&rows.sizes)));
    let (mut slope, mut terms) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    composite.map.weighted_gradient(&y, &mut slope);
    rows.add_terms(&y, &mut terms);
    let (mut margin, mut added) = (0.0, 0.0);
    for i in (0..y.len()).filter(|&i| y[i] != 0.0) {
        margin += y[i] * (rows.values[i] - support[i]);
        added += y[i].abs() * (rows.values[i].abs() + support[i].abs() + rows.sizes[i]);
    }
    let size = |j: usize| if rows.reach[j].is_finite() { rows.reach[j].max(x[j].abs()) } else { x[j].abs() };
    let downhill: Vec<f64> =
        (0..x.len()).map(|j| if slope[j].abs() <= CANCELLED * terms[j] { 0.0 } else { -slope[j] }).collect();
    let (mut blocked, in_units) = (downhill.clone(), problem.prox.in_units());
    let reach = CONE_RADIUS * (0..x.len()).filter(|&j| in_units[j]).map(size).fold(0.0, f64::max);
    let lowest = support_point(&problem.prox, x, &mut blocked, reach);
    for j in 0..x.len() {
        // Within a unit, what the set does not block is already paid for along the way to `lowest`.
        let open = if in_units[j] { 0.0 } else { (downhill[j] - blocked[j]).abs() * FARKAS_RADIUS * size(j) };
        margin -= if in_units[j] { downhill[j] } else { blocked[j] } * (lowest[j] - x[j]) + open;
        added += terms[j] * x[j].abs() + (blocked[j] * lowest[j]).abs();
    }
    margin > CANCELLED * added
}

/// Kaczmarz's sweeps, which change each multiplier in proportion to itself. They cancel the slopes of Jᵀy that
/// point where g's domain has no end.
fn cancel_open_slopes(terms: &ProxSum, jacobian: &Matrix, y: &mut [f64]) {
    const MOST_SWEEPS: usize = 100;
    let (in_units, scalars) = (terms.in_units(), terms.scalars());
    for _ in 0..MOST_SWEEPS {
        let mut is_cancelled = true;
        for (run, term) in scalars.runs(0..in_units.len()) {
            for j in run.filter(|&j| !in_units[j]) {
                let add = |(sum, size): (f64, f64), (i, slope): (usize, f64)| {
                    (sum + slope * y[i], size + (slope * y[i]).abs())
                };
                let (slope, size) = jacobian.entries(j).fold((0.0, 0.0), add);
                if slope.abs() > 0.5 * CANCELLED * size
                    && if slope > 0.0 { term.lower } else { term.upper }.is_infinite()
                {
                    for (i, entry) in jacobian.entries(j).filter(|entry| entry.1 != 0.0) {
                        y[i] -= slope / size * entry.signum() * y[i].abs();
                    }
                    is_cancelled = false;
                }
            }
        }
        if is_cancelled {
            return;
        }
    }
}

impl Verifier<'_> {
    /// The worst violation at x, each row beside its own terms.
    fn violation(&self, problem: &mut Problem, x: &[f64], gauge: &Gauge) -> f64 {
        Rows::at(problem, x, gauge).map_or(0.0, |rows| rows.violation()).max(self.violation_as_written(x))
    }

    pub fn is_feasible(&self, problem: &mut Problem, x: &[f64], gauge: &Gauge) -> bool {
        self.violation(problem, x, gauge) <= FEASIBILITY_MARGIN * self.tolerance
    }

    pub fn is_plainly_infeasible(&self, problem: &mut Problem, x: &[f64], gauge: &Gauge) -> bool {
        self.violation(problem, x, gauge) > PLAIN_VIOLATION * self.tolerance
    }

    /// For convex constraints: whether the multipliers, or the violations themselves, are a Farkas certificate.
    pub fn farkas(&self, problem: &mut Problem, point: &Point, gauge: &Gauge) -> Option<Verdict> {
        if !self.structure.has_convex_constraints() {
            return None;
        }
        // An affine map has the same certificate everywhere, and the least rounding near the origin.
        let mut x = point.x.clone();
        let mut excess = Rows::at(problem, &x, gauge)?.values;
        let composite = problem.composite.as_mut()?;
        let mut nearest = excess.clone();
        composite.outer.project(&mut nearest);
        crate::linalg::vector::axpy(-1.0, &nearest, &mut excess);
        if composite.map.jacobian_assembly().constant {
            x.fill(0.0);
            problem.prox.project(&mut x);
        }
        let rows = Rows::at(problem, &x, gauge)?;
        // An iteration leaves traces in the multipliers of rows that have no part in the conflict.
        let without_traces = |y: &[f64], share: f64| -> Vec<f64> {
            let weights: Vec<f64> = y.iter().zip(&rows.sizes).map(|(y, size)| (y * size).abs()).collect();
            let least = share * max_abs(&weights);
            y.iter().zip(weights).map(|(&y, weight)| if weight >= least { y } else { 0.0 }).collect()
        };
        for y in [&point.y, &excess] {
            for share in [0.0, 1e-12, 1e-9, 1e-6] {
                let mut y = without_traces(y, share);
                if let Some(jacobian) = rows.jacobian.as_ref().filter(|_| share == 1e-9) {
                    cancel_open_slopes(&problem.prox, jacobian, &mut y);
                }
                if is_certificate(problem, &x, &rows, y) {
                    return Some(Verdict::proven(Status::Infeasible));
                }
            }
        }
        None
    }

    /// For other constraints: x is plainly infeasible, and `least` is the verdict on it as a minimum of the violation.
    pub fn local_infeasibility(
        &self,
        problem: &mut Problem,
        x: &[f64],
        gauge: &Gauge,
        least: Verdict,
    ) -> Option<Verdict> {
        let is_minimum = matches!(least.status(), Status::Optimal | Status::LocalMinimum);
        (is_minimum
            && !self.structure.has_convex_constraints()
            && self.is_plainly_infeasible(problem, x, gauge))
        .then(|| Verdict::proven(Status::Infeasible).despite(Doubt::Local))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Dense;

    #[test]
    fn nearly_cancelled_slopes_are_cancelled_and_traces_vanish() {
        let jacobian = Dense::new(4, 3, vec![1.0, -1.0, 0.0, 0.0, 0.0, 2.0, -1.0, 0.0, 0.0, 0.0, 0.0, 5.0]);
        let (jacobian, mut y) = (Matrix::from(jacobian), vec![1.0 + 3e-9, 1.0, 2.0 - 8e-9, 1e-8]);
        cancel_open_slopes(&ProxSum::zero(3), &jacobian, &mut y);
        let mut slopes = vec![0.0; 3];
        jacobian.apply_transposed(&y, &mut slopes);
        assert!(max_abs(&slopes) <= 2.0 * CANCELLED && (y[0] - 1.0).abs() < 1e-8 && y[3] == 0.0, "{y:?}");
    }
}
