//! What reads a dense matrix by rows as well as by columns.

use super::vector::with_simd;
use super::{Dense, Shape};

/// output = Aᵀ.
pub fn transpose(a: &Dense, output: &mut [f64]) {
    fill_rows(a.shape().transposed(), output, &|i| a.col(i));
}

/// The side of the tiles in which a matrix is turned, so that its rows too are read and written by whole vectors.
const TILE: usize = 4;
type Tile = [[f64; TILE]; TILE];

/// The tile at row i and column j of a matrix with `rows` rows.
#[inline(always)]
fn read_tile(entries: &[f64], rows: usize, (i, j): (usize, usize)) -> Tile {
    let mut tile = [[0.0; TILE]; TILE];
    (0..TILE).for_each(|k| tile[k].copy_from_slice(&entries[i + (j + k) * rows..][..TILE]));
    tile
}

#[inline(always)]
fn write_tile(entries: &mut [f64], rows: usize, (i, j): (usize, usize), tile: Tile) {
    (0..TILE).for_each(|k| entries[i + (j + k) * rows..][..TILE].copy_from_slice(&tile[k]));
}

#[inline(always)]
fn turned([a, b, c, d]: Tile) -> Tile {
    [[a[0], b[0], c[0], d[0]], [a[1], b[1], c[1], d[1]], [a[2], b[2], c[2], d[2]], [a[3], b[3], c[3], d[3]]]
}

/// Visits the corners of the whole tiles on and below the diagonal of a square matrix.
#[inline(always)]
fn for_lower_tiles(size: usize, mut visit: impl FnMut(usize, usize)) {
    let count = size / TILE;
    with_simd(
        #[inline(always)]
        || {
            for j in 0..count {
                for i in j..count {
                    visit(TILE * i, TILE * j);
                }
            }
        },
    );
}

/// The places on and below the diagonal that no whole tile holds.
fn lower_margin(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (size - size % TILE..size).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

/// Two tiles' worth of rows at a time, so that each column is written by whole cache lines.
pub(super) fn fill_rows<'a>(
    Shape { rows, cols }: Shape,
    output: &mut [f64],
    row: &dyn Fn(usize) -> &'a [f64],
) {
    const BAND: usize = 2 * TILE;
    let (banded, count) = (rows - rows % BAND, cols / TILE);
    for top in (0..banded).step_by(BAND) {
        let band: [&[[f64; TILE]]; BAND] = std::array::from_fn(|k| &row(top + k).as_chunks().0[..count]);
        with_simd(
            #[inline(always)]
            || {
                for (j, target) in (0..count).zip(output.chunks_exact_mut(TILE * rows)) {
                    for k in [0, TILE] {
                        let tile = [band[k][j], band[k + 1][j], band[k + 2][j], band[k + 3][j]];
                        write_tile(target, rows, (top + k, 0), turned(tile));
                    }
                }
            },
        );
    }
    for i in 0..rows {
        let first = if i < banded { TILE * count } else { 0 };
        (first..cols).zip(&row(i)[first..]).for_each(|(j, entry)| output[i + j * rows] = *entry);
    }
}

/// output = (A + Aᵀ)/2.
pub fn symmetrize(size: usize, a: &[f64], output: &mut [f64]) {
    let mean = |a: f64, b: f64| 0.5 * a + 0.5 * b;
    for_lower_tiles(
        size,
        #[inline(always)]
        |i, j| {
            let (mut own, other) = (read_tile(a, size, (i, j)), turned(read_tile(a, size, (j, i))));
            own.as_flattened_mut()
                .iter_mut()
                .zip(other.as_flattened())
                .for_each(|(own, other)| *own = mean(*own, *other));
            write_tile(output, size, (i, j), own);
            write_tile(output, size, (j, i), turned(own));
        },
    );
    for (i, j) in lower_margin(size) {
        output[i + j * size] = mean(a[i + j * size], a[j + i * size]);
        output[j + i * size] = output[i + j * size];
    }
}

impl Dense {
    /// Copies the lower triangle of a square matrix to the upper one.
    pub fn mirror_lower(&mut self) {
        let (size, data) = (self.rows, &mut self.data[..]);
        for_lower_tiles(
            size,
            #[inline(always)]
            |i, j| {
                if i > j {
                    write_tile(data, size, (j, i), turned(read_tile(data, size, (i, j))));
                }
            },
        );
        let on_diagonal = (0..size).flat_map(|i| (i - i % TILE..i).map(move |j| (i, j)));
        on_diagonal.chain(lower_margin(size)).for_each(|(i, j)| data[j + i * size] = data[i + j * size]);
    }

    pub(super) fn equals_its_transpose(&self) -> bool {
        let (size, mut all) = (self.rows, self.rows == self.cols);
        for_lower_tiles(
            if all { size } else { 0 },
            #[inline(always)]
            |i, j| {
                let (own, other) =
                    (read_tile(&self.data, size, (i, j)), turned(read_tile(&self.data, size, (j, i))));
                all &= own
                    .as_flattened()
                    .iter()
                    .zip(other.as_flattened())
                    .fold(true, |all, (a, b)| all & (a == b));
            },
        );
        all && lower_margin(size).all(|(i, j)| self[(i, j)] == self[(j, i)])
    }
}
