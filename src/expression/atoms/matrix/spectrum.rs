//! Eigenvalues and singular values, with their derivatives.
//!
//! Equal values have no derivative, but a symmetric function of them has. So the tangent first turns their
//! vectors to diagonalise the change. It is then the directional derivative, and the adjoint that follows in
//! a Hessian product finds the basis in which that product is exact.

use std::ops::Range;
use std::sync::Arc;

use super::algebra::{from_bases, in_bases, inner, outer, plus, plus_product, product, scaled_columns};
use super::{Arguments, Expanded, Expansion};
use crate::linalg::vector::{dot, max_abs};
use crate::linalg::{Dense, Eigen, Svd};

/// Values that differ by less than this share of the largest are equal. The error is of this size on either
/// side: from the gap below it, and from rounding over the gap above it.
const TIE: f64 = 1e-8;

#[derive(Clone, Copy)]
pub enum Wanted {
    All,
    /// So many of the largest.
    Largest(usize),
}

impl Wanted {
    fn count(self, all: usize) -> usize {
        if let Wanted::Largest(count) = self { count.min(all) } else { all }
    }
}

/// X = U diag(values) Vᵀ, where U = V for eigenvalues.
struct Spectrum {
    factors: Arc<Svd>,
    symmetric: bool,
    kept: Range<usize>,
    tie: f64,
    /// The runs of equal values among those kept, and the number of singular values that are not zero.
    ties: Vec<Range<usize>>,
    rank: usize,
}

/// Rising.
pub fn eigenvalues(at: &Arguments, wanted: Wanted) -> Option<Expanded> {
    let Eigen { values, vectors } = &**at.first.eigen()?;
    let first = values.len() - wanted.count(values.len());
    let factors = Svd { u: vectors.clone(), values: values.clone(), v: vectors.clone() };
    Some(Spectrum::expanded(Arc::new(factors), true, first..values.len()))
}

/// Falling.
pub fn singular_values(at: &Arguments, wanted: Wanted) -> Option<Expanded> {
    let factors = at.first.svd()?.clone();
    let count = wanted.count(factors.values.len());
    Some(Spectrum::expanded(factors, false, 0..count))
}

fn columns(a: &Dense, range: &Range<usize>) -> Dense {
    Dense::new(a.rows, range.len(), a.data[range.start * a.rows..range.end * a.rows].to_vec())
}

fn set_columns(a: &mut Dense, first: usize, new: &Dense) {
    a.data[first * new.rows..][..new.data.len()].copy_from_slice(&new.data);
}

/// (I − U Uᵀ) A.
fn outside(u: &Dense, a: Dense) -> Dense {
    let along = inner(u, &a);
    plus_product(a, -1.0, u, &along)
}

impl Spectrum {
    fn expanded(factors: Arc<Svd>, symmetric: bool, kept: Range<usize>) -> Expanded {
        let values = &factors.values;
        let tie = TIE * max_abs(values);
        let rank = if symmetric { values.len() } else { values.partition_point(|&value| value > tie) };
        let (mut ties, mut start) = (Vec::new(), kept.start);
        for run in values[kept.start..kept.end.min(rank)].chunk_by(|a, b| (a - b).abs() <= tie) {
            ties.extend((run.len() > 1).then_some(start..start + run.len()));
            start += run.len();
        }
        (
            Dense::column(values[kept.clone()].to_vec()),
            Box::new(Self { factors, symmetric, kept, tie, ties, rank }),
        )
    }

    fn turn_ties(&mut self, change: &Dense) {
        let Svd { u, values, v } = &*self.factors;
        let mut turned = Svd { u: u.clone(), values: values.clone(), v: v.clone() };
        for run in &self.ties {
            let (left, right) = (columns(u, run), columns(v, run));
            let Some(within) = in_bases(&left, change, &right).symmetric_part().symmetric_eigen() else {
                continue;
            };
            let order: Vec<usize> =
                (0..run.len()).map(|k| if self.symmetric { k } else { run.len() - 1 - k }).collect();
            let turn = within.vectors.select_columns(&order);
            set_columns(&mut turned.u, run.start, &product(&left, &turn));
            set_columns(&mut turned.v, run.start, &product(&right, &turn));
        }
        // Zero singular values move as those of the change between the two null spaces.
        if self.rank < self.kept.end {
            let rest = outside(&columns(u, &(0..self.rank)), change.clone());
            if let Some(rest) = outside(&columns(v, &(0..self.rank)), rest.transposed()).svd() {
                let moving = rest.values.partition_point(|&value| value > TIE * max_abs(&change.data));
                let zeros = 0..moving.min(values.len() - self.rank);
                turned.u.data[self.rank * u.rows..].fill(0.0);
                set_columns(&mut turned.u, self.rank, &columns(&rest.v, &zeros));
                set_columns(&mut turned.v, self.rank, &columns(&rest.u, &zeros));
            }
        }
        self.factors = Arc::new(turned);
    }

    fn weight(&self, weights: &Dense, k: usize) -> f64 {
        if self.kept.contains(&k) { weights.data[k - self.kept.start] } else { 0.0 }
    }
}

impl Expansion for Spectrum {
    fn tangent(&mut self, changes: &[Dense]) -> Dense {
        if !self.ties.is_empty() || self.rank < self.kept.end {
            self.turn_ties(&changes[0]);
        }
        let moved = product(&changes[0], &columns(&self.factors.v, &self.kept));
        Dense::from_fn(moved.cols, 1, |k, _| dot(self.factors.u.col(self.kept.start + k), moved.col(k)))
    }

    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense> {
        let left = scaled_columns(columns(&self.factors.u, &self.kept), weights.data.iter().copied());
        vec![outer(&left, &columns(&self.factors.v, &self.kept))]
    }

    /// Of M = UᵀEV, the symmetric part is weighted by (wᵢ − wⱼ)/(σᵢ − σⱼ) and the skew part by
    /// (wᵢ + wⱼ)/(σᵢ + σⱼ). What E has outside the ranges of U and V is weighted by w/σ.
    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense> {
        let (Svd { u, values, v }, change) = (&*self.factors, &changes[0]);
        let (size, weight) = (self.rank, |k| self.weight(weights, k));
        let (u, v) = (columns(u, &(0..size)), columns(v, &(0..size)));
        let m = in_bases(&u, change, &v);
        let quotient = |above: f64, below: f64| if below.abs() <= self.tie { 0.0 } else { above / below };
        let middle = Dense::from_fn(size, size, |i, j| {
            let even = quotient(weight(i) - weight(j), values[i] - values[j]);
            let odd =
                if self.symmetric { 0.0 } else { quotient(weight(i) + weight(j), values[i] + values[j]) };
            0.5 * (even * (m[(i, j)] + m[(j, i)]) + odd * (m[(i, j)] - m[(j, i)]))
        });
        let mut sum = from_bases(&u, &middle, &v);
        let over_values = |a: Dense| scaled_columns(a, (0..size).map(|k| weight(k) / values[k]));
        if size < u.rows {
            sum = plus(sum, 1.0, &outer(&over_values(outside(&u, product(change, &v))), &v));
        }
        if size < v.rows {
            sum = plus(sum, 1.0, &outer(&u, &over_values(outside(&v, inner(change, &u)))));
        }
        vec![sum]
    }
}
