//! The Hessian of the weighted sum of the outputs: Σ w (row a)(row b)ᵀ over the second partials w of
//! every step, between arena entries a and b.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::blocks::{Total, product, sandwich};
use super::pattern::{Part, pattern};
use super::pullback::Pullback;
use super::rows::Rows;
use super::{ALWAYS_DENSE, MOST_PLANNED, by_columns, is_trifle, stored, work_limit, worth_keeping};
use crate::expression::Assembly;
use crate::expression::atoms::scalar::times;
use crate::expression::tape::memory::Reader;
use crate::expression::tape::plan::Stage;
use crate::expression::tape::sweeps::Sweeps;
use crate::linalg::{Dense, Matrix, Shape};

/// A Hessian that is fuller than this is stored dense.
const DENSE_SHARE: f64 = 0.2;
/// Up to this many multiply-adds, the pattern is found at once, which makes the prediction exact.
const QUICK_PATTERN: f64 = 4e6;
/// A diagonal is cheap if it takes no longer than this many products.
const DIAGONAL_PRODUCTS: f64 = 32.0;

pub struct Hessian {
    pub assembly: Assembly,
    structure: Option<HessianTerms>,
    /// Whether the matrix comes from `structure`, or from products with unit vectors.
    structured: bool,
    /// The matrix of a quadratic, with the weights it was formed for.
    kept: Option<(Vec<f64>, Matrix)>,
}

/// A step's constant Hessian 2K, in one column of its input.
struct QuadraticForm {
    stage: usize,
    matrix: Arc<Matrix>,
    operand: Pullback,
}

/// The Hessian in the unknowns and the cuts.
struct HessianPattern {
    /// Where each multiply-add lands among `values`.
    positions: Vec<u32>,
    values: Vec<f64>,
    /// The blocks on and above the diagonal, by the cuts of their rows and columns.
    parts: Vec<([Option<usize>; 2], Part)>,
}

struct HessianTerms {
    rows: Rows,
    forms: Vec<QuadraticForm>,
    /// The curved stages that are not forms.
    stages: Vec<usize>,
    /// The second partials that they have.
    partials: f64,
    layout: Option<HessianPattern>,
}

fn product_cost(stage: &Stage) -> usize {
    2 * usize::from(stage.feeds_curvature) * stage.step.cost()
        + usize::from(stage.curved) * stage.step.curve_cost()
}

impl Hessian {
    pub fn product_cost(sweeps: &mut Sweeps) -> f64 {
        sweeps.find_curvature();
        sweeps.cost(product_cost)
    }

    pub fn new(sweeps: &mut Sweeps) -> Self {
        let is_trifle = is_trifle(sweeps.plan.unknowns, 2.0 * sweeps.cost(|stage| stage.step.cost()));
        Self::limited(sweeps, if is_trifle { |_| 0.0 } else { work_limit })
    }

    /// `work_limit` gives the most multiply-adds to plan, from the cost of doing without a plan.
    pub fn limited(sweeps: &mut Sweeps, work_limit: fn(f64) -> f64) -> Self {
        sweeps.find_curvature();
        let unknowns = sweeps.plan.unknowns as f64;
        let by_products = unknowns * sweeps.cost(|stage| product_cost(stage) / stage.step.speedup());
        let mut structure = HessianTerms::new(sweeps, work_limit(by_products));
        let (product_cost, size) = (sweeps.cost(product_cost), unknowns * unknowns);
        let (constant, cost) = (sweeps.plan.degree <= 1, unknowns * product_cost);
        let mut assembly = Assembly { sparse: false, entries: size, cost, product_cost, constant };
        let predicted =
            structure.as_mut().and_then(|structure| structure.predict(sweeps, work_limit(by_products)));
        if let Some((entries, cost)) = predicted {
            assembly.sparse = size > ALWAYS_DENSE && entries <= DENSE_SHARE * size;
            assembly.entries = if assembly.sparse { entries } else { size };
            assembly.cost = cost + assembly.entries;
        }
        Self { assembly, structure, structured: predicted.is_some(), kept: None }
    }

    pub fn assemble(&mut self, sweeps: &mut Sweeps) -> Matrix {
        if let Some((_, kept)) = self.kept.as_ref().filter(|kept| kept.0 == sweeps.weights) {
            return kept.clone();
        }
        let matrix = match &mut self.structure {
            Some(structure) if self.structured => structure.assemble(sweeps, self.assembly.sparse),
            _ => from_products(sweeps).into(),
        };
        if sweeps.plan.degree <= 2 && sweeps.outputs() == 1 && worth_keeping(&self.assembly) {
            self.kept = Some((sweeps.weights.clone(), matrix.clone()));
        }
        matrix
    }

    pub fn diagonal(&mut self, sweeps: &mut Sweeps) -> Option<Vec<f64>> {
        if let Some(structure) = &mut self.structure {
            let work = structure.rows.work + structure.partials;
            if work <= work_limit(DIAGONAL_PRODUCTS * self.assembly.product_cost) {
                return Some(structure.diagonal(sweeps));
            }
        }
        (sweeps.plan.unknowns as f64 <= DIAGONAL_PRODUCTS).then(|| self.assemble(sweeps).diagonal())
    }
}

fn from_products(sweeps: &mut Sweeps) -> Dense {
    let size = sweeps.plan.unknowns;
    let mut matrix = by_columns(size, size, |unit, column| sweeps.hessian_vector(unit, column));
    matrix.mirror_lower();
    matrix
}

impl QuadraticForm {
    fn weight(&self, sweeps: &Sweeps) -> f64 {
        2.0 * sweeps.adjoints[sweeps.plan.stages[self.stage].output.past(sweeps.plan.unknowns)][0]
    }

    /// The entries that it adds, at most, and the multiply-adds that they take.
    fn predict(&self) -> (f64, f64) {
        let footprint = &self.operand.footprint;
        let (widths, size) = (&footprint.widths, (footprint.columns.len() as f64).powi(2));
        let mut reached = stored(&self.matrix);
        if !self.matrix.is_sparse() {
            reached = footprint.entries().powi(2);
        } else if widths.iter().any(|&width| width > 1.0) {
            reached = 0.0;
            self.matrix.for_each(|i, j, _| reached += widths[i] * widths[j]);
        }
        let by_two_products =
            footprint.entries() * (stored(&self.matrix) / widths.len() as f64 + size.sqrt());
        (reached.min(size), footprint.cost + reached.min(by_two_products))
    }
}

impl HessianTerms {
    fn new(sweeps: &mut Sweeps, limit: f64) -> Option<Self> {
        let (mut factors, mut stages, mut partials) = (Vec::new(), Vec::new(), 0.0);
        for (number, stage) in sweeps.plan.stages.iter_mut().enumerate().filter(|(_, stage)| stage.curved) {
            if let Some(factor) = stage.step.hessian_factor()
                && let Some(columns) = factor.columns()
            {
                factors.extend(columns.into_iter().map(|input| (number, factor.matrix.clone(), input)));
            } else {
                partials += stage.step.hessian_size()? as f64;
                stages.push(number);
            }
        }
        (partials <= MOST_PLANNED).then_some(())?;
        let rows = Rows::new(sweeps, |stage| stage.feeds_curvature, limit)?;
        let form = |(stage, matrix, input)| QuadraticForm {
            stage,
            matrix,
            operand: Pullback::of_operand(&rows, input),
        };
        let forms = factors.into_iter().map(form).collect();
        Some(Self { rows, forms, stages, partials, layout: None })
    }

    /// Calls `visit` with each second partial, weighted, and its two arena entries.
    fn for_each_partial(&mut self, sweeps: &mut Sweeps, mut visit: impl FnMut(&Rows, u32, u32, f64)) {
        let values = Reader { unknowns: &sweeps.point, inner: &sweeps.values };
        let mut entries = std::mem::take(&mut self.rows.entries);
        for &number in &self.stages {
            let stage = &mut sweeps.plan.stages[number];
            entries.0.clear();
            stage.step.hessian(values, &sweeps.adjoints[stage.output.past(sweeps.point.len())], &mut entries);
            entries.0.iter().for_each(|&(a, b, partial)| visit(&self.rows, a, b, partial));
        }
        self.rows.entries = entries;
    }

    /// The entries stored, at most, and the multiply-adds of an assembly. `None` if more than `limit` of
    /// those would be planned one by one.
    fn predict(&mut self, sweeps: &mut Sweeps, limit: f64) -> Option<(f64, f64)> {
        // A sum over a long cut, as in a norm of A x, would couple more entries than the whole Hessian has.
        let (most_places, mut work) = (QUICK_PATTERN / 100.0 + (self.rows.unknowns as f64).powi(2), 0.0);
        self.for_each_partial(sweeps, |rows, a, b, _| {
            let places = (rows.span(a).len() * rows.span(b).len()) as f64;
            work += if places > most_places { MOST_PLANNED } else { places };
        });
        (self.rows.work + work <= limit).then_some(())?;
        let mut cost = self.rows.work + self.rows.cut_cost() + work;
        let mut entries = work;
        if work <= QUICK_PATTERN || !self.rows.cuts.is_empty() {
            self.lay_out(sweeps);
            entries = 0.0;
            for (cuts, part) in self.layout.iter().flat_map(|layout| &layout.parts) {
                let (block_entries, block_cost) = self.predict_block(*cuts, part);
                entries += if cuts[0] == cuts[1] { block_entries } else { 2.0 * block_entries };
                cost += block_cost;
            }
        }
        let forms = self.forms.iter().map(QuadraticForm::predict);
        Some(forms.fold((entries, cost), |sum, form| (sum.0 + form.0, sum.1 + form.1)))
    }

    fn predict_block(&self, cuts: [Option<usize>; 2], part: &Part) -> (f64, f64) {
        let [left, right] = cuts.map(|cut| cut.map(|cut| &self.rows.cuts[cut].footprint));
        let height = left.map_or(part.rows.len(), |cut| cut.columns.len()) as f64;
        let size = height * right.map_or(part.cols.len(), |cut| cut.columns.len()) as f64;
        let mut reached = 0.0;
        for (j, range) in part.pattern.starts.windows(2).enumerate() {
            let rows = part.pattern.indices[range[0]..range[1]].iter();
            let tall: f64 = rows.map(|&i| left.map_or(1.0, |cut| cut.widths[i as usize])).sum();
            reached += tall * right.map_or(1.0, |cut| cut.widths[j]);
        }
        if [left, right].iter().flatten().any(|cut| cut.dense) {
            // A Gram product is symmetric, which halves its cost.
            (size, if cuts[0] == cuts[1] { 0.5 * reached } else { reached })
        } else {
            (reached.min(size), reached)
        }
    }

    fn lay_out(&mut self, sweeps: &mut Sweeps) {
        let mut places = Vec::new();
        self.for_each_partial(sweeps, |rows, a, b, _| {
            for &j in &rows.matrix.indices[rows.span(b)] {
                places.extend(rows.matrix.indices[rows.span(a)].iter().map(|&i| (i, j)));
            }
        });
        let (whole, positions) = pattern(self.rows.matrix.rows, self.rows.matrix.rows, &places);
        let mut blocks: BTreeMap<[Option<usize>; 2], Vec<[u32; 3]>> = BTreeMap::new();
        for coordinate in 0..whole.cols {
            let (right, j) = self.rows.locate(coordinate as u32);
            for source in whole.starts[coordinate]..whole.starts[coordinate + 1] {
                let (left, i) = self.rows.locate(whole.indices[source]);
                if left <= right {
                    blocks.entry([left, right]).or_default().push([i, j, source as u32]);
                }
            }
        }
        let lengths = |cuts: [Option<usize>; 2]| cuts.map(|cut| Some(self.rows.cuts[cut?].range().len()));
        let parts =
            blocks.into_iter().rev().map(|(cuts, entries)| (cuts, Part::new(&entries, lengths(cuts))));
        self.layout = Some(HessianPattern { positions, parts: parts.collect(), values: whole.values });
    }

    fn assemble(&mut self, sweeps: &mut Sweeps, sparse: bool) -> Matrix {
        sweeps.ensure_adjoints();
        self.rows.refresh(sweeps);
        if self.layout.is_none() {
            self.lay_out(sweeps);
        }
        let mut total = Total::new(Shape::new(self.rows.unknowns, self.rows.unknowns), sparse);
        if let Some(mut layout) = self.layout.take() {
            self.fill(sweeps, &mut layout);
            layout
                .parts
                .iter()
                .for_each(|(cuts, part)| self.add_block(*cuts, part, &layout.values, &mut total));
            self.layout = Some(layout);
        }
        for form in &self.forms {
            let (slopes, columns) =
                (Arc::new(form.operand.assemble(&self.rows)), &form.operand.footprint.columns);
            total.add(columns, columns, form.weight(sweeps), sandwich(&slopes, &form.matrix, &slopes));
        }
        total.finish()
    }

    fn fill(&mut self, sweeps: &mut Sweeps, HessianPattern { positions, values, .. }: &mut HessianPattern) {
        values.fill(0.0);
        let mut positions = positions.iter();
        self.for_each_partial(sweeps, |rows, a, b, partial| {
            let left = &rows.matrix.values[rows.span(a)];
            for &right in &rows.matrix.values[rows.span(b)] {
                let share = times(partial, right);
                left.iter()
                    .zip(&mut positions)
                    .for_each(|(&left, &at)| values[at as usize] += times(share, left));
            }
        });
    }

    fn add_block(&self, cuts: [Option<usize>; 2], part: &Part, values: &[f64], total: &mut Total) {
        let [left, right] = cuts.map(|cut| cut.map(|cut| &self.rows.cuts[cut]));
        let middle = Arc::new(part.filled(values).into());
        let block = match (left, right) {
            (Some(left), Some(right)) => sandwich(left.matrix(), &middle, right.matrix()),
            (None, Some(right)) => product(&middle, right.matrix()),
            (_, None) => middle,
        };
        let rows = left.map_or(&part.rows, |cut| &cut.footprint.columns);
        let cols = right.map_or(&part.cols, |cut| &cut.footprint.columns);
        if cuts[0] != cuts[1] {
            total.add(cols, rows, 1.0, Arc::new(block.transposed()));
        }
        total.add(rows, cols, 1.0, block);
    }

    /// Exact unless a cut is coupled to another of its own entries, or to anything else that depends on
    /// the same unknown, or a form's operand mixes unknowns. Those couplings are left out.
    fn diagonal(&mut self, sweeps: &mut Sweeps) -> Vec<f64> {
        sweeps.ensure_adjoints();
        self.rows.refresh(sweeps);
        let mut diagonal = vec![0.0; self.rows.matrix.rows];
        self.for_each_partial(sweeps, |rows, a, b, partial| {
            let (short, long) = if rows.span(a).len() <= rows.span(b).len() { (a, b) } else { (b, a) };
            for (k, value) in rows.matrix.entries(short as usize) {
                let other = if a == b { value } else { rows.matrix.get(k, long as usize) };
                diagonal[k] += times(times(partial, value), other);
            }
        });
        let (own, in_cuts) = diagonal.split_at_mut(self.rows.unknowns);
        let mut add = |columns: &[u32], slopes: &Matrix, weights: &[f64]| {
            columns
                .iter()
                .zip(slopes.gram_diagonal(weights))
                .for_each(|(&j, share)| own[j as usize] += share);
        };
        for cut in &self.rows.cuts {
            add(
                &cut.footprint.columns,
                cut.matrix(),
                &in_cuts[cut.start - self.rows.unknowns..][..cut.range().len()],
            );
        }
        for form in &self.forms {
            let weights: Vec<f64> =
                form.matrix.diagonal().iter().map(|&k| times(form.weight(sweeps), k)).collect();
            add(&form.operand.footprint.columns, &form.operand.assemble(&self.rows), &weights);
        }
        diagonal.truncate(self.rows.unknowns);
        diagonal
    }
}
