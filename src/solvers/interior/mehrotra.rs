//! The step rule for a convex quadratic program over cones: Mehrotra's predictor and corrector, with
//! Gondzio's centrality correctors and the proximal regularisation of PIQP.

use super::finish::Finisher;
use super::iterate::Iterate;
use super::kkt::Regularization;
use super::method::{Aim, Method};
use super::trace;
use crate::linalg::Signs;
use crate::linalg::vector::{axpy, dot, max_abs};
use crate::problem::Incumbent;
use crate::solvers::{Ending, Run, Stop};

/// The regularisation follows μ within this range, unless the solves prove inaccurate.
const REGULARIZATION: (f64, f64) = (1e-11, 1e-8);
/// Iterations without a smaller error, after which the method has stalled.
const PATIENCE: usize = 12;
/// A scaled variable this large means that the program is infeasible or unbounded.
const DIVERGENCE: f64 = 1e13;

/// Mehrotra's start: the least-squares solutions of the primal and the dual equations, moved well inside.
fn start(method: &mut Method) -> Option<()> {
    let (len, domain) = (method.at.z.len(), method.program.domain());
    method.at.z = (0..len).map(|j| 0f64.clamp(domain.lower[j], domain.upper[j])).collect();
    method.diagonal.fill(1e-6);
    method.bounds.iter().for_each(|bound| method.diagonal[bound.column] = 1.0);
    method.cones.iter().for_each(|cone| method.diagonal[cone.variables.clone()].fill(0.0));
    method.objective = method.program.evaluate(&method.at.z, &mut method.constraints);
    method.program.update_slopes();
    if !method.factor(Regularization { primal: 1e-8, dual: 1e-8 }, Signs::OfDiagonal) {
        return None;
    }
    let right: Vec<f64> =
        vec![0.0; len].into_iter().chain(method.constraints.iter().map(|value| -value)).collect();
    let (moved, _, _) = method.solve(&right, None);
    axpy(1.0, &moved, &mut method.at.z);
    method.program.evaluate(&method.at.z, &mut method.constraints);
    method.program.update_slopes();
    let mut right: Vec<f64> = method.program.derivatives().gradient.iter().map(|slope| -slope).collect();
    right.resize(len + method.constraints.len(), 0.0);
    let (forces, y, _) = method.solve(&right, None);
    let at = &mut method.at;
    at.y = y;
    at.slacks = method.bounds.iter().map(|bound| bound.distance(&at.z)).collect();
    at.duals = method.bounds.iter().map(|bound| -bound.sign * forces[bound.column]).collect();
    for j in method.cones.iter().flat_map(|cone| cone.variables.clone()) {
        at.cone_duals[j] = -forces[j];
    }
    centre(method);
    Some(())
}

fn centre(method: &mut Method) {
    const LEAST_SHIFT: f64 = 1e-2;
    /// A bound this many times farther than z reaches takes no part, and gets the multiplier that centres it.
    const FAR: f64 = 1e2;
    let far = FAR * max_abs(&method.at.z).max(1.0);
    let near: Vec<usize> = (0..method.bounds.len()).filter(|&k| method.at.slacks[k] < far).collect();
    let shift = |method: &mut Method, (primal, dual): (f64, f64)| {
        for &k in &near {
            method.at.slacks[k] += primal;
            method.at.duals[k] += dual;
        }
        for (cone, scaled) in method.cones.iter().zip(&method.scaled) {
            scaled.scaling().add_identity(primal, &mut method.at.z[cone.variables.clone()]);
            scaled.scaling().add_identity(dual, &mut method.at.cone_duals[cone.variables.clone()]);
        }
    };
    let deficit = |of_bounds: &[f64], of_cones: &[f64]| {
        let least = method.each_cone().map(|(range, cone)| cone.least_eigenvalue(&of_cones[range]));
        (-1.5 * least.chain(near.iter().map(|&k| of_bounds[k])).fold(0.0, f64::min)).max(LEAST_SHIFT)
    };
    let deficits =
        (deficit(&method.at.slacks, &method.at.z), deficit(&method.at.duals, &method.at.cone_duals));
    shift(method, deficits);
    let at = &method.at;
    let mut identity = vec![0.0; at.z.len()];
    method.each_cone().for_each(|(range, cone)| cone.add_identity(1.0, &mut identity[range]));
    let total = |of_bounds: &[f64], of_cones: &[f64]| {
        near.iter().map(|&k| of_bounds[k]).sum::<f64>() + dot(&identity, of_cones)
    };
    let products = near.iter().map(|&k| at.slacks[k] * at.duals[k]).sum::<f64>() + dot(&at.z, &at.cone_duals);
    let shifts =
        (0.5 * products / total(&at.duals, &at.cone_duals), 0.5 * products / total(&at.slacks, &at.z));
    let pairs = method.degree() + near.len() - method.bounds.len();
    let typical = if pairs > 0 { 2.0 * products / pairs as f64 } else { 1.0 };
    for k in (0..method.bounds.len()).filter(|k| near.binary_search(k).is_err()) {
        method.at.duals[k] = typical / method.at.slacks[k];
    }
    shift(method, shifts);
}

/// Gondzio's correctors: each aims beyond the step's reach, and pulls the outlying products towards μ.
fn lengthen(method: &mut Method, aim: Aim, mut step: Iterate) -> (Iterate, (f64, f64)) {
    const MOST_CORRECTORS: usize = 2;
    const LONG_ENOUGH: f64 = 0.7;
    let mut reach = method.reach(&step);
    let mut centring = vec![0.0; method.bounds.len()];
    for _ in 0..MOST_CORRECTORS * usize::from(method.cones.is_empty()) {
        let (primal, dual) = (reach.0.min(1.0), reach.1.min(1.0));
        if primal.min(dual) > LONG_ENOUGH {
            break;
        }
        let (farther, at) = ([primal, dual].map(|length| (1.5 * length + 0.1).min(1.0)), &method.at);
        for (k, correction) in centring.iter_mut().enumerate() {
            let product =
                (at.slacks[k] + farther[0] * step.slacks[k]) * (at.duals[k] + farther[1] * step.duals[k]);
            *correction +=
                (product.max(0.1 * aim.target).min(10.0 * aim.target) - product).max(-10.0 * aim.target);
        }
        let (corrected, _) = method.step(Aim { centring: Some(&centring), ..aim });
        let longer = method.reach(&corrected);
        if longer.0.min(1.0) * longer.1.min(1.0) < 1.05 * primal * dual {
            break;
        }
        (step, reach) = (corrected, longer);
    }
    (step, reach)
}

struct Iteration {
    /// Raises the regularisation, after a factor has proven too inaccurate.
    caution: f64,
    is_linear: bool,
}

impl Iteration {
    /// With `only_centre`, the step keeps μ.
    fn advance(&mut self, method: &mut Method, only_centre: bool) -> Option<()> {
        const MOST_CAUTION: f64 = 1e6;
        let degree = method.degree().max(1) as f64;
        let mu = method.complementarity() / degree;
        method.update_scaling()?;
        let (primal, dual) = (method.infeasibility(), max_abs(&method.dual_residual));
        let size = max_abs(&method.at.z).max(1.0);
        let accuracy = Some([
            (1e-2 * dual).max(1e-2 * mu.min(1.0) / size).max(1e-15),
            (1e-2 * primal).max(1e-4 * mu.min(1.0)).max(1e-15),
        ]);
        let (mut predicted, mut aim) = (Iterate::default(), Aim { target: mu, accuracy, ..Aim::default() });
        let step = loop {
            let amount = self.caution * (1e-2 * mu).clamp(REGULARIZATION.0, REGULARIZATION.1);
            if method.factor(Regularization { primal: amount, dual: amount }, Signs::OfDiagonal) {
                if !only_centre {
                    predicted = method.step(Aim::default()).0;
                    let reach = method.reach(&predicted);
                    let (primal, dual) = (reach.0.min(1.0), reach.1.min(1.0));
                    let (at, step) = (&method.at, &predicted);
                    let after = |s: &[f64], ds: &[f64], l: &[f64], dl: &[f64]| {
                        crate::linalg::vector::sum_of([s, ds, l, dl], |[s, ds, l, dl]| {
                            (s + primal * ds) * (l + dual * dl)
                        })
                    };
                    let left = after(&at.slacks, &step.slacks, &at.duals, &step.duals)
                        + after(&at.z, &step.z, &at.cone_duals, &step.cone_duals);
                    aim.target = if mu > 0.0 {
                        mu * (left / degree / mu).clamp(0.0, 1.0).powi(3).max(1e-6)
                    } else {
                        0.0
                    };
                }
                let (step, error) =
                    method.step(Aim { predicted: (!only_centre).then_some(&predicted), ..aim });
                trace(|| format!("   reg {amount:.0e} solve error {error:.1e}"));
                if error < 1e4
                    || error.is_finite() && self.caution >= MOST_CAUTION
                    || error.is_finite() && method.is_regularization_bound(&step, amount, aim.accuracy, error)
                {
                    break step;
                }
            }
            if self.caution >= MOST_CAUTION {
                return None;
            }
            self.caution *= 100.0;
        };
        let (step, reach) =
            lengthen(method, Aim { predicted: (!only_centre).then_some(&predicted), ..aim }, step);
        let share = if method.cones.is_empty() { 0.995 } else { 0.9 + 0.09 * reach.0.min(reach.1).min(1.0) };
        let (mut primal, mut dual) = ((share * reach.0).min(1.0), (share * reach.1).min(1.0));
        if !self.is_linear {
            (primal, dual) = (primal.min(dual), primal.min(dual));
        }
        trace(|| format!("   mu {mu:.1e} sigma {:.1e} steps {primal:.3} {dual:.3}", aim.target / mu));
        method.at.move_primal(primal, &step);
        method.at.move_duals(dual, &step);
        axpy(dual, &step.y, &mut method.at.y);
        self.caution = (self.caution / 10.0).max(1.0);
        Some(())
    }
}

impl Method<'_> {
    /// Whether a solve's residual is what the regularisation leaves, so that more of it would not help.
    fn is_regularization_bound(
        &self,
        step: &Iterate,
        amount: f64,
        accuracy: Option<[f64; 2]>,
        error: f64,
    ) -> bool {
        accuracy.is_some_and(|[dual, primal]| {
            error <= 10.0 * amount * (max_abs(&step.z) / dual).max(max_abs(&step.y) / primal)
        })
    }
}

/// Leaves the answer in `method`, or else the best iterate. A `warm` start is the answer to a nearby program.
pub fn solve(method: &mut Method, warm: Option<Iterate>, run: &mut Run) -> Stop {
    /// The share of the usual start that takes a warm one inside the cones.
    const COLD_SHARE: f64 = 1e-2;
    let mut finisher = Finisher::new(Signs::OfDiagonal);
    if let Some(warm) = warm.as_ref().filter(|_| method.cones.is_empty()) {
        method.at = warm.clone();
        if finisher.polish(method, run)? {
            return Ok(());
        }
    }
    start(method).ok_or_else(|| run.check_budget().err().unwrap_or(Ending::NumericalError))?;
    if let Some(mut warm) = warm {
        for (cold, warm) in method.at.parts_mut().into_iter().zip(warm.parts_mut()) {
            cold.iter_mut()
                .zip(warm)
                .for_each(|(cold, warm)| *cold = COLD_SHARE * *cold + (1.0 - COLD_SHARE) * *warm);
        }
    }
    let is_linear = method.program.derivatives().hessian.values.is_empty();
    let (mut iteration, mut incumbent) = (Iteration { caution: 1.0, is_linear }, Incumbent::default());
    let (mut least, mut idle) = ([f64::INFINITY; 3], 0);
    let stop = loop {
        method.evaluate();
        let errors = method.errors();
        trace(|| {
            format!(
                "{} obj {:.10e} {errors:?} z {:.1e} y {:.1e}",
                run.iterations,
                method.objective,
                max_abs(&method.at.z),
                max_abs(&method.at.y)
            )
        });
        run.report(method.program.reported(method.objective), errors.dual.max(errors.gap), errors.primal);
        incumbent.offer(method.infeasibility(), method.objective, || method.at.clone());
        if method.program.is_enough(&method.at) {
            return Ok(());
        }
        match finisher.try_to_finish(method, errors, run) {
            Ok(false) => {}
            done => break done.map(drop),
        }
        if max_abs(&method.at.z) > DIVERGENCE && errors.primal < 1e-6 {
            return Err(Ending::Diverged);
        }
        idle += 1;
        for (least, error) in least.iter_mut().zip([
            method.infeasibility(),
            max_abs(&method.dual_residual),
            method.complementarity(),
        ]) {
            if error < 0.8 * *least && *least > 1e-14 {
                (*least, idle) = (error, 0);
            }
        }
        if idle > PATIENCE || max_abs(&method.at.y) > DIVERGENCE || finisher.has_given_up() {
            break Err(Ending::Stalled);
        }
        if let Err(limit) = run.advance() {
            break Err(limit);
        }
        if iteration.advance(method, finisher.wants_centring()).is_none() {
            break Err(run.check_budget().err().unwrap_or(Ending::Stalled));
        }
    };
    if stop.is_err()
        && let Some(best) = finisher.nearest().or(incumbent.into_best())
    {
        method.at = best;
    }
    stop
}
