//! Solves a sparse regression on the support and the worst violators of optimality, and touches all of
//! A only to find those.

use std::sync::Arc;

use super::ssnal::Ssnal;
use crate::linalg::vector::{gather, max_abs, scatter};
use crate::problem::{Counted, Problem, relative};
use crate::solvers::Ending;
use crate::solvers::gssn::Gssn;
use crate::solvers::run::{Run, Stop, allow_stall};

/// With fewer unknowns than this, choosing among them saves nothing.
const FEWEST_UNKNOWNS: usize = 150;
/// The columns added to the support: this many, plus a multiple of its size.
const FIRST_SIZE: usize = 100;
const DENSE_GROWTH: usize = 1;
const SPARSE_GROWTH: usize = 2;
/// Columns are ranked by a gradient inflated by this much, so that near violators are ranked too.
const INFLATION: f64 = 1.5;

#[derive(Clone, Copy, PartialEq)]
pub enum Inner {
    Gssn,
    Ssnal,
}

pub fn applies(problem: &Problem) -> bool {
    problem.prox.len() >= FEWEST_UNKNOWNS && problem.regression.is_some() && splits(problem)
}

/// Whether g can be cut down to some of the unknowns, and keeps most others at zero under a small force.
pub fn splits(problem: &Problem) -> bool {
    let len = problem.prox.len();
    let mut moved = vec![0.0; len];
    problem.prox.prox(&vec![-1e-100; len], &vec![1.0; len], &mut moved);
    2 * moved.iter().filter(|&&value| value == 0.0).count() > len
        && problem.prox.allows_zero()
        && problem.prox.restricted(&[]).is_some()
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
}

impl<'a> WorkingSet<'a> {
    pub fn new(problem: &'a mut Problem, inner: Inner) -> Self {
        let is_sparse = problem.regression.as_ref().is_some_and(|regression| !regression.is_dense());
        let (units, first_size) =
            (problem.prox.units(), if is_sparse { problem.prox.len() / 100 } else { 0 });
        Self {
            problem,
            inner,
            units,
            first_size,
            curvatures: Vec::new(),
            step_length: 1.0,
            dual: Ssnal::default(),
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
            let weights = regression.loss_weights(&regression.predict(x));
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
            let terms = self.problem.prox.scalars();
            let speed = |j: usize| {
                if x[j] == 0.0 {
                    terms[j].violation(0.0, inflation * gradient[j]).max(0.0)
                } else {
                    f64::INFINITY
                }
            };
            return (0..x.len()).map(speed).collect();
        }
        let steps = match self.problem.prox.is_convex() {
            true => vec![1e-9 / max_abs(gradient).max(1e-100); x.len()],
            false => self.coordinate_steps(x, step_factor * self.step_length),
        };
        let argument: Vec<f64> = gradient.iter().zip(&steps).map(|(g, t)| -inflation * t * g).collect();
        let (mut moved, mut speeds) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        self.problem.prox.prox(&argument, &steps, &mut moved);
        let is_convex = self.problem.prox.is_convex();
        for (j, &unit) in self.units.iter().enumerate() {
            if x[j] != 0.0 {
                speeds[unit] = f64::INFINITY;
            } else if moved[j] != 0.0 {
                speeds[unit] =
                    f64::hypot(speeds[unit], moved[j] / if is_convex { steps[j] } else { steps[j].sqrt() });
            }
        }
        speeds
    }

    /// The support, and the fastest units: a first batch, plus `growth` for each one in the support.
    pub fn choose(&self, speeds: &[f64], growth: usize) -> Vec<usize> {
        let mut ranked: Vec<f64> = speeds.iter().copied().filter(|&speed| speed > 0.0).collect();
        let support = ranked.iter().filter(|speed| speed.is_infinite()).count();
        let wanted = self.first_size.max(FIRST_SIZE) + (1 + growth) * support;
        let least = if wanted < ranked.len() {
            *ranked.select_nth_unstable_by(wanted, |a, b| b.total_cmp(a)).1
        } else {
            f64::MIN_POSITIVE
        };
        (0..speeds.len()).filter(|&j| speeds[self.units[j]] >= least).collect()
    }

    fn solve_on(&mut self, columns: &[usize], x: &mut [f64], run: &mut Run) -> Stop {
        let Problem { regression, prox, smooth, convex, .. } = &mut *self.problem;
        let is_whole = columns.len() == x.len();
        let prox = if is_whole { Some(prox.clone()) } else { prox.restricted(columns) };
        let (Some(regression), Some(prox)) = (regression, prox) else { return Err(Ending::NumericalError) };
        let mut part = gather(x, columns);
        let mut gssn = Gssn::new(&prox, *convex);
        let stop = match self.inner {
            Inner::Gssn if is_whole => gssn.minimize(smooth.as_mut(), &mut part, run),
            Inner::Gssn => {
                let mut fit =
                    Counted { inner: Box::new(regression.fit(columns)), counters: Arc::clone(&run.counters) };
                gssn.minimize(&mut fit, &mut part, run)
            }
            Inner::Ssnal => self.dual.minimize(&mut regression.fit(columns), &prox, &mut part, run),
        };
        self.step_length = gssn.step_length().min(1.0);
        scatter(&part, columns, x);
        stop
    }

    pub fn solve(&mut self, x: &mut [f64], run: &mut Run) -> Stop {
        /// Inner solves go this far below the violation outside the working set, and in the end below the
        /// tolerance, which costs a Newton method little and closes the duality gap.
        const INNER_SHARE: f64 = 0.3;
        const FINAL_SHARE: f64 = 1e-2;
        let everything: Vec<usize> = (0..x.len()).collect();
        if !applies(self.problem) {
            return self.solve_on(&everything, x, run);
        }
        let (finest, mut reached) = (FINAL_SHARE * run.tolerance, f64::INFINITY);
        let is_dense = self.problem.regression.as_ref().is_some_and(|regression| regression.is_dense());
        let (growth, mut columns) = (if is_dense { DENSE_GROWTH } else { SPARSE_GROWTH }, Vec::new());
        // From a warm start, the first working set is nearly the last.
        let is_warm = x.iter().any(|&entry| entry != 0.0);
        loop {
            run.check_budget()?;
            let gradient = self.gradient(x);
            let mut outside = self.speeds(x, &gradient, 1.0, 1.0);
            outside.iter_mut().filter(|speed| speed.is_infinite()).for_each(|speed| *speed = 0.0);
            columns.iter().for_each(|&j| outside[j] = 0.0);
            let violation = relative(max_abs(&outside), max_abs(&gradient)).min(1.0);
            let is_convex = self.problem.prox.is_convex();
            if reached <= finest && (violation <= finest || is_convex && violation <= run.tolerance) {
                return Ok(());
            }
            let speeds = self.speeds(x, &gradient, INFLATION, 1.0);
            columns = self.choose(&speeds, growth);
            if columns.is_empty() {
                return Ok(());
            }
            if 3 * columns.len() > x.len() {
                return run.with_tolerance(finest, |run| self.solve_on(&everything, x, run));
            }
            reached = if is_convex && !is_warm {
                (INNER_SHARE * violation).min(0.3 * reached).max(finest)
            } else {
                finest
            };
            run.advance()?;
            allow_stall(run.with_tolerance(reached, |run| self.solve_on(&columns, x, run)))?;
        }
    }
}
