//! Incomplete Cholesky factorisation with no fill. A large matrix is cut into one diagonal block for each
//! thread, which costs a few iterations and lets the triangular solves run side by side. The
//! matrix of a mesh also gets a coarse correction.

use std::ops::Range;

use rayon::prelude::*;

use super::coarse::CoarseCorrection;
use super::matvec::sparse_dot;
use super::vector::all_finite;
use super::{Sparse, threads_for};

/// The least entries of a block of its own.
const BLOCK_ENTRIES: usize = 100_000;

pub struct IncompleteCholesky {
    blocks: Vec<Block>,
    coarse: Option<CoarseCorrection>,
}

/// A ≈ S⁻¹ L Lᵀ S⁻¹, where S scales A to a unit diagonal.
struct Block {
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
        const SHIFTS: [f64; 6] = [0.0, 0.01, 0.05, 0.25, 1.0, 10.0];
        let count = threads_for(a.values.len(), 2 * BLOCK_ENTRIES).min(a.values.len() / BLOCK_ENTRIES).max(1);
        let length = a.cols.div_ceil(count).max(1);
        let block = |first: usize| {
            SHIFTS.into_iter().find_map(|shift| Block::new(a, first..a.cols.min(first + length), shift))
        };
        let firsts: Vec<usize> = (0..a.cols).step_by(length).collect();
        let (coarse, blocks) = if count == 1 {
            (CoarseCorrection::new(a), block(0).map(|only| vec![only]))
        } else {
            rayon::join(|| CoarseCorrection::new(a), || firsts.into_par_iter().map(block).collect())
        };
        Some(Self { blocks: blocks?, coarse })
    }

    pub fn solve(&self, x: &mut [f64]) {
        let coarse = self.coarse.as_ref().map(|coarse| (coarse, coarse.solve(x)));
        match &self.blocks[..] {
            [only] => only.solve(x),
            blocks => x
                .par_chunks_mut(blocks[0].scales.len())
                .zip(blocks)
                .for_each(|(part, block)| block.solve(part)),
        }
        coarse.inspect(|(coarse, solution)| coarse.add(solution, x));
    }
}

impl Block {
    fn new(a: &Sparse, range: Range<usize>, shift: f64) -> Option<Self> {
        const SMALLEST_PIVOT: f64 = 1e-6;
        /// Entries this small beside a unit diagonal do not repay their cost.
        const NEGLIGIBLE: f64 = 4e-2;

        let scales: Vec<f64> = range.clone().map(|j| a.get(j, j).sqrt().recip()).collect();
        all_finite(&scales).then_some(())?;
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::<f32>::new());
        let (mut inverse_pivots, mut row) = (Vec::with_capacity(range.len()), vec![0.0; range.len()]);
        for i in 0..range.len() {
            let mut pivot = 1.0 + shift;
            let local = a
                .entries(range.start + i)
                .filter_map(|(j, value)| Some((j.checked_sub(range.start)?, value)));
            for (j, value) in local.take_while(|entry| entry.0 < i) {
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
        Some(Self { scales, inverse_pivots, starts, indices, values })
    }

    fn solve(&self, x: &mut [f64]) {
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
