//! Merges into g what acts on plain unknowns, as far as joint proxes exist.

use super::Structure;
use super::constraints::solve_bounds;
use super::pieces::{Cover, Geometry, Piece, PieceTerm, Pieces, Region, Role};
use super::rows::Selection;
use super::workspace::{Place, Workspace};
use crate::expression::graph::Op;
use crate::manifold::{Closure, Layout};
use crate::order;
use crate::problem::prox::{self, Coupling, ProxSum, Radial, Scalar, Simplex, Spectral};

/// Of two terms that do not merge, the earlier one stays in g.
enum Priority {
    Manifold,
    /// These have no useful Moreau envelope.
    Nonconvex,
    /// Bounds in a model with a logarithm, a root or a quotient, which they may keep defined.
    Guard,
    /// Penalties that give exact zeros.
    Entrywise,
    Grouped,
    /// A few bounds make fewer rows than a whole matrix does.
    MatrixSet,
    Bounds,
    Simplex,
    OtherSet,
    Peak,
}

#[derive(Clone, Copy)]
enum Candidate<'a> {
    Piece(&'a Piece),
    Region(usize),
}

pub struct Placement {
    pub prox: ProxSum,
    /// For each member of a piece: whether g has taken it.
    pub members: Vec<bool>,
    pub regions: Vec<bool>,
}

impl Structure {
    fn priority(&self, candidate: Candidate, has_guards: bool) -> Priority {
        match candidate {
            Candidate::Region(number) => match self.pieces.regions[number].geometry {
                Geometry::Simplex(_) => Priority::Simplex,
                Geometry::Ball(_) => Priority::OtherSet,
                _ => Priority::Manifold,
            },
            Candidate::Piece(piece) => match (&piece.kind, piece.is_set()) {
                _ if !piece.is_convex() => Priority::Nonconvex,
                (PieceTerm::Each(_), true) if has_guards => Priority::Guard,
                (PieceTerm::Each(_), true) => Priority::Bounds,
                (PieceTerm::Each(_), false) => Priority::Entrywise,
                (PieceTerm::Unit(Coupling::Peak(_)), _) => Priority::Peak,
                (PieceTerm::Unit(_), false) => Priority::Grouped,
                (PieceTerm::Unit(Coupling::Spectral(_)), true) => Priority::MatrixSet,
                (PieceTerm::Unit(_), true) => Priority::OtherSet,
            },
        }
    }

    /// Offers g the pieces and the regions that pass the two tests.
    pub(super) fn place(
        &self,
        space: &Workspace,
        offers_piece: impl Fn(&Piece) -> bool,
        offers_region: impl Fn(usize) -> bool,
    ) -> Placement {
        let pieces = &self.pieces;
        let has_guards = self.partial.iter().any(|&id| space.definite_size(id).is_none());
        let mut candidates: Vec<Candidate> =
            pieces.list.iter().filter(|piece| offers_piece(piece)).map(Candidate::Piece).collect();
        candidates
            .extend((0..pieces.regions.len()).filter(|&number| offers_region(number)).map(Candidate::Region));
        order::sort_by_number(&mut candidates, |&candidate| {
            f64::from(self.priority(candidate, has_guards) as u8)
        });

        let (mut members, mut regions) =
            (vec![false; pieces.members.len()], vec![false; pieces.regions.len()]);
        if candidates.is_empty() {
            return Placement { prox: ProxSum::zero(self.unknowns), members, regions };
        }
        let mut sum = prox::Builder::new(self.unknowns);
        for candidate in candidates {
            match candidate {
                Candidate::Region(number) => regions[number] = add_region(&mut sum, &pieces.regions[number]),
                Candidate::Piece(Piece { kind: PieceTerm::Unit(_), role: Role::Epigraph { .. }, .. }) => {}
                Candidate::Piece(piece @ Piece { kind: PieceTerm::Unit(coupling), .. }) => {
                    members[piece.members.clone()]
                        .fill(add_unit(&mut sum, space, coupling, pieces.places(piece)).is_some());
                }
                Candidate::Piece(piece @ Piece { kind: PieceTerm::Each(_), .. })
                    if !pieces.covers[piece.members.clone()].contains(&Cover::Nothing) => {}
                Candidate::Piece(piece @ Piece { kind: PieceTerm::Each(scalar), .. }) => {
                    if let Some(first) = first_of_run(space, pieces, piece) {
                        sum.add_scalars(first, *scalar, &mut members[piece.members.clone()]);
                        continue;
                    }
                    for (member, selection) in
                        piece.members.clone().zip(selections(space, pieces.places(piece)))
                    {
                        let selection = selection.filter(|_| pieces.covers[member] == Cover::Nothing);
                        members[member] = selection
                            .is_some_and(|found| sum.add_scalar(found.unknown, of_unknown(scalar, found)));
                    }
                }
            }
        }
        Placement { prox: sum.finish(), members, regions }
    }
}

/// The first unknown, if a piece acts on consecutive ones and nothing else stands for it.
fn first_of_run(space: &Workspace, pieces: &Pieces, piece: &Piece) -> Option<usize> {
    let places = pieces.places(piece);
    space.unknown(places[0]).filter(|_| {
        places.is_sorted_by(|a, b| a.node == b.node && a.entry + 1 == b.entry)
            && pieces.covers[piece.members.clone()].iter().all(|cover| *cover == Cover::Nothing)
    })
}

fn selections<'a>(space: &'a Workspace, places: &'a [Place]) -> impl Iterator<Item = Option<Selection>> + 'a {
    places.chunk_by(|a, b| a.node == b.node).flat_map(move |run| {
        let rows = space.rows(run[0].node);
        run.iter().map(move |place| space.selection(rows.row(place.entry)))
    })
}

/// A term of a selection, as a term of its unknown.
fn of_unknown(scalar: &Scalar, selection: Selection) -> Scalar {
    let (penalty, factor) = scalar.penalty.of_multiple(selection.scale.abs());
    let (lower, upper) = solve_bounds((scalar.lower, scalar.upper), selection.scale, selection.offset);
    let shift = if scalar.weight == 0.0 { 0.0 } else { selection.solve(0.0) };
    Scalar { penalty, weight: factor * scalar.weight, shift, lower, upper }
}

fn add_unit(sum: &mut prox::Builder, space: &Workspace, coupling: &Coupling, places: &[Place]) -> Option<()> {
    let is_plain =
        |place: &Place| place.node == places[0].node && matches!(space[place.node].op, Op::Variable { .. });
    if places.is_sorted_by(|a, b| a.entry < b.entry) && places.iter().all(is_plain) {
        let unknowns: Vec<usize> = places.iter().filter_map(|&place| space.unknown(place)).collect();
        return sum.add_unit(coupling.clone(), &unknowns, &[]).then_some(());
    }
    let selections: Vec<Selection> = selections(space, places).collect::<Option<_>>()?;
    let unknowns: Vec<usize> = selections.iter().map(|selection| selection.unknown).collect();
    if !unknowns.is_sorted_by(|a, b| a < b) {
        let mut sorted = unknowns.clone();
        sorted.sort_unstable();
        sorted.is_sorted_by(|a, b| a < b).then_some(())?;
    }
    let coupling = coupling.of_multiples(selections.iter().map(|selection| selection.scale))?;
    let shifts: Vec<f64> = selections.iter().map(|selection| selection.solve(0.0)).collect();
    sum.add_unit(coupling, &unknowns, &shifts).then_some(())
}

fn add_region(sum: &mut prox::Builder, region: &Region) -> bool {
    let coupling = match region.geometry {
        Geometry::Manifold(ref factor) => match factor.closure() {
            Closure::Stiefel(Layout { shape, complex }) => {
                Coupling::Spectral(Spectral::stiefel(shape, complex))
            }
            _ => return false,
        },
        Geometry::Sphere(radius) => Coupling::Radial(Radial::sphere(radius)),
        Geometry::Ball(radius) => Coupling::Radial(Radial::ball(radius)),
        Geometry::Simplex(total) => Coupling::Simplex(Simplex { total }),
    };
    sum.add_unit(coupling, &region.unknowns, &region.shifts)
}
