//! Where each entry of a kernel finds its number in an array, or adds one to it.

use std::ops::Range;
use std::sync::Arc;

use super::program::BLOCK;
use crate::expression::atoms::reduce::sum;
use crate::expression::atoms::scalar::times;
use crate::expression::graph::Grouping;
use crate::linalg::Shape;
use crate::linalg::vector::{axpy, with_simd};

#[derive(Clone, Debug, PartialEq)]
pub enum Access {
    Strided(usize),
    /// A column of this length, once for each column of the kernel.
    Tiled(usize),
    /// Each number this many times over: a row against columns of this length.
    Stretched(usize),
    Indexed(Arc<[u32]>),
}

impl Access {
    /// All entries share one number.
    pub const SINGLE: Access = Access::Strided(0);
    pub const WHOLE: Access = Access::Strided(1);

    /// Takes each entry of a matrix to its group.
    pub fn grouped(grouping: &Grouping, shape: Shape) -> Access {
        match (grouping, shape.rows, shape.cols) {
            (Grouping::All, ..) | (Grouping::Columns, _, 1) | (Grouping::Rows, 1, _) => Access::SINGLE,
            (Grouping::Columns, 1, _) | (Grouping::Rows, _, 1) => Access::WHOLE,
            (Grouping::Columns, rows, _) => Access::Stretched(rows),
            (Grouping::Rows, rows, _) => Access::Tiled(rows),
            (Grouping::Labels(labels), ..) => Access::Indexed(labels.clone()),
        }
    }

    #[inline]
    fn index(&self, entry: usize) -> usize {
        match self {
            Access::Strided(step) => entry * step,
            Access::Tiled(rows) => entry % rows,
            Access::Stretched(rows) => entry / rows,
            Access::Indexed(indices) => indices[entry] as usize,
        }
    }

    /// `start` plus the index of each of `len` entries, from `first` on.
    pub fn addresses(&self, start: usize, first: usize, len: usize) -> [u32; BLOCK] {
        let mut addresses = [0; BLOCK];
        let places = addresses[..len].iter_mut().zip(first..);
        match self {
            Access::Strided(step) => places.for_each(|(place, entry)| *place = (start + entry * step) as u32),
            _ => places.for_each(|(place, entry)| *place = (start + self.index(entry)) as u32),
        }
        addresses
    }

    /// Fills `block` for the entries from `first` on.
    pub fn read(&self, source: &[f64], first: usize, block: &mut [f64]) {
        let len = block.len();
        match *self {
            Access::Strided(0) => fill(source[0], block),
            Access::Strided(2) => with_simd(
                #[inline(always)]
                move || {
                    let (pairs, last) = source[2 * first..][..2 * len - 1].as_chunks::<2>();
                    block.iter_mut().zip(pairs).for_each(|(out, pair)| *out = pair[0]);
                    block[len - 1] = last[0];
                },
            ),
            Access::Strided(step) => {
                block
                    .iter_mut()
                    .zip(source[first * step..].chunks(step))
                    .for_each(|(out, run)| *out = run[0]);
            }
            Access::Tiled(rows) => columns(rows, first, len, |part, i, _| {
                block[part.clone()].copy_from_slice(&source[i..i + part.len()]);
            }),
            Access::Stretched(rows) => columns(rows, first, len, |part, _, j| block[part].fill(source[j])),
            Access::Indexed(ref indices) => {
                block.iter_mut().zip(&indices[first..]).for_each(|(out, &k)| *out = source[k as usize]);
            }
        }
    }

    /// The adjoint of `read`, times `factor`.
    pub fn add(&self, factor: f64, block: &[f64], first: usize, target: &mut [f64]) {
        let len = block.len();
        match *self {
            _ if factor == 0.0 => {}
            _ if !factor.is_finite() => {
                (0..len).for_each(|k| target[self.index(first + k)] += times(factor, block[k]));
            }
            Access::Strided(0) => target[0] += factor * sum(block),
            Access::Strided(1) => axpy(factor, block, &mut target[first..first + len]),
            Access::Strided(step) => {
                let (runs, last) = target[step * first..].split_at_mut(step * (len - 1));
                runs.chunks_exact_mut(step).zip(block).for_each(|(run, value)| run[0] += factor * value);
                last[0] += factor * block[len - 1];
            }
            Access::Tiled(rows) => columns(rows, first, len, |part, i, _| {
                target[i..].iter_mut().zip(&block[part]).for_each(|(out, v)| *out += factor * v);
            }),
            Access::Stretched(rows) => {
                columns(rows, first, len, |part, _, j| target[j] += factor * sum(&block[part]));
            }
            Access::Indexed(ref indices) => {
                indices[first..].iter().zip(block).for_each(|(&k, v)| target[k as usize] += factor * v);
            }
        }
    }
}

pub fn fill(value: f64, block: &mut [f64]) {
    with_simd(
        #[inline(always)]
        move || block.fill(value),
    );
}

/// Cuts a block where the columns end. `visit` gets each part with the row and column at its start.
#[inline]
fn columns(rows: usize, first: usize, len: usize, mut visit: impl FnMut(Range<usize>, usize, usize)) {
    let (mut done, mut i, mut j) = (0, first % rows, first / rows);
    while done < len {
        let end = len.min(done + rows - i);
        visit(done..end, i, j);
        (done, i, j) = (end, 0, j + 1);
    }
}
