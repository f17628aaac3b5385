//! What may be said of a point.

use crate::solvers::Ending;
use std::fmt;

/// How a solve ended. The first five come from the verifier, never from a solver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The model is proven convex, and the objective's error is within tolerance.
    Optimal,
    /// The objective's error is within tolerance, and no direction curves down.
    LocalMinimum,
    /// The residuals are within tolerance; no more is known.
    Stationary,
    /// No point meets the constraints; for nonconvex ones, no point near those tried.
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
    /// Whether the point meets the first-order conditions.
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

/// What could not be shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    Residuals,
    Improvable,
    Slope,
    Accuracy,
    Curvature,
    Spectrum,
    WeaklyActive,
    Kink,
    Ray,
    Feasibility,
    Memory,
    Local,
}

impl Doubt {
    /// Whether a tighter solve may settle it.
    pub fn is_of_accuracy(self) -> bool {
        matches!(self, Doubt::Residuals | Doubt::Improvable | Doubt::Slope | Doubt::Accuracy)
    }

    pub fn describe(self) -> &'static str {
        match self {
            Doubt::Residuals => "that the optimality conditions hold within the tolerance",
            Doubt::Improvable => {
                "that the point is a minimum: a lower one lies nearby, which the solver does not reach"
            }
            Doubt::Slope => {
                "that the point is a minimum: the objective still slopes, on the scale of the unknowns"
            }
            Doubt::Accuracy => "that the objective is within the tolerance of a minimum",
            Doubt::Curvature => {
                "that the point is a minimum: a direction curves down, though no lower point was found"
            }
            Doubt::Spectrum => {
                "that no direction curves down: the search would cost more than a quarter of the solve"
            }
            Doubt::WeaklyActive => {
                "that the point is a minimum: a constraint or a kink is active with no multiplier"
            }
            Doubt::Kink => "that the point is a minimum: it lies at a kink that is not convex",
            Doubt::Ray => {
                "that the model is unbounded: the iterates grew without limit, but along no feasible ray"
            }
            Doubt::Feasibility => "that the model is infeasible, though no feasible point was found",
            Doubt::Memory => "anything: the solver's factor does not fit in memory",
            Doubt::Local => {
                "that no distant point is feasible: the constraints are not convex, so the finding is local"
            }
        }
    }
}

/// A status that has been earned. Outside the verifier, only [`Verdict::short_of`] makes one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Verdict {
    status: Status,
    doubt: Option<Doubt>,
}

impl Verdict {
    pub(super) fn proven(status: Status) -> Self {
        Self { status, doubt: None }
    }

    pub(super) fn despite(self, doubt: Doubt) -> Self {
        Self { doubt: Some(doubt), ..self }
    }

    pub(super) fn stationary(doubt: Doubt) -> Self {
        Self::proven(Status::Stationary).despite(doubt)
    }

    pub(super) fn stalled(doubt: Doubt) -> Self {
        Self::proven(Status::Stalled).despite(doubt)
    }

    /// For a solve that ended without a claim.
    pub fn short_of(ending: Ending, doubt: Option<Doubt>) -> Self {
        let (status, doubt) = match ending {
            Ending::Stalled => (Status::Stalled, doubt.or(Some(Doubt::Residuals))),
            Ending::Diverged => (Status::Stalled, Some(Doubt::Ray)),
            Ending::Infeasible => (Status::Stalled, Some(Doubt::Feasibility)),
            Ending::TooLarge => (Status::Stalled, Some(Doubt::Memory)),
            Ending::NumericalError => (Status::NumericalError, None),
            Ending::IterationLimit => (Status::IterationLimit, None),
            Ending::TimeLimit => (Status::TimeLimit, None),
            Ending::Interrupted => (Status::Interrupted, None),
        };
        Self { status, doubt }
    }

    pub fn status(self) -> Status {
        self.status
    }

    pub fn doubt(self) -> Option<Doubt> {
        self.doubt
    }
}
