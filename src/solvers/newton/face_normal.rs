//! A direction in which a face allows no move.

use std::rc::Rc;

use super::face::FLAT;
use crate::linalg::vector::{axpy, dot, sum_of};

/// A long one, such as a sphere's normal, is written out, so that its loops vectorise.
#[derive(Clone)]
pub enum FaceNormal<'a> {
    Scattered(&'a [(usize, f64)]),
    /// The first coordinate, and the entries from there on.
    Dense(usize, Rc<[f64]>),
}

impl<'a> FaceNormal<'a> {
    pub fn new(components: &'a [(usize, f64)]) -> Self {
        const LONG: usize = 64;
        const MOST_SPREAD: usize = 4;
        let (first, end) =
            components.iter().fold((usize::MAX, 0), |(first, end), &(i, _)| (first.min(i), end.max(i + 1)));
        if components.len() < LONG || end - first > MOST_SPREAD * components.len() {
            return Self::Scattered(components);
        }
        let mut entries = vec![0.0; end - first];
        components.iter().for_each(|&(i, u)| entries[i - first] = u);
        Self::Dense(first, entries.into())
    }

    /// As [`FaceNormal::remove_from`], while no coordinate of it has been closed. It has unit length.
    pub fn remove_whole(&self, v: &mut [f64], open: &[f64]) {
        match self {
            Self::Scattered(_) => self.remove_from(v, open),
            Self::Dense(first, entries) => {
                let v = &mut v[*first..][..entries.len()];
                axpy(-dot(entries, v), entries, v);
            }
        }
    }

    /// Makes v orthogonal to it by changing only the coordinates that are `open`.
    pub fn remove_from(&self, v: &mut [f64], open: &[f64]) {
        match self {
            Self::Scattered(components) => {
                let (along, squares) = (components.iter())
                    .fold((0.0, 0.0), |sums, &(i, u)| (sums.0 + u * v[i], sums.1 + open[i] * u * u));
                if squares > FLAT {
                    components.iter().for_each(|&(i, u)| v[i] -= open[i] * u * along / squares);
                }
            }
            Self::Dense(first, entries) => {
                let (v, open) = (&mut v[*first..][..entries.len()], &open[*first..][..entries.len()]);
                let squares = sum_of([entries, open], |[u, open]| open * u * u);
                if squares > FLAT {
                    let share = dot(entries, v) / squares;
                    v.iter_mut()
                        .zip(entries.iter().zip(open))
                        .for_each(|(v, (u, open))| *v -= open * u * share);
                }
            }
        }
    }
}
