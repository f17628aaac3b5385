//! Sparse regression with a nonconvex penalty has many local minima. As in section 6.2 of GSSN's paper,
//! the search starts from the convex relaxation, and Algorithm 3 then restarts from points that fit the
//! data better than the last minimum.

use super::suits_ssnal;
use super::working_set::{Inner, WorkingSet};
use crate::linalg::vector::{axpy, gather, scatter};
use crate::problem::{Problem, Smooth};
use crate::solvers::newton::{Conjugate, solve_positive};
use crate::solvers::run::{Run, Stop, allow_stall};

/// Algorithm 3's factor on λ, the accuracy of its fit, and the share of that step which it takes.
const STEP_FACTOR: f64 = 1000.0;
const FIT_ACCURACY: f64 = 0.1;
const SHARE_TAKEN: f64 = 0.25;
const FEWEST_RESTARTS: usize = 10;
const RESTARTS_AFTER_BEST: usize = 2;

/// Descends from the relaxation's answer at each of a few weights, and keeps the lowest minimum. A lighter
/// penalty keeps more columns, and a descent drops columns more easily than it adds them.
fn start_from_relaxation(problem: &mut Problem, best: &mut [f64], run: &mut Run) -> Stop {
    const WEIGHTS: [f64; 3] = [3.0, 1.2, 0.5];
    let Some(relaxed) = problem.prox.convex_relaxation() else { return Ok(()) };
    let (mut convex_answer, mut lowest) = (best.to_vec(), f64::INFINITY);
    for weight in WEIGHTS {
        let own = std::mem::replace(&mut problem.prox, relaxed.scaled(weight));
        problem.convex = true;
        let inner = if suits_ssnal(problem) { Inner::Ssnal } else { Inner::Gssn };
        let stop =
            run.with_tolerance(1e-3, |run| WorkingSet::new(problem, inner).solve(&mut convex_answer, run));
        (problem.prox, problem.convex) = (own, false);
        let mut x = convex_answer.clone();
        let stop = allow_stall(stop)
            .and_then(|()| allow_stall(WorkingSet::new(problem, Inner::Gssn).solve(&mut x, run)));
        let objective = problem.objective(&x);
        if objective < lowest {
            lowest = objective;
            best.copy_from_slice(&x);
        }
        stop?;
    }
    Ok(())
}

/// Algorithm 3 only ever adds columns. This drops those that a longer forward-backward step would, for as
/// long as the minimum that follows is lower.
fn prune(set: &mut WorkingSet, best: &mut [f64], run: &mut Run) -> Stop {
    let mut lowest = set.problem.objective(best);
    for step_factor in [1.0, 2.0, 4.0, 8.0, 16.0] {
        let gradient = set.gradient(best);
        let steps = set.coordinate_steps(best, step_factor);
        let argument: Vec<f64> = (0..best.len())
            .map(|j| if best[j] == 0.0 { 0.0 } else { best[j] - steps[j] * gradient[j] })
            .collect();
        let mut x = vec![0.0; best.len()];
        set.problem.prox.prox(&argument, &steps, &mut x);
        x.iter_mut().zip(&*best).filter(|pair| *pair.0 != 0.0).for_each(|(x, &kept)| *x = kept);
        if x != best {
            allow_stall(set.solve(&mut x, run))?;
            let objective = set.problem.objective(&x);
            if objective < lowest {
                lowest = objective;
                best.copy_from_slice(&x);
            }
        }
    }
    Ok(())
}

/// Steps 4 and 5: a rough fit on the columns that a long forward-backward step would keep.
fn loosen(set: &mut WorkingSet, x: &mut [f64], run: &Run) {
    let gradient = set.gradient(x);
    let speeds = set.speeds(x, &gradient, 1.0, STEP_FACTOR);
    let columns = set.choose(&speeds, 4, usize::MAX);
    let Some(regression) = &mut set.problem.regression else { return };
    let (mut fit, mut part) = (regression.fit(&columns), gather(x, &columns));
    fit.value(&part);
    let method = Conjugate {
        operator: &mut |v, output| fit.hessian_vector(v, output),
        preconditioner: None,
        most_products: 200,
        budget: &run.budget,
    };
    axpy(-SHARE_TAKEN, &solve_positive(method, &gather(&gradient, &columns), FIT_ACCURACY), &mut part);
    scatter(&part, &columns, x);
    set.problem.prox.project(x);
}

pub fn search(problem: &mut Problem, best: &mut [f64], run: &mut Run) -> Stop {
    if !run.keep_start {
        start_from_relaxation(problem, best, run)?;
    }
    let mut set = WorkingSet::new(problem, Inner::Gssn);
    allow_stall(set.solve(best, run))?;
    let mut lowest = set.problem.objective(best);
    let (mut x, mut last, mut found_at) = (best.to_vec(), lowest, 0);
    for restart in 1.. {
        loosen(&mut set, &mut x, run);
        if set.solve(&mut x, run).is_err() {
            run.check_budget()?;
        }
        let objective = set.problem.objective(&x);
        let noticeable = 1e-9 * lowest.abs();
        if objective < lowest - noticeable {
            (lowest, found_at) = (objective, restart);
            best.copy_from_slice(&x);
        }
        let repeats = !objective.is_finite() || (objective - last).abs() <= noticeable;
        if repeats || restart > FEWEST_RESTARTS.max(found_at + RESTARTS_AFTER_BEST) {
            break;
        }
        last = objective;
    }
    prune(&mut set, best, run)
}
