//! A smooth function of some of its unknowns, with the others at zero.

use super::{Assembly, Smooth};
use crate::linalg::Matrix;
use crate::linalg::vector::scatter;

pub struct Restricted<'a> {
    whole: &'a mut dyn Smooth,
    kept: &'a [usize],
    /// Zero outside `kept`.
    input: Vec<f64>,
    image: Vec<f64>,
}

impl<'a> Restricted<'a> {
    pub fn new(whole: &'a mut dyn Smooth, len: usize, kept: &'a [usize]) -> Self {
        Self { whole, kept, input: vec![0.0; len], image: vec![0.0; len] }
    }

    fn collect(&self, output: &mut [f64]) {
        output.iter_mut().zip(self.kept).for_each(|(entry, &j)| *entry = self.image[j]);
    }
}

impl Smooth for Restricted<'_> {
    fn value(&mut self, x: &[f64]) -> f64 {
        scatter(x, self.kept, &mut self.input);
        self.whole.value(&self.input)
    }

    fn gradient(&mut self, output: &mut [f64]) {
        self.whole.gradient(&mut self.image);
        self.collect(output);
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        scatter(direction, self.kept, &mut self.input);
        self.whole.hessian_vector(&self.input, &mut self.image);
        self.collect(output);
    }

    fn hessian_assembly(&mut self) -> Assembly {
        self.whole.hessian_assembly()
    }

    fn hessian(&mut self) -> Matrix {
        self.whole.hessian().select_columns(self.kept).select_rows(self.kept)
    }
}
