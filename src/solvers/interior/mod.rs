//! `interior`: minimize f(x) + g(x) + h(G(x)), for smooth f and G with matrices of derivatives, and for g and
//! h that bounds, second-order cones and semidefinite cones can state.
//!
//! A primal-dual interior-point method on the sparse KKT system. A convex program with affine rows gets Mehrotra's
//! steps, and any other Wächter and Biegler's filter. It stops on the problem's residuals.

mod cones;
mod curved;
mod elastic;
mod filter;
mod finish;
mod iterate;
mod kkt;
mod mehrotra;
mod method;
mod program;
mod refill;
mod regularization;
mod scaling;
mod standard_form;

use std::sync::Arc;

use elastic::Elastic;
pub use iterate::Iterate;
use method::Method;
use program::Program;
pub use scaling::Units;
use standard_form::StandardForm;

use super::{Ending, Run, Stop, WarmStart};
use crate::linalg::vector::{distance, max_abs, norm};
use crate::problem::cones::ConicForm;
use crate::problem::{Assembly, Point, Problem};

/// A scaled violation below this is rounding.
const LEAST_VIOLATION: f64 = 1e-10;

/// The multiply-adds of a factorisation past which `alm` is likely faster, given those of one product with all
/// derivatives. It needs curvature in f for that, so a linear objective justifies far more.
fn most_cost(problem: &Problem, assemblies: &[Assembly]) -> f64 {
    let product_cost: f64 = assemblies.iter().map(|assembly| assembly.product_cost).sum();
    match problem.is_linear || !problem.convex {
        true => 3e11,
        false => 1e9 + product_cost * if assemblies[0].sparse { 2e3 } else { 1e2 },
    }
}

/// The last interior iterate before an answer, which is `x`.
pub struct Checkpoint {
    units: Units,
    iterate: Iterate,
    x: Vec<f64>,
}

pub enum Start {
    Cold,
    /// From the answer to a nearby program.
    Warm(Iterate),
    /// From a point near an answer, without multipliers.
    Near,
    Resumed(Iterate),
    /// From the unknowns as they are, which are the columns before this one.
    Inside {
        first_added: usize,
    },
}

fn assemblies(problem: &mut Problem) -> Vec<Assembly> {
    let mut all = vec![problem.smooth.hessian_assembly()];
    if let Some(composite) = &mut problem.composite {
        all.push(composite.map.jacobian_assembly());
        all.extend((!all[1].constant).then(|| composite.map.weighted_hessian_assembly()));
    }
    all
}

pub fn takes(problem: &Problem) -> bool {
    ConicForm::of(problem, false).is_some()
}

/// Whether the matrices of derivatives cost little beside products with them. An operator's do not.
pub fn suits(problem: &mut Problem) -> bool {
    const SMALL: f64 = 1e6;
    const MOST_ENTRIES: f64 = 3e7;
    let is_cheap = |assembly: &Assembly| {
        assembly.entries <= SMALL.max(10.0 * assembly.product_cost).min(MOST_ENTRIES)
            && assembly.cost <= 1e2 * SMALL + 1e3 * assembly.product_cost
    };
    let assemblies = assemblies(problem);
    let dense_cost = if assemblies[0].sparse { 0.0 } else { assemblies[0].entries.powf(1.5) / 6.0 };
    assemblies.iter().all(is_cheap) && dense_cost <= most_cost(problem, &assemblies)
}

/// Whether a convex program has no feasible point. If so, `iterate` becomes the least violated one, with the
/// multipliers that show it.
fn is_infeasible(
    form: &mut dyn Program,
    iterate: &mut Iterate,
    is_conic: bool,
    run: &mut Run,
) -> Result<bool, Ending> {
    const TOLERANCE: f64 = 1e-9;
    /// Too weak to bias the multipliers.
    const PROXIMITY: f64 = 1e-20;
    let is_feasible = |_: &[f64], _: f64, constraints: &[f64]| max_abs(constraints) < LEAST_VIOLATION;
    let (mut elastic, z) =
        Elastic::new(form, &iterate.z, if is_conic { 0.0 } else { PROXIMITY }, &is_feasible);
    let mut method = Method::new(&mut elastic, z, f64::INFINITY).ok_or(Ending::Stalled)?;
    let stop = run.with_tolerance(TOLERANCE, |run| match is_conic {
        true => mehrotra::solve(&mut method, Start::Cold, 0.0, run),
        false => filter::solve(&mut method, Start::Cold, (0, f64::INFINITY), run),
    });
    if let Some(limit) = stop.err().filter(|ending| ending.is_limit()) {
        return Err(limit);
    }
    method.evaluate();
    let is_violated = method.objective > LEAST_VIOLATION && method.errors().worst() < 1e-2;
    if is_violated {
        let len = iterate.z.len();
        iterate.z.copy_from_slice(&method.at.z[..len]);
        iterate.y = method.at.y;
    }
    Ok(is_violated)
}

/// The units of a nonlinear program come from its start. Once the unknowns have outgrown them, it starts afresh
/// from where it is.
pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    const MOST_ROUNDS: usize = 3;
    for count in 0..MOST_ROUNDS {
        match solve_round(problem, point, count == 0, run) {
            Err(Ending::Diverged) if !(problem.convex && problem.is_quadratic) => {}
            stop => return stop,
        }
    }
    Err(Ending::Diverged)
}

fn solve_round(problem: &mut Problem, point: &mut Point, is_first: bool, run: &mut Run) -> Stop {
    /// For each entry of a matrix of derivatives: its copies, its links and its places in the factor.
    const BYTES_PER_ENTRY: f64 = 100.0;
    /// A nonlinear program's round ends once its unknowns have grown by this factor.
    const GROWTH: f64 = 1e3;
    let assemblies = assemblies(problem);
    if !crate::budget::has_room(
        assemblies.iter().map(|assembly| BYTES_PER_ENTRY * assembly.entries).sum::<f64>() as usize,
    ) {
        return Err(Ending::TooLarge);
    }
    let (is_convex, conic) =
        (problem.convex, ConicForm::of(problem, problem.is_linear).ok_or(Ending::TooLarge)?);
    let most_cost = if run.has_fallback { most_cost(problem, &assemblies) } else { f64::INFINITY };
    let (mut form, mut z) = StandardForm::new(problem, conic, &point.x);
    run.check_budget()?;
    let is_unmoved = |it: &Checkpoint| is_convex || distance(&it.x, &point.x) <= 1e-8 * norm(&point.x);
    let earlier = match run.checkpoint.take().filter(is_unmoved) {
        Some(checkpoint) if run.resumed => Some((checkpoint.units, checkpoint.iterate)),
        _ => run.warm.interior.as_ref().filter(|_| is_first && !run.resumed).cloned(),
    };
    let units = scaling::apply(&mut form, &mut z, earlier.as_ref().map(|earlier| &earlier.0));
    run.check_budget()?;
    let is_conic = is_convex && form.is_quadratic();
    let horizon = (form.first_added, GROWTH * max_abs(&z[..form.first_added]).max(1.0));
    let mut method = Method::new(&mut form, z, most_cost).ok_or(Ending::TooLarge)?;
    let start = match earlier.filter(|it| it.0 == units && it.1.slacks.len() == method.bounds.len()) {
        Some((_, iterate)) if run.resumed => Start::Resumed(iterate),
        Some((_, iterate)) => Start::Warm(iterate),
        None if is_first && run.resumed => Start::Near,
        None => Start::Cold,
    };
    let stop = match is_conic {
        true => solve_conic(&mut method, start, run),
        false => solve_nonlinear(&mut method, start, horizon, run),
    };
    if is_convex && !is_conic && stop == Err(Ending::Infeasible) {
        // The restoration's own multipliers are biased by its pull towards where it began.
        is_infeasible(method.program, &mut method.at, false, run)?;
    }
    let (iterate, interior) = (method.at, method.before_polish);
    *point = form.answer.take().filter(|_| stop.is_ok()).unwrap_or_else(|| form.point(&iterate));
    if stop.is_ok() {
        run.checkpoint =
            interior.map(|iterate| Checkpoint { units: units.clone(), iterate, x: point.x.clone() });
        run.warm = Arc::new(WarmStart { interior: Some((units, iterate)), ..WarmStart::default() });
    }
    stop
}

/// Mehrotra's steps are far fewer than the filter's, but nothing makes them converge unless F is quadratic.
fn solve_nonlinear(method: &mut Method, start: Start, horizon: (usize, f64), run: &mut Run) -> Stop {
    if matches!(start, Start::Cold) && method.program.is_convex() && method.degree() > 0 {
        let given = method.at.clone();
        match mehrotra::solve(method, Start::Inside { first_added: horizon.0 }, 0.0, run) {
            Err(ending) if !ending.is_limit() => method.at = given,
            stop => return stop,
        }
    }
    filter::solve(method, start, horizon, run)
}

/// A run that stalls far from an answer has an infeasible program, or began too near the boundary.
fn solve_conic(method: &mut Method, start: Start, run: &mut Run) -> Stop {
    const WIDE_MARGIN: f64 = 1e4;
    let stop = mehrotra::solve(method, start, 0.0, run);
    if stop != Err(Ending::Stalled) {
        return stop;
    }
    method.evaluate();
    // Rows that miss each other by little leave every error small. With cones, so does a feasible program without an interior.
    let is_near = method.errors().worst() < finish::NEAR;
    let may_conflict = method.infeasibility() > LEAST_VIOLATION && (!is_near || method.cones.is_empty());
    if may_conflict && is_infeasible(method.program, &mut method.at, true, run)? {
        return Err(Ending::Infeasible);
    }
    if is_near {
        return stop;
    }
    mehrotra::solve(method, Start::Cold, WIDE_MARGIN, run)
}
