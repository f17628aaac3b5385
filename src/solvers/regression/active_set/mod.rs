//! `active-set`: minimize a least-squares loss of A x plus ℓ1 terms and bounds.
//!
//! A primal active-set method in the line of Lawson and Hanson, and of Osborne, Presnell and Turlach. Most
//! unknowns are held at a kink or a bound, and the free ones stay at their least point, which an updated
//! Cholesky factor gives. Their columns are independent by construction, however many near copies A has.
//!
//! Columns are priced on three levels, so that few passes over A are needed: all of A gives a pool, the
//! pool gives the candidates of a round, and each pivot frees one candidate.

mod factor;
mod pivots;

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use factor::CANDIDATES;
use pivots::Pivots;

use crate::linalg::vector::{combine, gather, max_abs, scatter, sum_of};
use crate::linalg::{Dense, column_dots, column_sum};
use crate::order;
use crate::problem::prox::ProxSum;
use crate::problem::{Gauge, Point, Problem, Regression, Smooth, relative};
use crate::solvers::Ending;
use crate::solvers::WarmStart;
use crate::solvers::quadratic::slopes_at_zero;
use crate::solvers::run::StallTest;
use crate::solvers::run::{Run, Stop};

/// A pool holds about this many entries of A, so that it stays in the cache, within limits on its columns.
const POOL_ENTRIES: usize = 2_000_000;
const POOL_COLUMNS: (usize, usize) = (512, 4096);

/// Going this far below the tolerance costs a few pivots, and closes the duality gap.
const FINAL_SHARE: f64 = 1e-2;
/// Rounds that lower neither the objective nor the violation, after which only rounding is left.
const PATIENCE: usize = 3;
/// The factor of more free unknowns than this is too large to be kept with every solution.
const MOST_REMEMBERED: usize = 1000;

/// What a solve leaves for a warm start. It is only a guess, and is checked before it is relied on.
#[derive(Debug, Default)]
pub struct Basis {
    /// The ascending unknowns that are in use or close to it.
    pool: Vec<usize>,
    /// The free unknowns, and the factor of their Gram matrix.
    free: Vec<usize>,
    triangle: Vec<Vec<f64>>,
}

/// Notices when only rounding is left.
struct Stagnation {
    /// The least objective and the least worst violation so far.
    best: (f64, f64),
    idle: usize,
}

impl Stagnation {
    const NONE: Self = Self { best: (f64::INFINITY, f64::INFINITY), idle: 0 };

    fn has_set_in(&mut self, objective: f64, worst: f64) -> bool {
        let is_better = objective < self.best.0 - 1e-14 * objective.abs() || worst < 0.5 * self.best.1;
        self.idle = if is_better { 0 } else { self.idle + 1 };
        self.best = (self.best.0.min(objective), self.best.1.min(worst));
        self.idle >= PATIENCE
    }
}

/// Returns the loss of a prediction, and writes its slopes.
type Loss<'a> = dyn FnMut(&[f64], &mut [f64]) -> f64 + 'a;

struct ActiveSet<'a> {
    pivots: Pivots<'a>,
    loss: &'a mut Loss<'a>,
    ridge: &'a [f64],
    linear: &'a [f64],
    /// f's gradient, which is current on the pool only.
    gradient: Vec<f64>,
    /// The violation that counts as none.
    enough: f64,
    /// The size of the terms that make up the residual, which sets its rounding.
    bulk: f64,
    /// The squared length of each column that has been in use.
    lengths: Vec<f64>,
    /// g at x = 0.
    at_origin: f64,
}

/// Sorts the `count` largest to the front, and drops the rest.
fn keep_largest(ranked: &mut Vec<(f64, usize)>, count: usize) {
    let descending = |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
    if count < ranked.len() {
        ranked.select_nth_unstable_by(count, descending);
        ranked.truncate(count);
    }
    ranked.sort_unstable_by(descending);
}

impl<'a> ActiveSet<'a> {
    fn new(
        pivots: Pivots<'a>,
        loss: &'a mut Loss<'a>,
        [ridge, linear]: [&'a [f64]; 2],
        prox: &ProxSum,
    ) -> Self {
        let (gradient, lengths) = (vec![0.0; ridge.len()], vec![0.0; ridge.len()]);
        let at_origin = prox.value(&gradient);
        Self { pivots, loss, ridge, linear, gradient, enough: 0.0, bulk: 0.0, lengths, at_origin }
    }

    fn violation(&self, x: &[f64], j: usize) -> f64 {
        self.pivots.terms[j].violation(x[j], self.gradient[j])
    }

    /// Renews the gradient on a pool, which must hold all unknowns that are not zero, and returns the
    /// objective.
    fn price(&mut self, pool: &[usize], x: &[f64], run: &Run) -> f64 {
        let columns: Vec<&[f64]> = pool.iter().map(|&j| self.pivots.columns[j]).collect();
        let (mut prediction, part) = (vec![0.0; self.pivots.columns[0].len()], gather(x, pool));
        column_sum(&columns, &part, &mut prediction);
        let own = |(&j, &x): (&usize, &f64)| {
            let term = &self.pivots.terms[j];
            term.value(x) - term.value(0.0) + (0.5 * self.ridge[j] * x + self.linear[j]) * x
        };
        let mut objective =
            self.at_origin + pool.iter().zip(&part).filter(|entry| *entry.1 != 0.0).map(own).sum::<f64>();
        let (mut slopes, mut pulls) = (vec![0.0; prediction.len()], vec![0.0; pool.len()]);
        objective += (self.loss)(&prediction, &mut slopes);
        column_dots(&columns, &slopes, &mut pulls);
        self.bulk = self.bulk_of(pool, &part, &slopes);
        for (&j, pull) in pool.iter().zip(&pulls) {
            self.gradient[j] = pull + self.ridge[j] * x[j] + self.linear[j];
        }
        run.counters.value.tick();
        run.counters.gradient.tick();
        objective
    }

    fn bulk_of(&mut self, pool: &[usize], part: &[f64], slopes: &[f64]) -> f64 {
        let weights = self.pivots.weights;
        let mut squares = sum_of(
            [slopes, weights],
            |[slope, weight]| if weight > 0.0 { slope * slope / weight } else { 0.0 },
        );
        for (&j, x) in pool.iter().zip(part).filter(|entry| *entry.1 != 0.0) {
            if self.lengths[j] == 0.0 {
                self.lengths[j] = sum_of([self.pivots.columns[j], weights], |[a, weight]| weight * a * a);
            }
            squares += x * x * self.lengths[j];
        }
        squares.sqrt()
    }

    /// The worst violators in the ascending pool. Equal violations mostly come from equal columns, so they go last.
    fn candidates(&self, pool: &[usize], x: &[f64]) -> Vec<usize> {
        const SHORTLIST: usize = 4 * CANDIDATES;
        let mut ranked: Vec<(f64, usize)> = pool.iter().map(|&j| (self.violation(x, j), j)).collect();
        for place in self.pivots.free().filter_map(|j| pool.binary_search(&j).ok()) {
            ranked[place].0 = f64::NEG_INFINITY;
        }
        ranked.retain(|entry| entry.0.is_finite());
        keep_largest(&mut ranked, SHORTLIST);
        let violators = ranked.partition_point(|entry| entry.0 > self.enough);
        // Some that violate nothing yet will do so once others have moved.
        ranked.truncate(if violators == 0 { 0 } else { 2 * violators + 16 });
        let is_copy = |k: &usize| *k > 0 && ranked[k - 1].0 - ranked[*k].0 <= 1e-3 * self.enough;
        let (copies, distinct): (Vec<usize>, Vec<usize>) = (0..ranked.len()).partition(is_copy);
        distinct.into_iter().chain(copies).take(CANDIDATES).map(|k| ranked[k].1).collect()
    }

    /// Runs rounds until the pool is solved, or they have cost more than `allowed`, in entries of A read.
    /// False if rounding stopped it sooner.
    fn solve_on(
        &mut self,
        pool: &[usize],
        mut allowed: f64,
        x: &mut [f64],
        run: &mut Run,
    ) -> Result<bool, Ending> {
        let (mut stagnation, mut divergence) = (Stagnation::NONE, StallTest::new(usize::MAX));
        loop {
            let objective = self.price(pool, x, run);
            let worst = pool.iter().map(|&j| self.violation(x, j)).fold(0.0, f64::max);
            let size = pool.iter().map(|&j| self.gradient[j].abs()).fold(0.0, f64::max);
            run.report(objective, relative(worst, size), 0.0);
            divergence.watch(&gather(x, pool), objective, worst)?;
            self.enough = FINAL_SHARE * run.tolerance * size;
            if worst <= self.enough {
                return Ok(true);
            }
            if stagnation.has_set_in(objective, worst) {
                return Ok(false);
            }
            run.advance()?;
            let candidates = self.candidates(pool, x);
            allowed -= self
                .pivots
                .round(&candidates, x, &self.gradient, (self.enough, self.bulk))
                .ok_or(Ending::Stalled)?;
            allowed -= (pool.len() * self.pivots.columns[0].len()) as f64;
            if allowed < 0.0 {
                return Ok(true);
            }
        }
    }

    /// The unknowns in use, and about `size` of those nearest to violating. Where more than that violate,
    /// the worst are near copies of each other, so ever fewer are taken down the ranking.
    fn pool(&self, x: &[f64], violations: &[f64], size: usize) -> Vec<usize> {
        let violators = violations.iter().filter(|&&violation| violation > self.enough).count();
        let whole = if violators > size { size / 2 } else { size };
        // A sample tells the level that about so many reach.
        let stride = whole / 128 * 2 + 1;
        let mut sample: Vec<f64> = violations.iter().step_by(stride).copied().collect();
        let place = sample.len() - 1 - whole / stride;
        let level = order::nth(&mut sample, place);
        let (mut chosen, mut passed_over) = (Vec::with_capacity(2 * size), 0usize);
        let thinning = violators.saturating_sub(whole) / (size / 2) + 1;
        for (j, &violation) in violations.iter().enumerate() {
            if violation > level {
                chosen.push(j);
            } else if violation > self.enough {
                chosen.extend(passed_over.is_multiple_of(thinning).then_some(j));
                passed_over += 1;
            }
        }
        self.with_used(x, chosen.into_iter())
    }

    fn with_used(&self, x: &[f64], others: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut pool: Vec<usize> = (0..x.len()).filter(|&j| x[j] != 0.0).collect();
        pool.extend(others.chain(self.pivots.free()));
        pool.sort_unstable();
        pool.dedup();
        pool
    }

    /// Frees the unknowns that lie inside a piece of their term. If they are too many to be a basis, x starts afresh.
    fn adopt(&mut self, x: &mut [f64], run: &Run) {
        self.pivots.resume(&run.warm.pivots.free, &run.warm.pivots.triangle, x);
        let resumed: HashSet<usize> = self.pivots.free().collect();
        let is_inside = |j: &usize| {
            let (left, right) = self.pivots.terms[*j].slopes(x[*j]);
            left == right && !resumed.contains(j)
        };
        let used = self.with_used(x, std::iter::empty());
        let inside: Vec<usize> = used.iter().copied().filter(is_inside).collect();
        let is_basis = !resumed.is_empty() || inside.len() <= 2 * self.pivots.columns[0].len();
        if !is_basis {
            (0..x.len()).for_each(|j| x[j] = self.pivots.terms[j].clip(self.pivots.terms[j].shift));
        } else if !inside.is_empty() {
            self.price(&used, x, run);
            inside.chunks(CANDIDATES).for_each(|batch| self.pivots.adopt(batch, x, &self.gradient));
        }
    }

    /// Returns the pool that a warm start should try first.
    fn minimize(
        &mut self,
        smooth: &mut dyn Smooth,
        prox: &ProxSum,
        x: &mut [f64],
        run: &mut Run,
    ) -> Result<Vec<usize>, Ending> {
        let (len, terms) = (x.len(), self.pivots.terms);
        self.adopt(x, run);
        let size = (POOL_ENTRIES / self.pivots.columns[0].len()).clamp(POOL_COLUMNS.0, POOL_COLUMNS.1);
        let size = size.min(len / 8).max(POOL_COLUMNS.0);
        if len <= 2 * size {
            return self.solve_on(&(0..len).collect::<Vec<_>>(), f64::INFINITY, x, run).map(|_| Vec::new());
        }
        let (mut pool, mut violations, mut is_converging) = (Vec::new(), Vec::new(), true);
        let pass = (len * self.pivots.columns[0].len()) as f64;
        // Either guess spares the first passes: an even sample explains much of the data.
        if run.warm.pivots.pool.last().is_some_and(|&last| last < len) {
            pool = self.with_used(x, run.warm.pivots.pool.iter().copied());
            is_converging = self.solve_on(&pool, 2.0 * pass, x, run)?;
        } else if self.pivots.free().next().is_none() && len > 10 * size {
            pool = self.with_used(x, (0..len).step_by(len / size + 1));
            is_converging = self.solve_on(&pool, pass, x, run)?;
        }
        let mut stagnation = Stagnation::NONE;
        loop {
            run.check_budget()?;
            let objective = smooth.value(x) + prox.value(x);
            smooth.gradient(&mut self.gradient);
            self.enough = FINAL_SHARE * run.tolerance * max_abs(&self.gradient);
            violations.clear();
            for (range, term) in terms.runs(0..len) {
                let pairs = x[range.clone()].iter().zip(&self.gradient[range]);
                violations.extend(pairs.map(|(&x, &slope)| term.violation(x, slope)));
            }
            let worst = violations.iter().fold(0.0, |worst, &next| if next > worst { next } else { worst });
            let inside = pool.iter().map(|&j| violations[j]).fold(0.0, f64::max);
            if worst <= 2.0 * self.enough
                || !is_converging && worst <= 2.0 * inside
                || stagnation.has_set_in(objective, worst)
            {
                return Ok(self.pool(x, &violations, size));
            }
            pool = self.pool(x, &violations, size);
            let violators = violations.iter().filter(|&&violation| violation > self.enough).count();
            // While many violate, the pool's answer is soon outdated, and is worth no more than a pass.
            let allowed = if violators < size / 4 { f64::INFINITY } else { pass };
            let before = run.iterations;
            is_converging = self.solve_on(&pool, allowed, x, run)? && run.iterations > before;
        }
    }
}

/// No term ties one response to another, so each is a problem of its own. Together they count as one iteration.
fn solve_each_response(
    regression: &mut Regression,
    (columns, weights): (&[&[f64]], &[f64]),
    prox: &ProxSum,
    x: &mut [f64],
    run: &mut Run,
) -> Stop {
    run.advance()?;
    let (rows, all) = (regression.rows(), Vec::from_iter(0..columns.len()));
    let at_zero = slopes_at_zero(regression.loss.as_mut(), weights.len());
    let silent = &mut |_, _, _, _| {};
    let mut own_run = Run::new(run.tolerance, run.budget.clone(), Gauge::new(&[], 0.0), silent);
    own_run.counters = Arc::clone(&run.counters);
    for (k, (weights, at_zero)) in weights.chunks(rows).zip(at_zero.chunks(rows)).enumerate() {
        let unknowns = regression.unknowns_of(k);
        let prox = prox.restricted(&unknowns).ok_or(Ending::NumericalError)?;
        let [ridge, linear, mut part] =
            [&regression.ridge[..], &regression.linear, x].map(|it| gather(it, &unknowns));
        let loss = &mut |prediction: &[f64], slopes: &mut [f64]| {
            combine(slopes, [at_zero, weights, prediction], |[slope, weight, p]| slope + weight * p);
            sum_of([at_zero, slopes, prediction], |[first, last, p]| 0.5 * (first + last) * p)
        };
        let terms = prox.scalars();
        let mut method =
            ActiveSet::new(Pivots::new(columns, &terms, weights, &ridge), loss, [&ridge, &linear], &prox);
        method.adopt(&mut part, &own_run);
        method.solve_on(&all, f64::INFINITY, &mut part, &mut own_run)?;
        scatter(&part, &unknowns, x);
    }
    Ok(())
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let Problem { regression: Some(regression), smooth, prox, .. } = problem else {
        return Err(Ending::NumericalError);
    };
    let weights = regression.loss_weights(&vec![0.0; regression.rows() * regression.responses]);
    let design = regression.design.clone();
    let blocks: Vec<Cow<Dense>> = design.iter().map(|block| block.dense()).collect();
    let columns: Vec<&[f64]> = blocks.iter().flat_map(|block| block.data.chunks(block.rows)).collect();
    if regression.responses > 1 {
        return solve_each_response(regression, (&columns, &weights), prox, &mut point.x, run);
    }
    let (Regression { loss, ridge, linear, .. }, terms) = (regression, prox.scalars());
    let loss = &mut |prediction: &[f64], slopes: &mut [f64]| {
        let value = loss.value(prediction);
        loss.gradient(slopes);
        value
    };
    let mut method =
        ActiveSet::new(Pivots::new(&columns, &terms, &weights, ridge), loss, [ridge, linear], prox);
    let pool = method.minimize(smooth.as_mut(), prox, &mut point.x, run)?;
    let (free, triangle) =
        Some(method.pivots.into_parts()).filter(|parts| parts.0.len() <= MOST_REMEMBERED).unwrap_or_default();
    run.warm = Arc::new(WarmStart { pivots: Basis { pool, free, triangle }, interior: None });
    Ok(())
}
