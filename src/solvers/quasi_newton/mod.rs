//! `quasi-newton`: minimize f(x) + g(x), for a smooth f and a g with a cheap prox, by one gradient and at most one
//! prox in each iteration.
//!
//! The forward-backward step is corrected from the last few iterates, by L-BFGS or by Anderson's extrapolation. A search
//! along the corrected direction falls back to the plain step. It stops when a subgradient r of the objective is
//! relatively small.

mod bfgs;
mod congruence;
mod extrapolation;
pub mod low_rank;
mod metric;

use bfgs::Bfgs;
use extrapolation::Extrapolation;
pub use metric::Metric;

use super::Ending;
use super::run::{Meter, Run, Sample, StallTest, Stop, rounding};
use crate::linalg::random::Random;
use crate::linalg::vector::{all_finite, axpy, dot, max_abs, scale, sum_of};
use crate::problem::prox::ProxSum;
use crate::problem::{Assembly, Problem, Smooth};

const DECREASE_SHARE: f64 = 1e-4;
const PATIENCE: usize = 200;
/// The fallback has only a diagonal to precondition it, and costs this many times more where a metric has found better.
const WORTH_OF_BLOCKS: f64 = 4.0;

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

/// The argument of g's prox, and its steps.
struct Forward<'a> {
    prox: &'a ProxSum,
    argument: Vec<f64>,
    steps: Vec<f64>,
}

impl Forward<'_> {
    fn take_prox(&self, next: &mut [f64]) {
        self.prox.prox(&self.argument, &self.steps, next);
    }

    fn take_plain_step(&mut self, at: &Iterate, metric: &Metric, step: f64, next: &mut [f64]) {
        self.argument.copy_from_slice(&at.gradient);
        metric.solve(&mut self.argument);
        scale(-step, &mut self.argument);
        axpy(1.0, &at.x, &mut self.argument);
        self.take_prox(next);
    }
}

/// A memory of the last steps, and the better direction that it gives.
trait Correction {
    /// The lengths that are tried before the plain step, and the last values to the highest of which the objective may rise.
    fn leeway(&self) -> (usize, usize);
    /// Without corrections, it would be t M⁻¹r.
    fn direction(&mut self, at: &Iterate, metric: &Metric, step: f64) -> Option<Vec<f64>>;
    /// Sets `next` to the point that lies a length against a direction.
    fn follow(&self, at: &Iterate, way: (f64, &[f64]), forward: &mut Forward, next: &mut [f64]);
    /// `forward` led to the point, unless that is the start.
    fn set_residual(&self, at: &mut Iterate, forward: Option<&Forward>);
    /// Takes in a step, and suggests the next t.
    fn observe(&mut self, from: &Iterate, to: &Iterate, metric: &Metric) -> f64;
    /// Takes in a new metric, and suggests the next t in it.
    fn rescale(&mut self, metric: &Metric) -> Option<f64>;
}

/// The steps to remember. With few unknowns, a long memory costs nothing beside a gradient.
fn capacity(len: usize, usual: usize) -> usize {
    if len <= 2500 { 12 } else { usual }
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

    /// Evaluates `next` at its point. False if the objective there is not enough below `ceiling`.
    fn descends(&mut self, at: &Iterate, ceiling: f64, next: &mut Iterate) -> bool {
        next.value = self.smooth.value(&next.x);
        next.objective = next.value + self.prox.value(&next.x);
        let promise = sum_of([&at.residual, &next.x, &at.x], |[r, z, x]| r * (x - z)).max(0.0);
        let noise = 4.0 * (rounding(at.value) + rounding(at.objective - at.value));
        if !next.objective.is_finite() || next.objective > ceiling + noise - DECREASE_SHARE * promise {
            return false;
        }
        self.smooth.gradient(&mut next.gradient);
        all_finite(&next.gradient)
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
        // With many kinks in a convex model, extrapolation does better, unless BFGS has a barrier's metric to start from.
        let suits_bfgs = self.prox.is_zero() || !self.convex || !metric.congruences.is_empty();
        let mut correction: Box<dyn Correction> = match suits_bfgs && self.prox.is_separable() {
            true => Box::new(Bfgs::new(self.prox)),
            false => Box::<Extrapolation>::default(),
        };
        correction.set_residual(&mut at, None);
        let (trials, recent) = correction.leeway();
        let usable = |step: f64| (step.is_normal() && step > 0.0).then_some(step);
        let (mut meter, mut progress) = (Meter::default(), StallTest::new(PATIENCE));
        let (mut values, mut least, mut renewal) = (vec![objective], Vec::<f64>::new(), 3);
        // A whole matrix is dear, and the corrections make up for a good deal of drift in it.
        renewal *= if metric.is_whole() { 6 } else { 1 };
        let mut forward = Forward { prox: self.prox, argument: vec![0.0; len], steps: vec![0.0; len] };
        let mut lowest = objective;
        loop {
            run.advance()?;
            let ceiling = values.iter().rev().take(recent).copied().fold(f64::MIN, f64::max);
            let (mut direction, mut length) = (correction.direction(&at, &metric, step), 1.0);
            for trial in 0.. {
                if direction.is_none() || trial == trials {
                    direction = None;
                    step *= if trial > 0 { 0.5 } else { 1.0 };
                }
                run.counters.prox.tick();
                metric.steps(step, &mut forward.steps);
                match &direction {
                    Some(direction) => correction.follow(&at, (length, direction), &mut forward, &mut next.x),
                    None => forward.take_plain_step(&at, &metric, step, &mut next.x),
                }
                if self.descends(&at, ceiling, &mut next) {
                    correction.set_residual(&mut next, Some(&forward));
                    break;
                }
                run.check_budget()?;
                if trial > MOST_HALVINGS {
                    return Err(Ending::Stalled);
                }
                length *= 0.3;
            }
            step = usable(correction.observe(&at, &next, &metric)).unwrap_or(2.0 * step);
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
            let fallback_cost = self.fallback_cost * if metric.has_blocks() { WORTH_OF_BLOCKS } else { 1.0 };
            if run.has_fallback && is_slow(&least, run.tolerance, fallback_cost) {
                return Err(Ending::IterationLimit);
            }
            if least.len() == renewal {
                renewal *= 4;
                if let Some(renewed) = (self.metric)(self.smooth, &at.x) {
                    metric = renewed;
                    step = correction.rescale(&metric).and_then(usable).unwrap_or(step);
                }
            }
        }
    }
}
