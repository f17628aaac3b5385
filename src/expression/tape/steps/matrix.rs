//! A registered function of a whole matrix, applied to each page of its inputs.

use std::sync::{Arc, Mutex, PoisonError};

use crate::expression::atoms::matrix::{Arguments, Decomposed, Expansion, MatrixOp};
use crate::expression::tape::memory::{Input, Reader, Slot, Writer};
use crate::expression::tape::step::{Entries, Step};
use crate::linalg::vector::axpy;
use crate::linalg::{Dense, Shape};

/// The derivatives of a page are assembled from unit vectors if it has at most this many inputs: alone, and as
/// one of several, where that keeps the whole matrix sparse.
const MOST_PROBED: [usize; 2] = [36, 64];

/// The pages of one node at the last point, with their decompositions.
pub type SharedPages = Arc<Mutex<Vec<Arc<Decomposed>>>>;

pub struct Pages {
    op: MatrixOp,
    inputs: Vec<Input>,
    shared: SharedPages,
    /// `None` for a page outside the domain.
    expansions: Vec<Option<Box<dyn Expansion>>>,
}

fn matrix(shape: Shape, entries: &[f64]) -> Dense {
    Dense::new(shape.rows, shape.cols, entries.to_vec())
}

fn is_zero(entries: &[f64]) -> bool {
    entries.iter().all(|&entry| entry == 0.0)
}

impl Pages {
    pub fn new(op: MatrixOp, inputs: Vec<Input>, shared: SharedPages) -> Self {
        Self { op, inputs, shared, expansions: Vec::new() }
    }

    /// Where one page of each input that varies lies, with the number of the input.
    fn slots(&self, page: usize) -> impl Iterator<Item = (usize, Slot)> + '_ {
        let part =
            move |k: usize, slot: Slot| slot.part(page * self.op.shapes[k].len(), self.op.shapes[k].len());
        self.inputs.iter().enumerate().filter_map(move |(k, input)| Some((k, part(k, input.slot()?))))
    }

    fn filled(&self, value: f64) -> Vec<Dense> {
        let shapes = self.op.shapes[..self.inputs.len()].iter();
        shapes.map(|shape| Dense::new(shape.rows, shape.cols, vec![value; shape.len()])).collect()
    }

    fn changes(&self, tangents: Reader<'_>, page: usize) -> Vec<Dense> {
        let mut changes = self.filled(0.0);
        self.slots(page).for_each(|(k, slot)| changes[k].data.copy_from_slice(tangents.slot(slot)));
        changes
    }

    /// The adjoint of one page, or its curvature along `changes`. A page with no weight may be undefined.
    fn backwards(&mut self, page: usize, weights: &[f64], changes: Option<&[Dense]>) -> Vec<Dense> {
        let shape = self.op.shape();
        match (&mut self.expansions[page], changes) {
            _ if is_zero(weights) => self.filled(0.0),
            (Some(expansion), None) => expansion.adjoint(&matrix(shape, weights)),
            (Some(expansion), Some(changes)) => expansion.curvature(&matrix(shape, weights), changes),
            (None, _) => self.filled(f64::NAN),
        }
    }

    fn add_backwards(&mut self, weights: &[f64], tangents: Option<Reader<'_>>, adjoints: &mut Writer<'_>) {
        for (page, weights) in weights.chunks(self.op.shape().len()).enumerate() {
            let changes = tangents.map(|tangents| self.changes(tangents, page));
            let parts = self.backwards(page, weights, changes.as_deref());
            self.slots(page).for_each(|(k, slot)| axpy(1.0, &parts[k].data, adjoints.slot(slot)));
        }
    }

    fn push_row(&self, page: usize, row: usize, parts: &[Dense], entries: &mut Entries) {
        for (k, slot) in self.slots(page) {
            slot.range().zip(&parts[k].data).for_each(|(column, &value)| entries.push(row, column, value));
        }
    }

    fn inputs_of_page(&self) -> usize {
        self.slots(0).map(|(_, slot)| slot.len).sum()
    }

    fn is_probed(&self) -> bool {
        self.op.atom.has_matrices() && self.inputs_of_page() <= MOST_PROBED[usize::from(self.op.pages > 1)]
    }
}

impl Step for Pages {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        let (op, mut shared) = (self.op, self.shared.lock().unwrap_or_else(PoisonError::into_inner));
        self.expansions.clear();
        let pages = values.of(&self.inputs[0]).chunks(op.shapes[0].len());
        for (page, (entries, output)) in pages.zip(output.chunks_mut(op.shape().len())).enumerate() {
            match shared.get_mut(page) {
                Some(known) if known.matrix.data == entries => {}
                Some(stale) => *stale = Decomposed::new(matrix(op.shapes[0], entries)),
                None => shared.push(Decomposed::new(matrix(op.shapes[0], entries))),
            }
            let second = self.inputs.get(1).map(|input| op.page(1, values.of(input), page));
            let expanded =
                (op.atom.expand)(&Arguments { first: shared[page].clone(), second, parameter: op.parameter });
            match &expanded {
                Some((value, _)) => output.copy_from_slice(&value.data),
                None => output.fill(f64::NAN),
            }
            self.expansions.push(expanded.map(|(_, expansion)| expansion));
        }
    }

    fn tangent(&mut self, _: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        for (page, output) in output.chunks_mut(self.op.shape().len()).enumerate() {
            let changes = self.changes(tangents, page);
            match &mut self.expansions[page] {
                _ if changes.iter().all(|change| is_zero(&change.data)) => output.fill(0.0),
                Some(expansion) => output.copy_from_slice(&expansion.tangent(&changes).data),
                None => output.fill(f64::NAN),
            }
        }
    }

    fn pull(&mut self, _: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        self.add_backwards(weights, None, adjoints);
    }

    fn cost(&self) -> usize {
        /// What the allocations of one page cost.
        const PAGE: usize = 300;
        let products = if self.op.shape().is_scalar() { 1 } else { 2 * self.op.shapes[1].cols };
        self.op.pages * (PAGE + products * self.op.shapes[0].len())
    }

    fn curve_cost(&self) -> usize {
        let (shape, last) = (self.op.shapes[0], self.op.shapes[1]);
        self.cost() + 2 * self.op.pages * shape.len() * last.rows.min(last.cols)
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        let outputs = self.op.shape().len();
        (outputs == 1 || self.is_probed()).then(|| self.op.pages * outputs * self.inputs_of_page())
    }

    fn jacobian(&mut self, _: Reader<'_>, entries: &mut Entries) {
        let outputs = self.op.shape().len();
        for row in 0..self.op.pages * outputs {
            let unit: Vec<f64> = (0..outputs).map(|k| f64::from(k == row % outputs)).collect();
            let parts = self.backwards(row / outputs, &unit, None);
            self.push_row(row / outputs, row, &parts, entries);
        }
    }

    fn curved_in(&mut self) -> Vec<Slot> {
        self.inputs.iter().filter_map(Input::slot).collect()
    }

    fn curve(&mut self, _: Reader<'_>, weights: &[f64], tangents: Reader<'_>, adjoints: &mut Writer<'_>) {
        self.add_backwards(weights, Some(tangents), adjoints);
    }

    fn hessian_size(&mut self) -> Option<usize> {
        self.is_probed().then(|| self.op.pages * self.inputs_of_page().pow(2))
    }

    fn hessian(&mut self, _: Reader<'_>, weights: &[f64], entries: &mut Entries) {
        let mut unit = self.filled(0.0);
        for (page, weights) in weights.chunks(self.op.shape().len()).enumerate() {
            for (k, slot) in self.slots(page).collect::<Vec<_>>() {
                for (entry, row) in slot.range().enumerate() {
                    unit[k].data[entry] = 1.0;
                    let parts = self.backwards(page, weights, Some(&unit));
                    self.push_row(page, row, &parts, entries);
                    unit[k].data[entry] = 0.0;
                }
            }
        }
    }
}
