//! The public records of a run: its status, its progress and its cost.

use std::fmt;

/// How a solve ended. The first three come from the certificate, never from a solver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The residuals are within tolerance, and the model is proven convex.
    Optimal,
    /// The residuals are within tolerance, and the curvature check found no way down.
    LocalMinimum,
    /// The residuals are within tolerance; no more is known.
    Stationary,
    /// The constraint violation is at a local minimum above the tolerance.
    Infeasible,
    /// The objective improves without limit.
    Unbounded,
    /// The iteration limit was reached.
    IterationLimit,
    /// The time limit was reached.
    TimeLimit,
    /// No step made progress, though the residuals are above the tolerance.
    Stalled,
    /// The model or its derivatives stopped being finite.
    NumericalError,
    /// The cancel flag was set.
    Interrupted,
}

impl Status {
    pub(crate) fn is_limit(self) -> bool {
        matches!(self, Status::Interrupted | Status::TimeLimit | Status::IterationLimit)
    }

    /// Whether the point passed the certificate.
    pub fn is_solved(self) -> bool {
        matches!(self, Status::Optimal | Status::LocalMinimum | Status::Stationary)
    }

    /// The name used in the JSON result.
    pub fn name(self) -> &'static str {
        match self {
            Status::Optimal => "optimal",
            Status::LocalMinimum => "local_minimum",
            Status::Stationary => "stationary",
            Status::Infeasible => "infeasible",
            Status::Unbounded => "unbounded",
            Status::IterationLimit => "iteration_limit",
            Status::TimeLimit => "time_limit",
            Status::Stalled => "stalled",
            Status::NumericalError => "numerical_error",
            Status::Interrupted => "interrupted",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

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
