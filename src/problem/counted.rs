//! Counts the calls to a smooth function.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Assembly, Smooth};
use crate::expression::Stiffness;
use crate::linalg::Matrix;

#[derive(Debug, Default)]
pub struct Counter(AtomicUsize);

impl Counter {
    pub fn tick(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    pub fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Debug, Default)]
pub struct Counters {
    pub value: Counter,
    pub gradient: Counter,
    pub hessian_vector: Counter,
    pub hessian: Counter,
    pub prox: Counter,
}

pub struct Counted<'a> {
    pub inner: Box<dyn Smooth + 'a>,
    pub counters: Arc<Counters>,
}

impl Smooth for Counted<'_> {
    fn value(&mut self, x: &[f64]) -> f64 {
        self.counters.value.tick();
        self.inner.value(x)
    }

    fn gradient(&mut self, output: &mut [f64]) {
        self.counters.gradient.tick();
        self.inner.gradient(output);
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.counters.hessian_vector.tick();
        self.inner.hessian_vector(direction, output);
    }

    fn product_cost(&mut self) -> f64 {
        self.inner.product_cost()
    }

    fn hessian_assembly(&mut self) -> Assembly {
        self.inner.hessian_assembly()
    }

    fn hessian(&mut self) -> Matrix {
        self.counters.hessian.tick();
        self.inner.hessian()
    }

    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        self.inner.hessian_diagonal()
    }

    fn stiffness(&self) -> Vec<Stiffness> {
        self.inner.stiffness()
    }

    fn gauss_newton(&mut self) -> Option<Matrix> {
        self.inner.gauss_newton().inspect(|_| self.counters.hessian.tick())
    }
}
