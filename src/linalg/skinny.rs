//! Small products, and those with a few columns: of a matrix of data, or of a tall frame as on a manifold.
//! A general product first copies the large matrix into panels, which here takes as long as the arithmetic.

use super::lanes::{Kernel, Lanes, dispatch};
use super::vector::{CACHE_LINE, prefetch};
use faer::{MatMut, MatRef};

/// The sums for this many columns fill the registers.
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
            return Task(self, output).start();
        }
        let width = CACHED.div_ceil(rows).next_multiple_of(4);
        for (left, width) in (0..cols).step_by(width).map(|left| (left, width.min(cols - left))) {
            let part = Skinny { large: self.large.subcols(left, width), ..*self };
            Task(&part, output.as_mut().subrows_mut(left, width)).start();
        }
    }

    #[inline(always)]
    fn columns<L: Lanes, const TILE: usize, const N: usize>(
        &self,
        lanes: L,
        first: usize,
        output: &mut MatMut<'_, f64>,
    ) {
        let mut b: [&[f64]; N] = [&[]; N];
        for (c, slot) in b.iter_mut().enumerate() {
            *slot = column(self.b, first + c);
        }
        let mut output = output.as_mut().subcols_mut(first, N);
        if self.is_transposed {
            self.dots::<L, TILE, N>(lanes, b, &mut output);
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
                self.combinations::<L, TILE, N>(lanes, b, block, &mut output);
            }
        }
    }

    #[inline(always)]
    fn dots<L: Lanes, const TILE: usize, const N: usize>(
        &self,
        lanes: L,
        b: [&[f64]; N],
        output: &mut MatMut<'_, f64>,
    ) {
        let (rows, last) = (self.large.nrows(), self.large.ncols() - 1);
        let (count, stride) = (rows / L::WIDTH, self.large.col_stride().unsigned_abs());
        let mut heads: [&[L::Vector]; N] = [&[]; N];
        for c in 0..N {
            heads[c] = L::vectors(b[c], count);
        }
        for j in (0..=last).step_by(TILE) {
            let mut a: [&[L::Vector]; TILE] = [&[]; TILE];
            for (k, own) in a.iter_mut().enumerate() {
                *own = L::vectors(column(self.large, last.min(j + k)), count);
            }
            let mut sums = [[lanes.splat(0.0); N]; TILE];
            for i in 0..count {
                for k in 0..TILE {
                    // So few streams leave the memory idle, unless the next columns are on their way.
                    prefetch(&a[k][i], TILE * stride);
                    for c in 0..N {
                        sums[k][c] = lanes.mul_add(a[k][i], heads[c][i], sums[k][c]);
                    }
                }
            }
            let mut totals = [[0.0; N]; TILE];
            for k in 0..TILE {
                for c in 0..N {
                    totals[k][c] = lanes.sum(sums[k][c]);
                }
            }
            for (j, totals) in (j..=last).zip(&totals) {
                let (rest, whole) = (&column(self.large, j)[count * L::WIDTH..], count * L::WIDTH);
                for (c, (total, b)) in totals.iter().zip(b).enumerate() {
                    let total = rest.iter().zip(&b[whole..]).fold(*total, |sum, (a, b)| sum + a * b);
                    output[(j, c)] += self.factor * total;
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
    fn combinations<L: Lanes, const TILE: usize, const N: usize>(
        &self,
        lanes: L,
        b: MatRef<'_, f64>,
        block: &[usize],
        output: &mut MatMut<'_, f64>,
    ) {
        let (rows, count, height) = (self.large.nrows(), block.len(), TILE * L::WIDTH);
        // A few cache lines down a long column, or the next block of short ones.
        let ahead = if rows > LONG_COLUMN {
            32.max(2 * height)
        } else {
            count * self.large.col_stride().unsigned_abs()
        };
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
            let mut sums = [[lanes.splat(0.0); TILE]; N];
            for (column, weights) in columns[..count].iter().zip(&weights) {
                let a = L::vectors(&column[top..], TILE);
                for line in (0..height).step_by(CACHE_LINE) {
                    prefetch(&a[0], ahead + line);
                }
                for c in 0..N {
                    let weight = lanes.splat(weights[c]);
                    for k in 0..TILE {
                        sums[c][k] = lanes.mul_add(a[k], weight, sums[c][k]);
                    }
                }
            }
            for (c, sum) in sums.into_iter().enumerate() {
                if let Some(column) =
                    output.as_mut().col_mut(c).try_as_col_major_mut().filter(|_| top == fresh)
                {
                    for (target, sum) in
                        L::vectors_mut(&mut column.as_slice_mut()[top..], TILE).iter_mut().zip(sum)
                    {
                        *target = lanes.mul_add(lanes.splat(1.0), sum, *target);
                    }
                    continue;
                }
                let entries: &[f64] = pulp::bytemuck::cast_slice(&sum);
                (fresh..top + height).for_each(|i| output[(i, c)] += entries[i - top]);
            }
        }
    }
}

struct Task<'a, 'b>(&'a Skinny<'a>, MatMut<'b, f64>);

impl Task<'_, '_> {
    /// Without SIMD these kernels gain nothing, and would take seconds to compile.
    fn start(self) {
        /// With fewer rows, much of the tallest tile would be wasted.
        const LONG: usize = 96;
        let is_long = self.0.large.nrows() >= LONG;
        if let Some(Task(&Skinny { large, is_transposed, factor, b }, output)) = dispatch(self, is_long) {
            let a = if is_transposed { large.transpose() } else { large };
            faer::linalg::matmul::matmul(output, faer::Accum::Add, a, b, factor, faer::Par::Seq);
        }
    }
}

impl Kernel for Task<'_, '_> {
    #[inline(always)]
    fn run<L: Lanes, const TILE: usize>(self, lanes: L) {
        let Task(product, mut output) = self;
        let width = output.ncols().div_ceil(output.ncols().div_ceil(MOST_COLUMNS).max(1)).max(1);
        for first in (0..output.ncols()).step_by(width) {
            match width.min(output.ncols() - first) {
                1 => product.columns::<L, TILE, 1>(lanes, first, &mut output),
                2 => product.columns::<L, TILE, 2>(lanes, first, &mut output),
                3 => product.columns::<L, TILE, 3>(lanes, first, &mut output),
                4 => product.columns::<L, TILE, 4>(lanes, first, &mut output),
                5 => product.columns::<L, TILE, 5>(lanes, first, &mut output),
                _ => product.columns::<L, TILE, MOST_COLUMNS>(lanes, first, &mut output),
            }
        }
    }
}
