//! The Jacobian of all outputs.

use super::pullback::Pullback;
use super::rows::Rows;
use super::{by_columns, is_trifle, work_limit, worth_keeping};
use crate::expression::Assembly;
use crate::expression::tape::sweeps::Sweeps;
use crate::linalg::Matrix;

pub struct Jacobian {
    pub assembly: Assembly,
    /// `None` where products with unit vectors serve instead.
    structure: Option<(Rows, Pullback)>,
    kept: Option<Matrix>,
}

impl Jacobian {
    pub fn new(sweeps: &mut Sweeps) -> Self {
        let is_trifle = is_trifle(sweeps.plan.unknowns, sweeps.cost(|stage| stage.step.cost()));
        Self::limited(sweeps, if is_trifle { |_| 0.0 } else { work_limit })
    }

    /// `work_limit` gives the most multiply-adds to plan, from the cost of doing without a plan.
    pub fn limited(sweeps: &mut Sweeps, work_limit: fn(f64) -> f64) -> Self {
        let (outputs, unknowns) = (sweeps.outputs() as f64, sweeps.plan.unknowns as f64);
        let sweeps_needed = outputs.min(unknowns);
        let limit = work_limit(sweeps_needed * sweeps.cost(|stage| stage.step.cost()));
        let structure = Rows::new(sweeps, |_| true, limit).map(|rows| {
            let pullback = Pullback::of_outputs(&rows, &sweeps.plan.outputs);
            (rows, pullback)
        });
        let product_cost = sweeps.cost(|stage| stage.step.cost());
        let (sparse, entries, cost) = match &structure {
            Some((rows, Pullback { footprint, .. })) => {
                (!footprint.dense, footprint.entries(), rows.work + rows.cut_cost() + footprint.cost)
            }
            None => (false, outputs * unknowns, sweeps_needed * product_cost),
        };
        let assembly = Assembly { sparse, entries, cost, product_cost, constant: sweeps.plan.degree <= 1 };
        Self { assembly, structure, kept: None }
    }

    pub fn assemble(&mut self, sweeps: &mut Sweeps) -> Matrix {
        if let Some(kept) = &self.kept {
            return kept.clone();
        }
        let (outputs, unknowns) = (sweeps.outputs(), sweeps.plan.unknowns);
        let matrix = match &mut self.structure {
            Some((rows, pullback)) => {
                rows.refresh(sweeps);
                pullback.assemble(rows)
            }
            None if outputs < unknowns => {
                let apply = |unit: &[f64], row: &mut [f64]| sweeps.jacobian_transposed_vector(unit, row);
                by_columns(unknowns, outputs, apply).transposed().into()
            }
            None => by_columns(outputs, unknowns, |unit, column| sweeps.jacobian_vector(unit, column)).into(),
        };
        if self.assembly.constant && worth_keeping(&self.assembly) {
            self.kept = Some(matrix.clone());
        }
        matrix
    }
}
