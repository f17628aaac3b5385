//! A single point: unknowns that constraints fix, as the first pose of a graph is. It has no name in the language.

use super::Factor;
use super::equations::Equations;
use crate::linalg::vector::{add_scaled, axpy};

pub struct Anchor(pub Vec<f64>);

impl Equations for Anchor {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn residual(&self, x: &[f64], output: &mut [f64]) {
        add_scaled(x, -1.0, &self.0, output);
    }

    fn apply(&self, _x: &[f64], v: &[f64], output: &mut [f64]) {
        output.copy_from_slice(v);
    }

    fn add_adjoint(&self, _x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        axpy(factor, weights, output);
    }

    fn add_curvature(&self, _v: &[f64], _weights: &[f64], _factor: f64, _output: &mut [f64]) {}
}

impl Factor for Anchor {
    fn describe(&self) -> String {
        "fixed point".into()
    }

    fn equations(&self) -> &dyn Equations {
        self
    }

    fn project(&self, x: &mut [f64]) {
        x.copy_from_slice(&self.0);
    }
}
