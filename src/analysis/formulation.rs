//! One form of the problem: what is in M, what is in g, and the rows of G with their terms in h.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::pieces::{Cover, Geometry, Piece, PieceTerm, Role};
use super::presolve::{Share, merge_rows};
use super::separability::is_separable;
use super::workspace::{Place, Workspace};
use super::{Labelled, Structure};
use crate::analysis::Form;
use crate::expression::graph::NodeId;
use crate::expression::rewrite::Builder;
use crate::manifold::Manifold;
use crate::problem::prox::{self, Coupling, ProxSum, Scalar};

pub struct Formulation {
    pub builder: Builder,
    pub smooth: NodeId,
    pub prox: ProxSum,
    pub manifold: Manifold,
    /// G is the entries of these nodes, one after the other.
    pub outputs: Vec<NodeId>,
    pub outer: ProxSum,
    /// That of f.
    pub degree: u8,
    pub has_affine_rows: bool,
    pub is_separable: bool,
    /// Whether g is known to treat alike the mirrored entries of what [`Form::Guarded`] does not hold symmetric.
    pub keeps_symmetry: bool,
    /// For each constraint, the rows that are its gap.
    pub gaps: HashMap<usize, Vec<Share>>,
}

/// The rows of G so far, with their terms.
#[derive(Default)]
struct RowList {
    /// A row of a unit has no term of its own.
    rows: Vec<(Place, Option<Scalar>)>,
    units: Vec<(Coupling, Range<usize>)>,
}

impl RowList {
    fn push_scalar(&mut self, place: Place, scalar: Scalar) {
        self.rows.push((place, Some(scalar)));
    }

    fn outer(&self, shares: &[Share]) -> ProxSum {
        let mut outer = prox::Builder::new(self.rows.len());
        for (row, term) in self.rows.iter().enumerate().filter_map(|(row, it)| Some((row, it.1?))) {
            outer.add_scalar(row, term);
        }
        for (coupling, rows) in &self.units {
            outer.add_unit(
                coupling.clone(),
                &shares[rows.clone()].iter().map(|share| share.row).collect::<Vec<_>>(),
                &[],
            );
        }
        outer.finish()
    }

    /// An entry whose bound is infinite keeps its row, as a zero on which nothing acts.
    fn push_gap(&mut self, space: &mut Workspace, labelled: &Labelled) {
        let zero = Place { node: space.builder.scalar(0.0), entry: 0 };
        for part in labelled.gap.parts() {
            let (rows, (lower, upper)) = (space.rows(part), labelled.bounds);
            for place in space.places(part) {
                match rows.row(place.entry).constant {
                    constant if constant.is_infinite() && lower <= constant && constant <= upper => {
                        self.push_scalar(zero, Scalar::FREE)
                    }
                    _ => self.push_scalar(place, Scalar::between(lower, upper)),
                }
            }
        }
    }

    fn outputs(&self, space: &mut Workspace) -> Vec<NodeId> {
        let runs = self.rows.chunk_by(|a, b| a.0.node == b.0.node);
        runs.map(|run| space.pick(run[0].0.node, &run.iter().map(|row| row.0.entry).collect::<Vec<_>>()))
            .collect()
    }
}

impl Structure {
    pub(super) fn formulation(&self, form: Form) -> &Arc<Formulation> {
        let form = match form {
            Form::Guarded => form,
            Form::Labelled if !self.labelled.is_empty() => form,
            _ if self.pieces.regions.is_empty() => Form::Joint,
            Form::Manifold | Form::Riemannian if !self.has_manifold() => Form::Joint,
            Form::Labelled => Form::Equalities,
            _ => form,
        };
        self.formulations[form as usize].get_or_init(|| Arc::new(self.formulate(form)))
    }

    fn formulate(&self, form: Form) -> Formulation {
        let known_rows =
            self.known_rows.lock().map(|mut rows| std::mem::take(&mut *rows)).unwrap_or_default();
        let (mut space, pieces) = (self.workspace().knowing(known_rows), &self.pieces);
        let guarded = (form == Form::Guarded).then(|| self.guarded(&space));
        let is_guarded = |piece: &Piece| guarded.as_ref().is_some_and(|guarded| guarded(piece));
        let form = if form == Form::Guarded { Form::Joint } else { form };
        let has_manifold = matches!(form, Form::Manifold | Form::Riemannian);
        let own_rows = if form == Form::Labelled { &self.labelled[..] } else { &[] };
        let (manifold, is_fixed) =
            if has_manifold { self.product(true) } else { (Manifold::euclidean(self.unknowns), Vec::new()) };
        let has_anchors = is_fixed.contains(&true);
        let anchored: Vec<usize> = (pieces.list.iter())
            .filter(|piece| has_anchors && self.is_met_by_anchors(&space, piece, &is_fixed))
            .map(|piece| piece.members.start)
            .collect();
        let implied = self.implied_gaps(&space);
        let is_implied = |piece: &Piece| {
            matches!(piece.kind, PieceTerm::Each(term) if term == Scalar::between(0.0, 0.0))
                && pieces.places(piece).iter().all(|place| implied.contains(&place.node))
        };
        let is_present = |piece: &Piece| match piece.role {
            _ if is_guarded(piece) || !implied.is_empty() && is_implied(piece) => false,
            _ if anchored.binary_search(&piece.members.start).is_ok() => false,
            Role::Constraint(number) => own_rows.binary_search_by_key(&number, |row| row.constraint).is_err(),
            Role::Epigraph { labelled_only } => !labelled_only || form == Form::Labelled,
            _ => true,
        };
        let mut is_offered: Vec<bool> = (pieces.regions.iter())
            .map(|region| match region.geometry {
                Geometry::Ball(_) => form != Form::Riemannian,
                Geometry::Simplex(_) => matches!(form, Form::Joint | Form::Manifold),
                _ => form == Form::Joint,
            })
            .collect();
        for member in
            pieces.list.iter().filter(|piece| !is_present(piece)).flat_map(|piece| piece.members.clone())
        {
            if let Cover::Region(number) = pieces.covers[member] {
                is_offered[number] = false;
            }
        }
        let is_in_manifold = |member: usize| matches!(pieces.covers[member], Cover::Region(number) if has_manifold && pieces.regions[number].is_manifold());
        let offers = |piece: &Piece| {
            form != Form::Riemannian
                && is_present(piece)
                && !(matches!(piece.kind, PieceTerm::Unit(_)) && is_in_manifold(piece.members.start))
        };
        let placement = self.place(&space, offers, |number| is_offered[number]);
        let needs_row = |member: &usize| match pieces.covers[*member] {
            Cover::Nothing => !placement.members[*member],
            Cover::Region(number) => {
                !(placement.regions[number] || placement.members[*member] || is_in_manifold(*member))
            }
            Cover::Component => form == Form::Joint,
            Cover::Others => false,
        };
        let (mut rows, mut gaps) = (RowList::default(), HashMap::new());
        for piece in pieces.list.iter().filter(|piece| is_present(piece)) {
            let first = rows.rows.len();
            match &piece.kind {
                PieceTerm::Each(scalar) => piece
                    .members
                    .clone()
                    .filter(needs_row)
                    .for_each(|member| rows.push_scalar(pieces.members[member], *scalar)),
                PieceTerm::Unit(coupling) if needs_row(&piece.members.start) => {
                    rows.units.push((coupling.clone(), first..first + piece.members.len()));
                    rows.rows.extend(pieces.places(piece).iter().map(|&place| (place, None)));
                }
                PieceTerm::Unit(_) => {}
            }
            if let Role::Constraint(number) = piece.role
                && let Ok(index) = self.labelled.binary_search_by_key(&number, |row| row.constraint)
                && self.labelled[index]
                    .gap
                    .parts()
                    .flat_map(|part| space.places(part))
                    .eq(rows.rows[first..].iter().map(|row| row.0))
            {
                gaps.insert(number, first..rows.rows.len());
            }
        }
        for labelled in own_rows {
            let first = rows.rows.len();
            rows.push_gap(&mut space, labelled);
            gaps.insert(labelled.constraint, first..rows.rows.len());
        }
        let loose = self.loose_parts(&space, |piece| needs_row(&pieces.list[piece].members.start));
        let shares = merge_rows(&space, &mut rows.rows);
        let mut outputs = rows.outputs(&mut space);
        let mut replacements = self.without_fixed(&mut space, own_rows);
        // Where f has no slope in a fixed unknown, the row that fixes it has no true multiplier.
        for labelled in self.labelled.iter().filter(|_| own_rows.is_empty() && !replacements.is_empty()) {
            if labelled.bounded_unknowns(&space).iter().any(|&k| self.bounds.lower[k] == self.bounds.upper[k])
            {
                gaps.remove(&labelled.constraint);
            }
        }
        let mirrored = guarded.as_ref().and_then(|_| {
            loose.iter().try_fold(placement.prox.clone(), |prox, part| part.mirror(&space, &prox))
        });
        // An affine row may be the one that fixes the unknown.
        let substituted = space.builder.substitute(&outputs, &replacements);
        outputs
            .iter_mut()
            .zip(substituted)
            .filter(|pair| space.degree(*pair.0) > 1)
            .for_each(|(old, new)| *old = new);
        replacements.extend(loose.iter().map(|part| part.replacement(&mut space)));
        let smooth = space.builder.substitute(&[self.smooth], &replacements)[0];
        Formulation {
            smooth,
            degree: space.degree(smooth),
            has_affine_rows: outputs.iter().all(|&output| space.degree(output) <= 1),
            is_separable: is_separable(&space, smooth),
            keeps_symmetry: mirrored.is_some(),
            prox: mirrored.unwrap_or(placement.prox),
            manifold,
            outputs,
            outer: rows.outer(&shares),
            gaps: gaps
                .into_iter()
                .map(|(number, range): (usize, Range<usize>)| (number, shares[range].to_vec()))
                .collect(),
            builder: space.builder,
        }
    }
}
