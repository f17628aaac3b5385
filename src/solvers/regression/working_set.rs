//! Solves a sparse regression on the support and the worst violators of optimality, and touches all of
//! A only to find those.

use std::sync::Arc;

use super::ssnal::Ssnal;
use crate::linalg::vector::{combine, gather, max_abs, scatter};
use crate::order;
use crate::problem::{Counted, KnownProducts, Problem, Regression, Shear, Sheared, Smooth, relative};
use crate::solvers::Ending;
use crate::solvers::gssn::Gssn;
use crate::solvers::quasi_newton::{Metric, QuasiNewton, newton_cost};
use crate::solvers::run::{Run, Stop, allow_stall};

/// With fewer unknowns than this, choosing among them saves nothing.
const FEWEST_UNKNOWNS: usize = 150;
/// The columns added to the support: this many, plus a multiple of its size.
const FIRST_SIZE: usize = 100;
const SPARE_UNITS: usize = 20;
const DENSE_GROWTH: usize = 1;
const SPARSE_GROWTH: usize = 2;
/// Columns are ranked by a gradient inflated by this much, so that near violators are ranked too.
const INFLATION: f64 = 1.5;

#[derive(Clone, Copy, PartialEq)]
pub enum Inner {
    Gssn,
    QuasiNewton,
    Ssnal,
}

pub fn applies(problem: &Problem) -> bool {
    problem.prox.len() >= FEWEST_UNKNOWNS
        && problem.regression.is_some()
        && problem.composite.is_none()
        && problem.prox.splits()
}

/// Without a matrix to take columns from, a working set still spares a first-order method its passes over long vectors.
pub fn shortens_vectors(problem: &Problem) -> bool {
    const FEWEST_UNKNOWNS: usize = 2000;
    let Problem { regression, convex, prox, .. } = problem;
    regression.is_none()
        && *convex
        && prox.len() >= FEWEST_UNKNOWNS
        && prox.has_penalty()
        && !prox.has_spectral_term()
        && prox.splits()
}

pub struct WorkingSet<'a> {
    pub problem: &'a mut Problem,
    inner: Inner,
    units: Vec<usize>,
    /// Sparse columns are so cheap that a wide matrix starts with more of them.
    first_size: usize,
    /// For a nonconvex g, whose prox depends on the step: f's curvatures, and GSSN's last λ over them.
    curvatures: Vec<f64>,
    step_length: f64,
    dual: Ssnal,
    products: KnownProducts,
    /// The relative error in the Hessian of the last inner solve.
    model_error: f64,
}

impl<'a> WorkingSet<'a> {
    pub fn new(problem: &'a mut Problem, inner: Inner) -> Self {
        let is_sparse = problem.regression.as_ref().is_some_and(|regression| !regression.is_dense());
        let units = problem.prox.units();
        let first_size = match problem.regression {
            None => units.len(),
            Some(_) => usize::from(is_sparse) * units.len() / 100,
        };
        Self {
            problem,
            inner,
            units,
            first_size,
            curvatures: Vec::new(),
            step_length: 1.0,
            dual: Ssnal::default(),
            products: KnownProducts::default(),
            model_error: 0.0,
        }
    }

    pub fn gradient(&mut self, x: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; x.len()];
        self.problem.smooth.value(x);
        self.problem.smooth.gradient(&mut gradient);
        gradient
    }

    /// `length` times the step that minimises f along each coordinate.
    pub fn coordinate_steps(&mut self, x: &[f64], length: f64) -> Vec<f64> {
        if let (Some(regression), true) = (&mut self.problem.regression, self.curvatures.is_empty()) {
            let weights = regression.weights_at(x);
            self.curvatures = regression.curvatures(&weights);
        }
        let mut steps: Vec<f64> =
            self.curvatures.iter().map(|&m| length / if m > 0.0 { m } else { 1.0 }).collect();
        self.problem.prox.level(&mut steps);
        steps
    }

    /// How fast a forward-backward step, `step_factor` times the usual one, moves each unit that is at zero.
    /// The speed stands at the unit's first coordinate; a unit in the support has an infinite one.
    pub fn speeds(&mut self, x: &[f64], gradient: &[f64], inflation: f64, step_factor: f64) -> Vec<f64> {
        if self.problem.prox.is_convex() && self.problem.prox.is_separable() {
            let mut speeds = vec![0.0; x.len()];
            for (run, term) in self.problem.prox.scalars().runs(0..x.len()) {
                let (left, right) = term.slopes(0.0);
                let at_zero = |slope: f64| (slope + left).max(-(slope + right)).max(0.0);
                combine(&mut speeds[run.clone()], [&x[run.clone()], &gradient[run]], |[x, slope]| {
                    if x == 0.0 { at_zero(inflation * slope) } else { f64::INFINITY }
                });
            }
            return speeds;
        }
        let (is_convex, unit_speed) = (self.problem.prox.is_convex(), max_abs(gradient).max(1e-100));
        let steps = match is_convex {
            true => vec![1e-9 / unit_speed; x.len()],
            false => self.coordinate_steps(x, step_factor * self.step_length),
        };
        let argument: Vec<f64> = gradient.iter().zip(&steps).map(|(g, t)| -inflation * t * g).collect();
        let (mut moved, mut speeds) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        self.problem.prox.prox(&argument, &steps, &mut moved);
        for (j, &unit) in self.units.iter().enumerate() {
            if x[j] != 0.0 {
                speeds[unit] = f64::INFINITY;
            } else if moved[j] != 0.0 {
                speeds[unit] +=
                    (moved[j] / unit_speed / if is_convex { steps[j] } else { steps[j].sqrt() }).powi(2);
            }
        }
        speeds.iter_mut().filter(|speed| **speed > 0.0).for_each(|speed| *speed = unit_speed * speed.sqrt());
        speeds
    }

    /// The support, and the fastest units: a first batch, plus `growth` for each one in the support, and no more
    /// than `most`.
    pub fn choose(&self, speeds: &[f64], growth: usize, most: usize) -> Vec<usize> {
        let mut ranked: Vec<f64> = speeds.iter().copied().filter(|&speed| speed > 0.0).collect();
        let support = ranked.iter().filter(|speed| speed.is_infinite()).count();
        let wanted = support + most.min(self.first_size.max(FIRST_SIZE) + growth * support);
        let least = if wanted < ranked.len() {
            let place = ranked.len() - 1 - wanted;
            order::nth(&mut ranked, place)
        } else {
            f64::MIN_POSITIVE
        };
        (0..speeds.len()).filter(|&j| speeds[self.units[j]] >= least).collect()
    }

    /// Whether all the steps on the Gram matrix of so many unknowns cost less than one more pass over A.
    fn is_cheap_to_finish(&self, unknowns: usize) -> bool {
        const STEPS: usize = 50;
        let is_cheap = |it: &Regression| STEPS * (unknowns / it.responses).pow(2) <= it.stored();
        self.problem
            .regression
            .as_ref()
            .is_some_and(|it| it.loss_is_quadratic && it.is_dense() && is_cheap(it))
    }

    fn solve_on(&mut self, columns: &[usize], x: &mut [f64], run: &mut Run) -> Stop {
        if self.problem.regression.is_none() && self.inner == Inner::QuasiNewton {
            return super::quasi_newton_on(self.problem, columns, x, run);
        }
        let Problem { regression, prox, smooth, convex, .. } = &mut *self.problem;
        let is_whole = columns.len() == x.len();
        let prox = if is_whole { Some(prox.clone()) } else { prox.restricted(columns) };
        let (Some(regression), Some(prox)) = (regression, prox) else { return Err(Ending::NumericalError) };
        let mut part = gather(x, columns);
        let may_round = self.inner == Inner::QuasiNewton && !is_whole;
        let has_gram = *convex && self.inner != Inner::Ssnal;
        let gram = has_gram
            .then(|| regression.gram_fit(&mut self.products, columns, (smooth.as_mut(), x), may_round))
            .flatten();
        self.model_error = gram.as_ref().map_or(0.0, |gram| gram.error());
        let mut counted;
        let smooth: &mut dyn Smooth = match (self.inner, gram) {
            (Inner::Ssnal, _) => {
                let stop = self.dual.minimize(&mut regression.fit(columns), &prox, &mut part, run);
                scatter(&part, columns, x);
                return stop;
            }
            (Inner::QuasiNewton, None) if is_whole => {
                return super::quasi_newton_on_all(self.problem, x, run);
            }
            (Inner::Gssn, None) if is_whole => smooth.as_mut(),
            (_, gram) => {
                let inner: Box<dyn Smooth> = match gram {
                    Some(gram) => Box::new(gram),
                    None => Box::new(regression.fit(columns)),
                };
                counted = Counted { inner, counters: Arc::clone(&run.counters) };
                &mut counted
            }
        };
        let (shear, mut sheared) = (convex.then(|| Shear::find(smooth, &prox, &part)).flatten(), None);
        shear.iter().for_each(|shear| shear.enter(&mut part));
        let smooth: &mut dyn Smooth = match &shear {
            Some(shear) => sheared.insert(Sheared { inner: smooth, shear }),
            None => smooth,
        };
        let stop = if self.inner == Inner::Gssn {
            let mut gssn = Gssn::new(&prox, *convex);
            let stop = gssn.minimize(smooth, &mut part, run);
            self.step_length = gssn.step_length().min(1.0);
            stop
        } else {
            let (assembly, mut is_first) = (smooth.hessian_assembly(), true);
            let metric = &mut |smooth: &mut dyn Smooth, _: &[f64]| {
                let is_due = std::mem::take(&mut is_first) || !assembly.constant;
                is_due.then(|| Some(Metric::diagonal(&smooth.hessian_diagonal()?, &prox)))?
            };
            let fallback_cost = newton_cost(Some(assembly), columns.len());
            QuasiNewton { smooth, prox: &prox, convex: *convex, metric, fallback_cost }
                .minimize(&mut part, run)
        };
        shear.iter().for_each(|shear| shear.leave(&mut part));
        scatter(&part, columns, x);
        stop
    }

    pub fn solve(&mut self, x: &mut [f64], run: &mut Run) -> Stop {
        /// Inner solves go this far below the violation outside the working set, and in the end below the
        /// tolerance, which costs a Newton method little and closes the duality gap.
        const INNER_SHARE: f64 = 0.3;
        const FINAL_SHARE: f64 = 1e-2;
        /// A first-order method pays for each digit, and for each new start.
        const FIRST_ORDER_SHARES: (f64, f64) = (0.1, 0.5);
        let everything: Vec<usize> = (0..x.len()).collect();
        if !applies(self.problem) && !shortens_vectors(self.problem) {
            return self.solve_on(&everything, x, run);
        }
        let is_first_order = self.inner == Inner::QuasiNewton;
        let (inner_share, final_share) =
            if is_first_order { FIRST_ORDER_SHARES } else { (INNER_SHARE, FINAL_SHARE) };
        let (finest, mut reached) = (final_share * run.tolerance, f64::INFINITY);
        let is_dense = self.problem.regression.as_ref().is_some_and(|regression| regression.is_dense());
        let (growth, mut columns) = (if is_dense { DENSE_GROWTH } else { SPARSE_GROWTH }, Vec::new());
        // From a warm start, the first working set is nearly the last.
        let is_warm = self.problem.regression.is_some() && x.iter().any(|&entry| entry != 0.0);
        loop {
            run.check_budget()?;
            let gradient = self.gradient(x);
            let mut outside = self.speeds(x, &gradient, 1.0, 1.0);
            outside.iter_mut().for_each(|speed| *speed = if speed.is_infinite() { 0.0 } else { *speed });
            columns.iter().for_each(|&j| outside[j] = 0.0);
            let violation = relative(max_abs(&outside), max_abs(&gradient)).min(1.0);
            let is_convex = self.problem.prox.is_convex();
            if reached <= finest && (violation <= finest || is_convex && violation <= run.tolerance) {
                return Ok(());
            }
            let mut speeds = self.speeds(x, &gradient, INFLATION, 1.0);
            if is_convex {
                // A violator with little or no penalty gains nothing from the inflation, and must not be passed over.
                let lead = speeds.iter().copied().filter(|speed| speed.is_finite()).fold(0.0, f64::max);
                speeds
                    .iter_mut()
                    .zip(&outside)
                    .filter(|pair| *pair.1 > 0.0)
                    .for_each(|(speed, _)| *speed += lead);
            }
            // Once few units violate, there is no call for many more than those.
            let violators = outside.iter().filter(|&&speed| speed > 0.0).count();
            let most = if is_first_order { 3 * violators / 2 + SPARE_UNITS } else { usize::MAX };
            columns = self.choose(&speeds, growth, most);
            if columns.is_empty() {
                return Ok(());
            }
            if 2 * columns.len() > x.len() || self.inner != Inner::QuasiNewton && 3 * columns.len() > x.len()
            {
                return run.with_tolerance(finest, |run| self.solve_on(&everything, x, run));
            }
            let before = reached.min(1.0);
            reached = if is_convex && !is_warm && !self.is_cheap_to_finish(columns.len()) {
                (inner_share * violation).min(0.3 * reached).max(finest)
            } else {
                finest
            };
            run.advance()?;
            allow_stall(run.with_tolerance(reached, |run| self.solve_on(&columns, x, run)))?;
            // A step leaves about that share of the residual that it started from.
            reached = reached.max(self.model_error * before);
        }
    }
}
