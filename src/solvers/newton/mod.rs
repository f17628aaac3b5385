//! The Newton step that all second-order solvers share: minimise a quadratic model over the active
//! face of the nonsmooth term, within a trust region.
//!
//! A step that runs into a kink or a bound is bent along it, those coordinates are held, and the
//! model is minimised again over the rest, as in Lin and Moré's TRON.

mod cg;
mod curvature;
mod direct;
mod face;
mod face_normal;
mod normal_equations;

pub use cg::{Conjugate, solve_positive};
pub use curvature::{StepSolver, largest_eigenvalue, row_norms};
pub use face::{Face, sparse_function};
pub use normal_equations::NormalEquations;

use crate::budget::Budget;
use crate::linalg::vector::{add_scaled, axpy, dot, sum_of};
use crate::problem::HessianProduct;

pub struct Step {
    pub direction: Vec<f64>,
    /// What the model predicts.
    pub decrease: f64,
    pub at_boundary: bool,
    pub indefinite: bool,
    /// Kinks or bounds let only a part of it be taken.
    pub cut_short: bool,
    /// The Hessian products that it took.
    pub products: usize,
}

impl Step {
    fn zero(len: usize) -> Self {
        Self {
            direction: vec![0.0; len],
            decrease: 0.0,
            at_boundary: false,
            indefinite: false,
            cut_short: false,
            products: 0,
        }
    }
}

/// gradientᵀs + ½sᵀ(H + W)s over the steps s from `base` along the face, whose curvature is W.
pub struct QuadraticModel<'a> {
    pub face: Face<'a>,
    pub base: &'a [f64],
    pub gradient: &'a [f64],
    /// The trust region is Σ metric[i] s[i]² ≤ radius². The metric also stands in for H's diagonal.
    pub metric: &'a [f64],
    pub radius: f64,
    /// The relative residual at which an iterative solve stops, and its limit on products.
    pub accuracy: f64,
    pub most_products: usize,
    /// How often the step may be bent and solved for again.
    pub rounds: usize,
    pub budget: &'a Budget,
}

type Preconditioner<'a> = dyn Fn(&mut [f64]) + 'a;
type Solve<'a> = dyn FnMut(&QuadraticModel, &mut HessianProduct, &[f64], f64) -> Step + 'a;

pub fn metric_norm(metric: &[f64], v: &[f64]) -> f64 {
    sum_of([metric, v], |[m, v]| m * v * v).sqrt()
}

impl QuadraticModel<'_> {
    /// By conjugate gradients, preconditioned with the metric unless something better is given.
    pub fn minimize_iteratively(
        &mut self,
        hessian: &mut HessianProduct,
        better: Option<&Preconditioner>,
    ) -> Step {
        let mut tolerance = None;
        self.minimize(hessian, &mut |model, hessian, gradient, radius| {
            let face = &model.face;
            let diagonal = face.inverse_diagonal(model.metric);
            let mut gradient = gradient.to_vec();
            face.project(&mut gradient);
            let precondition = |v: &mut [f64]| {
                match better {
                    Some(solve) => solve(v),
                    None => face.precondition(&diagonal, model.metric, v),
                }
                face.project(v);
            };
            let method = Conjugate {
                operator: &mut |v, output| {
                    hessian(v, output);
                    face.add_curvature(v, output);
                    face.project(output);
                },
                preconditioner: (better.is_some() || !face.is_even(model.metric)).then_some(&precondition),
                most_products: model.most_products,
                budget: model.budget,
            };
            // Later rounds keep the first one's target: their gradient is what it left over.
            let tolerance = *tolerance.get_or_insert(model.accuracy * cg::dual_norm(model.metric, &gradient));
            method.minimize(&gradient, model.metric, radius, tolerance)
        })
    }

    fn minimize(&mut self, hessian: &mut HessianProduct, solve: &mut Solve) -> Step {
        let len = self.base.len();
        let mut total = Step::zero(len);
        let mut gradient = self.gradient.to_vec();
        for _ in 0..self.rounds {
            let room = (self.radius - metric_norm(self.metric, &total.direction)).max(0.2 * self.radius);
            let step = solve(self, hessian, &gradient, room);
            total.products += step.products;
            total.indefinite |= step.indefinite;
            total.at_boundary |= step.at_boundary;
            let reach = self.face.reach(self.base, &total.direction, &step.direction);
            if reach >= 1.0 {
                axpy(1.0, &step.direction, &mut total.direction);
                total.decrease += step.decrease;
                break;
            }
            self.bend(hessian, &step.direction, reach, &mut gradient, &mut total);
            if !self.face.hold(self.base, &total.direction, &step.direction) || self.budget.halt().is_some() {
                break;
            }
        }
        total
    }

    /// Searches the model along the direction clipped to the face, and moves `total` and `gradient` on.
    fn bend(
        &self,
        hessian: &mut HessianProduct,
        direction: &[f64],
        reach: f64,
        gradient: &mut [f64],
        total: &mut Step,
    ) {
        const SUFFICIENT: f64 = 0.05;
        const MOST_TRIALS: usize = 6;
        let len = direction.len();
        let slope = dot(gradient, direction).min(0.0);
        let (mut trial, mut change, mut product) = (vec![0.0; len], vec![0.0; len], vec![0.0; len]);
        let shrink = reach.max(1e-6).powf(1.0 / MOST_TRIALS as f64).min(0.5);
        let mut length = 1.0;
        for count in 0..=MOST_TRIALS {
            let last = count == MOST_TRIALS || length <= reach;
            // A hair past the first kink, so that rounding cannot leave it unreached.
            length = if last { reach * (1.0 + 1e-12) } else { length };
            add_scaled(&total.direction, length, direction, &mut trial);
            self.face.clip(self.base, &mut trial);
            add_scaled(&trial, -1.0, &total.direction, &mut change);
            hessian(&change, &mut product);
            self.face.add_curvature(&change, &mut product);
            self.face.mask(&mut product);
            total.products += 1;
            let gain = -dot(gradient, &change) - 0.5 * dot(&change, &product);
            if last || gain >= -SUFFICIENT * length * slope {
                total.decrease += gain;

                total.cut_short |= count > 0;
                total.direction = trial;
                return axpy(1.0, &product, gradient);
            }
            length *= shrink;
        }
    }
}
