//! `sdca`: minimize f(x) + g(x) + h(J x + b), for a separable convex quadratic f and separable convex g and h.
//!
//! Shalev-Shwartz and Zhang's proximal stochastic dual coordinate ascent, with the shrinking of Hsieh, Chang, Lin,
//! Keerthi and Sundararajan. With D for f's Hessian, x = prox_g(w) for w = −D⁻¹(∇f(0) + Jᵀy), so a step in one
//! multiplier reads one row twice. An unknown without curvature gets a proximal term, whose centre follows it after
//! each pass. It stops on the duality gap and the rows' fixed-point residual.

use super::Ending;
use super::quadratic::{affine_rows, diagonal_hessian, has_affordable_jacobian, slopes_at_zero};
use super::quasi_newton::is_slow;
use super::run::{Run, Stop};
use crate::linalg::Sparse;
use crate::linalg::random::Random;
use crate::linalg::vector::{combine, dot, sum_of};
use crate::problem::prox::Scalars;
use crate::problem::{Gauge, Point, Problem, relative};

/// About what `alm` costs, in passes of this method.
const FALLBACK_COST: f64 = 3000.0;
/// The rows left out are looked at again once the error of the others has fallen by this factor.
const SHRUNK_GAIN: f64 = 0.1;
const FINAL_SHARE: f64 = 0.3;

/// Many penalties of long rows, as a loss of sparse data has, would fill a factor. Few unknowns may lack curvature.
pub fn suits(problem: &mut Problem) -> bool {
    const LEAST_SIDE: usize = 1000;
    const LEAST_ROW: f64 = 8.0;
    const MOST_FLAT: usize = 10;
    let len = problem.prox.len();
    let Some(rows) = problem.composite.as_mut() else { return false };
    let penalties = rows.outer.constrained().iter().filter(|&&is_set| !is_set).count();
    len.min(penalties) >= LEAST_SIDE
        && 2 * penalties >= rows.outer.len()
        && rows.map.jacobian_assembly().entries >= LEAST_ROW * rows.outer.len() as f64
        && has_affordable_jacobian(problem)
        && diagonal_hessian(problem.smooth.as_mut(), len)
            .is_some_and(|diagonal| diagonal.iter().filter(|&&entry| entry == 0.0).count() <= MOST_FLAT)
}

/// Each unknown counts in its unit, in which D is 1.
struct Dual {
    units: Vec<f64>,
    /// Jᵀ, and the squared length of each of its columns.
    rows: Sparse,
    row_steps: Vec<f64>,
    offset: Vec<f64>,
    outer: Scalars,
    /// g and w, unless g is zero and w is x.
    terms: Option<(Scalars, Vec<f64>)>,
    x: Vec<f64>,
}

/// What one pass found, before each row's step.
#[derive(Default)]
struct Pass {
    /// h, and what the rows' misses are worth in the objective.
    value: f64,
    gap: f64,
    /// Squares in the metric of the dual: of all misses, of the largest, and of the rows' terms.
    misses: f64,
    worst: f64,
    sizes: f64,
}

impl Dual {
    /// Moves one entry of w.
    fn shift(&mut self, j: usize, change: f64) {
        let Some((terms, argument)) = &mut self.terms else { return self.x[j] += change };
        argument[j] += change;
        self.x[j] =
            terms[j].prox(argument[j] * self.units[j], self.units[j] * self.units[j]).0 / self.units[j];
    }

    /// Steps in each of the `active` multipliers, and drops those whose rows lie further from a kink than `reach`.
    fn pass(&mut self, active: &mut Vec<usize>, reach: f64, y: &mut [f64]) -> Pass {
        let mut pass = Pass::default();
        active.retain(|&i| {
            let (value, step, term) =
                (self.rows.column_dot(i, &self.x) + self.offset[i], self.row_steps[i], &self.outer[i]);
            let argument = value + step * y[i];
            let nearest = term.prox(argument, step).0;
            let (least, most) = term.slopes(nearest);
            let next = ((argument - nearest) / step).max(least).min(most);
            let change = next - std::mem::replace(&mut y[i], next);
            pass.value += term.value(value);
            pass.sizes += (value * value + self.offset[i] * self.offset[i]) / step;
            if change == 0.0 {
                let (lower, upper) = term.piece(argument, nearest);
                return (nearest - lower).min(upper - nearest).powi(2) <= reach * step;
            }
            let miss = step * change * change;
            (pass.misses, pass.worst) = (pass.misses + miss, pass.worst.max(miss));
            pass.gap += (next.abs() + term.weight) * step * change.abs();
            match self.terms {
                None => self.rows.add_column(i, -change, &mut self.x),
                Some(_) => (self.rows.starts[i]..self.rows.starts[i + 1])
                    .for_each(|k| self.shift(self.rows.indices[k] as usize, -change * self.rows.values[k])),
            }
            true
        });
        pass
    }
}

/// The multiple of the penalties' weights, within their range, that cancels most of f's slope. A hinge is half an
/// absolute value and half a slope of f, so this starts its multiplier on the flat side.
fn first_multipliers(rows: &Sparse, outer: &Scalars, linear: &[f64]) -> Vec<f64> {
    let (weights, mut pull): (Vec<f64>, _) =
        ((0..outer.len()).map(|i| outer[i].weight).collect(), vec![0.0; linear.len()]);
    rows.add_product(&weights, &mut pull);
    let share =
        Some(-dot(&pull, linear) / dot(&pull, &pull)).filter(|share| share.is_finite()).unwrap_or(0.0);
    weights.iter().map(|weight| share.clamp(-1.0, 1.0) * weight).collect()
}

/// D^−½, given the squared lengths of J's columns. A flat unknown adds this share to the diagonal of J D⁻¹Jᵀ.
fn units(diagonal: &[f64], squares: &[f64]) -> Vec<f64> {
    const SHARE: f64 = 0.02;
    let curved: f64 =
        squares.iter().zip(diagonal).filter(|it| *it.1 > 0.0).map(|(square, d)| square / d).sum();
    let step =
        |(&entry, square): (&f64, &f64)| if entry > 0.0 { entry.recip() } else { SHARE * curved / square };
    diagonal
        .iter()
        .zip(squares)
        .map(step)
        .map(|step| if step.is_normal() { step.sqrt() } else { 1.0 })
        .collect()
}

impl Dual {
    /// Starts from the point's multipliers, if it has any. Each flat unknown has its centre at the point.
    fn new(
        problem: &mut Problem,
        diagonal: &[f64],
        linear: &[f64],
        point: &mut Point,
        gauge: &Gauge,
    ) -> Self {
        let (jacobian, offset, outer) = affine_rows(problem, gauge);
        let units = units(diagonal, &jacobian.gram_diagonal(&vec![1.0; offset.len()]));
        let (mut rows, outer) = (jacobian.transposed().into_sparse(), outer.scalars());
        rows.values.iter_mut().zip(&rows.indices).for_each(|(value, &j)| *value *= units[j as usize]);
        let square =
            |i: usize| Some(dot(rows.col(i).1, rows.col(i).1)).filter(|it| it.is_normal()).unwrap_or(1.0);
        let mut force: Vec<f64> = linear.iter().zip(&units).map(|(slope, unit)| slope * unit).collect();
        if point.y.iter().all(|&y| y == 0.0) {
            point.y = first_multipliers(&rows, &outer, &force);
        }
        rows.add_product(&point.y, &mut force);
        let (row_steps, zeros) = ((0..rows.cols).map(square).collect(), vec![0.0; units.len()]);
        let terms = (!problem.prox.is_zero()).then(|| (problem.prox.scalars(), zeros.clone()));
        let mut dual = Self { units, rows, row_steps, offset, outer, terms, x: zeros };
        for (j, force) in force.iter().enumerate() {
            dual.shift(j, if diagonal[j] == 0.0 { point.x[j] / dual.units[j] } else { 0.0 } - force);
        }
        dual
    }

    fn write(&self, x: &mut [f64]) {
        match &self.terms {
            None => combine(x, [&self.x, &self.units], |[x, unit]| x * unit),
            Some((terms, argument)) => (self.units.iter().enumerate())
                .for_each(|(j, unit)| x[j] = terms[j].prox(argument[j] * unit, unit * unit).0),
        }
    }
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let (len, count) = (point.x.len(), point.y.len());
    let diagonal = diagonal_hessian(problem.smooth.as_mut(), len).ok_or(Ending::Stalled)?;
    let (linear, constant) =
        (slopes_at_zero(problem.smooth.as_mut(), len), problem.smooth.value(&vec![0.0; len]));
    let mut dual = Dual::new(problem, &diagonal, &linear, point, &run.gauge);
    let mut centres: Vec<(usize, f64)> =
        (0..len).filter(|&j| diagonal[j] == 0.0).map(|j| (j, point.x[j] / dual.units[j])).collect();
    let (goal, mut random, mut least) = (FINAL_SHARE * run.tolerance, Random::new(0), Vec::<f64>::new());
    let (mut active, mut reach) = ((0..count).collect::<Vec<_>>(), f64::INFINITY);
    // From the last pass over all rows: its error, and the sizes of the objective and of the rows.
    let (mut whole_error, mut sizes) = (f64::INFINITY, (0.0, 0.0));
    loop {
        run.advance()?;
        (1..active.len()).for_each(|k| active.swap(k, random.below(k + 1)));
        let is_whole = active.len() == count;
        let mut pass = dual.pass(&mut active, reach, &mut point.y);
        for (j, centre) in &mut centres {
            let change = dual.x[*j] - std::mem::replace(centre, dual.x[*j]);
            dual.shift(*j, change);
            (pass.misses, pass.gap) = (pass.misses + change * change, pass.gap + (change * *centre).abs());
        }
        dual.write(&mut point.x);
        let mut objective = f64::NAN;
        if is_whole {
            let squares = sum_of([&point.x, &diagonal], |[x, d]| 0.5 * d * x * x);
            objective =
                constant + dot(&linear, &point.x) + squares + problem.prox.value(&point.x) + pass.value;
            sizes = ((objective + problem.offset).abs().max(squares), pass.sizes);
        }
        if !pass.gap.is_finite() {
            return Err(Ending::NumericalError);
        }
        let error = relative(pass.gap, sizes.0).max(relative(pass.misses, sizes.1).sqrt());
        run.report(objective, error, 0.0);
        if is_whole && error <= goal {
            return Ok(());
        }
        least.push(least.last().map_or(error, |least| least.min(error)));
        if is_slow(&least, goal, if run.has_fallback { FALLBACK_COST } else { 30.0 * FALLBACK_COST }) {
            return Err(if run.has_fallback { Ending::IterationLimit } else { Ending::Stalled });
        }
        (reach, whole_error) = (pass.worst, if is_whole { error } else { whole_error });
        if error <= goal.max(SHRUNK_GAIN * whole_error) {
            active = (0..count).collect();
        }
    }
}
