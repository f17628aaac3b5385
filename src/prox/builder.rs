//! Collects terms into a sum, merging those on the same coordinates where a joint prox exists.

use std::ops::Range;

use super::cardinality::Within;
use super::sum::{Terms, Unit};
use super::{Cardinality, Coupling, Penalty, ProxSum, Radial, Scalar};

/// Every `add_` method returns whether the term went in, and changes nothing if it did not.
#[derive(Clone, Default)]
pub struct Builder {
    entries: Vec<Scalar>,
    /// The unit that holds each coordinate.
    owners: Vec<Option<u32>>,
    units: Vec<Unit>,
    members: Vec<usize>,
}

impl Builder {
    pub fn new(len: usize) -> Self {
        let mut builder = Self::default();
        builder.extend(len);
        builder
    }

    /// Appends free coordinates.
    pub fn extend(&mut self, count: usize) -> Range<usize> {
        let added = self.entries.len()..self.entries.len() + count;
        self.entries.resize(added.end, Scalar::FREE);
        self.owners.resize(added.end, None);
        added
    }

    fn unit_of(&self, coordinate: usize) -> Option<&Unit> {
        Some(&self.units[self.owners[coordinate]? as usize])
    }

    /// The entry that `coordinate` would have with `term` added.
    fn merged(&self, coordinate: usize, term: &Scalar) -> Option<Scalar> {
        let old = &self.entries[coordinate];
        let sum = old.plus(term)?;
        let fits = |unit: &Unit| sum.shift == old.shift && unit.coupling.term().accepts(&sum);
        self.unit_of(coordinate).is_none_or(fits).then_some(sum)
    }

    pub fn add_scalar(&mut self, coordinate: usize, term: Scalar) -> bool {
        self.merged(coordinate, &term).map(|sum| self.entries[coordinate] = sum).is_some()
    }

    /// Adds a term of distinct `coordinates` less `shifts`. No shifts stand for zeros.
    pub fn add_unit(&mut self, coupling: Coupling, coordinates: &[usize], shifts: &[f64]) -> bool {
        let shift = |k: usize| shifts.get(k).copied().unwrap_or(0.0);
        if coordinates.iter().any(|&i| self.owners[i].is_some()) {
            let aligned = coordinates.iter().enumerate().all(|(k, &i)| self.entries[i].shift == shift(k));
            return aligned
                && (self.join(&coupling, coordinates) || self.nest_modulus(&coupling, coordinates));
        }
        let fits = |(k, &i): (usize, &usize)| {
            let entry = self.entries[i];
            (entry.weight == 0.0 || entry.shift == shift(k))
                && coupling.term().accepts(&Scalar { shift: shift(k), ..entry })
        };
        if !coordinates.iter().enumerate().all(fits) {
            return false;
        }
        for (k, &i) in coordinates.iter().enumerate() {
            self.entries[i].shift = shift(k);
            self.owners[i] = Some(self.units.len() as u32);
        }
        let start = self.members.len();
        self.members.extend_from_slice(coordinates);
        self.units.push(Unit { coupling, span: start..self.members.len() });
        true
    }

    /// Merges with a unit that has the very same coordinates.
    fn join(&mut self, added: &Coupling, coordinates: &[usize]) -> bool {
        let (owner, Some(unit)) = (self.owners[coordinates[0]], self.unit_of(coordinates[0])) else {
            return false;
        };
        if unit.span.len() != coordinates.len() || coordinates.iter().any(|&i| self.owners[i] != owner) {
            return false;
        }
        let same_order = self.members[unit.span.clone()] == *coordinates;
        let Some(coupling) =
            joint(&unit.coupling, added, same_order).or_else(|| joint(added, &unit.coupling, same_order))
        else {
            return false;
        };
        let paired = matches!(coupling, Coupling::Radial(Radial { paired: true, .. }));
        let fits = paired || coordinates.iter().all(|&i| coupling.term().accepts(&self.entries[i]));
        if let (true, Some(owner)) = (fits, owner) {
            self.units[owner as usize].coupling = coupling;
        }
        fits
    }

    /// Puts the 2-norm of a pair inside a radial term that has the two side by side.
    fn nest_modulus(&mut self, added: &Coupling, coordinates: &[usize]) -> bool {
        let (Coupling::Radial(modulus), &[re, im]) = (added, coordinates) else { return false };
        let Some(owner) = self.owners[re].filter(|_| self.owners[im] == self.owners[re]) else {
            return false;
        };
        let Unit { coupling: Coupling::Radial(outer), span } = &mut self.units[owner as usize] else {
            return false;
        };
        let members = &self.members[span.clone()];
        let adjacent = members.as_chunks().0.binary_search_by_key(&re, |pair: &[usize; 2]| pair[0]);
        let fits = modulus.norm.penalty == Penalty::Abs
            && !modulus.norm.is_bounded()
            && members.len().is_multiple_of(2)
            && adjacent.is_ok_and(|k| members[2 * k + 1] == im)
            && (outer.paired || members.iter().all(|&i| self.entries[i].is_free()));
        if fits {
            outer.paired = true;
            self.entries[re].weight += modulus.norm.weight;
        }
        fits
    }

    pub fn finish(self) -> ProxSum {
        let len = self.entries.len();
        let mut coordinates: Vec<usize> =
            (0..len).filter(|&i| self.owners[i].is_none() && !self.entries[i].is_free()).collect();
        let loose = coordinates.len();
        coordinates.extend_from_slice(&self.members);
        let moved = |unit: Unit| Unit { span: unit.span.start + loose..unit.span.end + loose, ..unit };
        let units = self.units.into_iter().map(moved).collect();
        // The loose coordinates ascend, so their entries can close up in place.
        let coupled: Vec<Scalar> = self.members.iter().map(|&i| self.entries[i]).collect();
        let mut entries = self.entries;
        coordinates[..loose].iter().enumerate().for_each(|(k, &i)| entries[k] = entries[i]);
        entries.truncate(loose);
        entries.extend(coupled);
        entries.shrink_to_fit();
        ProxSum::new(Terms { len, loose, coordinates, entries, units, ..Terms::default() })
    }
}

/// The one term that equals the sum of two on the same coordinates.
fn joint(first: &Coupling, second: &Coupling, same_order: bool) -> Option<Coupling> {
    match (first, second) {
        (Coupling::Radial(a), Coupling::Radial(b)) => {
            Some(Coupling::Radial(Radial { norm: a.norm.plus(&b.norm)?, paired: a.paired || b.paired }))
        }
        (Coupling::Spectral(a), Coupling::Spectral(b)) if same_order => a.plus(b).map(Coupling::Spectral),
        (Coupling::Cardinality(count @ Cardinality { within: Within::Entries, limit: 1.., .. }), other)
            if same_order || count.width == 1 =>
        {
            let within = match other {
                Coupling::Radial(term) if term.norm.weight == 0.0 && !term.paired => Within::Radial(*term),
                Coupling::Simplex(term) if count.width == 1 => Within::Simplex(*term),
                _ => return None,
            };
            Some(Coupling::Cardinality(Cardinality { within, ..*count }))
        }
        _ => None,
    }
}
