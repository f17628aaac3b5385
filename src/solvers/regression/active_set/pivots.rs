//! The active-set iteration on the free unknowns and a few candidates.

use super::factor::Factor;
use crate::linalg::Dense;
use crate::prox::Scalars;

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
    weights: &'a [f64],
    ridge: &'a [f64],
    free: Vec<Free>,
    factor: Factor,
    /// The free columns and then the candidates, side by side. It is kept for its memory.
    gathered: Vec<f64>,
}

impl<'a> Pivots<'a> {
    pub fn new(columns: &'a [&'a [f64]], terms: &'a Scalars, weights: &'a [f64], ridge: &'a [f64]) -> Self {
        Self {
            columns,
            terms,
            weights,
            ridge,
            free: Vec::new(),
            factor: Factor::default(),
            gathered: Vec::new(),
        }
    }

    pub fn free(&self) -> impl Iterator<Item = usize> {
        self.free.iter().map(|free| free.unknown)
    }

    fn offer(&mut self, candidates: &[usize], gradient: &[f64]) {
        let (rows, free) = (self.weights.len(), self.free.len());
        let mut gathered = std::mem::take(&mut self.gathered);
        gathered.clear();
        self.free().chain(candidates.iter().copied()).for_each(|j| gathered.extend(self.columns[j]));
        let all = Dense::new(rows, free + candidates.len(), gathered);
        let mut weighted = Dense::new(rows, candidates.len(), all.data[free * rows..].to_vec());
        for column in weighted.data.chunks_mut(rows) {
            column.iter_mut().zip(self.weights).for_each(|(entry, weight)| *entry *= weight);
        }
        let mut products = Dense::product(weighted.view().transpose(), all.view());
        candidates.iter().enumerate().for_each(|(k, &j)| products[(k, free + k)] += self.ridge[j]);
        let slopes: Vec<f64> = self.free.iter().map(|free| gradient[free.unknown] + free.slope).collect();
        self.factor.offer(&products, &slopes);
        self.gathered = all.data;
    }

    /// Frees a candidate in the direction in which the objective falls.
    fn add(&mut self, candidate: usize, unknown: usize, at: f64, gradient: f64) {
        let term = &self.terms[unknown];
        let (left, right) = term.slopes(at);
        let (slope, towards) =
            if gradient + right < 0.0 { (right, f64::INFINITY) } else { (left, f64::NEG_INFINITY) };
        self.factor.add(candidate, gradient + slope);
        self.free.push(Free { unknown, slope, piece: term.piece(towards, at) });
    }

    /// Frees those of a start's unknowns whose columns are independent, and moves none.
    pub fn adopt(&mut self, unknowns: &[usize], x: &[f64], gradient: &[f64]) {
        const INDEPENDENT: f64 = 1e-12;
        self.offer(unknowns, gradient);
        for (k, &j) in unknowns.iter().enumerate() {
            let (length, remainder) = self.factor.lengths(k);
            if remainder > INDEPENDENT * length {
                self.add(k, j, x[j], gradient[j]);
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
    /// Returns the rough cost, in entries of A read.
    pub fn round(&mut self, candidates: &[usize], x: &mut [f64], gradient: &[f64], enough: f64) -> f64 {
        const SHARE_LEFT: f64 = 0.03;
        /// Keeps dependent columns from all ranking first.
        const DAMPING: f64 = 1e-6;
        self.offer(candidates, gradient);
        let mut own: Vec<f64> = candidates.iter().map(|&j| gradient[j]).collect();
        let (mut waiting, mut goal) = ((0..candidates.len()).collect::<Vec<usize>>(), None);
        loop {
            self.settle(x, &mut own);
            let (mut worst, mut best) = (0.0f64, (0.0, 0));
            for (place, &k) in waiting.iter().enumerate() {
                let violation = self.terms[candidates[k]].violation(x[candidates[k]], own[k]);
                let (length, remainder) = self.factor.lengths(k);
                let gain = violation * violation / (remainder + DAMPING * length);
                worst = worst.max(violation);
                if violation > enough && gain > best.0 {
                    best = (gain, place);
                }
            }
            if best.0 == 0.0 || worst <= *goal.get_or_insert(SHARE_LEFT * worst) {
                let (free, entered) = (self.free.len() as f64, (candidates.len() - waiting.len()) as f64);
                return free * (0.2 * (self.weights.len() * candidates.len()) as f64 + entered * free);
            }
            let k = waiting.swap_remove(best.1);
            self.add(k, candidates[k], x[candidates[k]], own[k]);
        }
    }
}
