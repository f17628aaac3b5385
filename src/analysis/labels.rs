//! Where the multipliers of the labelled comparisons are to be found.

use std::collections::HashMap;

use super::constraints::solve_bounds;
use super::presolve::Share;
use super::workspace::Workspace;
use super::{Form, Labelled, Structure};
use crate::expression::graph::ConstraintKind;
use crate::linalg::Shape;
use crate::problem::prox::Scalars;

pub struct LabelRows {
    pub label: String,
    pub shape: Shape,
    pub complex: bool,
    /// Where the entries of its gap are among the multipliers, real parts first: two lists for a chain. `None` if
    /// this form has absorbed or rewritten it.
    pub rows: Option<Vec<Vec<Share>>>,
}

impl Labelled {
    /// The unknowns that its entries bound one by one.
    pub(super) fn bounded_unknowns(&self, space: &Workspace) -> Vec<usize> {
        let places = self.gap.parts().flat_map(|part| space.places(part));
        places
            .filter_map(|place| Some(space.selection(space.rows(place.node).row(place.entry))?.unknown))
            .collect()
    }

    /// The multiplier of each entry, if all have become bounds among these terms. A bound that holds takes the force on its
    /// unknown out of `forces`.
    fn take_forces(&self, space: &Workspace, terms: &Scalars, forces: &mut [f64]) -> Option<Vec<f64>> {
        let mut multipliers = Vec::new();
        for place in self.gap.parts().flat_map(|part| space.places(part)) {
            let rows = space.rows(place.node);
            if rows.row(place.entry).constant.is_infinite() {
                multipliers.push(0.0);
                continue;
            }
            let selection = space.selection(rows.row(place.entry))?;
            let (lower, upper) = solve_bounds(self.bounds, selection.scale, selection.offset);
            let (term, force) = (&terms[selection.unknown], &mut forces[selection.unknown]);
            (lower <= term.lower && term.upper <= upper).then_some(())?;
            let holds = if *force > 0.0 { upper == term.upper } else { lower == term.lower };
            multipliers.push(if holds { std::mem::take(force) / selection.scale } else { 0.0 });
        }
        Some(multipliers)
    }
}

impl Structure {
    /// Where the labelled comparisons are among the rows of G.
    pub fn label_rows(&self, form: Form) -> Vec<LabelRows> {
        self.labels_in(&self.formulation(form).gaps)
    }

    /// The same, with those too that a separable g has taken as bounds. Their multipliers come from the `forces` with which
    /// its bounds hold the unknowns, and are appended to y.
    pub fn label_rows_and_bounds(
        &self,
        form: Form,
        mut forces: Vec<f64>,
        y: &mut Vec<f64>,
    ) -> Vec<LabelRows> {
        let (space, formulation) = (self.workspace(), self.formulation(form));
        let (terms, mut gaps) = (formulation.prox.scalars(), formulation.gaps.clone());
        for labelled in self.labelled.iter().filter(|it| !formulation.gaps.contains_key(&it.constraint)) {
            let Some(own) = labelled.take_forces(&space, &terms, &mut forces) else { break };
            let share = |row: usize| Share { row, factor: 1.0, owns: [true; 2] };
            gaps.insert(labelled.constraint, (y.len()..y.len() + own.len()).map(share).collect());
            y.extend(own);
        }
        self.labels_in(&gaps)
    }

    fn labels_in(&self, gaps: &HashMap<usize, Vec<Share>>) -> Vec<LabelRows> {
        let mut labels: Vec<LabelRows> = Vec::new();
        for (number, constraint) in self.program.constraints.iter().enumerate() {
            let (Some(label), ConstraintKind::Compare { gap, .. }) = (&constraint.label, &constraint.kind)
            else {
                continue;
            };
            let (shape, range) = (self.builder.shape(gap.re), gaps.get(&number).cloned());
            match labels.last_mut().filter(|last| last.label == *label) {
                Some(chain) => {
                    let both = chain.rows.take().zip(range).filter(|_| chain.shape == shape);
                    chain.rows = both.map(|(first, second)| [first, vec![second]].concat());
                }
                None => labels.push(LabelRows {
                    label: label.clone(),
                    shape,
                    complex: gap.im.is_some(),
                    rows: range.map(|range| vec![range]),
                }),
            }
        }
        labels
    }
}
