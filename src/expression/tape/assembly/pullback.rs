//! The derivative of some entries of the arena in the unknowns alone, with the cuts multiplied out.

use std::sync::Arc;

use super::blocks::{Total, product};
use super::pattern::{Part, compress};
use super::rows::Rows;
use super::{ALWAYS_DENSE, stored};
use crate::expression::tape::memory::{Input, Slot};
use crate::expression::tape::step::ConstantFactor;
use crate::linalg::{Matrix, Shape};

/// A Jacobian that is fuller than this is stored dense.
const DENSE_SHARE: f64 = 0.4;

/// What is known of a derivative before it is formed.
pub struct Footprint {
    /// The unknowns that it has a column for, in order.
    pub columns: Vec<u32>,
    /// For each row, at least the entries that it stores.
    pub widths: Vec<f64>,
    pub dense: bool,
    /// The multiply-adds that forming it takes.
    pub cost: f64,
}

impl Footprint {
    pub fn entries(&self) -> f64 {
        self.widths.iter().sum()
    }

    /// That of the factor times this derivative.
    pub fn after(&self, ConstantFactor { matrix, transposed, .. }: &ConstantFactor) -> Footprint {
        let (shape, width) = (matrix.shape(), self.columns.len() as f64);
        let dense = self.dense || !matrix.is_sparse();
        let mut widths =
            vec![if dense { width } else { 0.0 }; if *transposed { shape.cols } else { shape.rows }];
        if !dense {
            matrix.for_each(|i, j, _| {
                let (i, j) = if *transposed { (j, i) } else { (i, j) };
                widths[i] = width.min(widths[i] + self.widths[j]);
            });
        }
        let cost = self.cost + stored(matrix) * self.entries() / self.widths.len() as f64;
        Footprint { columns: self.columns.clone(), widths, dense, cost }
    }
}

pub struct Pullback {
    pub footprint: Footprint,
    /// The derivative in the unknowns or in one cut, and the columns of the result that it leads to.
    parts: Vec<(Option<usize>, Part, Vec<u32>)>,
}

impl Pullback {
    /// With a column for every unknown.
    pub fn of_outputs(rows: &Rows, outputs: &[Input]) -> Self {
        let mut pullback = Self::new(rows, outputs);
        let size = pullback.footprint.widths.len() as f64 * rows.unknowns as f64;
        pullback.footprint.columns = (0..rows.unknowns as u32).collect();
        pullback.choose_storage(size <= ALWAYS_DENSE || pullback.footprint.entries() > DENSE_SHARE * size);
        pullback
    }

    /// With a column only for the unknowns that it depends on.
    pub fn of_operand(rows: &Rows, operand: Slot) -> Self {
        let mut pullback = Self::new(rows, &[Input::Varying(operand)]);
        let mut reached: Vec<u32> = pullback.parts.iter().flat_map(|part| &part.2).copied().collect();
        pullback.footprint.columns = compress(&mut reached);
        let targets = pullback.parts.iter_mut().flat_map(|part| &mut part.2);
        targets.zip(reached).for_each(|(target, rank)| *target = rank);
        let size = operand.len as f64 * pullback.footprint.columns.len() as f64;
        pullback.choose_storage(size > ALWAYS_DENSE && pullback.footprint.entries() > DENSE_SHARE * size);
        pullback
    }

    fn new(rows: &Rows, outputs: &[Input]) -> Self {
        let mut entries = vec![Vec::new(); 1 + rows.cuts.len()];
        let (mut widths, mut cost) = (Vec::new(), 0.0);
        for output in outputs {
            let first = widths.len();
            widths.resize(first + output.len(), 0.0);
            for (row, entry) in (first..).zip(output.slot().into_iter().flat_map(Slot::range)) {
                for source in rows.span(entry as u32) {
                    let (cut, column) = rows.locate(rows.matrix.indices[source]);
                    entries[cut.map_or(0, |cut| cut + 1)].push([row as u32, column, source as u32]);
                    let width = cut.map_or(1.0, |cut| rows.cuts[cut].footprint.widths[column as usize]);
                    widths[row] += width;
                    cost += width;
                }
            }
        }
        let part = |(segment, entries): (usize, &Vec<[u32; 3]>)| {
            let cut = segment.checked_sub(1);
            let footprint = cut.map(|cut| &rows.cuts[cut].footprint);
            let part = Part::new(entries, [None, footprint.map(|footprint| footprint.widths.len())]);
            let targets = footprint.map_or(&part.cols, |footprint| &footprint.columns).clone();
            (cut, part, targets)
        };
        let parts = entries.iter().enumerate().filter(|(_, entries)| !entries.is_empty()).map(part).collect();
        Self { footprint: Footprint { columns: Vec::new(), widths, dense: false, cost }, parts }
    }

    fn choose_storage(&mut self, dense: bool) {
        let full = self.footprint.columns.len() as f64;
        self.footprint.dense = dense;
        self.footprint
            .widths
            .iter_mut()
            .for_each(|width| *width = if dense { full } else { width.min(full) });
    }

    pub fn assemble(&self, rows: &Rows) -> Matrix {
        let Footprint { columns, widths, dense, .. } = &self.footprint;
        let mut total = Total::new(Shape::new(widths.len(), columns.len()), !dense);
        // Cuts first: a block that covers everything is then taken over, and not added to zeros.
        for (cut, part, targets) in self.parts.iter().rev() {
            let own = Arc::new(part.filled(&rows.matrix.values).into());
            let block = if let Some(cut) = cut { product(&own, rows.cuts[*cut].matrix()) } else { own };
            total.add(&part.rows, targets, 1.0, block);
        }
        total.finish()
    }
}
