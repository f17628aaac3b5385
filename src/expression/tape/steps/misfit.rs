//! ‖UVᵀ − C‖² for thin U and V, through their Gram matrices. UVᵀ is not formed, so a derivative costs two passes
//! over C, or one if U is V and C is symmetric.

use std::sync::Arc;

use super::Side;
use crate::expression::rewrite::mirrors;
use crate::expression::tape::memory::{Reader, Slot, Writer};
use crate::expression::tape::step::{Entries, Step};
use crate::linalg::vector::{axpy, dot};
use crate::linalg::{Dense, Matrix, multiply_add};

/// Below this share of ‖C‖², the expanded square has lost too many digits, and the residual itself is summed.
const CANCELLED: f64 = 1e-3;

pub struct Misfit {
    /// U and V, which both vary.
    sides: [Side; 2],
    /// C is `sign` times this.
    target: Arc<Matrix>,
    sign: f64,
    target_squares: f64,
    is_symmetric: bool,
    /// At the point: U and V, their Gram matrices, and half the gradient in each, once it is known.
    factors: [Dense; 2],
    grams: [Dense; 2],
    slopes: [Option<Dense>; 2],
}

fn inner(a: &Dense, b: &Dense) -> Dense {
    Dense::product(a.view().transpose(), b.view())
}

impl Misfit {
    pub fn new(sides: [Side; 2], target: Arc<Matrix>, sign: f64) -> Self {
        let [left, right] = sides.each_ref().map(|side| (side.input.slot(), side.transposed));
        let is_symmetric = left == right && mirrors(&target, 1.0, &target.diagonal());
        let (target_squares, empty) = (dot(target.stored(), target.stored()), || [0, 1].map(|_| Dense::zeros(0, 0)));
        Self { sides, target, sign, target_squares, is_symmetric, factors: empty(), grams: empty(), slopes: [None, None] }
    }

    fn read(&self, arena: Reader<'_>) -> [Dense; 2] {
        self.sides.each_ref().map(|side| Dense::from_view(side.view(arena)))
    }

    /// −CV for side 0, and −CᵀU for side 1, where `other` stands for V or U.
    fn pulled(&self, side: usize, other: &Dense) -> Dense {
        let mut image = Dense::zeros(self.factors[side].rows, other.cols);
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
        let known = self.slopes[side].take().unwrap_or_else(|| {
            let mut slope = self.pulled(side, &self.factors[1 - side]);
            multiply_add(slope.view_mut(), 1.0, self.factors[side].view(), self.grams[1 - side].view());
            slope
        });
        self.slopes[side].insert(known)
    }

    fn add(&self, side: usize, weight: f64, change: &Dense, adjoints: &mut Writer<'_>) {
        let Side { input, transposed, .. } = &self.sides[side];
        let stored = if *transposed { &change.transposed() } else { change };
        input.slot().into_iter().for_each(|slot| axpy(weight, &stored.data, adjoints.slot(slot)));
    }

    /// A few columns at a time, which stay in the cache.
    fn summed(&self) -> f64 {
        const ENTRIES: usize = 8192;
        let ([left, right], target) = (&self.factors, self.target.dense());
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
    /// With S = U VᵀV − CV, the square is ‖C‖² + 2⟨U, S⟩ − ⟨UᵀU, VᵀV⟩.
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        self.factors = self.read(values);
        (self.grams, self.slopes) = (self.factors.each_ref().map(|factor| inner(factor, factor)), [None, None]);
        self.slope(0);
        let along = self.slopes[0].as_ref().map_or(0.0, |slope| dot(&slope.data, &self.factors[0].data));
        let expanded = self.target_squares + 2.0 * along - dot(&self.grams[0].data, &self.grams[1].data);
        output[0] = if expanded >= CANCELLED * self.target_squares { expanded } else { self.summed() };
    }

    fn tangent(&mut self, _: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        let (changes, (count, weight)) = (self.read(tangents), self.distinct());
        output[0] = (0..count).map(|side| weight * dot(&self.slope(side).data, &changes[side].data)).sum();
    }

    fn pull(&mut self, _: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        let (count, weight) = self.distinct();
        for side in (0..count).filter(|_| weights[0] != 0.0) {
            self.slope(side);
            self.slopes[side].iter().for_each(|slope| self.add(side, weight * weights[0], slope, adjoints));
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
            let turn = inner(&changes[other], &self.factors[other]).symmetric_part();
            multiply_add(change.view_mut(), 1.0, changes[side].view(), self.grams[other].view());
            multiply_add(change.view_mut(), 2.0, self.factors[side].view(), turn.view());
            self.add(side, weight * weights[0], &change, adjoints);
        }
    }
}
