//! The nonsmooth terms and sets of a model, before it is decided whether each goes to g or to h.

use std::ops::Range;
use std::sync::Arc;

use super::workspace::Place;
use crate::manifold::{Closure, Factor};
use crate::problem::prox::{Coupling, Scalar};

#[derive(Clone)]
pub enum PieceTerm {
    /// The same term on each member.
    Each(Scalar),
    Unit(Coupling),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Penalty,
    /// The |a − b| of a maximum, whose a + b is in f.
    Hinge,
    /// Part of the constraint with this number.
    Constraint(usize),
    /// Ties an auxiliary unknown to the node that it replaces.
    Epigraph {
        labelled_only: bool,
    },
}

#[derive(Clone)]
pub struct Piece {
    pub kind: PieceTerm,
    pub role: Role,
    pub members: Range<usize>,
}

impl Piece {
    pub fn is_set(&self) -> bool {
        !matches!(self.role, Role::Penalty | Role::Hinge)
    }

    pub fn is_convex(&self) -> bool {
        match &self.kind {
            PieceTerm::Each(scalar) => scalar.is_convex(),
            PieceTerm::Unit(coupling) => coupling.term().is_convex(),
        }
    }

    /// The bounds on each member, if it is a constraint of that kind.
    pub fn bounds(&self) -> Option<(f64, f64)> {
        match self.kind {
            PieceTerm::Each(scalar) if self.is_set() => Some((scalar.lower, scalar.upper)),
            _ => None,
        }
    }
}

/// What else stands for a row of a constraint.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cover {
    Nothing,
    /// The region with this number, in the forms that use it.
    Region(usize),
    /// A manifold that is one component of the set that the other rows describe. The row is needed only beside that
    /// set's prox, which jumps between components.
    Component,
    /// Other rows, which imply it.
    Others,
}

#[derive(Clone)]
pub enum Geometry {
    Manifold(Arc<dyn Factor>),
    /// The manifold that any row of evenly weighted squares describes, with its radius.
    Sphere(f64),
    Ball(f64),
    Simplex(f64),
}

/// A set of plain unknowns that some smooth rows describe.
#[derive(Clone)]
pub struct Region {
    pub geometry: Geometry,
    pub unknowns: Vec<usize>,
    /// A ball's centre or a simplex's corner; empty for the origin.
    pub shifts: Vec<f64>,
    /// It was written as a comparison, not with `in`.
    pub recognised: bool,
}

impl Region {
    pub fn is_manifold(&self) -> bool {
        matches!(self.geometry, Geometry::Manifold(_) | Geometry::Sphere(_))
    }

    /// Whether it is a manifold and not a convex set.
    pub fn is_curved(&self) -> bool {
        match &self.geometry {
            Geometry::Manifold(factor) => factor.closure() != Closure::Cone,
            _ => self.is_manifold(),
        }
    }
}

#[derive(Clone, Default)]
pub struct Pieces {
    pub list: Vec<Piece>,
    pub members: Vec<Place>,
    /// One for each member.
    pub covers: Vec<Cover>,
    pub regions: Vec<Region>,
    /// For each unknown, up to the last one on a manifold.
    on_manifold: Vec<bool>,
}

impl Pieces {
    pub fn push_scalar(&mut self, scalar: Scalar, role: Role, place: Place) {
        self.push_scalars(scalar, role, [place]);
    }

    pub fn push_scalars(&mut self, scalar: Scalar, role: Role, places: impl IntoIterator<Item = Place>) {
        let continues =
            |last: &Piece| last.role == role && matches!(last.kind, PieceTerm::Each(same) if same == scalar);
        let added = self.add_members(places);
        match self.list.last_mut() {
            Some(last) if continues(last) => last.members.end = added.end,
            _ => self.list.push(Piece { kind: PieceTerm::Each(scalar), role, members: added }),
        }
    }

    fn add_members(&mut self, places: impl IntoIterator<Item = Place>) -> Range<usize> {
        let start = self.members.len();
        self.members.extend(places);
        self.covers.resize(self.members.len(), Cover::Nothing);
        start..self.members.len()
    }

    pub fn push_unit(&mut self, coupling: Coupling, role: Role, places: impl IntoIterator<Item = Place>) {
        let members = self.add_members(places);
        if !members.is_empty() {
            self.list.push(Piece { kind: PieceTerm::Unit(coupling), role, members });
        }
    }

    /// Whether a manifold already has one of these unknowns.
    pub fn is_on_manifold(&self, unknowns: &[usize]) -> bool {
        unknowns.iter().any(|&unknown| self.on_manifold.get(unknown) == Some(&true))
    }

    pub fn add_region(&mut self, region: Region) {
        for &unknown in region.unknowns.iter().filter(|_| region.is_manifold()) {
            self.on_manifold.resize(self.on_manifold.len().max(unknown + 1), false);
            self.on_manifold[unknown] = true;
        }
        self.regions.push(region);
    }

    pub fn places(&self, piece: &Piece) -> &[Place] {
        &self.members[piece.members.clone()]
    }

    /// Every row that a constraint bounds: its number among the members, the bounds and the constraint.
    pub fn bounded_rows(&self) -> impl Iterator<Item = (usize, (f64, f64), usize)> {
        let of_constraints = self.list.iter().filter_map(|piece| match (piece.bounds(), piece.role) {
            (Some(bounds), Role::Constraint(number)) => Some((piece.members.clone(), bounds, number)),
            _ => None,
        });
        of_constraints
            .flat_map(|(members, bounds, number)| members.map(move |member| (member, bounds, number)))
    }
}
