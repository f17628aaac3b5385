//! Semidefinite matrices, where W Λ = RᵀΛR and W⁻ᵀS = R⁻¹S R⁻ᵀ are the same diagonal matrix.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use super::{Move, Scaling};
use crate::linalg::vector::scale;
use crate::linalg::{Dense, DenseCholesky};

pub struct Semidefinite {
    size: usize,
    /// R, and R⁻ᵀ.
    factor: Dense,
    inverse: Dense,
    values: Vec<f64>,
    /// T = R⁻ᵀR⁻¹, with which Θ X = T X T, and T⁻¹.
    metric: Dense,
    inverse_metric: Dense,
}

/// The row and the column of each entry of the packed triangle.
fn triangle(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|j| (0..=j).map(move |i| (i, j)))
}

fn unpack(size: usize, packed: &[f64]) -> Dense {
    let mut matrix = Dense::zeros(size, size);
    for ((i, j), value) in triangle(size).zip(packed) {
        let entry = if i == j { *value } else { FRAC_1_SQRT_2 * value };
        (matrix[(i, j)], matrix[(j, i)]) = (entry, entry);
    }
    matrix
}

fn pack(matrix: &Dense, packed: &mut [f64]) {
    triangle(matrix.rows)
        .zip(packed)
        .for_each(|((i, j), out)| *out = if i == j { 1.0 } else { SQRT_2 } * matrix[(i, j)]);
}

/// AᵀX A.
fn congruence(a: &Dense, x: &Dense) -> Dense {
    Dense::symmetric_product(a.view().transpose(), Dense::product(x.view(), a.view()).view())
}

impl Semidefinite {
    pub fn new(size: usize) -> Self {
        let unit = || Dense::identity(size);
        Self {
            size,
            factor: unit(),
            inverse: unit(),
            values: vec![1.0; size],
            metric: unit(),
            inverse_metric: unit(),
        }
    }

    /// output = Θ⁻¹v, through the factors as in `stiffness`.
    pub fn compliance(&self, v: &[f64], output: &mut [f64]) {
        pack(
            &congruence(&self.factor.transposed(), &congruence(&self.factor, &unpack(self.size, v))),
            output,
        );
    }

    /// Appends the lower triangle, by columns, of AᵀΘA or else AᵀΘ⁻¹A. Each column of A lists its nonzero
    /// entries in the packed triangle, and the longest come first.
    pub fn append_gram(&self, columns: &[Vec<(u32, f64)>], is_inverse: bool, output: &mut Vec<f64>) {
        /// A matrix product does this many multiply-adds in the time of one scattered term.
        const BLOCKED_SPEEDUP: usize = 24;
        let (size, metric) = (self.size, if is_inverse { &self.inverse_metric } else { &self.metric });
        let places: Vec<(usize, usize)> = triangle(size).collect();
        let mut remaining: usize = columns.iter().map(Vec::len).sum();
        let (mut image, mut slots) = (vec![0.0; places.len()], vec![usize::MAX; size]);
        for (k, column) in columns.iter().enumerate() {
            // A's matrix is Σ weight (eᵢeⱼᵀ + eⱼeᵢᵀ).
            let halves = |&(place, value): &(u32, f64)| {
                let (i, j) = places[place as usize];
                (i, j, value * if i == j { 0.5 } else { FRAC_1_SQRT_2 })
            };
            let touched = size.min(2 * column.len());
            if column.len() * remaining <= size * size * touched / BLOCKED_SPEEDUP + size * size {
                for other in &columns[k..] {
                    let mut sum = 0.0;
                    for (i, j, a) in column.iter().map(halves) {
                        let (left, right) = (metric.col(i), metric.col(j));
                        sum += a * other
                            .iter()
                            .map(halves)
                            .map(|(p, q, b)| b * (left[p] * right[q] + left[q] * right[p]))
                            .sum::<f64>();
                    }
                    output.push(2.0 * sum);
                }
            } else {
                // T A T = (T A)[:, used] T[used, :], over the columns of A that are not zero.
                let (mut used, mut product) = (Vec::new(), Dense::zeros(size, touched));
                for (i, j, weight) in column.iter().map(halves) {
                    for (i, j) in [(i, j), (j, i)] {
                        if slots[j] == usize::MAX {
                            slots[j] = used.len();
                            used.push(j);
                        }
                        crate::linalg::vector::axpy(weight, metric.col(i), product.col_mut(slots[j]));
                    }
                }
                used.iter().for_each(|&j| slots[j] = usize::MAX);
                let rows = metric.select_columns(&used);
                pack(
                    &Dense::product(product.view().subcols(0, used.len()), rows.view().transpose()),
                    &mut image,
                );
                let with_image = |other: &Vec<(u32, f64)>| {
                    other.iter().map(|&(place, b)| b * image[place as usize]).sum::<f64>()
                };
                output.extend(columns[k..].iter().map(with_image));
            }
            remaining -= column.len();
        }
    }

    pub fn affords_squares(&self, columns: usize) -> bool {
        const MOST_COST: f64 = 3e9;
        (columns * self.size * self.size) as f64 * (2.0 * self.size as f64 + columns as f64 / 4.0)
            <= MOST_COST
    }

    /// As [`Semidefinite::append_gram`], but as BᵀB for the scaled columns B, which loses only half as many digits.
    pub fn append_squares(&self, columns: &[Vec<(u32, f64)>], is_inverse: bool, output: &mut Vec<f64>) {
        let len = self.size * (self.size + 1) / 2;
        let mut scaled = Dense::zeros(len, columns.len());
        for (k, column) in columns.iter().enumerate() {
            column.iter().for_each(|&(place, value)| scaled[(place as usize, k)] = value);
            let root = if is_inverse { &self.factor } else { &self.inverse };
            pack(&congruence(root, &unpack(self.size, scaled.col(k))), scaled.col_mut(k));
        }
        let gram = Dense::symmetric_product(scaled.view().transpose(), scaled.view());
        (0..gram.cols).for_each(|k| output.extend_from_slice(&gram.col(k)[k..]));
    }

    /// The largest α for which diag(values) + α D is semidefinite.
    fn room(&self, mut step: Dense) -> f64 {
        let roots: Vec<f64> = self.values.iter().map(|value| value.sqrt().recip()).collect();
        (0..self.size).for_each(|j| {
            step.col_mut(j).iter_mut().zip(&roots).for_each(|(entry, root)| *entry *= root * roots[j])
        });
        step.eigenvalues().map_or(0.0, |values| (-values[0]).max(0.0).recip())
    }

    fn scaled_move(&self, (primal, dual): Move) -> (Dense, Dense) {
        (
            congruence(&self.inverse, &unpack(self.size, primal)),
            congruence(&self.factor, &unpack(self.size, dual)),
        )
    }
}

impl Scaling for Semidefinite {
    fn degree(&self) -> usize {
        self.size
    }

    fn add_identity(&self, amount: f64, s: &mut [f64]) {
        (1..=self.size).for_each(|k| s[k * (k + 1) / 2 - 1] += amount);
    }

    fn least_eigenvalue(&self, s: &[f64]) -> f64 {
        unpack(self.size, s).eigenvalues().map_or(f64::NAN, |values| values[0])
    }

    fn barrier(&self, s: &[f64]) -> f64 {
        let Some(lower) = DenseCholesky::new(unpack(self.size, s)).map(DenseCholesky::into_lower) else {
            return f64::INFINITY;
        };
        (0..self.size).map(|k| -2.0 * lower[(k, k)].ln()).sum()
    }

    /// With S = L Lᵀ, Λ = M Mᵀ and MᵀL = U Σ Vᵀ: R = L V Σ^−½ and R⁻ᵀ = M U Σ^−½.
    fn update(&mut self, s: &[f64], dual: &[f64]) -> Option<()> {
        let lower = |packed| DenseCholesky::new(unpack(self.size, packed)).map(DenseCholesky::into_lower);
        let (primal, dual) = (lower(s)?, lower(dual)?);
        let svd = Dense::product(dual.view().transpose(), primal.view())
            .svd()
            .filter(|svd| svd.values[self.size - 1] > 0.0)?;
        (self.factor, self.inverse) =
            (Dense::product(primal.view(), svd.v.view()), Dense::product(dual.view(), svd.u.view()));
        for (j, value) in svd.values.iter().enumerate() {
            scale(value.sqrt().recip(), self.factor.col_mut(j));
            scale(value.sqrt().recip(), self.inverse.col_mut(j));
        }
        let square = |root: &Dense| Dense::symmetric_product(root.view(), root.view().transpose());
        (self.metric, self.inverse_metric, self.values) =
            (square(&self.inverse), square(&self.factor), svd.values);
        Some(())
    }

    fn force(&self, target: f64, predicted: Option<Move>, output: &mut [f64]) {
        let (size, v) = (self.size, &self.values);
        let product =
            predicted.map(|step| self.scaled_move(step)).map(|(a, b)| Dense::product(a.view(), b.view()));
        let scaled = Dense::from_fn(size, size, |i, j| {
            let second_order = product.as_ref().map_or(0.0, |it| (it[(i, j)] + it[(j, i)]) / (v[i] + v[j]));
            if i == j { target / v[i] - v[i] - second_order } else { -second_order }
        });
        pack(&congruence(&self.inverse.transposed(), &scaled), output);
    }

    fn stiffness(&self, v: &[f64], output: &mut [f64]) {
        // Through the factors, since T loses its small eigenvalues to rounding.
        pack(
            &congruence(&self.inverse.transposed(), &congruence(&self.inverse, &unpack(self.size, v))),
            output,
        );
    }

    fn reach(&self, step: Move) -> (f64, f64) {
        let (primal, dual) = self.scaled_move(step);
        (self.room(primal), self.room(dual))
    }

    fn off_centre(&self, target: f64) -> f64 {
        self.values.iter().map(|value| (value * value - target).abs()).fold(0.0, f64::max)
    }
}
