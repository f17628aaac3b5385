//! What one solve returns.

use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;

use crate::analysis::Squared;
use crate::fault::Span;
use crate::linalg::Array;
use crate::solvers::WarmStart;
pub use crate::verify::Status;
use crate::verify::Verdict;

/// One iteration, as an observer sees it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// The number of iterations done.
    pub number: usize,
    /// The objective, in the model's own sense.
    pub objective: f64,
    /// The solver's own relative measure of stationarity.
    pub stationarity: f64,
    /// The solver's own measure of constraint violation.
    pub feasibility: f64,
    /// The time since the solve began.
    pub seconds: f64,
}

/// How often each oracle was called.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Evaluations {
    /// Values of the smooth part.
    pub value: usize,
    /// Gradients of the smooth part.
    pub gradient: usize,
    /// Hessian-vector products.
    pub hessian_vector: usize,
    /// Assembled Hessians.
    pub hessian: usize,
    /// Proximal maps.
    pub prox: usize,
}

/// The search for a start that a small nonlinear fit gets, if a variable has no `init`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Search {
    /// The number of starts that were drawn.
    pub drawn: usize,
    /// The objective at the end of the short descent from each of the most promising.
    pub objectives: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub verdict: Verdict,
    /// The model's own expression at `point`.
    pub objective: f64,
    pub solver: &'static str,
    pub iterations: usize,
    pub stationarity: f64,
    pub feasibility: f64,
    /// For convex regression models: a bound on the distance to the best objective value.
    pub duality_gap: Option<f64>,
    /// The program's unknowns.
    pub point: Vec<f64>,
    /// What a warm start can use beside the point.
    pub warm: Arc<WarmStart>,
    pub multipliers: IndexMap<String, Array>,
    /// For an infeasible point: the worst constraints first.
    pub violations: Vec<Violation>,
    pub evaluations: Evaluations,
    /// With several starts: where each one ended.
    pub starts: Vec<(Status, f64)>,
    pub search: Option<Search>,
    /// In a small fit: the unknowns that have no effect at `point`.
    pub idle: Vec<usize>,
    /// The time spent on finding the structure, and on all that followed.
    pub compile_time: Duration,
    pub solve_time: Duration,
}

impl Outcome {
    /// With the effort of an `earlier` attempt counted in.
    pub(super) fn after(mut self, earlier: &Outcome) -> Self {
        let (own, other) = (&mut self.evaluations, earlier.evaluations);
        own.value += other.value;
        own.gradient += other.gradient;
        own.hessian_vector += other.hessian_vector;
        own.hessian += other.hessian;
        own.prox += other.prox;
        self.iterations += earlier.iterations;
        self.compile_time += earlier.compile_time;
        self.solve_time += earlier.solve_time;
        self
    }

    /// The outcome for a norm, from that for its square.
    pub(super) fn under_root(mut self, squared: &Squared) -> Self {
        let (square, slope) = (self.objective, squared.slope(self.objective));
        for array in self.multipliers.values_mut() {
            for part in std::iter::once(&mut array.re).chain(&mut array.im) {
                crate::linalg::vector::scale(slope, Arc::make_mut(part).stored_mut());
            }
        }
        let norm = |square: f64| squared.root(square).abs();
        self.duality_gap = self.duality_gap.map(|gap| norm(square) - norm((square.abs() - gap).max(0.0)));
        let searched = self.search.iter_mut().flat_map(|search| &mut search.objectives);
        for value in
            searched.chain(self.starts.iter_mut().map(|start| &mut start.1)).chain([&mut self.objective])
        {
            *value = squared.root(*value);
        }
        self
    }
}

#[derive(Clone, Debug)]
pub struct Violation {
    pub label: Option<String>,
    pub span: Span,
    pub amount: f64,
}

/// What `optc explain` shows.
#[derive(Clone, Debug)]
pub struct Explanation {
    /// The structure found, as headings with a sentence each.
    pub findings: Vec<(String, String)>,
    pub chosen: &'static str,
    pub reason: String,
    /// Every solver, with the reason why it does not fit, if it does not.
    pub solvers: Vec<(&'static str, Option<String>)>,
}
