//! Small products, and those with a few columns: of a matrix of data, or of a tall frame as on a manifold.
//! A general product first copies the large matrix into panels, which here takes as long as the arithmetic.

use super::vector::prefetch;
use faer::{MatMut, MatRef};
use pulp::Simd;

/// Six columns of two vectors each fill the registers.
const MOST_COLUMNS: usize = 6;
const MOST_ROWS: usize = 256;
/// Columns of the large matrix that stay in the cache while each group of rows passes over them.
const BLOCK: usize = 64;
/// The same for a taller matrix, each of whose columns is a stream from memory.
const TALL_BLOCK: usize = 16;
const LONG_COLUMN: usize = 1024;
/// Up to this many multiply-adds, these kernels take any number of columns. faer's first product reads the size of each
/// core's caches from the system, which takes a millisecond on two cores.
const SMALL_PRODUCT: usize = 1 << 18;

pub(super) struct Skinny<'a> {
    /// Stored by columns.
    large: MatRef<'a, f64>,
    is_transposed: bool,
    factor: f64,
    b: MatRef<'a, f64>,
}

pub(super) fn column(matrix: MatRef<'_, f64>, j: usize) -> &[f64] {
    matrix.col(j).try_as_col_major().map_or(&[], |column| column.as_slice())
}

impl<'a> Skinny<'a> {
    pub fn new(factor: f64, a: MatRef<'a, f64>, b: MatRef<'a, f64>) -> Option<Self> {
        let is_transposed = a.row_stride() != 1;
        let large = if is_transposed { a.transpose() } else { a };
        let is_wide = large.nrows() >= 16
            && large.ncols() >= if large.nrows() > MOST_ROWS { TALL_BLOCK } else { BLOCK };
        let is_frame = large.nrows() >= 2 * BLOCK && (1..=2 * MOST_COLUMNS).contains(&large.ncols());
        let is_narrow = b.row_stride() == 1 && b.ncols() <= 2 * MOST_COLUMNS;
        let is_small = !is_transposed && a.nrows() >= 8 && a.nrows() * a.ncols() * b.ncols() <= SMALL_PRODUCT;
        (large.row_stride() == 1 && ((is_wide || is_frame) && is_narrow || is_small)).then_some(Self {
            large,
            is_transposed,
            factor,
            b,
        })
    }

    pub fn add_to(&self, output: MatMut<'_, f64>) {
        /// Entries of the large matrix that stay in the cache for a second group of columns.
        const CACHED: usize = 32_768;
        let (mut output, (rows, cols)) = (output, self.large.shape());
        if !self.is_transposed || self.b.ncols() <= MOST_COLUMNS {
            return Task(self, output).run();
        }
        let width = CACHED.div_ceil(rows).next_multiple_of(2);
        for (left, width) in (0..cols).step_by(width).map(|left| (left, width.min(cols - left))) {
            let part = Skinny { large: self.large.subcols(left, width), ..*self };
            Task(&part, output.as_mut().subrows_mut(left, width)).run();
        }
    }

    #[inline(always)]
    fn columns<S: Simd, const N: usize>(&self, simd: S, first: usize, output: &mut MatMut<'_, f64>) {
        let mut b: [&[f64]; N] = [&[]; N];
        for (c, slot) in b.iter_mut().enumerate() {
            *slot = column(self.b, first + c);
        }
        let mut output = output.as_mut().subcols_mut(first, N);
        if self.is_transposed {
            self.dots(simd, b, &mut output);
        } else if self.large.nrows() >= 2 * BLOCK
            && self.large.ncols() < TALL_BLOCK
            && output.row_stride() == 1
            && self.b.row_stride() == 1
        {
            self.mix(b, &mut output);
        } else {
            let b = self.b.subcols(first, N);
            let is_used = |&k: &usize| (0..N).any(|c| b[(k, c)] != 0.0);
            let used: Vec<usize> = (0..self.large.ncols()).filter(is_used).collect();
            for block in used.chunks(if self.large.nrows() > MOST_ROWS { TALL_BLOCK } else { BLOCK }) {
                self.combinations::<S, N>(simd, b, block, &mut output);
            }
        }
    }

    #[inline(always)]
    fn dots<S: Simd, const N: usize>(&self, simd: S, b: [&[f64]; N], output: &mut MatMut<'_, f64>) {
        let (rows, last) = (self.large.nrows(), self.large.ncols() - 1);
        let (vectors, ahead) = (rows / S::F64_LANES, 2 * self.large.col_stride().unsigned_abs());
        let mut heads: [&[S::f64s]; N] = [&[]; N];
        for c in 0..N {
            heads[c] = &S::as_simd_f64s(b[c]).0[..vectors];
        }
        for j in (0..=last).step_by(2) {
            let pair = [column(self.large, j), column(self.large, last.min(j + 1))];
            let a = [&S::as_simd_f64s(pair[0]).0[..vectors], &S::as_simd_f64s(pair[1]).0[..vectors]];
            let mut sums = [[simd.splat_f64s(0.0); N]; 2];
            for i in 0..vectors {
                // Two streams alone leave the memory idle, so the next pair of columns is fetched in turns.
                prefetch(&a[0][i], ahead + i % 2 * (ahead / 2));
                for c in 0..N {
                    sums[0][c] = simd.mul_add_e_f64s(a[0][i], heads[c][i], sums[0][c]);
                    sums[1][c] = simd.mul_add_e_f64s(a[1][i], heads[c][i], sums[1][c]);
                }
            }
            for side in 0..2 {
                for c in 0..N {
                    let mut sum = simd.reduce_sum_f64s(sums[side][c]);
                    for i in vectors * S::F64_LANES..rows {
                        sum += pair[side][i] * b[c][i];
                    }
                    if j + side <= last {
                        output[(j + side, c)] += self.factor * sum;
                    }
                }
            }
        }
    }

    /// For a tall frame, whose few columns would not repay gathering sums in registers.
    #[inline(always)]
    fn mix<const N: usize>(&self, b: [&[f64]; N], output: &mut MatMut<'_, f64>) {
        /// Rows that stay in the nearest cache while each column of the output is made from them.
        const STRIP: usize = 256;
        let (rows, last) = (self.large.nrows(), self.large.ncols() - 1);
        for strip in (0..rows).step_by(STRIP).map(|top| top..rows.min(top + STRIP)) {
            for (c, weights) in b.iter().enumerate() {
                let target = output.as_mut().col_mut(c).try_as_col_major_mut();
                let target = target.map_or(&mut [][..], |target| &mut target.as_slice_mut()[strip.clone()]);
                for k in (0..=last).step_by(3) {
                    let part = |k: usize| &column(self.large, k.min(last))[strip.clone()];
                    let weight = |k: usize| weights.get(k).map_or(0.0, |weight| self.factor * weight);
                    let (u, v, w) = (weight(k), weight(k + 1), weight(k + 2));
                    for (((sum, x), y), z) in target.iter_mut().zip(part(k)).zip(part(k + 1)).zip(part(k + 2))
                    {
                        *sum += u * x + v * y + w * z;
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn combinations<S: Simd, const N: usize>(
        &self,
        simd: S,
        b: MatRef<'_, f64>,
        block: &[usize],
        output: &mut MatMut<'_, f64>,
    ) {
        let (rows, count, height) = (self.large.nrows(), block.len(), 2 * S::F64_LANES);
        // A few cache lines down a long column, or the next block of short ones.
        let ahead = if rows > LONG_COLUMN { 32 } else { count * self.large.col_stride().unsigned_abs() };
        let (mut columns, mut weights) = ([&[][..]; BLOCK], [[0.0; N]; BLOCK]);
        for (k, &j) in block.iter().enumerate() {
            columns[k] = column(self.large, j);
            for c in 0..N {
                weights[k][c] = self.factor * b[(j, c)];
            }
        }
        for fresh in (0..rows).step_by(height) {
            // The last group overlaps the one before, and keeps only its fresh rows.
            let top = fresh.min(rows - height);
            let mut sums = [[simd.splat_f64s(0.0); 2]; N];
            for (column, weights) in columns[..count].iter().zip(&weights) {
                let a = &S::as_simd_f64s(&column[top..top + height]).0[..2];
                prefetch(&a[0], ahead);
                for c in 0..N {
                    let weight = simd.splat_f64s(weights[c]);
                    sums[c] = [
                        simd.mul_add_e_f64s(a[0], weight, sums[c][0]),
                        simd.mul_add_e_f64s(a[1], weight, sums[c][1]),
                    ];
                }
            }
            for (c, sum) in sums.into_iter().enumerate() {
                if let Some(column) =
                    output.as_mut().col_mut(c).try_as_col_major_mut().filter(|_| top == fresh)
                {
                    let target =
                        &mut S::as_mut_simd_f64s(&mut column.as_slice_mut()[top..top + height]).0[..2];
                    (target[0], target[1]) =
                        (simd.add_f64s(target[0], sum[0]), simd.add_f64s(target[1], sum[1]));
                    continue;
                }
                let mut lanes = [0.0; 16];
                S::as_mut_simd_f64s(&mut lanes).0[..2].copy_from_slice(&sum);
                (fresh..top + height).for_each(|i| output[(i, c)] += lanes[i - top]);
            }
        }
    }
}

struct Task<'a, 'b>(&'a Skinny<'a>, MatMut<'b, f64>);

impl Task<'_, '_> {
    /// Without SIMD these kernels gain nothing, and would take seconds to compile.
    fn run(self) {
        match pulp::Arch::new() {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V3(simd) => Simd::vectorize(simd, self),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(simd) => Simd::vectorize(simd, self),
            _ => {
                let Task(&Skinny { large, is_transposed, factor, b }, output) = self;
                let a = if is_transposed { large.transpose() } else { large };
                faer::linalg::matmul::matmul(output, faer::Accum::Add, a, b, factor, faer::Par::Seq);
            }
        }
    }
}

impl pulp::WithSimd for Task<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Task(product, mut output) = self;
        let width = output.ncols().div_ceil(output.ncols().div_ceil(MOST_COLUMNS).max(1)).max(1);
        for first in (0..output.ncols()).step_by(width) {
            match width.min(output.ncols() - first) {
                1 => product.columns::<S, 1>(simd, first, &mut output),
                2 => product.columns::<S, 2>(simd, first, &mut output),
                3 => product.columns::<S, 3>(simd, first, &mut output),
                4 => product.columns::<S, 4>(simd, first, &mut output),
                5 => product.columns::<S, 5>(simd, first, &mut output),
                _ => product.columns::<S, MOST_COLUMNS>(simd, first, &mut output),
            }
        }
    }
}
