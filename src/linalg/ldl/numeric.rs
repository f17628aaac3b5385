//! The factorisation and its solve. Past the fringe, supernodes look left.

use std::ops::Range;

use super::Signs;
use super::pattern::NONE;
use super::symbolic::{Supernode, Symbolic};
use crate::linalg::halt::{LONG_WORK, is_halted};
use crate::linalg::matvec::sparse_dot;
use crate::linalg::vector::{axpy, dot};
use crate::linalg::{Shape, multiply, multiply_add};

/// From this length on, a loop repays the dispatch to SIMD code.
const LONG: usize = 24;

#[inline(always)]
fn add_multiple(factor: f64, x: &[f64], y: &mut [f64]) {
    if x.len() >= LONG {
        axpy(factor, x, y);
    } else {
        y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
    }
}

/// The part of a finished supernode that updates a later one.
struct Update<'a> {
    /// Its rows from the target's first column on, of which `inside` are columns of the target.
    rows: &'a [u32],
    inside: usize,
    panel: &'a [f64],
    height: usize,
    pivots: &'a [f64],
}

impl Update<'_> {
    fn column(&self, k: usize) -> &[f64] {
        &self.panel[(k + 1) * self.height - self.rows.len()..(k + 1) * self.height]
    }
}

/// The panel that is being updated, with buffers that outlive it.
#[derive(Default)]
struct Target {
    height: usize,
    width: usize,
    /// The place in the panel of each of its rows.
    local: Vec<u32>,
    /// Thin updates that cover much of the panel, spread to its height. They are applied in one product, so a
    /// dense block of constraints costs what its Gram matrix would.
    batch: Vec<f64>,
    batch_pivots: Vec<f64>,
    scaled: Vec<f64>,
    product: Vec<f64>,
}

impl Target {
    fn subtract(&mut self, update: &Update, panel: &mut [f64]) {
        const BATCH: usize = 192;
        let (len, inside, depth) = (update.rows.len(), update.inside, update.pivots.len());
        if self.width >= 12 && depth < 32 && 5 * len * inside >= self.height * self.width {
            for k in 0..depth {
                let start = self.batch.len();
                if len == self.height {
                    self.batch.extend_from_slice(update.column(k));
                    continue;
                }
                self.batch.resize(start + self.height, 0.0);
                for (&row, &value) in update.rows.iter().zip(update.column(k)) {
                    self.batch[start + self.local[row as usize] as usize] = value;
                }
            }
            self.batch_pivots.extend_from_slice(update.pivots);
            if self.batch_pivots.len() >= BATCH {
                self.flush(panel);
            }
            return;
        }
        let is_blocked = depth >= 6 && inside >= 4 && len * inside * depth > 6000;
        if is_blocked {
            self.scaled.clear();
            (0..depth).for_each(|k| {
                self.scaled.extend(update.column(k)[..inside].iter().map(|l| l * update.pivots[k]))
            });
            self.product.resize(len * inside, 0.0);
            let lower = Shape::new(update.height, depth).view(update.panel).subrows(update.height - len, len);
            let upper = Shape::new(inside, depth).view(&self.scaled).transpose();
            multiply(Shape::new(len, inside).view_mut(&mut self.product), lower, upper);
        }
        for j in 0..inside {
            let column =
                &mut panel[self.local[update.rows[j] as usize] as usize * self.height..][..self.height];
            let (factor, values) = if is_blocked {
                (1.0, &self.product[j * len + j..(j + 1) * len])
            } else if depth == 1 {
                (update.column(0)[j] * update.pivots[0], &update.column(0)[j..])
            } else {
                self.product.clear();
                self.product.resize(len - j, 0.0);
                for (k, pivot) in update.pivots.iter().enumerate() {
                    add_multiple(update.column(k)[j] * pivot, &update.column(k)[j..], &mut self.product);
                }
                (1.0, &self.product[..])
            };
            for (&row, value) in update.rows[j..].iter().zip(values) {
                column[self.local[row as usize] as usize] -= factor * value;
            }
        }
    }

    fn flush(&mut self, panel: &mut [f64]) {
        let depth = self.batch_pivots.len();
        self.scaled.clear();
        for (column, pivot) in self.batch.chunks(self.height).zip(&self.batch_pivots) {
            self.scaled.extend(column[..self.width].iter().map(|l| l * pivot));
        }
        multiply_add(
            Shape::new(self.height, self.width).view_mut(panel),
            -1.0,
            Shape::new(self.height, depth).view(&self.batch),
            Shape::new(self.width, depth).view(&self.scaled).transpose(),
        );
        self.batch.clear();
        self.batch_pivots.clear();
    }
}

/// `pivots` comes with the sign that each must have, or 0.
pub fn factor(symbolic: &Symbolic, panels: &mut [f64], pivots: &mut [f64], signs: Signs) -> Option<()> {
    let is_allowed = |pivots: &[f64]| signs != Signs::Positive || pivots.iter().all(|pivot| *pivot > 0.0);
    let (first, count) = (symbolic.fringe.columns, symbolic.supernodes.len());
    symbolic.fringe.eliminate(panels, pivots).filter(|()| is_allowed(&pivots[..first]))?;
    // Each finished supernode waits in the list of the next one that it updates.
    let (mut heads, mut next, mut progress) = (vec![NONE; count], vec![NONE; count], vec![0u32; count]);
    let mut target = Target { local: vec![0; pivots.len()], ..Target::default() };
    for (s, node) in symbolic.supernodes.iter().enumerate().skip(first) {
        let (rows, end) = (&symbolic.rows[node.rows.clone()], node.first + node.width);
        if symbolic.cost > LONG_WORK && node.width > 1 && is_halted() {
            return None;
        }
        let (finished, rest) = panels.split_at_mut(node.offset);
        let panel = &mut rest[..rows.len() * node.width];
        let mut waiting = heads[s];
        if waiting != NONE {
            (target.height, target.width) = (rows.len(), node.width);
            rows.iter().zip(0..).for_each(|(&row, k)| target.local[row as usize] = k);
        }
        while waiting != NONE {
            let (d, source) = (waiting as usize, &symbolic.supernodes[waiting as usize]);
            let rows = &symbolic.rows[source.rows.start + progress[d] as usize..source.rows.end];
            let (inside, height) =
                (rows.iter().take_while(|&&row| (row as usize) < end).count(), source.rows.len());
            let update = Update {
                rows,
                inside,
                panel: &finished[source.offset..][..height * source.width],
                height,
                pivots: &pivots[source.first..][..source.width],
            };
            target.subtract(&update, panel);
            waiting = next[d];
            progress[d] += inside as u32;
            if let Some(&row) = rows.get(inside) {
                next[d] = std::mem::replace(&mut heads[symbolic.owner[row as usize] as usize], d as u32);
            }
        }
        if !target.batch.is_empty() {
            target.flush(panel);
        }
        factor_panel(panel, rows.len(), 0, &mut pivots[node.first..end])?;
        is_allowed(&pivots[node.first..end]).then_some(())?;
        progress[s] = node.width as u32;
        if let Some(&row) = rows.get(node.width) {
            next[s] = std::mem::replace(&mut heads[symbolic.owner[row as usize] as usize], s as u32);
        }
    }
    Some(())
}

/// A pivot of the wrong sign is rounding, and so is its column. A far larger pivot makes that harmless.
#[inline]
pub fn mended(pivot: f64, expected: f64) -> Option<f64> {
    const INFLATION: f64 = 1e4;
    const LEAST_REPLACEMENT: f64 = 1e-7;
    let pivot = match expected != 0.0 && pivot * expected <= 0.0 {
        true => (INFLATION * pivot.abs()).max(LEAST_REPLACEMENT).copysign(expected),
        false => pivot,
    };
    pivot.is_normal().then_some(pivot)
}

/// Factors columns of a panel, the first of which has its diagonal in row `top`.
fn factor_panel(panel: &mut [f64], height: usize, top: usize, pivots: &mut [f64]) -> Option<()> {
    const NARROW: usize = 16;
    let width = pivots.len();
    if width > NARROW {
        let half = width / 2;
        let ((left, right), (early, late)) = (panel.split_at_mut(half * height), pivots.split_at_mut(half));
        factor_panel(left, height, top, early)?;
        let (below, rest) = (top + half, width - half);
        let mut scaled = Vec::with_capacity(half * rest);
        for (column, pivot) in left.chunks(height).zip(early.iter()) {
            scaled.extend(column[below..below + rest].iter().map(|l| l * pivot));
        }
        multiply_add(
            Shape::new(height, rest).view_mut(right).subrows_mut(below, height - below),
            -1.0,
            Shape::new(height, half).view(left).subrows(below, height - below),
            Shape::new(rest, half).view(&scaled).transpose(),
        );
        return factor_panel(right, height, below, late);
    }
    for j in 0..width {
        let (done, rest) = panel.split_at_mut(j * height);
        let column = &mut rest[top + j..height];
        for (earlier, pivot) in done.chunks(height).zip(pivots.iter()) {
            add_multiple(-earlier[top + j] * pivot, &earlier[top + j..], column);
        }
        let pivot = mended(column[0], pivots[j])?;
        let inverse = pivot.recip();
        column[1..].iter_mut().for_each(|entry| *entry *= inverse);
        pivots[j] = pivot;
    }
    Some(())
}

/// Ascending rows, if they are many and consecutive, as those under a dense block of constraints are.
#[inline]
fn as_run(rows: &[u32]) -> Option<Range<usize>> {
    let run = *rows.first()? as usize..*rows.last()? as usize + 1;
    (rows.len() >= LONG && run.len() == rows.len()).then_some(run)
}

pub fn solve(symbolic: &Symbolic, panels: &[f64], pivots: &[f64], x: &mut [f64]) {
    let parts = |node: &Supernode| {
        (&symbolic.rows[node.rows.clone()], &panels[node.offset..][..node.rows.len() * node.width])
    };
    let (wide, mut local) = (&symbolic.supernodes[symbolic.fringe.columns..], Vec::new());
    symbolic.fringe.forward(&symbolic.rows, panels, x);
    for (rows, panel) in wide.iter().map(parts) {
        if panel.len() == rows.len() {
            let value = x[rows[0] as usize];
            match as_run(&rows[1..]) {
                Some(run) => axpy(-value, &panel[1..], &mut x[run]),
                None => rows[1..].iter().zip(&panel[1..]).for_each(|(&row, l)| x[row as usize] -= l * value),
            }
            continue;
        }
        local.clear();
        local.extend(rows.iter().map(|&row| x[row as usize]));
        for (j, column) in panel.chunks(rows.len()).enumerate() {
            add_multiple(-local[j], &column[j + 1..], &mut local[j + 1..]);
        }
        rows.iter().zip(&local).for_each(|(&row, value)| x[row as usize] = *value);
    }
    x.iter_mut().zip(pivots).for_each(|(x, pivot)| *x /= pivot);
    for node in wide.iter().rev() {
        let (rows, panel) = parts(node);
        if node.width == 1 {
            x[node.first] -= match as_run(&rows[1..]) {
                Some(run) => dot(&panel[1..], &x[run]),
                None => sparse_dot(&rows[1..], &panel[1..], x),
            };
        } else {
            local.clear();
            local.extend(rows.iter().map(|&row| x[row as usize]));
            for (j, column) in panel.chunks(rows.len()).enumerate().rev() {
                let (column, later) = (&column[j + 1..], &local[j + 1..]);
                local[j] -= if column.len() >= LONG {
                    dot(column, later)
                } else {
                    column.iter().zip(later).map(|(l, x)| l * x).sum()
                };
            }
            x[node.first..][..node.width].copy_from_slice(&local[..node.width]);
        }
    }
    symbolic.fringe.backward(&symbolic.rows, panels, x);
}
