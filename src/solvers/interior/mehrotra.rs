//! The step rule for a convex program with affine rows: Mehrotra's predictor and corrector, with
//! Gondzio's centrality correctors and the proximal regularisation of PIQP.

use super::cones::ScaledCone;
use super::finish::{Finisher, NEAR};
use super::iterate::Iterate;
use super::method::{Aim, Method};
use super::regularization::Regularization;
use super::{Start, curved};
use crate::linalg::Signs;
use crate::linalg::vector::{all_finite, axpy, dot, max_abs, sum_of};
use crate::problem::Incumbent;
use crate::problem::cones::ConeKind;
use crate::solvers::{Ending, Run, Stop};

/// The share of the way to the nearest bound that a step takes. Cones need more room.
const STEP_SHARE: f64 = 0.995;
const SHORT_STEP: f64 = 0.5;
/// Iterations without a smaller error, after which the method has stalled.
const PATIENCE: usize = 12;
/// A step that raises the error by this factor is taken back.
const SETBACK: f64 = 1e3;
/// A scaled variable this large means that the program is infeasible or unbounded.
const DIVERGENCE: f64 = 1e13;
/// Multipliers that rule out all points up to this many times as large as z end the search for an answer.
const FARKAS_RADIUS: f64 = 3.0;

/// Mehrotra's start: the least-squares solutions of the primal and the dual equations, moved well inside.
fn start(method: &mut Method, margin: f64) -> Option<()> {
    let (len, domain) = (method.at.z.len(), method.program.domain());
    method.scaled =
        method.cones.iter().map(|cone| ScaledCone::new(cone.kind, cone.variables.len())).collect();
    method.at.z = (0..len).map(|j| 0f64.clamp(domain.lower[j], domain.upper[j])).collect();
    method.diagonal.fill(1e-6);
    method.bounds.iter().for_each(|bound| method.diagonal[bound.column] = 1.0);
    method.cones.iter().for_each(|cone| method.diagonal[cone.variables.clone()].fill(0.0));
    method.objective = method.program.evaluate(&method.at.z, &mut method.constraints);
    method.program.update_slopes();
    if !method.factor(1e-8, Signs::OfDiagonal) {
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
    centre(method, margin);
    Some(())
}

fn centre(method: &mut Method, margin: f64) {
    const MATRIX_MARGIN: f64 = 100.0;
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
    // A start inside the answer's reach cuts every step short, and a matrix's eigenvalues reach far.
    let has_matrix = method.cones.iter().any(|cone| cone.kind != ConeKind::SecondOrder);
    let extra = margin + if has_matrix { MATRIX_MARGIN } else { 0.0 };
    shift(method, (shifts.0 + extra * (shifts.0 + deficits.0), shifts.1 + extra * (shifts.1 + deficits.1)));
}

/// Gondzio's correctors: each aims beyond the step's reach, and pulls the outlying products towards μ.
fn lengthen(method: &mut Method, aim: Aim, mut step: Iterate) -> (Iterate, (f64, f64)) {
    /// Below this cost of a factorisation in solves, a corrector pays only for a short step.
    const CHEAP_FACTOR: f64 = 5.0;
    let (most, long_enough) =
        if method.kkt.ldl.cost_in_solves() < CHEAP_FACTOR { (1, 0.55) } else { (2, 0.7) };
    let mut reach = method.reach(&step);
    let mut centring = vec![0.0; method.bounds.len()];
    for _ in 0..most * usize::from(method.cones.is_empty()) {
        let (primal, dual) = (reach.0.min(1.0), reach.1.min(1.0));
        if primal.min(dual) > long_enough {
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

/// σμ, with σ = (μ after the predicted step / μ)³. It stays near what the residuals are worth, since an iterate
/// that is nearly complementary but infeasible can hardly move.
fn target(method: &Method, predicted: &Iterate, mu: f64) -> f64 {
    const LEAST_SIGMA: f64 = 1e-6;
    /// A whole step does not end the residuals of an F that is not quadratic, and they need the second share.
    const RESIDUAL_SHARE: [f64; 2] = [1e-3, 1e-2];
    let share = RESIDUAL_SHARE[usize::from(!method.program.is_quadratic())];
    let (reach, at, degree) = (method.reach(predicted), &method.at, method.degree().max(1) as f64);
    let (primal, dual) = (reach.0.min(1.0), reach.1.min(1.0));
    let after = |parts: [&[f64]; 4]| sum_of(parts, |[s, ds, l, dl]| (s + primal * ds) * (l + dual * dl));
    let left = after([&at.slacks, &predicted.slacks, &at.duals, &predicted.duals])
        + after([&at.z, &predicted.z, &at.cone_duals, &predicted.cone_duals]);
    let sigma = if mu > 0.0 { (left / degree / mu).clamp(0.0, 1.0).powi(3).max(LEAST_SIGMA) } else { 0.0 };
    (sigma * mu).max((share * method.residual_worth() / degree).min(0.5 * mu))
}

/// With `only_centre`, the step keeps μ. Returns the length of its primal part.
fn advance(method: &mut Method, regularization: &mut Regularization, only_centre: bool) -> Option<f64> {
    let mu = method.complementarity() / method.degree().max(1) as f64;
    method.update_scaling()?;
    let is_curved = !method.program.is_quadratic();
    if is_curved {
        method.update_hessian();
    }
    // A hundredth of each residual, or of what would be worth as much as μ.
    let wanted = |residual: f64, partner: &[f64]| {
        (1e-2 * residual.max(mu.min(1.0) / max_abs(partner).max(1.0))).max(1e-16)
    };
    let accuracy =
        [wanted(max_abs(&method.dual_residual), &method.at.z), wanted(method.infeasibility(), &method.at.y)];
    let checked = (!method.cones.is_empty() || regularization.wants_check()).then_some(accuracy);
    let (mut predicted, mut aim) = (None, Aim { target: mu, accuracy: checked, ..Aim::default() });
    let mut best: Option<(Iterate, f64)> = None;
    let (step, reach) = loop {
        if method.factor(regularization.amount, Signs::OfDiagonal) {
            if !only_centre {
                let step = method
                    .step(Aim {
                        accuracy: aim.accuracy.filter(|_| !method.cones.is_empty()),
                        ..Aim::default()
                    })
                    .0;
                aim.target = target(method, predicted.insert(step), mu);
            }
            let (step, error) = method.step(Aim { predicted: predicted.as_ref(), ..aim });
            if checked.is_none() && all_finite(&step.z) && all_finite(&step.y) {
                break lengthen(method, Aim { predicted: predicted.as_ref(), ..aim }, step);
            }
            if checked.is_some() && regularization.accepts(&step, error, accuracy) {
                let accuracy = aim.accuracy.filter(|_| method.kkt.was_refined || error > 0.1);
                break lengthen(method, Aim { predicted: predicted.as_ref(), accuracy, ..aim }, step);
            }
            match best.take() {
                // More regularisation did not help, so rounding has set the limit.
                Some((step, least)) if error >= least && least < 1e6 => {
                    break (step.clone(), method.reach(&step));
                }
                _ => best = Some((step, error)).filter(|_| error.is_finite() && checked.is_some()),
            }
        }
        if !regularization.raise() {
            return None;
        }
    };
    let share = if method.cones.is_empty() { STEP_SHARE } else { 0.9 + 0.09 * reach.0.min(reach.1).min(1.0) };
    let (mut primal, mut dual) = ((share * reach.0).min(1.0), (share * reach.1).min(1.0));
    // With a Hessian, unequal steps disturb the dual equation, which pays only if one of them is short.
    if !method.program.derivatives().hessian.values.is_empty() && primal.min(dual) > SHORT_STEP {
        (primal, dual) = (primal.min(dual), primal.min(dual));
    }
    if is_curved {
        primal = curved::within_model(method, &step, primal)?;
    }
    method.at.move_primal(primal, &step);
    method.at.move_duals(dual, &step);
    axpy(dual, &step.y, &mut method.at.y);
    Some(primal)
}

/// Leaves the answer in `method`, or else the best iterate. A cold start lies `margin` times farther inside
/// than usual.
pub fn solve(method: &mut Method, origin: Start, margin: f64, run: &mut Run) -> Stop {
    /// The share of the usual start that takes a warm one inside the cones.
    const COLD_SHARE: f64 = 1e-2;
    let mut finisher = Finisher::new(Signs::OfDiagonal);
    if let (Start::Warm(warm), true) = (&origin, method.cones.is_empty()) {
        method.at = warm.clone();
        if finisher.polish(method, run)? {
            return Ok(());
        }
    }
    let started = match origin {
        Start::Resumed(_) => Some(()),
        Start::Inside { first_added } => curved::start(method, first_added),
        _ => start(method, margin),
    };
    started.ok_or_else(|| run.check_budget().err().unwrap_or(Ending::NumericalError))?;
    match origin {
        Start::Warm(mut warm) => {
            for (cold, warm) in method.at.parts_mut().into_iter().zip(warm.parts_mut()) {
                cold.iter_mut()
                    .zip(warm)
                    .for_each(|(cold, warm)| *cold = COLD_SHARE * *cold + (1.0 - COLD_SHARE) * *warm);
            }
        }
        Start::Resumed(iterate) => finisher.resume(method, iterate),
        Start::Cold | Start::Near | Start::Inside { .. } => {}
    }
    let (mut regularization, mut incumbent) = (Regularization::default(), Incumbent::default());
    let (mut least, mut idle, mut length) = ([f64::INFINITY; 3], 0, 1.0);
    let mut last: Option<(f64, Iterate)> = None;
    let stop = loop {
        method.evaluate();
        let mut errors = method.errors();
        // Where the multipliers are not unique, a step can be accurate and still throw them far out.
        if let Some((_, before)) =
            last.take().filter(|last| errors.worst() > SETBACK * last.0.max(run.tolerance))
            && regularization.raise_after_setback()
        {
            method.at = before;
            method.evaluate();
            errors = method.errors();
        }
        last = (errors.worst() < 1e3 * NEAR).then(|| (errors.worst(), method.at.clone()));
        run.report(method.program.reported(method.objective), errors.dual.max(errors.gap), errors.primal);
        // While the residuals fall, the latest iterate is the best.
        if idle > 0 || length < SHORT_STEP {
            incumbent.offer(method.infeasibility(), method.objective, || method.at.clone());
        }
        if method.program.is_enough(&method.at) {
            return Ok(());
        }
        match finisher.try_to_finish(method, errors, run) {
            Ok(false) => {}
            done => break done.map(drop),
        }
        let size = max_abs(&method.at.z);
        if size > DIVERGENCE * if idle > 3 { 1e-2 } else { 1.0 } && errors.primal < 1e-6 {
            return Err(Ending::Diverged);
        }
        idle += 1;
        for (least, error) in least.iter_mut().zip([
            method.infeasibility().max(1e-14 * size),
            max_abs(&method.dual_residual),
            method.complementarity().max(1e-3 * method.residual_worth()),
        ]) {
            if error < 0.8 * *least && *least > 1e-14 {
                (*least, idle) = (error, 0);
            }
        }
        let is_hopeless = margin == 0.0 && length < SHORT_STEP && method.looks_infeasible(FARKAS_RADIUS);
        if is_hopeless || idle > PATIENCE || max_abs(&method.at.y) > DIVERGENCE || finisher.has_given_up() {
            break Err(Ending::Stalled);
        }
        if let Err(limit) = run.advance() {
            break Err(limit);
        }
        match advance(method, &mut regularization, finisher.wants_centring()) {
            Some(taken) => length = taken,
            None => break Err(run.check_budget().err().unwrap_or(Ending::Stalled)),
        }
    };
    if stop == Err(Ending::Stalled)
        && max_abs(&method.at.z) > 1e-4 * DIVERGENCE
        && method.errors().primal < 1e-6
    {
        return Err(Ending::Diverged);
    }
    if stop.is_err() {
        method.evaluate();
        incumbent.offer(method.infeasibility(), method.objective, || method.at.clone());
        method.at = finisher.nearest().or(incumbent.into_best()).unwrap_or_else(|| method.at.clone());
    }
    stop
}
