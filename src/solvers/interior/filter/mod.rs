//! The step rule for nonlinear F and c: Wächter and Biegler, "On the implementation of an interior-point filter
//! line-search algorithm for large-scale nonlinear programming". The numbers of equations are the paper's.

mod direction;
mod line_search;
mod restoration;

use super::Start;
use super::finish::Finisher;
use super::method::Method;
use super::regularization::Regularization;
use crate::linalg::Signs;
use crate::linalg::vector::{all_finite, max_abs, sum_of};
use crate::problem::Incumbent;
use crate::solvers::{Ending, Run, Stop};

/// μ₀, κ_ε, κ_μ and θ_μ of (7).
const FIRST_BARRIER: f64 = 0.1;
const BARRIER_TOLERANCE: f64 = 10.0;
const BARRIER_SHRINK: f64 = 0.2;
const BARRIER_POWER: f64 = 1.5;
const FEW_BOUNDS: f64 = 100.0;
const LEAST_BARRIER: f64 = 1e-20;
/// λ_max of section 3.6.
const MOST_FIRST_MULTIPLIER: f64 = 1e3;
/// κ_d of section 3.7, which keeps a variable with one bound from drifting away.
const DAMPING: f64 = 1e-5;

/// θ = ‖c‖₁, and the barrier function φ.
#[derive(Clone, Copy)]
struct Merit {
    violation: f64,
    barrier: f64,
}

struct Search<'a, 'b> {
    method: &'a mut Method<'b>,
    mu: f64,
    filter: Vec<Merit>,
    /// θ_min and θ_max.
    violations: (f64, f64),
    /// δ_w of the last step that needed one.
    last_shift: f64,
    /// Iterations since the inertia was last wrong.
    convex_steps: usize,
    regularization: Regularization,
    is_one_sided: Vec<bool>,
    /// The iteration ends as diverged once one of so many first columns is this large.
    horizon: (usize, f64),
}

fn violation(constraints: &[f64]) -> f64 {
    constraints.iter().map(|value| value.abs()).sum()
}

/// Section 3.6: moves z a little inside its bounds and cones.
pub fn push_inside(method: &mut Method, share: f64) {
    let (domain, at) = (method.program.domain(), &mut method.at);
    for bound in &method.bounds {
        let least =
            share * bound.level.abs().max(1.0).min(domain.upper[bound.column] - domain.lower[bound.column]);
        if bound.distance(&at.z) < least {
            at.z[bound.column] = bound.level + bound.sign * least;
        }
    }
    at.slacks = method.bounds.iter().map(|bound| bound.distance(&at.z)).collect();
    for (cone, scaled) in method.cones.iter().zip(&method.scaled) {
        let (own, scaling) = (&mut at.z[cone.variables.clone()], scaled.scaling());
        scaling.add_identity((share * max_abs(own).max(1.0) - scaling.least_eigenvalue(own)).max(0.0), own);
        at.cone_duals[cone.variables.clone()].fill(0.0);
        scaling.add_identity(1.0, &mut at.cone_duals[cone.variables.clone()]);
    }
}

/// The same with a push so small that it does not leave the domain of a logarithm or a root.
pub fn start_inside(method: &mut Method, mut share: f64) {
    let given = method.at.z.clone();
    for _ in 0..6 {
        method.at.z.clone_from(&given);
        push_inside(method, share);
        method.evaluate();
        if method.objective.is_finite()
            && all_finite(&method.constraints)
            && all_finite(&method.dual_residual)
        {
            break;
        }
        share *= 1e-2;
    }
}

impl Search<'_, '_> {
    fn barrier(&self, objective: f64, z: &[f64], slacks: &[f64]) -> f64 {
        let of_bound = |(slack, &is_one_sided): (&f64, &bool)| if is_one_sided { DAMPING * slack } else { 0.0 } - slack.ln();
        let of_cones: f64 = self.method.each_cone().map(|(range, cone)| cone.barrier(&z[range])).sum();
        objective + self.mu * (slacks.iter().zip(&self.is_one_sided).map(of_bound).sum::<f64>() + of_cones)
    }

    /// E_μ of (5).
    fn barrier_error(&self) -> f64 {
        const MOST_MULTIPLIER: f64 = 100.0;
        const GAP_SHARE: f64 = 10.0;
        let Method { at, constraints, dual_residual, .. } = &*self.method;
        let excess = |total: f64, count: usize| (total / count.max(1) as f64 / MOST_MULTIPLIER).max(1.0);
        let of_bounds = at.slacks.iter().zip(&at.duals).map(|(slack, dual)| (slack * dual - self.mu).abs());
        let off_centre = of_bounds
            .chain(self.method.each_cone().map(|(_, cone)| cone.off_centre(self.mu)))
            .fold(0.0, f64::max);
        // With many bounds the gap is as many times μ. Once it is below |f|, the residual may be worth as much.
        let (degree, mut dual) = (self.method.degree() as f64, max_abs(dual_residual));
        if self.mu * degree <= self.method.objective.abs() {
            let worth = sum_of([dual_residual, &at.z], |[residual, z]| residual.abs() * (1.0 + z.abs()));
            dual = dual.min(worth / (GAP_SHARE * degree));
        }
        (dual / excess(violation(&at.y) + violation(&at.duals), at.y.len() + at.duals.len()))
            .max(max_abs(constraints))
            .max(off_centre / excess(violation(&at.duals), at.duals.len()))
    }

    fn lower_barrier(&mut self) {
        self.mu = (BARRIER_SHRINK * self.mu)
            .min(self.mu.powf(BARRIER_POWER))
            .max(1e-3 * self.mu)
            .max(LEAST_BARRIER);
        self.filter.clear();
    }

    fn iterate(&mut self, mut finisher: Finisher, may_restore: bool, run: &mut Run) -> Stop {
        const MOST_TINY_STEPS: usize = 6;
        let (mut incumbent, mut tiny_steps) = (Incumbent::default(), 0);
        let stop = loop {
            self.method.evaluate();
            let (errors, method) = (self.method.errors(), &mut *self.method);
            if !method.objective.is_finite() || !all_finite(&method.dual_residual) {
                break Err(if method.objective == f64::NEG_INFINITY {
                    Ending::Diverged
                } else {
                    Ending::NumericalError
                });
            }
            run.report(method.program.reported(method.objective), errors.dual.max(errors.gap), errors.primal);
            incumbent.offer(method.infeasibility(), method.objective, || method.at.clone());
            if method.program.is_enough(&method.at) {
                return Ok(());
            }
            match finisher.try_to_finish(method, errors, run) {
                Ok(false) => {}
                done => break done.map(drop),
            }
            if max_abs(&method.at.z[..self.horizon.0]) > self.horizon.1 {
                return Err(Ending::Diverged);
            }
            if let Err(limit) = run.advance() {
                break Err(limit);
            }
            if method.update_scaling().is_none() || tiny_steps > MOST_TINY_STEPS || finisher.has_given_up() {
                break Err(Ending::Stalled);
            }
            // An iterate that has converged and is no answer can only lack complementarity.
            if errors.worst() <= run.tolerance && self.mu > LEAST_BARRIER {
                self.lower_barrier();
            }
            while self.mu > LEAST_BARRIER && self.barrier_error() <= BARRIER_TOLERANCE * self.mu {
                self.lower_barrier();
            }
            self.method.update_hessian();
            let Some(step) = self.descent_step(run) else {
                break Err(run.check_budget().err().unwrap_or(Ending::NumericalError));
            };
            // Section 3.9: a step that rounding hides from the search.
            let is_tiny =
                step.z.iter().zip(&self.method.at.z).all(|(step, z)| step.abs() <= 1e-14 * z.abs().max(1e-3));
            let longest = self.longest(&step).0;
            let found = if is_tiny { None } else { self.line_search(step.clone()) };
            match found {
                Some((step, length)) => self.take_taming_multipliers(&step, length),
                None if is_tiny || errors.primal <= 1e-11 => {
                    let is_defined =
                        self.trial(longest, &step, &mut self.method.constraints.clone()).barrier.is_finite();
                    self.take(
                        &step,
                        if is_defined && (is_tiny || errors.dual < 1e-4) { longest } else { 0.0 },
                    );
                    self.lower_barrier();
                    tiny_steps += 1;
                }
                None if !may_restore => break Err(Ending::Stalled),
                None => match self.restore(run) {
                    Ok(()) => {}
                    Err(Ending::Infeasible) if incumbent.is_feasible() => break Err(Ending::Stalled),
                    Err(ending @ (Ending::Infeasible | Ending::Diverged)) => return Err(ending),
                    stop => break stop,
                },
            }
        };
        if stop.is_err()
            && let Some(best) = finisher.nearest().or(incumbent.into_best())
        {
            self.method.at = best;
        }
        stop
    }
}

impl<'a, 'b> Search<'a, 'b> {
    fn new(method: &'a mut Method<'b>, mu: f64, horizon: (usize, f64)) -> Self {
        method.evaluate();
        let (first, domain) = (violation(&method.constraints).max(1.0), method.program.domain());
        let is_one_sided = method
            .bounds
            .iter()
            .map(|bound| (domain.upper[bound.column] - domain.lower[bound.column]).is_infinite())
            .collect();
        Self {
            method,
            mu,
            filter: Vec::new(),
            violations: (1e-4 * first, 1e4 * first),
            last_shift: 0.0,
            convex_steps: usize::MAX / 2,
            regularization: Regularization::default(),
            horizon,
            is_one_sided,
        }
    }
}

/// Leaves the answer in `method`, or else the best iterate.
pub fn solve(method: &mut Method, start: Start, horizon: (usize, f64), run: &mut Run) -> Stop {
    let (is_near, mut finisher) = (!matches!(start, Start::Cold), Finisher::new(Signs::Unknown));
    if let Start::Resumed(iterate) = start {
        finisher.resume(method, iterate);
        let mu = (method.complementarity() / method.degree().max(1) as f64).max(LEAST_BARRIER);
        return Search::new(method, mu, horizon).iterate(finisher, true, run);
    }
    let (share, mu) = if is_near { (1e-4, 1e-4) } else { (1e-2, FIRST_BARRIER) };
    // With thousands of bounds, the barrier would otherwise outweigh the objective.
    let mu = mu * (FEW_BOUNDS / method.degree() as f64).min(1.0);
    start_inside(method, share);
    if is_near {
        method.at.duals = method.at.slacks.iter().map(|slack| mu / slack).collect();
    }
    let mut search = Search::new(method, mu, horizon);
    search.estimate_multipliers(MOST_FIRST_MULTIPLIER);
    search.iterate(finisher, true, run)
}
