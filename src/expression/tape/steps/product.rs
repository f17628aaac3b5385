//! The product of two dense matrices, either or both of which vary.

use faer::MatRef;

use crate::expression::tape::memory::{Input, Reader, Slot, Writer};
use crate::expression::tape::step::{Entries, Step};
use crate::linalg::{Shape, multiply, multiply_add};

pub struct Side {
    pub input: Input,
    pub stored: Shape,
    pub transposed: bool,
}

impl Side {
    pub fn shape(&self) -> Shape {
        if self.transposed { self.stored.transposed() } else { self.stored }
    }

    pub fn view<'a>(&'a self, arena: Reader<'a>) -> MatRef<'a, f64> {
        let stored = self.stored.view(arena.of(&self.input));
        if self.transposed { stored.transpose() } else { stored }
    }

    /// Where entry (i, j) of the factor is stored.
    fn offset(&self, i: usize, j: usize) -> usize {
        if self.transposed { j + i * self.stored.rows } else { i + j * self.stored.rows }
    }

    /// Adds a product to this factor's adjoint, if it has one.
    fn add(&self, adjoints: &mut Writer<'_>, a: MatRef<'_, f64>, b: MatRef<'_, f64>) {
        if let Some(slot) = self.input.slot() {
            let (a, b) = if self.transposed { (b.transpose(), a.transpose()) } else { (a, b) };
            multiply_add(self.stored.view_mut(adjoints.slot(slot)), 1.0, a, b);
        }
    }
}

pub struct Product(pub [Side; 2]);

impl Product {
    fn shape(&self) -> Shape {
        Shape::new(self.0[0].shape().rows, self.0[1].shape().cols)
    }

    fn multiplications(&self) -> usize {
        self.shape().len() * self.0[0].shape().cols
    }

    /// Calls `visit` for each multiplication, with the offsets of its result and of its two factors.
    fn for_each_multiplication(&self, mut visit: impl FnMut(usize, [usize; 2])) {
        let ([left, right], shape) = (&self.0, self.shape());
        for (i, j) in (0..shape.cols).flat_map(|j| (0..shape.rows).map(move |i| (i, j))) {
            (0..left.shape().cols)
                .for_each(|k| visit(i + j * shape.rows, [left.offset(i, k), right.offset(k, j)]));
        }
    }

    fn both_slots(&self) -> Option<[Slot; 2]> {
        Some([self.0[0].input.slot()?, self.0[1].input.slot()?])
    }
}

impl Step for Product {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        multiply(self.shape().view_mut(output), self.0[0].view(values), self.0[1].view(values));
    }

    fn tangent(&mut self, values: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        let [left, right] = &self.0;
        output.fill(0.0);
        for (side, [a, b]) in [(left, [tangents, values]), (right, [values, tangents])] {
            if side.input.slot().is_some() {
                multiply_add(self.shape().view_mut(output), 1.0, left.view(a), right.view(b));
            }
        }
    }

    fn pull(&mut self, values: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        let ([left, right], weights) = (&self.0, self.shape().view(weights));
        left.add(adjoints, weights, right.view(values).transpose());
        right.add(adjoints, left.view(values).transpose(), weights);
    }

    fn cost(&self) -> usize {
        self.multiplications() * self.0.iter().filter_map(|side| side.input.slot()).count()
    }

    fn speedup(&self) -> usize {
        const BLOCKED: usize = 16;
        self.0[0].shape().cols.clamp(1, BLOCKED)
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        Some(self.cost())
    }

    fn jacobian(&mut self, values: Reader<'_>, entries: &mut Entries) {
        for (side, other) in [(0, 1), (1, 0)] {
            let Some(slot) = self.0[side].input.slot() else { continue };
            let factors = values.of(&self.0[other].input);
            self.for_each_multiplication(|row, at| {
                entries.push(row, slot.start + at[side], factors[at[other]])
            });
        }
    }

    fn curved_in(&mut self) -> Vec<Slot> {
        self.both_slots().map(Vec::from).unwrap_or_default()
    }

    /// The product is bilinear, so its second derivative is its first, taken at the tangents.
    fn curve(&mut self, _: Reader<'_>, weights: &[f64], tangents: Reader<'_>, adjoints: &mut Writer<'_>) {
        self.pull(tangents, weights, adjoints);
    }

    fn hessian_size(&mut self) -> Option<usize> {
        Some(self.cost())
    }

    fn hessian(&mut self, _: Reader<'_>, weights: &[f64], entries: &mut Entries) {
        if let Some([left, right]) = self.both_slots() {
            self.for_each_multiplication(|row, [a, b]| {
                entries.push_pair(left.start + a, right.start + b, weights[row])
            });
        }
    }
}
