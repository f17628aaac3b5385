//! The first-order optimality conditions at a point, for given multipliers.
//!
//! With y for the rows of G and λ for the manifold's equations, a solution satisfies
//! x = prox_g(x − t(∇f + Jᵀy − Bᵀλ)) and G = prox_h(G + τy) for any steps t and τ.

use super::gauge::{Allowance, CURVATURE_WEIGHT, Gauge, relative};
use super::{Composite, Point, Problem};
use crate::linalg::random::Random;
use crate::linalg::vector::{axpy, dot, max_abs, norm};
use crate::problem::prox::ProxSum;

/// A constraint is held to the tolerance in absolute terms until its own variation is so large that
/// rounding forbids it.
const LARGE_ROW_SHARE: f64 = 1e-4;

/// A row counts as at least this share of its unit's largest. One of mere rounding, as sin(πk) is, would shorten the
/// unit's step until that hides the multipliers.
const LEAST_IN_UNIT: f64 = 1e-3;

#[derive(Clone, Debug, Default)]
pub struct Residuals {
    /// f + g + h(G), without the offset.
    pub objective: f64,
    pub stationarity: f64,
    pub feasibility: f64,
    /// The part of the two that is due to the rows of G, and that a stiffer penalty would lower.
    pub mismatch: f64,
    /// S of the gauge.
    pub scale: f64,
    /// The steps over their usual length.
    step_factor: f64,
    /// t, and the argument of prox_g.
    pub steps: Vec<f64>,
    pub prox_argument: Vec<f64>,
    /// τ, and the argument of prox_h.
    pub row_steps: Vec<f64>,
    pub row_argument: Vec<f64>,
}

impl Residuals {
    pub fn worst(&self) -> f64 {
        let worst = self.stationarity.max(self.feasibility);
        if self.stationarity.is_nan() || self.feasibility.is_nan() { f64::INFINITY } else { worst }
    }

    /// As [`Residuals::at`], but zeroes the multipliers if that meets the tolerance. With nothing to
    /// minimise they are zero, and a solver only ever comes near that.
    pub fn settling(problem: &mut Problem, point: &mut Point, gauge: &Gauge, tolerance: f64) -> Self {
        let found = Self::at(problem, point, gauge);
        if found.feasibility <= tolerance && found.stationarity > 0.1 {
            let plain = problem.point(point.x.clone());
            let residuals = Self::at(problem, &plain, gauge);
            if residuals.worst() <= tolerance {
                *point = plain;
                return residuals;
            }
        }
        found
    }

    /// As [`Residuals::at`], or else with long steps, which measure complementarity by its worth in the
    /// objective alone. Near the boundary of a curved cone, a gap μ leaves a fixed-point residual of √μ.
    pub fn allowing_gap(problem: &mut Problem, point: &Point, gauge: &Gauge, tolerance: f64) -> Self {
        const LONG_STEPS: [f64; 3] = [1e4, 1e7, 1e10];
        let found = Self::at(problem, point, gauge);
        let is_coupled = |rows: &Composite| !(rows.outer.is_separable() && problem.prox.is_separable());
        let has_cones = problem.prox.is_convex() && problem.composite.as_ref().is_some_and(is_coupled);
        if found.stationarity <= tolerance || found.feasibility > tolerance || !has_cones {
            return found;
        }
        let better = |best: Self, factor: f64| {
            if best.worst() <= tolerance {
                return best;
            }
            let by_gap = Self::with_steps(problem, point, gauge, factor);
            if by_gap.worst() < best.worst() { by_gap } else { best }
        };
        LONG_STEPS.into_iter().fold(found, better)
    }

    /// Leaves the problem's functions at the point, with the multipliers as the map's weights.
    pub fn at(problem: &mut Problem, point: &Point, gauge: &Gauge) -> Self {
        Self::with_steps(problem, point, gauge, 1.0)
    }

    fn with_steps(problem: &mut Problem, point: &Point, gauge: &Gauge, step_factor: f64) -> Self {
        let x = &point.x;
        let sizes = gauge.sizes(x);
        let value = problem.smooth.value(x);
        let mut gradient = vec![0.0; x.len()];
        problem.smooth.gradient(&mut gradient);
        let mut found = Self { objective: value + problem.prox.value(x), step_factor, ..Self::default() };
        found.scale = CURVATURE_WEIGHT * variation(&problem.prox, x, &sizes);
        let mut rows = (Vec::new(), Vec::new());
        let mut pull = vec![0.0; x.len()];
        if let Some(Composite { map, outer }) = &mut problem.composite {
            let mut values = vec![0.0; map.outputs()];
            map.evaluate(x, &mut values);
            let variations = gauge.row_sizes(map.as_mut(), &sizes);
            let terms: Vec<f64> = point.y.iter().zip(&variations).map(|(y, size)| y * size).collect();
            found.objective += outer.value(&values);
            found.scale += norm(&terms) + CURVATURE_WEIGHT * variation(outer, &values, &variations);
            map.weighted_gradient(&point.y, &mut pull);
            rows = (values, variations);
        }
        let allowance = gauge.allowance(x, value, &mut |v, output| match &mut problem.regression {
            Some(regression) if problem.manifold.is_euclidean() && is_sparse(x) => {
                regression.hessian_on_support(x, v, output)
            }
            _ => problem.lagrangian_hessian_vector(&point.normal, v, output),
        });
        found.scale += gauge.discounted_norm(x, &gradient, &allowance) + allowance.size;
        if let Some(composite) = &mut problem.composite {
            found.measure_rows(composite, &point.y, gauge, rows, &mut pull);
        }
        found.mismatch = found.worst();
        axpy(1.0, &pull, &mut gradient);
        problem.manifold.add_normals(x, &point.normal, -1.0, &mut gradient);
        found.feasibility = found.feasibility.max(max_abs(&problem.manifold.residual(x)) / norm(x).max(1.0));
        let fixed_point = found.measure_unknowns(&problem.prox, x, (&sizes, &allowance), &gradient);
        let finite = found.objective.is_finite() && found.scale.is_finite() && !fixed_point.is_nan();
        found.stationarity = if finite { found.stationarity.max(fixed_point) } else { f64::INFINITY };
        found
    }

    /// Replaces y by the nearby multipliers that are exactly a subgradient of h, and sets `pull` to Jᵀy.
    fn measure_rows(
        &mut self,
        Composite { map, outer }: &mut Composite,
        y: &[f64],
        gauge: &Gauge,
        (values, variations): (Vec<f64>, Vec<f64>),
        pull: &mut [f64],
    ) {
        let count = values.len();
        let sizes = gauge.floored_rows(&variations);
        let scale = if self.scale > 0.0 { self.scale } else { 1.0 };
        let mut largest = sizes.clone();
        outer.spread_over_units(&mut largest, f64::max);
        let step = |(size, largest): (&f64, f64)| {
            self.step_factor * size.max(LEAST_IN_UNIT * largest).powi(2) * (count as f64).sqrt() / scale
        };
        self.row_steps = sizes.iter().zip(largest).map(step).collect();
        outer.level(&mut self.row_steps);
        self.row_argument = (0..count).map(|i| values[i] + self.row_steps[i] * y[i]).collect();
        let mut nearest = vec![0.0; count];
        outer.prox(&self.row_argument, &self.row_steps, &mut nearest);
        let exact: Vec<f64> =
            (0..count).map(|i| (self.row_argument[i] - nearest[i]) / self.row_steps[i]).collect();
        let gaps: Vec<f64> = (0..count).map(|i| values[i] - nearest[i]).collect();

        self.feasibility = worst_violation(outer, &values, &sizes);
        let shares: Vec<f64> = gaps.iter().zip(&sizes).map(|(gap, size)| gap / size).collect();
        self.stationarity = norm(&shares) / (count as f64).sqrt() / self.step_factor;
        if self.scale > 0.0 {
            // What the mismatch is worth in the objective: the complementarity gap.
            let worth = (outer.value(&values) - outer.value(&nearest) - dot(&exact, &gaps)).abs();
            self.stationarity =
                self.stationarity.max(worth / (self.objective.abs() + LARGE_ROW_SHARE * scale));
            map.weighted_gradient(&exact, pull);
        }
    }

    fn measure_unknowns(
        &mut self,
        prox: &ProxSum,
        x: &[f64],
        (sizes, allowance): (&[f64], &Allowance),
        gradient: &[f64],
    ) -> f64 {
        let scale = if self.scale > 0.0 { self.scale } else { 1.0 };
        let mut best = f64::NAN;
        // A local minimum of a nonconvex term is a fixed point for short steps only.
        let shortenings: &[f64] = if prox.is_convex() { &[1.0] } else { &[1.0, 3e-2, 1e-3, 3e-5] };
        for shortening in shortenings {
            let length = self.step_factor * shortening * CURVATURE_WEIGHT * (x.len() as f64).sqrt() / scale;
            let mut steps: Vec<f64> = sizes.iter().map(|size| length * size * size).collect();
            prox.level(&mut steps);
            let argument: Vec<f64> = (0..x.len()).map(|i| x[i] - steps[i] * gradient[i]).collect();
            let mut z = vec![0.0; x.len()];
            prox.prox(&argument, &steps, &mut z);
            if self.step_factor > 1.0 {
                let paid: f64 = (0..x.len()).map(|i| (argument[i] - z[i]) / steps[i] * (x[i] - z[i])).sum();
                let worth = (prox.value(x) - prox.value(&z) - paid).abs();
                self.stationarity =
                    self.stationarity.max(worth / (self.objective.abs() + LARGE_ROW_SHARE * scale));
            }
            for i in 0..x.len() {
                // Where no term acts, the gradient itself is free of the rounding in x − z.
                z[i] = sizes[i] * if z[i] == argument[i] { gradient[i] } else { (x[i] - z[i]) / steps[i] };
            }
            allowance.discount(&mut z);
            let residual = relative(norm(&z), self.scale);
            if best.is_nan() || residual < 0.5 * best {
                (best, self.steps, self.prox_argument) = (residual, steps, argument);
            }
        }
        best
    }
}

/// Absolute for a row whose size lies between 1 and 10⁴, and relative outside that range.
pub(super) fn worst_violation(outer: &ProxSum, values: &[f64], sizes: &[f64]) -> f64 {
    let mut feasible = values.to_vec();
    outer.project(&mut feasible);
    let violation =
        |i: usize| (values[i] - feasible[i]).abs() / (sizes[i].min(1.0) + LARGE_ROW_SHARE * sizes[i]);
    (0..values.len())
        .map(violation)
        .fold(0.0, |worst, next| if next.is_nan() { f64::INFINITY } else { worst.max(next) })
}

/// How much a sum of penalties changes over a step of the given sizes, counted like a 2-norm.
pub fn variation(terms: &ProxSum, at: &[f64], sizes: &[f64]) -> f64 {
    if !terms.has_penalty() {
        return 0.0;
    }
    // Another point would cost another decomposition. A norm changes by itself when its argument doubles.
    if let Some(value) = terms.has_spectral_term().then(|| terms.value(at)).filter(|&value| value > 0.0) {
        return value / (at.len() as f64).sqrt();
    }
    let mut random = Random::new(0);
    let outward = |(&value, size): (&f64, &f64)| {
        value + size * if value == 0.0 { random.sign() } else { value.signum() }
    };
    let moved: Vec<f64> = at.iter().zip(sizes).map(outward).collect();
    (terms.value(&moved) - terms.value(at)).abs() / (at.len() as f64).sqrt()
}

fn is_sparse(x: &[f64]) -> bool {
    4 * x.iter().filter(|&&entry| entry != 0.0).count() < x.len()
}
