//! Tries a Newton step from a point whose residuals are small. If that lowers the objective by more than
//! the tolerance, the point lies in a flat valley and is no answer yet.

use crate::linalg::vector::add_scaled;
use crate::problem::prox::Derivative;
use crate::problem::{Point, Problem, Residuals};
use crate::solvers::Run;
use crate::solvers::newton::{Face, QuadraticModel, StepSolver, metric_norm, row_norms};

/// What the check may spend on a Hessian that is too large to factor.
const MOST_PRODUCTS: usize = 10;
/// Up to this many unknowns, it may factor the Hessian.
const FEW_UNKNOWNS: usize = 500;

pub fn active_face(problem: &Problem, residuals: &Residuals) -> Derivative {
    let (mut derivative, mut z) = (Derivative::default(), vec![0.0; residuals.steps.len()]);
    problem.prox.prox_with_derivative(&residuals.prox_argument, &residuals.steps, &mut z, &mut derivative);
    derivative
}

/// A positive diagonal in the Hessian's place, even within each coupled unit.
pub fn metric_from(diagonal: &[f64], problem: &Problem, residuals: &Residuals) -> Vec<f64> {
    let mut steps: Vec<f64> = (diagonal.iter().zip(&residuals.steps))
        .map(|(entry, step)| if entry.is_normal() { entry.abs().recip() } else { *step })
        .collect();
    problem.prox.level(&mut steps);
    steps.iter().map(|step| step.recip()).collect()
}

pub fn newton_improvement(
    problem: &mut Problem,
    point: &Point,
    residuals: &Residuals,
    run: &Run,
) -> Option<Vec<f64>> {
    if problem.composite.is_some() || !problem.manifold.is_euclidean() {
        return None;
    }
    let (x, len) = (&point.x, point.x.len());
    let derivative = active_face(problem, residuals);
    let (mut z, mut subgradient) = (vec![0.0; len], vec![0.0; len]);
    problem.prox.prox(&residuals.prox_argument, &residuals.steps, &mut z);
    problem.smooth.value(x);
    problem.smooth.gradient(&mut subgradient);
    (0..len).for_each(|i| subgradient[i] += (residuals.prox_argument[i] - z[i]) / residuals.steps[i]);
    let face = Face::new(&derivative, &residuals.steps);
    let mut curvature = StepSolver::default();
    let smooth = problem.smooth.as_mut();
    let diagonal = match (len <= FEW_UNKNOWNS, problem.regression.is_some()) {
        (true, _) => Some(curvature.update(smooth, (len, face.movable().len()), false).to_vec()),
        (false, true) => smooth.hessian_diagonal(),
        (false, false) => None,
    };
    let diagonal =
        diagonal.unwrap_or_else(|| row_norms(len, &mut |v, output| smooth.hessian_vector(v, output)));
    let metric = metric_from(&diagonal, problem, residuals);
    let mut model = QuadraticModel {
        face,
        base: x,
        gradient: &subgradient,
        metric: &metric,
        radius: metric_norm(&metric, &run.gauge.sizes(x)),
        accuracy: 1e-3,
        most_products: if len <= FEW_UNKNOWNS { 2 * MOST_PRODUCTS } else { MOST_PRODUCTS },
        rounds: 1,
        budget: &run.budget,
    };
    let step = match curvature.is_factored() {
        true => curvature.step(problem.smooth.as_mut(), &mut model),
        false => model.minimize_iteratively(&mut |v, output| problem.smooth.hessian_vector(v, output), None),
    };
    let is_negligible =
        |decrease| run.gauge.is_negligible(decrease, residuals.objective, residuals.scale, run.tolerance);
    let mut trial = vec![0.0; len];
    for length in
        (0..8).map(|k| 0.25f64.powi(k)).take_while(|length| !is_negligible(2.0 * length * step.decrease))
    {
        add_scaled(x, length, &step.direction, &mut trial);
        problem.prox.project(&mut trial);
        let decrease = residuals.objective - problem.objective(&trial);
        if decrease > 0.0 && !is_negligible(decrease) {
            return Some(trial);
        }
    }
    None
}
