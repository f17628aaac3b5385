//! The penalty parameters σ: one common level, over each row's own scale.

use super::lagrangian::Lagrangian;
use crate::linalg::random::Random;
use crate::linalg::vector::{max_abs, norm};
use crate::problem::{Gauge, Problem, row_sizes, variation};

pub struct PenaltyParameters {
    /// σ for rows that vary by 1 over a step of `sizes`, in the objective's unit.
    pub level: f64,
    pub first_level: f64,
    sizes: Vec<f64>,
    pub row_scales: Vec<f64>,
}

impl PenaltyParameters {
    /// Balances the penalty against the objective's slope and curvature. A convex problem starts soft,
    /// since raising σ is cheap; a nonconvex one needs a firm hold on the constraints from the start.
    pub fn new(problem: &mut Problem, x: &[f64], gauge: &Gauge) -> Self {
        const FIRMNESS: f64 = 10.0;
        let (sizes, root) = (gauge.sizes(x), (x.len() as f64).sqrt());
        let (mut random, mut image) = (Random::new(0), vec![0.0; x.len()]);
        problem.smooth.value(x);
        problem.smooth.gradient(&mut image);
        let mut slope = gauge.weighted_norm(x, &image) + variation(&problem.prox, x, &sizes);
        problem
            .smooth
            .hessian_vector(&sizes.iter().map(|size| size * random.sign()).collect::<Vec<_>>(), &mut image);
        let curvature =
            Some(gauge.weighted_norm(x, &image) / root).filter(|value| value.is_finite()).unwrap_or(0.0);
        let mut row_scales = Vec::new();
        // How many steps of `sizes` it takes to bring the rows into their sets, or to zero.
        let mut distance = 1.0f64;
        if let Some(composite) = &mut problem.composite {
            let mut values = vec![0.0; composite.outer.len()];
            composite.map.evaluate(x, &mut values);
            row_scales = row_sizes(composite.map.as_mut(), &sizes);
            slope += variation(&composite.outer, &values, &row_scales);
            let (mut least, is_set) = (values.clone(), composite.outer.constrained());
            composite.outer.project(&mut least);
            for i in 0..values.len() {
                let gap = (values[i] - if is_set[i] { least[i] } else { 0.0 }).abs();
                row_scales[i] =
                    [row_scales[i], gap, 1.0].into_iter().find(|size| size.is_normal()).unwrap_or(1.0);
                least[i] = if gap.is_finite() { gap / row_scales[i] } else { 0.0 };
            }
            distance = distance.max(if problem.convex {
                norm(&least) / (values.len() as f64).sqrt()
            } else {
                max_abs(&least)
            });
        }
        let level = match problem.convex {
            true if curvature > 0.0 => curvature.max(1e-4 * slope / root / distance),
            true => slope / root / distance,
            false => FIRMNESS * (curvature + slope / distance),
        };
        let level = if level.is_normal() { level } else { 1.0 };
        Self { level, first_level: level, sizes, row_scales }
    }

    /// Follows rows whose slopes have changed, at the map's current point.
    pub fn rescale(&mut self, lagrangian: &mut Lagrangian) {
        const MOST_CHANGE: f64 = 3.0;
        let map = lagrangian.composite().map.as_mut();
        if !map.jacobian_assembly().constant {
            for (scale, size) in self.row_scales.iter_mut().zip(row_sizes(map, &self.sizes)) {
                *scale = size.clamp(*scale / MOST_CHANGE, *scale * MOST_CHANGE);
            }
        }
    }

    pub fn growth(&self) -> f64 {
        self.level / self.first_level
    }

    pub fn apply(&self, lagrangian: &mut Lagrangian) {
        let mut steps: Vec<f64> = self.row_scales.iter().map(|scale| scale * scale / self.level).collect();
        lagrangian.composite().outer.level(&mut steps);
        lagrangian.steps = steps;
        lagrangian.invalidate();
    }
}
