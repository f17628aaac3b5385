//! Transforms that act on every column, and then perhaps on every row.

use std::fmt;
use std::sync::Arc;

use rayon::prelude::*;

use super::with_scratch;
use crate::graph::LinearOperator;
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
const PANEL: usize = 8;
/// The least numbers for which a second thread pays.
pub(super) const PARALLEL_TRANSFORM: usize = 50_000;

/// A transform of lines of one length.
pub(super) trait LineTransform: Send + Sync + 'static {
    const NAME: &str;
    const COMPLEX: bool = false;
    /// `len` is at least 1.
    fn new(len: usize, direction: Direction) -> Self;
    /// Transforms whole lines in place. `im` is empty for a real transform.
    fn transform(&self, adjoint: bool, re: &mut [f64], im: &mut [f64]);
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
        match &self.across {
            _ if output.is_empty() => {}
            None => pass(&self.down, adjoint, rows, copy_lines, input, output),
            // Each pass transposes as it reads, so that a thread writes only whole lines.
            Some(across) => with_scratch(input.len(), |halfway| {
                pass(across, adjoint, cols, transpose_lines, input, halfway);
                pass(&self.down, adjoint, rows, transpose_lines, halfway, output);
            }),
        }
    }
}

/// Fills a panel with the lines of length `len` from number `first` on.
type Fetch = fn(source: &[f64], len: usize, first: usize, panel: &mut [f64]);

fn copy_lines(source: &[f64], len: usize, first: usize, panel: &mut [f64]) {
    panel.copy_from_slice(&source[first * len..][..panel.len()]);
}

/// The lines are the rows of `source`.
fn transpose_lines(source: &[f64], len: usize, first: usize, panel: &mut [f64]) {
    let (stride, lines) = (source.len() / len, panel.len() / len);
    let tiled = if lines == PANEL { len - len % PANEL } else { 0 };
    for start in (0..tiled).step_by(PANEL) {
        let columns: [&[f64]; PANEL] =
            std::array::from_fn(|j| &source[(start + j) * stride + first..][..PANEL]);
        for i in 0..PANEL {
            let row: [f64; PANEL] = std::array::from_fn(|j| columns[j][i]);
            panel[i * len + start..][..PANEL].copy_from_slice(&row);
        }
    }
    for j in tiled..len {
        (0..lines).for_each(|i| panel[i * len + j] = source[j * stride + first + i]);
    }
}

fn pass<T: LineTransform>(
    lines: &T,
    adjoint: bool,
    len: usize,
    fetch: Fetch,
    input: &[f64],
    output: &mut [f64],
) {
    let real_parts = if T::COMPLEX { input.len() / 2 } else { input.len() };
    let (input_re, input_im) = input.split_at(real_parts);
    let (re, im) = output.split_at_mut(real_parts);
    let mut imaginary = im.chunks_mut(PANEL * len);
    let panels = re.chunks_mut(PANEL * len).map(|re| (re, imaginary.next().unwrap_or_default())).enumerate();
    let fill = |(k, (re, im)): (usize, (&mut [f64], &mut [f64]))| {
        fetch(input_re, len, k * PANEL, re);
        if T::COMPLEX {
            fetch(input_im, len, k * PANEL, im);
        }
        lines.transform(adjoint, re, im);
    };
    match threads_for(input.len(), PARALLEL_TRANSFORM) {
        1 => panels.for_each(fill),
        _ => panels.collect::<Vec<_>>().into_par_iter().for_each(fill),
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
