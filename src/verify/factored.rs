//! The KKT matrix [H + W, C; Cᵀ, −E] on the face, scaled and factored. W is the curvature of g. The columns of C
//! are the gradients of all that holds the point, with E = 0, or that curves the objective, with E = 1/curvature.
//! Where only manifolds of small points hold it, a basis of their tangent space takes the place of C.

use super::contact::{Contact, HELD};
use super::kkt::Conditions;
use super::tolerances::LEAST_SHIFT;
use crate::linalg::vector::{axpy, dot, gather, norm, scatter};
use crate::linalg::{Ldl, Matrix, Signs, Sparse};
use crate::manifold::Basis;

/// Multiply-adds that are never worth saving.
const NEGLIGIBLE_COST: f64 = 2e7;
/// Blocked kernels do this many in the time of one in a product.
const BLOCKED_SPEEDUP: f64 = 6.0;

const SHORT_ROW: usize = 16;

type Triplet = (u32, u32, f64);

pub struct Factored {
    /// With it, `open` counts its vectors.
    basis: Option<Basis>,
    open: Vec<usize>,
    stiffness: Vec<f64>,
    gradients: Sparse,
    compliances: Vec<f64>,
    /// For each column of C, the row of G that it holds still.
    held_rows: Vec<Option<usize>>,
    /// For each open unknown, and then each column of C.
    scales: Vec<f64>,
    positions: Vec<(u32, u32)>,
    values: Vec<f64>,
    ldl: Ldl,
}

/// C and E, column by column.
struct Columns {
    gradients: Sparse,
    compliances: Vec<f64>,
    held_rows: Vec<Option<usize>>,
}

impl Columns {
    /// `stiffness` is infinite for what is held.
    fn push(&mut self, gradient: impl IntoIterator<Item = (usize, f64)>, stiffness: f64, row: Option<usize>) {
        if stiffness != 0.0 {
            self.gradients.push_column(gradient);
            self.compliances.push(stiffness.recip());
            self.held_rows.push(row.filter(|_| stiffness.is_infinite()));
        }
    }

    /// Adds the eigenvectors of a contact that are not axes. `None` if the face has no sparse form.
    fn push_directions(&mut self, contact: &Contact, transposed: Option<&Sparse>) -> Option<()> {
        let derivative = &contact.derivative;
        for direction in &derivative.directions {
            let components = &derivative.components[direction.components.clone()];
            let first = components[0].0;
            if contact.is_held(first) {
                if direction.eigenvalue > HELD {
                    return None;
                }
                continue;
            }
            let entries: Vec<(u32, u32, f64)> = match transposed {
                None => components.iter().map(|&(i, u)| (i as u32, 0, u)).collect(),
                Some(rows) => components
                    .iter()
                    .flat_map(|&(i, u)| rows.entries(i).map(move |(j, slope)| (j as u32, 0, u * slope)))
                    .collect(),
            };
            let extra = stiffness(direction.eigenvalue, contact.steps[first])
                - stiffness(derivative.diagonal[first], contact.steps[first]);
            self.push(Sparse::from_triplets(self.gradients.rows, 1, &entries).entries(0), extra, None);
        }
        derivative.spectral.is_empty().then_some(())
    }
}

/// A term's curvature along an eigenvector of its prox's Jacobian.
fn stiffness(eigenvalue: f64, step: f64) -> f64 {
    if eigenvalue > HELD { (eigenvalue.recip() - 1.0) / step } else { f64::INFINITY }
}

/// The Lagrangian's Hessian without the manifold's part, as a lower triangle over `open`, and the most that its
/// factor may cost.
fn hessian(
    conditions: &mut Conditions,
    open: &[usize],
    places: &[u32],
    basis: Option<&Basis>,
) -> Option<(Vec<Triplet>, f64)> {
    /// Beyond this, finding out what a Hessian would cost is itself dear.
    const MOST_UNPLANNED: usize = 1500;
    let (effort, x, problem) = (conditions.effort, &conditions.point.x, &mut *conditions.problem);
    let (mut entries, count) = (Vec::new(), open.len() as f64);
    let spent = |product_cost: f64| NEGLIGIBLE_COST.max(0.25 * effort.products as f64 * product_cost);
    if let Some(regression) = problem.regression.as_mut().filter(|_| problem.manifold.is_euclidean()) {
        let product_cost: f64 = regression.design.iter().map(|block| block.stored().len() as f64).sum();
        let cost = count * count * (regression.rows() as f64 / 2.0 + count / 6.0) / BLOCKED_SPEEDUP;
        let is_affordable = cost <= spent(product_cost).max(product_cost);
        if !is_affordable && effort.hessians == 0 && regression.is_dense() {
            return None;
        }
        if is_affordable && (0..x.len()).all(|j| x[j] == 0.0 || places[j] != u32::MAX) {
            use crate::problem::Smooth;
            let mut fit = regression.fit(open);
            fit.value(&gather(x, open));
            fit.hessian()
                .for_each(|i, j, value| entries.extend((i >= j).then_some((i as u32, j as u32, value))));
            return Some((entries, f64::INFINITY));
        }
    }
    if effort.hessians == 0 && x.len() > MOST_UNPLANNED {
        return None;
    }
    let mut assemblies = vec![problem.smooth.hessian_assembly()];
    let mut map = problem.composite.as_mut().map(|composite| &mut composite.map);
    map.take_if(|map| map.jacobian_assembly().constant);
    assemblies.extend(map.as_mut().map(|map| map.weighted_hessian_assembly()));
    let total = |part: fn(&crate::problem::Assembly) -> f64| assemblies.iter().map(part).sum::<f64>();
    let (product_cost, stored) = (total(|it| it.product_cost), total(|it| it.entries));
    let most_cost = match effort.hessians {
        _ if effort.factors_kkt => f64::INFINITY,
        0 if total(|it| it.cost) / BLOCKED_SPEEDUP + 30.0 * stored > spent(product_cost) => return None,
        0 => BLOCKED_SPEEDUP * spent(product_cost),
        _ => BLOCKED_SPEEDUP * (spent(product_cost) + 300.0 * (product_cost + stored)),
    };
    let mut add = |matrix: Matrix| {
        matrix.for_each(|i, j, value| {
            entries.extend(
                (i >= j && value != 0.0 && places[i].max(places[j]) != u32::MAX)
                    .then(|| (places[i], places[j], value)),
            )
        })
    };
    let own = problem.smooth.hessian();
    add(basis.map(|basis| basis.reduce(&own)).unwrap_or(own));
    map.into_iter().for_each(|map| add(map.weighted_hessian()));
    Some((entries, most_cost))
}

impl Factored {
    /// `None` if the matrix cannot be assembled, or would be too dear to factor.
    pub fn new(conditions: &mut Conditions) -> Option<Self> {
        let (problem, point) = (&conditions.problem, conditions.point);
        let is_plain =
            problem.prox.is_zero() && conditions.rows.is_none() && !problem.manifold.is_euclidean();
        // The Hessian is the Lagrangian's, so the metric's connection is left out.
        let basis = (is_plain && problem.manifold.has_small_points() && conditions.effort.hessians > 0)
            .then(|| problem.manifold.basis(&point.x, &vec![0.0; point.x.len()], &point.normal));
        let (len, unknowns) = (conditions.sizes.len(), &conditions.unknowns);
        let open: Vec<usize> = (0..basis.as_ref().map_or(len, |basis| basis.vectors.cols))
            .filter(|&j| !unknowns.is_held(j))
            .collect();
        let own: Vec<f64> =
            open.iter().map(|&j| stiffness(unknowns.derivative.diagonal[j], unknowns.steps[j])).collect();
        let mut columns =
            Columns { gradients: Sparse::with_rows(len), compliances: Vec::new(), held_rows: Vec::new() };
        columns.push_directions(unknowns, None)?;
        if let Some((rows, contact)) = &conditions.rows {
            let transposed = rows.jacobian.as_ref()?.transposed().into_sparse();
            for (i, &eigenvalue) in contact.derivative.diagonal.iter().enumerate() {
                columns.push(transposed.entries(i), stiffness(eigenvalue, contact.steps[i]), Some(i));
            }
            columns.push_directions(contact, Some(&transposed))?;
        }
        let mut places = vec![u32::MAX; len];
        open.iter().zip(0..).for_each(|(&j, place)| places[j] = place);
        conditions.return_to_point();
        let (mut entries, most_cost) = hessian(conditions, &open, &places, basis.as_ref())?;
        if conditions.effort.hessians == 0 && conditions.problem.manifold.is_euclidean() {
            let diagonal = entries.iter().filter(|entry| entry.0 == entry.1);
            conditions.correct_curvatures(&open, diagonal.map(|entry| (open[entry.0 as usize], entry.2)));
        }
        let (normals, bending) = match basis {
            None => conditions.problem.manifold.assemble(&point.x, &point.normal),
            Some(_) => (Sparse::with_rows(len), Sparse::with_rows(len)),
        };
        (0..normals.cols).for_each(|k| columns.push(normals.entries(k), f64::INFINITY, None));
        Matrix::from(bending).for_each(|i, j, value| {
            entries.extend(
                (i >= j && places[i].max(places[j]) != u32::MAX).then(|| (places[i], places[j], -value)),
            )
        });
        entries.extend(own.iter().zip(0..).filter(|pair| *pair.0 != 0.0).map(|(&value, k)| (k, k, value)));
        let usual = conditions.gauge.sizes(&conditions.point.x);
        let size = |j: usize| if conditions.sizes[j].is_normal() { conditions.sizes[j] } else { usual[j] };
        let size = |&k: &usize| match &basis {
            Some(basis) => basis.vectors.entries(k).map(|(j, slope)| slope.abs() * size(j)).sum(),
            None => size(k),
        };
        let level = conditions.allowance / conditions.verifier.tolerance / len as f64;
        let mut scales = balance(&entries, open.iter().map(size).collect(), level);
        for k in 0..columns.gradients.cols {
            let start = entries.len();
            let kept = columns.gradients.entries(k).filter(|entry| places[entry.0] != u32::MAX);
            entries.extend(kept.map(|(j, slope)| ((open.len() + k) as u32, places[j], slope)));
            let scaled: Vec<f64> =
                entries[start..].iter().map(|entry| entry.2 * scales[entry.1 as usize]).collect();
            let size = norm(&scaled).max(columns.compliances[k].abs().sqrt());
            scales.push(if size.is_normal() { size.recip() } else { 0.0 });
            // Adding c cᵀ changes nothing where cᵀd = 0, and keeps a factor without pivoting from dividing by zeros.
            if columns.compliances[k] == 0.0 && scaled.len() <= SHORT_ROW && size.is_normal() {
                for (a, b) in (start..start + scaled.len()).flat_map(|a| (start..=a).map(move |b| (a, b))) {
                    entries.push((entries[a].1, entries[b].1, entries[a].2 / size * entries[b].2 / size));
                }
            }
        }
        let positions: Vec<(u32, u32)> = entries.iter().map(|entry| (entry.0, entry.1)).collect();
        let values =
            entries.iter().map(|&(i, j, value)| value * scales[i as usize] * scales[j as usize]).collect();
        let ldl = Ldl::analyse(scales.len(), &positions, most_cost)?;
        let Columns { gradients, compliances, held_rows } = columns;
        Some(Self {
            basis,
            open,
            stiffness: own,
            gradients,
            compliances,
            held_rows,
            scales,
            positions,
            values,
            ldl,
        })
    }

    pub fn least_shift(&self) -> f64 {
        LEAST_SHIFT[usize::from(self.has_rows() || self.basis.is_some())]
    }

    pub fn has_rows(&self) -> bool {
        !self.compliances.is_empty()
    }

    fn diagonal(&self, shift: f64, regularization: f64) -> Vec<f64> {
        let of_rows =
            self.compliances.iter().zip(&self.scales[self.open.len()..]).map(|(&compliance, scale)| {
                -compliance * scale * scale - if compliance < 0.0 { -regularization } else { regularization }
            });
        std::iter::repeat_n(shift, self.open.len()).chain(of_rows).collect()
    }

    /// Whether the scaled Hessian plus `shift` is positive definite on the face, as the factor's inertia shows.
    pub fn factor(&mut self, shift: f64, softness: f64, signs: Signs) -> bool {
        let diagonal = self.diagonal(shift, softness);
        self.ldl.factor(&diagonal, &self.values, signs)
            == Some(diagonal.iter().filter(|&&entry| entry < 0.0).count())
    }

    /// The step d and the multipliers ν with (H + W) d + C ν = `force` and Cᵀd − E ν = `gaps`. Refinement takes
    /// out the shift, as far as that converges.
    fn solve(&mut self, force: &[f64], gaps: &[f64], refinements: usize) -> (Vec<f64>, Vec<f64>) {
        let reduced = self.coordinates(force);
        let unscaled =
            self.open.iter().map(|&j| reduced[j]).chain(gaps.iter().copied().chain(std::iter::repeat(0.0)));
        let right: Vec<f64> = unscaled.zip(&self.scales).map(|(entry, scale)| entry * scale).collect();
        let (diagonal, mut solution, mut residual) =
            (self.diagonal(0.0, 0.0), vec![0.0; right.len()], right.clone());
        for count in 0..=refinements {
            let before = norm(&residual);
            self.ldl.solve(&mut residual);
            axpy(1.0, &residual, &mut solution);
            if count == refinements {
                break;
            }
            residual = (0..right.len()).map(|k| right[k] - diagonal[k] * solution[k]).collect();
            for (&(i, j), value) in self.positions.iter().zip(&self.values) {
                residual[i as usize] -= value * solution[j as usize];
                residual[j as usize] -= if i == j { 0.0 } else { value * solution[i as usize] };
            }
            if norm(&residual) > 0.9 * before || norm(&residual) < 1e-12 * norm(&right) {
                break;
            }
        }
        solution.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale);
        let multipliers = solution.split_off(self.open.len());
        (self.expanded(&solution), multipliers)
    }

    fn coordinates(&self, v: &[f64]) -> Vec<f64> {
        self.basis.as_ref().map_or_else(|| v.to_vec(), |basis| basis.coordinates(v))
    }

    /// The vector over all unknowns that has these entries on `open`.
    fn expanded(&self, entries: &[f64]) -> Vec<f64> {
        let mut whole = vec![0.0; self.gradients.rows];
        match &self.basis {
            Some(basis) => basis.expand(entries, &mut whole),
            None => scatter(entries, &self.open, &mut whole),
        }
        whole
    }

    /// The Newton step, and a bound on what any step gains: ½dᵀ(H + W)d + ½νᵀEν, plus the worth of the residual
    /// that is left once the multipliers have moved by as much of ν as keeps them subgradients.
    pub fn newton_step(&mut self, conditions: &mut Conditions) -> (Vec<f64>, f64) {
        const REFINEMENTS: usize = 12;
        let force: Vec<f64> = conditions.residual.iter().map(|r| -r).collect();
        let (step, mut multipliers) = self.solve(&force, &[], REFINEMENTS);
        for (multiplier, row) in multipliers.iter_mut().zip(&self.held_rows) {
            if let (Some(row), Some((_, contact))) = (row, &conditions.rows) {
                *multiplier = contact.admitted(*row, *multiplier);
            }
        }
        let mut left = vec![0.0; step.len()];
        conditions.return_to_point();
        conditions.problem.lagrangian_hessian_vector(&conditions.point.normal, &step, &mut left);
        self.open.iter().zip(&self.stiffness).for_each(|(&j, stiffness)| left[j] += stiffness * step[j]);
        let curved =
            left.iter().zip(&step).filter(|pair| *pair.1 != 0.0).map(|(left, step)| left * step).sum::<f64>()
                + multipliers
                    .iter()
                    .zip(&self.compliances)
                    .map(|(nu, compliance)| compliance * nu * nu)
                    .sum::<f64>();
        axpy(1.0, &conditions.residual, &mut left);
        self.gradients.add_product(&multipliers, &mut left);
        if self.basis.is_some() {
            conditions.problem.manifold.make_cotangent(&conditions.point.x, &mut left);
        }
        for (j, entry) in left.iter_mut().enumerate().filter(|(j, _)| conditions.unknowns.is_held(*j)) {
            *entry = if entry.is_finite() { *entry + conditions.unknowns.admitted(j, -*entry) } else { 0.0 };
        }
        (step, 0.5 * curved.abs() + conditions.worth(&left, 1.0))
    }

    /// Inverse iteration from a force: a direction of low curvature along the face, and that curvature.
    pub fn softest(&mut self, force: &[f64], shift: f64, iterations: usize) -> (Vec<f64>, f64) {
        let (mut force, mut step) = (force.to_vec(), Vec::new());
        let mut weighted = vec![0.0; force.len()];
        for count in 0..iterations {
            if count > 0 {
                let length = dot(&step, &weighted).sqrt();
                force = weighted.iter().map(|entry| entry / length).collect();
            }
            step = self.solve(&force, &[], 0).0;
            let reduced = self.coordinates(&step);
            let scaled = self.open.iter().zip(&self.scales).map(|(&j, scale)| reduced[j] / (scale * scale));
            weighted = self.expanded(&scaled.collect::<Vec<_>>());
        }
        let curvature = dot(&step, &force) - shift * dot(&step, &weighted);
        (step, curvature)
    }

    /// The short step that changes each held row of G by minus its `excess`.
    pub fn correction(&mut self, excess: &[f64]) -> Vec<f64> {
        let gaps: Vec<f64> = self.held_rows.iter().map(|row| row.map_or(0.0, |i| -excess[i])).collect();
        self.solve(&vec![0.0; self.gradients.rows], &gaps, 1).0
    }
}

/// Scales under which each row of H has a largest entry of 1, by Ruiz's iteration from the unknowns' `sizes`.
/// An unknown without curvature gets the scale at which its size is worth `level`.
fn balance(entries: &[(u32, u32, f64)], sizes: Vec<f64>, level: f64) -> Vec<f64> {
    const SWEEPS: usize = 8;
    /// A row this far below the level is not scaled up any further.
    const NO_CURVATURE: f64 = 1e-6;
    let first: Vec<f64> = sizes.iter().map(|size| size / level.sqrt()).collect();
    let mut scales = first.clone();
    for _ in 0..SWEEPS {
        let mut largest = vec![0.0f64; scales.len()];
        for &(i, j, value) in entries {
            let size = (value * scales[i as usize] * scales[j as usize]).abs();
            (largest[i as usize], largest[j as usize]) =
                (largest[i as usize].max(size), largest[j as usize].max(size));
        }
        for (k, size) in largest.into_iter().enumerate().filter(|pair| pair.1.is_normal()) {
            scales[k] = (scales[k] / size.sqrt()).min(first[k] / NO_CURVATURE.sqrt());
        }
    }
    scales
}
