//! What the solvers add for f(x) = loss(A x): working sets, the dual method, and a search among the
//! local minima of nonconvex penalties.

pub mod active_set;
mod dual_system;
mod restarts;
mod ssnal;
mod working_set;

use working_set::{Inner, WorkingSet};

use super::gssn::Gssn;
use super::run::{Run, Stop};
use crate::problem::{Point, Problem, Regression};

pub fn solve_with_gssn(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let has_convex_loss = problem.regression.as_ref().is_some_and(|regression| regression.loss_is_convex);
    if has_convex_loss && !problem.prox.is_convex() && working_set::splits(problem) && !run.resumed {
        restarts::search(problem, &mut point.x, run)
    } else if working_set::applies(problem) {
        WorkingSet::new(problem, Inner::Gssn).solve(&mut point.x, run)
    } else {
        Gssn::new(&problem.prox, problem.convex).minimize(problem.smooth.as_mut(), &mut point.x, run)
    }
}

pub fn solve_with_ssnal(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    WorkingSet::new(problem, Inner::Ssnal).solve(&mut point.x, run)
}

/// Wide, dense least squares, whose active columns are often dependent: the primal Newton system is
/// then singular, and the dual one is not.
pub fn suits_ssnal(problem: &Problem) -> bool {
    let is_wide =
        |regression: &Regression| regression.is_dense() && 2 * problem.prox.len() > regression.rows();
    problem.convex
        && working_set::applies(problem)
        && problem
            .regression
            .as_ref()
            .is_some_and(|regression| regression.loss_is_quadratic && is_wide(regression))
}

/// Of the problems that suit `ssnal`, those whose support is bounded by a moderate number of rows. That
/// rules out a bound away from the kink, on which any number of unknowns may end.
pub fn suits_active_set(problem: &Problem) -> bool {
    const MOST_ROWS: usize = 5000;
    let is_bounded = |regression: &Regression| {
        regression.rows() <= MOST_ROWS && regression.ridge.iter().all(|&ridge| ridge == 0.0)
    };
    let is_conic = || problem.prox.scalars().runs(0..problem.prox.len()).all(|run| run.1.is_conic());
    problem.prox.is_separable() && is_conic() && problem.regression.as_ref().is_some_and(is_bounded)
}

pub use working_set::applies as has_working_set;
