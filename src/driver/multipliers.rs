//! The multipliers of labelled constraints.
//!
//! A solver has none for a constraint that became a bound, a simplex or a manifold. That of a bound is the force that is left
//! on its unknown. The others come from the model linearised at the answer, with every labelled constraint as rows: the answer
//! solves that convex problem too, and with the same multipliers.

use indexmap::IndexMap;

use super::run::{Candidate, Task};
use crate::analysis::LabelRows;
use crate::linalg::vector::{add_scaled, axpy, max_abs};
use crate::linalg::{Array, Dense, Matrix, Sparse};
use crate::problem::prox::Scalar;
use crate::problem::{Assembly, Composite, Form, Gauge, Point, Problem, Residuals, Smooth, SmoothMap};
use crate::solvers::{ALM, INTERIOR, Run, suits_interior};

/// gradientᵀd + ½ Σ weights d², where d = x − centre.
struct ProximalModel {
    centre: Vec<f64>,
    gradient: Vec<f64>,
    weights: Vec<f64>,
    offset: Vec<f64>,
}

fn diagonal_assembly(len: usize) -> Assembly {
    let entries = len as f64;
    Assembly { sparse: true, entries, cost: entries, product_cost: entries, constant: true }
}

impl Smooth for ProximalModel {
    fn value(&mut self, x: &[f64]) -> f64 {
        add_scaled(x, -1.0, &self.centre, &mut self.offset);
        (0..x.len())
            .map(|i| (self.gradient[i] + 0.5 * self.weights[i] * self.offset[i]) * self.offset[i])
            .sum()
    }

    fn gradient(&mut self, output: &mut [f64]) {
        (0..output.len()).for_each(|i| output[i] = self.gradient[i] + self.weights[i] * self.offset[i]);
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        (0..output.len()).for_each(|i| output[i] = self.weights[i] * direction[i]);
    }

    fn hessian_assembly(&mut self) -> Assembly {
        diagonal_assembly(self.weights.len())
    }

    fn hessian(&mut self) -> Matrix {
        Sparse::from_diagonal(self.weights.clone()).into()
    }

    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        Some(self.weights.clone())
    }
}

/// A map's first-order expansion at `centre`, where the map itself stays.
struct Tangent {
    map: Box<dyn SmoothMap>,
    centre: Vec<f64>,
    values: Vec<f64>,
}

impl SmoothMap for Tangent {
    fn outputs(&self) -> usize {
        self.values.len()
    }

    fn evaluate(&mut self, x: &[f64], output: &mut [f64]) {
        let mut offset = vec![0.0; x.len()];
        add_scaled(x, -1.0, &self.centre, &mut offset);
        self.map.jacobian_vector(&offset, output);
        axpy(1.0, &self.values, output);
    }

    fn jacobian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.map.jacobian_vector(direction, output);
    }

    fn weighted_gradient(&mut self, weights: &[f64], output: &mut [f64]) {
        self.map.weighted_gradient(weights, output);
    }

    fn weighted_hessian_vector(&mut self, _direction: &[f64], output: &mut [f64]) {
        output.fill(0.0);
    }

    fn jacobian_assembly(&mut self) -> Assembly {
        Assembly { constant: true, ..self.map.jacobian_assembly() }
    }

    fn jacobian(&mut self) -> Matrix {
        self.map.jacobian()
    }

    fn weighted_hessian_assembly(&mut self) -> Assembly {
        diagonal_assembly(0)
    }

    fn weighted_hessian(&mut self) -> Matrix {
        Sparse::zeros(self.centre.len(), self.centre.len()).into()
    }
}

/// The multipliers of all rows of the labelled form.
fn of_linearisation(task: &Task, answer: &Candidate) -> Vec<f64> {
    const MOST_ITERATIONS: usize = 500;
    let mut settled = answer.point.x.clone();
    task.verifier.structure.settle(&mut settled);
    let (x, mut problem) = (&settled, task.verifier.structure.problem(Form::Labelled));
    let gauge = Gauge::at_start(&mut problem, x);
    let mut gradient = vec![0.0; x.len()];
    problem.smooth.gradient(&mut gradient);
    // Such a slope belongs to an unknown that is fixed on the edge of a domain.
    gradient.iter_mut().filter(|slope| !slope.is_finite()).for_each(|slope| *slope = 0.0);
    let scale = Some(answer.residuals.scale).filter(|scale| scale.is_normal()).unwrap_or(1.0);
    let weights = gauge.sizes(x).iter().map(|size| scale / (size * size)).collect();
    problem.smooth =
        Box::new(ProximalModel { centre: x.clone(), gradient, weights, offset: vec![0.0; x.len()] });
    problem.composite = problem.composite.map(|Composite { mut map, outer }| {
        let mut values = vec![0.0; map.outputs()];
        map.evaluate(x, &mut values);
        Composite { map: Box::new(Tangent { map, centre: x.clone(), values }), outer }
    });
    (problem.regression, problem.convex) = (None, problem.prox.is_convex());
    (problem.is_quadratic, problem.has_affine_rows, problem.is_separable) = (true, true, true);
    (problem.is_linear, problem.domains) = (false, Vec::new());
    let mut observer = |_, _, _, _| {};
    let mut run = Run::new(0.1 * task.settings.tolerance, task.settings.budget.clone(), gauge, &mut observer);
    (run.iteration_limit, run.resumed, run.has_fallback) = (MOST_ITERATIONS, true, true);
    let order = if std::ptr::eq(answer.solver, &INTERIOR) { [&INTERIOR, &ALM] } else { [&ALM, &INTERIOR] };
    // Short of the tolerance, the closest ones are still the best estimates at hand.
    let mut best = (f64::INFINITY, problem.point(x.clone()).y);
    for solver in order {
        if solver.fits(&mut problem).is_err()
            || std::ptr::eq(solver, &INTERIOR) && !suits_interior(&mut problem)
        {
            continue;
        }
        let mut point = problem.point(x.clone());
        run.iterations = 0;
        if (solver.solve)(&mut problem, &mut point, &mut run).is_ok() {
            return point.y;
        }
        let error = Residuals::at(&mut problem, &point, &run.gauge).worst();
        best = if error <= best.0 { (error, point.y) } else { best };
    }
    best.1
}

/// The part of −∇f − Jᵀy that no penalty accounts for, and so a bound. `None` where other sets may share in it, or f has lost
/// its slopes in fixed unknowns.
fn forces_of_bounds(problem: &mut Problem, point: &Point) -> Option<Vec<f64>> {
    /// The bound of an interior point holds from this share of the unknowns' size away. Farther off, a force is rounding.
    const NEAR: f64 = 1e-4;
    let is_plain = problem.prox.is_separable() && problem.prox.is_convex() && problem.manifold.is_euclidean();
    (is_plain && !problem.has_domains && !problem.has_kinks).then_some(())?;
    let (mut slopes, mut pull) = (vec![0.0; point.x.len()], vec![0.0; point.x.len()]);
    problem.smooth.value(&point.x);
    problem.smooth.gradient(&mut slopes);
    if let Some(Composite { map, .. }) = &mut problem.composite {
        map.evaluate(&point.x, &mut vec![0.0; point.y.len()]);
        map.weighted_gradient(&point.y, &mut pull);
    }
    let (terms, size) = (problem.prox.scalars(), max_abs(&point.x).max(1.0));
    let left_over = |j: usize| {
        let (force, x, term) = (-slopes[j] - pull[j], point.x[j], terms[j]);
        let (left, right) = Scalar { lower: f64::NEG_INFINITY, upper: f64::INFINITY, ..term }.slopes(x);
        let excess = force - force.max(left).min(right);
        let room = if excess > 0.0 { term.upper - x } else { x - term.lower };
        if room <= NEAR * size { excess } else { 0.0 }
    };
    Some((0..slopes.len()).map(left_over).collect())
}

/// The derivative of the best objective by each labelled right-hand side. `sign` is −1 under `maximize`.
pub fn of_labels(task: &Task, answer: &Candidate, sign: f64) -> IndexMap<String, Array> {
    let (structure, form) = (task.verifier.structure, answer.solver.form);
    let (mut labels, mut y) = (structure.label_rows(form), answer.point.y.clone());
    let lacks = |labels: &[LabelRows]| {
        answer.verdict.status().is_solved() && labels.iter().any(|it| it.rows.is_none())
    };
    if lacks(&labels)
        && let Some(forces) = forces_of_bounds(&mut structure.problem(form), &answer.point)
    {
        labels = structure.label_rows_and_bounds(form, forces, &mut y);
    }
    if lacks(&labels) {
        (labels, y) = (structure.label_rows(Form::Labelled), of_linearisation(task, answer));
    }
    let array = |LabelRows { label, shape, complex, rows }: LabelRows| {
        let mut sum = vec![0.0; shape.len() * (1 + usize::from(complex))];
        for shares in rows? {
            sum.iter_mut().zip(shares).for_each(|(sum, share)| *sum -= sign * share.multiplier(&y));
        }
        let part =
            |k: usize| Dense::new(shape.rows, shape.cols, sum[k * shape.len()..][..shape.len()].to_vec());
        Some((label, if complex { Array::complex(part(0), part(1)) } else { Array::real(part(0)) }))
    };
    labels.into_iter().filter_map(array).collect()
}
