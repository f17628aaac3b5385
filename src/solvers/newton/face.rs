//! The active face of a nonsmooth term: the subspace along which it is smooth, cut by any linear
//! constraints, with the term's curvature W there. In GSSN's paper this is the pair (P, W).

use super::NormalEquations;
use super::face_normal::FaceNormal;
use crate::budget::Budget;
use crate::linalg::vector::axpy;
use crate::linalg::{Matrix, Sparse};
use crate::problem::Linearization;
use crate::problem::prox::{Derivative, Direction};

/// Eigenvalues of the prox's Jacobian up to this count as zero.
pub(super) const FLAT: f64 = 1e-13;

pub struct Face<'a> {
    derivative: &'a Derivative,
    steps: &'a [f64],
    /// Added to the identity in the residual's Jacobian, as prox-ssn regularises it.
    shift: f64,
    /// 1 where a coordinate may move, else 0.
    movable: Vec<f64>,
    /// W's diagonal part, and any damping.
    curvature: Vec<f64>,
    has_curvature: bool,
    has_held: bool,
    /// Coordinates that the term leaves free have been held since.
    is_narrowed: bool,
    /// The normals among free coordinates, and the only ones open among tied coordinates.
    normals: Vec<FaceNormal<'a>>,
    ties: Vec<&'a Direction>,
    /// All directions that are not normals.
    curved: Vec<&'a Direction>,
    equalities: Option<(NormalEquations<'a>, &'a Budget)>,
}

impl<'a> Face<'a> {
    pub fn new(derivative: &'a Derivative, steps: &'a [f64]) -> Self {
        Self::shifted(derivative, steps, 0.0)
    }

    pub fn shifted(derivative: &'a Derivative, steps: &'a [f64], shift: f64) -> Self {
        let mut movable: Vec<f64> = derivative.diagonal.iter().map(|&d| f64::from(d > FLAT)).collect();
        let (mut normals, mut ties, mut curved) = (Vec::new(), Vec::new(), Vec::new());
        for direction in &derivative.directions {
            let components = &derivative.components[direction.components.clone()];
            match (derivative.diagonal[components[0].0] > FLAT, direction.eigenvalue > FLAT) {
                (true, false) => normals.push(FaceNormal::new(components)),
                (false, true) => {
                    components.iter().for_each(|&(i, _)| movable[i] = 1.0);
                    ties.push(direction);
                    curved.push(direction);
                }
                _ => curved.push(direction),
            }
        }
        let curvature: Vec<f64> = derivative
            .diagonal
            .iter()
            .zip(steps)
            .map(|(&d, step)| scaled_curvature(d, shift) / step)
            .collect();
        let (has_curvature, has_held) = (curvature.iter().any(|&w| w != 0.0), movable.contains(&0.0));
        Self {
            derivative,
            steps,
            shift,
            movable,
            curvature,
            has_curvature,
            has_held,
            is_narrowed: false,
            normals,
            ties,
            curved,
            equalities: None,
        }
    }

    /// Cuts the face down to the null space of a constraint.
    pub fn constrain(&mut self, constraint: &'a dyn Linearization, budget: &'a Budget) {
        /// Keeps redundant rows, and rows that the face has emptied, from breaking the factorisation.
        const RIDGE: f64 = 1e-13;
        if constraint.equations() > 0 {
            let ridge = |_, pivot: f64| RIDGE * pivot + 1e-200;
            self.equalities = Some((NormalEquations::new(constraint, &self.movable, ridge), budget));
        }
    }

    pub fn damp(&mut self, damping: &[f64]) {
        axpy(1.0, damping, &mut self.curvature);
        self.has_curvature = true;
    }

    pub fn movable(&self) -> Vec<usize> {
        (0..self.movable.len()).filter(|&i| self.movable[i] > 0.0).collect()
    }

    fn components(&self, direction: &Direction) -> &'a [(usize, f64)] {
        &self.derivative.components[direction.components.clone()]
    }

    /// Whether the term's own face is spanned by coordinate axes.
    pub fn is_axial(&self) -> bool {
        self.normals.is_empty() && self.ties.is_empty() && self.derivative.spectral.is_empty()
    }

    pub(super) fn is_sparse(&self) -> bool {
        self.is_axial() && has_sparse_functions(self.derivative)
    }

    /// Zeroes the held coordinates, whatever they hold: a Hessian may be infinite at a bound.
    pub fn mask(&self, v: &mut [f64]) {
        if self.has_held {
            v.iter_mut()
                .zip(&self.movable)
                .for_each(|(v, &movable)| *v = if movable > 0.0 { *v } else { 0.0 });
        }
    }

    fn project_on_term(&self, v: &mut [f64]) {
        self.mask(v);
        let remove = if self.is_narrowed { FaceNormal::remove_from } else { FaceNormal::remove_whole };
        self.normals.iter().for_each(|normal| remove(normal, v, &self.movable));
        let along = |tie: &&Direction| self.components(tie).iter().map(|&(i, u)| u * v[i]).sum::<f64>();
        let lengths: Vec<f64> = self.ties.iter().map(along).collect();
        self.ties.iter().flat_map(|tie| self.components(tie)).for_each(|&(i, _)| v[i] = 0.0);
        for (tie, length) in self.ties.iter().zip(lengths) {
            self.components(tie).iter().for_each(|&(i, u)| v[i] += length * u * self.movable[i]);
        }
        self.map_spectral(&|d| f64::from(d > FLAT), v, |_, entry, image| *entry = image);
    }

    fn map_spectral(
        &self,
        function: &dyn Fn(f64) -> f64,
        v: &mut [f64],
        mut store: impl FnMut(usize, &mut f64, f64),
    ) {
        for (indices, map) in &self.derivative.spectral {
            let mut image = vec![0.0; indices.len()];
            map.apply(function, &crate::linalg::vector::gather(v, indices), &mut image);
            indices.iter().zip(image).for_each(|(&i, value)| store(i, &mut v[i], value));
        }
    }

    pub fn project(&self, v: &mut [f64]) {
        self.project_on_term(v);
        if let Some((equations, _)) = &self.equalities {
            self.cancel(equations.constraint.apply(v), v);
        }
    }

    /// Changes v by the shortest step along the term's face that lowers B v by `excess`.
    pub fn cancel(&self, excess: Vec<f64>, v: &mut [f64]) {
        let Some((equations, budget)) = &self.equalities else { return };
        let weights = equations.solve(excess, v.len(), self.is_axial(), &|v| self.project_on_term(v), budget);
        let mut correction = vec![0.0; v.len()];
        equations.constraint.add_adjoint(&weights, 1.0, &mut correction);
        self.project_on_term(&mut correction);
        axpy(-1.0, &correction, v);
    }

    /// output += W v, for a v along the face.
    pub fn add_curvature(&self, v: &[f64], output: &mut [f64]) {
        if self.has_curvature {
            output.iter_mut().zip(v).zip(&self.curvature).for_each(|((out, v), w)| *out += w * v);
        }
        for direction in &self.curved {
            let components = self.components(direction);
            let beside = self.derivative.diagonal[components[0].0];
            let weight =
                scaled_curvature(direction.eigenvalue, self.shift) - scaled_curvature(beside, self.shift);
            let along: f64 = components.iter().map(|&(i, u)| u * v[i]).sum();
            components.iter().for_each(|&(i, u)| output[i] += weight * along * u / self.steps[i]);
        }
        if !self.derivative.spectral.is_empty() {
            let beyond_diagonal = |d| scaled_curvature(d, self.shift) - self.shift;
            self.map_spectral(&beyond_diagonal, &mut v.to_vec(), |i, _, image| {
                output[i] += image / self.steps[i]
            });
        }
    }

    /// Whether metric + W is a multiple of the identity along the face, which makes it no preconditioner.
    pub(super) fn is_even(&self, metric: &[f64]) -> bool {
        let first = self.movable.iter().position(|&movable| movable > 0.0).unwrap_or(0);
        let is_like_first =
            |i: usize| (self.movable[i] == 0.0) | (self.curvature[i] == self.curvature[first]);
        self.curved.is_empty()
            && self.derivative.spectral.is_empty()
            && self.equalities.is_none()
            && (0..metric.len()).all(|i| (metric[i] == metric[0]) & is_like_first(i))
    }

    pub(super) fn inverse_diagonal(&self, metric: &[f64]) -> Vec<f64> {
        metric.iter().zip(&self.curvature).map(|(m, w)| (m + w.max(0.0)).recip()).collect()
    }

    /// Applies (metric + W)⁻¹, leaving out W's negative part. The metric is even within a coupled unit.
    pub(super) fn precondition(&self, inverse_diagonal: &[f64], metric: &[f64], v: &mut [f64]) {
        let inverse =
            |i: usize, d: f64| (metric[i] + scaled_curvature(d, self.shift).max(0.0) / self.steps[i]).recip();
        let alongs: Vec<f64> = (self.curved.iter())
            .map(|direction| self.components(direction).iter().map(|&(i, u)| u * v[i]).sum())
            .collect();
        v.iter_mut().zip(inverse_diagonal).for_each(|(v, factor)| *v *= factor);
        for (direction, along) in self.curved.iter().zip(alongs) {
            let components = self.components(direction);
            let first = components[0].0;
            let weight =
                inverse(first, direction.eigenvalue) - inverse(first, self.derivative.diagonal[first]);
            if weight > 0.0 {
                components.iter().for_each(|&(i, u)| v[i] += weight * along * u);
            }
        }
        for (indices, map) in &self.derivative.spectral {
            let (first, mut image) = (indices[0], vec![0.0; indices.len()]);
            let function = |d| inverse(first, d) / inverse_diagonal[first];
            map.apply(&function, &crate::linalg::vector::gather(v, indices), &mut image);
            crate::linalg::vector::scatter(&image, indices, v);
        }
    }

    /// The share of `direction` that fits between base + `step` and the nearest kink or bound.
    pub(super) fn reach(&self, base: &[f64], step: &[f64], direction: &[f64]) -> f64 {
        let Derivative { lower, upper, .. } = self.derivative;
        let mut reach = f64::INFINITY;
        for (i, &slope) in direction.iter().enumerate() {
            // The signs of the slopes are random, so a branch on them would be mispredicted.
            let room = (([lower[i], upper[i]][usize::from(slope > 0.0)] - base[i]) - step[i]) / slope;
            if (room < reach) & (slope != 0.0) {
                reach = room;
            }
        }
        reach.max(0.0)
    }

    /// Clips a step at the kinks and bounds, and makes up for that along each normal.
    pub(super) fn clip(&self, base: &[f64], step: &mut [f64]) {
        let mut inside = self.movable.clone();
        for i in 0..step.len() {
            let clipped =
                step[i].max(self.derivative.lower[i] - base[i]).min(self.derivative.upper[i] - base[i]);
            if clipped != step[i] && inside[i] > 0.0 {
                (step[i], inside[i]) = (clipped, 0.0);
            }
        }
        self.normals.iter().for_each(|normal| normal.remove_from(step, &inside));
        if let Some((equations, budget)) = &self.equalities {
            let mut narrowed = self.without_constraint(inside);
            narrowed.constrain(equations.constraint, budget);
            narrowed.cancel(equations.constraint.apply(step), step);
        }
    }

    fn without_constraint(&self, movable: Vec<f64>) -> Face<'a> {
        let (normals, ties) = (self.normals.clone(), self.ties.clone());
        Face {
            movable,
            curvature: Vec::new(),
            has_curvature: false,
            has_held: true,
            is_narrowed: true,
            normals,
            ties,
            curved: Vec::new(),
            equalities: None,
            ..*self
        }
    }

    /// Holds the coordinates that `direction` has brought to a kink or a bound. False if there are none.
    pub(super) fn hold(&mut self, base: &[f64], step: &[f64], direction: &[f64]) -> bool {
        let mut any = false;
        for i in 0..step.len() {
            let arrived = (direction[i] < 0.0) & (step[i] <= self.derivative.lower[i] - base[i])
                | (direction[i] > 0.0) & (step[i] >= self.derivative.upper[i] - base[i]);
            if arrived & (self.movable[i] > 0.0) {
                (self.movable[i], self.has_held, self.is_narrowed, any) = (0.0, true, true, true);
            }
        }
        if let (true, Some((equations, budget))) = (any, &self.equalities) {
            self.constrain(equations.constraint, budget);
        }
        any
    }

    /// H + W on the movable coordinates and the metric on the others, so that the pattern stays the
    /// same. Unless the face [`Face::is_sparse`], this leaves its directions out.
    pub(super) fn restrict(&self, mut matrix: Matrix, metric: &[f64]) -> Matrix {
        if self.is_sparse() && !self.derivative.is_diagonal() {
            let corrections = sparse_corrections(
                self.derivative,
                |d| scaled_curvature(d, self.shift),
                |i| self.steps[i].recip(),
            );
            matrix = matrix.plus(1.0, &corrections.into());
        }
        if let (Matrix::Sparse(sparse), true) = (&mut matrix, self.has_held) {
            for j in 0..sparse.cols {
                for k in sparse.starts[j]..sparse.starts[j + 1] {
                    if self.movable[j] == 0.0 || self.movable[sparse.indices[k] as usize] == 0.0 {
                        sparse.values[k] = 0.0;
                    }
                }
            }
        }
        let diagonal: Vec<f64> = (0..metric.len())
            .map(|i| if self.movable[i] > 0.0 { self.curvature[i] } else { metric[i] })
            .collect();
        matrix.plus_diagonal(&diagonal)
    }
}

/// t W = (1 + shift) / d − 1, along an eigenvector of the prox's Jacobian with eigenvalue d.
fn scaled_curvature(eigenvalue: f64, shift: f64) -> f64 {
    if eigenvalue > FLAT { (1.0 + shift) / eigenvalue - 1.0 } else { 0.0 }
}

fn has_sparse_functions(derivative: &Derivative) -> bool {
    let entries: usize =
        derivative.directions.iter().map(|direction| direction.components.len().pow(2)).sum();
    derivative.spectral.is_empty() && entries <= 20 * derivative.diagonal.len() + 100_000
}

/// What the directions add to φ(D) diag(weight) beyond its diagonal part.
fn sparse_corrections(
    derivative: &Derivative,
    function: impl Fn(f64) -> f64,
    weight: impl Fn(usize) -> f64,
) -> Sparse {
    let mut triplets = Vec::new();
    for (components, correction) in derivative.corrections(function) {
        for &(j, v) in components {
            triplets.extend(
                components.iter().map(|&(i, u)| (i as u32, j as u32, correction * weight(i) * u * v)),
            );
        }
    }
    Sparse::from_triplets(derivative.diagonal.len(), derivative.diagonal.len(), &triplets)
}

/// φ(D) diag(weights) as a sparse matrix, unless it is too dense.
pub fn sparse_function(
    derivative: &Derivative,
    function: impl Fn(f64) -> f64,
    weights: &[f64],
) -> Option<Matrix> {
    let diagonal: Vec<f64> =
        derivative.diagonal.iter().zip(weights).map(|(&d, weight)| function(d) * weight).collect();
    has_sparse_functions(derivative).then(|| {
        Matrix::from(sparse_corrections(derivative, function, |i| weights[i])).plus_diagonal(&diagonal)
    })
}
