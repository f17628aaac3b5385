//! `admm`: minimize f(x) + g(x) + h(J x + b), for a convex quadratic f and convex g and h, by one prox of g and one
//! of h in each iteration.
//!
//! The alternating direction method of multipliers, with σ adapted to balance the relative residuals (Boyd, Parikh,
//! Chu, Peleato and Eckstein, section 3.4.1). Diagonal bounds stand in for f's Hessian and for JᵀJ. They are exact
//! if f is separable and each row has one entry. Anderson's rule accelerates the map of x and of h's
//! argument v. It stops when both residuals are small.

use super::Ending;
use super::anderson::Anderson;
use super::newton::largest_eigenvalue;
use super::quadratic::{affine_rows, diagonal_hessian};
use super::quasi_newton::is_slow;
use super::run::{Run, StallTest, Stop};
use crate::linalg::vector::{axpy, combine, norm, sum_of};
use crate::problem::{Point, Problem, relative, variation};

/// The objective's error is of the first order in the primal residual, which is therefore weighed up.
const PRIMAL_WEIGHT: f64 = 3.0;
const FINAL_SHARE: f64 = 0.1;
/// σ changes at most once in so many iterations, and a limited number of times, so that the method converges.
const ADAPTATION_PERIOD: usize = 5;
const MOST_ADAPTATIONS: usize = 60;
/// About what `alm` costs, in iterations of this method.
const FALLBACK_COST: f64 = 3000.0;
const PATIENCE: usize = 500;

/// Whether the problem is a convex quadratic whose rows have one entry each, but for a few that overlap little.
pub fn has_selecting_rows(problem: &mut Problem) -> bool {
    const LONG_SHARE: usize = 20;
    let len = problem.prox.len();
    let Some(rows) = problem.composite.as_mut().filter(|_| problem.convex && problem.is_quadratic) else {
        return false;
    };
    let assembly = rows.map.jacobian_assembly();
    if assembly.entries > 4.0 * rows.outer.len().max(len) as f64 + 1e4 {
        return false;
    }
    rows.map.evaluate(&vec![0.0; len], &mut vec![0.0; rows.outer.len()]);
    let mut lengths = vec![0; rows.outer.len()];
    rows.map.jacobian().for_each(|i, _, value| lengths[i] += usize::from(value != 0.0));
    lengths.retain(|&length| length > 1);
    LONG_SHARE * lengths.len() <= len && lengths.iter().sum::<usize>() <= 3 * len
}

/// Where a large matrix has a spectral term and another on most of its entries, a Newton step costs many proxes.
pub fn suits(problem: &mut Problem) -> bool {
    const FEWEST_UNKNOWNS: usize = 900;
    let (len, has_spectral_term) = (problem.prox.len(), problem.prox.has_spectral_term());
    let is_split = |rows: &crate::problem::Composite| {
        (has_spectral_term || rows.outer.has_spectral_term()) && 10 * rows.outer.len() >= len
    };
    len >= FEWEST_UNKNOWNS && problem.composite.as_ref().is_some_and(is_split) && has_selecting_rows(problem)
}

/// x, and then v = J x + b + y over each row's penalty.
fn packed(x: &[f64], values: &[f64], y: &[f64], steps: &[f64]) -> Vec<f64> {
    x.iter().copied().chain((0..y.len()).map(|i| values[i] + steps[i] * y[i])).collect()
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    /// The power iteration falls short of the largest eigenvalue.
    const MARGIN: f64 = 1.3;
    let (Point { x, y, .. }, (jacobian, offset, outer)) = (point, affine_rows(problem, &run.gauge));
    let (len, rows) = (x.len(), y.len());
    let smooth = problem.smooth.as_mut();
    let ridge = diagonal_hessian(smooth, len).unwrap_or_else(|| {
        vec![MARGIN * largest_eigenvalue(len, &mut |v, image| smooth.hessian_vector(v, image)); len]
    });
    // The penalties are σS, with S⁻¹ for the rows' squared lengths, and JᵀS J ⪯ diag(|J|ᵀS |J| 1).
    let (mut sums, mut squares) = (vec![0.0; rows], vec![0.0; rows]);
    jacobian
        .for_each(|i, _, value| (sums[i], squares[i]) = (sums[i] + value.abs(), squares[i] + value * value));
    squares.iter_mut().filter(|square| !square.is_normal()).for_each(|square| *square = 1.0);
    outer.level(&mut squares);
    let (mut lengths, mut gradient) = (vec![0.0; len], vec![0.0; len]);
    jacobian.for_each(|i, j, value| lengths[j] += value.abs() * sums[i] / squares[i]);
    let size = |values: &[f64]| sum_of([values, &squares], |[value, square]| value * value / square).sqrt();
    smooth.value(x);
    smooth.gradient(&mut gradient);
    let mean_length = (lengths.iter().sum::<f64>() / len as f64).max(f64::MIN_POSITIVE);
    let (mut values, mut pull) = (vec![0.0; rows], vec![0.0; len]);
    jacobian.apply(x, &mut values);
    axpy(1.0, &offset, &mut values);
    let (mut z, mut work, mut argument) = (values.clone(), values.clone(), x.clone());
    let held = sum_of([y, &squares], |[y, square]| y * y * square).sqrt();
    let force = held.max(norm(&gradient)).max(variation(&problem.prox, x, &vec![1.0; len]));
    let guesses = [held / size(&values), norm(&ridge) / norm(&lengths), force / size(&values), 1.0];
    let mut sigma = guesses.into_iter().find(|guess| guess.is_normal()).unwrap_or(1.0);
    let (mut steps, mut row_steps) = (vec![0.0; len], Vec::new());
    let (mut least, mut progress, mut adaptations) = (Vec::<f64>::new(), StallTest::new(PATIENCE), 0);
    let (mut anderson, mut state, mut weights) = (Anderson::default(), Vec::new(), Vec::new());
    loop {
        run.advance()?;
        if state.is_empty() {
            // A unit of g takes the shortest step of its coordinates, which adds a proximal term to the others.
            combine(&mut steps, [&ridge, &lengths], |[ridge, length]| {
                (ridge + sigma * length.max(1e-3 * mean_length)).recip()
            });
            problem.prox.spread_over_units(&mut steps, f64::min);
            row_steps = squares.iter().map(|square| square / sigma).collect();
            weights = steps.iter().chain(&row_steps).map(|step| step.sqrt().recip()).collect();
            (anderson, state) = (Anderson::default(), packed(x, &values, y, &row_steps));
        }
        let (from, v) = state.split_at(len);
        outer.prox(v, &row_steps, &mut z);
        combine(y, [v, &z, &row_steps], |[v, z, step]| (v - z) / step);
        jacobian.apply(from, &mut values);
        combine(&mut work, [y, &values, &offset, &z, &row_steps], |[y, value, offset, z, step]| {
            y + (value + offset - z) / step
        });
        jacobian.apply_transposed(&work, &mut pull);
        smooth.value(from);
        smooth.gradient(&mut gradient);
        combine(&mut argument, [from, &steps, &gradient, &pull], |[x, t, g, pull]| x - t * (g + pull));
        problem.prox.prox(&argument, &steps, x);
        jacobian.apply(x, &mut values);
        axpy(1.0, &offset, &mut values);
        run.counters.prox.tick();
        anderson.advance(&mut state, packed(x, &values, y, &row_steps), &weights);

        jacobian.apply_transposed(y, &mut pull);
        let value = smooth.value(x);
        smooth.gradient(&mut gradient);
        let misses = sum_of([&gradient, &pull, &argument, x, &steps], |[g, pull, u, x, t]| {
            (g + pull + (u - x) / t).powi(2)
        });
        let dual = relative(misses.sqrt(), norm(&gradient).max(norm(&pull)));
        combine(&mut work, [&values, &z], |[value, z]| value - z);
        let primal = PRIMAL_WEIGHT * relative(size(&work), size(&values).max(size(&z)).max(size(&offset)));
        let objective = value + problem.prox.value(x) + outer.value(&z);
        run.report(objective, dual, primal);
        let (error, goal) = (primal.max(dual), FINAL_SHARE * run.tolerance);
        if error <= goal {
            return Ok(());
        }
        progress.watch(x, objective, error)?;
        least.push(least.last().map_or(error, |least| least.min(error)));
        if run.has_fallback && is_slow(&least, goal, FALLBACK_COST) {
            return Err(Ending::IterationLimit);
        }
        let ratio = (primal / dual).sqrt().clamp(0.1, 10.0);
        if least.len().is_multiple_of(ADAPTATION_PERIOD)
            && adaptations < MOST_ADAPTATIONS
            && ratio.ln().abs() > 3f64.ln()
        {
            (sigma, adaptations) = (sigma * ratio, adaptations + 1);
            state.clear();
        }
    }
}
