//! Terms that couple the coordinates of a unit.
//!
//! Each coordinate of a unit keeps its own [`Scalar`], its entry. The term sees the coordinates less
//! their entries' shifts, and answers for the entries' penalties and bounds as well as for itself.

use super::{Cardinality, Derivative, L1Ball, L1Cone, NormCone, Peak, Radial, Scalar};
use super::{Simplex, Spectral, SpectralMap, Within};
use crate::problem::cones::{ConicForm, Member};

pub trait Term {
    fn name(&self) -> String;

    /// Overwrites `x` with its prox. Step 0 gives the projection onto the domain.
    fn prox(&self, x: &mut [f64], step: f64, entries: &[Scalar], recorder: &mut Recorder);

    fn value(&self, _x: &[f64], _entries: &[Scalar]) -> f64 {
        0.0
    }

    /// Whether the prox is still exact with this entry on a coordinate.
    fn accepts(&self, entry: &Scalar) -> bool {
        entry.is_free()
    }

    fn is_convex(&self) -> bool {
        true
    }

    fn is_set(&self) -> bool {
        true
    }

    fn allows_zero(&self) -> bool {
        true
    }

    /// Writes a convex term of `members`, without its entries, as cones. `None` if it has no such form.
    fn write_conic(&self, _members: &[Member], _form: &mut ConicForm) -> Option<()> {
        None
    }

    /// As [`Scalar::dual_scale`], or `None` if the conjugate is not implemented.
    fn dual_scale(&self, _v: &[f64], _entries: &[Scalar]) -> Option<f64> {
        None
    }

    /// The conjugate, inside its domain.
    fn conjugate(&self, _v: &[f64], _entries: &[Scalar]) -> f64 {
        0.0
    }
}

/// The registry of terms. They are stored by value, so that a small unit costs no allocation.
#[derive(Clone)]
pub enum Coupling {
    Radial(Radial),
    Peak(Peak),
    Cardinality(Cardinality),
    Simplex(Simplex),
    L1Ball(L1Ball),
    L1Cone(L1Cone),
    NormCone(NormCone),
    Spectral(Spectral),
}

impl Coupling {
    #[inline]
    pub fn term(&self) -> &dyn Term {
        match self {
            Coupling::Radial(term) => term,
            Coupling::Peak(term) => term,
            Coupling::Cardinality(term) => term,
            Coupling::Simplex(term) => term,
            Coupling::L1Ball(term) => term,
            Coupling::L1Cone(term) => term,
            Coupling::NormCone(term) => term,
            Coupling::Spectral(term) => term,
        }
    }

    pub fn scaled(&self, factor: f64) -> Coupling {
        let mut scaled = self.clone();
        match &mut scaled {
            Coupling::Radial(term) => term.norm.weight *= factor,
            Coupling::Peak(term) => term.weight *= factor,
            Coupling::Spectral(term) => term.spectrum = term.spectrum.scaled(factor),
            _ => {}
        }
        scaled
    }

    /// This term of the coordinates times `factors`, as a term of the coordinates, if it is one.
    pub fn of_multiples(&self, mut factors: impl Iterator<Item = f64> + Clone) -> Option<Coupling> {
        let first = factors.clone().next()?;
        let (size, is_uniform) = (first.abs(), factors.clone().all(|factor| factor == first));
        let mut term = self.clone();
        match &mut term {
            Coupling::Cardinality(Cardinality { within: Within::Entries, .. }) => {}
            _ if factors.any(|factor| factor.abs() != size) => return None,
            Coupling::Radial(term) if !term.paired => term.norm = term.norm.of_multiple(size),
            Coupling::L1Ball(term) => term.radius /= size,
            Coupling::Peak(term) if term.absolute || (is_uniform && first > 0.0) => term.weight *= size,
            Coupling::Spectral(term) if is_uniform && (first > 0.0 || !term.is_symmetric()) => {
                term.spectrum = term.spectrum.of_multiple(size);
            }
            _ => return None,
        }
        Some(term)
    }

    /// With a nonconvex penalty of a norm replaced by the norm.
    pub fn relaxed(&self) -> Coupling {
        match self {
            Coupling::Radial(term) => Coupling::Radial(Radial { norm: term.norm.relaxed(), ..*term }),
            other => other.clone(),
        }
    }
}

/// Writes a unit's part of the derivative, if one is wanted, given in the unit's own coordinates.
pub struct Recorder<'a> {
    pub(super) derivative: Option<&'a mut Derivative>,
    pub(super) coordinates: &'a [usize],
}

impl Recorder<'_> {
    pub fn is_on(&self) -> bool {
        self.derivative.is_some()
    }

    #[inline]
    pub fn diagonal(&mut self, k: usize, eigenvalue: f64) {
        if let Some(derivative) = &mut self.derivative {
            derivative.diagonal[self.coordinates[k]] = eigenvalue;
        }
    }

    /// Multiplies the diagonal recorded so far.
    pub fn scale_diagonal(&mut self, factor: f64) {
        if let Some(derivative) = &mut self.derivative {
            self.coordinates.iter().for_each(|&i| derivative.diagonal[i] *= factor);
        }
    }

    /// The ends of the smooth piece, with the shift included.
    #[inline]
    pub fn piece(&mut self, k: usize, (lower, upper): (f64, f64)) {
        if let Some(derivative) = &mut self.derivative {
            derivative.lower[self.coordinates[k]] = lower;
            derivative.upper[self.coordinates[k]] = upper;
        }
    }

    /// Adds the eigenvector along `components`, whose zeros are left out and whose length is free.
    pub fn direction(&mut self, eigenvalue: f64, components: impl IntoIterator<Item = (usize, f64)>) {
        let Some(derivative) = &mut self.derivative else { return };
        let start = derivative.components.len();
        let nonzero = components.into_iter().filter(|&(_, value)| value != 0.0);
        derivative.push_direction(eigenvalue, nonzero.map(|(k, value)| (self.coordinates[k], value)));
        let added = &mut derivative.components[start..];
        let largest = added.iter().fold(0.0, |largest, (_, value)| value.abs().max(largest));
        let length = largest * added.iter().map(|(_, value)| (value / largest).powi(2)).sum::<f64>().sqrt();
        added.iter_mut().for_each(|(_, value)| *value /= length);
    }

    pub fn spectral(&mut self, block: impl IntoIterator<Item = usize>, map: impl SpectralMap + 'static) {
        if let Some(derivative) = &mut self.derivative {
            let block: Vec<usize> = block.into_iter().map(|k| self.coordinates[k]).collect();
            block.iter().for_each(|&i| derivative.diagonal[i] = 1.0);
            derivative.spectral.extend((!block.is_empty()).then(|| (block, Box::new(map) as _)));
        }
    }
}
