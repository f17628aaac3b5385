//! A fused chain of entrywise operations: `output[target(e)] += φ(operands at e)` over all entries e.
//! Broadcasts, gathers and sums are all ways of reading an operand or of writing the output.

mod access;
mod derived;
mod formula;
mod interleave;
mod program;

use std::cell::OnceCell;

pub use access::Access;
pub use formula::{Formula, Operand, ScaledCell};

use super::memory::{Input, Reader, Slot, Writer};
use super::step::{Entries, Step};

use crate::expression::atoms::scalar::times;
use crate::expression::atoms::with_scratch;
use derived::Derived;
use formula::Feed;
use interleave::{EVERY_OTHER, Interleaver};
use program::{BLOCK, Bytecode, Feeds, ResultBlock};

pub struct Kernel {
    formula: Formula,
    root: ScaledCell,
    len: usize,
    target: Access,
    value: Bytecode,
    derived: OnceCell<Derived>,
    /// The arrays of the first and of the second partials, and whether they belong to this point.
    cached: [Vec<Vec<f64>>; 2],
    fresh: [bool; 2],
    /// Adjoints have been pulled at this point, so a further pull is likely to be one of many.
    pulled: bool,
}

#[derive(Clone, Copy)]
struct Arrays<'a> {
    operands: &'a [Operand],
    target: &'a Access,
    cached: &'a [Vec<Vec<f64>>; 2],
    values: Reader<'a>,
    tangents: Reader<'a>,
    weights: &'a [f64],
}

impl Feeds for Arrays<'_> {
    fn array(&self, feed: Feed) -> (&[f64], &Access) {
        match feed {
            Feed::Value(k) => (self.values.of(&self.operands[k].input), &self.operands[k].access),
            Feed::Tangent(k) => (self.tangents.of(&self.operands[k].input), &self.operands[k].access),
            Feed::Weight => (self.weights, self.target),
            Feed::Cached { second, index } => (&self.cached[usize::from(second)][index], &Access::WHOLE),
        }
    }
}

impl Kernel {
    pub fn new(mut formula: Formula, root: ScaledCell, len: usize, target: Access) -> Self {
        let result = if target == Access::SINGLE { formula.summed(root) } else { root };
        let value = Bytecode::new(&mut formula, &target, &[result]);
        let (derived, cached) = Default::default();
        Self { formula, root, len, target, value, derived, cached, fresh: [false; 2], pulled: false }
    }

    /// Sets the entries that `access` picks side by side.
    pub fn copy(source: Slot, access: Access, len: usize) -> Self {
        let mut formula = Formula::default();
        let root = formula.operand(Operand { input: Input::Varying(source), access });
        Self::new(formula, root, len, Access::WHOLE)
    }

    fn derive(&mut self) -> &Derived {
        self.derived.get_or_init(|| Derived::new(&mut self.formula, self.root, &self.target))
    }

    fn derived(&self) -> &Derived {
        self.derived.get().expect("every method that reads the derivatives derives them first")
    }

    fn arrays<'a>(&'a self, values: Reader<'a>, tangents: Reader<'a>, weights: &'a [f64]) -> Arrays<'a> {
        let (operands, target, cached) = (&self.formula.operands, &self.target, &self.cached);
        Arrays { operands, target, cached, values, tangents, weights }
    }

    /// Brings the cache of first (0) or second (1) partials up to date.
    fn refresh(&mut self, order: usize, values: Reader<'_>) {
        if std::mem::replace(&mut self.fresh[order], true) {
            return;
        }
        self.derive();
        let mut arrays = std::mem::take(&mut self.cached[order]);
        let cache = &self.derived().caches[order];
        arrays.resize(cache.summed.len(), Vec::new());
        for (array, &summed) in arrays.iter_mut().zip(&cache.summed) {
            array.resize(if summed { 1 } else { self.len }, 0.0);
            array[0] = 0.0;
        }
        let accesses =
            cache.summed.iter().map(|&summed| if summed { &Access::SINGLE } else { &Access::WHOLE });
        let mut outputs: Vec<_> = accesses.zip(arrays.iter_mut().map(Vec::as_mut_slice)).collect();
        cache.program.write(self.len, &self.arrays(values, Reader::default(), &[]), &mut outputs);
        self.cached[order] = arrays;
    }

    fn run_forwards(&self, program: &Bytecode, arrays: Arrays<'_>, output: &mut [f64]) {
        if self.target != Access::WHOLE || program.is_empty() {
            output.fill(0.0);
        }
        program.write(self.len, &arrays, &mut [(&self.target, output)]);
    }

    fn run_backwards(&self, program: &Bytecode, arrays: Arrays<'_>, adjoints: &mut Writer<'_>) {
        let weight = self.single_weight(arrays.weights);
        if weight == 0.0 {
            return;
        }
        with_scratch(self.len.min(BLOCK), |buffer| {
            let mut interleaver = Interleaver::new(buffer);
            program.run(0..self.len, &arrays, &mut |ResultBlock { result, first, factor, values }| {
                let Operand { input, access } = &self.formula.operands[result];
                match input.slot() {
                    Some(slot) if *access == EVERY_OTHER => {
                        interleaver.add(weight * factor, values, first, slot, adjoints)
                    }
                    Some(slot) => access.add(weight * factor, values, first, adjoints.slot(slot)),
                    None => {}
                }
            });
            interleaver.flush(adjoints);
        });
    }

    /// The weight that the programs leave out.
    fn single_weight(&self, weights: &[f64]) -> f64 {
        if self.target == Access::SINGLE { weights[0] } else { 1.0 }
    }

    /// Where in the arena an operand that varies starts.
    fn start(&self, operand: usize) -> usize {
        self.formula.operands[operand].input.slot().map_or(0, |slot| slot.start)
    }

    /// Where it is read for each entry of a piece.
    fn addresses(&self, operand: usize, piece: &ResultBlock<'_>) -> [u32; BLOCK] {
        self.formula.operands[operand].access.addresses(self.start(operand), piece.first, piece.values.len())
    }

    /// The second partials that are cached as totals, weighted, each with the two places it links.
    fn totals(&self, weights: &[f64]) -> impl Iterator<Item = ([usize; 2], [usize; 2], f64)> {
        let weight = self.single_weight(weights);
        self.derived().pairs.iter().filter_map(move |pair| {
            let total = times(weight, self.cached[1][pair.total?][0]);
            Some((pair.operands, pair.operands.map(|k| self.start(k)), total))
        })
    }
}

impl Step for Kernel {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        (self.fresh, self.pulled) = ([false; 2], false);
        self.run_forwards(&self.value, self.arrays(values, Reader::default(), &[]), output);
    }

    fn tangent(&mut self, values: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        self.refresh(0, values);
        self.run_forwards(&self.derived().tangent, self.arrays(values, tangents, &[]), output);
    }

    fn pull(&mut self, values: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        self.derive();
        // Only the cache can be filled by several threads, since adjoints may overlap.
        if std::mem::replace(&mut self.pulled, true) || self.derived().caches[0].program.threads(self.len) > 1
        {
            self.refresh(0, values);
        }
        let program = if self.fresh[0] { &self.derived().pull } else { &self.derived().pull_once };
        self.run_backwards(program, self.arrays(values, Reader::default(), weights), adjoints);
    }

    fn cost(&self) -> usize {
        /// What starting a program costs.
        const SETUP: usize = 200;
        SETUP + self.len * (1 + self.formula.operands.len())
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        Some(self.len * self.formula.operands.iter().filter_map(|operand| operand.input.slot()).count())
    }

    fn jacobian(&mut self, values: Reader<'_>, entries: &mut Entries) {
        self.refresh(0, values);
        let arrays = self.arrays(values, Reader::default(), &[]);
        self.derived().jacobian.run(0..self.len, &arrays, &mut |piece| {
            let rows = self.target.addresses(0, piece.first, piece.values.len());
            entries.extend(&rows, &self.addresses(piece.result, &piece), piece.factor, piece.values);
        });
    }

    fn curved_in(&mut self) -> Vec<Slot> {
        self.derive();
        let operands = self.derived().pairs.iter().flat_map(|pair| pair.operands);
        operands.filter_map(|k| self.formula.operands[k].input.slot()).collect()
    }

    fn curve(
        &mut self,
        values: Reader<'_>,
        weights: &[f64],
        tangents: Reader<'_>,
        adjoints: &mut Writer<'_>,
    ) {
        self.refresh(1, values);
        self.run_backwards(&self.derived().curve, self.arrays(values, tangents, weights), adjoints);
        for (operands, [i, j], total) in self.totals(weights) {
            adjoints.add(i, times(total, tangents.at(j)));
            if operands[0] != operands[1] {
                adjoints.add(j, times(total, tangents.at(i)));
            }
        }
    }

    fn hessian_size(&mut self) -> Option<usize> {
        let len = self.len;
        let size = |pair: &derived::Pair| {
            (if pair.total.is_some() { 1 } else { len })
                * (1 + usize::from(pair.operands[0] != pair.operands[1]))
        };
        Some(self.derive().pairs.iter().map(size).sum())
    }

    fn hessian(&mut self, values: Reader<'_>, weights: &[f64], entries: &mut Entries) {
        self.refresh(1, values);
        for ([a, b], [i, j], total) in self.totals(weights) {
            (if a == b { Entries::push } else { Entries::push_pair })(entries, i, j, total);
        }
        let (derived, weight) = (self.derived(), self.single_weight(weights));
        derived.hessian.run(0..self.len, &self.arrays(values, Reader::default(), weights), &mut |piece| {
            let ([a, b], factor) = (derived.pairs[piece.result].operands, weight * piece.factor);
            let (rows, columns) = (self.addresses(a, &piece), self.addresses(b, &piece));
            entries.extend(&rows, &columns, factor, piece.values);
            if a != b {
                entries.extend(&columns, &rows, factor, piece.values);
            }
        });
    }
}
