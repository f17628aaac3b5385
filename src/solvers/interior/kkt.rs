//! The Newton system [H + Θ, Aᵀ; A, 0] [Δz; Δy] = r, by a sparse LDLᵀ of its regularised form and refinement.
//!
//! A semidefinite cone has a dense Θ, so it is eliminated first. With equations S = A z it leaves AᵀΘA among
//! the columns. As variables of its own it leaves −AΘ⁻¹Aᵀ among the rows.

use super::cones::{ScaledCone, Scaling, Semidefinite};
use super::program::{Derivatives, Domain, add_symmetric_product};
use super::regularization::USUAL;
use crate::linalg::vector::{all_finite, axpy, dot, max_abs};
use crate::linalg::{Ldl, Signs};
use crate::order;
use crate::problem::cones::Cone;

const ELIMINATED: u32 = u32::MAX;
/// The usual regularisation then raises the diagonal of a Schur block by its own rounding.
const RELATIVE_SHARE: f64 = 1e-6;

/// What one semidefinite cone leaves: a dense block on some nodes.
struct Schur {
    cone: usize,
    nodes: Vec<u32>,
    /// For each node, its entries of A: the place in the cone, and the place among A's values.
    entries: Vec<Vec<(u32, usize)>>,
}

/// The matrices of one system.
#[derive(Clone, Copy)]
pub struct Blocks<'a> {
    pub derivatives: &'a Derivatives,
    /// Θ of the bounds, with any shift of H.
    pub diagonal: &'a [f64],
    pub cones: &'a [ScaledCone],
}

pub struct Kkt {
    pub ldl: Ldl,
    cones: Vec<Cone>,
    /// The node of each column, and then of each row.
    nodes: Vec<u32>,
    columns: usize,
    /// The diagonal of the second-order cones' further nodes, which come last.
    further: Vec<f64>,
    size: usize,
    schur: Vec<Schur>,
    values: Vec<f64>,
    /// A factor has proven inaccurate, so the Schur blocks are formed with more care.
    is_delicate: bool,
    /// The last solve fell short of its targets at first.
    pub was_refined: bool,
}

fn semidefinite(cone: &ScaledCone) -> Option<&Semidefinite> {
    if let ScaledCone::Semidefinite(cone) = cone { Some(cone) } else { None }
}

impl Kkt {
    /// `None` if a factorisation would cost more than `most_cost`, or not fit in memory.
    pub fn new(
        domain: &Domain,
        derivatives: &Derivatives,
        cones: &[ScaledCone],
        most_cost: f64,
    ) -> Option<Self> {
        let Derivatives { jacobian, hessian, .. } = derivatives;
        let columns = jacobian.cols;
        // For each column and row: the number of the Schur block that eliminates it.
        let (mut owners, mut schur) = (vec![ELIMINATED; columns + jacobian.rows], Vec::new());
        for (k, cone) in domain.cones.iter().enumerate().filter(|(k, _)| semidefinite(&cones[*k]).is_some()) {
            owners[cone.variables.clone()].fill(schur.len() as u32);
            owners[columns..][cone.rows.clone()].fill(schur.len() as u32);
            schur.push(Schur { cone: k, nodes: Vec::new(), entries: Vec::new() });
        }
        let mut count = 0..;
        let nodes: Vec<u32> = owners
            .iter()
            .map(|&owner| if owner == ELIMINATED { count.next().unwrap_or(0) } else { ELIMINATED })
            .collect();
        let (mut positions, mut touching) = (Vec::new(), vec![Vec::new(); schur.len()]);
        for j in (0..columns).filter(|&j| nodes[j] != ELIMINATED) {
            positions.extend(hessian.entries(j).map(|(i, _)| (nodes[i], nodes[j])));
        }
        for j in 0..columns {
            for ((i, _), place) in jacobian.entries(j).zip(jacobian.starts[j]..) {
                let first = |owner: u32| &domain.cones[schur[owner as usize].cone];
                match (nodes[columns + i], nodes[j]) {
                    (ELIMINATED, ELIMINATED) => {}
                    (ELIMINATED, node) => {
                        let owner = owners[columns + i];
                        touching[owner as usize].push((node, (i - first(owner).rows.start) as u32, place));
                    }
                    (node, ELIMINATED) => {
                        touching[owners[j] as usize].push((
                            node,
                            (j - first(owners[j]).variables.start) as u32,
                            place,
                        ));
                    }
                    pair => positions.push(pair),
                }
            }
        }
        let (mut size, mut further) = (count.start as usize, Vec::new());
        for (cone, scaled) in domain.cones.iter().zip(cones) {
            if let ScaledCone::SecondOrder(scaled) = scaled {
                let len = cone.variables.len();
                let node = |k: usize| {
                    if k < len { nodes[cone.variables.start + k] } else { (size + k - len) as u32 }
                };
                scaled.for_each_entry(|i, j, _| positions.push((node(i), node(j))));
                further.extend(scaled.further_nodes());
                size += scaled.further_nodes().len();
            }
        }
        for (block, mut touching) in schur.iter_mut().zip(touching) {
            touching.sort_unstable();
            let mut runs: Vec<_> = touching.chunk_by(|a, b| a.0 == b.0).collect();
            order::sort_by_number(&mut runs, |run| -(run.len() as f64));
            let count = runs.len() as f64;
            if count.powi(3) / 6.0 > most_cost || !crate::budget::has_room((32.0 * count * count) as usize) {
                return None;
            }
            block.nodes = runs.iter().map(|run| run[0].0).collect();
            block.entries =
                runs.iter().map(|run| run.iter().map(|entry| (entry.1, entry.2)).collect()).collect();
            for (k, &node) in block.nodes.iter().enumerate() {
                positions.extend(block.nodes[k..].iter().map(|&other| (other, node)));
            }
        }
        let ldl = Ldl::analyse(size, &positions, most_cost)?;
        Some(Self {
            ldl,
            cones: domain.cones.clone(),
            nodes,
            columns,
            further,
            size,
            schur,
            values: Vec::new(),
            is_delicate: false,
            was_refined: false,
        })
    }

    /// Whether the matrix has as many negative eigenvalues as rows, so that H + Θ is positive on the null
    /// space of A. With known `signs` that is taken for granted. The `regularization` is taken from the zero block,
    /// and added to H over the squared `sizes` of the columns.
    pub fn factor(&mut self, blocks: Blocks, (regularization, sizes): (f64, &[f64]), signs: Signs) -> bool {
        let (Derivatives { jacobian, hessian, .. }, values) = (blocks.derivatives, &mut self.values);
        // A Schur block's rounding is relative to its diagonal, and so must the remedy be.
        let inflation = 1.0 + RELATIVE_SHARE * regularization;
        self.is_delicate |= regularization > USUAL;
        let regularization = if self.schur.is_empty() { regularization } else { regularization.min(USUAL) };
        let (of_columns, of_rows) = self.nodes.split_at(self.columns);
        let size = |j: usize| sizes.get(j).filter(|size| size.is_finite()).unwrap_or(&1.0);
        let own = (0..self.columns).filter(|&j| of_columns[j] != ELIMINATED);
        let mut diagonal: Vec<f64> =
            own.map(|j| blocks.diagonal[j] + regularization / size(j).powi(2)).collect();
        diagonal.resize(self.size - self.further.len(), -regularization);
        diagonal.extend(&self.further);
        values.clear();
        if self.schur.is_empty() {
            values.extend_from_slice(&hessian.values);
            values.extend_from_slice(&jacobian.values);
        } else {
            let kept = || (0..self.columns).filter(|&j| of_columns[j] != ELIMINATED);
            values.extend(kept().flat_map(|j| hessian.col(j).1));
            let slopes = kept().flat_map(|j| jacobian.entries(j));
            values.extend(slopes.filter(|entry| of_rows[entry.0] != ELIMINATED).map(|entry| entry.1));
        }
        for cone in blocks.cones {
            if let ScaledCone::SecondOrder(cone) = cone {
                cone.for_each_entry(|_, _, value| values.push(value));
            }
        }
        for block in &self.schur {
            let filled = |entries: &Vec<(u32, usize)>| {
                entries.iter().map(|&(k, place)| (k, jacobian.values[place])).collect()
            };
            let (columns, is_primal): (Vec<_>, _) =
                (block.entries.iter().map(filled).collect(), self.cones[block.cone].rows.is_empty());
            let sign = if is_primal { -1.0 } else { 1.0 };
            let Some(cone) = semidefinite(&blocks.cones[block.cone]) else { continue };
            let mut next = values.len();
            match self.is_delicate && cone.affords_squares(columns.len()) {
                true => cone.append_squares(&columns, is_primal, values),
                false => cone.append_gram(&columns, is_primal, values),
            }
            crate::linalg::vector::scale(sign, &mut values[next..]);
            for below in (1..=columns.len()).rev() {
                values[next] *= inflation;
                next += below;
            }
        }
        self.ldl.factor(&diagonal, values, signs)
            == Some(diagonal.iter().filter(|&&entry| entry < 0.0).count())
    }

    /// One solve with the factor. A vector holds the columns, and then the rows.
    fn solve_once(&mut self, blocks: Blocks, right: &[f64]) -> Vec<f64> {
        let (jacobian, columns) = (&blocks.derivatives.jacobian, self.columns);
        let eliminated = || {
            self.schur
                .iter()
                .filter_map(|block| Some((&self.cones[block.cone], semidefinite(&blocks.cones[block.cone])?)))
        };
        let cross = |v: &[f64], output: &mut [f64]| {
            let (of_columns, of_rows) = output.split_at_mut(columns);
            jacobian.add_both_products((&v[..columns], of_rows), (&v[columns..], of_columns));
        };
        let mut solution = right.to_vec();
        if self.schur.is_empty() {
            solution.resize(self.size, 0.0);
            self.ldl.solve(&mut solution);
            solution.truncate(right.len());
            return solution;
        }
        let mut carried = vec![0.0; right.len()];
        for (cone, scaled) in eliminated() {
            if cone.rows.is_empty() {
                scaled.compliance(&right[cone.variables.clone()], &mut carried[cone.variables.clone()]);
                crate::linalg::vector::scale(-1.0, &mut carried[cone.variables.clone()]);
            } else {
                let part = &mut carried[columns..][cone.rows.clone()];
                scaled.stiffness(&right[columns..][cone.rows.clone()], part);
                axpy(1.0, &right[cone.variables.clone()], part);
            }
        }
        cross(&carried, &mut solution);
        let mut reduced: Vec<f64> = solution
            .iter()
            .zip(&self.nodes)
            .filter(|pair| *pair.1 != ELIMINATED)
            .map(|pair| *pair.0)
            .collect();
        reduced.resize(self.size, 0.0);
        self.ldl.solve(&mut reduced);
        solution
            .iter_mut()
            .zip(&self.nodes)
            .for_each(|(entry, &node)| *entry = reduced.get(node as usize).copied().unwrap_or(0.0));
        let mut rest: Vec<f64> = right.iter().map(|entry| -entry).collect();
        cross(&solution, &mut rest);
        for (cone, scaled) in eliminated() {
            let (of_columns, of_rows) = solution.split_at_mut(columns);
            let own = &mut of_columns[cone.variables.clone()];
            if cone.rows.is_empty() {
                scaled.compliance(&rest[cone.variables.clone()], own);
                crate::linalg::vector::scale(-1.0, own);
            } else {
                own.copy_from_slice(&rest[columns..][cone.rows.clone()]);
                scaled.stiffness(own, &mut of_rows[cone.rows.clone()]);
                axpy(-1.0, &right[cone.variables.clone()], &mut of_rows[cone.rows.clone()]);
            }
        }
        solution
    }

    /// The unregularised matrix times v. The equations that the elimination of a cone solves are left out.
    fn product(&self, blocks: Blocks, v: &[f64]) -> Vec<f64> {
        let (Derivatives { jacobian, hessian, .. }, (z, y)) = (blocks.derivatives, v.split_at(self.columns));
        let mut image = vec![0.0; v.len()];
        let (of_columns, of_rows) = image.split_at_mut(self.columns);
        for (cone, scaled) in self.cones.iter().zip(blocks.cones) {
            if let ScaledCone::SecondOrder(scaled) = scaled {
                scaled.stiffness(&z[cone.variables.clone()], &mut of_columns[cone.variables.clone()]);
            }
        }
        of_columns.iter_mut().zip(z).zip(blocks.diagonal).for_each(|((out, z), entry)| *out += entry * z);
        add_symmetric_product(hessian, z, of_columns);
        jacobian.add_both_products((z, of_rows), (y, of_columns));
        self.clear_eliminated(&mut image);
        image
    }

    fn clear_eliminated(&self, v: &mut [f64]) {
        self.schur.iter().for_each(|block| v[self.cones[block.cone].variables.clone()].fill(0.0));
    }

    /// Refines by generalised conjugate residuals, until those of the columns and of the rows are within `targets`
    /// or stop falling. Returns the solution, and its residual as a multiple of the targets.
    pub fn solve(&mut self, blocks: Blocks, right: &[f64], targets: Option<[f64; 2]>) -> (Vec<f64>, f64) {
        // An ill-conditioned Schur block loses a few eigenvalues, each of which takes a step to find.
        let (most_steps, least_gain) =
            if self.is_delicate && !self.schur.is_empty() { (25, 1.0) } else { (8, 1.2f64) };
        let (mut solution, columns) = (self.solve_once(blocks, right), self.columns);
        let Some(targets) = targets else { return (solution, 0.0) };
        let mut residual = right.to_vec();
        self.clear_eliminated(&mut residual);
        axpy(-1.0, &self.product(blocks, &solution), &mut residual);
        let error_of =
            |v: &[f64]| (max_abs(&v[..columns]) / targets[0]).max(max_abs(&v[columns..]) / targets[1]);
        let inner = |a: &[f64], b: &[f64]| {
            dot(&a[..columns], &b[..columns]) / targets[0].powi(2)
                + dot(&a[columns..], &b[columns..]) / targets[1].powi(2)
        };
        if !all_finite(&residual) || !all_finite(&solution) {
            return (solution, f64::INFINITY);
        }
        self.was_refined = error_of(&residual) > 1.0;
        let mut earlier: Vec<(Vec<f64>, Vec<f64>, f64)> = Vec::new();
        while earlier.len() < most_steps && error_of(&residual) > 1.0 {
            let mut direction = self.solve_once(blocks, &residual);
            let mut image = self.product(blocks, &direction);
            let first_size = inner(&image, &image);
            for (other, other_image, size) in &earlier {
                let overlap = inner(&image, other_image) / size;
                axpy(-overlap, other, &mut direction);
                axpy(-overlap, other_image, &mut image);
            }
            let (size, before) = (inner(&image, &image), inner(&residual, &residual));
            let length = inner(&residual, &image) / size;
            // A singular system has residuals that no step removes, and long steps would only chase rounding.
            let is_long = length.abs() * max_abs(&direction) > 10.0 * max_abs(&solution);
            let removed = length * length * size / before;
            if !(size > 1e-16 * first_size && removed > if is_long { 0.9 } else { 1.0 - least_gain.powi(-2) })
            {
                break;
            }
            axpy(length, &direction, &mut solution);
            axpy(-length, &image, &mut residual);
            earlier.push((direction, image, size));
        }
        (solution, error_of(&residual))
    }
}
