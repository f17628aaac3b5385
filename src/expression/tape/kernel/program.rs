//! Runs some cells of a formula over many entries, one block at a time, so that everything between
//! the loads and the results stays in the fastest cache.

use std::ops::Range;

use rayon::prelude::*;

use super::Access;
use super::access::fill;
use super::formula::{Cell, Feed, Formula, ScaledCell};
use crate::expression::atoms::entrywise::{apply_binary, apply_unary, map, zip};
use crate::expression::atoms::scalar::{guarded_dot, times};
use crate::expression::atoms::with_scratch;
use crate::linalg::threads_for;
use crate::linalg::vector::{dot, with_simd};

/// Long enough to repay choosing each instruction, and short enough for a few to fit in 32 kB.
pub const BLOCK: usize = 512;
/// The entries that a thread takes at a time.
const SHARE: usize = 16 * BLOCK;
/// The least calls of functions for which a second thread pays.
const PARALLEL_CALLS: usize = 60_000;

/// The arrays behind the feeds.
pub trait Feeds: Sync {
    fn array(&self, feed: Feed) -> (&[f64], &Access);
}

/// One block of one result, which is `factor` times `values`. A summed result may come as one number.
pub struct ResultBlock<'a> {
    pub result: usize,
    pub first: usize,
    pub factor: f64,
    pub values: &'a [f64],
}

#[derive(Clone, Copy)]
enum Location {
    Register(usize),
    /// The first number of a register.
    Head(usize),
    /// An array that is read in place.
    Array(Feed),
}

enum Instruction {
    Compute { cell: Cell, inputs: [Location; 4], register: usize },
    Emit { result: usize, factor: f64, from: Location },
}

#[derive(Default)]
pub struct Bytecode {
    instructions: Vec<Instruction>,
    registers: usize,
    /// The instructions that call a function such as exp.
    functions: usize,
}

impl Bytecode {
    /// A result that is zero is never emitted. `target` is how the weights are read.
    pub fn new(formula: &mut Formula, target: &Access, results: &[ScaledCell]) -> Self {
        let holders: Vec<Option<usize>> = (results.iter())
            .map(|&term| {
                (term != ScaledCell::ZERO).then(|| formula.plain(ScaledCell { factor: 1.0, ..term }))
            })
            .collect();
        let mut readers = vec![0_usize; formula.cells.len()];
        holders.iter().flatten().for_each(|&cell| readers[cell] += 1);
        for (number, cell) in formula.cells.iter().enumerate().rev() {
            if readers[number] > 0 {
                cell.inputs().iter().for_each(|&input| readers[input] += 1);
            }
        }
        let cells = fold_products(&formula.cells, &mut readers);
        let in_place = |feed| match feed {
            Feed::Value(k) | Feed::Tangent(k) => formula.operands[k].access == Access::WHOLE,
            Feed::Weight => *target == Access::WHOLE,
            Feed::Cached { .. } => true,
        };
        let mut program = Bytecode::default();
        let (mut locations, mut free) = (vec![Location::Register(0); readers.len()], Vec::new());
        for (number, cell) in cells.into_iter().enumerate() {
            if readers[number] == 0 {
                continue;
            }
            locations[number] = match cell {
                Cell::Load(feed) if in_place(feed) => Location::Array(feed),
                _ => program.compute(cell, &locations, free.pop()),
            };
            let mut read = cell.inputs().to_vec();
            for result in (0..results.len()).filter(|&result| holders[result] == Some(number)) {
                let (factor, from) = (results[result].factor, locations[number]);
                program.instructions.push(Instruction::Emit { result, factor, from });
                read.push(number);
            }
            for input in read {
                readers[input] -= 1;
                if let (0, Location::Register(k) | Location::Head(k)) = (readers[input], locations[input]) {
                    free.push(k);
                }
            }
        }
        program
    }

    fn compute(&mut self, cell: Cell, locations: &[Location], free: Option<usize>) -> Location {
        let register = free.unwrap_or(self.registers);
        self.registers = self.registers.max(register + 1);
        let inputs =
            [0, 1, 2, 3].map(|k| cell.inputs().get(k).map_or(Location::Register(0), |&cell| locations[cell]));
        self.instructions.push(Instruction::Compute { cell, inputs, register });
        self.functions += usize::from(matches!(cell, Cell::Unary { .. } | Cell::Binary { .. }));
        if matches!(cell, Cell::Dot { .. }) { Location::Head(register) } else { Location::Register(register) }
    }

    /// All its results are zero.
    pub fn is_empty(&self) -> bool {
        self.instructions.is_empty()
    }

    /// Only functions count: plain arithmetic waits for memory, which a second thread does not help.
    pub fn threads(&self, len: usize) -> usize {
        threads_for(self.functions * len, PARALLEL_CALLS)
    }

    /// Puts each result in its output: in place of what is there where each entry has a place of its
    /// own, and on top of it otherwise.
    pub fn write(&self, len: usize, feeds: &dyn Feeds, outputs: &mut [(&Access, &mut [f64])]) {
        let divisible = |(access, _): &(&Access, _)| matches!(**access, Access::WHOLE | Access::SINGLE);
        if self.threads(len) == 1 || !outputs.iter().all(divisible) {
            return self.write_part(0..len, feeds, outputs);
        }
        let mut sums = vec![vec![0.0; outputs.len()]; len.div_ceil(SHARE)];
        let mut shares: Vec<Vec<_>> = (sums.iter_mut())
            .map(|sums| sums.chunks_mut(1).map(|sum| (&Access::SINGLE, sum)).collect())
            .collect();
        for (k, (_, output)) in
            outputs.iter_mut().enumerate().filter(|(_, output)| *output.0 == Access::WHOLE)
        {
            shares
                .iter_mut()
                .zip(output.chunks_mut(SHARE))
                .for_each(|(share, part)| share[k] = (&Access::WHOLE, part));
        }
        (shares.into_par_iter().enumerate()).for_each(|(k, mut share)| {
            self.write_part(k * SHARE..len.min((k + 1) * SHARE), feeds, &mut share)
        });
        for (k, (_, output)) in
            outputs.iter_mut().enumerate().filter(|(_, output)| *output.0 == Access::SINGLE)
        {
            output[0] += sums.iter().map(|sums| sums[k]).sum::<f64>();
        }
    }

    fn write_part(&self, entries: Range<usize>, feeds: &dyn Feeds, outputs: &mut [(&Access, &mut [f64])]) {
        self.run(entries.clone(), feeds, &mut |ResultBlock { result, first, factor, values }| {
            match &mut outputs[result] {
                (access, output) if **access == Access::WHOLE => {
                    map(values, &mut output[first - entries.start..], move |value| factor * value)
                }
                (access, output) => access.add(factor, values, first, output),
            }
        });
    }

    pub fn run(&self, entries: Range<usize>, feeds: &dyn Feeds, sink: &mut dyn FnMut(ResultBlock<'_>)) {
        let width = entries.len().min(BLOCK).next_multiple_of(8);
        with_scratch(self.registers * width, |registers| {
            for first in entries.clone().step_by(BLOCK) {
                let block = Block { first, len: BLOCK.min(entries.end - first), width, feeds };
                self.instructions.iter().for_each(|instruction| block.execute(instruction, registers, sink));
            }
        });
    }
}

/// Folds each product that only one sum reads into that sum, which saves a pass over the block.
fn fold_products(cells: &[Cell], readers: &mut [usize]) -> Vec<Cell> {
    let mut folded = cells.to_vec();
    for number in 0..cells.len() {
        let (Cell::Sum { inputs: [left, right], factors: [p, q] }, 1..) = (cells[number], readers[number])
        else {
            continue;
        };
        let mut take = |input: usize| match cells[input] {
            Cell::Product { inputs, guarded } if readers[input] == 1 => {
                readers[input] = 0;
                Some((inputs, guarded))
            }
            _ => None,
        };
        let (inputs, len, factors, guarded) = match (take(left), take(right)) {
            (Some(([a, b], first)), Some(([c, d], second))) => ([a, b, c, d], 4, [p, q], first || second),
            (Some(([a, b], guarded)), None) => ([a, b, right, 0], 3, [p, q], guarded),
            (None, Some(([a, b], guarded))) => ([a, b, left, 0], 3, [q, p], guarded),
            (None, None) => continue,
        };
        folded[number] = Cell::SumOfProducts { inputs, len, factors, guarded };
    }
    folded
}

/// p a b + q c d, or p a b + q c without a `d`.
#[inline(always)]
fn sum_of_products(
    [p, q]: [f64; 2],
    [a, b, c]: [&[f64]; 3],
    d: Option<&[f64]>,
    output: &mut [f64],
    times: impl Fn(f64, f64) -> f64,
) {
    with_simd(
        #[inline(always)]
        move || {
            let terms = output.iter_mut().zip(a).zip(b).zip(c);
            match d {
                Some(d) => terms
                    .zip(d)
                    .for_each(|((((out, &a), &b), &c), &d)| *out = p * times(a, b) + q * times(c, d)),
                None => terms.for_each(|(((out, &a), &b), &c)| *out = p * times(a, b) + q * c),
            }
        },
    );
}

struct Block<'a> {
    first: usize,
    len: usize,
    /// The distance between registers.
    width: usize,
    feeds: &'a dyn Feeds,
}

impl<'a> Block<'a> {
    /// `below` and `above` are the registers on either side of the one being written.
    #[inline]
    fn read(&self, location: Location, below: &'a [f64], above: &'a [f64]) -> &'a [f64] {
        let register = |k: usize| match (k * self.width).checked_sub(below.len() + self.width) {
            Some(start) => &above[start..],
            None => &below[k * self.width..],
        };
        match location {
            Location::Register(k) => &register(k)[..self.len],
            Location::Head(k) => &register(k)[..1],
            Location::Array(feed) => &self.feeds.array(feed).0[self.first..][..self.len],
        }
    }

    #[inline]
    fn execute(
        &self,
        instruction: &Instruction,
        registers: &mut [f64],
        sink: &mut dyn FnMut(ResultBlock<'_>),
    ) {
        let (cell, inputs, register) = match *instruction {
            Instruction::Compute { ref cell, ref inputs, register } => (cell, inputs, register),
            Instruction::Emit { result, factor, from } => {
                return sink(ResultBlock {
                    result,
                    first: self.first,
                    factor,
                    values: self.read(from, registers, &[]),
                });
            }
        };
        let (below, rest) = registers.split_at_mut(register * self.width);
        let (output, above) = rest.split_at_mut(self.width);
        let output = &mut output[..self.len];
        let input = |k: usize| self.read(inputs[k], below, above);
        match *cell {
            Cell::Load(feed) => {
                let (array, access) = self.feeds.array(feed);
                access.read(array, self.first, output);
            }
            Cell::Fill(value) => fill(value, output),
            Cell::Affine { factor, offset, .. } => map(input(0), output, move |x| factor * x + offset),
            Cell::Sum { factors: [p, q], .. } => zip(input(0), input(1), output, move |a, b| p * a + q * b),
            Cell::Product { guarded: false, .. } => zip(input(0), input(1), output, |a, b| a * b),
            Cell::Product { guarded: true, .. } => zip(input(0), input(1), output, times),
            Cell::SumOfProducts { len, factors, guarded, .. } => {
                let (arrays, last) = ([input(0), input(1), input(2)], (len == 4).then(|| input(3)));
                match guarded {
                    true => sum_of_products(factors, arrays, last, output, times),
                    false => sum_of_products(factors, arrays, last, output, |a, b| a * b),
                }
            }
            Cell::Unary { op, order, .. } => apply_unary(op, order, input(0), output),
            Cell::Binary { op, orders, .. } => apply_binary(op, orders, input(0), input(1), output),
            Cell::Dot { guarded: true, .. } => output[0] = guarded_dot(input(0), input(1)),
            Cell::Dot { guarded: false, .. } => output[0] = dot(input(0), input(1)),
        }
    }
}
