//! The diagonal of a damped limited-memory BFGS matrix, which is SQP-PG's metric.

use std::collections::VecDeque;

use crate::linalg::vector::{axpy, dot, norm, scale};

const MEMORY: usize = 5;
/// Powell's damping keeps at least this share of the curvature that was assumed.
const LEAST_CURVATURE: f64 = 0.2;
/// How far an entry may lie from the scalar estimate.
const SPREAD: f64 = 1e2;

pub struct DiagonalBfgs {
    pub diagonal: Vec<f64>,
    pairs: VecDeque<(Vec<f64>, Vec<f64>)>,
}

impl DiagonalBfgs {
    pub fn new(len: usize, curvature: f64) -> Self {
        Self { diagonal: vec![curvature; len], pairs: VecDeque::new() }
    }

    /// Takes in a step and the change that it made in the Lagrangian's gradient.
    pub fn update(&mut self, step: Vec<f64>, mut change: Vec<f64>) {
        let assumed: Vec<f64> = step.iter().zip(&self.diagonal).map(|(s, b)| s * b).collect();
        let (expected, seen) = (dot(&step, &assumed), dot(&step, &change));
        if !expected.is_normal() || !seen.is_finite() {
            return;
        }
        if seen < LEAST_CURVATURE * expected {
            let share = (1.0 - LEAST_CURVATURE) * expected / (expected - seen);
            scale(share, &mut change);
            axpy(1.0 - share, &assumed, &mut change);
        }
        let base = norm(&change).powi(2) / dot(&step, &change);
        if self.pairs.len() == MEMORY {
            self.pairs.pop_front();
        }
        self.pairs.push_back((step, change));
        // B = base I + Σ weight u uᵀ, unrolled pair by pair.
        let mut terms: Vec<(f64, Vec<f64>)> = Vec::new();
        for (step, change) in &self.pairs {
            let mut image: Vec<f64> = step.iter().map(|s| base * s).collect();
            terms.iter().for_each(|(weight, u)| axpy(weight * dot(u, step), u, &mut image));
            terms.push((-dot(step, &image).recip(), image));
            terms.push((dot(step, change).recip(), change.clone()));
        }
        for (i, entry) in self.diagonal.iter_mut().enumerate() {
            let exact = base + terms.iter().map(|(weight, u)| weight * u[i] * u[i]).sum::<f64>();
            *entry = exact.max(base / SPREAD).min(base * SPREAD);
        }
    }
}
