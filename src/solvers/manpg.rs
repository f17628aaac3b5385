//! `manpg` and `manpg-ada`: minimize f(x) + g(x) over a manifold, for a convex g.
//!
//! Chen, Ma, So and Zhang, "Proximal gradient method for nonsmooth optimization over the Stiefel
//! manifold": a proximal gradient step v in the tangent space, then a retraction with backtracking.
//! ManPG-Ada lets the step t grow while whole steps succeed. Both stop on v/t.

use super::Ending;
use super::assn::{Proximal, Subproblem};
use super::prox_grad::Iterate;
use super::run::{Meter, Run, StallTest, Stop, rounding};
use crate::linalg::vector::{max_abs, norm};
use crate::problem::prox::Derivative;
use crate::problem::{Normals, Point, Problem};

/// τ of ManPG-Ada.
const GROWTH: f64 = 1.01;
pub const PATIENCE: usize = 1000;

/// What the manifold proximal methods share: the subproblem, its step t, and the stopping test.
pub struct Tangential {
    pub step: f64,
    /// 1/L.
    pub safe_step: f64,
    multipliers: Vec<f64>,
    pub meter: Meter,
    progress: StallTest,
}

/// A point on the manifold that a line search reached.
pub struct Retracted {
    pub x: Vec<f64>,
    pub objective: f64,
    pub whole_step: bool,
}

impl Tangential {
    pub fn new(problem: &mut Problem, point: &Point, patience: usize) -> Result<(Self, Iterate), Ending> {
        let first = Iterate::first(problem, &point.x)?;
        let step = first.safe_step(problem);
        let known = max_abs(&point.normal) > 0.0;
        let multipliers = if known {
            point.normal.clone()
        } else {
            problem.manifold.make_cotangent(&first.x, &mut first.gradient.clone())
        };
        let (meter, progress) = (Meter::default(), StallTest::new(patience));
        Ok((Self { step, safe_step: step, multipliers, meter, progress }, first))
    }

    fn with_subproblem<T>(&self, problem: &Problem, at: &Iterate, task: impl FnOnce(&Subproblem) -> T) -> T {
        let (rows, steps) = (problem.manifold.equations(), vec![self.step; at.x.len()]);
        // Only with the Euclidean metric are the normals of unit length.
        let row_weights = match problem.manifold.is_isometric() {
            true => vec![self.step; rows],
            false => problem.manifold.gram(&at.x, &steps).diagonal(),
        };
        task(&Subproblem {
            x: &at.x,
            gradient: &at.gradient,
            steps: &steps,
            prox: &problem.prox,
            constraint: &Normals { manifold: &problem.manifold, point: &at.x },
            offset: &vec![0.0; rows],
            row_weights: &row_weights,
            softness: 0.0,
        })
    }

    pub fn proximal(&mut self, problem: &Problem, at: &Iterate, run: &Run) -> Proximal {
        let (proximal, _) =
            self.with_subproblem(problem, at, |subproblem| subproblem.solve(self.multipliers.clone(), run));
        self.multipliers.clone_from(&proximal.multipliers);
        proximal
    }

    pub fn derivative(&self, problem: &Problem, at: &Iterate, proximal: &Proximal) -> Derivative {
        self.with_subproblem(problem, at, |subproblem| subproblem.derivative(proximal))
    }

    /// Records the iterate, which must be f's current point, and returns its residual, or `None` once
    /// that is within tolerance.
    pub fn check(
        &mut self,
        problem: &mut Problem,
        (at, proximal): (&Iterate, &Proximal),
        point: &mut Point,
        run: &mut Run,
    ) -> Result<Option<f64>, Ending> {
        let subgradient = proximal.subgradient(&vec![self.step; at.x.len()]);
        let mut hessian = |v: &[f64], output: &mut [f64]| {
            problem.lagrangian_hessian_vector(&proximal.multipliers, v, output)
        };
        let residual = self.meter.measure(run, at.sample(&subgradient), &mut hessian);
        run.report(at.objective, residual, 0.0);
        point.normal.clone_from(&proximal.multipliers);
        // A retraction blurs zeros. Near a solution x + v has them exactly, and is on the manifold to
        // rounding, since it misses by ‖v‖².
        let is_on_manifold =
            || max_abs(&problem.manifold.residual(&proximal.landed)) <= 1e-14 * norm(&at.x).max(1.0);
        let exact = residual <= 1e3 * run.tolerance && is_on_manifold();
        point.x.copy_from_slice(if exact { &proximal.landed } else { &at.x });
        if exact && residual <= run.tolerance {
            return Ok(None);
        }
        self.progress.watch(&at.x, at.objective, residual)?;
        run.advance()?;
        Ok(Some(residual))
    }

    /// The decrease that rounding can hide.
    pub fn blur(&self, at: &Iterate) -> f64 {
        rounding(at.objective.abs() + (at.objective - at.value).abs() + self.meter.scale)
    }

    /// Halves α until F(R(αv)) ≤ F(x) − `share` α‖v‖²/t.
    pub fn search(
        &self,
        problem: &mut Problem,
        from: &Iterate,
        proximal: &Proximal,
        share: f64,
    ) -> Retracted {
        const MOST_HALVINGS: usize = 40;
        let (mut x, mut direction, mut length) = (vec![0.0; from.x.len()], proximal.direction.clone(), 1.0);
        for _ in 0..MOST_HALVINGS {
            problem.manifold.retract(&from.x, &direction, &mut x);
            let objective = problem.objective(&x);
            if objective <= from.objective - share * length * proximal.energy + self.blur(from) {
                return Retracted { x, objective, whole_step: length == 1.0 };
            }
            length *= 0.5;
            crate::linalg::vector::scale(0.5, &mut direction);
        }
        Retracted { x: from.x.clone(), objective: from.objective, whole_step: false }
    }
}

fn descend(problem: &mut Problem, point: &mut Point, run: &mut Run, growth: f64) -> Stop {
    let (mut method, mut current) = Tangential::new(problem, point, PATIENCE)?;
    let mut last_slope = f64::INFINITY;
    loop {
        let proximal = method.proximal(problem, &current, run);
        if method.check(problem, (&current, &proximal), point, run)?.is_none() {
            return Ok(());
        }
        let next = method.search(problem, &current, &proximal, 0.5);
        let slope = proximal.energy / method.step;
        // Once rounding blinds the line search, a growing residual is the only sign of a long step.
        let blind = proximal.energy < 10.0 * method.blur(&current);
        if blind && slope > 1.5 * last_slope || !next.whole_step && method.step <= method.safe_step && blind {
            method.step *= 0.8;
            method.safe_step = method.safe_step.min(method.step);
        } else if !next.whole_step {
            method.step = (method.step / growth).max(method.safe_step);
        } else if !blind {
            method.step *= growth;
        }
        last_slope = if blind && slope <= 1.5 * last_slope { last_slope.min(slope) } else { slope };
        current = Iterate::first(problem, &next.x)?;
    }
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    descend(problem, point, run, 1.0)
}

pub fn solve_adaptively(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    descend(problem, point, run, GROWTH)
}
