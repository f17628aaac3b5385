//! The augmented Lagrangian f(x) + envelope_h(G(x) + y/σ), as a smooth function of x.

use crate::linalg::vector::{axpy, dot};
use crate::linalg::{Dense, Matrix, Sparse};
use crate::problem::prox::Derivative;
use crate::problem::{Assembly, Composite, Problem, Smooth};
use crate::solvers::newton::sparse_function;

pub struct Lagrangian<'a> {
    pub problem: &'a mut Problem,
    pub multipliers: Vec<f64>,
    /// 1/σ for each row.
    pub steps: Vec<f64>,
    /// The Hessian weighs a direction of h by σ(1 − d)/max(d, `floor`). At 1 that is the envelope's; a
    /// small floor turns it into that of a Newton step on the optimality conditions.
    pub floor: f64,
    at: Vec<f64>,
    value: f64,
    /// G, G + y/σ, its prox, and the next multipliers, all at the current point.
    pub values: Vec<f64>,
    argument: Vec<f64>,
    pub nearest: Vec<f64>,
    pub next: Vec<f64>,
    gradient: Option<Vec<f64>>,
    derivative: Derivative,
    has_derivative: bool,
    /// A Jacobian that never changes, and its transpose if sparse.
    jacobian: Option<(Matrix, Option<Sparse>)>,
}

fn composite(problem: &mut Problem) -> &mut Composite {
    problem.composite.as_mut().expect("the augmented Lagrangian is built only for problems with rows")
}

impl<'a> Lagrangian<'a> {
    pub fn new(problem: &'a mut Problem, multipliers: Vec<f64>) -> Self {
        let zeros = || vec![0.0; multipliers.len()];
        Self {
            problem,
            steps: zeros(),
            floor: 1.0,

            at: Vec::new(),
            value: 0.0,
            values: zeros(),
            argument: zeros(),
            nearest: zeros(),
            next: zeros(),
            gradient: None,
            derivative: Derivative::default(),
            has_derivative: false,
            jacobian: None,
            multipliers,
        }
    }

    pub fn composite(&mut self) -> &mut Composite {
        composite(self.problem)
    }

    /// Must follow any change of the public fields, and any other use of the problem.
    pub fn invalidate(&mut self) {
        self.at.clear();
    }

    /// ½‖y⁺ − y‖²/σ: what the next update of the multipliers gains.
    pub fn dual_progress(&self) -> f64 {
        (0..self.steps.len()).map(|i| 0.5 * (self.values[i] - self.nearest[i]).powi(2) / self.steps[i]).sum()
    }

    /// ∇f + Jᵀ`weights`, which also sets the weights of G's Hessian.
    pub fn gradient_for(&mut self, weights: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.at.len()];
        composite(self.problem).map.weighted_gradient(weights, &mut sum);
        let mut own = vec![0.0; sum.len()];
        self.problem.smooth.gradient(&mut own);
        axpy(1.0, &own, &mut sum);
        self.gradient = Some(sum.clone());
        sum
    }

    fn prepare(&mut self) {
        if self.gradient.is_none() {
            self.gradient_for(&self.next.clone());
        }
        if !self.has_derivative {
            let outer = &composite(self.problem).outer;
            outer.prox_with_derivative(&self.argument, &self.steps, &mut self.nearest, &mut self.derivative);
            self.has_derivative = true;
        }
    }

    /// σ φ(D) v.
    pub fn weigh(&mut self, function: impl Fn(f64) -> f64, v: &[f64]) -> Vec<f64> {
        self.prepare();
        let mut weighted = vec![0.0; v.len()];
        self.derivative.apply(function, v, &mut weighted);
        weighted.iter_mut().zip(&self.steps).for_each(|(entry, step)| *entry /= step);
        weighted
    }

    pub fn stiffness(&self) -> impl Fn(f64) -> f64 + Copy + use<> {
        let floor = self.floor;
        move |d| (1.0 - d) / d.max(floor)
    }

    pub fn jacobian_vector(&mut self, direction: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; self.steps.len()];
        composite(self.problem).map.jacobian_vector(direction, &mut image);
        image
    }

    fn take_jacobian(&mut self) -> (Matrix, Option<Sparse>) {
        self.jacobian.take().unwrap_or_else(|| {
            let jacobian = composite(self.problem).map.jacobian();
            let transposed = jacobian.is_sparse().then(|| jacobian.sparse().transposed());
            (jacobian, transposed)
        })
    }

    fn keep_jacobian(&mut self, jacobian: (Matrix, Option<Sparse>)) {
        if composite(self.problem).map.jacobian_assembly().constant {
            self.jacobian = Some(jacobian);
        }
    }

    fn diagonal_weights(&self) -> Vec<f64> {
        self.derivative
            .diagonal
            .iter()
            .zip(&self.steps)
            .map(|(&d, step)| self.stiffness()(d) / step)
            .collect()
    }

    /// Jᵀ σ φ(D) J.
    fn penalty_hessian(&mut self, jacobian: &Matrix, transposed: Option<&Sparse>) -> Matrix {
        let (function, shape) = (self.stiffness(), jacobian.shape());
        let penalties: Vec<f64> = self.steps.iter().map(|step| step.recip()).collect();
        if let (Some(transposed), Some(middle)) =
            (transposed, sparse_function(&self.derivative, function, &penalties))
        {
            return transposed.times(&middle.sparse().times(&jacobian.sparse())).into();
        }
        if !self.derivative.spectral.is_empty() {
            let (mut hessian, mut axis, mut column) =
                (Dense::zeros(shape.cols, shape.cols), vec![0.0; shape.cols], vec![0.0; shape.rows]);
            for j in 0..shape.cols {
                axis[j] = 1.0;
                jacobian.apply(&axis, &mut column);
                axis[j] = 0.0;
                jacobian.apply_transposed(&self.weigh(function, &column), hessian.col_mut(j));
            }
            return hessian.into();
        }
        let count = self.derivative.directions.len();
        let (mut directions, mut weights) = (Sparse::with_rows(shape.rows), Vec::with_capacity(count));
        for (components, weight) in self.derivative.corrections(function) {
            let mut components = components.to_vec();
            components.sort_unstable_by_key(|component| component.0);
            weights.push(weight * penalties[components[0].0]);
            directions.push_column(components);
        }
        let hessian = jacobian.gram(&self.diagonal_weights());
        if count == 0 {
            return hessian;
        }
        let along = Matrix::from(Matrix::from(directions.transposed()).times(jacobian).into_dense());
        along.gram(&weights).plus(1.0, &hessian)
    }
}

impl Smooth for Lagrangian<'_> {
    fn value(&mut self, x: &[f64]) -> f64 {
        if self.at == x {
            return self.value;
        }
        self.at.clear();
        self.at.extend_from_slice(x);
        (self.gradient, self.has_derivative) = (None, false);
        self.value = self.problem.smooth.value(x);
        let Composite { map, outer } = composite(self.problem);
        map.evaluate(x, &mut self.values);
        for (i, argument) in self.argument.iter_mut().enumerate() {
            *argument = self.values[i] + self.steps[i] * self.multipliers[i];
        }
        outer.prox(&self.argument, &self.steps, &mut self.nearest);
        let mut sum = outer.value(&self.nearest);
        for i in 0..self.values.len() {
            let gap = self.values[i] - self.nearest[i];
            self.next[i] = (self.argument[i] - self.nearest[i]) / self.steps[i];
            // A row with an infinite bound has no gap, though ∞ − ∞ would say otherwise.
            if self.values[i] != self.nearest[i] {
                sum += gap * (self.multipliers[i] + 0.5 * gap / self.steps[i]);
            }
        }
        self.value += sum;
        self.value
    }

    fn gradient(&mut self, output: &mut [f64]) {
        match &self.gradient {
            Some(gradient) => output.copy_from_slice(gradient),
            None => output.copy_from_slice(&self.gradient_for(&self.next.clone())),
        }
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        let image = self.jacobian_vector(direction);
        let pushed = self.weigh(self.stiffness(), &image);
        let mut part = vec![0.0; direction.len()];
        let map = &mut composite(self.problem).map;
        map.weighted_gradient(&pushed, output);
        if !map.jacobian_assembly().constant {
            // The product above has replaced the weights of G's Hessian.
            map.weighted_gradient(&self.next, &mut part);
            map.weighted_hessian_vector(direction, &mut part);
            axpy(1.0, &part, output);
        }
        self.problem.smooth.hessian_vector(direction, &mut part);
        axpy(1.0, &part, output);
    }

    fn hessian_assembly(&mut self) -> Assembly {
        let (len, own) = (self.at.len() as f64, self.problem.smooth.hessian_assembly());
        let Composite { map, outer } = composite(self.problem);
        let (first, second, units) =
            (map.jacobian_assembly(), map.weighted_hessian_assembly(), outer.units());
        let mut fill = len * len;
        let mut cost = first.entries * len / 2.0;
        if first.sparse && first.entries <= 1e8 {
            // Rows that h couples share a dense block, and so do the unknowns that they touch.
            let mut touched = vec![0.0; units.len()];
            let jacobian = self.take_jacobian();
            jacobian.0.for_each(|i, _, _| touched[units[i]] += 1.0);
            self.keep_jacobian(jacobian);
            touched.iter_mut().for_each(|count: &mut f64| *count = count.min(len));
            (fill, cost) = (dot(&touched, &touched).min(fill), 10.0 * dot(&touched, &touched));
        }
        let entries = (own.entries + second.entries + fill).min(len * len);
        let sparse = own.sparse && first.sparse && second.sparse && (entries < 0.2 * len * len);
        Assembly {
            sparse,
            entries: if sparse { entries } else { (len * len).max(first.entries) },
            cost: own.cost + first.cost + second.cost + cost,
            product_cost: own.product_cost
                + 2.0 * first.product_cost
                + second.product_cost
                + 10.0 * units.len() as f64,
            constant: false,
        }
    }

    fn hessian(&mut self) -> Matrix {
        self.prepare();
        let jacobian = self.take_jacobian();
        let mut hessian = self.penalty_hessian(&jacobian.0, jacobian.1.as_ref());
        self.keep_jacobian(jacobian);
        if self.jacobian.is_none() {
            let map = &mut composite(self.problem).map;
            map.weighted_gradient(&self.next, &mut vec![0.0; self.at.len()]);
            hessian = hessian.plus(1.0, &map.weighted_hessian());
        }
        hessian.plus(1.0, &self.problem.smooth.hessian())
    }

    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        let assembly = composite(self.problem).map.jacobian_assembly();
        if !assembly.constant || assembly.entries > 10.0 * assembly.product_cost {
            return None;
        }
        let mut diagonal = self.problem.smooth.hessian_diagonal()?;
        self.prepare();
        let jacobian = self.take_jacobian();
        axpy(1.0, &jacobian.0.gram_diagonal(&self.diagonal_weights()), &mut diagonal);
        self.keep_jacobian(jacobian);
        Some(diagonal)
    }
}
