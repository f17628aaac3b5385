//! Judges a point, whichever solver found it.
//!
//! The first-order residuals are recomputed from the point and its multipliers. Small residuals are not
//! enough on an ill-conditioned problem, so a Newton step must also fail to lower the objective, or a
//! duality gap must rule that out. A nonconvex problem then gets a search for a way down.

mod curvature;
mod gap;
mod model;
mod ray;
mod second_order;

pub use model::check_constraints;
pub use ray::{Ray, follow_ray, has_open_horizon};

use crate::problem::{Point, Problem, Residuals};
use crate::solvers::{Run, Status};

pub enum Verdict {
    Solved(Status),
    /// The residuals are above the tolerance.
    Unconverged,
    /// Whatever the residuals are, a move along the ray from the origin would lower the objective markedly.
    Adrift,
    /// The residuals are small, but this nearby point is better.
    Inaccurate(Vec<f64>),
    /// A stationary point, a start from which a solver may get lower, and the status if it does not.
    Doubtful {
        start: Vec<f64>,
        otherwise: Status,
    },
}

pub struct Certificate {
    pub verdict: Verdict,
    pub residuals: Residuals,
    pub duality_gap: Option<f64>,
}

pub fn certify(problem: &mut Problem, point: &Point, run: &Run) -> Certificate {
    let residuals = Residuals::at(problem, point, &run.gauge);
    if ray::is_adrift(problem, point, &residuals, run) {
        return Certificate { verdict: Verdict::Adrift, residuals, duality_gap: None };
    }
    if residuals.worst() > run.tolerance {
        return Certificate { verdict: Verdict::Unconverged, residuals, duality_gap: None };
    }
    let duality_gap = gap::duality_gap(problem, &point.x, &residuals);
    let closed =
        duality_gap.is_some_and(|gap| gap.is_bound && gap.size <= run.tolerance * residuals.objective.abs());
    let better =
        if closed { None } else { second_order::newton_improvement(problem, point, &residuals, run) };
    let verdict = match better {
        Some(x) => Verdict::Inaccurate(x),
        None if problem.convex => Verdict::Solved(Status::Optimal),
        None => curvature::examine(problem, point, &residuals, run),
    };
    Certificate { verdict, residuals, duality_gap: duality_gap.map(|gap| gap.size) }
}
