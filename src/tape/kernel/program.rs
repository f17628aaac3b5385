//! Runs some cells of a formula over many entries, one block at a time, so that everything between
//! the loads and the results stays in the fastest cache.

use std::ops::Range;

use super::Access;
use super::access::fill;
use super::formula::{Cell, Feed, Formula, Term};
use crate::linalg::vector::dot;
use crate::operators::entrywise::{apply_binary, apply_unary, map, zip};
use crate::operators::scalar::times;
use crate::operators::with_scratch;

/// Long enough to repay choosing each instruction, and short enough for a few to fit in 32 kB.
pub const BLOCK: usize = 512;

/// The arrays behind the feeds.
pub trait Feeds {
    fn array(&self, feed: Feed) -> (&[f64], &Access);
}

/// One block of one result, which is `factor` times `values`. A summed result may come as one number.
pub struct Piece<'a> {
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
    Compute { cell: Cell, inputs: [Location; 2], register: usize },
    Emit { result: usize, factor: f64, from: Location },
}

#[derive(Default)]
pub struct Program {
    instructions: Vec<Instruction>,
    registers: usize,
}

impl Program {
    /// A result that is zero is never emitted. `target` is how the weights are read.
    pub fn new(formula: &mut Formula, target: &Access, results: &[Term]) -> Self {
        let holders: Vec<Option<usize>> = (results.iter())
            .map(|&term| (term != Term::ZERO).then(|| formula.plain(Term { factor: 1.0, ..term })))
            .collect();
        let mut readers = vec![0_usize; formula.cells.len()];
        holders.iter().flatten().for_each(|&cell| readers[cell] += 1);
        for (number, cell) in formula.cells.iter().enumerate().rev() {
            if readers[number] > 0 {
                cell.inputs().iter().for_each(|&input| readers[input] += 1);
            }
        }
        let in_place = |feed| match feed {
            Feed::Value(k) | Feed::Tangent(k) => formula.operands[k].access == Access::WHOLE,
            Feed::Weight => *target == Access::WHOLE,
            Feed::Cached { .. } => true,
        };
        let mut program = Program::default();
        let (mut locations, mut free) = (vec![Location::Register(0); readers.len()], Vec::new());
        for (number, &cell) in formula.cells.iter().enumerate() {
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
            [0, 1].map(|k| cell.inputs().get(k).map_or(Location::Register(0), |&cell| locations[cell]));
        self.instructions.push(Instruction::Compute { cell, inputs, register });
        if matches!(cell, Cell::Dot { .. }) { Location::Head(register) } else { Location::Register(register) }
    }

    /// The multiply-adds for one entry, roughly.
    pub fn cost(&self) -> usize {
        /// What a function such as exp costs.
        const FUNCTION: usize = 8;
        let cost = |instruction: &Instruction| match instruction {
            Instruction::Compute { cell: Cell::Unary { .. } | Cell::Binary { .. }, .. } => FUNCTION,
            _ => 1,
        };
        self.instructions.iter().map(cost).sum()
    }

    pub fn run(&self, entries: Range<usize>, feeds: &dyn Feeds, sink: &mut dyn FnMut(Piece<'_>)) {
        let width = entries.len().min(BLOCK).next_multiple_of(8);
        with_scratch(self.registers * width, |registers| {
            for first in entries.clone().step_by(BLOCK) {
                let block = Block { first, len: BLOCK.min(entries.end - first), width, feeds };
                self.instructions.iter().for_each(|instruction| block.execute(instruction, registers, sink));
            }
        });
    }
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
    fn execute(&self, instruction: &Instruction, registers: &mut [f64], sink: &mut dyn FnMut(Piece<'_>)) {
        let (cell, inputs, register) = match *instruction {
            Instruction::Compute { ref cell, inputs, register } => (cell, inputs, register),
            Instruction::Emit { result, factor, from } => {
                return sink(Piece {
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
            Cell::Unary { op, order, .. } => apply_unary(op, order, input(0), output),
            Cell::Binary { op, orders, .. } => apply_binary(op, orders, input(0), input(1), output),
            Cell::Dot { guarded: true, .. } => output[0] = guarded_dot(input(0), input(1)),
            Cell::Dot { guarded: false, .. } => output[0] = dot(input(0), input(1)),
        }
    }
}

/// A dot product in which zero wins over infinity.
pub fn guarded_dot(a: &[f64], b: &[f64]) -> f64 {
    let plain = dot(a, b);
    if plain.is_nan() { a.iter().zip(b).map(|(&a, &b)| times(a, b)).sum() } else { plain }
}
