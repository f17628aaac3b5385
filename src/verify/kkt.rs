//! The first-order conditions at a point, entry by entry, in sizes that do not depend on the model's units.
//!
//! With exact subgradients ξ of g and y of h, the residual is r = ∇f + ξ + Jᵀy − Bᵀλ. For a convex model,
//! objective − best ≤ the gaps of ξ and y + Σ |rⱼ| |xⱼ − x*ⱼ|.

use std::sync::Arc;

use super::contact::Contact;
use super::tolerances::{ACCURACY_MARGIN, LEAST_ALLOWANCE, ROUNDING, VANISHED_ROW};
use super::{Effort, Verifier};
use crate::expression::atoms::scalar::times;
use crate::linalg::Matrix;
use crate::linalg::random::Random;
use crate::linalg::vector::{axpy, max_abs, sum_of};
use crate::problem::scaling::{Balance, Groups};
use crate::problem::{Composite, Gauge, Point, Problem, Residuals, cheap_jacobian, row_sizes};

/// The outputs of G at a point.
pub struct Rows {
    pub values: Vec<f64>,
    /// Unless G is known by its products alone.
    pub jacobian: Option<Arc<Matrix>>,
    /// How large each unknown can be expected to get, going by the rows that it stands in. Infinite if in none.
    pub reach: Vec<f64>,
    /// The size of each row's terms.
    pub sizes: Vec<f64>,
    pub violations: Vec<f64>,
}

impl Rows {
    pub fn at(problem: &mut Problem, x: &[f64], gauge: &Gauge) -> Option<Self> {
        let Composite { map, outer } = problem.composite.as_mut()?;
        let mut values = vec![0.0; map.outputs()];
        map.evaluate(x, &mut values);
        let mut violations = values.clone();
        outer.project(&mut violations);
        violations.iter_mut().zip(&values).for_each(|(nearest, value)| *nearest = (value - *nearest).abs());
        let assembly = map.jacobian_assembly();
        let jacobian = gauge.jacobian.clone().or_else(|| cheap_jacobian(map.as_mut()).map(Arc::new));
        let (mut reach, mut sizes) = (gauge.sizes(x), vec![0.0; values.len()]);
        match &jacobian {
            None => sizes = row_sizes(map.as_mut(), &reach),
            Some(jacobian) => {
                let own = gauge.balance.as_ref().filter(|_| assembly.constant).cloned();
                let balance = own.unwrap_or_else(|| {
                    Balance::of(jacobian, &Groups { rows: &outer.units(), columns: &problem.prox.units() })
                        .into()
                });
                reach = balance.natural_sizes(x, &violations);
                for (j, reach) in reach.iter().enumerate().filter(|pair| pair.1.is_finite()) {
                    let size = reach.max(x[j].abs());
                    jacobian.accumulate(j, &mut sizes, |slope| slope.abs() * size);
                }
            }
        }
        for (size, first) in sizes.iter_mut().zip(gauge.floored_rows(&gauge.first_row_sizes)) {
            *size = size.max(VANISHED_ROW[usize::from(!assembly.constant)] * first.min(1.0));
        }
        // A projection spreads the error of one row over its whole unit.
        outer.spread_over_units(&mut sizes, f64::max);
        Some(Self { values, jacobian, reach, sizes, violations })
    }

    /// The worst violation, beside its own row's terms.
    pub fn violation(&self) -> f64 {
        let shares = self.violations.iter().zip(&self.sizes).map(|(violation, size)| violation / size);
        shares.fold(0.0, |worst, share| if share.is_nan() { f64::INFINITY } else { worst.max(share) })
    }

    /// output += |J|ᵀ|y|.
    pub fn add_terms(&self, y: &[f64], output: &mut [f64]) {
        let Some(jacobian) = self.jacobian.as_deref() else { return };
        for (j, sum) in output.iter_mut().enumerate() {
            *sum += match jacobian.col(j) {
                (None, full) => sum_of([full, y], |[slope, y]| times(slope, y).abs()),
                (Some(rows), slopes) => {
                    rows.iter().zip(slopes).map(|(&i, &slope)| times(slope, y[i as usize]).abs()).sum()
                }
            };
        }
    }
}

pub struct Conditions<'a> {
    pub verifier: Verifier<'a>,
    pub problem: &'a mut Problem,
    pub point: &'a Point,
    pub gauge: &'a Gauge,
    pub effort: Effort,
    /// Without the offset.
    pub objective: f64,
    pub unknowns: Contact,
    pub rows: Option<(Rows, Contact)>,
    /// r, ∇f, and the sum of the magnitudes of r's terms.
    pub residual: Vec<f64>,
    pub gradient: Vec<f64>,
    terms: Vec<f64>,
    /// How far each unknown may lie from the answer.
    pub sizes: Vec<f64>,
    /// The error in the objective that the tolerance allows.
    pub allowance: f64,
    /// The magnitudes of the Hessian's diagonal, once they are needed.
    pub curvatures: Vec<f64>,
}

impl<'a> Conditions<'a> {
    /// The problem's functions must be where `residuals` left them.
    pub fn at(
        verifier: Verifier<'a>,
        problem: &'a mut Problem,
        point: &'a Point,
        residuals: &Residuals,
        gauge: &'a Gauge,
        effort: Effort,
    ) -> Self {
        let (x, len) = (&point.x, point.x.len());
        let (mut gradient, mut residual, mut terms) = (vec![0.0; len], vec![0.0; len], vec![0.0; len]);
        problem.smooth.gradient(&mut gradient);
        let rows = Rows::at(problem, x, gauge).zip(problem.composite.as_mut()).map(|(rows, composite)| {
            let step = (&residuals.row_argument[..], &residuals.row_steps[..]);
            let contact = Contact::new(&composite.outer, &rows.values, &point.y, step);
            composite.map.weighted_gradient(&contact.subgradient, &mut residual);
            rows.add_terms(&contact.subgradient, &mut terms);
            (rows, contact)
        });
        problem.manifold.add_normals(x, &point.normal, -1.0, &mut residual);
        terms.iter_mut().zip(&residual).for_each(|(terms, pull)| *terms = terms.max(pull.abs()));
        axpy(1.0, &gradient, &mut residual);
        let force: Vec<f64> = residual.iter().map(|slope| -slope).collect();
        let unknowns = Contact::new(&problem.prox, x, &force, (&residuals.prox_argument, &residuals.steps));
        axpy(1.0, &unknowns.subgradient, &mut residual);
        (0..len).for_each(|j| terms[j] += gradient[j].abs() + unknowns.subgradient[j].abs());
        // A matrix norm holds each entry as much as any other, also one whose own slope happens to vanish.
        for own in problem.prox.matrix_norms() {
            let mean = own.iter().map(|&j| unknowns.subgradient[j].abs()).sum::<f64>() / own.len() as f64;
            own.iter().for_each(|&j| terms[j] = terms[j].max(mean));
        }
        let (objective, tolerance) = (residuals.objective, verifier.tolerance);
        let added: f64 = gradient.iter().zip(x).map(|(slope, x)| times(*slope, *x).abs()).sum();
        let allowance =
            ACCURACY_MARGIN * tolerance * (objective + problem.offset).abs().min(objective.abs().max(added))
                + ROUNDING * (added + objective.abs())
                + gauge.near_zero(objective, residuals.scale, tolerance);
        let mut this = Self {
            verifier,
            problem,
            point,
            gauge,
            effort,
            objective,
            unknowns,
            rows,
            residual,
            gradient,
            terms,
            sizes: Vec::new(),
            allowance: allowance.max(LEAST_ALLOWANCE),
            curvatures: Vec::new(),
        };
        this.measure_sizes();
        this
    }

    /// An unknown counts as at least so large that its own slopes or curvature, over that distance, would change
    /// the objective by its share. So its residual is judged against its own terms, and no other's.
    fn measure_sizes(&mut self) {
        let x = &self.point.x;
        let share = self.allowance / (ACCURACY_MARGIN * self.verifier.tolerance) / x.len() as f64;
        let most = if self.problem.manifold.is_euclidean() { f64::INFINITY } else { max_abs(x) };
        let (usual, scalars) = (self.gauge.sizes(x), self.problem.prox.scalars());
        self.sizes.clear();
        for (run, term) in scalars.runs(0..x.len()) {
            self.sizes.extend(run.map(|j| {
                let curved = self.curvatures.get(j).map_or(0.0, |curvature| (curvature / share).sqrt());
                let by_rows = self.rows.as_ref().map_or(f64::INFINITY, |rows| rows.0.reach[j]);
                let reach = (self.terms[j] / share + curved)
                    .recip()
                    .min(by_rows)
                    .min(term.upper - term.lower)
                    .min(most);
                if reach.is_finite() { reach.max(x[j].abs()) } else { usual[j] }
            }));
        }
        // The diagonal of a semidefinite matrix bounds its other entries, also those without a slope of their own.
        for (order, coordinates) in self.problem.prox.semidefinite_matrices() {
            let roots: Vec<f64> =
                (0..order).map(|k| self.sizes[coordinates[k * (order + 1)]].sqrt()).collect();
            for (column, own) in coordinates.chunks(order).zip(roots.iter().cycle()) {
                column
                    .iter()
                    .zip(&roots)
                    .for_each(|(&j, root)| self.sizes[j] = self.sizes[j].min(root * own));
            }
        }
    }

    /// Takes the Hessian's diagonal into the sizes.
    pub fn measure_curvatures(&mut self) {
        if self.curvatures.is_empty() {
            self.return_to_point();
            let diagonal = match &mut self.problem.regression {
                Some(regression)
                    if !regression.is_plain()
                        || regression.loss_is_separable
                            && self.effort.hessians == 0
                            && self.rows.is_none() =>
                {
                    let weights = regression.weights_at(&self.point.x);
                    Some(regression.curvatures(&weights))
                }
                None if self.effort.hessians == 0 => None,
                _ => self.problem.smooth.hessian_diagonal(),
            };
            let (len, normal) = (self.point.x.len(), &self.point.normal);
            let curvatures = diagonal.unwrap_or_else(|| {
                crate::solvers::newton::row_norms(len, &mut |v, output| {
                    self.problem.lagrangian_hessian_vector(normal, v, output)
                })
            });
            self.take_curvatures(curvatures);
        }
    }

    fn take_curvatures(&mut self, curvatures: Vec<f64>) {
        self.curvatures = curvatures;
        self.curvatures
            .iter_mut()
            .for_each(|entry| *entry = if entry.is_finite() { entry.abs() } else { 0.0 });
        self.measure_sizes();
    }

    /// Whether a test holds under the curvatures from one random product, where a large model would need several for
    /// them. Those that come out too low by chance only make it harder.
    pub fn holds_after_one_probe(&mut self, test: impl Fn(&Self) -> bool) -> bool {
        if self.is_small()
            || !self.curvatures.is_empty()
            || self.effort.hessians > 0
            || self.problem.regression.is_some()
        {
            return false;
        }
        let (mut random, mut image) = (Random::new(0), vec![0.0; self.sizes.len()]);
        let signs: Vec<f64> = image.iter().map(|_| random.sign()).collect();
        self.return_to_point();
        self.problem.lagrangian_hessian_vector(&self.point.normal, &signs, &mut image);
        self.take_curvatures(image);
        let holds = test(self);
        self.curvatures.clear();
        holds
    }

    /// Replaces the estimates for `unknowns` by the sums of the diagonal's `terms`. An estimate from products holds
    /// the neighbours' entries too, which in other units can be larger by many powers of ten.
    pub fn correct_curvatures(&mut self, unknowns: &[usize], terms: impl Iterator<Item = (usize, f64)>) {
        if self.curvatures.is_empty() {
            return;
        }
        unknowns.iter().for_each(|&j| self.curvatures[j] = 0.0);
        terms.filter(|term| term.1.is_finite()).for_each(|(j, value)| self.curvatures[j] += value);
        unknowns.iter().for_each(|&j| self.curvatures[j] = self.curvatures[j].abs());
        self.measure_sizes();
    }

    /// Puts the problem's functions back at the point, with the multipliers as the weights of G.
    pub fn return_to_point(&mut self) {
        let x = &self.point.x;
        self.problem.smooth.value(x);
        if let (Some(composite), Some((rows, contact))) = (&mut self.problem.composite, &self.rows) {
            composite.map.evaluate(x, &mut vec![0.0; rows.values.len()]);
            composite.map.weighted_gradient(&contact.subgradient, &mut vec![0.0; x.len()]);
        }
    }

    pub fn violation(&self) -> f64 {
        self.rows.as_ref().map_or(0.0, |rows| rows.0.violation())
    }

    pub fn gap(&self) -> f64 {
        self.unknowns.gap + self.rows.as_ref().map_or(0.0, |rows| rows.1.gap)
    }

    /// The most that −rᵀd can be, over the steps d within the bounds and within `reach` times the sizes.
    pub fn worth(&self, residual: &[f64], reach: f64) -> f64 {
        let (x, mut total) = (&self.point.x, 0.0);
        for (run, term) in self.problem.prox.scalars().runs(0..x.len()) {
            for j in run {
                let room = if residual[j] > 0.0 { x[j] - term.lower } else { term.upper - x[j] };
                total += times(residual[j], room.min(reach * self.sizes[j])).abs();
            }
        }
        total
    }

    /// The force on unknown j that is worth the allowance: over its size, or against its curvature.
    pub fn weak_force(&self, j: usize) -> f64 {
        let curvature = self.curvatures.get(j).copied().unwrap_or(0.0);
        (self.allowance / self.sizes[j]).max((self.allowance * curvature).sqrt()) / self.sizes.len() as f64
    }

    /// Widens the face by the weakly active bounds, kinks and rows.
    pub fn release_weak(&mut self) {
        let weak: Vec<f64> = (0..self.sizes.len()).map(|j| self.weak_force(j)).collect();
        self.unknowns.release_weak(|j| weak[j]);
        if let Some((rows, contact)) = &mut self.rows {
            contact.release_weak(|i| self.allowance / rows.sizes[i] / rows.sizes.len() as f64);
        }
    }

    pub fn is_small(&self) -> bool {
        const SMALL: usize = 200;
        self.sizes.len() <= SMALL && self.rows.as_ref().is_none_or(|rows| rows.0.values.len() <= 2 * SMALL)
    }
}
