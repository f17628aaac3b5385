//! What makes residuals relative: the size of each unknown, and of the objective's variation.
//!
//! A residual r counts as ‖r ∘ x̄‖ / S. Here x̄ holds the sizes of the unknowns, and S is how much the
//! terms of the objective vary over a step of that size. Both sides have the objective's unit, so
//! scaling the objective changes nothing.

use std::sync::Arc;

use super::scaling::{Balance, Groups};
use super::{Composite, Problem, SmoothMap};
use crate::linalg::Matrix;
use crate::linalg::random::Random;
use crate::linalg::vector::{max_abs, norm, sum_of};

/// The weight of second-order variation in S. At a smooth minimum it is all of S, and a small weight
/// keeps the test strict on ill-conditioned problems, yet clear of rounding.
pub const CURVATURE_WEIGHT: f64 = 1e-2;

pub type HessianProduct<'a> = dyn FnMut(&[f64], &mut [f64]) + 'a;

#[derive(Clone, Debug)]
pub struct Gauge {
    /// The largest entry of any point so far. Up to 1, it is the least size of an unknown, without
    /// which a solution at 0 could never be approached in relative terms.
    largest: f64,
    first_objective: f64,
    /// The variation of each row of G at the start.
    pub first_row_sizes: Vec<f64>,
    /// Of the Jacobian of G, once a point has been judged.
    pub balance: Option<Arc<Balance>>,
    /// That Jacobian, if it never changes.
    pub jacobian: Option<Arc<Matrix>>,
    /// The sizes that the rows give the unknowns. In a model of large units they replace the least size of 1.
    natural_sizes: Vec<f64>,
}

#[derive(Default)]
pub struct Allowance {
    pub size: f64,
    /// Unknowns so stiff that the least size is far too large for them, with the factor that corrects it.
    /// Left in S, their curvature would excuse the residuals of all others.
    discounts: Vec<(usize, f64)>,
}

impl Allowance {
    pub fn discount(&self, residual: &mut [f64]) {
        self.discounts.iter().for_each(|&(i, factor)| residual[i] *= factor);
    }
}

impl Gauge {
    pub fn new(start: &[f64], first_objective: f64) -> Self {
        Self {
            largest: max_abs(start),
            first_objective,
            first_row_sizes: Vec::new(),
            balance: None,
            jacobian: None,
            natural_sizes: Vec::new(),
        }
    }

    /// For a solve of `problem` that starts at x.
    pub fn at_start(problem: &mut Problem, x: &[f64]) -> Self {
        let mut gauge = Self::new(x, problem.objective(x));
        if let Some(Composite { map, .. }) = &mut problem.composite {
            gauge.jacobian = map
                .jacobian_assembly()
                .constant
                .then(|| cheap_jacobian(map.as_mut()))
                .flatten()
                .map(Arc::new);
            gauge.first_row_sizes = gauge.row_sizes(map.as_mut(), &gauge.sizes(x));
        }
        gauge
    }

    pub fn observe(&mut self, x: &[f64]) {
        if self.largest < 1.0 {
            self.largest = self.largest.max(max_abs(x));
        }
    }

    /// As [`Gauge::observe`], for a point that is to be judged.
    pub fn observe_rows(&mut self, problem: &mut Problem, x: &[f64]) {
        self.observe(x);
        let Some(Composite { map, outer }) = &mut problem.composite else { return };
        if self.balance.is_none() || !map.jacobian_assembly().constant {
            let jacobian = self.jacobian.clone().or_else(|| {
                map.evaluate(x, &mut vec![0.0; outer.len()]);
                cheap_jacobian(map.as_mut()).map(Arc::new)
            });
            let groups = Groups { rows: &outer.units(), columns: &problem.prox.units() };
            self.balance = jacobian.as_ref().map(|jacobian| Balance::of(jacobian, &groups).into());
            self.jacobian = jacobian.filter(|_| map.jacobian_assembly().constant);
        }
        let largest = max_abs(x);
        let sizes = self.balance.as_ref().map_or(Vec::new(), |balance| balance.natural_sizes(x, &[]));
        self.natural_sizes =
            sizes.into_iter().map(|size| if size.is_finite() { size.min(largest) } else { 0.0 }).collect();
    }

    /// As [`row_sizes`], from the Jacobian that is kept, if there is one.
    pub fn row_sizes(&self, map: &mut dyn SmoothMap, sizes: &[f64]) -> Vec<f64> {
        let Some(jacobian) = &self.jacobian else { return row_sizes(map, sizes) };
        let mut squares = vec![0.0; jacobian.shape().rows];
        for (j, size) in sizes.iter().enumerate() {
            jacobian.accumulate(j, &mut squares, |value| (value * size).powi(2));
        }
        squares.iter().map(|sum| if sum.is_finite() { sum.sqrt() } else { 0.0 }).collect()
    }

    fn floor(&self) -> f64 {
        if self.largest > 0.0 { self.largest.min(1.0) } else { 1.0 }
    }

    /// x̄.
    pub fn sizes(&self, x: &[f64]) -> Vec<f64> {
        let floor = self.floor();
        let mut sizes: Vec<f64> = x.iter().map(|value| value.abs().max(floor)).collect();
        sizes.iter_mut().zip(&self.natural_sizes).for_each(|(size, natural)| *size = size.max(*natural));
        sizes
    }

    /// The rows' variations, kept from vanishing where a row's slope does.
    pub fn floored_rows(&self, variations: &[f64]) -> Vec<f64> {
        let floor = |i: usize| {
            self.first_row_sizes.get(i).filter(|&&size| size > 0.0).map_or(1.0, |size| size.min(1.0))
        };
        variations.iter().enumerate().map(|(i, size)| size.max(floor(i))).collect()
    }

    /// How far the objective has fallen since the start.
    pub fn descent(&self, objective: f64) -> f64 {
        self.first_objective - objective
    }

    /// ‖v ∘ x̄‖.
    pub fn weighted_norm(&self, x: &[f64], v: &[f64]) -> f64 {
        if !self.natural_sizes.is_empty() {
            return norm(&self.sizes(x).iter().zip(v).map(|(size, v)| size * v).collect::<Vec<_>>());
        }
        let floor = self.floor();
        let weighted = |x: f64, v: f64| if x.abs() > floor { x.abs() * v } else { floor * v };
        match sum_of([x, v], |[x, v]| weighted(x, v) * weighted(x, v)) {
            squares @ 1e-280..1e280 => squares.sqrt(),
            _ => norm(&x.iter().zip(v).map(|(&x, &v)| weighted(x, v)).collect::<Vec<_>>()),
        }
    }

    /// The same, with each stiff unknown at the size that its curvature allows.
    pub fn discounted_norm(&self, x: &[f64], v: &[f64], allowance: &Allowance) -> f64 {
        if allowance.discounts.is_empty() {
            return self.weighted_norm(x, v);
        }
        let mut v = v.to_vec();
        allowance.discount(&mut v);
        self.weighted_norm(x, &v)
    }

    /// The second-order part of S, from a product with a random vector on the support of x.
    pub fn allowance(&self, x: &[f64], value: f64, hessian: &mut HessianProduct) -> Allowance {
        /// An unknown this far below the least size swamps the products of the others through cross terms.
        const TINY: f64 = 1e-6;
        const MOST_ROUNDS: usize = 3;
        if x.iter().all(|&entry| entry == 0.0) {
            return Allowance::default();
        }
        let (floor, mut random) = (self.floor(), Random::new(0));
        let mut draw = |x: f64| random.sign() * (0.7 + 0.6 * random.uniform()) * x.abs().max(floor);
        let probe: Vec<f64> = x.iter().map(|&x| if x == 0.0 { 0.0 } else { draw(x) }).collect();
        let mut variations = |shares: &[f64]| {
            let probe: Vec<f64> = probe.iter().zip(shares).map(|(size, share)| size * share).collect();
            let mut image = vec![0.0; x.len()];
            hessian(&probe, &mut image);
            for (entry, size) in image.iter_mut().zip(&probe) {
                *entry = Some((*entry * size).abs()).filter(|weighted| weighted.is_finite()).unwrap_or(0.0);
            }
            image
        };
        let (own, mut shares): (Vec<f64>, _) =
            (x.iter().map(|x| (x.abs() / floor).min(1.0)).collect(), vec![1.0; x.len()]);
        let (mut image, level) = (variations(&shares), self.first_objective.abs() + value.abs());
        let mut most =
            level + own.iter().zip(&image).map(|(own, entry)| entry * own * own).fold(0.0, f64::max);
        if TINY * TINY * max_abs(&image) > level && own.iter().any(|&share| 0.0 < share && share < TINY) {
            most = level + max_abs(&variations(&own));
            for _ in 0..MOST_ROUNDS {
                let worst = TINY * max_abs(&image);
                if worst <= most {
                    break;
                }
                (0..x.len())
                    .filter(|&i| image[i] > worst)
                    .for_each(|i| shares[i] *= (most / image[i]).sqrt());
                image = variations(&shares);
            }
        }
        (0..x.len()).filter(|&i| image[i] > most).for_each(|i| shares[i] *= (most / image[i]).sqrt());
        let discounts = shares.into_iter().enumerate().filter(|pair| pair.1 < 1.0).collect();
        image.iter_mut().for_each(|entry| *entry = entry.min(most));
        let curvature = norm(&image);
        // The root stands for a misfit's size, which bounds the rounding in a least-squares gradient.
        Allowance { size: CURVATURE_WEIGHT * (curvature + curvature.sqrt() * value.abs().sqrt()), discounts }
    }

    /// What counts as no decrease beside an objective near zero: it is held against S, and against the
    /// decrease so far.
    pub fn near_zero(&self, objective: f64, scale: f64, tolerance: f64) -> f64 {
        const ROUNDING: f64 = 1e-27;
        (tolerance * tolerance * scale.min(self.descent(objective).abs())).max(ROUNDING * scale)
    }

    /// Whether a possible decrease of the objective is too small to matter.
    pub fn is_negligible(&self, decrease: f64, objective: f64, scale: f64, tolerance: f64) -> bool {
        decrease <= (tolerance.max(1e-14) * objective.abs()).max(self.near_zero(objective, scale, tolerance))
    }
}

/// a / b, where no residual is small beside anything.
pub fn relative(residual: f64, scale: f64) -> f64 {
    if residual == 0.0 { 0.0 } else { residual / scale }
}

/// How much each output of a map varies over a step of the given sizes: the row norms of J diag(sizes).
pub fn row_sizes(map: &mut dyn SmoothMap, sizes: &[f64]) -> Vec<f64> {
    const PROBES: usize = 6;
    const AFFORDABLE_PRODUCTS: f64 = 30.0;
    let assembly = map.jacobian_assembly();
    let mut squares = vec![0.0; map.outputs()];
    if assembly.cost <= AFFORDABLE_PRODUCTS * assembly.product_cost + 1e6 {
        map.jacobian().for_each(|i, j, value| squares[i] += (value * sizes[j]).powi(2));
    } else {
        let (mut random, mut image) = (Random::new(0), vec![0.0; map.outputs()]);
        for _ in 0..PROBES {
            let probe: Vec<f64> = sizes.iter().map(|size| size * random.normal()).collect();
            map.jacobian_vector(&probe, &mut image);
            squares.iter_mut().zip(&image).for_each(|(sum, value)| *sum += value * value / PROBES as f64);
        }
    }
    squares.iter().map(|sum| if sum.is_finite() { sum.sqrt() } else { 0.0 }).collect()
}

/// The Jacobian at the map's current point, unless it costs far more than products with it.
pub fn cheap_jacobian(map: &mut dyn SmoothMap) -> Option<Matrix> {
    const MOST_ENTRIES: f64 = 5e7;
    let assembly = map.jacobian_assembly();
    let is_cheap = assembly.entries <= MOST_ENTRIES && assembly.cost <= 1e8 + 100.0 * assembly.product_cost;
    is_cheap.then(|| map.jacobian())
}
