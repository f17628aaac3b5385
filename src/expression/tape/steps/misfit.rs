//! ‖UVᵀ − C‖² for thin U and V, through their Gram matrices. UVᵀ is not formed, so a derivative costs two passes
//! over C, or one if U is V and C is symmetric.

use std::sync::Arc;

use super::Side;
use crate::expression::atoms::matrix::algebra::inner;
use crate::expression::rewrite::mirrors;
use crate::expression::tape::memory::{Reader, Slot, Writer};
use crate::expression::tape::step::{Entries, Step};
use crate::linalg::vector::{axpy, dot, norm};
use crate::linalg::{Dense, Matrix, multiply_add};

/// An increment may carry this many times the rounding of the value itself.
const MOST_ROUNDING: f64 = 8.0;

/// U and V, their Gram matrices, the value, and half the gradient in each, once it is known.
struct Point {
    factors: [Dense; 2],
    grams: [Dense; 2],
    value: f64,
    slopes: [Option<Dense>; 2],
}

pub struct Misfit {
    /// U and V, which both vary.
    sides: [Side; 2],
    /// C is `sign` times this.
    target: Arc<Matrix>,
    sign: f64,
    target_norm: f64,
    is_symmetric: bool,
    at: Point,
    /// The last point whose gradient was taken.
    before: Option<Point>,
}

impl Point {
    fn new(factors: [Dense; 2]) -> Self {
        let grams = factors.each_ref().map(|factor| inner(factor, factor));
        Self { factors, grams, value: f64::NAN, slopes: [None, None] }
    }
}

impl Misfit {
    pub fn new(sides: [Side; 2], target: Arc<Matrix>, sign: f64) -> Self {
        let [left, right] = sides.each_ref().map(|side| (side.input.slot(), side.transposed));
        let is_symmetric = left == right && mirrors(&target, 1.0, &target.diagonal());
        let (target_norm, at) = (norm(target.stored()), Point::new([0, 1].map(|_| Dense::zeros(0, 0))));
        Self { sides, target, sign, target_norm, is_symmetric, at, before: None }
    }

    fn read(&self, arena: Reader<'_>) -> [Dense; 2] {
        self.sides.each_ref().map(|side| Dense::from_view(side.view(arena)))
    }

    /// −CV for side 0, and −CᵀU for side 1, where `other` stands for V or U.
    fn pulled(&self, side: usize, other: &Dense) -> Dense {
        let mut image = Dense::zeros(self.at.factors[side].rows, other.cols);
        match side == 1 || self.is_symmetric {
            true => self.target.apply_transposed(&other.data, &mut image.data),
            false => self.target.apply(&other.data, &mut image.data),
        }
        crate::linalg::vector::scale(-self.sign, &mut image.data);
        image
    }

    /// The sides that differ, and what each counts for.
    fn distinct(&self) -> (usize, f64) {
        if self.is_symmetric { (1, 4.0) } else { (2, 2.0) }
    }

    /// U VᵀV − CV, or its mirror image.
    fn slope(&mut self, side: usize) -> &Dense {
        let known = self.at.slopes[side].take().unwrap_or_else(|| {
            let mut slope = self.pulled(side, &self.at.factors[1 - side]);
            multiply_add(slope.view_mut(), 1.0, self.at.factors[side].view(), self.at.grams[1 - side].view());
            slope
        });
        self.at.slopes[side].insert(known)
    }

    fn add(&self, side: usize, weight: f64, change: &Dense, adjoints: &mut Writer<'_>) {
        let Side { input, transposed, .. } = &self.sides[side];
        let stored = if *transposed { &change.transposed() } else { change };
        input.slot().into_iter().for_each(|slot| axpy(weight, &stored.data, adjoints.slot(slot)));
    }

    /// The value from the one before, as V and then U move. Expanding the square itself would lose the digits that
    /// a line search needs, while an increment's rounding shrinks with the step.
    fn incremented(&mut self) -> Option<f64> {
        let (before, at) = (self.before.as_ref()?, &self.at);
        let [du, dv] = [0, 1].map(|side| {
            let mut change = at.factors[side].clone();
            axpy(-1.0, &before.factors[side].data, &mut change.data);
            change
        });
        let reach =
            norm(&du.data) * norm(&at.factors[1].data) + norm(&dv.data) * norm(&before.factors[0].data);
        let least = reach * self.target_norm / MOST_ROUNDING;
        (before.value >= least).then_some(())?;
        let bend = |change: &Dense, gram: &Dense| dot(&inner(change, change).data, &gram.data);
        let first_slope = before.slopes[self.distinct().0 - 1].as_ref()?;
        let known = before.value + 2.0 * dot(&dv.data, &first_slope.data) + bend(&dv, &before.grams[0])
            - bend(&du, &at.grams[1]);
        Some(known + 2.0 * dot(&du.data, &self.slope(0).data)).filter(|value| *value >= least)
    }

    /// A few columns at a time, which stay in the cache.
    fn summed(&self) -> f64 {
        const ENTRIES: usize = 8192;
        let ([left, right], target) = (&self.at.factors, self.target.dense());
        let (width, mut block) = (ENTRIES.div_ceil(left.rows), Dense::zeros(left.rows, 0));
        let squares = |(k, columns): (usize, &[f64])| {
            block.cols = columns.len() / left.rows;
            columns.clone_into(&mut block.data);
            let part = right.view().subrows(k * width, block.cols).transpose();
            multiply_add(block.view_mut(), -self.sign, left.view(), part);
            dot(&block.data, &block.data)
        };
        target.data.chunks(width * left.rows).enumerate().map(squares).sum()
    }
}

impl Step for Misfit {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        let (at, last) = (Point::new(self.read(values)), self.distinct().0 - 1);
        let left = std::mem::replace(&mut self.at, at);
        if left.slopes[last].is_some() {
            self.before = Some(left);
        }
        self.at.value = self.incremented().unwrap_or_else(|| self.summed());
        output[0] = self.at.value;
    }

    fn tangent(&mut self, _: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        let (changes, (count, weight)) = (self.read(tangents), self.distinct());
        output[0] = (0..count).map(|side| weight * dot(&self.slope(side).data, &changes[side].data)).sum();
    }

    fn pull(&mut self, _: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        let (count, weight) = self.distinct();
        for side in (0..count).filter(|_| weights[0] != 0.0) {
            self.slope(side);
            self.at.slopes[side]
                .iter()
                .for_each(|slope| self.add(side, weight * weights[0], slope, adjoints));
        }
    }

    fn cost(&self) -> usize {
        self.sides.iter().map(|side| side.stored.len()).sum()
    }

    fn curve_cost(&self) -> usize {
        let rank = self.sides[0].shape().cols;
        rank * (self.distinct().0 * self.target.stored().len() + 3 * self.cost())
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        None
    }

    fn jacobian(&mut self, _: Reader<'_>, _: &mut Entries) {}

    fn curved_in(&mut self) -> Vec<Slot> {
        self.sides.iter().filter_map(|side| side.input.slot()).collect()
    }

    /// dS = dU VᵀV + U (dVᵀV + VᵀdV) − C dV.
    fn curve(&mut self, _: Reader<'_>, weights: &[f64], tangents: Reader<'_>, adjoints: &mut Writer<'_>) {
        let (changes, (count, weight)) = (self.read(tangents), self.distinct());
        for (side, other) in [(0, 1), (1, 0)].into_iter().take(count) {
            let mut change = self.pulled(side, &changes[other]);
            let turn = inner(&changes[other], &self.at.factors[other]).symmetric_part();
            multiply_add(change.view_mut(), 1.0, changes[side].view(), self.at.grams[other].view());
            multiply_add(change.view_mut(), 2.0, self.at.factors[side].view(), turn.view());
            self.add(side, weight * weights[0], &change, adjoints);
        }
    }
}
