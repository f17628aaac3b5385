//! Collects terms into a sum, merging those on the same coordinates where a joint prox exists.

use std::ops::Range;

use super::cardinality::Within;
use super::sum::{Terms, Unit};
use super::{Cardinality, Coupling, Penalty, ProxSum, Radial, Scalar, Scalars};

/// Every `add_` method returns whether the term went in, and changes nothing if it did not.
#[derive(Clone, Default)]
pub struct Builder {
    entries: Scalars,
    /// For each coordinate, the number of the unit that holds it, counted from 1, or else 0.
    owners: Vec<u32>,
    units: Vec<Unit>,
    members: Vec<usize>,
}

impl Builder {
    pub fn new(len: usize) -> Self {
        Self { entries: Scalars::free(len), owners: vec![0; len], ..Self::default() }
    }

    /// Appends free coordinates.
    pub fn extend(&mut self, count: usize) -> Range<usize> {
        let added = self.entries.len()..self.entries.len() + count;
        self.entries.extend(count);
        self.owners.resize(added.end, 0);
        added
    }

    fn owner(&self, coordinate: usize) -> Option<usize> {
        (self.owners[coordinate] as usize).checked_sub(1)
    }

    fn unit_of(&self, coordinate: usize) -> Option<&Unit> {
        Some(&self.units[self.owner(coordinate)?])
    }

    /// The entry that `coordinate` would have with `term` added.
    fn merged(&self, coordinate: usize, term: &Scalar) -> Option<Scalar> {
        let old = &self.entries[coordinate];
        let sum = old.plus(term)?;
        let fits = |unit: &Unit| sum.shift == old.shift && unit.coupling.term().accepts(&sum);
        self.unit_of(coordinate).is_none_or(fits).then_some(sum)
    }

    pub fn add_scalar(&mut self, coordinate: usize, term: Scalar) -> bool {
        self.merged(coordinate, &term).map(|sum| self.entries.fill(coordinate..coordinate + 1, sum)).is_some()
    }

    /// Adds a term to each coordinate from `first` on, and notes in `taken` whether it went in.
    pub fn add_scalars(&mut self, first: usize, term: Scalar, taken: &mut [bool]) {
        let runs: Vec<_> = self.entries.runs(first..first + taken.len()).map(|run| run.0).collect();
        for run in runs {
            let mut start = run.start;
            for alike in self.owners[run].chunk_by(|a, b| a == b) {
                let sum = self.merged(start, &term);
                sum.inspect(|sum| self.entries.fill(start..start + alike.len(), *sum));
                taken[start - first..][..alike.len()].fill(sum.is_some());
                start += alike.len();
            }
        }
    }

    /// Adds a term of distinct `coordinates` less `shifts`. No shifts stand for zeros.
    pub fn add_unit(&mut self, coupling: Coupling, coordinates: &[usize], shifts: &[f64]) -> bool {
        let shift = |k: usize| shifts.get(k).copied().unwrap_or(0.0);
        if coordinates.iter().any(|&i| self.owner(i).is_some()) {
            let aligned = coordinates.iter().enumerate().all(|(k, &i)| self.entries[i].shift == shift(k));
            return aligned
                && (self.join(&coupling, coordinates) || self.nest_modulus(&coupling, coordinates));
        }
        let fits = |(k, &i): (usize, &usize)| {
            let entry = self.entries[i];
            (entry.weight == 0.0 || entry.shift == shift(k))
                && coupling.term().accepts(&Scalar { shift: shift(k), ..entry })
        };
        // Neighbours with one term and one shift need one test.
        let is_new = |&(k, &i): &(usize, &usize)| {
            k == 0
                || !std::ptr::eq(&self.entries[i], &self.entries[coordinates[k - 1]])
                || shift(k) != shift(k - 1)
        };
        if !coordinates.iter().enumerate().filter(is_new).all(fits) {
            return false;
        }
        for (k, &i) in coordinates.iter().enumerate() {
            if self.entries[i].shift != shift(k) {
                self.entries.fill(i..i + 1, Scalar { shift: shift(k), ..self.entries[i] });
            }
            self.owners[i] = self.units.len() as u32 + 1;
        }
        let start = self.members.len();
        self.members.extend_from_slice(coordinates);
        self.units.push(Unit::new(coupling, start..self.members.len()));
        true
    }

    /// Merges with a unit that has the very same coordinates.
    fn join(&mut self, added: &Coupling, coordinates: &[usize]) -> bool {
        let (owner, Some(unit)) = (self.owner(coordinates[0]), self.unit_of(coordinates[0])) else {
            return false;
        };
        if unit.span.len() != coordinates.len() || coordinates.iter().any(|&i| self.owner(i) != owner) {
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
            self.units[owner].coupling = coupling;
        }
        fits
    }

    /// Puts the 2-norm of a pair inside a radial term that has the two side by side.
    fn nest_modulus(&mut self, added: &Coupling, coordinates: &[usize]) -> bool {
        let (Coupling::Radial(modulus), &[re, im]) = (added, coordinates) else { return false };
        let Some(owner) = self.owner(re).filter(|_| self.owners[im] == self.owners[re]) else {
            return false;
        };
        let Unit { coupling: Coupling::Radial(outer), span, .. } = &mut self.units[owner] else {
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
            let entry = self.entries[re];
            self.entries.fill(re..re + 1, Scalar { weight: entry.weight + modulus.norm.weight, ..entry });
        }
        fits
    }

    pub fn finish(self) -> ProxSum {
        let (mut runs, mut len) = (Vec::new(), 0);
        for alike in self.owners.chunk_by(|a, b| (*a == 0) == (*b == 0)) {
            if alike[0] == 0 {
                runs.extend(self.entries.runs(len..len + alike.len()).filter(|run| !run.1.is_free()));
            }
            len += alike.len();
        }
        let reads_entries = |unit: &&Unit| match &unit.coupling {
            Coupling::Radial(term) => term.is_sphere() || term.paired,
            other => !matches!(other, Coupling::Spectral(_)),
        };
        let entries = match self.members.iter().all(|&i| self.entries.is_untouched(i)) {
            true => {
                vec![
                    Scalar::FREE;
                    self.units.iter().filter(reads_entries).map(|unit| unit.span.len()).max().unwrap_or(0)
                ]
            }
            false => self.members.iter().map(|&i| self.entries[i]).collect(),
        };
        ProxSum::new(Terms {
            len,
            runs,
            coordinates: self.members,
            entries,
            units: self.units,
            ..Terms::default()
        })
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
