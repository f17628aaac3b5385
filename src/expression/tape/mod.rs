//! Values and exact derivatives of the graph.
//!
//! [`plan`] turns nodes into steps over one arena of numbers, fusing entrywise chains into kernels.
//! [`sweeps`] runs them forwards and backwards, and [`assembly`] forms whole matrices of derivatives.

mod assembly;
mod fuse;
mod inspect;
mod kernel;
mod memory;
mod misfits;
mod plan;
mod step;
mod steps;
mod sweeps;
#[cfg(test)]
mod tests;

pub use inspect::{evaluate_node, first_fault, values};

use crate::expression::graph::{Graph, NodeId};
use crate::expression::{Assembly, Smooth, SmoothMap};
use crate::linalg::Matrix;
use assembly::{Hessian, Jacobian};
use sweeps::Sweeps;

/// The map from the unknowns to the entries of some nodes, one node after the other. With a single
/// scalar output it is also a [`Smooth`] function.
pub struct Tape {
    sweeps: Sweeps,
    // Planned on first use: most solvers never assemble.
    jacobian: Option<Jacobian>,
    hessian: Option<Hessian>,
}

impl Tape {
    pub fn new(graph: &Graph, outputs: &[NodeId], unknowns: usize) -> Tape {
        Tape { sweeps: Sweeps::new(plan::plan(graph, outputs, unknowns)), jacobian: None, hessian: None }
    }

    /// Where it was last evaluated.
    pub fn point(&self) -> &[f64] {
        &self.sweeps.point
    }

    fn planned_jacobian(&mut self) -> (&mut Jacobian, &mut Sweeps) {
        (self.jacobian.get_or_insert_with(|| Jacobian::new(&mut self.sweeps)), &mut self.sweeps)
    }

    fn planned_hessian(&mut self) -> (&mut Hessian, &mut Sweeps) {
        (self.hessian.get_or_insert_with(|| Hessian::new(&mut self.sweeps)), &mut self.sweeps)
    }
}

impl Smooth for Tape {
    fn value(&mut self, x: &[f64]) -> f64 {
        let mut value = [0.0];
        self.evaluate(x, &mut value);
        value[0]
    }

    fn gradient(&mut self, output: &mut [f64]) {
        self.weighted_gradient(&[1.0], output);
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.sweeps.weigh(&[1.0]);
        self.weighted_hessian_vector(direction, output);
    }

    fn product_cost(&mut self) -> f64 {
        Hessian::product_cost(&mut self.sweeps)
    }

    fn hessian_assembly(&mut self) -> Assembly {
        Assembly { constant: self.sweeps.plan.degree <= 2, ..self.weighted_hessian_assembly() }
    }

    fn hessian(&mut self) -> Matrix {
        self.sweeps.weigh(&[1.0]);
        self.weighted_hessian()
    }

    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        self.sweeps.weigh(&[1.0]);
        let (hessian, sweeps) = self.planned_hessian();
        hessian.diagonal(sweeps)
    }
}

impl SmoothMap for Tape {
    fn outputs(&self) -> usize {
        self.sweeps.outputs()
    }

    fn evaluate(&mut self, x: &[f64], output: &mut [f64]) {
        self.sweeps.evaluate(x, output);
    }

    fn jacobian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.sweeps.jacobian_vector(direction, output);
    }

    fn weighted_gradient(&mut self, weights: &[f64], output: &mut [f64]) {
        self.sweeps.weigh(weights);
        self.sweeps.gradient(output);
    }

    fn weighted_hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.sweeps.hessian_vector(direction, output);
    }

    fn jacobian_assembly(&mut self) -> Assembly {
        self.planned_jacobian().0.assembly
    }

    fn jacobian(&mut self) -> Matrix {
        let (jacobian, sweeps) = self.planned_jacobian();
        jacobian.assemble(sweeps)
    }

    fn weighted_hessian_assembly(&mut self) -> Assembly {
        self.planned_hessian().0.assembly
    }

    fn weighted_hessian(&mut self) -> Matrix {
        let (hessian, sweeps) = self.planned_hessian();
        hessian.assemble(sweeps)
    }
}
