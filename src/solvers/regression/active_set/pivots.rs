//! The active-set iteration on the free unknowns and a few candidates.

use std::collections::HashMap;

use super::factor::GramFactor;
use crate::linalg::random::Random;
use crate::linalg::vector::{distance, norm};
use crate::linalg::{Dense, Shape, column_dots, column_sum};
use crate::problem::prox::Scalars;

/// The least share of its squared length that the free columns leave unexplained of an independent one.
const INDEPENDENT: f64 = 1e-12;

/// An unknown that moves within one linear piece of its term.
struct Free {
    unknown: usize,
    slope: f64,
    piece: (f64, f64),
}

pub struct Pivots<'a> {
    /// Of A.
    pub columns: &'a [&'a [f64]],
    pub terms: &'a Scalars,
    /// The loss's second derivatives.
    pub weights: &'a [f64],
    ridge: &'a [f64],
    free: Vec<Free>,
    factor: GramFactor,
    /// Copies of the free columns and the candidates, side by side in any order, and the unknown of each.
    gathered: Vec<f64>,
    slots: Vec<usize>,
}

impl<'a> Pivots<'a> {
    pub fn new(columns: &'a [&'a [f64]], terms: &'a Scalars, weights: &'a [f64], ridge: &'a [f64]) -> Self {
        Self {
            columns,
            terms,
            weights,
            ridge,
            free: Vec::new(),
            factor: GramFactor::default(),
            gathered: Vec::new(),
            slots: Vec::new(),
        }
    }

    pub fn free(&self) -> impl Iterator<Item = usize> {
        self.free.iter().map(|free| free.unknown)
    }

    /// Copies the columns that are not gathered yet over those no longer wanted. Returns the slot of each.
    fn gather(&mut self, wanted: &[usize]) -> Vec<usize> {
        let rows = self.weights.len();
        let mut held: HashMap<usize, usize> = self.slots.iter().copied().zip(0..).collect();
        let found: Vec<Option<usize>> = wanted.iter().map(|j| held.remove(j)).collect();
        let mut vacant = (0..self.slots.len())
            .filter(|&slot| held.contains_key(&self.slots[slot]))
            .collect::<Vec<_>>()
            .into_iter();
        let place = |(&j, slot): (&usize, Option<usize>)| {
            slot.unwrap_or_else(|| {
                let slot = vacant.next().unwrap_or(self.slots.len());
                self.slots.resize(self.slots.len().max(slot + 1), j);
                self.gathered.resize(self.slots.len() * rows, 0.0);
                self.slots[slot] = j;
                self.gathered[slot * rows..][..rows].copy_from_slice(self.columns[j]);
                slot
            })
        };
        wanted.iter().zip(found).map(place).collect()
    }

    fn offer(&mut self, candidates: &[usize], gradient: &[f64]) {
        let (rows, free) = (self.weights.len(), self.free.len());
        let slots = self.gather(&self.free().chain(candidates.iter().copied()).collect::<Vec<_>>());
        let mut weighted = Vec::with_capacity(rows * candidates.len());
        for &j in candidates {
            weighted.extend(self.columns[j].iter().zip(self.weights).map(|(entry, weight)| entry * weight));
        }
        let mut products = Dense::product(
            Shape::new(rows, candidates.len()).view(&weighted).transpose(),
            Shape::new(rows, self.slots.len()).view(&self.gathered),
        );
        candidates.iter().enumerate().for_each(|(k, &j)| products[(k, slots[free + k])] += self.ridge[j]);
        let slopes: Vec<f64> = self.free.iter().map(|free| gradient[free.unknown] + free.slope).collect();
        self.factor.offer(&slots.iter().map(|&slot| products.col(slot)).collect::<Vec<_>>(), &slopes);
    }

    /// Takes over an earlier solve's free unknowns with their factor, if they all still lie inside a piece
    /// and a random product shows that their Gram matrix is the same.
    pub fn resume(&mut self, unknowns: &[usize], triangle: &[Vec<f64>], x: &[f64]) -> Option<()> {
        const DRIFT: f64 = 1e-13;
        let inside = |&unknown: &usize| {
            let (at, term) = (*x.get(unknown)?, &self.terms[unknown]);
            let (slope, right) = term.slopes(at);
            (slope == right).then(|| Free { unknown, slope, piece: term.piece(at, at) })
        };
        let free = unknowns.iter().map(inside).collect::<Option<_>>()?;
        let columns: Vec<&[f64]> = unknowns.iter().map(|&j| self.columns[j]).collect();
        let (factor, probe) = (GramFactor::from_triangle(triangle), Random::new(0).normals(unknowns.len()));
        let (mut prediction, mut image) = (vec![0.0; self.weights.len()], vec![0.0; probe.len()]);
        column_sum(&columns, &probe, &mut prediction);
        prediction.iter_mut().zip(self.weights).for_each(|(entry, weight)| *entry *= weight);
        column_dots(&columns, &prediction, &mut image);
        (0..probe.len()).for_each(|k| image[k] += self.ridge[unknowns[k]] * probe[k]);
        (distance(&factor.apply(&probe), &image) <= DRIFT * norm(&image))
            .then(|| (self.free, self.factor) = (free, factor))
    }

    /// What [`Pivots::resume`] takes.
    pub fn into_parts(self) -> (Vec<usize>, Vec<Vec<f64>>) {
        (self.free().collect(), self.factor.into_triangle())
    }

    /// Frees a candidate in the direction in which the objective falls, once the others have moved to their least point.
    fn add(&mut self, candidate: usize, unknown: usize, at: f64, [gradient, foreseen]: [f64; 2]) {
        let term = &self.terms[unknown];
        let (left, right) = term.slopes(at);
        let (slope, towards) =
            if foreseen + right < 0.0 { (right, f64::INFINITY) } else { (left, f64::NEG_INFINITY) };
        self.factor.add(candidate, gradient + slope);
        self.free.push(Free { unknown, slope, piece: term.piece(towards, at) });
    }

    /// Frees those of a start's unknowns whose columns are independent, and moves none.
    pub fn adopt(&mut self, unknowns: &[usize], x: &[f64], gradient: &[f64]) {
        self.offer(unknowns, gradient);
        for (k, &j) in unknowns.iter().enumerate() {
            let (length, remainder) = self.factor.lengths(k);
            if remainder > INDEPENDENT * length {
                self.add(k, j, x[j], [gradient[j]; 2]);
            }
        }
    }

    /// Moves the free unknowns to their least point, holding each that meets a kink or a bound on the way.
    fn settle(&mut self, x: &mut [f64], gradient: &mut [f64]) {
        loop {
            let step = self.factor.step();
            let (mut share, mut blocked) = (1.0, None);
            for (position, (free, &speed)) in self.free.iter().zip(&step).enumerate() {
                let end = if speed > 0.0 { free.piece.1 } else { free.piece.0 };
                let room = end - x[free.unknown];
                if room.abs() < share * speed.abs() {
                    (share, blocked) = ((room / speed).max(0.0), Some((position, end)));
                }
            }
            for (Free { unknown, piece, .. }, speed) in self.free.iter().zip(&step) {
                x[*unknown] = (x[*unknown] + share * speed).max(piece.0).min(piece.1);
            }
            self.factor.advance(share, gradient);
            let Some((position, end)) = blocked else { return };
            x[self.free.remove(position).unknown] = end;
            self.factor.remove(position);
        }
    }

    /// Frees candidates one by one, until the worst violation among them is a small share of the first or
    /// below `enough`. Each time it takes the one that lowers the objective most. Counting only what the
    /// free columns leave unexplained keeps their near copies from being passed over.
    ///
    /// `bulk` is the size of the terms that make up the residual. Returns the rough cost in entries of A
    /// read, or `None` after a long step that the loss does not feel, as when the objective is unbounded.
    pub fn round(
        &mut self,
        candidates: &[usize],
        x: &mut [f64],
        gradient: &[f64],
        (enough, bulk): (f64, f64),
    ) -> Option<f64> {
        const FAR: f64 = 1e4;
        const SHARE_LEFT: f64 = 0.03;
        /// Keeps dependent columns from all ranking first.
        const DAMPING: f64 = 1e-6;
        /// A column of which this share is unexplained seldom pushes another out, so several such enter with one step.
        const DISTINCT: f64 = 0.1;
        const MOST_UNSETTLED: usize = 8;
        self.offer(candidates, gradient);
        let mut own: Vec<f64> = candidates.iter().map(|&j| gradient[j]).collect();
        let (mut waiting, mut goal) = ((0..candidates.len()).collect::<Vec<usize>>(), None);
        self.settle(x, &mut own);
        // The gradient after the step that is put off, and the columns added since the last one.
        let (mut foreseen, mut unsettled) = (own.clone(), 0);
        loop {
            let (mut worst, mut best) = (0.0f64, (0.0, 0));
            for (place, &k) in waiting.iter().enumerate() {
                let violation = self.terms[candidates[k]].violation(x[candidates[k]], foreseen[k]);
                let (length, remainder) = self.factor.lengths(k);
                let gain = violation * violation / (remainder + DAMPING * length);
                worst = worst.max(violation);
                let rounding = 2.0 * f64::EPSILON * bulk * length.sqrt();
                if violation > enough.max(rounding) && gain > best.0 {
                    best = (gain, place);
                }
            }
            if best.0 == 0.0 || worst <= *goal.get_or_insert(SHARE_LEFT * worst) {
                if unsettled > 0 {
                    self.settle(x, &mut own);
                }
                let (free, entered) = (self.free.len() as f64, (candidates.len() - waiting.len()) as f64);
                return Some(free * (0.2 * (self.weights.len() * candidates.len()) as f64 + entered * free));
            }
            let k = waiting[best.1];
            let ((length, remainder), j) = (self.factor.lengths(k), candidates[k]);
            let is_distinct = remainder > DISTINCT * length;
            if is_distinct || unsettled == 0 {
                waiting.swap_remove(best.1);
                self.add(k, j, x[j], [own[k], foreseen[k]]);
                unsettled += 1;
            }
            if is_distinct && unsettled < MOST_UNSETTLED {
                self.factor.foresee(&mut foreseen);
                continue;
            }
            self.settle(x, &mut own);
            foreseen.copy_from_slice(&own);
            unsettled = 0;
            if remainder <= INDEPENDENT * length
                && (length == 0.0 || x[j].abs() * length.sqrt() > FAR * bulk)
                && self.free().any(|free| free == j)
            {
                return None;
            }
        }
    }
}
