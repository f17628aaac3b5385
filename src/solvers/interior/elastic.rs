//! The least violation of a program: minimize ‖c(z)‖₁ + ½ Σ weights (z − centre)² over its box and cones.
//! It is Wächter and Biegler's restoration problem, and without the weights its multipliers are Farkas's.

use super::cones::ScaledCone;
use super::iterate::Iterate;
use super::program::{Derivatives, Domain, Program};
use crate::linalg::Sparse;
use crate::problem::cones::ConeKind;
use crate::solvers::Run;

/// Judges z by F(z) and c(z).
type Test<'a> = dyn Fn(&[f64], f64, &[f64]) -> bool + 'a;

pub struct Elastic<'a> {
    inner: &'a mut dyn Program,
    domain: Domain,
    derivatives: Derivatives,
    /// The further columns, which take up the violation at a cost of 1.
    relaxation: Sparse,
    centre: Vec<f64>,
    weights: Vec<f64>,
    z: Vec<f64>,
    /// Where each entry of the inner Hessian lies among this one's, which has a whole diagonal.
    places: Vec<usize>,
    /// Ends the iteration early, given z, the inner objective and the inner constraints.
    is_enough: &'a Test<'a>,
}

/// For each row, whether a column of its own lowers it without end, and whether one raises it so.
fn slack_sides(domain: &Domain, jacobian: &Sparse) -> Vec<[bool; 2]> {
    let (mut sides, mut is_in_cone) = (vec![[false; 2]; jacobian.rows], vec![false; jacobian.cols]);
    domain.cones.iter().for_each(|cone| is_in_cone[cone.variables.clone()].fill(true));
    for j in (0..jacobian.cols).filter(|&j| !is_in_cone[j]) {
        let (&[row], &[slope]) = jacobian.col(j) else { continue };
        for end in [domain.lower[j], domain.upper[j]]
            .map(|end| end * slope)
            .into_iter()
            .filter(|end| end.is_infinite())
        {
            sides[row as usize][usize::from(end > 0.0)] = true;
        }
    }
    sides
}

impl<'a> Elastic<'a> {
    /// Also returns a start, which meets the equations if there is some `proximity`.
    pub fn new(
        inner: &'a mut dyn Program,
        centre: &[f64],
        proximity: f64,
        is_enough: &'a Test<'a>,
    ) -> (Self, Vec<f64>) {
        let (mut domain, mut derivatives) = (inner.domain().clone(), inner.derivatives().clone());
        let (len, rows) = (centre.len(), derivatives.jacobian.rows);
        let (mut constraints, mut is_plain) = (vec![0.0; rows], vec![true; rows]);
        inner.evaluate(centre, &mut constraints);
        let (mut relaxation, mut z) = (Sparse::with_rows(rows), centre.to_vec());
        // A matrix inequality is relaxed by a multiple of the identity, which keeps its Schur block small.
        for cone in
            domain.cones.iter().filter(|cone| cone.kind != ConeKind::SecondOrder && !cone.rows.is_empty())
        {
            let mut identity = vec![0.0; cone.rows.len()];
            ScaledCone::new(cone.kind, identity.len()).scaling().add_identity(1.0, &mut identity);
            relaxation.push_column(cone.rows.clone().zip(identity).filter(|entry| entry.1 != 0.0));
            is_plain[cone.rows.clone()].fill(false);
            z.push(0.0);
        }
        let has_slack = if proximity == 0.0 {
            slack_sides(&domain, &derivatives.jacobian)
        } else {
            vec![[false; 2]; rows]
        };
        let sides = (0..rows).filter(|&row| is_plain[row]).flat_map(|row| [(row, -1.0), (row, 1.0)]);
        for (row, sign) in sides.filter(|&(row, sign)| !has_slack[row][usize::from(sign > 0.0)]) {
            relaxation.push_column([(row, sign)]);
            z.push((-sign * constraints[row]).max(0.0));
        }
        domain.lower.resize(z.len(), 0.0);
        domain.upper.resize(z.len(), f64::INFINITY);
        derivatives.gradient.resize(z.len(), 1.0);
        (0..relaxation.cols).for_each(|j| derivatives.jacobian.push_column(relaxation.entries(j)));
        let weights: Vec<f64> = centre.iter().map(|z| proximity / z.abs().max(1.0).powi(2)).collect();
        let (mut hessian, mut places) = (Sparse::with_rows(z.len()), Vec::new());
        for j in 0..z.len() {
            let mut entries: Vec<(usize, f64)> = Vec::new();
            if proximity > 0.0 && j < len {
                entries.extend(derivatives.hessian.entries(j));
                let lacks_diagonal = entries.first().is_none_or(|entry| entry.0 != j);
                places.extend(
                    (0..entries.len()).map(|k| hessian.values.len() + k + usize::from(lacks_diagonal)),
                );
                entries.splice(0..0, lacks_diagonal.then_some((j, 0.0)));
            }
            hessian.push_column(entries);
        }
        derivatives.hessian = hessian;
        let centre = centre.to_vec();
        (Self { inner, domain, derivatives, relaxation, centre, weights, z: z.clone(), places, is_enough }, z)
    }
}

impl Program for Elastic<'_> {
    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn evaluate(&mut self, z: &[f64], constraints: &mut [f64]) -> f64 {
        self.z.copy_from_slice(z);
        let (own, further) = z.split_at(self.centre.len());
        let inner = self.inner.evaluate(own, constraints);
        self.relaxation.add_product(further, constraints);
        let distance: f64 =
            (0..own.len()).map(|j| 0.5 * self.weights[j] * (own[j] - self.centre[j]).powi(2)).sum();
        // The objective's domain holds here too.
        if inner.is_finite() { further.iter().sum::<f64>() + distance } else { f64::NAN }
    }

    fn update_slopes(&mut self) {
        self.inner.update_slopes();
        let values = &self.inner.derivatives().jacobian.values;
        self.derivatives.jacobian.values[..values.len()].copy_from_slice(values);
        for (j, centre) in self.centre.iter().enumerate() {
            self.derivatives.gradient[j] = self.weights[j] * (self.z[j] - centre);
        }
    }

    fn update_hessian(&mut self, weight: f64, y: &[f64]) {
        let hessian = &mut self.derivatives.hessian;
        if hessian.values.is_empty() {
            return;
        }
        self.inner.update_hessian(0.0, y);
        hessian.values.fill(0.0);
        self.places
            .iter()
            .zip(&self.inner.derivatives().hessian.values)
            .for_each(|(&place, value)| hessian.values[place] = *value);
        self.weights
            .iter()
            .zip(&hessian.starts)
            .for_each(|(own, &place)| hessian.values[place] += weight * own);
    }

    fn derivatives(&self) -> &Derivatives {
        &self.derivatives
    }

    fn is_quadratic(&self) -> bool {
        self.inner.is_quadratic()
    }

    fn reported(&self, _objective: f64) -> f64 {
        f64::NAN
    }

    fn is_enough(&mut self, iterate: &Iterate) -> bool {
        let (own, mut constraints) = (&iterate.z[..self.centre.len()], vec![0.0; self.relaxation.rows]);
        let objective = self.inner.evaluate(own, &mut constraints);
        (self.is_enough)(own, objective, &constraints)
    }

    fn accepts(&mut self, _iterate: &Iterate, _run: &mut Run) -> bool {
        true
    }
}
