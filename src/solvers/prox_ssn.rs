//! `prox-ssn`: minimize f(x) + g(x), where g may hold a manifold and need only be prox-regular.
//!
//! Hu, Deng, Wu and Li, "A projected semismooth Newton method for a class of nonconvex composite
//! programs with strong prox-regularity", Algorithm 1: a regularised Newton step on the residual
//! F(x) = x − prox(x − t∇f), projected onto g's domain, or else a proximal gradient step. It stops on
//! the subgradient that the prox gives.

use super::gssn::forcing;
use super::newton::{Face, QuadraticModel, Step};
use super::prox_grad::{Iterate, descend};
use super::run::{Meter, Run, StallTest, Stop, rounding};
use crate::linalg::vector::{add_scaled, axpy, distance, norm};
use crate::problem::prox::Derivative;
use crate::problem::{Point, Problem};

/// ν of (18).
const CONTRACTION: f64 = 0.9;
const RADIUS_SHARE: f64 = 0.1;
const PATIENCE: usize = 50;

/// F(x), with the prox's Jacobian there.
struct Residual {
    steps: Vec<f64>,
    values: Vec<f64>,
    derivative: Derivative,
}

impl Residual {
    fn at(problem: &Problem, iterate: &Iterate, step: f64, run: &Run) -> Self {
        let len = iterate.x.len();
        let mut found =
            Self { steps: vec![step; len], values: vec![0.0; len], derivative: Derivative::default() };
        let (mut argument, mut z) = (vec![0.0; len], vec![0.0; len]);
        add_scaled(&iterate.x, -step, &iterate.gradient, &mut argument);
        problem.prox.prox_with_derivative(&argument, &found.steps, &mut z, &mut found.derivative);
        run.counters.prox.tick();
        add_scaled(&iterate.x, -1.0, &z, &mut found.values);
        found
    }

    fn size_at(problem: &Problem, iterate: &Iterate, steps: &[f64], run: &Run) -> f64 {
        let (mut argument, mut z) = (vec![0.0; steps.len()], vec![0.0; steps.len()]);
        add_scaled(&iterate.x, -steps[0], &iterate.gradient, &mut argument);
        problem.prox.prox(&argument, steps, &mut z);
        run.counters.prox.tick();
        distance(&iterate.x, &z)
    }

    /// Solves (16), (I − D(I − tH) + μI) d = −F. Off the face that gives d at once. On it, dividing by
    /// tD leaves a symmetric system for conjugate gradients.
    fn newton_step(&self, problem: &mut Problem, x: &[f64], shift: f64, accuracy: f64, run: &Run) -> Step {
        let (len, step) = (x.len(), self.steps[0]);
        let face = Face::shifted(&self.derivative, &self.steps, shift);
        let mut off_face = self.values.clone();
        face.project(&mut off_face);
        axpy(-1.0, &self.values, &mut off_face);
        let (mut gradient, mut product) = (vec![0.0; len], vec![0.0; len]);
        self.derivative.apply(
            |d| if d > 0.0 { (d * step).recip() } else { 0.0 },
            &self.values,
            &mut gradient,
        );
        problem.smooth.hessian_vector(&off_face, &mut product);
        axpy(1.0, &product, &mut gradient);
        face.project(&mut gradient);
        let mut base = vec![0.0; len];
        add_scaled(x, 1.0, &off_face, &mut base);
        let mut model = QuadraticModel {
            face,
            base: &base,
            gradient: &gradient,
            metric: &vec![step.recip(); len],
            // A share of the longest solution that the regularisation allows. Stopping there spares the
            // many products that a nearly singular system takes, far from a solution.
            radius: RADIUS_SHARE * norm(&self.values) / shift / step.sqrt(),
            accuracy,
            most_products: 500,
            rounds: 2,
            budget: &run.budget,
        };
        let mut newton =
            model.minimize_iteratively(&mut |v, output| problem.smooth.hessian_vector(v, output), None);
        axpy(1.0, &off_face, &mut newton.direction);
        newton
    }
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let mut current = Iterate::first(problem, &point.x)?;
    let mut step = current.safe_step(problem);
    let (mut meter, mut progress) = (Meter::default(), StallTest::new(PATIENCE));
    // 1/κ, as a length, and ρ/t: the residual of the last Newton iterate accepted.
    let (mut reach, mut accepted) = (0.0, f64::INFINITY);
    loop {
        let tried = step;
        let (landed, subgradient) = descend(problem, &current, &mut step, (current.objective, 0.2), run)?;
        let residual = meter.measure(run, landed.sample(&subgradient), &mut |v, output| {
            problem.smooth.hessian_vector(v, output)
        });
        point.x.copy_from_slice(&landed.x);
        run.report(landed.objective, residual, 0.0);
        if residual <= run.tolerance {
            return Ok(());
        }
        progress.watch(&landed.x, landed.objective, residual)?;
        run.advance()?;
        reach = f64::max(reach, 4.0 * distance(&landed.x, &current.x));
        current = landed;

        let fixed_point = Residual::at(problem, &current, step, run);
        let shift = (norm(&fixed_point.values) / reach).max(1e-14);
        let newton =
            fixed_point.newton_step(problem, &current.x, shift, forcing(residual, run.tolerance), run);
        let mut trial = current.x.clone();
        axpy(1.0, &newton.direction, &mut trial);
        problem.prox.project(&mut trial);
        // (19), with η so small that it allows for rounding only.
        let ceiling = current.objective + 1e3 * rounding(current.objective);
        let candidate = Iterate::below(problem, trial, ceiling).filter(|candidate| {
            let size = Residual::size_at(problem, candidate, &fixed_point.steps, run) / step;
            let contracts = size <= CONTRACTION * accepted;
            accepted = accepted.min(size);
            contracts || candidate.objective < current.objective - rounding(current.objective)
        });
        if let Some(candidate) = candidate {
            let as_promised = current.objective - candidate.objective > 0.5 * newton.decrease;
            reach = match (newton.cut_short, as_promised) {
                // Kinks let little of a long step through, so less regularisation would be wasted.
                (true, _) => (0.5 * reach).min(4.0 * norm(&newton.direction)).max(0.1 * reach),
                (false, true) => 2.0 * reach,
                (false, false) => 0.8 * reach,
            };
            current = candidate;
        } else {
            reach = 0.3 * reach.min(2.0 * norm(&newton.direction));
        }
        if step == tried && residual > 1e-6 {
            step *= 1.1;
        }
    }
}
