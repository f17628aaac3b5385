//! Transforms that act on every column, and then perhaps on every row.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::with_scratch;
use crate::expression::graph::LinearOperator;
use crate::linalg::{Shape, threads_for};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// One dimension: each column on its own.
    Columns,
    /// Two dimensions.
    Plane,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Inverse,
}

/// The lines that are moved and transformed together: a cache line of each column.
pub(super) const PANEL: usize = 8;
/// The least numbers for which a second thread pays.
pub(super) const PARALLEL_TRANSFORM: usize = 50_000;

/// A real transform of lines of one length.
pub(super) trait LineTransform: Send + Sync + 'static {
    const NAME: &str;
    /// `len` is at least 1.
    fn new(len: usize, direction: Direction) -> Self;
    /// Transforms whole lines in place.
    fn transform(&self, adjoint: bool, lines: &mut [f64]);
}

pub(super) struct Separable<T> {
    shape: Shape,
    direction: Direction,
    down: T,
    across: Option<T>,
}

impl<T: LineTransform> Separable<T> {
    pub(super) fn operator(shape: Shape, extent: Extent, direction: Direction) -> Arc<dyn LinearOperator> {
        let across = (extent == Extent::Plane && shape.cols > 1).then(|| T::new(shape.cols, direction));
        Arc::new(Self { shape, direction, down: T::new(shape.rows.max(1), direction), across })
    }

    fn run(&self, adjoint: bool, input: &[f64], output: &mut [f64]) {
        let Shape { rows, cols } = self.shape;
        // Each pass transposes as it reads, so that a thread writes only whole lines.
        let pass = |lines: &T, shape: Shape, input: &[f64], output: &mut [f64]| {
            for_each_panel(shape.len(), output.chunks_mut(PANEL * shape.cols), |first, panel| {
                copy_rows(shape, first, panel, |range| input[range].iter().copied());
                lines.transform(adjoint, panel);
            });
        };
        match &self.across {
            _ if output.is_empty() => {}
            None => for_each_panel(rows * cols, output.chunks_mut(PANEL * rows), |first, panel| {
                panel.copy_from_slice(&input[first * rows..][..panel.len()]);
                self.down.transform(adjoint, panel);
            }),
            Some(across) => with_scratch(input.len(), |halfway| {
                pass(across, self.shape, input, halfway);
                pass(&self.down, self.shape.transposed(), halfway, output);
            }),
        }
    }
}

/// Gives `fill` each panel with the number of its first line. `size` counts the numbers in all of them.
pub(super) fn for_each_panel<P: Send>(
    size: usize,
    panels: impl Iterator<Item = P>,
    fill: impl Fn(usize, P) + Sync,
) {
    let fill = |(k, panel): (usize, P)| fill(k * PANEL, panel);
    match threads_for(size, PARALLEL_TRANSFORM) {
        1 => panels.enumerate().for_each(fill),
        _ => panels.enumerate().collect::<Vec<_>>().into_par_iter().for_each(fill),
    }
}

/// Fills `panel` with the rows of a matrix from number `first` on. `read` gives a range of its entries.
#[inline(always)]
pub(super) fn copy_rows<T: Copy + Default, I: Iterator<Item = T>>(
    Shape { rows, cols }: Shape,
    first: usize,
    panel: &mut [T],
    read: impl Fn(Range<usize>) -> I,
) {
    /// The columns that are taken together, so that each write is a wide one.
    const TILE: usize = 4;
    let lines = panel.len() / cols;
    let tiled = if lines == PANEL { cols - cols % TILE } else { 0 };
    for start in (0..tiled).step_by(TILE) {
        let mut tile = [[T::default(); TILE]; PANEL];
        for j in 0..TILE {
            let top = (start + j) * rows + first;
            tile.iter_mut().zip(read(top..top + PANEL)).for_each(|(row, entry)| row[j] = entry);
        }
        (0..PANEL).for_each(|i| panel[i * cols + start..][..TILE].copy_from_slice(&tile[i]));
    }
    for j in tiled..cols {
        let top = j * rows + first;
        read(top..top + lines).enumerate().for_each(|(i, entry)| panel[i * cols + j] = entry);
    }
}

impl<T: LineTransform> fmt::Debug for Separable<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dimensions = 1 + usize::from(self.across.is_some());
        write!(formatter, "{:?} {dimensions}-D {} of {}", self.direction, T::NAME, self.shape)
    }
}

impl<T: LineTransform> LinearOperator for Separable<T> {
    fn key(&self) -> String {
        format!("{self:?}")
    }

    fn apply(&self, input: &[f64], output: &mut [f64]) {
        self.run(false, input, output);
    }

    fn adjoint(&self, input: &[f64], output: &mut [f64]) {
        self.run(true, input, output);
    }
}
