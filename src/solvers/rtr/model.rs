//! The quadratic model on the tangent space, and Steihaug and Toint's truncated conjugate gradients on it.

use super::Iterate;
use super::preconditioner::Preconditioner;
use crate::budget::Budget;
use crate::linalg::vector::{axpy, dot};
use crate::manifold::Manifold;
use crate::problem::Smooth;

pub struct Model<'a> {
    pub smooth: &'a mut dyn Smooth,
    pub manifold: &'a Manifold,
    pub at: &'a Iterate,
    pub budget: &'a Budget,
}

#[derive(Default)]
pub struct Step {
    pub direction: Vec<f64>,
    /// gᵀs, sᵀHs, and s's length in the preconditioner's norm.
    pub slope: f64,
    curvature: f64,
    pub length: f64,
    pub at_boundary: bool,
    pub indefinite: bool,
    pub products: usize,
    /// The last residual over the first.
    pub reduction: f64,
}

impl Step {
    /// m(0) − m(share s).
    pub fn decrease(&self, share: f64) -> f64 {
        -share * (self.slope + 0.5 * share * self.curvature)
    }
}

impl Model<'_> {
    /// The Riemannian Hessian times v, up to a normal part.
    pub fn hessian(&mut self, v: &[f64], output: &mut [f64]) {
        self.smooth.hessian_vector(v, output);
        self.manifold.add_curvature(v, &self.at.multipliers, -1.0, output);
        self.manifold.add_connection(&self.at.x, &self.at.riemannian, v, output);
    }

    /// With M for the preconditioner, the recurrences give sᵀMs, sᵀMp and pᵀMp without a product with M.
    pub fn minimize(&mut self, preconditioner: &mut Preconditioner, radius: f64, accuracy: f64) -> Step {
        let (at, len) = (self.at, self.at.x.len());
        let mut step = Step { direction: vec![0.0; len], reduction: 1.0, ..Step::default() };
        let (mut residual, mut smoothed) = (at.riemannian.clone(), vec![0.0; len]);
        let (mut search, mut image) = (vec![0.0; len], vec![0.0; len]);
        let (mut ss, mut sp, mut pp, mut first, mut previous) = (0.0, 0.0, 0.0, None, f64::INFINITY);
        let most_products = preconditioner.most_products().min(2 * self.manifold.dimension() + 5);
        loop {
            smoothed.copy_from_slice(&residual);
            preconditioner.apply(self.manifold, &at.x, &mut smoothed);
            let energy = dot(&residual, &smoothed);
            step.reduction = (energy / *first.get_or_insert(energy)).sqrt();
            let is_halted = step.products % 4 == 3 && self.budget.halt().is_some();
            if !(energy > 0.0 && step.reduction > accuracy) || step.products >= most_products || is_halted {
                break;
            }
            let memory = energy / std::mem::replace(&mut previous, energy);
            search.iter_mut().zip(&smoothed).for_each(|(p, z)| *p = memory * *p - z);
            (sp, pp) = (memory * sp, energy + memory * memory * pp);
            self.hessian(&search, &mut image);
            preconditioner.add_damping(&search, &mut image);
            step.products += 1;
            let curvature = dot(&search, &image);
            if !curvature.is_finite() {
                // The gradient's direction still descends.
                if step.products == 1 {
                    step.slope = -energy * (radius / pp.sqrt()).min(1.0);
                    axpy(-step.slope / energy, &search, &mut step.direction);
                    ss = step.slope * step.slope / energy;
                }
                break;
            }
            let mut length = energy / curvature;
            step.indefinite = curvature <= 0.0;
            if step.indefinite || ss + length * (2.0 * sp + length * pp) >= radius * radius {
                // Where the region sets no limit, the preconditioner's own step does.
                let reach = if radius.is_finite() { radius * radius } else { (4.0 * ss).max(pp) };
                (length, step.at_boundary) = (((sp * sp + pp * (reach - ss)).sqrt() - sp) / pp, true);
            }
            axpy(length, &search, &mut step.direction);
            // The search directions are conjugate, and gᵀp = −energy.
            step.slope -= length * energy;
            step.curvature += length * length * curvature;
            (ss, sp) = (ss + length * (2.0 * sp + length * pp), sp + length * pp);
            if step.at_boundary {
                break;
            }
            axpy(length, &image, &mut residual);
            self.manifold.make_cotangent(&at.x, &mut residual);
        }
        step.length = ss.sqrt();
        step
    }
}
