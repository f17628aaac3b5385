//! Matrix-vector products. They are bound by memory, so each reads only the columns it needs, once.

use std::ops::Range;

use rayon::prelude::*;

use super::vector::{axpy, with_simd};
use super::{Dense, Sparse, threads_for};

/// The least entries read for which a second thread pays.
const PARALLEL_DENSE: usize = 200_000;
pub(super) const PARALLEL_SPARSE: usize = 150_000;
/// Columns taken together, which share the loads and stores of the vector. They lie far apart, so that each
/// is part of a stream that the processor can prefetch.
const PANEL: usize = 4;

/// Sums the images of one range of columns for each thread, in a fixed order.
fn sum_over_columns(
    threads: usize,
    boundary: impl Fn(usize) -> usize + Sync,
    output: &mut [f64],
    add_image: impl Fn(Range<usize>, &mut [f64]) + Sync,
) {
    output.fill(0.0);
    if threads == 1 {
        return add_image(boundary(0)..boundary(1), output);
    }
    let mut others = vec![vec![0.0; output.len()]; threads - 1];
    let parts: Vec<&mut [f64]> =
        std::iter::once(&mut *output).chain(others.iter_mut().map(|v| &mut v[..])).collect();
    parts.into_par_iter().enumerate().for_each(|(k, part)| add_image(boundary(k)..boundary(k + 1), part));
    others.iter().for_each(|part| axpy(1.0, part, output));
}

/// Fills `output` in pieces, which `fill` gets with their first index.
fn fill_in_pieces(threads: usize, output: &mut [f64], fill: impl Fn(usize, &mut [f64]) + Sync) {
    if threads == 1 {
        return fill(0, output);
    }
    let piece = output.len().div_ceil(8 * threads).next_multiple_of(PANEL);
    output.par_chunks_mut(piece).enumerate().for_each(|(k, part)| fill(k * piece, part));
}

pub(super) fn dense(a: &Dense, x: &[f64], output: &mut [f64]) {
    combine(|j| a.col(j), x, output);
}

/// The sum of the columns, each times its entry of x.
pub fn column_sum(columns: &[&[f64]], x: &[f64], output: &mut [f64]) {
    combine(|j| columns[j], x, output);
}

fn combine<'c>(column: impl Fn(usize) -> &'c [f64] + Sync, x: &[f64], output: &mut [f64]) {
    let (mut used, mut count) = (vec![0; x.len() + 1], 0);
    for (j, &entry) in x.iter().enumerate() {
        used[count] = j;
        count += usize::from(entry != 0.0);
    }
    let threads = threads_for(count * output.len(), PARALLEL_DENSE);
    sum_over_columns(
        threads,
        |k| k * count / threads,
        output,
        |range, output| {
            let (columns, length) = (&used[range], output.len());
            let stride = columns.len() / PANEL;
            with_simd(
                #[inline(always)]
                || {
                    for k in 0..stride {
                        let j = [
                            columns[k],
                            columns[k + stride],
                            columns[k + 2 * stride],
                            columns[k + 3 * stride],
                        ];
                        let w = [x[j[0]], x[j[1]], x[j[2]], x[j[3]]];
                        let c = [
                            &column(j[0])[..length],
                            &column(j[1])[..length],
                            &column(j[2])[..length],
                            &column(j[3])[..length],
                        ];
                        for i in 0..length {
                            output[i] +=
                                (w[0] * c[0][i] + w[1] * c[1][i]) + (w[2] * c[2][i] + w[3] * c[3][i]);
                        }
                    }
                    for &j in &columns[PANEL * stride..] {
                        output.iter_mut().zip(column(j)).for_each(|(out, v)| *out += x[j] * v);
                    }
                },
            );
        },
    );
}

/// The products of the columns with y, or of their entries' squares if `SQUARED`.
struct ColumnDots<'a, F, const SQUARED: bool> {
    column: F,
    y: &'a [f64],
    output: &'a mut [f64],
}

impl<'c, F: Fn(usize) -> &'c [f64], const SQUARED: bool> ColumnDots<'_, F, SQUARED> {
    /// Takes N columns, `stride` apart, from `first` on.
    #[inline(always)]
    fn panel<S: pulp::Simd, const N: usize>(&mut self, simd: S, first: usize, stride: usize) {
        let (y_head, y_tail) = S::as_simd_f64s(self.y);
        let (mut heads, mut tails) = ([y_head; N], [y_tail; N]);
        let mut sums = [simd.splat_f64s(0.0); N];
        for k in 0..N {
            let (head, tail) = S::as_simd_f64s((self.column)(first + k * stride));
            (heads[k], tails[k]) = (&head[..y_head.len()], tail);
        }
        for (i, &y) in y_head.iter().enumerate() {
            for k in 0..N {
                let factor = if SQUARED { simd.mul_f64s(heads[k][i], y) } else { y };
                sums[k] = simd.mul_add_e_f64s(heads[k][i], factor, sums[k]);
            }
        }
        for k in 0..N {
            let head = simd.reduce_sum_f64s(sums[k]);
            self.output[first + k * stride] = tails[k]
                .iter()
                .zip(y_tail)
                .fold(head, |sum, (a, b)| sum + a * if SQUARED { a * b } else { *b });
        }
    }
}

impl<'c, F: Fn(usize) -> &'c [f64], const SQUARED: bool> pulp::WithSimd for ColumnDots<'_, F, SQUARED> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, simd: S) {
        let stride = self.output.len() / PANEL;
        for j in 0..stride {
            self.panel::<S, PANEL>(simd, j, stride);
        }
        for j in PANEL * stride..self.output.len() {
            self.panel::<S, 1>(simd, j, 0);
        }
    }
}

fn dots<'c, const SQUARED: bool>(column: impl Fn(usize) -> &'c [f64] + Sync, y: &[f64], output: &mut [f64]) {
    fill_in_pieces(threads_for(y.len() * output.len(), PARALLEL_DENSE), output, |first, output| {
        pulp::Arch::new().dispatch(ColumnDots::<_, SQUARED> { column: |j| column(first + j), y, output });
    });
}

pub(super) fn dense_transposed(a: &Dense, y: &[f64], output: &mut [f64]) {
    dots::<false>(|j| a.col(j), y, output);
}

pub(super) fn weighted_squares(a: &Dense, weights: &[f64], output: &mut [f64]) {
    dots::<true>(|j| a.col(j), weights, output);
}

/// The product of each column with y.
pub fn column_dots(columns: &[&[f64]], y: &[f64], output: &mut [f64]) {
    dots::<false>(|j| columns[j], y, output);
}

pub(super) fn sparse(a: &Sparse, x: &[f64], output: &mut [f64]) {
    let threads = threads_for(a.values.len().saturating_sub(2 * a.rows), PARALLEL_SPARSE);
    let boundary =
        |k: usize| a.starts[..a.cols].partition_point(|&start| start * threads < k * a.values.len());
    sum_over_columns(threads, boundary, output, |columns, output| {
        for j in columns.filter(|&j| x[j] != 0.0) {
            a.entries(j).for_each(|(i, value)| output[i] += value * x[j]);
        }
    });
}

pub(super) fn sparse_transposed(a: &Sparse, y: &[f64], output: &mut [f64]) {
    fill_in_pieces(threads_for(a.values.len(), PARALLEL_SPARSE), output, |first, output| {
        for (k, out) in output.iter_mut().enumerate() {
            let (indices, values) = a.col(first + k);
            *out = sparse_dot(indices, values, y);
        }
    });
}

pub(super) fn sparse_weighted_squares(a: &Sparse, weights: &[f64], output: &mut [f64]) {
    fill_in_pieces(threads_for(a.values.len(), PARALLEL_SPARSE), output, |first, output| {
        for (out, j) in output.iter_mut().zip(first..) {
            *out = a.entries(j).map(|(i, value)| weights[i] * value * value).sum();
        }
    });
}

#[inline(always)]
pub(super) fn sparse_dot<T: Copy + Into<f64>>(indices: &[u32], values: &[T], y: &[f64]) -> f64 {
    let ((index_blocks, index_rest), (value_blocks, value_rest)) =
        (indices.as_chunks::<4>(), values.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (indices, values) in index_blocks.iter().zip(value_blocks) {
        for lane in 0..4 {
            sums[lane] += values[lane].into() * y[indices[lane] as usize];
        }
    }
    let blocks = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    index_rest.iter().zip(value_rest).fold(blocks, |sum, (&i, &value)| sum + value.into() * y[i as usize])
}
