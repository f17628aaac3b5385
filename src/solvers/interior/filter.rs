//! The step rule for nonlinear F and c: Wächter and Biegler, "On the implementation of an interior-point filter
//! line-search algorithm for large-scale nonlinear programming". The numbers of equations are the paper's.

use super::Start;
use super::elastic::Elastic;
use super::finish::Finisher;
use super::iterate::Iterate;
use super::method::{Aim, Method};
use super::regularization::Regularization;
use crate::linalg::Signs;
use crate::linalg::vector::{all_finite, axpy, dot, max_abs};
use crate::problem::Incumbent;
use crate::solvers::{Ending, Run, Stop};

/// μ₀, κ_ε, κ_μ and θ_μ of (7).
const FIRST_BARRIER: f64 = 0.1;
const BARRIER_TOLERANCE: f64 = 10.0;
const BARRIER_SHRINK: f64 = 0.2;
const BARRIER_POWER: f64 = 1.5;
const FEW_BOUNDS: f64 = 100.0;
const LEAST_BARRIER: f64 = 1e-20;
/// γ_θ, γ_φ and η_φ of (18) and (20), and s_θ and s_φ of (19).
const VIOLATION_MARGIN: f64 = 1e-5;
const OBJECTIVE_MARGIN: f64 = 1e-8;
const ARMIJO: f64 = 1e-8;
const SWITCHING_POWERS: (f64, f64) = (1.1, 2.3);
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

impl Search<'_, '_> {
    /// The least-squares multipliers (36), unless they are absurd.
    fn estimate_multipliers(&mut self) {
        const MOST: f64 = 1e3;
        let method = &mut *self.method;
        method.at.y.fill(0.0);
        method.evaluate();
        method.program.update_hessian(0.0, &method.at.y);
        method.diagonal.fill(1.0);
        method.cones.iter().for_each(|cone| method.diagonal[cone.variables.clone()].fill(0.0));
        if method.factor(1e-9, Signs::OfDiagonal) {
            let mut right: Vec<f64> = method.dual_residual.iter().map(|entry| -entry).collect();
            right.resize(right.len() + method.at.y.len(), 0.0);
            let (_, y, _) = method.solve(&right, None);
            if max_abs(&y) <= MOST && all_finite(&y) {
                method.at.y = y;
            }
        }
    }

    fn barrier(&self, objective: f64, z: &[f64], slacks: &[f64]) -> f64 {
        let of_bound = |(slack, &is_one_sided): (&f64, &bool)| if is_one_sided { DAMPING * slack } else { 0.0 } - slack.ln();
        let of_cones: f64 = self.method.each_cone().map(|(range, cone)| cone.barrier(&z[range])).sum();
        objective + self.mu * (slacks.iter().zip(&self.is_one_sided).map(of_bound).sum::<f64>() + of_cones)
    }

    /// E_μ of (5).
    fn barrier_error(&self) -> f64 {
        const MOST_MULTIPLIER: f64 = 100.0;
        let Method { at, constraints, dual_residual, .. } = &*self.method;
        let excess = |total: f64, count: usize| (total / count.max(1) as f64 / MOST_MULTIPLIER).max(1.0);
        let of_bounds = at.slacks.iter().zip(&at.duals).map(|(slack, dual)| (slack * dual - self.mu).abs());
        let off_centre = of_bounds
            .chain(self.method.each_cone().map(|(_, cone)| cone.off_centre(self.mu)))
            .fold(0.0, f64::max);
        (max_abs(dual_residual)
            / excess(violation(&at.y) + violation(&at.duals), at.y.len() + at.duals.len()))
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

    /// The target of each bound, less the damping.
    fn centring(&self) -> Vec<f64> {
        let slacks = self.method.at.slacks.iter().zip(&self.is_one_sided);
        slacks
            .map(|(slack, &is_one_sided)| if is_one_sided { -DAMPING * self.mu * slack } else { 0.0 })
            .collect()
    }

    fn accuracy(&self) -> [f64; 2] {
        let Method { at, dual_residual, constraints, .. } = &*self.method;
        let wanted = |residual: &[f64], partner: &[f64]| {
            (1e-3 * max_abs(residual).max(self.mu / max_abs(partner).max(1.0))).max(1e-16)
        };
        [wanted(dual_residual, &at.z), wanted(constraints, &at.y)]
    }

    fn newton_step(&mut self, constraints: Option<&[f64]>) -> (Iterate, f64) {
        let (centring, accuracy) = (self.centring(), Some(self.accuracy()));
        self.method.step(Aim {
            target: self.mu,
            centring: Some(&centring),
            constraints,
            accuracy,
            predicted: None,
        })
    }

    /// Algorithm IC: shifts H until the matrix has the inertia of a minimum. The shift is relative to each
    /// variable's size. Just past the least shift the matrix is nearly singular, so near negative curvature the
    /// shift also grows while it shortens an outsize step.
    fn descent_step(&mut self, run: &Run) -> Option<Iterate> {
        const MOST_SHIFT: f64 = 1e30;
        const MEMORY: usize = 4;
        let (unshifted, mut shift) = (self.method.diagonal.clone(), 0.0);
        let mut sizes: Vec<f64> = self.method.at.z.iter().map(|z| z.abs().max(1.0)).collect();
        self.method.cones.iter().for_each(|cone| sizes[cone.variables.clone()].fill(f64::INFINITY));
        let mut longest = f64::INFINITY;
        self.convex_steps += 1;
        while shift < MOST_SHIFT && run.check_budget().is_ok() {
            (0..sizes.len())
                .for_each(|j| self.method.diagonal[j] = unshifted[j] + shift / (sizes[j] * sizes[j]));
            if self.method.factor(self.regularization.amount, Signs::Unknown) {
                let (step, error) = self.newton_step(None);
                if !self.regularization.accepts(&step, error, self.accuracy())
                    && self.regularization.amount < 1e-8
                    && self.regularization.raise()
                {
                    continue;
                }
                let length =
                    step.z.iter().zip(&sizes).map(|(step, size)| step.abs() / size).fold(0.0, f64::max);
                let is_outsize = self.convex_steps <= MEMORY && length > 1.0 && length < 0.8 * longest;
                if error.is_finite() && !is_outsize {
                    self.last_shift = if shift > 0.0 { shift } else { self.last_shift };
                    return Some(step);
                }
                longest = length;
            } else if shift == 0.0
                && self.regularization.amount < 1e-9
                && self.convex_steps > MEMORY
                && self.regularization.raise()
            {
                continue;
            } else {
                self.convex_steps = 0;
            }
            shift = match (shift, self.last_shift) {
                (0.0, 0.0) => 1e-4,
                (0.0, last) => (last / 3.0).max(1e-20),
                (_, 0.0) if longest.is_infinite() => 100.0 * shift,
                _ => 8.0 * shift,
            };
        }
        None
    }

    /// The longest primal and dual steps under the fraction-to-the-boundary rule (15).
    fn longest(&self, step: &Iterate) -> (f64, f64) {
        let (share, reach) = (
            (1.0 - self.mu).clamp(0.99, if self.method.cones.is_empty() { 1.0 - 1e-8 } else { 0.99 }),
            self.method.reach(step),
        );
        ((share * reach.0).min(1.0), (share * reach.1).min(1.0))
    }

    fn trial(&mut self, length: f64, step: &Iterate, constraints: &mut [f64]) -> Merit {
        let mut trial = Iterate {
            z: self.method.at.z.clone(),
            slacks: self.method.at.slacks.clone(),
            ..Iterate::default()
        };
        trial.move_primal(length, step);
        let objective = self.method.program.evaluate(&trial.z, constraints);
        Merit { violation: violation(constraints), barrier: self.barrier(objective, &trial.z, &trial.slacks) }
    }

    fn passes_filter(&self, trial: Merit) -> bool {
        trial.barrier.is_finite()
            && trial.violation < self.violations.1
            && self
                .filter
                .iter()
                .all(|entry| trial.violation < entry.violation || trial.barrier < entry.barrier)
    }

    fn remember(&mut self, Merit { violation, barrier }: Merit) {
        self.filter.push(Merit {
            violation: (1.0 - VIOLATION_MARGIN) * violation,
            barrier: barrier - OBJECTIVE_MARGIN * violation,
        });
    }

    fn merit(&self) -> Merit {
        let Method { objective, at, constraints, .. } = &*self.method;
        Merit { violation: violation(constraints), barrier: self.barrier(*objective, &at.z, &at.slacks) }
    }

    /// ∇φᵀΔz.
    fn slope(&self, step: &Iterate) -> f64 {
        let at = &self.method.at;
        let mut slope = dot(&self.method.program.derivatives().gradient, &step.z);
        for (k, &is_one_sided) in self.is_one_sided.iter().enumerate() {
            slope +=
                self.mu * step.slacks[k] * (if is_one_sided { DAMPING } else { 0.0 } - at.slacks[k].recip());
        }
        for (range, cone) in self.method.each_cone() {
            // κ + λ is μs⁻¹.
            let mut force = vec![0.0; range.len()];
            cone.force(self.mu, None, &mut force);
            slope -= dot(&force, &step.z[range.clone()]) + dot(&at.cone_duals[range.clone()], &step.z[range]);
        }
        slope
    }

    /// Step A-5: the step to take and its length, or `None` if the search fails.
    fn line_search(&mut self, step: Iterate) -> Option<(Iterate, f64)> {
        const MOST_CORRECTIONS: usize = 4;
        let (current, slope, longest) = (self.merit(), self.slope(&step), self.longest(&step).0);
        let noise = 10.0 * f64::EPSILON * current.barrier.abs();
        let switching =
            current.violation.powf(SWITCHING_POWERS.0) / (-slope).max(0.0).powf(SWITCHING_POWERS.1);
        let is_nearly_feasible = current.violation <= self.violations.0;
        let mut shortest = VIOLATION_MARGIN;
        if slope < 0.0 {
            shortest = shortest.min(OBJECTIVE_MARGIN * current.violation / -slope);
            shortest = if is_nearly_feasible { shortest.min(switching) } else { shortest };
        }
        // Whether a trial is acceptable, and if so, whether the filter must grow.
        let judge = |this: &Self, trial: Merit, length: f64| {
            let is_armijo =
                length > switching && trial.barrier <= current.barrier + ARMIJO * length * slope + noise;
            let is_progress = trial.violation <= (1.0 - VIOLATION_MARGIN) * current.violation
                || trial.barrier <= current.barrier - OBJECTIVE_MARGIN * current.violation + noise;
            let is_better = if is_nearly_feasible && length > switching { is_armijo } else { is_progress };
            (is_better && this.passes_filter(trial)).then_some(!is_armijo)
        };
        let (mut length, mut constraints) = (longest, self.method.constraints.clone());
        let (step, length, grows) = 'search: loop {
            let mut trial = self.trial(length, &step, &mut constraints);
            if let Some(grows) = judge(self, trial, length) {
                break (step, length, grows);
            }
            if length == longest && trial.violation >= current.violation && trial.violation > 0.0 {
                let (mut combined, mut taken) = (self.method.constraints.clone(), length);
                for _ in 0..MOST_CORRECTIONS {
                    combined
                        .iter_mut()
                        .zip(&constraints)
                        .for_each(|(sum, value)| *sum = taken * *sum + value);
                    let (corrected, _) = self.newton_step(Some(&combined));
                    taken = self.longest(&corrected).0;
                    let before =
                        std::mem::replace(&mut trial, self.trial(taken, &corrected, &mut constraints));
                    if let Some(grows) = judge(self, trial, length) {
                        break 'search (corrected, taken, grows);
                    }
                    if trial.violation.is_nan() || trial.violation > 0.99 * before.violation {
                        break;
                    }
                }
            }
            length *= 0.5;
            if length < (0.05 * shortest).max(1e-16 * longest) {
                return None;
            }
        };
        if grows {
            self.remember(current);
        }
        Some((step, length))
    }

    fn take(&mut self, step: &Iterate, length: f64) {
        /// κ_Σ of (16).
        const MOST_DEVIATION: f64 = 1e10;
        let (dual, at) = (self.longest(step).1, &mut self.method.at);
        at.move_primal(length, step);
        at.move_duals(dual, step);
        axpy(length, &step.y, &mut at.y);
        for (dual, slack) in at.duals.iter_mut().zip(&at.slacks) {
            *dual = dual.max(self.mu / slack / MOST_DEVIATION).min(MOST_DEVIATION * self.mu / slack);
        }
    }

    /// Section 3.3: looks for a less violated point that the filter accepts.
    fn restore(&mut self, run: &mut Run) -> Stop {
        /// ρ of (30).
        const PENALTY: f64 = 1e3;
        let current = self.merit();
        self.remember(current);
        let (bounds, filter, mu) = (self.method.bounds.clone(), self.filter.clone(), self.mu);
        let is_enough = |z: &[f64], objective: f64, constraints: &[f64]| {
            let barrier = objective - mu * bounds.iter().map(|bound| bound.distance(z).ln()).sum::<f64>();
            let violation = violation(constraints);
            violation <= 0.9 * current.violation
                && filter.iter().all(|entry| violation < entry.violation || barrier < entry.barrier)
        };
        let (first, len) = (mu.max(max_abs(&self.method.constraints)), self.method.at.z.len());
        let (mut elastic, mut z) =
            Elastic::new(self.method.program, &self.method.at.z, mu.sqrt() / PENALTY, &is_enough);
        z[len..].iter_mut().for_each(|further| *further += first / PENALTY);
        let mut inner = Method::new(&mut elastic, z, f64::INFINITY).ok_or(Ending::Stalled)?;
        push_inside(&mut inner, 1e-14);
        inner.at.duals = inner.at.slacks.iter().map(|slack| (first / PENALTY / slack).min(1.0)).collect();
        let stop = Search::new(&mut inner, first / PENALTY, self.horizon).iterate(
            Finisher::new(Signs::Unknown),
            false,
            run,
        );
        let is_restored = inner.program.is_enough(&inner.at);
        let (found, at) = (inner.at, &mut self.method.at);
        at.z.copy_from_slice(&found.z[..len]);
        at.slacks = found.slacks[..bounds.len()].to_vec();
        at.y = found.y;
        match stop {
            _ if is_restored => {
                at.duals = at.slacks.iter().map(|slack| (mu / slack).min(PENALTY)).collect();
                at.y.fill(0.0);
                Ok(())
            }
            Ok(()) | Err(Ending::Stalled) => Err(Ending::Infeasible),
            Err(ending) => Err(ending),
        }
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
            while self.mu > LEAST_BARRIER && self.barrier_error() <= BARRIER_TOLERANCE * self.mu {
                self.lower_barrier();
            }
            self.method.program.update_hessian(1.0, &self.method.at.y);
            let Some(step) = self.descent_step(run) else {
                break Err(run.check_budget().err().unwrap_or(Ending::NumericalError));
            };
            // Section 3.9: a step that rounding hides from the search.
            let is_tiny =
                step.z.iter().zip(&self.method.at.z).all(|(step, z)| step.abs() <= 1e-14 * z.abs().max(1e-3));
            let longest = self.longest(&step).0;
            let found = if is_tiny { None } else { self.line_search(step.clone()) };
            match found {
                Some((step, length)) => self.take(&step, length),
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
    let (given, (mut share, mu)) =
        (method.at.z.clone(), if is_near { (1e-4, 1e-4) } else { (1e-2, FIRST_BARRIER) });
    // With thousands of bounds, the barrier would otherwise outweigh the objective.
    let mu = mu * (FEW_BOUNDS / method.degree() as f64).min(1.0);
    // The push must not leave the domain of a logarithm or a root.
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
    if is_near {
        method.at.duals = method.at.slacks.iter().map(|slack| mu / slack).collect();
    }
    let mut search = Search::new(method, mu, horizon);
    search.estimate_multipliers();
    search.iterate(finisher, true, run)
}
