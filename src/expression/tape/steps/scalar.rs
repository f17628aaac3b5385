//! Operations on single numbers, with as little as possible around the arithmetic.

use crate::expression::atoms::entrywise::{binary_at, unary_at};
use crate::expression::atoms::scalar::{binary_vanishes, times};
use crate::expression::graph::{Binary, Unary};
use crate::expression::tape::memory::{Input, Reader, Slot, Writer};
use crate::expression::tape::step::{Entries, Step};

#[derive(Clone, Copy)]
enum Argument {
    /// Its index in the arena.
    Varying(usize),
    Constant(f64),
}

impl Argument {
    fn new(input: &Input) -> Self {
        match input {
            Input::Varying(slot) => Argument::Varying(slot.start),
            Input::Constant(matrix) => Argument::Constant(matrix.stored()[0]),
        }
    }

    #[inline]
    fn value(self, values: Reader<'_>) -> f64 {
        match self {
            Argument::Varying(index) => values.at(index),
            Argument::Constant(value) => value,
        }
    }

    fn index(self) -> Option<usize> {
        if let Argument::Varying(index) = self { Some(index) } else { None }
    }
}

/// A sum of multiples, added from first to last.
#[derive(Clone, Default)]
pub struct Combination(Vec<(f64, Argument)>);

impl Combination {
    pub fn of(factor: f64, input: &Input) -> Self {
        Self(vec![(factor, Argument::new(input))])
    }

    pub fn plus(mut self, sign: f64, other: Combination) -> Self {
        self.0.extend(other.0.into_iter().map(|(factor, argument)| (sign * factor, argument)));
        self
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn inputs(&self) -> Vec<Slot> {
        self.varying().map(|(_, start)| Slot { start, len: 1 }).collect()
    }

    fn varying(&self) -> impl Iterator<Item = (f64, usize)> {
        self.0.iter().filter_map(|&(factor, argument)| Some((factor, argument.index()?)))
    }
}

impl Step for Combination {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        output[0] = self.0.iter().map(|(factor, argument)| factor * argument.value(values)).sum();
    }

    fn tangent(&mut self, _: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        output[0] = self.varying().map(|(factor, index)| times(factor, tangents.at(index))).sum();
    }

    fn pull(&mut self, _: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        self.varying().for_each(|(factor, index)| adjoints.add(index, times(factor, weights[0])));
    }

    fn cost(&self) -> usize {
        4 * self.len()
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        Some(self.len())
    }

    fn jacobian(&mut self, _: Reader<'_>, entries: &mut Entries) {
        self.varying().for_each(|(factor, index)| entries.push(0, index, factor));
    }
}

#[derive(Clone, Copy)]
pub enum ScalarOp {
    Unary(Unary),
    Binary(Binary),
}

/// The arguments between which second partials are taken.
const PAIRS: [[usize; 2]; 3] = [[0, 0], [0, 1], [1, 1]];

pub struct Scalar {
    op: ScalarOp,
    /// A function of one argument has a constant second one.
    arguments: [Argument; 2],
    /// For each of [`PAIRS`] whose partial is not always zero, where its arguments lie.
    curved: [Option<[usize; 2]>; 3],
    first: Option<[f64; 2]>,
    second: Option<[f64; 3]>,
}

fn orders([a, b]: [usize; 2]) -> [u8; 2] {
    [2 - (a + b) as u8, (a + b) as u8]
}

impl Scalar {
    pub fn new(op: ScalarOp, inputs: &[Input]) -> Self {
        let arguments = [0, 1].map(|k| inputs.get(k).map_or(Argument::Constant(0.0), Argument::new));
        let curved = PAIRS.map(|pair| {
            let vanishes = match op {
                ScalarOp::Unary(op) => op.vanishes(2),
                ScalarOp::Binary(op) => binary_vanishes(op, orders(pair)),
            };
            (!vanishes).then_some([arguments[pair[0]].index()?, arguments[pair[1]].index()?])
        });
        Self { op, arguments, curved, first: None, second: None }
    }

    /// The derivative of the given orders in the two arguments.
    #[inline]
    fn derivative(&self, orders: [u8; 2], values: Reader<'_>) -> f64 {
        let a = self.arguments[0].value(values);
        match self.op {
            ScalarOp::Unary(op) => unary_at(op, orders[0], a),
            ScalarOp::Binary(op) => binary_at(op, orders, a, self.arguments[1].value(values)),
        }
    }

    /// Each argument that varies, with the partial in it.
    #[inline]
    fn slopes(&mut self, values: Reader<'_>) -> impl Iterator<Item = (usize, f64)> {
        let arguments = self.arguments;
        let slope = |k: usize, orders| arguments[k].index().map_or(0.0, |_| self.derivative(orders, values));
        let first = self.first.unwrap_or_else(|| [slope(0, [1, 0]), slope(1, [0, 1])]);
        self.first = Some(first);
        (0..2).filter_map(move |k| Some((arguments[k].index()?, first[k])))
    }

    /// Each second partial with the places of its arguments, and whether it is a mixed one.
    #[inline]
    fn curvatures(&mut self, values: Reader<'_>) -> impl Iterator<Item = ([usize; 2], f64, bool)> {
        let curved = self.curved;
        let curvature = |k: usize| curved[k].map_or(0.0, |_| self.derivative(orders(PAIRS[k]), values));
        let second = self.second.unwrap_or_else(|| [0, 1, 2].map(curvature));
        self.second = Some(second);
        (0..3).filter_map(move |k| Some((curved[k]?, second[k], k == 1)))
    }
}

impl Step for Scalar {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        (self.first, self.second) = (None, None);
        output[0] = self.derivative([0, 0], values);
    }

    fn tangent(&mut self, values: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        output[0] = self.slopes(values).map(|(index, slope)| times(slope, tangents.at(index))).sum();
    }

    fn pull(&mut self, values: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        self.slopes(values).for_each(|(index, slope)| adjoints.add(index, times(slope, weights[0])));
    }

    fn cost(&self) -> usize {
        self.arguments.len()
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        Some(self.arguments.len())
    }

    fn jacobian(&mut self, values: Reader<'_>, entries: &mut Entries) {
        self.slopes(values).for_each(|(index, slope)| entries.push(0, index, slope));
    }

    fn curved_in(&mut self) -> Vec<Slot> {
        self.curved.iter().flatten().flatten().map(|&start| Slot { start, len: 1 }).collect()
    }

    fn curve(
        &mut self,
        values: Reader<'_>,
        weights: &[f64],
        tangents: Reader<'_>,
        adjoints: &mut Writer<'_>,
    ) {
        for ([i, j], curvature, mixed) in self.curvatures(values) {
            let weighted = times(weights[0], curvature);
            adjoints.add(i, times(weighted, tangents.at(j)));
            if mixed {
                adjoints.add(j, times(weighted, tangents.at(i)));
            }
        }
    }

    fn hessian_size(&mut self) -> Option<usize> {
        Some(4)
    }

    fn hessian(&mut self, values: Reader<'_>, weights: &[f64], entries: &mut Entries) {
        for ([i, j], curvature, mixed) in self.curvatures(values) {
            (if mixed { Entries::push_pair } else { Entries::push })(
                entries,
                i,
                j,
                times(weights[0], curvature),
            );
        }
    }
}
