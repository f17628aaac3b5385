//! A problem as the iteration's program: its conic form, without fixed and repeated variables, and scaled.

use super::iterate::Iterate;
use super::program::{Derivatives, Domain, Program, add_symmetric_product};
use super::refill::{Link, Refill};
use crate::linalg::vector::{axpy, dot, max_abs};
use crate::linalg::{Matrix, Sparse};
use crate::problem::cones::{Cone, ConicForm, Variable};
use crate::problem::scaling::Scales;
use crate::problem::{Point, Problem};
use crate::solvers::Run;

/// A variable of the conic form: a constant, or a multiple of a column.
#[derive(Clone, Copy)]
enum Slot {
    Fixed(f64),
    Column(usize, f64),
}

/// F(z) = constant + slopeᵀz + ½zᵀHz and c(z) = A z − levels, which need no tape.
struct Quadratic {
    constant: f64,
    slope: Vec<f64>,
}

pub struct StandardForm<'a> {
    pub problem: &'a mut Problem,
    domain: Domain,
    derivatives: Derivatives,
    /// One for each unknown.
    slots: Vec<Slot>,
    /// The columns from this one on stand for no unknown.
    pub first_added: usize,
    /// c(z) = `selection` G(x) + `jacobian.base` z − `levels`, unless G is affine and folded into the rest.
    selection: Sparse,
    jacobian: Refill,
    pub levels: Vec<f64>,
    pub is_affine: bool,
    hessian: Refill,
    quadratic: Option<Quadratic>,
    /// F(z) = `weight` (f(x) + `offset`) + costᵀz.
    cost: Vec<f64>,
    offset: f64,
    pub weight: f64,
    /// The point that [`Program::accepts`] took.
    pub answer: Option<Point>,
}

fn slots_of(form: &ConicForm) -> (Vec<Slot>, Domain, Vec<f64>, usize) {
    let (mut slots, mut domain, mut cost) =
        (vec![Slot::Fixed(0.0); form.variables.len()], Domain::default(), Vec::new());
    let mut is_alias = vec![false; form.unknowns];
    form.aliases.iter().for_each(|alias| is_alias[alias.0] = true);
    let mut first_added = 0;
    for k in (0..form.unknowns).filter(|&k| !is_alias[k]).chain(form.unknowns + form.outputs..slots.len()) {
        let variable = form.variables[k];
        if variable.lower == variable.upper {
            slots[k] = Slot::Fixed(variable.lower);
            continue;
        }
        slots[k] = Slot::Column(cost.len(), 1.0);
        domain.lower.push(variable.lower);
        domain.upper.push(variable.upper);
        cost.push(variable.cost);
        first_added += usize::from(k < form.unknowns);
    }
    for &(k, member) in &form.aliases {
        slots[k] = match slots[member.variable] {
            Slot::Fixed(value) => Slot::Fixed(member.factor * value),
            Slot::Column(column, _) => Slot::Column(column, member.factor),
        };
    }
    (slots, domain, cost, first_added)
}

/// Visits each stored entry with its number. A matrix that never changes has no use for its zeros.
fn for_each_entry(matrix: &Matrix, is_constant: bool, mut visit: impl FnMut(usize, usize, u32, f64)) {
    let mut number = 0;
    matrix.for_each(|i, j, value| {
        if value != 0.0 || !is_constant {
            visit(i, j, number, value);
        }
        number += 1;
    });
}

impl<'a> StandardForm<'a> {
    /// Also returns the columns' values at x.
    pub fn new(problem: &'a mut Problem, mut form: ConicForm, x: &[f64]) -> (Self, Vec<f64>) {
        for &(k, domain) in problem.domains.iter().filter(|_| form.aliases.is_empty()) {
            let variable = &mut form.variables[k];
            if variable.lower.max(domain.least) < variable.upper.min(domain.most) {
                (variable.lower, variable.upper) =
                    (variable.lower.max(domain.least), variable.upper.min(domain.most));
            }
        }
        let (slots, domain, cost, first_added) = slots_of(&form);
        let (rows, columns, outputs) =
            (form.levels.len(), cost.len(), form.unknowns..form.unknowns + form.outputs);
        let (mut levels, mut selected, mut linear) = (form.levels.clone(), Vec::new(), Vec::new());
        for &(row, variable, factor) in &form.terms {
            match slots[variable as usize] {
                _ if outputs.contains(&(variable as usize)) => {
                    selected.push((row, variable - outputs.start as u32, factor))
                }
                Slot::Fixed(value) => levels[row as usize] -= factor * value,
                Slot::Column(column, multiple) => linear.push((row, column as u32, factor * multiple)),
            }
        }
        let mut z = vec![0.0; columns];
        for (slot, value) in slots.iter().zip(x) {
            if let Slot::Column(column, multiple) = *slot {
                z[column] = value / multiple;
            }
        }
        let fixed_cost = |(slot, variable): (&Slot, &Variable)| {
            if let Slot::Fixed(value) = slot { variable.cost * value } else { 0.0 }
        };
        let offset =
            problem.offset + form.constant + slots.iter().zip(&form.variables).map(fixed_cost).sum::<f64>();
        let empty = |rows| Refill::new(rows, columns, Vec::new(), &[]);
        let mut this = Self {
            problem,
            domain,
            derivatives: Derivatives {
                gradient: vec![0.0; columns],
                jacobian: empty(rows).base,
                hessian: empty(columns).base,
            },
            slots: slots[..form.unknowns].to_vec(),
            first_added,
            selection: Sparse::from_triplets(rows, form.outputs, &selected),
            jacobian: empty(rows),
            levels,
            is_affine: true,
            hessian: empty(columns),
            quadratic: None,
            cost,
            offset,
            weight: 1.0,
            answer: None,
        };
        let column_of = |k: usize| if let Slot::Column(column, _) = slots[k] { column } else { 0 };
        let cone = |cone: &Cone| {
            let first = column_of(cone.variables.start);
            Cone { variables: first..first + cone.variables.len(), ..cone.clone() }
        };
        this.domain.cones = form.cones.iter().map(cone).collect();
        this.link_jacobian(linear, &z);
        this.drop_idle_rows(&form.symmetries, &z);
        this.link_hessian(&z);
        this.define_added_columns(&mut z);
        (this, z)
    }

    pub fn unknowns(&self, z: &[f64]) -> Vec<f64> {
        let value = |slot: &Slot| match *slot {
            Slot::Fixed(value) => value,
            Slot::Column(column, multiple) => multiple * z[column],
        };
        self.slots.iter().map(value).collect()
    }

    /// The multipliers of the outputs of G, in the objective's scaled unit.
    fn output_weights(&self, y: &[f64]) -> Vec<f64> {
        let mut weights = vec![0.0; self.selection.cols];
        self.selection.add_transposed_product(y, &mut weights);
        weights
    }

    /// On the way, the multiplier of a convex inequality may have the sign that makes the Lagrangian concave.
    fn with_convex_signs(&self, y: &[f64]) -> Vec<f64> {
        let (mut y, Domain { lower, upper, .. }) = (y.to_vec(), &self.domain);
        for j in (self.first_added..lower.len()).filter(|&j| self.problem.convex && self.cost[j] == 0.0) {
            let (&[row], &[slope]) = self.jacobian.base.col(j) else { continue };
            let side = f64::from(lower[j].is_finite()) - f64::from(upper[j].is_finite());
            if side * slope * y[row as usize] < 0.0 {
                y[row as usize] = 0.0;
            }
        }
        y
    }

    pub fn point(&self, iterate: &Iterate) -> Point {
        let mut x = self.unknowns(&iterate.z);
        self.problem.prox.project(&mut x);
        let y = self.output_weights(&iterate.y).iter().map(|y| y / self.weight).collect();
        Point { x, y, normal: Vec::new() }
    }

    /// constraints += `selection` G(x).
    fn add_outputs(&mut self, x: &[f64], constraints: &mut [f64]) {
        if let Some(composite) = &mut self.problem.composite {
            let mut values = vec![0.0; self.selection.cols];
            composite.map.evaluate(x, &mut values);
            self.selection.add_product(&values, constraints);
        }
    }

    fn link_jacobian(&mut self, mut constant: Vec<(u32, u32, f64)>, z: &[f64]) {
        let (rows, mut links) = (self.levels.len(), Vec::new());
        self.is_affine = self.problem.composite.as_mut().is_none_or(|it| it.map.jacobian_assembly().constant);
        let mut values = vec![0.0; rows];
        self.add_outputs(
            &self.unknowns(&if self.is_affine { vec![0.0; z.len()] } else { z.to_vec() }),
            &mut values,
        );
        if self.is_affine {
            axpy(-1.0, &values, &mut self.levels);
        }
        if let Some(composite) = &mut self.problem.composite {
            for_each_entry(&composite.map.jacobian(), self.is_affine, |i, j, source, value| {
                let Slot::Column(column, multiple) = self.slots[j] else { return };
                for (row, factor) in self.selection.entries(i) {
                    let (row, column, factor) = (row as u32, column as u32, factor * multiple);
                    match self.is_affine {
                        true => constant.push((row, column, factor * value)),
                        false => links.push(Link { row, column, source, factor }),
                    }
                }
            });
        }
        self.jacobian = Refill::new(rows, z.len(), constant, &links);
        self.derivatives.jacobian = self.jacobian.base.clone();
    }

    /// Empties the equations of symmetry that hold by themselves, to the rounding of their two sides.
    fn drop_idle_rows(&mut self, symmetries: &[usize], z: &[f64]) {
        const ROUNDING: f64 = 1e-13;
        let Some(composite) = self.problem.composite.as_mut().filter(|_| !symmetries.is_empty()) else {
            return;
        };
        let (mut sides, mut slopes) = (Vec::new(), composite.map.jacobian());
        if !self.is_affine {
            self.jacobian.add(0, slopes.stored(), 1.0, &mut self.derivatives.jacobian);
        }
        slopes.stored_mut().iter_mut().for_each(|slope| *slope = slope.abs());
        let mut outputs = vec![0.0; self.selection.cols];
        let x = self.unknowns(&if self.is_affine { vec![0.0; z.len()] } else { z.to_vec() });
        self.problem.composite.iter_mut().for_each(|composite| composite.map.evaluate(&x, &mut outputs));
        let (mut gaps, mut levels) = (self.levels.clone(), vec![0.0; self.levels.len()]);
        let mut is_idle = vec![false; self.levels.len()];
        symmetries.iter().for_each(|&row| is_idle[row] = true);
        for (i, output) in outputs.iter().enumerate() {
            for (row, factor) in self.selection.entries(i) {
                levels[row] += (factor * output).abs();
                gaps[row] -= if self.is_affine { 0.0 } else { factor * output };
            }
        }
        for_each_entry(&slopes, true, |i, j, _, value| {
            if let Slot::Column(column, _) = self.slots[j] {
                let idle = self.selection.entries(i).filter(|entry| is_idle[entry.0]);
                sides.extend(idle.map(|(row, _)| (row as u32, column as u32, value)));
            }
        });
        let sides = Sparse::from_triplets(levels.len(), z.len(), &sides);
        for j in 0..z.len() {
            for (row, value) in self.derivatives.jacobian.entries(j) {
                is_idle[row] = is_idle[row] && value.abs() <= ROUNDING * sides.get(row, j);
            }
        }
        let keeps: Vec<f64> = (0..levels.len())
            .map(|row| f64::from(!(is_idle[row] && gaps[row].abs() <= ROUNDING * levels[row])))
            .collect();
        self.scale_rows(&keeps, &vec![1.0; z.len()]);
        if self.is_affine {
            self.jacobian.base = self.jacobian.base.without_zeros();
            self.derivatives.jacobian = self.jacobian.base.clone();
        }
    }

    /// The sources are the entries of f's Hessian, and then those of G's.
    fn link_hessian(&mut self, z: &[f64]) {
        let is_quadratic = self.is_affine && self.problem.smooth.hessian_assembly().constant;
        let x = self.unknowns(&if is_quadratic { vec![0.0; z.len()] } else { z.to_vec() });
        let constant = self.problem.smooth.value(&x);
        let mut matrices =
            vec![(self.problem.smooth.hessian(), self.problem.smooth.hessian_assembly().constant)];
        if let Some(composite) = self.problem.composite.as_mut().filter(|_| !self.is_affine) {
            composite.map.weighted_gradient(&vec![1.0; self.selection.cols], &mut vec![0.0; x.len()]);
            matrices.push((composite.map.weighted_hessian(), false));
        }
        let (mut triplets, mut links, mut first) = (Vec::new(), Vec::new(), 0);
        for (matrix, is_constant) in &matrices {
            for_each_entry(matrix, *is_constant, |i, j, number, value| {
                if let (Slot::Column(row, a), Slot::Column(column, b)) = (self.slots[i], self.slots[j])
                    && row >= column
                {
                    let (row, column, factor) = (row as u32, column as u32, a * b);
                    match is_quadratic {
                        true => triplets.push((row, column, factor * value)),
                        false => links.push(Link { row, column, source: first + number, factor }),
                    }
                }
            });
            first += matrix.stored().len() as u32;
        }
        self.hessian = Refill::new(z.len(), z.len(), triplets, &links);
        self.derivatives.hessian = self.hessian.base.clone();
        if is_quadratic {
            self.update_slopes();
            self.quadratic = Some(Quadratic { constant, slope: self.derivatives.gradient.clone() });
        }
    }

    /// Gives each added column the value that meets the first equation that it stands in, within its bounds.
    fn define_added_columns(&mut self, z: &mut [f64]) {
        let mut constraints = vec![0.0; self.levels.len()];
        self.evaluate(z, &mut constraints);
        let mut is_defined = vec![false; z.len()];
        for slot in &self.slots {
            if let Slot::Column(column, _) = *slot {
                is_defined[column] = true;
            }
        }
        for j in (self.first_added..z.len()).filter(|&j| !is_defined[j]) {
            let entries = self.jacobian.base.entries(j);
            let wanted = entries.clone().next().map_or(0.0, |(row, factor)| -constraints[row] / factor);
            z[j] = wanted.max(self.domain.lower[j]).min(self.domain.upper[j]);
            entries.for_each(|(row, factor)| constraints[row] += factor * z[j]);
        }
    }

    fn scale_rows(&mut self, rows: &[f64], columns: &[f64]) {
        self.jacobian.rescale(|i, j| rows[i] * columns[j]);
        self.jacobian.reset(&mut self.derivatives.jacobian);
        self.levels.iter_mut().zip(rows).for_each(|(level, scale)| *level *= scale);
        let Sparse { indices, values, .. } = &mut self.selection;
        values.iter_mut().zip(indices.iter()).for_each(|(value, &row)| *value *= rows[row as usize]);
    }

    /// From now on a column counts in units of its scale, and the rows and the objective are multiplied by theirs.
    pub fn rescale(&mut self, Scales { rows, columns }: &Scales, weight: f64, z: &mut [f64]) {
        self.scale_rows(rows, columns);
        let hessian_weight = if self.is_quadratic() { weight } else { 1.0 };
        self.hessian.rescale(|i, j| hessian_weight * columns[i] * columns[j]);
        self.hessian.reset(&mut self.derivatives.hessian);
        for slot in &mut self.slots {
            if let Slot::Column(column, multiple) = slot {
                *multiple *= columns[*column];
            }
        }
        for (j, scale) in columns.iter().enumerate() {
            (z[j], self.cost[j]) = (z[j] / scale, self.cost[j] * weight * scale);
            (self.domain.lower[j], self.domain.upper[j]) =
                (self.domain.lower[j] / scale, self.domain.upper[j] / scale);
            self.quadratic.iter_mut().for_each(|quadratic| quadratic.slope[j] *= weight * scale);
        }
        self.weight *= weight;
    }
}

impl Program for StandardForm<'_> {
    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn evaluate(&mut self, z: &[f64], constraints: &mut [f64]) -> f64 {
        constraints.iter_mut().zip(&self.levels).for_each(|(value, level)| *value = -level);
        self.jacobian.base.add_product(z, constraints);
        if let Some(Quadratic { constant, slope }) = &self.quadratic {
            let gradient = &mut self.derivatives.gradient;
            gradient.copy_from_slice(slope);
            add_symmetric_product(&self.derivatives.hessian, z, gradient);
            return self.weight * (constant + self.offset) + 0.5 * (dot(gradient, z) + dot(slope, z));
        }
        let x = self.unknowns(z);
        if !self.is_affine {
            self.add_outputs(&x, constraints);
        }
        self.weight * (self.problem.smooth.value(&x) + self.offset) + dot(&self.cost, z)
    }

    fn update_slopes(&mut self) {
        if self.is_quadratic() {
            return;
        }
        let mut gradient = vec![0.0; self.slots.len()];
        self.problem.smooth.gradient(&mut gradient);
        self.derivatives.gradient.copy_from_slice(&self.cost);
        for (slot, slope) in self.slots.iter().zip(gradient) {
            if let Slot::Column(column, multiple) = *slot {
                self.derivatives.gradient[column] += self.weight * multiple * slope;
            }
        }
        if let Some(composite) = self.problem.composite.as_mut().filter(|_| !self.is_affine) {
            self.jacobian.reset(&mut self.derivatives.jacobian);
            self.jacobian.add(0, composite.map.jacobian().stored(), 1.0, &mut self.derivatives.jacobian);
        }
    }

    fn update_hessian(&mut self, weight: f64, y: &[f64]) {
        self.hessian.reset(&mut self.derivatives.hessian);
        if self.is_quadratic() {
            return crate::linalg::vector::scale(weight, &mut self.derivatives.hessian.values);
        }
        let (own, weights) = (self.problem.smooth.hessian(), self.output_weights(&self.with_convex_signs(y)));
        if weight != 0.0 {
            self.hessian.add(0, own.stored(), weight * self.weight, &mut self.derivatives.hessian);
        }
        if let Some(composite) = self.problem.composite.as_mut().filter(|_| !self.is_affine) {
            composite.map.weighted_gradient(&weights, &mut vec![0.0; self.slots.len()]);
            self.hessian.add(
                own.stored().len(),
                composite.map.weighted_hessian().stored(),
                1.0,
                &mut self.derivatives.hessian,
            );
        }
    }

    fn derivatives(&self) -> &Derivatives {
        &self.derivatives
    }

    fn reported(&self, objective: f64) -> f64 {
        objective / self.weight - self.problem.offset
    }

    fn is_quadratic(&self) -> bool {
        self.quadratic.is_some()
    }

    fn is_convex(&self) -> bool {
        self.problem.convex && self.is_affine
    }

    fn accepts(&mut self, iterate: &Iterate, run: &mut Run) -> bool {
        /// The iterates approach the apex of a cone alike at every scale, so no relative residual falls on the way.
        const APEX: f64 = 1e-11;
        let is_at_apex = !self.domain.cones.is_empty() && max_abs(&iterate.z) <= APEX;
        let origin = is_at_apex.then(|| Iterate { z: vec![0.0; iterate.z.len()], ..iterate.clone() });
        self.answer = origin.iter().chain([iterate]).find_map(|at| {
            let point = self.point(at);
            super::finish::settled(self.problem, point, run)
        });
        self.answer.is_some()
    }
}
