//! A sum of terms on disjoint sets of coordinates.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use indexmap::IndexMap;

use super::term::Recorder;
use super::{Builder, Coupling, Derivative, Radial, Scalar, Scalars};
use crate::linalg::Shape;
use crate::linalg::vector::scatter;
use crate::problem::cones::{ConicForm, Member};

#[derive(Clone)]
pub(super) struct Unit {
    pub coupling: Coupling,
    /// Its place in the list of coordinates.
    pub span: Range<usize>,
    /// Its coordinates are consecutive, with no shift or bound, so that it can act in place. Set by
    /// [`ProxSum::new`].
    is_plain: bool,
}

impl Unit {
    pub fn new(coupling: Coupling, span: Range<usize>) -> Self {
        Self { coupling, span, is_plain: false }
    }
}

#[derive(Clone, Default)]
pub(super) struct Terms {
    pub len: usize,
    /// The ascending runs of coordinates that share a term and belong to no unit.
    pub runs: Vec<(Range<usize>, Scalar)>,
    /// The coordinates of all units, with an entry for each. If those are all free, the units share the first few,
    /// and a term that needs none may get none.
    pub coordinates: Vec<usize>,
    pub entries: Vec<Scalar>,
    pub units: Vec<Unit>,
    /// Set by [`ProxSum::new`].
    pub is_convex: bool,
    pub has_entries: bool,
    pub splits: OnceLock<bool>,
}

#[derive(Clone)]
pub struct ProxSum(Arc<Terms>);

impl ProxSum {
    pub(super) fn new(mut terms: Terms) -> Self {
        terms.has_entries = terms.entries.iter().any(|entry| *entry != Scalar::FREE);
        terms.splits = OnceLock::new();
        let entries = &terms.entries[..if terms.has_entries { terms.entries.len() } else { 0 }];
        for unit in &mut terms.units {
            unit.is_plain = terms.coordinates[unit.span.clone()].is_sorted_by(|a, b| a + 1 == *b)
                && entries
                    .get(unit.span.clone())
                    .unwrap_or_default()
                    .iter()
                    .all(|entry| entry.shift == 0.0 && !entry.is_bounded());
        }
        terms.is_convex = terms.runs.iter().map(|run| &run.1).chain(entries).all(Scalar::is_convex)
            && terms.units.iter().all(|unit| unit.coupling.term().is_convex());
        Self(Arc::new(terms))
    }

    pub fn zero(len: usize) -> Self {
        Self::new(Terms { len, ..Terms::default() })
    }

    fn all_entries(&self) -> impl Iterator<Item = (usize, &Scalar)> + Clone {
        self.loose().chain(self.0.coordinates.iter().copied().zip(self.unit_entries()))
    }

    /// Those of the units' coordinates, unless they are all free.
    fn unit_entries(&self) -> &[Scalar] {
        if self.0.has_entries { &self.0.entries } else { &[] }
    }

    /// The terms of single coordinates, each run's only once.
    fn distinct_entries(&self) -> impl Iterator<Item = &Scalar> {
        self.0.runs.iter().map(|run| &run.1).chain(self.unit_entries())
    }

    fn loose(&self) -> impl Iterator<Item = (usize, &Scalar)> + Clone {
        self.0.runs.iter().flat_map(|(range, entry)| range.clone().map(move |i| (i, entry)))
    }

    fn coupled(&self) -> impl Iterator<Item = (&Coupling, &[usize], &[Scalar])> {
        let Terms { coordinates, entries, units, has_entries, .. } = &*self.0;
        let own = move |unit: &Unit| if *has_entries { unit.span.clone() } else { 0..unit.span.len() };
        units.iter().map(move |unit| {
            (&unit.coupling, &coordinates[unit.span.clone()], entries.get(own(unit)).unwrap_or_default())
        })
    }

    pub fn len(&self) -> usize {
        self.0.len
    }

    pub fn is_zero(&self) -> bool {
        self.0.runs.is_empty() && self.is_separable()
    }

    pub fn is_convex(&self) -> bool {
        self.0.is_convex
    }

    pub fn is_separable(&self) -> bool {
        self.0.units.is_empty()
    }

    /// Writes all terms as cones, with coordinate 0 as variable `first`. `None` if one has no such form.
    pub fn write_conic(&self, first: usize, form: &mut ConicForm) -> Option<()> {
        if !self.is_convex() {
            return None;
        }
        for (i, entry) in self.all_entries().filter(|entry| !entry.1.is_free()) {
            form.scalar(first + i, entry);
        }
        for (coupling, coordinates, entries) in self.coupled() {
            let member = |(i, entry): (&usize, &Scalar)| Member {
                variable: first + i,
                factor: 1.0,
                shift: entry.shift,
            };
            coupling.term().write_conic(
                &coordinates.iter().zip(padded(entries)).map(member).collect::<Vec<_>>(),
                form,
            )?;
        }
        Some(())
    }

    /// Whether each coordinate belongs to a unit.
    pub fn in_units(&self) -> Vec<bool> {
        let mut coupled = vec![false; self.len()];
        self.0.coordinates.iter().for_each(|&i| coupled[i] = true);
        coupled
    }

    /// Whether any unit is a function of a matrix's spectrum.
    pub fn has_spectral_term(&self) -> bool {
        self.0.units.iter().any(|unit| matches!(unit.coupling, Coupling::Spectral(_)))
    }

    /// If its only unit is a nuclear norm of consecutive coordinates: the first of them, their shape and the weight.
    pub fn nuclear_norm(&self) -> Option<(usize, Shape, f64)> {
        let [Unit { coupling: Coupling::Spectral(term), is_plain: true, .. }] = &self.0.units[..] else {
            return None;
        };
        term.as_nuclear_norm().map(|(shape, weight)| (self.0.coordinates[0], shape, weight))
    }

    /// The coordinates of each matrix whose singular values are penalised by a norm.
    pub fn matrix_norms(&self) -> impl Iterator<Item = &[usize]> {
        let is_norm = |it: &Coupling| {
            matches!(it, Coupling::Spectral(_)) && it.term().is_convex() && !it.term().is_set()
        };
        self.coupled().filter(move |unit| is_norm(unit.0)).map(|unit| unit.1)
    }

    /// The order and the coordinates of each matrix that is held semidefinite without a margin.
    pub fn semidefinite_matrices(&self) -> impl Iterator<Item = (usize, &[usize])> {
        self.coupled().filter_map(|(coupling, coordinates, entries)| match coupling {
            Coupling::Spectral(term) if term.is_cone() && entries.iter().all(|it| it.shift == 0.0) => {
                Some((term.shape().rows, coordinates))
            }
            _ => None,
        })
    }

    /// Each coordinate's own term.
    pub fn scalars(&self) -> Scalars {
        let mut scalars = Scalars::free(self.len());
        self.0.runs.iter().for_each(|(range, entry)| scalars.fill(range.clone(), *entry));
        self.0
            .coordinates
            .iter()
            .zip(self.unit_entries())
            .for_each(|(&i, entry)| scalars.fill(i..i + 1, *entry));
        scalars
    }

    /// Whether it has any term that is not a set.
    pub fn has_penalty(&self) -> bool {
        self.distinct_entries().any(|entry| entry.weight != 0.0)
            || self.coupled().any(|unit| !unit.0.term().is_set())
    }

    /// Each kind of term, with its number of units (0 if separable) and its coordinates.
    pub fn kinds(&self) -> IndexMap<String, (usize, Vec<usize>)> {
        let mut kinds: IndexMap<String, (usize, Vec<usize>)> = IndexMap::new();
        for (range, entry) in &self.0.runs {
            kinds.entry(entry.name()).or_default().1.extend(range.clone());
        }
        for (coupling, coordinates, entries) in self.coupled() {
            let mut name = coupling.term().name();
            match (entries.iter().find(|entry| !entry.is_free()), coupling) {
                (None, _) | (_, Coupling::Simplex(_)) => {}
                (_, Coupling::Radial(Radial { paired: true, .. })) => name += " with ℓ1 of the moduli",
                (Some(entry), _) => name += &format!(" with {}", entry.name()),
            }
            let (units, members) = kinds.entry(name).or_default();
            *units += 1;
            members.extend_from_slice(coordinates);
        }
        kinds
    }

    #[cfg(test)]
    pub fn describe(&self) -> Vec<String> {
        let line =
            |(name, (units, coordinates)): (String, (usize, Vec<usize>))| match (units, coordinates.len()) {
                (_, 1) => format!("{name} on 1 entry"),
                (0 | 1, entries) => format!("{name} on {entries} entries"),
                (_, entries) => format!("{name} on {entries} entries in {units} groups"),
            };
        self.kinds().into_iter().map(line).collect()
    }

    /// The penalties only: sets count as 0 without being checked.
    pub fn value(&self, x: &[f64]) -> f64 {
        let mut total =
            self.0.runs.iter().fold(0.0, |total, (range, entry)| total + entry.total(&x[range.clone()]));
        let mut local = Vec::new();
        for (unit, (coupling, coordinates, entries)) in self.0.units.iter().zip(self.coupled()) {
            if unit.is_plain {
                total += coupling.term().value(&x[coordinates[0]..][..coordinates.len()], entries);
            } else {
                centre(x, coordinates, entries, &mut local);
                total += coupling.term().value(&local, entries);
            }
        }
        total
    }

    /// Onto the domain.
    pub fn project(&self, x: &mut [f64]) {
        self.shrink(x, None, None);
    }

    /// The steps must have been through [`level`](Self::level).
    pub fn prox(&self, u: &[f64], steps: &[f64], z: &mut [f64]) {
        z.copy_from_slice(u);
        self.shrink(z, Some(steps), None);
    }

    pub fn prox_with_derivative(&self, u: &[f64], steps: &[f64], z: &mut [f64], derivative: &mut Derivative) {
        z.copy_from_slice(u);
        derivative.reset(self.len());
        self.shrink(z, Some(steps), Some(derivative));
    }

    /// Without `steps` it projects.
    fn shrink(&self, x: &mut [f64], steps: Option<&[f64]>, mut derivative: Option<&mut Derivative>) {
        for (range, entry) in &self.0.runs {
            let values = &mut x[range.clone()];
            match (steps.map(|steps| &steps[range.clone()]), &mut derivative) {
                (None, _) => values.iter_mut().for_each(|value| *value = entry.clip(*value)),
                (Some(steps), None) => entry.prox_each(values, steps),
                (Some(steps), Some(Derivative { diagonal, lower, upper, .. })) => entry.differentiate_each(
                    values,
                    steps,
                    [diagonal, lower, upper].map(|part| &mut part[range.clone()]),
                ),
            }
        }
        let mut local = Vec::new();
        for (unit, (coupling, coordinates, entries)) in self.0.units.iter().zip(self.coupled()) {
            let (term, step) = (coupling.term(), steps.map_or(0.0, |steps| steps[coordinates[0]]));
            let mut recorder = Recorder { derivative: derivative.as_deref_mut(), coordinates };
            if !(step > 0.0 || term.is_set() || recorder.is_on()) {
                coordinates.iter().zip(entries).for_each(|(&i, entry)| x[i] = entry.clip(x[i]));
            } else if unit.is_plain {
                term.prox(&mut x[coordinates[0]..][..coordinates.len()], step, entries, &mut recorder);
            } else if entries.is_empty() {
                centre(x, coordinates, entries, &mut local);
                term.prox(&mut local, step, entries, &mut recorder);
                scatter(&local, coordinates, x);
            } else {
                centre(x, coordinates, entries, &mut local);
                term.prox(&mut local, step, entries, &mut recorder);
                for ((&i, entry), &value) in coordinates.iter().zip(entries).zip(&local) {
                    // Adding the shift back must not move a coordinate that the term left alone.
                    x[i] = entry.clip(if value == x[i] - entry.shift { x[i] } else { value + entry.shift });
                }
            }
        }
    }

    /// Gives the coordinates of each unit one step, their harmonic mean.
    pub fn level(&self, steps: &mut [f64]) {
        for (_, coordinates, _) in self.coupled() {
            if coordinates.iter().any(|&i| steps[i] != steps[coordinates[0]]) {
                let mean =
                    coordinates.len() as f64 / coordinates.iter().map(|&i| 1.0 / steps[i]).sum::<f64>();
                coordinates.iter().for_each(|&i| steps[i] = mean);
            }
        }
    }

    /// Gives the coordinates of each unit the one value that `pick` leaves of theirs.
    pub fn spread_over_units(&self, values: &mut [f64], pick: fn(f64, f64) -> f64) {
        for (_, coordinates, _) in self.coupled() {
            let own = coordinates.iter().map(|&i| values[i]);
            let picked = own.reduce(|a, b| if a == b { a } else { pick(a, b) }).unwrap_or_default();
            coordinates.iter().for_each(|&i| values[i] = picked);
        }
    }

    /// For each coordinate, the lowest one of its unit.
    pub fn units(&self) -> Vec<usize> {
        let mut firsts: Vec<usize> = (0..self.len()).collect();
        for (_, coordinates, _) in self.coupled() {
            let first = coordinates.iter().copied().min().unwrap_or_default();
            coordinates.iter().for_each(|&i| firsts[i] = first);
        }
        firsts
    }

    /// The coordinates on which a set acts.
    pub fn constrained(&self) -> Vec<bool> {
        let mut constrained = vec![false; self.len()];
        self.all_entries().for_each(|(i, entry)| constrained[i] = entry.is_bounded());
        for (_, coordinates, _) in self.coupled().filter(|unit| unit.0.term().is_set()) {
            coordinates.iter().for_each(|&i| constrained[i] = true);
        }
        constrained
    }

    /// The one point of the domain, if bounds fix every coordinate.
    pub fn equality_targets(&self) -> Option<Vec<f64>> {
        let targets = self.loose().map(|(_, entry)| (entry.lower == entry.upper).then_some(entry.lower));
        targets.collect::<Option<Vec<f64>>>().filter(|targets| targets.len() == self.len())
    }

    /// The sum on ascending `coordinates`, renumbered from 0, without the terms of the others.
    /// `None` if that cuts through a unit.
    pub fn restricted(&self, coordinates: &[usize]) -> Option<ProxSum> {
        let mut terms = Terms { len: coordinates.len(), ..Terms::default() };
        let place = |i: usize| coordinates.partition_point(|&other| other < i);
        let runs = self.0.runs.iter().map(|(range, entry)| (place(range.start)..place(range.end), *entry));
        terms.runs = runs.filter(|run| !run.0.is_empty()).collect();
        let mut places = vec![None; if self.is_separable() { 0 } else { self.len() }];
        for (place, &i) in coordinates.iter().enumerate().take(places.len()) {
            places[i] = Some(place);
        }
        for (coupling, members, entries) in self.coupled() {
            let start = terms.coordinates.len();
            terms.coordinates.extend(members.iter().filter_map(|&i| places[i]));
            let span = start..terms.coordinates.len();
            if !span.is_empty() {
                (span.len() == members.len()).then_some(())?;
                terms.entries.extend(padded(entries).take(span.len()));
                terms.units.push(Unit::new(coupling.clone(), span));
            }
        }
        Some(Self::new(terms))
    }

    /// Whether it can be cut down to some of the coordinates, and keeps most others at zero under a small force.
    pub fn splits(&self) -> bool {
        *self.0.splits.get_or_init(|| {
            let (len, mut moved) = (self.len(), vec![-1e-100; self.len()]);
            self.allows_zero() && self.restricted(&[]).is_some() && {
                self.shrink(&mut moved, Some(&vec![1.0; len]), None);
                2 * moved.iter().filter(|&&value| value == 0.0).count() > len
            }
        })
    }

    /// Whether the origin is sure to lie in the domain.
    pub fn allows_zero(&self) -> bool {
        self.distinct_entries().all(|entry| entry.clip(0.0) == 0.0)
            && self.coupled().all(|(coupling, _, entries)| {
                let term = coupling.term();
                !term.is_set() || (term.allows_zero() && entries.iter().all(|entry| entry.shift == 0.0))
            })
    }

    /// For a convex sum g: the largest s in [0, 1] that puts s·v in the domain of g*, and g*(s·v).
    /// Free coordinates are ignored. `None` where a term has no formula.
    pub fn conjugate(&self, v: &[f64]) -> Option<(f64, f64)> {
        self.is_convex().then_some(())?;
        let mut scale = 1.0;
        self.loose().for_each(|(i, entry)| {
            scale = if v[i].abs() > entry.weight { entry.dual_scale(v[i]).min(scale) } else { scale }
        });
        let mut local = Vec::new();
        let gather = |coordinates: &[usize], scale: f64, local: &mut Vec<f64>| {
            local.clear();
            local.extend(coordinates.iter().map(|&i| scale * v[i]));
        };
        for (coupling, coordinates, entries) in self.coupled() {
            gather(coordinates, scale, &mut local);
            scale *= coupling.term().dual_scale(&local, entries)?;
        }
        let mut total = 0.0;
        for (range, entry) in self.0.runs.iter().filter(|run| run.1.is_bounded() || run.1.shift != 0.0) {
            total += v[range.clone()].iter().map(|v| entry.conjugate(scale * v)).sum::<f64>();
        }
        for (coupling, coordinates, entries) in self.coupled() {
            gather(coordinates, scale, &mut local);
            total += coupling.term().conjugate(&local, entries);
            total += local.iter().zip(entries).map(|(v, entry)| v * entry.shift).sum::<f64>();
        }
        Some((scale, total))
    }

    fn mapped(&self, entry: impl Fn(Scalar) -> Scalar, coupling: impl Fn(&Coupling) -> Coupling) -> ProxSum {
        let mut terms = Terms::clone(&self.0);
        terms
            .runs
            .iter_mut()
            .map(|run| &mut run.1)
            .chain(&mut terms.entries)
            .for_each(|old| *old = entry(*old));
        terms.units.iter_mut().for_each(|unit| unit.coupling = coupling(&unit.coupling));
        Self::new(terms)
    }

    /// With ℓ1 in place of each nonconvex penalty, if that makes the sum convex.
    pub fn convex_relaxation(&self) -> Option<ProxSum> {
        Some(self.mapped(Scalar::relaxed, Coupling::relaxed)).filter(ProxSum::is_convex)
    }

    /// With every penalty multiplied by a positive `factor`.
    pub fn scaled(&self, factor: f64) -> ProxSum {
        self.mapped(|entry| entry.scaled(factor), |coupling| coupling.scaled(factor))
    }

    /// A spectrum's sum of `factor` x as a sum of x. A cone is the same for every positive factor.
    pub(super) fn of_multiple(&self, factor: f64) -> ProxSum {
        let coupling = |old: &Coupling| old.of_multiples([factor].into_iter()).unwrap_or_else(|| old.clone());
        self.mapped(|entry| entry.of_multiple(factor), coupling)
    }

    /// The sum of two sums without shifts, if all their terms merge.
    pub(super) fn plus(&self, other: &ProxSum) -> Option<ProxSum> {
        let mut builder = Builder::new(self.len());
        let merges = [self, other].into_iter().all(|sum| {
            sum.all_entries().all(|(i, entry)| builder.add_scalar(i, *entry))
                && sum
                    .coupled()
                    .all(|(coupling, members, _)| builder.add_unit(coupling.clone(), members, &[]))
        });
        merges.then(|| builder.finish())
    }
}

fn padded(entries: &[Scalar]) -> impl Iterator<Item = &Scalar> {
    entries.iter().chain(std::iter::repeat(&Scalar::FREE))
}

/// Fills `local` with a unit's coordinates less their shifts.
fn centre(x: &[f64], coordinates: &[usize], entries: &[Scalar], local: &mut Vec<f64>) {
    local.clear();
    local.extend(coordinates.iter().map(|&i| x[i]));
    local.iter_mut().zip(entries).for_each(|(value, entry)| *value -= entry.shift);
}
