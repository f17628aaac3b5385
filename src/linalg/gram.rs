//! Weighted products of long columns. Rows are gathered a strip at a time, so nothing large is copied.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Par};
use rayon::prelude::*;

use super::vector::{CACHE_LINE, axpy, prefetch};
use super::{Dense, Shape, threads_for};

/// Rows that are gathered at once.
const STRIP: usize = 256;
/// The least multiply-adds for which a second thread pays.
const PARALLEL: usize = 4_000_000;

/// Fills `strip` by columns with the given ascending rows.
pub(super) fn gather_rows(columns: &[&[f64]], rows: &[usize], strip: &mut Vec<f64>) {
    let runs: Vec<&[usize]> = rows.chunk_by(|a, b| a + 1 == *b).collect();
    strip.clear();
    strip.reserve(columns.len() * rows.len());
    for (column, next) in columns.iter().zip(columns.iter().cycle().skip(1)) {
        match 16 * runs.len() <= rows.len() {
            true => runs.iter().map(|run| run[0]..run[0] + run.len()).for_each(|run| {
                // A run is too short for the processor to see a stream in it.
                next[run.clone()].iter().step_by(CACHE_LINE).for_each(|entry| prefetch(entry, 0));
                strip.extend_from_slice(&column[run]);
            }),
            false => strip.extend(rows.iter().map(|&i| {
                prefetch(&next[i], 0);
                column[i]
            })),
        }
    }
}

/// Cᵀ diag(`weights`) C₁, where C₁ is the first `count` of the columns C. Rows of weight zero cost nothing.
pub fn weighted_products(columns: &[&[f64]], count: usize, weights: &[f64]) -> Dense {
    let rows: Vec<usize> = (0..weights.len()).filter(|&i| weights[i] != 0.0).collect();
    let sum_over = |rows: &[usize]| {
        let mut sum = Dense::zeros(columns.len(), count);
        let (mut plain, mut weighted) = (Vec::new(), Vec::new());
        for rows in rows.chunks(STRIP) {
            let factors = super::vector::gather(weights, rows);
            gather_rows(columns, rows, &mut plain);
            weighted.clear();
            for column in plain.chunks(rows.len()).take(count) {
                weighted.extend(column.iter().zip(&factors).map(|(a, w)| a * w));
            }
            let (first, rest) =
                Shape::new(rows.len(), columns.len()).view(&plain).transpose().split_at_row(count);
            let (right, (square, below)) =
                (Shape::new(rows.len(), count).view(&weighted), sum.view_mut().split_at_row_mut(count));
            let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
            triangular::matmul(square, lower, Accum::Add, first, full, right, full, 1.0, Par::Seq);
            matmul(below, Accum::Add, rest, right, 1.0, Par::Seq);
        }
        sum
    };
    let threads = threads_for(rows.len() * columns.len() * count / 2, PARALLEL);
    let mut parts: Vec<Dense> = match threads {
        1 => vec![sum_over(&rows)],
        _ => rows.par_chunks(rows.len().div_ceil(threads)).map(sum_over).collect(),
    };
    let mut sum = parts.swap_remove(0);
    parts.iter().for_each(|part| axpy(1.0, &part.data, &mut sum.data));
    for j in 0..count {
        for i in 0..j {
            sum[(i, j)] = sum[(j, i)];
        }
    }
    sum
}
