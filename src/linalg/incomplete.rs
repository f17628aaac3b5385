//! Incomplete Cholesky factorisation with no fill.

use super::Sparse;
use super::matvec::sparse_dot;

/// A ≈ S⁻¹ L Lᵀ S⁻¹, where S scales A to a unit diagonal.
pub struct IncompleteCholesky {
    scales: Vec<f64>,
    inverse_pivots: Vec<f64>,
    /// Row i of L, left of its diagonal, is `starts[i]..starts[i + 1]`.
    starts: Vec<usize>,
    indices: Vec<u32>,
    /// Single precision is ample for a preconditioner, whose solves are bound by memory.
    values: Vec<f32>,
}

impl IncompleteCholesky {
    /// Adds to the diagonal until no pivot breaks down. `None` if the diagonal is not positive.
    pub fn new(a: &Sparse) -> Option<Self> {
        let scales: Vec<f64> = (0..a.cols).map(|j| a.get(j, j).sqrt().recip()).collect();
        if !super::vector::all_finite(&scales) {
            return None;
        }
        [0.0, 0.01, 0.05, 0.25, 1.0, 10.0].into_iter().find_map(|shift| Self::shifted(a, &scales, shift))
    }

    fn shifted(a: &Sparse, scales: &[f64], shift: f64) -> Option<Self> {
        const SMALLEST_PIVOT: f64 = 1e-6;
        /// Entries this small beside a unit diagonal do not repay their cost.
        const NEGLIGIBLE: f64 = 1e-10;
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::<f32>::new());
        let mut inverse_pivots = Vec::with_capacity(a.cols);
        let mut row = vec![0.0; a.cols];
        for i in 0..a.cols {
            let mut pivot = 1.0 + shift;
            for (j, value) in a.entries(i).take_while(|entry| entry.0 < i) {
                let scaled = value * scales[i] * scales[j];
                if scaled.abs() > NEGLIGIBLE {
                    let earlier = starts[j]..starts[j + 1];
                    row[j] = (scaled - sparse_dot(&indices[earlier.clone()], &values[earlier], &row))
                        * inverse_pivots[j];
                    pivot -= row[j] * row[j];
                    indices.push(j as u32);
                    values.push(row[j] as f32);
                }
            }
            if pivot.is_nan() || pivot < SMALLEST_PIVOT {
                return None;
            }
            indices[starts[i]..].iter().for_each(|&j| row[j as usize] = 0.0);
            inverse_pivots.push(pivot.sqrt().recip());
            starts.push(indices.len());
        }
        Some(Self { scales: scales.to_vec(), inverse_pivots, starts, indices, values })
    }

    pub fn solve(&self, x: &mut [f64]) {
        let row = |i: usize| {
            let range = self.starts[i]..self.starts[i + 1];
            (&self.indices[range.clone()], &self.values[range])
        };
        for i in 0..x.len() {
            let (indices, values) = row(i);
            x[i] = (x[i] * self.scales[i] - sparse_dot(indices, values, x)) * self.inverse_pivots[i];
        }
        for i in (0..x.len()).rev() {
            let (indices, values) = row(i);
            let solved = x[i] * self.inverse_pivots[i];
            indices.iter().zip(values).for_each(|(&j, &value)| x[j as usize] -= f64::from(value) * solved);
            x[i] = solved * self.scales[i];
        }
    }
}
