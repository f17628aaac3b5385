//! `interior`: minimize a convex quadratic plus ℓ1 and 2-norms of affine rows, under linear and
//! second-order cone constraints.
//!
//! Mehrotra's primal-dual interior-point method. It takes some 20 factorisations however many kinks
//! change sides, where a semismooth Newton method needs one for each wave of them. It stops on the
//! problem's residuals.

mod cone;
mod cost;
mod gram;
mod l1_balls;
mod norms;
mod system;
mod terms;

use cone::Limit;
pub use cost::{affords, suits};
use l1_balls::L1Ball;
use norms::Norms;
use system::System;
use terms::{Aim, Bound, Equation, Terms};

use super::Status;
use super::run::{Run, Stop};
use crate::linalg::vector::{axpy, max_abs, norm, scale};
use crate::linalg::{Cholesky, Matrix, Sparse};
use crate::problem::prox::{Norm, ProxSum};
use crate::problem::{Point, Problem, Residuals, relative};

/// The share of the way to the boundary that a step goes.
const REACH: f64 = 0.99;
const SHORT_REACH: f64 = 0.1;
const PREDICTOR: Aim = Aim { product: 0.0, correction: 0.0 };
/// Each corrects the last one's second-order term, for a fraction of a factorisation's cost.
const FURTHER_CORRECTORS: usize = 2;
/// Iterations that bring the point no closer, after which the model is infeasible or unbounded, or
/// rounding has taken over.
const PATIENCE: usize = 5;

/// The terms of h and g, on the rows of G and then on one row for each unknown that g acts on.
#[derive(Default)]
struct Cones {
    bounds: Vec<Bound>,
    equations: Vec<Equation>,
    norms: Norms,
    balls: Vec<L1Ball>,
    /// The value that each row is drawn to at the start, if any.
    targets: Vec<Option<f64>>,
}

impl Cones {
    /// Gives a row to each of the ascending `coordinates`.
    fn add(&mut self, sum: &ProxSum, coordinates: &[usize]) {
        let (scalars, mut rows) = (sum.scalars(), vec![0; sum.len()]);
        for &i in coordinates {
            let (row, term) = (self.targets.len(), &scalars[i]);
            rows[i] = row;
            self.targets.push((!term.is_free()).then(|| term.clip(term.shift)));
            if term.lower == term.upper {
                self.equations.push(Equation::new(row, term.lower));
                continue;
            }
            let limits =
                [(1.0, term.lower), (-1.0, term.upper)].into_iter().filter(|limit| limit.1.is_finite());
            self.bounds.extend(limits.map(|(sign, level)| Bound::new(row, sign, level)));
            if term.weight > 0.0 {
                self.norms.push(term.weight, None, [(row, term.shift)]);
            }
        }
        for (norm, members) in sum.norms().unwrap_or_default() {
            let entries = members.iter().map(|&i| (rows[i], scalars[i].shift));
            let limit = |row, shift| Some(Limit { row, shift, mismatch: 0.0 });
            match norm {
                Norm::L1Ball { radius } => self.balls.push(L1Ball::new(radius, entries)),
                Norm::Euclidean(norm) => {
                    if norm.weight > 0.0 {
                        self.norms.push(norm.weight, None, entries.clone());
                    }
                    if norm.upper.is_finite() {
                        self.norms.push(0.0, limit(None, -norm.upper), entries);
                    }
                }
                Norm::Cone => {
                    let height = members[members.len() - 1];
                    self.norms.push(
                        0.0,
                        limit(Some(rows[height]), scalars[height].shift),
                        entries.take(members.len() - 1),
                    );
                }
            }
            members.iter().for_each(|&i| self.targets[rows[i]] = Some(scalars[i].shift));
        }
    }

    /// The rows of all outer products in D, each with the number of its product.
    fn grouped_rows(&self) -> Vec<(usize, usize)> {
        let norms = self.norms.groups().enumerate().flat_map(|(k, rows)| rows.map(move |row| (k, row)));
        let balls = (self.norms.groups().count()..).zip(&self.balls);
        norms.chain(balls.flat_map(|(k, ball)| ball.rows().map(move |row| (k, row)))).collect()
    }

    /// The weight of each outer product, and the entries of all their vectors in a row.
    fn outer_products(&self) -> (impl Iterator<Item = f64>, impl Iterator<Item = f64>) {
        let ((weights, entries), balls) =
            (self.norms.outer_products(), || self.balls.iter().map(L1Ball::outer_product));
        (
            weights.chain(balls().map(|product| product.0)),
            entries.chain(balls().flat_map(|product| product.1)),
        )
    }

    fn has_inequalities(&self) -> bool {
        !self.bounds.is_empty() || self.norms.has_limits() || !self.balls.is_empty()
    }

    fn all(&mut self) -> [&mut dyn Terms; 4] {
        [&mut self.bounds, &mut self.equations, &mut self.norms, &mut self.balls]
    }

    fn gap(&mut self, length: f64) -> f64 {
        self.all().iter().map(|terms| terms.gap(length)).sum()
    }
}

struct Interior {
    cones: Cones,
    system: System,
    /// Jᵀ, and J.
    transposed: Matrix,
    jacobian: Matrix,
    x: Vec<f64>,
    /// Of f, at x.
    gradient: Vec<f64>,
}

impl Interior {
    /// Also returns the values of the rows.
    fn new(problem: &mut Problem, x: &[f64]) -> Option<(Self, Vec<f64>)> {
        let (mut cones, mut transposed, mut rows) =
            (Cones::default(), Sparse::with_rows(x.len()), Vec::new());
        if let Some(composite) = &mut problem.composite {
            rows.resize(composite.outer.len(), 0.0);
            composite.map.evaluate(x, &mut rows);
            transposed = composite.map.jacobian().sparse().transposed();
            cones.add(&composite.outer, &(0..rows.len()).collect::<Vec<_>>());
        }
        let acted_on = problem.prox.coordinates();
        cones.add(&problem.prox, &acted_on);
        acted_on.iter().for_each(|&j| transposed.push_column([(j, 1.0)]));
        rows.extend(acted_on.iter().map(|&j| x[j]));
        let mut gradient = vec![0.0; x.len()];
        problem.smooth.value(x);
        problem.smooth.gradient(&mut gradient);
        let system = System::new(problem.smooth.hessian().sparse().into_owned(), &transposed, &cones)?;
        let (jacobian, transposed) = (transposed.transposed().into(), transposed.into());
        Some((Self { cones, system, transposed, jacobian, x: x.to_vec(), gradient }, rows))
    }

    /// The step of x and of the rows, at which f's gradient balances the pulls on the rows.
    fn balance(&self, factor: &Cholesky, pulls: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut step, mut change) = (vec![0.0; self.x.len()], vec![0.0; pulls.len()]);
        self.jacobian.apply_transposed(pulls, &mut step);
        axpy(1.0, &self.gradient, &mut step);
        scale(-1.0, &mut step);
        factor.solve(&mut step);
        self.transposed.apply_transposed(&step, &mut change);
        (step, change)
    }

    /// Returns f at the new point.
    fn shift(&mut self, problem: &mut Problem, length: f64, step: &[f64]) -> f64 {
        axpy(length, step, &mut self.x);
        let value = problem.smooth.value(&self.x);
        problem.smooth.gradient(&mut self.gradient);
        value
    }

    /// Ties each row to its target with a spring, and centres the cones on the point that results.
    /// The least slack is `boldness` times the typical distance from a target.
    fn start(&mut self, problem: &mut Problem, mut rows: Vec<f64>, boldness: f64) -> Option<()> {
        let squares = self.transposed.gram_diagonal(&vec![1.0; self.x.len()]);
        let sizes: Vec<f64> = squares.iter().map(|&sum| if sum > 0.0 { sum.sqrt() } else { 1.0 }).collect();
        let targets = std::mem::take(&mut self.cones.targets);
        let offsets = |rows: &[f64]| -> Vec<f64> {
            (0..rows.len()).map(|i| targets[i].map_or(0.0, |target| (rows[i] - target) / sizes[i])).collect()
        };
        let positive = |value: f64| if value.is_normal() { value } else { 1.0 };
        let curvature = problem.smooth.hessian().diagonal().iter().sum::<f64>() / self.x.len() as f64;
        let distances = offsets(&rows);
        let spring = if curvature > 0.0 {
            curvature
        } else {
            positive(max_abs(&self.gradient)) / positive(max_abs(&distances))
        };

        let weight = |i: usize| if targets[i].is_some() { spring / (sizes[i] * sizes[i]) } else { 0.0 };
        let factor = self.system.factor((0..rows.len()).map(weight).collect(), None)?;
        let pulls: Vec<f64> =
            distances.iter().zip(&sizes).map(|(distance, size)| spring * distance / size).collect();
        let (step, change) = self.balance(&factor, &pulls);
        self.shift(problem, 1.0, &step);
        axpy(1.0, &change, &mut rows);
        let room = positive(norm(&offsets(&rows)) / (rows.len() as f64).sqrt()) * boldness;
        // A norm's multipliers are of a known size. Those of bounds are not, and grow only slowly.
        let force = spring * room * if self.cones.has_inequalities() { 10.0 } else { 1.0 };
        let typical_norm = self.cones.norms.value(&rows) / self.cones.norms.degree().max(1) as f64;
        let product = positive(typical_norm.max(force * room));
        self.cones.all().iter_mut().for_each(|terms| terms.start(&rows, &sizes, product, room));
        Some(())
    }

    /// The step of x towards an aim, and the length at which the cones' steps meet their boundary.
    fn direction(&mut self, factor: &Cholesky, aim: Aim) -> (Vec<f64>, f64) {
        let mut pulls = vec![0.0; self.jacobian.shape().rows];
        self.cones.all().iter_mut().for_each(|terms| terms.aim(aim, &mut pulls));
        let (step, change) = self.balance(factor, &pulls);
        (step, self.cones.all().iter_mut().map(|terms| terms.follow(&change)).fold(f64::INFINITY, f64::min))
    }

    /// A predictor and its correctors. Returns f at the new point, and the length of the step.
    fn iterate(&mut self, problem: &mut Problem, gap: f64) -> Option<(f64, f64)> {
        let mut weights = vec![0.0; self.jacobian.shape().rows];
        self.cones.all().iter_mut().for_each(|terms| terms.linearize(&mut weights));
        let factor = self.system.factor(weights, Some(&self.cones))?;
        let (_, reach) = self.direction(&factor, PREDICTOR);
        let degree: usize = self.cones.all().iter().map(|terms| terms.degree()).sum();
        let centring = relative(self.cones.gap(reach.min(1.0)), gap).clamp(0.0, 1.0).powi(3);
        // A short predictor's second-order term is far larger than that of any step that can be taken.
        let correction = if reach < SHORT_REACH { reach } else { 1.0 };
        let aim = Aim { product: centring * gap / degree.max(1) as f64, correction };
        let (mut step, mut reach) = self.direction(&factor, aim);
        for _ in 0..FURTHER_CORRECTORS {
            if REACH * reach >= 1.0 {
                break;
            }
            let before = reach;
            (step, reach) = self.direction(&factor, Aim { correction: 1.0, ..aim });
            if reach < 0.8 * before {
                self.direction(&factor, PREDICTOR);
                (step, reach) = self.direction(&factor, aim);
                break;
            }
        }
        let length = (REACH * reach).min(1.0);
        self.cones.all().iter_mut().for_each(|terms| terms.advance(length));
        Some((self.shift(problem, length, &step), length))
    }

    /// The point with its multipliers. A proximal step puts the unknowns exactly on g's kinks and bounds.
    fn answer(&mut self, problem: &mut Problem, run: &mut Run) -> (Point, Residuals) {
        let mut point = problem.point(self.x.clone());
        let mut multipliers = vec![0.0; self.jacobian.shape().rows];
        self.cones.all().iter().for_each(|terms| terms.add_multipliers(&mut multipliers));
        multipliers.truncate(point.y.len());
        point.y = multipliers;
        run.gauge.observe(&point.x);
        let mut residuals = Residuals::settling(problem, &mut point, &run.gauge, run.tolerance);
        if !problem.prox.is_zero() {
            problem.prox.prox(&residuals.prox_argument, &residuals.steps, &mut point.x);
            residuals = Residuals::at(problem, &point, &run.gauge);
        }
        (point, residuals)
    }
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let start = point.x.clone();
    for boldness in [3.0, 1e4, 1e8] {
        let (mut method, rows) = Interior::new(problem, &start).ok_or(Status::Stalled)?;
        if run.has_fallback && method.system.gram.fills_in() {
            break;
        }
        run.check_budget()?;
        let has_bounds = method.cones.has_inequalities();
        method.start(problem, rows, if has_bounds { boldness } else { 1.0 }).ok_or(Status::Stalled)?;
        let stop = converge(method, problem, point, run);
        // Steps stay short if the answer lies far beyond the first slacks.
        if stop != Err(Status::Stalled) || point.x != start || !has_bounds {
            return stop;
        }
    }
    Err(Status::Stalled)
}

fn converge(mut method: Interior, problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let (mut gap, mut unmet, mut idle) = (method.cones.gap(0.0), 1.0, 0);
    let mut largest_gap = gap;
    // The residuals cost as much as an iteration, so they wait for a gap at which they may be met.
    let (mut best, mut least_distance, mut due) = (f64::INFINITY, f64::INFINITY, run.tolerance);
    loop {
        let stop = run.advance();
        let Some((value, length)) = stop.ok().and_then(|()| method.iterate(problem, gap)) else {
            if stop.is_err() && best.is_infinite() {
                *point = method.answer(problem, run).0;
            }
            return stop.and(Err(Status::Stalled));
        };
        (gap, unmet) = (method.cones.gap(0.0), unmet * (1.0 - length));
        largest_gap = largest_gap.max(gap);
        let distance = relative(gap, largest_gap).max(unmet);
        method.cones.equations.iter_mut().for_each(|equation| equation.stiffen(distance));
        if !(value.is_finite() && gap.is_finite()) {
            return Err(Status::Stalled);
        }
        // The gap may rise for as long as the equations are far from being met.
        let is_closer = distance < 0.95 * least_distance || length > 0.02 && unmet > 1e-10;
        idle = if is_closer && distance > 1e-20 { 0 } else { idle + 1 };
        least_distance = least_distance.min(distance);
        if distance > due && idle < PATIENCE {
            run.report(problem.objective(&method.x), distance, unmet);
            continue;
        }
        let (candidate, residuals) = method.answer(problem, run);
        run.report(residuals.objective, residuals.stationarity, residuals.feasibility);
        // A point far from an answer would be a poor start for the solver that takes over.
        if residuals.worst() < best.min(1e-3) {
            (*point, best) = (candidate, residuals.worst());
        }
        if best <= run.tolerance {
            return Ok(());
        }
        if idle >= PATIENCE {
            return Err(Status::Stalled);
        }
        due = distance * (2.0 * run.tolerance / residuals.worst()).max(1e-3);
    }
}
