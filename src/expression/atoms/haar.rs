//! The orthonormal Haar wavelet transform, with as many levels as the length stays even.
//! The coarsest averages come first, and the finest details last.

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use super::separable::{Direction, Extent, LineTransform, Separable};
use super::with_scratch;
use crate::expression::graph::LinearOperator;
use crate::linalg::Shape;

pub fn haar(shape: Shape, extent: Extent, direction: Direction) -> Arc<dyn LinearOperator> {
    Separable::<Haar>::operator(shape, extent, direction)
}

struct Haar {
    len: usize,
    inverse: bool,
}

/// Its own inverse.
fn butterfly(a: f64, b: f64) -> [f64; 2] {
    [(a + b) * FRAC_1_SQRT_2, (a - b) * FRAC_1_SQRT_2]
}

fn split(input: &[f64], output: &mut [f64]) {
    let (averages, details) = output.split_at_mut(input.len() / 2);
    for ((average, detail), &[a, b]) in averages.iter_mut().zip(details).zip(input.as_chunks().0) {
        [*average, *detail] = butterfly(a, b);
    }
}

fn merge(input: &[f64], output: &mut [f64]) {
    let (averages, details) = input.split_at(input.len() / 2);
    for ((&average, &detail), pair) in averages.iter().zip(details).zip(output.as_chunks_mut().0) {
        *pair = butterfly(average, detail);
    }
}

impl LineTransform for Haar {
    const NAME: &str = "Haar transform";

    fn new(len: usize, direction: Direction) -> Self {
        Self { len, inverse: direction == Direction::Inverse }
    }

    fn transform(&self, adjoint: bool, lines: &mut [f64]) {
        let (levels, forward) = (self.len.trailing_zeros(), self.inverse == adjoint);
        with_scratch(self.len, |copy| {
            for line in lines.chunks_mut(self.len) {
                for level in 0..levels {
                    let len = self.len >> if forward { level } else { levels - 1 - level };
                    copy[..len].copy_from_slice(&line[..len]);
                    (if forward { split } else { merge })(&copy[..len], &mut line[..len]);
                }
            }
        });
    }
}
