//! The multipliers of labelled constraints.
//!
//! A solver has none for a constraint that became a bound, a simplex or a manifold. Those come from the
//! model linearised at the answer, with every labelled constraint as rows: the answer solves that convex
//! problem too, and with the same multipliers.

use indexmap::IndexMap;

use super::run::{Candidate, Task};
use crate::analysis::LabelRows;
use crate::linalg::vector::{add_scaled, axpy};
use crate::linalg::{Array, Dense, Matrix, Sparse};
use crate::problem::{Assembly, Composite, Form, Gauge, Residuals, Smooth, SmoothMap};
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

/// The derivative of the best objective by each labelled right-hand side. `sign` is −1 under `maximize`.
pub fn of_labels(task: &Task, answer: &Candidate, sign: f64) -> IndexMap<String, Array> {
    let mut labels = task.verifier.structure.label_rows(answer.solver.form);
    let mut y = answer.point.y.clone();
    if answer.verdict.status().is_solved() && labels.iter().any(|label| label.rows.is_none()) {
        (labels, y) = (task.verifier.structure.label_rows(Form::Labelled), of_linearisation(task, answer));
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
