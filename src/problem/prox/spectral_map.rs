//! The Jacobians of matrix functions, by divided differences in the singular or eigenvector basis.
//!
//! Most values are treated alike: all sent to zero, or all left alone. Among those the Jacobian is a multiple of
//! the identity, so a product costs in proportion to the number of the others, the *special* ones.

use std::sync::Arc;

use super::{Derivative, SpectralMap};
use crate::linalg::{Dense, Eigen, Shape, Svd, multiply_add, vector};

/// Values closer than this share of the largest count as equal: their quotient would be noise.
const TIE: f64 = 1e-12;

/// How a unit's coordinates make a real matrix with at least as many rows as columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RealForm {
    pub shape: Shape,
    pub complex: bool,
}

impl RealForm {
    /// How often the unfolded matrix has each singular value.
    pub fn copies(self) -> usize {
        1 + usize::from(self.complex)
    }

    pub fn len(self) -> usize {
        self.copies() * self.shape.len()
    }

    pub fn unfold(self, x: &[f64]) -> Dense {
        let Shape { rows, cols } = self.shape;
        let parts = Dense::new(rows, self.copies() * cols, x[..self.len()].to_vec());
        let matrix = if self.complex { parts.embedded() } else { parts };
        if rows < cols { matrix.transposed() } else { matrix }
    }

    pub fn fold(self, matrix: &Dense, x: &mut [f64]) {
        let upright = if self.shape.rows < self.shape.cols { &matrix.transposed() } else { matrix };
        let parts = if self.complex { &upright.side_by_side() } else { upright };
        x[..self.len()].copy_from_slice(&parts.data);
    }
}

/// `rise` / `run`, or `limit` where the run is lost in rounding beside `scale`.
fn quotient(rise: f64, run: f64, scale: f64, limit: f64) -> f64 {
    if run.abs() > TIE * scale { (rise / run).max(0.0) } else { limit }
}

/// The divided difference of the prox. It is exact where both values were merely moved alike, so
/// that a flat face shows no curvature.
fn divided_difference(rise: f64, run: f64, scale: f64, slopes: [f64; 2]) -> f64 {
    let is_shifted = slopes == [1.0; 2] && (rise - run).abs() <= TIE * scale;
    if is_shifted { 1.0 } else { quotient(rise, run, scale, (slopes[0] + slopes[1]) / 2.0) }
}

/// A spectrum with its prox. `before` and `after` have each value once, and a vector's number counts the copies.
pub struct Shrunk {
    pub layout: RealForm,
    pub before: Vec<f64>,
    pub after: Vec<f64>,
    pub derivative: Derivative,
}

impl Shrunk {
    fn vectors(&self) -> usize {
        self.layout.copies() * self.layout.shape.rows.min(self.layout.shape.cols)
    }

    /// The value of a vector before and after, and the slope there.
    fn of(&self, vector: usize) -> (f64, f64, f64) {
        let k = vector / self.layout.copies();
        (self.before[k], self.after[k], self.derivative.diagonal[k])
    }

    /// The Jacobian's eigenvalue among the ordinary vectors, and the special ones.
    pub fn special(&self) -> (f64, Vec<usize>) {
        let mut is_tied = vec![false; self.before.len()];
        self.derivative.components.iter().for_each(|&(k, _)| is_tied[k] = true);
        let unlike = |slope: f64| -> Vec<usize> {
            let is_unlike = |&i: &usize| {
                let (before, after, own) = self.of(i);
                is_tied[i / self.layout.copies()] || own != slope || after != slope * before
            };
            (0..self.vectors()).filter(is_unlike).collect()
        };
        let (kept, changed) = (unlike(0.0), unlike(1.0));
        if kept.len() <= changed.len() { (0.0, kept) } else { (1.0, changed) }
    }

    fn stretch(&self, i: usize, j: usize, scale: f64) -> f64 {
        let (a, b) = (self.of(i), self.of(j));
        divided_difference(a.1 - b.1, a.0 - b.0, scale, [a.2, b.2])
    }

    /// φ(D) of the diagonal entries of the special vectors in `core`, and of the coordinates beyond the matrix.
    fn map_diagonal(
        &self,
        function: &dyn Fn(f64) -> f64,
        special: &[usize],
        core: &Dense,
        rest: &[f64],
    ) -> (Vec<f64>, Vec<f64>) {
        let copies = self.layout.copies();
        let mut input = [&vec![0.0; self.vectors() / copies][..], rest].concat();
        special.iter().enumerate().for_each(|(c, &i)| input[i / copies] += core[(i, c)] / copies as f64);
        let mut image = vec![0.0; input.len()];
        self.derivative.apply(function, &input, &mut image);
        let entry = |(c, &i): (usize, &usize)| {
            image[i / copies] + function(self.of(i).2) * (core[(i, c)] - input[i / copies])
        };
        (special.iter().enumerate().map(entry).collect(), image[input.len() - rest.len()..].to_vec())
    }
}

/// Halves the rows of the special vectors, whose pairs a sum over both sides counts twice.
fn halve_rows(core: &mut Dense, special: &[usize]) {
    for column in core.data.chunks_mut(core.rows) {
        special.iter().for_each(|&i| column[i] /= 2.0);
    }
}

pub struct SingularMap {
    pub shrunk: Shrunk,
    pub svd: Arc<Svd>,
}

impl SpectralMap for SingularMap {
    fn apply(&self, function: &dyn Fn(f64) -> f64, input: &[f64], output: &mut [f64]) {
        let (Svd { u, values, v }, layout) = (&*self.svd, self.shrunk.layout);
        let ((slope, special), mut given) = (self.shrunk.special(), layout.unfold(input));
        let (ordinary, left, right) =
            (function(slope), u.select_columns(&special), v.select_columns(&special));
        // With C = UᵀEV, these are C's special columns, and its special rows as columns.
        let mut turned = Dense::product(given.view(), right.view());
        let mut columns = Dense::product(u.view().transpose(), turned.view());
        let mut rows = Dense::product(
            v.view().transpose(),
            Dense::product(given.view().transpose(), left.view()).view(),
        );
        let (diagonal, rest) = self.shrunk.map_diagonal(function, &special, &columns, &input[layout.len()..]);
        output[layout.len()..].copy_from_slice(&rest);
        let mut outside = columns.clone();
        for (c, &j) in special.iter().enumerate() {
            let (value, after, own) = self.shrunk.of(j);
            let entry = diagonal[c] - ordinary * columns[(j, c)];
            for i in 0..values.len() {
                let twist = quotient(self.shrunk.of(i).1 + after, values[i] + value, values[0], own);
                let symmetric = (function(self.shrunk.stretch(i, j, values[0])) - ordinary)
                    * (columns[(i, c)] + rows[(i, c)])
                    / 2.0;
                let skew = (function(twist) - ordinary) * (columns[(i, c)] - rows[(i, c)]) / 2.0;
                (columns[(i, c)], rows[(i, c)]) = (symmetric + skew, symmetric - skew);
            }
            (columns[(j, c)], rows[(j, c)]) = (entry, entry);
            // What lies outside the span of U is scaled column by column.
            let factor = function(quotient(after, value, values[0], own)) - ordinary;
            vector::scale(factor, turned.col_mut(c));
            vector::scale(factor, outside.col_mut(c));
        }
        halve_rows(&mut columns, &special);
        halve_rows(&mut rows, &special);
        vector::axpy(-1.0, &outside.data, &mut columns.data);
        multiply_add(turned.view_mut(), 1.0, u.view(), columns.view());
        vector::scale(ordinary, &mut given.data);
        multiply_add(given.view_mut(), 1.0, turned.view(), right.view().transpose());
        multiply_add(
            given.view_mut(),
            1.0,
            left.view(),
            Dense::product(v.view(), rows.view()).view().transpose(),
        );
        layout.fold(&given, output);
    }
}

pub struct EigenMap {
    pub shrunk: Shrunk,
    pub eigen: Arc<Eigen>,
}

impl EigenMap {
    /// From sym(E) V₁ for the special vectors V₁, the W for which the special pairs contribute W V₁ᵀ + V₁Wᵀ.
    fn half_image(
        &self,
        function: &dyn Fn(f64) -> f64,
        ordinary: f64,
        special: &[usize],
        turned: &Dense,
    ) -> Dense {
        let (vectors, scale) = (self.eigen.vectors.view(), vector::max_abs(&self.shrunk.before));
        let mut core = Dense::product(vectors.transpose(), turned.view());
        let (diagonal, _) = self.shrunk.map_diagonal(function, special, &core, &[]);
        let values: Vec<(f64, f64, f64)> = (0..core.rows).map(|i| self.shrunk.of(i)).collect();
        for (c, &j) in special.iter().enumerate() {
            let (entry, own) = (diagonal[c] - ordinary * core[(j, c)], values[j]);
            for (entry, other) in core.col_mut(c).iter_mut().zip(&values) {
                *entry *=
                    function(divided_difference(other.1 - own.1, other.0 - own.0, scale, [other.2, own.2]))
                        - ordinary;
            }
            core[(j, c)] = entry;
        }
        halve_rows(&mut core, special);
        Dense::product(vectors, core.view())
    }
}

impl SpectralMap for EigenMap {
    fn apply(&self, function: &dyn Fn(f64) -> f64, input: &[f64], output: &mut [f64]) {
        let ((slope, special), given) = (self.shrunk.special(), self.shrunk.layout.unfold(input));
        let (ordinary, on_skew, chosen) =
            (function(slope), function(0.0), self.eigen.vectors.select_columns(&special));
        let mut symmetric = given.symmetric_part();
        let half =
            self.half_image(function, ordinary, &special, &Dense::product(symmetric.view(), chosen.view()));
        let spread = Dense::product(half.view(), chosen.view().transpose()).symmetric_part();
        for ((entry, given), spread) in symmetric.data.iter_mut().zip(&given.data).zip(&spread.data) {
            *entry = ordinary * *entry + on_skew * (given - *entry) + 2.0 * spread;
        }
        self.shrunk.layout.fold(&symmetric, output);
    }

    fn apply_at(&self, function: &dyn Fn(f64) -> f64, places: &[usize], input: &[f64], output: &mut [f64]) {
        let size = self.eigen.vectors.rows;
        if self.shrunk.layout.complex || 10 * places.len() > input.len() {
            return self.apply(function, input, output);
        }
        let (slope, special) = self.shrunk.special();
        let (ordinary, on_skew) = (function(slope), function(0.0));
        let chosen = self.eigen.vectors.select_columns(&special).transposed();
        let (entries, mut turned) =
            (places.iter().map(|&k| (k, k % size, k / size)), Dense::zeros(special.len(), size));
        for (k, i, j) in entries.clone() {
            vector::axpy(input[k] / 2.0, chosen.col(j), turned.col_mut(i));
            vector::axpy(input[k] / 2.0, chosen.col(i), turned.col_mut(j));
        }
        let half = self.half_image(function, ordinary, &special, &turned.transposed()).transposed();
        for (k, i, j) in entries {
            let symmetric = (input[k] + input[j + i * size]) / 2.0;
            let spread = vector::dot(half.col(i), chosen.col(j)) + vector::dot(half.col(j), chosen.col(i));
            output[k] = ordinary * symmetric + on_skew * (input[k] - symmetric) + spread;
        }
    }
}
