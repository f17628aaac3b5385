//! A cheap local method for one start: Levenberg-Marquardt steps within bounds.
//!
//! For least squares r(θ, c) = r₀(θ) + Φ(θ) c, the linear unknowns c are solved for at each θ (variable
//! projection, after Golub and Pereyra), and the Jacobian by θ is projected off Φ (after Kaufman). Any
//! other objective gets damped Newton steps.

use super::squares::{Losses, Residuals};
use super::{Mask, SmallFit, members, separable};
use crate::analysis::constraints::Bounds;
use crate::budget::Budget;
use crate::expression::tape::Tape;
use crate::linalg::vector::{all_finite, axpy, dot, norm, scale};
use crate::linalg::{Dense, DenseCholesky};
use crate::problem::{Smooth, SmoothMap};

/// A column within this angle of the span of the others adds nothing.
const DEPENDENT: f64 = 1e-9;
/// A step that gains less than this share of the value ends the descent.
const CONVERGED: f64 = 1e-11;
const STATIONARY: f64 = 1e-8;
const FIRST_DAMPING: f64 = 1e-2;
const LEAST_DAMPING: f64 = 1e-14;
const MOST_DAMPING: f64 = 1e9;
/// The work of a sweep over a tape, beyond its entries.
const SWEEP_OVERHEAD: usize = 400;

#[derive(Clone)]
pub struct Trial {
    pub x: Vec<f64>,
    /// What the descent lowers. It is infinite outside the model's domain.
    pub value: f64,
    has_converged: bool,
    /// The last gradient was small. A descent can also end at an overflow, or at a kink.
    pub is_stationary: bool,
    /// For least squares: the residuals, and an orthonormal basis of Φ.
    residuals: Vec<f64>,
    basis: Vec<Vec<f64>>,
}

pub struct Descent<'a> {
    objective: Tape,
    sign: f64,
    residuals: Option<Residuals>,
    linear: Mask,
    pub nonlinear: Mask,
    bounds: &'a Bounds,
    sweep_work: usize,
    /// The entries computed so far.
    pub work: usize,
}

/// Takes the parts along an orthonormal `basis` off `vector`, and returns them.
fn project_off(basis: &[Vec<f64>], vector: &mut [f64]) -> Vec<f64> {
    let take_off = |direction: &Vec<f64>| {
        let part = dot(direction, vector);
        axpy(-part, direction, vector);
        part
    };
    basis.iter().map(take_off).collect()
}

/// Minimises ‖r + Φ c‖ by modified Gram-Schmidt. Leaves the residuals in r, and returns c and a basis of Φ.
fn least_squares(columns: Vec<Vec<f64>>, residuals: &mut [f64]) -> (Vec<f64>, Vec<Vec<f64>>) {
    let mut solution = vec![0.0; columns.len()];
    let (mut basis, mut triangle) = (Vec::new(), Vec::new());
    for (j, mut column) in columns.into_iter().enumerate() {
        let length = norm(&column);
        let above = project_off(&basis, &mut column);
        let diagonal = norm(&column);
        if diagonal > DEPENDENT * length && diagonal.is_normal() {
            scale(1.0 / diagonal, &mut column);
            basis.push(column);
            triangle.push((j, above, diagonal));
        }
    }
    let mut parts = project_off(&basis, residuals);
    for (k, (j, above, diagonal)) in triangle.into_iter().enumerate().rev() {
        solution[j] = -parts[k] / diagonal;
        axpy(solution[j], &above, &mut parts[..k]);
    }
    (solution, basis)
}

impl<'a> Descent<'a> {
    pub fn new(fit: &SmallFit<'a>) -> Self {
        let mut space = fit.structure.workspace();
        let objective = Tape::new(space.builder.graph(), &[fit.objective.node], fit.unknowns());
        let used = separable::dependence(&space, &[fit.objective.node])[&fit.objective.node];
        let residuals = Residuals::find(&mut space, fit.objective, fit.unknowns(), Losses::Robust);
        // Squares are bounded below without the constraints. A likelihood may not be, so their unknowns stay.
        let (linear, fixed) = match &residuals {
            Some(residuals) => (separable::linear_unknowns(&space, &residuals.nodes), 0),
            None => (0, fit.coupled(&space)),
        };
        let (bounds, sweep_work) = (&fit.structure.bounds, fit.entries + SWEEP_OVERHEAD);
        Self {
            objective,
            sign: fit.sign(),
            residuals,
            linear,
            nonlinear: used & !linear & !fixed,
            bounds,
            sweep_work,
            work: 0,
        }
    }

    /// The model's own objective.
    pub fn objective_at(&mut self, x: &[f64]) -> f64 {
        self.objective.value(x)
    }

    pub fn is_least_squares(&self) -> bool {
        self.residuals.is_some()
    }

    /// Evaluates `x`, within its bounds and with the best linear unknowns.
    pub fn trial(&mut self, mut x: Vec<f64>) -> Trial {
        let bounds = self.bounds;
        let clamped = |j: usize, value: f64| value.max(bounds.lower[j]).min(bounds.upper[j]);
        (0..x.len()).for_each(|j| x[j] = clamped(j, x[j]));
        let mut free: Vec<usize> = members(self.linear).collect();
        let (value, residuals, basis) = loop {
            self.work += self.sweep_work * (1 + free.len());
            let Some(map) = &mut self.residuals else {
                break (self.sign * self.objective.value(&x), Vec::new(), Vec::new());
            };
            free.iter().for_each(|&j| x[j] = 0.0);
            let mut residuals = map.at(&x);
            let columns: Vec<Vec<f64>> = free.iter().map(|&j| map.slope(j)).collect();
            if !columns.iter().all(|column| all_finite(column)) {
                break (f64::INFINITY, residuals, Vec::new());
            }
            let (solution, basis) = least_squares(columns, &mut residuals);
            free.iter().zip(&solution).for_each(|(&j, &value)| x[j] = value);
            // An unknown that leaves its bounds is held there, and the others are solved for again.
            match free.iter().position(|&j| x[j].is_finite() && clamped(j, x[j]) != x[j]) {
                Some(k) => {
                    let j = free.remove(k);
                    x[j] = clamped(j, x[j]);
                }
                None => break (dot(&residuals, &residuals), residuals, basis),
            }
        };
        let value = if value.is_finite() && all_finite(&x) { value } else { f64::INFINITY };
        Trial { x, value, has_converged: false, is_stationary: false, residuals, basis }
    }

    /// The gradient and the (Gauss-Newton) Hessian by the nonlinear unknowns.
    fn quadratic_model(&mut self, at: &Trial, unknowns: &[usize]) -> (Vec<f64>, Dense) {
        let count = unknowns.len();
        self.work += self.sweep_work * (1 + count) * if self.is_least_squares() { 1 } else { 3 };
        if let Some(map) = &mut self.residuals {
            map.at(&at.x);
            let mut columns: Vec<Vec<f64>> = unknowns.iter().map(|&j| map.slope(j)).collect();
            columns.iter_mut().for_each(|column| drop(project_off(&at.basis, column)));
            let gradient = columns.iter().map(|column| dot(column, &at.residuals)).collect();
            return (gradient, Dense::from_fn(count, count, |i, j| dot(&columns[i], &columns[j])));
        }
        let (mut gradient, mut column) = (vec![0.0; at.x.len()], vec![0.0; at.x.len()]);
        self.objective.value(&at.x);
        self.objective.weighted_gradient(&[self.sign], &mut gradient);
        let mut hessian = Vec::new();
        for &j in unknowns {
            let unit: Vec<f64> = (0..at.x.len()).map(|k| f64::from(k == j)).collect();
            self.objective.weighted_hessian_vector(&unit, &mut column);
            hessian.extend(unknowns.iter().map(|&i| column[i]));
        }
        (unknowns.iter().map(|&j| gradient[j]).collect(), Dense::new(count, count, hessian))
    }

    /// Takes up to `steps` steps d with (H + λ D²) d = −g, where D² follows the diagonal of H. It gives up
    /// where its pace shows that it will not get below the value `rival`.
    pub fn improve(&mut self, trial: &mut Trial, steps: usize, rival: f64, budget: &Budget) {
        const PACE_STEPS: usize = 3;
        const PACE_MARGIN: f64 = 10.0;
        /// The share of D that outlasts a step, so that an unknown that loses its effect does not run away.
        const MEMORY: f64 = 0.7;
        let unknowns: Vec<usize> = members(self.nonlinear).collect();
        let (mut damping, mut scales) = (FIRST_DAMPING, vec![0.0_f64; unknowns.len()]);
        let mut values = Vec::new();
        for step in 0..steps {
            values.push(trial.value);
            let is_hopeless = step > PACE_STEPS
                && PACE_MARGIN * (values[step - PACE_STEPS] - trial.value) < trial.value - rival;
            if is_hopeless || trial.has_converged || !trial.value.is_finite() || budget.halt().is_some() {
                return;
            }
            let (gradient, hessian) = self.quadratic_model(trial, &unknowns);
            for (k, scale) in scales.iter_mut().enumerate() {
                let from_slope = gradient[k].abs() / trial.value.abs().sqrt();
                *scale = (MEMORY * *scale).max(hessian[(k, k)].abs().sqrt()).max(from_slope);
            }
            let is_free = |&k: &usize| {
                let (j, slope) = (unknowns[k], gradient[k]);
                let is_held = slope > 0.0 && trial.x[j] <= self.bounds.lower[j]
                    || slope < 0.0 && trial.x[j] >= self.bounds.upper[j];
                scales[k].is_normal() && slope.is_finite() && !is_held
            };
            let free: Vec<usize> = (0..unknowns.len()).filter(is_free).collect();
            let steepness: f64 = free.iter().map(|&k| (gradient[k] / scales[k]).powi(2)).sum();
            let is_stationary = all_finite(&gradient)
                && all_finite(&hessian.data)
                && steepness <= STATIONARY * trial.value.abs();
            (trial.has_converged, trial.is_stationary) = (true, is_stationary);
            while damping <= MOST_DAMPING && !free.is_empty() {
                let entry = |a: usize, b: usize| {
                    hessian[(free[a], free[b])] / scales[free[a]] / scales[free[b]]
                        + damping * f64::from(a == b)
                };
                let Some(factor) = DenseCholesky::new(Dense::from_fn(free.len(), free.len(), entry)) else {
                    damping *= 8.0;
                    continue;
                };
                let slopes: Vec<f64> = free.iter().map(|&k| gradient[k] / scales[k]).collect();
                let mut step = slopes.clone();
                factor.solve(&mut step);
                let mut x = trial.x.clone();
                free.iter().zip(&step).for_each(|(&k, step)| x[unknowns[k]] -= step / scales[k]);
                let (next, negligible) = (self.trial(x), CONVERGED * trial.value.abs());
                if next.value < trial.value {
                    let has_converged = trial.value - next.value <= negligible && damping <= 1e-6;
                    *trial = Trial { has_converged, is_stationary, ..next };
                    damping = (damping / 5.0).max(LEAST_DAMPING);
                    break;
                }
                if dot(&slopes, &step) <= negligible {
                    break;
                }
                damping *= 8.0;
            }
        }
    }
}
