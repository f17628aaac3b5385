//! What the solvers add for f(x) = loss(A x): working sets, the dual method, and a search among the
//! local minima of nonconvex penalties.

pub mod active_set;
mod dual_system;
mod restarts;
mod ssnal;
mod working_set;

use working_set::{Inner, WorkingSet};

use super::gssn::Gssn;
use super::quasi_newton::{Metric, QuasiNewton, low_rank, newton_cost};
use super::run::{Run, Stop};
use crate::linalg::vector::{gather, scatter};
use crate::problem::{Assembly, Point, Problem, Regression, Restricted, Smooth};

pub fn solve_with_gssn(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let has_convex_loss = problem.regression.as_ref().is_some_and(|it| it.loss_is_convex && it.is_plain());
    if has_convex_loss && !problem.prox.is_convex() && problem.prox.splits() && !run.resumed {
        restarts::search(problem, &mut point.x, run)
    } else if working_set::applies(problem) || is_convex_least_squares(problem) {
        WorkingSet::new(problem, Inner::Gssn).solve(&mut point.x, run)
    } else {
        Gssn::new(&problem.prox, problem.convex).minimize(problem.smooth.as_mut(), &mut point.x, run)
    }
}

fn is_convex_least_squares(problem: &Problem) -> bool {
    problem.convex && problem.regression.as_ref().is_some_and(|regression| regression.loss_is_quadratic)
}

pub fn solve_with_quasi_newton(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    if working_set::applies(problem)
        || working_set::shortens_vectors(problem)
        || is_convex_least_squares(problem)
    {
        WorkingSet::new(problem, Inner::QuasiNewton).solve(&mut point.x, run)
    } else {
        quasi_newton_on_all(problem, &mut point.x, run)
    }
}

/// On some unknowns of an f that has no regression form. The others are zero.
fn quasi_newton_on(problem: &mut Problem, kept: &[usize], x: &mut [f64], run: &mut Run) -> Stop {
    let Some(prox) = (kept.len() < x.len()).then(|| problem.prox.restricted(kept)).flatten() else {
        return quasi_newton_on_all(problem, x, run);
    };
    let (mut part, mut is_first) = (gather(x, kept), true);
    let metric = &mut |smooth: &mut dyn Smooth, x: &[f64]| {
        std::mem::take(&mut is_first)
            .then(|| Metric::probed(smooth, x, &prox, (&problem.matrices, kept), true))
    };
    let (smooth, fallback_cost) =
        (&mut Restricted::new(problem.smooth.as_mut(), x.len(), kept), newton_cost(None, x.len()));
    let stop =
        QuasiNewton { smooth, prox: &prox, convex: true, metric, fallback_cost }.minimize(&mut part, run);
    scatter(&part, kept, x);
    stop
}

fn quasi_newton_on_all(problem: &mut Problem, x: &mut [f64], run: &mut Run) -> Stop {
    /// The relative change of the loss's weights that outdates a metric.
    const OUTDATED: f64 = 0.3;
    /// Beyond this, finding out what a Hessian would cost is itself dear.
    const MOST_PLANNED: usize = 1500;
    let Problem { smooth, prox, regression, convex, is_quadratic, matrices, .. } = problem;
    // The verifier's decomposition would repeat that of a first step here. If it finds more to do, the solve is resumed.
    if *convex && !run.resumed && low_rank::approach(smooth.as_mut(), prox, x, run)? {
        return Ok(());
    }
    let assembly = regression.as_ref().filter(|it| it.is_dense() && it.loss_is_separable).map(|it| {
        let product_cost = (2 * it.stored() * it.responses) as f64;
        let (cost, entries) = (product_cost * it.features() as f64 / 4.0, (x.len() as f64).powi(2));
        Assembly { sparse: false, entries, cost, product_cost, constant: *is_quadratic }
    });
    let is_planned = regression.is_none() && *convex && x.len() <= MOST_PLANNED;
    let fallback_cost =
        newton_cost(assembly.or_else(|| is_planned.then(|| smooth.hessian_assembly())), x.len());
    let (mut last_weights, mut is_first) = (Vec::<f64>::new(), true);
    let mut metric = |smooth: &mut dyn Smooth, x: &[f64]| {
        if !std::mem::take(&mut is_first) && *is_quadratic {
            return None;
        }
        let Some(regression) = regression else {
            return Some(Metric::probed(smooth, x, prox, (matrices, &Vec::from_iter(0..x.len())), *convex));
        };
        let weights = regression.weights_at(x);
        let (change, total) = (weights.iter().zip(&last_weights))
            .fold((0.0, 0.0), |sums, (new, old)| (sums.0 + (new - old).abs(), sums.1 + old.abs()));
        if change < OUTDATED * total {
            return None;
        }
        let sampled = prox.is_zero().then(|| Metric::sampled(regression, &weights)).flatten();
        last_weights = weights;
        sampled.or_else(|| Some(Metric::diagonal(&regression.curvatures(&last_weights), prox)))
    };
    QuasiNewton { smooth: smooth.as_mut(), prox, convex: *convex, metric: &mut metric, fallback_cost }
        .minimize(x, run)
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
        && problem.regression.as_ref().is_some_and(|regression| {
            regression.is_plain() && regression.loss_is_quadratic && is_wide(regression)
        })
}

/// Of the problems that suit `ssnal`, those whose support is bounded by a moderate number of rows. That
/// rules out a bound away from the kink, on which any number of unknowns may end.
pub fn suits_active_set(problem: &Problem) -> bool {
    const MOST_ROWS: usize = 5000;
    let is_bounded = |regression: &Regression| {
        regression.loss_is_separable
            && regression.rows() <= MOST_ROWS
            && regression.ridge.iter().all(|&ridge| ridge == 0.0)
    };
    let is_conic = || problem.prox.scalars().runs(0..problem.prox.len()).all(|run| run.1.is_conic());
    problem.prox.is_separable() && is_conic() && problem.regression.as_ref().is_some_and(is_bounded)
}

pub use working_set::applies as has_working_set;
