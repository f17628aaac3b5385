//! What a caller decides about one solve.

use std::sync::Arc;

use crate::budget::Budget;
use crate::expression::graph::Program;
use crate::solvers::WarmStart;

#[derive(Clone, Debug)]
pub struct Settings {
    /// `None` leaves the choice to the structure.
    pub solver: Option<String>,
    pub tolerance: f64,
    /// `None` is the solver's own limit.
    pub max_iterations: Option<usize>,
    pub seed: u64,
    pub starts: usize,
    /// The Stiefel retraction, by name; `None` is the polar one.
    pub retraction: Option<String>,
    /// A start for each variable, in order of declaration, that takes the place of its `init`.
    /// Entries run by columns, and the imaginary parts follow the real ones.
    pub start: Vec<Option<Vec<f64>>>,
    /// What the solve that `start` comes from left in [`Outcome`](super::Outcome).
    pub warm: Arc<WarmStart>,
    pub budget: Budget,
}

impl Settings {
    pub fn is_automatic(&self) -> bool {
        self.solver.as_deref().is_none_or(|name| name == "auto")
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            solver: None,
            tolerance: 1e-8,
            max_iterations: None,
            seed: 0,
            starts: 1,
            retraction: None,
            start: Vec::new(),
            warm: Arc::default(),
            budget: Budget::default(),
        }
    }
}

/// Each variable's part of x, as a start.
pub(super) fn start_at(program: &Program, x: &[f64]) -> Vec<Option<Vec<f64>>> {
    program.variables.values().map(|variable| Some(x[variable.unknowns()].to_vec())).collect()
}
