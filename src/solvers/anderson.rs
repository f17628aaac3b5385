//! Anderson's acceleration of a fixed-point iteration s ← T(s), with the regularisation of Fu, Zhang and Boyd.

use std::collections::VecDeque;

use crate::linalg::vector::{axpy, combine, dot};
use crate::linalg::{Dense, DenseCholesky, column_dots, column_sum};

const MEMORY: usize = 10;
const REGULARISATION: f64 = 1e-5;
/// Of the squared residual, in one extrapolation.
const MOST_GROWTH: f64 = 4.0;
/// Where the residual changes by less than the root of this share, T only shifts s towards a kink.
const DRIFT: f64 = 1e-4;

/// T(s) and the weighted T(s) − s, or their changes over one step.
#[derive(Default)]
struct Sample {
    image: Vec<f64>,
    residual: Vec<f64>,
}

struct Change {
    sample: Sample,
    /// The products of its residual with its own and the earlier ones, the latest first.
    overlaps: Vec<f64>,
    /// The squared residual before it, which stands for the change in s.
    size: f64,
}

#[derive(Default)]
pub struct Anderson {
    last: Option<Sample>,
    /// The latest first.
    changes: VecDeque<Change>,
    /// The multiple of the plain step, which doubles while s drifts.
    stride: f64,
}

impl Anderson {
    fn overlaps(&self, residual: &[f64]) -> Vec<f64> {
        let columns: Vec<&[f64]> = self.changes.iter().map(|it| &it.sample.residual[..]).collect();
        let mut overlaps = vec![0.0; columns.len()];
        column_dots(&columns, residual, &mut overlaps);
        overlaps
    }

    /// Replaces s by the next point, given `image` = T(s). T should be nonexpansive in the norm of the `weights`.
    pub fn advance(&mut self, s: &mut [f64], image: Vec<f64>, weights: &[f64]) {
        let mut residual = vec![0.0; s.len()];
        combine(&mut residual, [&image, s, weights], |[image, s, weight]| (image - s) * weight);
        let mut is_drifting = false;
        if let Some(mut last) = self.last.take() {
            let (before, now) = (dot(&last.residual, &last.residual), dot(&residual, &residual));
            // The extrapolation has failed, so the plain step takes its place.
            if !self.changes.is_empty() && (now > MOST_GROWTH * before || now.is_nan()) {
                *self = Self::default();
                return s.copy_from_slice(&last.image);
            }
            axpy(-1.0, &image, &mut last.image);
            axpy(-1.0, &residual, &mut last.residual);
            self.changes.truncate(MEMORY - 1);
            let overlaps =
                [vec![dot(&last.residual, &last.residual)], self.overlaps(&last.residual)].concat();
            is_drifting = overlaps[0] <= DRIFT * now;
            self.changes.push_front(Change { sample: last, overlaps, size: before });
        }
        self.stride = if is_drifting { 2.0 * self.stride.max(1.0) } else { 1.0 };
        s.iter_mut().zip(&image).for_each(|(s, image)| *s = image + (self.stride - 1.0) * (image - *s));
        if !is_drifting {
            self.extrapolate(&residual, s);
        }
        self.last = Some(Sample { image, residual });
    }

    /// Takes from T(s) the combination of its changes whose residuals best cancel its own.
    fn extrapolate(&self, residual: &[f64], image: &mut [f64]) {
        let ridge = REGULARISATION * self.changes.iter().map(|it| it.overlaps[0] + it.size).sum::<f64>();
        let overlap = |i: usize, j: usize| {
            self.changes[i.min(j)].overlaps[i.abs_diff(j)] + if i == j { ridge } else { 0.0 }
        };
        let mut shares = self.overlaps(residual);
        let gram = Dense::from_fn(shares.len(), shares.len(), overlap);
        let Some(factor) = Some(gram).filter(|it| it.rows > 0).and_then(DenseCholesky::new) else { return };
        factor.solve(&mut shares);
        let (columns, mut sum): (Vec<&[f64]>, _) =
            (self.changes.iter().map(|it| &it.sample.image[..]).collect(), vec![0.0; image.len()]);
        column_sum(&columns, &shares, &mut sum);
        axpy(-1.0, &sum, image);
    }
}
