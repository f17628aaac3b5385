//! Simplifications that serve every solver: rows that repeat each other merge, and fixed unknowns leave the graph.
//! A row on one unknown has become a bound before, in `constraints`.

use std::collections::{HashMap, HashSet};

use super::constraints::solve_bounds;
use super::interval::Interval;
use super::workspace::{Place, Workspace};
use super::{Labelled, Structure};
use crate::expression::graph::{NodeId, Op};
use crate::expression::rewrite::fingerprint;
use crate::problem::prox::Scalar;

/// Where a constraint's entry went: it is `factor` times this row, and has these of the row's two bounds.
#[derive(Clone, Copy)]
pub struct Share {
    pub row: usize,
    pub factor: f64,
    pub owns: [bool; 2],
}

impl Share {
    pub fn multiplier(&self, y: &[f64]) -> f64 {
        if self.owns[usize::from(y[self.row] > 0.0)] { y[self.row] / self.factor } else { 0.0 }
    }
}

/// Merges bounded rows that differ by a factor and a constant, as the halves of `l <= e <= u` do. Equal bounds
/// then make an equality. A row without a term of its own is left alone. Returns the share of each row given.
pub fn merge_rows(space: &Workspace, rows: &mut Vec<(Place, Option<Scalar>)>) -> Vec<Share> {
    let (mut kept, mut shares) = (Vec::<(Place, Option<Scalar>)>::new(), Vec::<Share>::new());
    let (mut known, mut owners) = (HashMap::<u64, usize>::new(), Vec::<[usize; 2]>::new());
    let is_worth_it = !rows.is_sorted_by(|a, b| a.0.node == b.0.node && a.0.entry < b.0.entry);
    for (number, &(place, term)) in rows.iter().enumerate() {
        let written =
            term.filter(|term| is_worth_it && term.weight == 0.0).map(|term| (space.rows(place.node), term));
        let merged = written.and_then(|(all, term)| {
            let row = all.row(place.entry);
            let first = row.terms.first()?.coefficient;
            let words = row.terms.iter().flat_map(|it| {
                [it.source.node.0 as u64, it.source.entry as u64, (it.coefficient / first).to_bits()]
            });
            let index = *known.entry(fingerprint(0, words)).or_insert(kept.len());
            let (other, bounds) = kept.get(index).and_then(|it| Some((it.0, it.1?)))?;
            let others = space.rows(other.node);
            let twin = others.row(other.entry);
            let factor = first / twin.terms.first()?.coefficient;
            let is_alike = row.terms.len() == twin.terms.len()
                && row.terms.iter().zip(twin.terms.iter()).all(|(a, b)| {
                    (a.source, a.centre, a.coefficient) == (b.source, b.centre, factor * b.coefficient)
                });
            let offset = row.constant - factor * twin.constant;
            let (lower, upper) = solve_bounds((term.lower, term.upper), factor, offset);
            // A far bound in the row that stays would round away the digits of the near one.
            let is_exact = twin.constant.abs() <= 1e3 * (row.constant / factor).abs().max(1.0);
            let tighter = [lower > bounds.lower, upper < bounds.upper];
            let joint = bounds
                .plus(&Scalar::between(lower, upper))
                .filter(|_| is_alike && is_exact && offset.is_finite())?;
            kept[index].1 = Some(joint);
            (0..2).filter(|&side| tighter[side]).for_each(|side| owners[index][side] = number);
            Some(Share { row: index, factor, owns: [false; 2] })
        });
        shares.push(merged.unwrap_or_else(|| {
            kept.push((place, term));
            owners.push([number; 2]);
            Share { row: kept.len() - 1, factor: 1.0, owns: [false; 2] }
        }));
    }
    shares
        .iter_mut()
        .enumerate()
        .for_each(|(number, share)| share.owns = owners[share.row].map(|owner| owner == number));
    *rows = kept;
    shares
}

impl Structure {
    /// Each variable that has fixed entries, with a node in which those are constants. A root or a logarithm of a
    /// fixed 0 then has no infinite slope. Other models gain nothing from it. What one of `wanted` fixes stays, since
    /// its slope is that multiplier.
    pub(super) fn without_fixed(
        &self,
        space: &mut Workspace,
        wanted: &[Labelled],
    ) -> HashMap<NodeId, NodeId> {
        let (lower, upper) = (&self.bounds.lower, &self.bounds.upper);
        let wanted = wanted.iter().filter(|_| !self.partial.is_empty());
        let kept: HashSet<usize> = wanted.flat_map(|labelled| labelled.bounded_unknowns(space)).collect();
        let mut replacements = HashMap::new();
        for node in self
            .program
            .variables
            .values()
            .flat_map(|variable| variable.value.parts())
            .filter(|_| !self.partial.is_empty())
        {
            let (Op::Variable { offset }, shape) = (space[node].op.clone(), space[node].shape) else {
                continue;
            };
            let is_fixed = |k: usize| lower[offset + k] == upper[offset + k] && !kept.contains(&(offset + k));
            if (0..shape.len()).any(is_fixed) {
                let values = space.constant(
                    shape,
                    (0..shape.len()).map(|k| if is_fixed(k) { lower[offset + k] } else { 0.0 }).collect(),
                );
                let both =
                    space.builder.concat(&[node, values], crate::linalg::Shape::column(2 * shape.len()));
                replacements.insert(
                    node,
                    space.builder.gather(
                        both,
                        (0..shape.len()).map(|k| k + usize::from(is_fixed(k)) * shape.len()),
                        shape,
                    ),
                );
            }
        }
        replacements
    }

    /// The unknowns that stand alone in a function of limited domain, each with the range that this leaves it.
    pub(super) fn domains(&self) -> Vec<(usize, Interval)> {
        let (space, mut found) = (self.workspace(), Vec::new());
        for &id in &self.partial {
            let (domain, input) = (super::rules::domain(&space, id), space[id].inputs[0]);
            if domain == Interval::ALL || space.degree(input) != 1 {
                continue;
            }
            let rows = space.rows(input);
            for selection in (0..space.len_of(input)).filter_map(|entry| space.selection(rows.row(entry))) {
                let (lower, upper) =
                    solve_bounds((domain.least, domain.most), selection.scale, selection.offset);
                found.resize(self.unknowns, Interval::ALL);
                let known = &mut found[selection.unknown];
                *known = Interval { least: known.least.max(lower), most: known.most.min(upper) };
            }
        }
        found.into_iter().enumerate().filter(|pair| pair.1 != Interval::ALL).collect()
    }
}
