//! The derivative of each entry of the arena, in the unknowns and the cuts.

use std::ops::Range;
use std::sync::Arc;

use super::blocks::product;
use super::pattern::pattern;
use super::pullback::{Footprint, Pullback};
use crate::expression::atoms::scalar::times;
use crate::expression::tape::memory::{Reader, Slot};
use crate::expression::tape::plan::Stage;
use crate::expression::tape::step::{ConstantFactor, Entries};
use crate::expression::tape::sweeps::Sweeps;
use crate::linalg::{Matrix, Sparse};

/// The Hessian has a block for each pair of cuts.
const MOST_CUTS: usize = 64;
/// A matrix with fewer entries is cheaper to take entry by entry.
const LEAST_FACTOR: usize = 200;
/// A sparse matrix is used whole for no more columns than this.
const MOST_SPARSE_COLUMNS: usize = 4;

/// One column of the output of a product with a constant matrix.
pub struct Cut {
    /// Its first coordinate.
    pub start: usize,
    pub footprint: Footprint,
    factor: ConstantFactor,
    operand: Pullback,
    affine: bool,
    /// Its derivative in the unknowns of its footprint.
    matrix: Option<Arc<Matrix>>,
}

impl Cut {
    pub fn matrix(&self) -> &Arc<Matrix> {
        self.matrix.as_ref().expect("rows are refreshed before they are read")
    }

    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.footprint.widths.len()
    }
}

/// How one stage's rows follow from those of its inputs.
struct Chain {
    stage: usize,
    /// Where each multiply-add lands, counted from the stage's first value.
    positions: Vec<u32>,
}

pub struct Rows {
    /// Column k is the row of arena entry k. The coordinates are the unknowns, then each cut in turn.
    pub matrix: Sparse,
    pub unknowns: usize,
    pub cuts: Vec<Cut>,
    /// The multiply-adds of one refresh, cuts aside.
    pub work: f64,
    /// Those still to be run: the chain of an affine stage is dropped once it has been.
    chains: Vec<Chain>,
    pub entries: Entries,
}

impl ConstantFactor {
    /// The columns of the input, if the matrix is worth using whole on each.
    pub(super) fn columns(&self) -> Option<Vec<Slot>> {
        let shape = self.matrix.shape();
        let len = if self.transposed { shape.rows } else { shape.cols };
        let count = self.input.len / len;
        let most = if self.matrix.is_sparse() { MOST_SPARSE_COLUMNS } else { MOST_CUTS };
        (self.matrix.stored().len() >= LEAST_FACTOR && count <= most)
            .then(|| (0..count).map(|k| self.input.part(k * len, len)).collect())
    }
}

impl Rows {
    /// Finds the pattern for the stages that are `wanted`. `None` if one of them has no rule, or if a
    /// refresh would take more than `limit` multiply-adds.
    pub fn new(sweeps: &mut Sweeps, wanted: impl Fn(&Stage) -> bool, limit: f64) -> Option<Rows> {
        sweeps.ensure_values();
        let stages = &mut sweeps.plan.stages;
        // From the end, so that a transform is met before any time is spent on what feeds it.
        stages
            .iter_mut()
            .rev()
            .filter(|stage| wanted(stage))
            .try_for_each(|stage| stage.step.jacobian_size().map(drop))?;
        let (unknowns, values) =
            (sweeps.point.len(), Reader { unknowns: &sweeps.point, inner: &sweeps.values });
        let matrix = Sparse::from_diagonal(vec![1.0; unknowns]);
        let (cuts, chains, entries) = Default::default();
        let mut rows = Rows { matrix, unknowns, cuts, work: 0.0, chains, entries };
        for (number, stage) in stages.iter_mut().enumerate() {
            if !wanted(stage) {
                (0..stage.output.len).for_each(|_| rows.matrix.push_column([]));
            } else if let Some(factor) = stage.step.jacobian_factor()
                && let Some(columns) = factor.columns().filter(|new| rows.cuts.len() + new.len() <= MOST_CUTS)
            {
                columns
                    .into_iter()
                    .for_each(|input| rows.cut(ConstantFactor { input, ..factor.clone() }, stage.affine));
            } else {
                (rows.work + stage.step.jacobian_size()? as f64 <= limit).then_some(())?;
                rows.entries.0.clear();
                stage.step.jacobian(values, &mut rows.entries);
                rows.work +=
                    rows.entries.0.iter().map(|entry| rows.span(entry.1).len()).sum::<usize>() as f64;
                (rows.work <= limit).then_some(())?;
                rows.chain(number, stage.output.len);
            }
        }
        Some(rows)
    }

    /// Where the row of an arena entry lies among the values.
    #[inline]
    pub fn span(&self, entry: u32) -> Range<usize> {
        self.matrix.starts[entry as usize]..self.matrix.starts[entry as usize + 1]
    }

    /// The cut that a coordinate belongs to, and its number there. `None` for an unknown.
    #[inline]
    pub fn locate(&self, coordinate: u32) -> (Option<usize>, u32) {
        match self.cuts.partition_point(|cut| cut.start <= coordinate as usize).checked_sub(1) {
            Some(cut) => (Some(cut), coordinate - self.cuts[cut].start as u32),
            None => (None, coordinate),
        }
    }

    fn cut(&mut self, factor: ConstantFactor, affine: bool) {
        let operand = Pullback::of_operand(self, factor.input);
        let footprint = operand.footprint.after(&factor);
        let cut = Cut { start: self.matrix.rows, footprint, factor, operand, affine, matrix: None };
        cut.range().for_each(|coordinate| self.matrix.push_column([(coordinate, 1.0)]));
        self.matrix.rows = cut.range().end;
        self.cuts.push(cut);
    }

    fn chain(&mut self, stage: usize, len: usize) {
        let reached = |&(row, source, _): &(u32, u32, f64)| {
            self.matrix.indices[self.span(source)].iter().map(move |&coordinate| (coordinate, row))
        };
        let places: Vec<(u32, u32)> = self.entries.0.iter().flat_map(reached).collect();
        let (own, positions) = pattern(self.matrix.rows, len, &places);
        (0..len).for_each(|row| self.matrix.push_column(own.entries(row)));
        self.chains.push(Chain { stage, positions });
    }

    /// The multiply-adds that the cuts take at each point.
    pub fn cut_cost(&self) -> f64 {
        self.cuts.iter().filter(|cut| !cut.affine).map(|cut| cut.footprint.cost).sum()
    }

    /// Moves to the point that `sweeps` is at.
    pub fn refresh(&mut self, sweeps: &mut Sweeps) {
        sweeps.ensure_values();
        let values = Reader { unknowns: &sweeps.point, inner: &sweeps.values };
        let Rows { matrix: Sparse { starts, values: numbers, .. }, chains, entries, .. } = self;
        chains.retain(|chain| {
            let stage = &mut sweeps.plan.stages[chain.stage];
            entries.0.clear();
            stage.step.jacobian(values, entries);
            let own = stage.output.range();
            let (earlier, own) = numbers[..starts[own.end]].split_at_mut(starts[own.start]);
            own.fill(0.0);
            let mut positions = chain.positions.iter();
            for &(_, source, slope) in &entries.0 {
                let row = &earlier[starts[source as usize]..starts[source as usize + 1]];
                row.iter()
                    .zip(&mut positions)
                    .for_each(|(&value, &at)| own[at as usize] += times(slope, value));
            }
            !stage.affine
        });
        for k in 0..self.cuts.len() {
            let Cut { factor, operand, affine, matrix, .. } = &self.cuts[k];
            if matrix.is_none() || !affine {
                let acting =
                    if factor.transposed { &Arc::new(factor.matrix.transposed()) } else { &factor.matrix };
                self.cuts[k].matrix = Some(product(acting, &Arc::new(operand.assemble(self))));
            }
        }
    }
}
