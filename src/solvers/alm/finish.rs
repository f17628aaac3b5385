//! Newton steps on the optimality conditions, with the active set that the multipliers point to.
//!
//! Linearising G = prox_h(G + y/σ) gives D δy/σ = e + (I − D) J δx, where e is G less the prox. With
//! D's zero eigenvalues raised to a small floor, δy drops out, and what is left for δx is the augmented
//! Lagrangian's Newton system with a far larger σ. The multipliers come from the linear model, so that
//! σ does not magnify the rounding in G.

use super::lagrangian::Lagrangian;
use crate::linalg::vector::{add_scaled, axpy};
use crate::problem::prox::Derivative;
use crate::problem::{Point, Smooth};
use crate::solvers::newton::{Face, QuadraticModel, StepSolver, metric_norm};
use crate::solvers::run::Run;

/// `None` if the Hessian is not positive on the active set, so that the step would seek a saddle.
pub fn newton_step(
    lagrangian: &mut Lagrangian,
    curvature: &mut StepSolver,
    from: &Point,
    floor: f64,
    run: &Run,
) -> Option<Point> {
    lagrangian.multipliers.clone_from(&from.y);
    lagrangian.floor = floor;
    lagrangian.invalidate();
    let next = step(lagrangian, curvature, from, run);
    lagrangian.floor = 1.0;
    lagrangian.invalidate();
    next
}

fn step(
    lagrangian: &mut Lagrangian,
    curvature: &mut StepSolver,
    Point { x, y, .. }: &Point,
    run: &Run,
) -> Option<Point> {
    let (len, floor, prox) = (x.len(), lagrangian.floor, lagrangian.problem.prox.clone());
    lagrangian.value(x).is_finite().then_some(())?;
    let mut gaps = lagrangian.values.clone();
    axpy(-1.0, &lagrangian.nearest, &mut gaps);
    let mut next_y = lagrangian.weigh(|d| d.max(floor).recip(), &gaps);
    axpy(1.0, y, &mut next_y);
    let mut gradient = lagrangian.gradient_for(&next_y);
    let plain_gradient = lagrangian.gradient_for(y);
    lagrangian.next.clone_from(y);

    let diagonal = curvature.update(lagrangian, (len, len), false);
    let typical = diagonal.iter().map(|entry| entry.abs()).sum::<f64>() / len as f64;
    let mut steps: Vec<f64> =
        diagonal.iter().map(|&entry| if entry.abs() > 0.0 { entry.abs() } else { typical }.recip()).collect();
    (curvature.is_factored() && typical.is_normal()).then_some(())?;
    prox.level(&mut steps);
    let argument: Vec<f64> = (0..len).map(|i| x[i] - steps[i] * plain_gradient[i]).collect();
    let (mut z, mut derivative) = (vec![0.0; len], Derivative::default());
    prox.prox_with_derivative(&argument, &steps, &mut z, &mut derivative);
    let (mut moved, mut product) = (vec![0.0; len], vec![0.0; len]);
    add_scaled(&z, -1.0, x, &mut moved);
    lagrangian.hessian_vector(&moved, &mut product);
    for i in 0..len {
        gradient[i] += product[i] + (argument[i] - z[i]) / steps[i];
    }
    let metric: Vec<f64> = steps.iter().map(|step| step.recip()).collect();
    let mut model = QuadraticModel {
        face: Face::new(&derivative, &steps),
        base: &z,
        gradient: &gradient,
        metric: &metric,
        radius: metric_norm(&metric, &run.gauge.sizes(x)),
        accuracy: 1e-10,
        most_products: 50,
        rounds: 1,
        budget: &run.budget,
    };
    let newton = curvature.step(lagrangian, &mut model);
    (!newton.indefinite).then_some(())?;
    axpy(1.0, &newton.direction, &mut moved);
    let image = lagrangian.jacobian_vector(&moved);
    axpy(1.0, &lagrangian.weigh(lagrangian.stiffness(), &image), &mut next_y);
    axpy(1.0, &newton.direction, &mut z);
    prox.project(&mut z);
    Some(Point { x: z, y: next_y, normal: Vec::new() })
}
