//! Decides what may be claimed of a point, whichever solver found it. Only this module can build a [`Verdict`]
//! that claims something.
//!
//! | claim | evidence |
//! |---|---|
//! | `optimal` | proven convexity, feasibility (`kkt`, `model`) and a bound on the objective's error (`accuracy`) |
//! | `local_minimum` | the same accuracy, and no way down on the critical cone (`curvature`) |
//! | `infeasible` | a Farkas certificate, or a proven minimum of the violation (`infeasible`) |
//! | `unbounded` | a feasible ray along which the model's own objective falls for ever (`unbounded`) |

mod accuracy;
mod contact;
mod curvature;
mod descent;
mod factored;
mod gap;
mod infeasible;
mod kkt;
mod model;
mod products;
mod status;
mod tolerances;
mod unbounded;

pub use model::check_constraints;
pub use status::{Doubt, Status, Verdict};

use kkt::Conditions;
use tolerances::FEASIBILITY_MARGIN;

use crate::analysis::Structure;
use crate::budget::Budget;
use crate::expression::graph::Program;
use crate::linalg::random::Random;
use crate::problem::{Gauge, Point, Problem, Residuals};

/// The answer of one check.
pub enum Finding<T = ()> {
    Proven(T),
    /// This point is better.
    Refuted(Vec<f64>),
    /// What could not be shown, and perhaps a point from which a solver may get lower.
    Unknown(Doubt, Option<Vec<f64>>),
}

/// What the solve has cost. The checks spend about a quarter of that.
#[derive(Clone, Copy)]
pub struct Effort {
    /// Gradients and Hessian products.
    pub products: usize,
    pub hessians: usize,
    /// The solver factors a KKT matrix in each iteration.
    pub factors_kkt: bool,
}

pub struct Assessment {
    pub finding: Finding<Verdict>,
    /// What can be said of the point if nothing better turns up.
    pub fallback: Verdict,
    pub residuals: Residuals,
    pub duality_gap: Option<f64>,
}

#[derive(Clone, Copy)]
pub struct Verifier<'a> {
    pub program: &'a Program,
    pub structure: &'a Structure,
    pub tolerance: f64,
    pub budget: &'a Budget,
}

impl Verifier<'_> {
    pub fn optimality(
        &self,
        problem: &mut Problem,
        point: &Point,
        gauge: &Gauge,
        effort: Effort,
    ) -> Assessment {
        let lower = self.with_tight_epigraphs(problem, &point.x);
        let mut assessment = Assessment {
            finding: lower.map_or(Finding::Unknown(Doubt::Residuals, None), Finding::Refuted),
            fallback: Verdict::stalled(Doubt::Residuals),
            residuals: Residuals::allowing_gap(problem, point, gauge, self.tolerance),
            duality_gap: None,
        };
        let residuals = &mut assessment.residuals;
        if residuals.worst() > self.tolerance || matches!(assessment.finding, Finding::Refuted(_)) {
            return assessment;
        }
        let is_convex = self.structure.is_convex_at(&point.x);
        let gap = if is_convex && !problem.has_kinks {
            gap::duality_gap(problem, &point.x, residuals)
        } else {
            None
        };
        let mut conditions = Conditions::at(*self, problem, point, residuals, gauge, effort);
        let violation = conditions.violation().max(self.violation_as_written(&point.x));
        if violation > FEASIBILITY_MARGIN * self.tolerance {
            drop(conditions);
            residuals.feasibility = violation;
            return assessment;
        }
        let is_closed = gap.is_some_and(|gap| gap.is_bound && gap.size <= conditions.allowance);
        let finding = match is_convex {
            true if is_closed => Finding::Proven(()),
            true => (self
                .structure
                .has_smooth_norms()
                .then(|| curvature::at_kink(&mut conditions, &mut Random::new(1)))
                .flatten())
            .unwrap_or_else(|| accuracy::check(&mut conditions, None)),
            false => curvature::check(&mut conditions),
        };
        assessment.duality_gap = gap.map(|gap| gap.size);
        (assessment.finding, assessment.fallback) = match finding {
            Finding::Proven(()) => {
                let verdict = Verdict::proven(if is_convex { Status::Optimal } else { Status::LocalMinimum });
                (Finding::Proven(verdict), verdict)
            }
            Finding::Refuted(better) => (Finding::Refuted(better), Verdict::stalled(Doubt::Improvable)),
            Finding::Unknown(doubt @ Doubt::Slope, restart) => {
                (Finding::Unknown(doubt, restart), Verdict::stalled(doubt))
            }
            Finding::Unknown(doubt, restart) => {
                (Finding::Unknown(doubt, restart), Verdict::stationary(doubt))
            }
        };
        assessment
    }

    /// The worst violation of the user's own constraints, each beside its sides and the largest unknown.
    fn violation_as_written(&self, x: &[f64]) -> f64 {
        let compliances = check_constraints(self.program, &x[..self.program.unknowns]);
        compliances.iter().map(|compliance| compliance.relative).fold(0.0, f64::max)
    }

    /// x with each auxiliary unknown at the value that it stands for, if that lowers the objective. On a flat
    /// piece of a nonconvex function, as in min(|x|, c), nothing else draws it down to there.
    fn with_tight_epigraphs(&self, problem: &mut Problem, x: &[f64]) -> Option<Vec<f64>> {
        if problem.convex || x.len() == self.program.unknowns {
            return None;
        }
        let mut settled = x.to_vec();
        self.structure.settle(&mut settled);
        let (lower, objective) = (problem.objective(&settled), problem.objective(x));
        (lower
            < objective - tolerances::PLAIN_VIOLATION * self.tolerance * objective.abs().max(self.tolerance))
        .then_some(settled)
    }
}
