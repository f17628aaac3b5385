//! The merit function f + g + μ‖c‖₁, and the searches on it.

use std::cell::RefCell;

use crate::linalg::vector::{add_scaled, axpy};
use crate::problem::prox::ProxSum;
use crate::problem::{Smooth, SmoothMap};
use crate::solvers::assn::Proximal;
use crate::solvers::newton::Face;

/// σ of the paper.
pub const DECREASE_SHARE: f64 = 1e-2;

/// A point with its objective and c.
pub struct Candidate {
    pub x: Vec<f64>,
    pub objective: f64,
    pub residual: Vec<f64>,
}

pub struct Merit<'a, 'map> {
    pub smooth: &'a mut dyn Smooth,
    pub prox: &'a ProxSum,
    pub map: &'a RefCell<&'map mut dyn SmoothMap>,
    pub targets: &'a [f64],
    /// μ for each row, so that the rows' units do not matter.
    pub penalties: &'a [f64],
    /// Where the map must be put back, if the linearisation consists of its products.
    pub anchor: Option<&'a [f64]>,
}

impl Merit<'_, '_> {
    pub fn of(&self, objective: f64, residual: &[f64]) -> f64 {
        let merit = objective + residual.iter().zip(self.penalties).map(|(c, mu)| mu * c.abs()).sum::<f64>();
        if merit.is_nan() { f64::INFINITY } else { merit }
    }

    pub fn at(&mut self, x: Vec<f64>) -> (Candidate, f64) {
        let residual = violation(*self.map.borrow_mut(), self.targets, &x);
        let objective = self.smooth.value(&x) + self.prox.value(&x);
        let merit = self.of(objective, &residual);
        (Candidate { x, objective, residual }, merit)
    }

    /// Second-order corrections along the face, for as long as they lower the merit markedly.
    pub fn corrected(&mut self, face: &Face, x: Vec<f64>, enough: f64) -> (Candidate, f64) {
        const MOST_CORRECTIONS: usize = 3;
        let mut best = self.at(x);
        for _ in 0..MOST_CORRECTIONS {
            if !best.1.is_finite() || best.1 - best.0.objective <= 0.1 * (enough - best.1) {
                break;
            }
            if let Some(anchor) = self.anchor {
                violation(*self.map.borrow_mut(), self.targets, anchor);
            }
            let mut x = best.0.x.clone();
            face.cancel(best.0.residual.clone(), &mut x);
            self.prox.project(&mut x);
            match self.at(x) {
                better if better.1 < best.1 => best = better,
                _ => break,
            }
        }
        best
    }

    /// The search (3.5).
    pub fn backtrack(&mut self, x: &[f64], proximal: &Proximal, reference: f64) -> Option<Candidate> {
        const MOST_HALVINGS: i32 = 40;
        (0..MOST_HALVINGS).map(|count| 0.5f64.powi(count)).find_map(|length| {
            let mut trial = vec![0.0; x.len()];
            add_scaled(x, length, &proximal.direction, &mut trial);
            let (candidate, merit) = self.at(trial);
            (merit <= reference - 0.5 * DECREASE_SHARE * length * proximal.energy).then_some(candidate)
        })
    }
}

pub fn violation(map: &mut dyn SmoothMap, targets: &[f64], x: &[f64]) -> Vec<f64> {
    let mut values = vec![0.0; targets.len()];
    map.evaluate(x, &mut values);
    axpy(-1.0, targets, &mut values);
    values
}
