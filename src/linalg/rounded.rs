//! A copy of some columns in single precision, by rows. A product with its Gram matrix reads it once, which is a
//! quarter of the bytes that two products with the columns themselves read.

use rayon::prelude::*;

use super::threads_for;
use super::vector::{axpy, max_abs, with_simd};

/// Rows that are multiplied together, and share the loads of the vectors.
const PANEL: usize = 4;
const LANES: usize = 8;
const PARALLEL: usize = 400_000;

pub struct RoundedGram {
    /// Each column is divided by its scale, and padded with zeros to whole panels and lanes.
    entries: Vec<f32>,
    scales: Vec<f64>,
    width: usize,
    pub diagonal: Vec<f64>,
}

impl RoundedGram {
    /// For Cᵀ diag(`weights`) C, with weights that are not negative.
    pub fn new(columns: &[&[f64]], weights: &[f64]) -> Self {
        const TILE: usize = 16;
        let (rows, width) = (weights.len(), columns.len().next_multiple_of(LANES));
        let roots: Vec<f64> = weights.iter().map(|weight| weight.max(0.0).sqrt()).collect();
        let mut entries = vec![0.0; rows.next_multiple_of(PANEL) * width];
        let (mut scales, mut diagonal, mut tile) = (Vec::new(), Vec::new(), vec![0.0; TILE * rows]);
        for (number, group) in columns.chunks(TILE).enumerate() {
            let mut factors = [0.0; TILE];
            for ((column, weighted), factor) in group.iter().zip(tile.chunks_mut(rows)).zip(&mut factors) {
                super::vector::combine(weighted, [column, &roots], |[entry, root]| entry * root);
                diagonal.push(super::vector::dot(weighted, weighted));
                scales.push(max_abs(weighted).max(f64::MIN_POSITIVE));
                *factor = scales[scales.len() - 1].recip();
            }
            for (i, row) in entries.chunks_mut(width).take(rows).enumerate() {
                for (k, entry) in row[number * TILE..][..group.len()].iter_mut().enumerate() {
                    *entry = (tile[k * rows + i] * factors[k]) as f32;
                }
            }
        }
        Self { entries, scales, width, diagonal }
    }

    /// The entries that a product reads.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The product is exact for the rounded entries, so it is that of one symmetric matrix.
    pub fn apply(&self, v: &[f64], output: &mut [f64]) {
        let mut scaled: Vec<f64> = v.iter().zip(&self.scales).map(|(entry, scale)| entry * scale).collect();
        scaled.resize(self.width, 0.0);
        let panel = PANEL * self.width;
        let sum_over = |rows: &[f32]| {
            let mut sum = vec![0.0; self.width];
            with_simd(
                #[inline(always)]
                || {
                    for rows in rows.chunks(panel) {
                        add_panel(rows, &scaled, &mut sum);
                    }
                },
            );
            sum
        };
        let threads = threads_for(self.entries.len(), PARALLEL);
        let parts: Vec<Vec<f64>> = match threads {
            1 => vec![sum_over(&self.entries)],
            _ => self
                .entries
                .par_chunks(self.entries.len().div_ceil(threads).next_multiple_of(panel))
                .map(sum_over)
                .collect(),
        };
        output.fill(0.0);
        parts.iter().for_each(|part| axpy(1.0, &part[..v.len()], output));
        output.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale);
    }
}

/// sum += Rᵀ(R v) for a panel of rows R.
#[inline(always)]
fn add_panel(rows: &[f32], v: &[f64], sum: &mut [f64]) {
    let (len, mut along) = (v.len(), [0.0; PANEL]);
    let rows: [&[f32]; PANEL] =
        [&rows[..len], &rows[len..2 * len], &rows[2 * len..3 * len], &rows[3 * len..4 * len]];
    let (v, mut sums) = (v.as_chunks::<LANES>().0, [[0.0; LANES]; PANEL]);
    let mut blocks: [&[[f32; LANES]]; PANEL] = [&[]; PANEL];
    blocks.iter_mut().zip(rows).for_each(|(blocks, row)| *blocks = &row.as_chunks().0[..v.len()]);
    for (j, v) in v.iter().enumerate() {
        for (sums, blocks) in sums.iter_mut().zip(&blocks) {
            for lane in 0..LANES {
                sums[lane] += f64::from(blocks[j][lane]) * v[lane];
            }
        }
    }
    // Seeing the sums added up would make the compiler vectorise the loop across the wrong lanes.
    along.iter_mut().zip(std::hint::black_box(sums)).for_each(|(along, sums)| *along = sums.iter().sum());
    for (j, sum) in sum[..len].iter_mut().enumerate() {
        *sum += (along[0] * f64::from(rows[0][j]) + along[1] * f64::from(rows[1][j]))
            + (along[2] * f64::from(rows[2][j]) + along[3] * f64::from(rows[3][j]));
    }
}
