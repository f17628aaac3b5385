//! `sqp-pg`: minimize f(x) + g(x) subject to c(x) = 0, for a convex g and smooth f and c.
//!
//! Wei and Yang, "An SQP-type proximal gradient method for composite optimization problems with
//! equality constraints", Algorithm 3.1: a proximal step under the linearised constraints and a diagonal
//! metric, and a nonmonotone search on f + g + μ‖c‖₁. Beyond the paper, a linearisation that cannot be
//! met is softened, a step is corrected to second order, and a Newton step on the support is tried
//! first. It stops on the problem's residuals.

mod merit;

use std::cell::RefCell;
use std::collections::VecDeque;

use merit::{Candidate, DECREASE_SHARE, Merit, violation};

use super::Ending;
use super::assn::{Proximal, Refinement, Subproblem};
use super::gssn::forcing;
use super::lbfgs::DiagonalBfgs;
use super::newton::{Face, Step, metric_norm};
use super::prox_grad::Iterate;
use super::run::{Meter, Run, StallTest, Stop, rounding};
use crate::linalg::Matrix;
use crate::linalg::vector::{add_scaled, all_finite, axpy, dot, max_abs};
use crate::problem::prox::ProxSum;
use crate::problem::{
    Assembly, Gradients, Linearization, Point, Problem, Products, Residuals, Smooth, SmoothMap, row_sizes,
};

/// m of the paper.
const MEMORY: usize = 5;
const PATIENCE: usize = 100;

/// The weighted sum of the rows' Hessians, where the products of one step repay forming it.
fn assembled_curvature(map: &mut dyn SmoothMap) -> Option<Matrix> {
    const EXPECTED_PRODUCTS: f64 = 10.0;
    let Assembly { entries, cost, product_cost, .. } = map.weighted_hessian_assembly();

    (cost < EXPECTED_PRODUCTS * (product_cost - entries)).then(|| map.weighted_hessian())
}

struct Sqp {
    targets: Vec<f64>,
    current: Candidate,
    metric: DiagonalBfgs,
    /// Each row's variation at the start, and μ for rows divided by it.
    row_scales: Vec<f64>,
    penalty: f64,
    history: VecDeque<f64>,
    /// The last point and its Lagrangian's gradient.
    previous: Option<(Vec<f64>, Vec<f64>)>,
    reach: f64,
    meter: Meter,
}

impl Sqp {
    /// Solves (3.1), softened if the linearisation is inconsistent, or so flat that the step is absurd.
    fn proximal(&self, mut subproblem: Subproblem, y: &[f64], run: &Run) -> Proximal {
        const ABSURD: f64 = 1e3;
        let (mut proximal, solved) = subproblem.solve(y.iter().map(|y| -y).collect(), run);
        let limit = ABSURD * max_abs(subproblem.x).max(1.0);
        let mut usable = solved && max_abs(&proximal.direction) <= limit;
        for softness in [1e-4, 1e-1, 1e2, 1e5] {
            if usable {
                break;
            }
            subproblem.softness = softness;
            proximal = subproblem.solve(vec![0.0; y.len()], run).0;
            usable = max_abs(&proximal.direction) <= limit;
        }
        proximal
    }

    /// The rule (3.3), with a share in place of its absolute margin. A penalty that early multipliers
    /// drove far too high comes down again.
    fn update_penalty(&mut self, multipliers: &[f64]) -> Vec<f64> {
        let largest =
            multipliers.iter().zip(&self.row_scales).map(|(m, size)| (m * size).abs()).fold(0.0, f64::max);
        let needed = 1.1 * largest + 1e-3 * self.meter.scale;
        if self.penalty < needed || self.penalty > 20.0 * needed {
            self.penalty =
                if self.penalty < needed { needed.max(2.0 * self.penalty) } else { 0.25 * self.penalty };
            self.history.clear();
        }
        self.row_scales.iter().map(|size| self.penalty / size).collect()
    }

    /// The next point: along the Newton step, which is `taken` long, or else along the proximal one.
    fn search(
        &mut self,
        merit: &mut Merit,
        proximal: &Proximal,
        (newton, taken): (&Step, f64),
        face: &Face,
    ) -> Option<Candidate> {
        let here = merit.of(self.current.objective, &self.current.residual);
        self.history.truncate(MEMORY);
        self.history.push_front(here);
        let blur = 10.0 * rounding(here.abs() + self.meter.scale + self.penalty);
        let reference = self.history.iter().copied().fold(here, f64::max) + blur;
        let decrease = 0.5 * DECREASE_SHARE * proximal.energy;
        for length in [1.0, 0.3] {
            let mut trial = vec![0.0; proximal.landed.len()];
            add_scaled(&proximal.landed, length, &newton.direction, &mut trial);
            merit.prox.project(&mut trial);
            let (candidate, reached) = merit.corrected(face, trial, here);
            if reached <= here - decrease + blur {
                let as_promised = length == 1.0 && here - reached + blur > 0.5 * newton.decrease;
                self.reach = if as_promised { self.reach.max(2.0 * taken) } else { length * taken };
                return Some(candidate);
            }
            self.reach = 0.1 * taken;
        }
        let (candidate, reached) = merit.corrected(face, proximal.landed.clone(), here);
        if reached <= reference - decrease {
            Some(candidate)
        } else {
            merit.backtrack(&self.current.x, proximal, reference)
        }
    }

    /// One iteration. Returns the relative size of the proximal step.
    fn step(
        &mut self,
        smooth: &mut dyn Smooth,
        prox: &ProxSum,
        map: &mut dyn SmoothMap,
        y: &mut [f64],
        run: &mut Run,
    ) -> Result<f64, Ending> {
        let (x, len) = (self.current.x.clone(), self.current.x.len());
        let (value, mut gradient) = (smooth.value(&x), vec![0.0; len]);
        smooth.gradient(&mut gradient);
        violation(map, &self.targets, &x);
        let lagrangian_gradient = |map: &mut dyn SmoothMap, y: &[f64]| {
            let mut sum = vec![0.0; len];
            map.weighted_gradient(y, &mut sum);
            axpy(1.0, &gradient, &mut sum);
            sum
        };
        if let Some((mut moved, mut change)) = self.previous.take() {
            moved.iter_mut().zip(&x).for_each(|(before, now)| *before = now - *before);
            change
                .iter_mut()
                .zip(lagrangian_gradient(map, y))
                .for_each(|(before, now)| *before = now - *before);
            self.metric.update(moved, change);
        }
        let mut steps: Vec<f64> = self.metric.diagonal.iter().map(|b| b.recip()).collect();
        prox.level(&mut steps);
        let roots: Vec<f64> = steps.iter().map(|t| t.sqrt()).collect();
        let least = dot(&roots, &roots) / len as f64 * 1e-12;
        let row_weights: Vec<f64> = (row_sizes(map, &roots).iter().zip(&self.row_scales))
            .map(|(size, first)| (size * size).max(least * first * first))
            .collect();
        let assembly = map.jacobian_assembly();
        let worth_assembling = assembly.cost + assembly.entries <= 100.0 * assembly.product_cost + 1e7;
        let assembled = worth_assembling.then(|| Gradients(map.jacobian().transposed()));
        let map = RefCell::new(map);
        let products = Products(&map);
        let constraint: &dyn Linearization = assembled.as_ref().map_or(&products, |gradients| gradients);
        let subproblem = || Subproblem {
            x: &x,
            gradient: &gradient,
            steps: &steps,
            prox,
            constraint,
            offset: &self.current.residual,
            row_weights: &row_weights,
            softness: 0.0,
        };
        let proximal = self.proximal(subproblem(), y, run);
        if !all_finite(&proximal.landed) {
            return Err(Ending::NumericalError);
        }
        let derivative = subproblem().derivative(&proximal);
        y.iter_mut().zip(&proximal.multipliers).for_each(|(y, multiplier)| *y = -multiplier);
        self.previous = Some((x.clone(), lagrangian_gradient(*map.borrow_mut(), y)));

        let (mut product, curvature) = (vec![0.0; len], assembled_curvature(*map.borrow_mut()));
        let mut hessian = |v: &[f64], output: &mut [f64]| {
            let mut map = map.borrow_mut();
            if let Some(curvature) = &curvature {
                curvature.apply(v, &mut product);
            } else {
                if assembled.is_none() {
                    map.weighted_gradient(y, &mut product);
                }
                map.weighted_hessian_vector(v, &mut product);
            }
            smooth.hessian_vector(v, output);
            axpy(1.0, &product, output);
        };
        let at =
            Iterate { x: x.clone(), value, objective: self.current.objective, gradient: gradient.clone() };
        let residual = self.meter.measure(run, at.sample(&proximal.subgradient(&steps)), &mut hessian);
        let metric: Vec<f64> = steps.iter().map(|t| t.recip()).collect();
        let unit = (metric.iter().sum::<f64>() / len as f64).sqrt();
        let refinement = Refinement {
            proximal: &proximal,
            derivative: &derivative,
            steps: &steps,
            constraint,
            radius: (self.reach * unit).max(proximal.energy.sqrt()),
            accuracy: forcing(residual, run.tolerance),
        };
        let mut model_gradient = vec![0.0; len];
        let (newton, face) = refinement.step(&mut hessian, &metric, &mut model_gradient, run);

        let penalties = self.update_penalty(&proximal.multipliers);
        let anchor = assembled.is_none().then_some(&x[..]);
        let targets = self.targets.clone();
        let mut merit = Merit { smooth, prox, map: &map, targets: &targets, penalties: &penalties, anchor };
        let taken = metric_norm(&metric, &newton.direction) / unit;
        let next = self.search(&mut merit, &proximal, (&newton, taken), &face);
        self.current = next.ok_or(Ending::Stalled)?;
        Ok(residual)
    }
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let first = Iterate::first(problem, &point.x)?;
    let curvature = first.safe_step(problem).recip();
    let Some(composite) = &mut problem.composite else { return Err(Ending::NumericalError) };
    let targets = composite.outer.equality_targets().ok_or(Ending::NumericalError)?;
    let residual = violation(composite.map.as_mut(), &targets, &first.x);
    let sizes = row_sizes(composite.map.as_mut(), &run.gauge.sizes(&first.x));
    let mut method = Sqp {
        targets,
        row_scales: sizes.iter().map(|&size| if size > 0.0 { size } else { 1.0 }).collect(),
        metric: DiagonalBfgs::new(first.x.len(), curvature),
        current: Candidate { x: first.x, objective: first.objective, residual },
        penalty: 0.0,
        history: VecDeque::new(),
        previous: None,
        reach: 0.0,
        meter: Meter::default(),
    };
    let mut progress = StallTest::new(PATIENCE);
    loop {
        run.advance()?;
        let Problem { smooth, prox, composite: Some(composite), .. } = &mut *problem else {
            return Err(Ending::NumericalError);
        };
        let residual = method.step(smooth.as_mut(), prox, composite.map.as_mut(), &mut point.y, run)?;
        point.x.copy_from_slice(&method.current.x);
        let violation = method
            .current
            .residual
            .iter()
            .zip(&method.row_scales)
            .map(|(c, size)| c.abs() / size)
            .fold(0.0, f64::max);
        run.report(method.current.objective, residual, violation);
        // The step's size says little when f has no slope, as in a search for a feasible point.
        let near = violation <= 1e2 * run.tolerance && (residual <= 1e3 * run.tolerance || residual > 0.1);
        if near && Residuals::settling(problem, point, &run.gauge, run.tolerance).worst() <= run.tolerance {
            return Ok(());
        }
        progress.watch(&point.x, method.current.objective, residual.min(1.0) + violation)?;
    }
}
