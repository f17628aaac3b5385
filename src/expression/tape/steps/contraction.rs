//! Many short inner products between lines of two inputs: sampled entries of a product, or products of pages.
//!
//! Each line is copied once into whole vector registers. An inner product then reads two short runs of memory,
//! where a kernel would look up an index for each factor.

use crate::expression::graph::Grouping;
use crate::expression::tape::memory::{Reader, Slot, Writer};
use crate::expression::tape::step::{Entries, Step};
use crate::linalg::Shape;
use crate::linalg::vector::with_simd;

const LANES: usize = 4;
type Chunk = [f64; LANES];

/// Runs `body` with the number of chunks in a line. The shortest lines get a copy of it with no inner loop.
#[inline(always)]
fn with_width(len: usize, body: impl FnOnce(usize)) {
    with_simd(
        #[inline(always)]
        move || if len <= LANES { body(1) } else { body(len.div_ceil(LANES)) },
    );
}

/// The lines of one input.
struct Lines {
    input: Slot,
    /// The first entry of each distinct line, and the distance to its next ones.
    starts: Vec<u32>,
    stride: usize,
    /// The line of each inner product.
    numbers: Vec<u32>,
    values: Vec<Chunk>,
    tangents: Vec<Chunk>,
    adjoints: Vec<Chunk>,
}

pub struct Contraction {
    sides: [Lines; 2],
    len: usize,
}

impl Lines {
    /// Term k of sum number o reads `indices[o * across + k * within]`.
    fn new(input: Slot, indices: &[u32], len: usize, [across, within]: [usize; 2]) -> Option<Self> {
        let stride = indices[within].checked_sub(indices[0])? as usize;
        let (mut known, mut starts, mut numbers) = (vec![u32::MAX; input.len], Vec::new(), Vec::new());
        for first in (0..indices.len() / len).map(|sum| sum * across) {
            let start = indices[first];
            if (1..len).any(|k| indices[first + k * within] as usize != start as usize + k * stride) {
                return None;
            }
            if known[start as usize] == u32::MAX {
                known[start as usize] = starts.len() as u32;
                starts.push(start);
            }
            numbers.push(known[start as usize]);
        }
        let [values, tangents, adjoints] =
            [(); 3].map(|()| vec![[0.0; LANES]; starts.len() * len.div_ceil(LANES)]);
        Some(Self { input, starts, stride, numbers, values, tangents, adjoints })
    }

    fn pack(&mut self, len: usize, arena: Reader<'_>, are_tangents: bool) {
        let (source, packed) =
            (arena.slot(self.input), if are_tangents { &mut self.tangents } else { &mut self.values });
        for (line, &start) in
            packed.as_flattened_mut().chunks_exact_mut(len.next_multiple_of(LANES)).zip(&self.starts)
        {
            line[..len]
                .iter_mut()
                .enumerate()
                .for_each(|(k, entry)| *entry = source[start as usize + k * self.stride]);
        }
    }

    fn add_adjoints(&self, len: usize, adjoints: &mut Writer<'_>) {
        let target = adjoints.slot(self.input);
        for (line, &start) in
            self.adjoints.as_flattened().chunks_exact(len.next_multiple_of(LANES)).zip(&self.starts)
        {
            line[..len]
                .iter()
                .enumerate()
                .for_each(|(k, entry)| target[start as usize + k * self.stride] += entry);
        }
    }

    /// Where in the arena term k of a sum lies.
    fn address(&self, sum: usize, k: usize) -> usize {
        self.input.start + self.starts[self.numbers[sum] as usize] as usize + k * self.stride
    }
}

impl Contraction {
    /// The sums over the groups of a product of two gathers of this shape, if each group reads a line of each
    /// and there are enough of them to repay the search for lines.
    pub fn new(sides: [(Slot, &[u32]); 2], grouping: &Grouping, shape: Shape) -> Option<Self> {
        const SPARSEST: usize = 8;
        let (len, steps) = match grouping {
            _ if sides.iter().any(|side| side.0.len > SPARSEST * shape.len()) => return None,
            Grouping::Columns => (shape.rows, [shape.rows, 1]),
            Grouping::Rows => (shape.cols, [1, shape.rows]),
            _ => return None,
        };
        let [left, right] =
            sides.map(|(input, indices)| (len > 1).then(|| Lines::new(input, indices, len, steps)).flatten());
        Some(Self { sides: [left?, right?], len })
    }

    /// For each sum, the inner products of these N pairs of packed inputs, added up.
    fn products<const N: usize>(&self, pairs: [[&[Chunk]; 2]; N], output: &mut [f64]) {
        let [left, right] = &self.sides;
        with_width(
            self.len,
            #[inline(always)]
            |width| {
                for ((&i, &j), out) in left.numbers.iter().zip(&right.numbers).zip(output) {
                    let mut sums = [0.0; LANES];
                    for chunk in 0..width {
                        for [a, b] in pairs {
                            let (x, y) = (a[i as usize * width + chunk], b[j as usize * width + chunk]);
                            for lane in 0..LANES {
                                sums[lane] += x[lane] * y[lane];
                            }
                        }
                    }
                    *out = (sums[0] + sums[2]) + (sums[1] + sums[3]);
                }
            },
        );
    }

    /// Adds to each side's adjoint the weights times the other side's values, or its tangents.
    fn backwards(&mut self, weights: &[f64], at_tangents: bool, adjoints: &mut Writer<'_>) {
        let [left, right] = &mut self.sides;
        let [a, b] = if at_tangents {
            [&left.tangents[..], &right.tangents]
        } else {
            [&left.values[..], &right.values]
        };
        let (to_a, to_b, lines) =
            (&mut left.adjoints[..], &mut right.adjoints[..], left.numbers.iter().zip(&right.numbers));
        to_a.as_flattened_mut().fill(0.0);
        to_b.as_flattened_mut().fill(0.0);
        with_width(
            self.len,
            #[inline(always)]
            move |width| {
                for ((&i, &j), &weight) in lines.zip(weights) {
                    for chunk in 0..width {
                        let (i, j) = (i as usize * width + chunk, j as usize * width + chunk);
                        let (x, y, mut first, mut second) = (a[i], b[j], to_a[i], to_b[j]);
                        for lane in 0..LANES {
                            first[lane] += weight * y[lane];
                            second[lane] += weight * x[lane];
                        }
                        (to_a[i], to_b[j]) = (first, second);
                    }
                }
            },
        );
        self.sides.iter().for_each(|side| side.add_adjoints(self.len, adjoints));
    }

    fn for_each_term(&self, mut visit: impl FnMut(usize, [usize; 2])) {
        for sum in 0..self.sides[0].numbers.len() {
            (0..self.len).for_each(|k| visit(sum, self.sides.each_ref().map(|side| side.address(sum, k))));
        }
    }
}

impl Step for Contraction {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        self.sides.iter_mut().for_each(|side| side.pack(self.len, values, false));
        self.products([[&self.sides[0].values, &self.sides[1].values]], output);
    }

    fn tangent(&mut self, _: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        self.sides.iter_mut().for_each(|side| side.pack(self.len, tangents, true));
        let [left, right] = &self.sides;
        self.products([[&left.tangents, &right.values], [&left.values, &right.tangents]], output);
    }

    fn pull(&mut self, _: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        self.backwards(weights, false, adjoints);
    }

    fn cost(&self) -> usize {
        2 * self.len * self.sides[0].numbers.len()
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        Some(self.cost())
    }

    fn jacobian(&mut self, values: Reader<'_>, entries: &mut Entries) {
        self.for_each_term(|sum, [a, b]| {
            entries.push(sum, a, values.at(b));
            entries.push(sum, b, values.at(a));
        });
    }

    fn curved_in(&mut self) -> Vec<Slot> {
        self.sides.iter().map(|side| side.input).collect()
    }

    /// It is bilinear, so its second derivative is its first, taken at the tangents.
    fn curve(&mut self, _: Reader<'_>, weights: &[f64], tangents: Reader<'_>, adjoints: &mut Writer<'_>) {
        self.sides.iter_mut().for_each(|side| side.pack(self.len, tangents, true));
        self.backwards(weights, true, adjoints);
    }

    fn hessian_size(&mut self) -> Option<usize> {
        Some(self.cost())
    }

    fn hessian(&mut self, _: Reader<'_>, weights: &[f64], entries: &mut Entries) {
        self.for_each_term(|sum, [a, b]| entries.push_pair(a, b, weights[sum]));
    }
}
