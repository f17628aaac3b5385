//! Differences, running sums and rotations along one axis.

use std::sync::Arc;

use super::entrywise::zip;
use crate::expression::graph::LinearOperator;
use crate::linalg::{Shape, Sparse};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// Down each column: `dim` 1.
    Down,
    /// Along each row: `dim` 2.
    Across,
}

/// The result is one shorter along `axis`.
pub fn diff(input: Shape, axis: Axis) -> Arc<dyn LinearOperator> {
    Arc::new(Diff(Runs::new(input, axis)))
}

pub fn cumsum(input: Shape, axis: Axis) -> Arc<dyn LinearOperator> {
    Arc::new(Cumsum(Runs::new(input, axis)))
}

/// Moves each entry `shift` places on, and those that fall off the end to the start.
pub fn circshift(input: Shape, axis: Axis, shift: i64) -> Arc<dyn LinearOperator> {
    let runs = Runs::new(input, axis);
    let places = shift.rem_euclid((runs.len / runs.step).max(1) as i64) as usize;
    Arc::new(Circshift { runs, shift: places * runs.step })
}

/// The input as `count` separate runs of `len` entries, in which neighbours lie `step` apart.
#[derive(Clone, Copy, Debug)]
struct Runs {
    count: usize,
    len: usize,
    step: usize,
}

impl Runs {
    fn new(shape: Shape, axis: Axis) -> Self {
        match axis {
            _ if shape.len() == 0 => Self { count: 0, len: 1, step: 1 },
            Axis::Down => Self { count: shape.cols, len: shape.rows, step: 1 },
            Axis::Across => Self { count: 1, len: shape.len(), step: shape.rows },
        }
    }

    fn each(self, input: &[f64], output: &mut [f64], map: impl Fn(&[f64], &mut [f64])) {
        if input.is_empty() || output.is_empty() {
            return output.fill(0.0);
        }
        let outputs = output.chunks_mut(output.len() / self.count);
        input.chunks(input.len() / self.count).zip(outputs).for_each(|(input, output)| map(input, output));
    }
}

#[derive(Debug)]
struct Diff(Runs);

impl LinearOperator for Diff {
    fn key(&self) -> String {
        format!("{self:?}")
    }

    fn apply(&self, input: &[f64], output: &mut [f64]) {
        self.0.each(input, output, |input, output| zip(&input[self.0.step..], input, output, |a, b| a - b));
    }

    fn adjoint(&self, input: &[f64], output: &mut [f64]) {
        let step = self.0.step;
        self.0.each(input, output, |input, output| {
            output[..step].iter_mut().zip(input).for_each(|(out, first)| *out = -first);
            zip(input, &input[step..], &mut output[step..], |a, b| a - b);
            output[input.len()..].copy_from_slice(&input[input.len() - step..]);
        });
    }

    fn sparse(&self) -> Option<Sparse> {
        let Runs { count, len, step } = self.0;
        let kept = len - step;
        let mut matrix = Sparse::with_rows(count * kept);
        for (run, k) in (0..count).flat_map(|run| (0..len).map(move |k| (run, k))) {
            let added = (k >= step).then(|| (run * kept + k - step, 1.0));
            matrix.push_column(added.into_iter().chain((k < kept).then_some((run * kept + k, -1.0))));
        }
        Some(matrix)
    }
}

#[derive(Debug)]
struct Cumsum(Runs);

impl LinearOperator for Cumsum {
    fn is_sum(&self) -> bool {
        true
    }

    fn key(&self) -> String {
        format!("{self:?}")
    }

    fn apply(&self, input: &[f64], output: &mut [f64]) {
        let Runs { len, step, .. } = self.0;
        self.0.each(input, output, |input, output| {
            output.copy_from_slice(input);
            (step..len).for_each(|k| output[k] += output[k - step]);
        });
    }

    fn adjoint(&self, input: &[f64], output: &mut [f64]) {
        let Runs { len, step, .. } = self.0;
        self.0.each(input, output, |input, output| {
            output.copy_from_slice(input);
            (step..len).rev().for_each(|k| output[k - step] += output[k]);
        });
    }

    fn sparse_inverse(&self) -> Option<Sparse> {
        let Runs { count, len, step } = self.0;
        let mut matrix = Sparse::with_rows(count * len);
        for k in 0..count * len {
            matrix.push_column(
                [(k, 1.0)].into_iter().chain((k % len + step < len).then_some((k + step, -1.0))),
            );
        }
        Some(matrix)
    }
}

#[derive(Debug)]
struct Circshift {
    runs: Runs,
    shift: usize,
}

impl Circshift {
    fn rotate(&self, shift: usize, input: &[f64], output: &mut [f64]) {
        self.runs.each(input, output, |input, output| {
            let (moved, wrapped) = input.split_at(input.len() - shift);
            output[shift..].copy_from_slice(moved);
            output[..shift].copy_from_slice(wrapped);
        });
    }
}

impl LinearOperator for Circshift {
    fn key(&self) -> String {
        format!("{self:?}")
    }

    fn apply(&self, input: &[f64], output: &mut [f64]) {
        self.rotate(self.shift, input, output);
    }

    fn adjoint(&self, input: &[f64], output: &mut [f64]) {
        self.rotate(self.runs.len - self.shift, input, output);
    }

    fn sparse(&self) -> Option<Sparse> {
        let Runs { count, len, .. } = self.runs;
        let mut matrix = Sparse::with_rows(count * len);
        (0..count * len).for_each(|k| matrix.push_column([(k - k % len + (k + self.shift) % len, 1.0)]));
        Some(matrix)
    }
}
