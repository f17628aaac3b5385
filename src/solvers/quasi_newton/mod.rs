//! `quasi-newton`: minimize f(x) + g(x), for a smooth f and a g with a cheap prox, by one gradient and one
//! prox in each iteration.
//!
//! Every iterate is a prox, x = prox(u), so that r = ∇f(x) + (u − x)/t is a subgradient of the objective. The next
//! argument u is a forward step, corrected from the last few changes of x and r. The correction is that of L-BFGS on
//! the coordinates that move (Nocedal), or Anderson's in a convex model with a g (Mai and Johansson, "Anderson
//! acceleration of proximal gradient methods"). A nonmonotone search falls back to the plain step. It stops when r
//! is relatively small.

pub mod low_rank;
mod memory;
mod metric;

use memory::{Correction, Memory};
pub use metric::Metric;

use super::Ending;
use super::run::{Meter, Run, Sample, StallTest, Stop, rounding};
use crate::linalg::random::Random;
use crate::linalg::vector::{all_finite, axpy, combine, dot, max_abs, scale, sum_of};
use crate::problem::prox::ProxSum;
use crate::problem::{Assembly, Problem, Smooth};

/// The objective may rise to the highest of so many last values.
const REMEMBERED_VALUES: usize = 5;
const DECREASE_SHARE: f64 = 1e-4;
const PATIENCE: usize = 200;

/// A first-order method is worth trying where a product with the Hessian is dear, and no sparse factor is to be had.
pub fn suits(problem: &mut Problem) -> bool {
    const LEAST_PRODUCT_COST: usize = 100_000;
    /// Below this, a nonconvex model is left to Newton's method and its trust region.
    const FEWEST_UNKNOWNS: [usize; 2] = [1000, 400];
    if !problem.prox.is_convex() || problem.has_kinks || !problem.convex && !problem.prox.is_separable() {
        return false;
    }
    if let Some(regression) = problem.regression.as_ref().filter(|_| problem.convex) {
        let has_working_set = super::has_working_set(problem);
        return regression.stored() * regression.responses >= LEAST_PRODUCT_COST
            && (regression.is_dense() || has_working_set);
    }
    problem.prox.len() >= FEWEST_UNKNOWNS[usize::from(problem.convex)]
        && (problem.prox.has_spectral_term() || has_full_columns(problem.smooth.as_mut(), problem.prox.len()))
}

/// Whether columns from the Hessian's middle have many entries. Planning its assembly would cost more than this look.
fn has_full_columns(smooth: &mut dyn Smooth, len: usize) -> bool {
    /// A stiffness matrix of a solid has 81.
    const MANY: usize = 150;
    let mut random = Random::new(0);
    smooth.value(&(0..len).map(|_| 0.1 + 0.1 * random.uniform()).collect::<Vec<_>>());
    [len / 3, 2 * len / 3].into_iter().all(|j| {
        let (mut axis, mut column) = (vec![0.0; len], vec![0.0; len]);
        axis[j] = 1.0;
        smooth.hessian_vector(&axis, &mut column);
        column.iter().filter(|&&entry| entry != 0.0).count() > MANY
    })
}

/// About how many gradients a solve by Newton's method would cost.
pub fn newton_cost(assembly: Option<Assembly>, len: usize) -> f64 {
    const ITERATIONS: f64 = 8.0;
    const GRADIENTS: f64 = 4.0;
    const PRODUCTS: f64 = 60.0;
    const BLOCKED_SPEEDUP: f64 = 6.0;
    let by_factor = assembly.map_or(PRODUCTS, |assembly| {
        (assembly.cost + (len as f64).powi(3) / 6.0) / BLOCKED_SPEEDUP / assembly.product_cost
    });
    ITERATIONS * (GRADIENTS + by_factor.min(PRODUCTS))
}

#[derive(Clone, Default)]
pub struct Iterate {
    x: Vec<f64>,
    value: f64,
    objective: f64,
    gradient: Vec<f64>,
    /// r.
    residual: Vec<f64>,
}

/// Gives the metric at f's current point, or `None` if the last one still serves.
type Renewal<'a> = dyn FnMut(&mut dyn Smooth, &[f64]) -> Option<Metric> + 'a;

pub struct QuasiNewton<'a> {
    pub smooth: &'a mut dyn Smooth,
    pub prox: &'a ProxSum,
    pub convex: bool,
    pub metric: &'a mut Renewal<'a>,
    /// What the solver that would take over is expected to cost, in gradients.
    pub fallback_cost: f64,
}

/// Whether the rate over the last third of the iterations foretells more of them than the fallback would cost.
/// `least` holds the least residual up to each iteration.
pub fn is_slow(least: &[f64], tolerance: f64, fallback_cost: f64) -> bool {
    let (count, window) = (least.len(), least.len() / 3);
    if (count as f64) < fallback_cost / 4.0 || window < 5 {
        return false;
    }
    let (then, now) = (least[count - 1 - window], least[count - 1]);
    // A model that has taken long is ill-conditioned, which slows the fallback too.
    let fallback_cost = (3.0 * count as f64).clamp(fallback_cost, 3.0 * fallback_cost);
    window as f64 * (now / tolerance).ln() > fallback_cost * (then / now).ln()
}

impl QuasiNewton<'_> {
    /// The t that minimises f's quadratic model along the gradient, within a change of about x's size.
    fn first_step(&mut self, at: &Iterate, metric: &Metric) -> f64 {
        if metric.is_whole() {
            return 1.0;
        }
        let (mut direction, mut image) = (at.gradient.clone(), at.gradient.clone());
        metric.solve(&mut direction);
        self.smooth.hessian_vector(&direction, &mut image);
        let (exact, reach) = (
            dot(&direction, &at.gradient) / dot(&direction, &image).abs(),
            max_abs(&at.x) / max_abs(&direction),
        );
        let step = if self.convex || reach == 0.0 { exact } else { exact.min(0.5 * reach) };
        if step.is_normal() { step } else { 1.0 }
    }

    /// Moves `next` to the prox of `argument`. False if the objective there is not enough below `ceiling`.
    fn try_argument(
        &mut self,
        argument: &[f64],
        steps: &[f64],
        at: &Iterate,
        ceiling: f64,
        next: &mut Iterate,
    ) -> bool {
        self.prox.prox(argument, steps, &mut next.x);
        next.value = self.smooth.value(&next.x);
        next.objective = next.value + self.prox.value(&next.x);
        let promise = sum_of([&at.residual, &next.x, &at.x], |[r, z, x]| r * (x - z)).max(0.0);
        let noise = 4.0 * (rounding(at.value) + rounding(at.objective - at.value));
        if !next.objective.is_finite() || next.objective > ceiling + noise - DECREASE_SHARE * promise {
            return false;
        }
        self.smooth.gradient(&mut next.gradient);
        combine(&mut next.residual, [&next.gradient, argument, &next.x, steps], |[g, u, x, t]| {
            g + (u - x) / t
        });
        all_finite(&next.residual)
    }

    /// Iterates until the run's tolerance is met, and leaves the best point in `x`. If the run has a fallback and
    /// the rate is poor, it ends as at a limit of its own.
    pub fn minimize(&mut self, x: &mut [f64], run: &mut Run) -> Stop {
        const MOST_HALVINGS: usize = 60;
        let (len, value) = (x.len(), self.smooth.value(x));
        let mut gradient = vec![0.0; len];
        self.smooth.gradient(&mut gradient);
        let objective = value + self.prox.value(x);
        if !objective.is_finite() || !all_finite(&gradient) {
            return Err(Ending::NumericalError);
        }
        let mut at = Iterate { x: x.to_vec(), value, objective, residual: gradient.clone(), gradient };
        let mut metric = (self.metric)(self.smooth, x).ok_or(Ending::NumericalError)?;
        let (mut step, mut next) = (self.first_step(&at, &metric), at.clone());
        let is_smooth = self.prox.is_zero();
        let rule = if self.convex && !is_smooth { Correction::Anderson } else { Correction::Bfgs };
        let mut memory = Memory::new(rule, len);
        let (mut meter, mut progress) = (Meter::default(), StallTest::new(PATIENCE));
        let (mut values, mut least, mut renewal) = (vec![objective], Vec::<f64>::new(), 3);
        // A whole matrix is dear, and the corrections make up for a good deal of drift in it.
        renewal *= if metric.is_whole() { 6 } else { 1 };
        let (mut argument, mut steps, mut lowest) = (vec![0.0; len], vec![0.0; len], objective);
        loop {
            run.advance()?;
            let recent = if is_smooth { 1 } else { REMEMBERED_VALUES };
            let ceiling = values.iter().rev().take(recent).copied().fold(f64::MIN, f64::max);
            // The argument is the one that gives x again, less `length` times a direction.
            let (mut direction, mut length) = (memory.direction(&at, &metric, step), 1.0);
            for trial in 0.. {
                if direction.is_none() || trial == rule.trials() {
                    (direction, length) = (None, 1.0);
                    step *= if trial > 0 { 0.5 } else { 1.0 };
                }
                metric.steps(step, &mut steps);
                match &direction {
                    Some(direction) => combine(
                        &mut argument,
                        [&at.x, &steps, &at.residual, &at.gradient, direction],
                        |[x, t, r, g, d]| x + t * (r - g) - length * d,
                    ),
                    None => {
                        argument.copy_from_slice(&at.gradient);
                        metric.solve(&mut argument);
                        scale(-step, &mut argument);
                        axpy(1.0, &at.x, &mut argument);
                    }
                }
                run.counters.prox.tick();
                if self.try_argument(&argument, &steps, &at, ceiling, &mut next) {
                    break;
                }
                run.check_budget()?;
                if trial > MOST_HALVINGS {
                    return Err(Ending::Stalled);
                }
                length *= 0.3;
            }
            // The start has no subgradient, and so no change of r.
            step = memory.observe(&at, &next, &metric, is_smooth || values.len() > 1).unwrap_or(2.0 * step);
            std::mem::swap(&mut at, &mut next);
            let sample = Sample { x: &at.x, value: at.value, gradient: &at.gradient, residual: &at.residual };
            let residual =
                meter.measure(run, sample, &mut |v, output| metric.estimate_product(step, v, output));
            run.report(at.objective, residual, 0.0);
            if at.objective <= lowest + 4.0 * rounding(lowest) || residual <= run.tolerance {
                lowest = at.objective;
                x.copy_from_slice(&at.x);
            }
            if residual <= run.tolerance {
                return Ok(());
            }
            progress.watch(&at.x, at.objective, residual)?;
            values.push(at.objective);
            least.push(least.last().map_or(residual, |least| least.min(residual)));
            if run.has_fallback && is_slow(&least, run.tolerance, self.fallback_cost) {
                return Err(Ending::IterationLimit);
            }
            if least.len() == renewal {
                renewal *= 4;
                if let Some(renewed) = (self.metric)(self.smooth, &at.x) {
                    metric = renewed;
                    step = memory.rescale(&metric).unwrap_or(step);
                }
            }
        }
    }
}
