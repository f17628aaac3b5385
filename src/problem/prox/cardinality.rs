//! At most so many nonzero entries, alone or within bounds, a sphere, a ball or a simplex.

use super::radial::length;
use super::term::{Recorder, Term};
use super::{Radial, Scalar, Simplex};
use crate::linalg::vector;

#[derive(Clone, Copy, Debug)]
pub struct Cardinality {
    pub limit: usize,
    /// The number of consecutive coordinates that count as one entry: 2 for complex numbers.
    pub width: usize,
    pub within: Within,
}

#[derive(Clone, Copy, Debug)]
pub enum Within {
    /// The entries' own terms.
    Entries,
    Radial(Radial),
    Simplex(Simplex),
}

impl Cardinality {
    /// At most `limit` groups of `width` entries are not zero.
    pub fn at_most(limit: f64, width: usize) -> super::Coupling {
        /// A limit may fall this short of a whole number, as in `0.1 * nnz(x) <= 0.3`.
        const ROUNDING: f64 = 1e-9;
        super::Coupling::Cardinality(Self {
            limit: (limit + ROUNDING) as usize,
            width,
            within: Within::Entries,
        })
    }

    /// How much better it is to keep an entry than to make it zero.
    fn merit(&self, x: &[f64], step: f64, entry: &Scalar) -> f64 {
        let entry = entry.centred();
        match self.within {
            _ if self.width > 1 => length(x),
            Within::Simplex(_) => x[0],
            Within::Radial(_) if entry.clip(x[0]) == x[0] => x[0].abs(),
            Within::Radial(_) => -x[0].abs(),
            Within::Entries => {
                let z = entry.prox(x[0], step).0;
                z * (x[0] - z / 2.0) - step * entry.value(z)
            }
        }
    }

    /// The coordinates of the best entries, in order.
    fn support(&self, x: &[f64], step: f64, entries: &[Scalar]) -> Vec<usize> {
        let parts = x.chunks(self.width).zip(entries.chunks(self.width));
        let merits: Vec<f64> = parts.map(|(part, entry)| self.merit(part, step, &entry[0])).collect();
        let mut order: Vec<usize> = (0..merits.len()).collect();
        if self.limit < order.len() {
            order
                .select_nth_unstable_by(self.limit, |&a, &b| merits[b].total_cmp(&merits[a]).then(a.cmp(&b)));
            order.truncate(self.limit);
            order.sort_unstable();
        }
        order.into_iter().flat_map(|k| k * self.width..(k + 1) * self.width).collect()
    }

    fn inner(&self) -> Option<&dyn Term> {
        match &self.within {
            Within::Entries => None,
            Within::Radial(term) => Some(term),
            Within::Simplex(term) => Some(term),
        }
    }
}

impl Term for Cardinality {
    fn name(&self) -> String {
        let within = self.inner().map(|term| format!(" on a {}", term.name()));
        format!("nnz ≤ {}{}", self.limit, within.unwrap_or_default())
    }

    fn prox(&self, x: &mut [f64], step: f64, entries: &[Scalar], recorder: &mut Recorder) {
        let support = self.support(x, step, entries);
        let mut kept = vector::gather(x, &support);
        let kept_entries: Vec<Scalar> = support.iter().map(|&k| entries[k]).collect();
        let coordinates: Vec<usize> = support.iter().map(|&k| recorder.coordinates[k]).collect();
        (0..x.len()).filter(|k| support.binary_search(k).is_err()).for_each(|k| recorder.diagonal(k, 0.0));
        let mut recorder =
            Recorder { derivative: recorder.derivative.as_deref_mut(), coordinates: &coordinates };
        match self.inner() {
            Some(term) => term.prox(&mut kept, step, &kept_entries, &mut recorder),
            None => super::radial::shrink_entries(&mut kept, step, &kept_entries, &mut recorder),
        }
        x.fill(0.0);
        vector::scatter(&kept, &support, x);
    }

    fn value(&self, x: &[f64], entries: &[Scalar]) -> f64 {
        x.iter().zip(entries).map(|(&value, entry)| entry.centred().value(value)).sum()
    }

    fn accepts(&self, entry: &Scalar) -> bool {
        match self.inner() {
            _ if self.width > 1 => entry.is_free(),
            Some(term) => entry.weight == 0.0 && term.accepts(entry),
            None => entry.clip(entry.shift) == entry.shift,
        }
    }

    fn is_convex(&self) -> bool {
        false
    }

    fn allows_zero(&self) -> bool {
        self.inner().is_none_or(Term::allows_zero)
    }
}
