//! The Jacobians of matrix functions, by divided differences in the singular or eigenvector basis.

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
        let (Shape { rows, cols }, len) = (self.shape, self.shape.len());
        if !self.complex && rows >= cols {
            return Dense::new(rows, cols, x[..len].to_vec());
        }
        let matrix =
            Dense::from_fn(self.copies() * rows, self.copies() * cols, |i, j| match (i < rows, j < cols) {
                (true, true) => x[i + j * rows],
                (false, true) => x[len + i - rows + j * rows],
                (true, false) => -x[len + i + (j - cols) * rows],
                (false, false) => x[i - rows + (j - cols) * rows],
            });
        if rows < cols { matrix.transposed() } else { matrix }
    }

    pub fn fold(self, matrix: &Dense, x: &mut [f64]) {
        let (Shape { rows, cols }, len) = (self.shape, self.shape.len());
        let at = |i: usize, j: usize| if rows < cols { matrix[(j, i)] } else { matrix[(i, j)] };
        for (j, i) in (0..cols).flat_map(|j| (0..rows).map(move |i| (j, i))) {
            if self.complex {
                x[i + j * rows] = (at(i, j) + at(i + rows, j + cols)) / 2.0;
                x[len + i + j * rows] = (at(i + rows, j) - at(i, j + cols)) / 2.0;
            } else {
                x[i + j * rows] = at(i, j);
            }
        }
    }
}

/// `rise` / `run`, or `limit` where the run is lost in rounding beside `scale`.
fn quotient(rise: f64, run: f64, scale: f64, limit: f64) -> f64 {
    if run.abs() > TIE * scale { (rise / run).max(0.0) } else { limit }
}

/// The divided difference of the prox. It is exact where both values were merely moved alike, so
/// that a flat face shows no curvature.
fn divided_difference(rise: f64, run: f64, scale: f64, slopes: [f64; 2]) -> f64 {
    if slopes == [1.0; 2] { 1.0 } else { quotient(rise, run, scale, (slopes[0] + slopes[1]) / 2.0) }
}

pub struct SingularMap {
    pub layout: RealForm,
    pub svd: Svd,
    /// The prox of the spectrum, and its derivative.
    pub after: Vec<f64>,
    pub derivative: Derivative,
}

/// Applies φ(D) to the diagonal of `core`, and to the coordinates beyond the matrix.
fn map_diagonal(
    derivative: &Derivative,
    copies: usize,
    function: &dyn Fn(f64) -> f64,
    core: &mut Dense,
    rest: &[f64],
) -> Vec<f64> {
    let count = core.rows / copies;
    let mean = |k: usize| (k * copies..(k + 1) * copies).map(|i| core[(i, i)]).sum::<f64>() / copies as f64;
    let input: Vec<f64> = (0..count).map(mean).chain(rest.iter().copied()).collect();
    let mut image = vec![0.0; input.len()];
    derivative.apply(function, &input, &mut image);
    for i in 0..core.rows {
        let k = i / copies;
        core[(i, i)] = image[k] + function(derivative.diagonal[k]) * (core[(i, i)] - input[k]);
    }
    image.split_off(count)
}

impl SpectralMap for SingularMap {
    fn apply(&self, function: &dyn Fn(f64) -> f64, input: &[f64], output: &mut [f64]) {
        let (Svd { u, values, v }, len) = (&self.svd, self.layout.len());
        let after = |i: usize| self.after[i / self.layout.copies()];
        let slope = |i: usize| self.derivative.diagonal[i / self.layout.copies()];
        let mut turned = Dense::product(self.layout.unfold(input).view(), v.view());
        let inside = Dense::product(u.view().transpose(), turned.view());
        let mut core = inside.clone();
        output[len..].copy_from_slice(&map_diagonal(
            &self.derivative,
            self.layout.copies(),
            function,
            &mut core,
            &input[len..],
        ));
        for j in 0..values.len() {
            for i in 0..j {
                let slopes = [slope(i), slope(j)];
                let stretch =
                    divided_difference(after(i) - after(j), values[i] - values[j], values[0], slopes);
                let twist = quotient(after(i) + after(j), values[i] + values[j], values[0], slopes[0]);
                let symmetric = function(stretch) * (inside[(i, j)] + inside[(j, i)]) / 2.0;
                let skew = function(twist) * (inside[(i, j)] - inside[(j, i)]) / 2.0;
                (core[(i, j)], core[(j, i)]) = (symmetric + skew, symmetric - skew);
            }
        }
        // What lies outside the span of U is scaled column by column.
        for (j, &value) in values.iter().enumerate() {
            let factor =
                if u.rows > u.cols { function(quotient(after(j), value, values[0], slope(j))) } else { 0.0 };
            vector::scale(factor, turned.col_mut(j));
            vector::axpy(-factor, inside.col(j), core.col_mut(j));
        }
        multiply_add(turned.view_mut(), 1.0, u.view(), core.view());
        self.layout.fold(&Dense::product(turned.view(), v.view().transpose()), output);
    }
}

pub struct EigenMap {
    pub layout: RealForm,
    /// Each eigenvalue once, while `after` has its copies too.
    pub before: Vec<f64>,
    pub after: Eigen,
    pub derivative: Derivative,
}

impl SpectralMap for EigenMap {
    fn apply(&self, function: &dyn Fn(f64) -> f64, input: &[f64], output: &mut [f64]) {
        let (copies, vectors) = (self.layout.copies(), self.after.vectors.view());
        let (scale, slopes) = (vector::max_abs(&self.before), &self.derivative.diagonal);
        let given = self.layout.unfold(input);
        let mut core = Dense::product(vectors.transpose(), Dense::product(given.view(), vectors).view());
        map_diagonal(&self.derivative, copies, function, &mut core, &[]);
        let pairs = || (0..given.rows).flat_map(|j| (0..j).map(move |i| (i, j)));
        for (i, j) in pairs() {
            let (a, b) = (i / copies, j / copies);
            let (rise, run) = (self.after.values[i] - self.after.values[j], self.before[a] - self.before[b]);
            let stretch = divided_difference(rise, run, scale, [slopes[a], slopes[b]]);
            let entry = function(stretch) * (core[(i, j)] + core[(j, i)]) / 2.0;
            (core[(i, j)], core[(j, i)]) = (entry, entry);
        }
        let mut image =
            Dense::symmetric_product(Dense::product(vectors, core.view()).view(), vectors.transpose());
        let on_skew = function(0.0);
        for (i, j) in pairs() {
            let skew = on_skew * (given[(i, j)] - given[(j, i)]) / 2.0;
            image[(i, j)] += skew;
            image[(j, i)] -= skew;
        }
        self.layout.fold(&image, output);
    }
}
