//! A copy of some columns in single precision, by rows. A product with its Gram matrix reads it once, which is a
//! quarter of the bytes that two products with the columns themselves read.

use rayon::prelude::*;

use super::threads_for;
use super::vector::{axpy, combine, dot, max_abs, with_simd};

/// Rows that are multiplied together, and share the loads of the vectors.
const PANEL: usize = 4;
/// So many are summed in single precision, whose rounding would else grow with the rows.
const SUMMED_PANELS: usize = 16;
const LANES: usize = 16;
const PARALLEL: usize = 400_000;

pub struct RoundedGram {
    /// Each column is divided by its length, and padded with zeros to whole panels and lanes.
    entries: Vec<f32>,
    scales: Vec<f64>,
    width: usize,
    pub diagonal: Vec<f64>,
}

impl RoundedGram {
    pub const ERROR: f64 = 2.0 * f32::EPSILON as f64;

    /// For Cᵀ diag(`weights`) C, with weights that are not negative.
    pub fn new(columns: &[&[f64]], weights: &[f64]) -> Self {
        let (rows, width) = (weights.len(), columns.len().next_multiple_of(LANES));
        let roots: Vec<f64> = weights.iter().map(|weight| weight.max(0.0).sqrt()).collect();
        let mut entries = vec![0.0; rows.next_multiple_of(PANEL) * width];
        let (mut scales, mut diagonal) = (Vec::new(), Vec::new());
        let (mut weighted, mut tile) = (vec![0.0; rows], vec![[0.0; LANES]; rows]);
        for (number, group) in columns.chunks(LANES).enumerate() {
            if group.len() < LANES {
                tile.fill([0.0; LANES]);
            }
            for (k, column) in group.iter().enumerate().take(LANES) {
                combine(&mut weighted, [column, &roots], |[entry, root]| entry * root);
                diagonal.push(dot(&weighted, &weighted));
                scales.push(diagonal[diagonal.len() - 1].sqrt().max(f64::MIN_POSITIVE));
                let factor = scales[scales.len() - 1].recip();
                tile.iter_mut().zip(&weighted).for_each(|(row, entry)| row[k] = (entry * factor) as f32);
            }
            for (row, part) in entries.chunks_mut(width).zip(&tile) {
                row[number * LANES..][..LANES].copy_from_slice(part);
            }
        }
        Self { entries, scales, width, diagonal }
    }

    /// The entries that a product reads.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Its relative error is about [`RoundedGram::ERROR`].
    pub fn apply(&self, v: &[f64], output: &mut [f64]) {
        combine(output, [v, &self.scales], |[entry, scale]| entry * scale);
        let unit = max_abs(output).max(f64::MIN_POSITIVE);
        let mut scaled: Vec<f32> = output.iter().map(|entry| (entry / unit) as f32).collect();
        scaled.resize(self.width, 0.0);
        let panel = PANEL * self.width;
        let sum_over = |rows: &[f32]| {
            let (mut total, mut sum) = (vec![0.0; v.len()], vec![0.0; self.width]);
            for rows in rows.chunks(SUMMED_PANELS * panel) {
                with_simd(
                    #[inline(always)]
                    || {
                        for rows in rows.chunks(panel) {
                            add_panel(rows, &scaled, &mut sum);
                        }
                    },
                );
                total
                    .iter_mut()
                    .zip(&mut sum)
                    .for_each(|(total, sum)| *total += f64::from(std::mem::take(sum)));
            }
            total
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
        parts.iter().for_each(|part| axpy(1.0, part, output));
        output.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= unit * scale);
    }
}

/// sum += Rᵀ(R v) for a panel of rows R.
#[inline(always)]
fn add_panel(rows: &[f32], v: &[f32], sum: &mut [f32]) {
    let (len, mut along) = (v.len(), [0.0; PANEL]);
    let rows: [&[f32]; PANEL] =
        [&rows[..len], &rows[len..2 * len], &rows[2 * len..3 * len], &rows[3 * len..4 * len]];
    let (v, mut sums) = (v.as_chunks::<LANES>().0, [[0.0; LANES]; PANEL]);
    let mut blocks: [&[[f32; LANES]]; PANEL] = [&[]; PANEL];
    blocks.iter_mut().zip(rows).for_each(|(blocks, row)| *blocks = &row.as_chunks().0[..v.len()]);
    for (j, v) in v.iter().enumerate() {
        for (sums, blocks) in sums.iter_mut().zip(&blocks) {
            for lane in 0..LANES {
                sums[lane] += blocks[j][lane] * v[lane];
            }
        }
    }
    // Seeing the sums added up would make the compiler vectorise the loop across the wrong lanes.
    along.iter_mut().zip(std::hint::black_box(sums)).for_each(|(along, sums)| *along = sums.iter().sum());
    for (j, sum) in sum[..len].iter_mut().enumerate() {
        *sum +=
            (along[0] * rows[0][j] + along[1] * rows[1][j]) + (along[2] * rows[2][j] + along[3] * rows[3][j]);
    }
}
