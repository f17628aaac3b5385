//! The answer of one solve.

use std::sync::Arc;

use indexmap::IndexMap;

use super::errors::Errors;
use super::inputs::Inputs;
use crate::api::diagnostics::source::Place;
use crate::api::{Array, Curve, Evaluations, Omission, Search, Status};
use crate::language::lower::Labels;
use crate::solvers::WarmStart;

pub(crate) type Named = IndexMap<String, Array>;

/// The best point that a solve found, and what is known about it.
#[derive(Clone, Debug)]
pub struct Solution {
    pub(crate) status: Status,
    pub(crate) doubt: Option<&'static str>,
    pub(crate) objective: f64,
    pub(crate) solver: &'static str,
    pub(crate) iterations: usize,
    pub(crate) stationarity: f64,
    pub(crate) feasibility: f64,
    pub(crate) duality_gap: Option<f64>,
    pub(crate) variables: Named,
    pub(crate) warm: Arc<WarmStart>,
    pub(crate) multipliers: Named,
    pub(crate) reports: Named,
    pub(crate) labels: IndexMap<String, Labels>,
    pub(crate) plots: Vec<Vec<Curve>>,
    pub(crate) omissions: Vec<Omission>,
    pub(crate) errors: Errors,
    pub(crate) search: Option<Search>,
    pub(crate) idle: Vec<usize>,
    pub(crate) inputs: Inputs,
    pub(crate) violations: Vec<Violation>,
    pub(crate) starts: Vec<(Status, f64)>,
    pub(crate) evaluations: Evaluations,
    pub(crate) seconds: Seconds,
}

/// Where the time of a solve went.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Seconds {
    /// Reading data and computing the params.
    pub load: f64,
    /// Parsing, building the graph and finding its structure.
    pub compile: f64,
    /// The solver and the certificate.
    pub solve: f64,
}

/// A constraint that the returned point does not meet.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Violation {
    /// The constraint's label, if it has one.
    pub label: Option<String>,
    /// The constraint as it is written, abridged to one line.
    pub text: String,
    /// Where it is written.
    pub place: Place,
    /// By how much it is missed.
    pub amount: f64,
}

impl Solution {
    /// How the solve ended.
    pub fn status(&self) -> Status {
        self.status
    }

    /// What the verifier could not show, if that limits the status. It completes "Not shown: …".
    pub fn not_shown(&self) -> Option<&str> {
        self.doubt
    }

    /// The model's own objective expression at the returned variables.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// The name of the solver that ran.
    pub fn solver(&self) -> &str {
        self.solver
    }

    /// The number of iterations.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// The relative residual of the optimality conditions.
    pub fn stationarity(&self) -> f64 {
        self.stationarity
    }

    /// The residual of the constraints.
    pub fn feasibility(&self) -> f64 {
        self.feasibility
    }

    /// For a convex regression model: a bound on the distance to the best objective value.
    pub fn duality_gap(&self) -> Option<f64> {
        self.duality_gap
    }

    /// The value of a `var`.
    pub fn variable(&self, name: &str) -> Option<&Array> {
        self.variables.get(name)
    }

    /// Every `var`, in order of declaration.
    pub fn variables(&self) -> impl Iterator<Item = (&str, &Array)> {
        listed(&self.variables)
    }

    /// The names along the rows of a variable whose first size is `cols(P)`, if P has named columns.
    pub fn labels(&self, variable: &str) -> Option<&[String]> {
        self.labels.get(variable)?[0].as_deref()
    }

    /// The names along the columns of a variable whose second size is `cols(P)`.
    pub fn column_labels(&self, variable: &str) -> Option<&[String]> {
        self.labels.get(variable)?[1].as_deref()
    }

    /// The expressions of each `plot` statement. The first is the horizontal axis.
    pub fn plots(&self) -> &[Vec<Curve>] {
        &self.plots
    }

    /// What the readers left out of the model's tables.
    pub fn omissions(&self) -> &[Omission] {
        &self.omissions
    }

    /// The derivative of the best objective value by the right-hand side of a labelled constraint.
    pub fn multiplier(&self, label: &str) -> Option<&Array> {
        self.multipliers.get(label)
    }

    /// The multiplier of every labelled constraint.
    pub fn multipliers(&self) -> impl Iterator<Item = (&str, &Array)> {
        listed(&self.multipliers)
    }

    /// The value of a `report`.
    pub fn report(&self, name: &str) -> Option<&Array> {
        self.reports.get(name)
    }

    /// Every `report`, in order of declaration.
    pub fn reports(&self) -> impl Iterator<Item = (&str, &Array)> {
        listed(&self.reports)
    }

    /// The constraints that an infeasible point misses, the worst first.
    pub fn violations(&self) -> &[Violation] {
        &self.violations
    }

    /// With several starts: the status and the objective at which each one ended.
    pub fn starts(&self) -> &[(Status, f64)] {
        &self.starts
    }

    /// The search for a start, if there was one.
    pub fn search(&self) -> Option<&Search> {
        self.search.as_ref()
    }

    /// How often each oracle was called.
    pub fn evaluations(&self) -> Evaluations {
        self.evaluations
    }

    /// Where the time went.
    pub fn seconds(&self) -> Seconds {
        self.seconds
    }

    pub(crate) fn is_a_good_start(&self) -> bool {
        !matches!(self.status, Status::Infeasible | Status::NumericalError | Status::Unbounded)
    }
}

pub(crate) fn listed(named: &Named) -> impl Iterator<Item = (&str, &Array)> {
    named.iter().map(|(name, value)| (name.as_str(), value))
}
