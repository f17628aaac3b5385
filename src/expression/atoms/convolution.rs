//! Convolution with zero padding, of the size of its input.

use std::sync::Arc;

use rayon::prelude::*;

use super::separable::PARALLEL_TRANSFORM;
use super::{Direction, Extent, fourier, with_scratch};
use crate::expression::graph::LinearOperator;
use crate::linalg::vector::{max_abs, with_simd};
use crate::linalg::{Dense, Shape, Sparse, threads_for};

/// Past this many multiply-adds for each entry, Fourier transforms are faster.
const MOST_DIRECT_TAPS: usize = 300;
/// The limits within which the matrix is worth storing: for each row, and in all.
const MOST_SPARSE_TAPS: usize = 64;
const MOST_SPARSE_ENTRIES: usize = 4_000_000;

/// The kernel has an odd number of rows and of columns.
pub fn convolution(input: Shape, kernel: &Dense) -> Arc<dyn LinearOperator> {
    let method = match rank_one_factors(kernel) {
        Some((down, across)) if down.len() + across.len() <= MOST_DIRECT_TAPS => {
            Method::RankOne([Taps::new(down), Taps::new(across)])
        }
        _ if kernel.data.len() <= MOST_DIRECT_TAPS => Method::Direct(Taps::new(kernel.data.clone())),
        _ => Method::Spectral(Spectrum::new(input, kernel)),
    };
    Arc::new(Convolution { shape: input, kernel: kernel.clone(), method })
}

#[derive(Debug)]
struct Convolution {
    shape: Shape,
    kernel: Dense,
    method: Method,
}

#[derive(Debug)]
enum Method {
    Direct(Taps),
    RankOne([Taps; 2]),
    Spectral(Spectrum),
}

/// Weights in the order in which a sliding sum meets them: reversed for the map, as given for its adjoint.
#[derive(Debug)]
struct Taps([Vec<f64>; 2]);

impl Taps {
    fn new(weights: Vec<f64>) -> Self {
        Self([weights.iter().rev().copied().collect(), weights])
    }

    fn of(&self, adjoint: bool) -> &[f64] {
        &self.0[usize::from(adjoint)]
    }
}

/// A column and a row whose product is the kernel, to rounding.
fn rank_one_factors(kernel: &Dense) -> Option<(Vec<f64>, Vec<f64>)> {
    let largest = max_abs(&kernel.data);
    let pivot = kernel.data.iter().position(|entry| entry.abs() == largest && largest > 0.0)?;
    let down = kernel.col(pivot / kernel.rows).to_vec();
    let across: Vec<f64> =
        (0..kernel.cols).map(|j| kernel[(pivot % kernel.rows, j)] / kernel.data[pivot]).collect();
    let fits = |(k, entry): (usize, &f64)| {
        (entry - down[k % kernel.rows] * across[k / kernel.rows]).abs() <= 8.0 * f64::EPSILON * largest
    };
    kernel.data.iter().enumerate().all(fits).then_some((down, across))
}

/// `output[i] += Σ weights[t] source[i + t step]`, with the sums held in registers.
fn add_sliding_sums(weights: &[f64], source: &[f64], step: usize, output: &mut [f64]) {
    #[inline(always)]
    fn blocks<const N: usize>(weights: &[f64], source: &[f64], step: usize, output: &mut [f64]) -> usize {
        for (k, block) in output.as_chunks_mut::<N>().0.iter_mut().enumerate() {
            let mut sums = *block;
            for (t, weight) in weights.iter().enumerate() {
                let window = &source[k * N + t * step..][..N];
                for lane in 0..N {
                    sums[lane] += weight * window[lane];
                }
            }
            *block = sums;
        }
        output.len() - output.len() % N
    }
    with_simd(
        #[inline(always)]
        move || {
            let mut done = blocks::<32>(weights, source, step, output);
            done += blocks::<4>(weights, &source[done..], step, &mut output[done..]);
            blocks::<1>(weights, &source[done..], step, &mut output[done..]);
        },
    );
}

impl Convolution {
    fn run(&self, adjoint: bool, input: &[f64], output: &mut [f64]) {
        if output.is_empty() {
            return;
        }
        if let Method::Spectral(spectrum) = &self.method {
            return spectrum.filter(self.shape, adjoint, input, output);
        }
        let rows = self.shape.rows;
        let fill = |first: usize, columns: &mut [f64]| {
            with_scratch(rows + self.kernel.rows - 1, |padded| {
                padded.fill(0.0);
                for (k, column) in columns.chunks_mut(rows).enumerate() {
                    self.fill_column(adjoint, input, first + k, padded, column);
                }
            });
        };
        match threads_for(output.len(), PARALLEL_TRANSFORM) {
            1 => fill(0, output),
            threads => {
                let each = self.shape.cols.div_ceil(4 * threads);
                output.par_chunks_mut(each * rows).enumerate().for_each(|(k, part)| fill(k * each, part));
            }
        }
    }

    /// `padded` has room for one column between two margins of zeros.
    fn fill_column(&self, adjoint: bool, input: &[f64], j: usize, padded: &mut [f64], output: &mut [f64]) {
        let (rows, height, reach) = (self.shape.rows, self.kernel.rows, self.kernel.cols / 2);
        let inside = height / 2..height / 2 + rows;
        let taps = reach.saturating_sub(j)..self.kernel.cols.min(self.shape.cols + reach - j);
        let source = &input[(j + taps.start - reach) * rows..];
        output.fill(0.0);
        match &self.method {
            Method::RankOne([down, across]) => {
                padded[inside.clone()].fill(0.0);
                add_sliding_sums(&across.of(adjoint)[taps], source, rows, &mut padded[inside]);
                add_sliding_sums(down.of(adjoint), padded, 1, output);
            }
            Method::Direct(weights) => {
                for (tap, column) in taps.zip(source.chunks(rows)) {
                    padded[inside.clone()].copy_from_slice(column);
                    add_sliding_sums(&weights.of(adjoint)[tap * height..][..height], padded, 1, output);
                }
            }
            Method::Spectral(_) => {}
        }
    }
}

impl LinearOperator for Convolution {
    fn key(&self) -> String {
        format!("convolution of {} with {:?}", self.shape, self.kernel)
    }

    fn apply(&self, input: &[f64], output: &mut [f64]) {
        self.run(false, input, output);
    }

    fn adjoint(&self, input: &[f64], output: &mut [f64]) {
        self.run(true, input, output);
    }

    fn sparse(&self) -> Option<Sparse> {
        let (Shape { rows, cols }, kernel) = (self.shape, &self.kernel);
        let taps: Vec<usize> = (0..kernel.data.len()).filter(|&k| kernel.data[k] != 0.0).collect();
        if taps.len() > MOST_SPARSE_TAPS || taps.len() * rows * cols > MOST_SPARSE_ENTRIES {
            return None;
        }
        let mut matrix = Sparse::with_rows(rows * cols);
        for entry in 0..rows * cols {
            matrix.push_column(taps.iter().filter_map(|&tap| {
                let i = (entry % rows + tap % kernel.rows).checked_sub(kernel.rows / 2)?;
                let j = (entry / rows + tap / kernel.rows).checked_sub(kernel.cols / 2)?;
                (i < rows && j < cols).then(|| (i + j * rows, kernel.data[tap]))
            }));
        }
        Some(matrix)
    }
}

/// The kernel's transform, on a grid large enough that nothing wraps round.
#[derive(Debug)]
struct Spectrum {
    grid: Shape,
    forward: Arc<dyn LinearOperator>,
    /// Real parts, then imaginary parts, with the inverse transform's scaling.
    gains: Vec<f64>,
}

impl Spectrum {
    fn new(input: Shape, kernel: &Dense) -> Self {
        let side = |len: usize, taps: usize| fast_length((len + taps / 2).max(taps));
        let grid = Shape::new(side(input.rows, kernel.rows), side(input.cols, kernel.cols));
        let forward = fourier(grid, Extent::Plane, Direction::Forward);
        let mut centred = vec![0.0; 2 * grid.len()];
        for (k, weight) in kernel.data.iter().enumerate() {
            let i = (k % kernel.rows + grid.rows - kernel.rows / 2) % grid.rows;
            let j = (k / kernel.rows + grid.cols - kernel.cols / 2) % grid.cols;
            centred[i + j * grid.rows] = weight / grid.len() as f64;
        }
        let mut gains = vec![0.0; centred.len()];
        forward.apply(&centred, &mut gains);
        Self { grid, forward, gains }
    }

    fn filter(&self, shape: Shape, adjoint: bool, input: &[f64], output: &mut [f64]) {
        let len = self.grid.len();
        with_scratch(4 * len, |scratch| {
            let (signal, spectrum) = scratch.split_at_mut(2 * len);
            signal.fill(0.0);
            for (padded, column) in signal.chunks_mut(self.grid.rows).zip(input.chunks(shape.rows)) {
                padded[..shape.rows].copy_from_slice(column);
            }
            self.forward.apply(signal, spectrum);
            let (re, im) = spectrum.split_at_mut(len);
            let sign = if adjoint { -1.0 } else { 1.0 };
            for k in 0..len {
                let (c, s) = (self.gains[k], sign * self.gains[len + k]);
                (re[k], im[k]) = (c * re[k] - s * im[k], c * im[k] + s * re[k]);
            }
            self.forward.adjoint(spectrum, signal);
            for (padded, column) in signal.chunks(self.grid.rows).zip(output.chunks_mut(shape.rows)) {
                column.copy_from_slice(&padded[..shape.rows]);
            }
        });
    }
}

/// The least length from `least` on whose only prime factors are 2 and 3.
fn fast_length(least: usize) -> usize {
    [1, 3, 9, 27].map(|odd| odd * least.div_ceil(odd).next_power_of_two()).into_iter().min().unwrap_or(least)
}
