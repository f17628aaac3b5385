//! What the interior-point iteration asks of each kind of term, and the terms of single rows.
//!
//! A term acts on rows u and has multipliers y. Its linearised conditions give Δy = D Δu + e, where D is a
//! diagonal plus at most one outer product for each norm.

/// What one Newton step aims at.
#[derive(Clone, Copy)]
pub struct Aim {
    /// The product of each slack and its multiplier.
    pub product: f64,
    /// The share of the last step's second-order term that is made up for.
    pub correction: f64,
}

pub trait Terms {
    /// The number of complementary pairs.
    fn degree(&self) -> usize;
    /// The sum of their products, after `length` times the last step.
    fn gap(&self, length: f64) -> f64;
    /// Puts the pairs at this product, with slacks of at least about `room` times each row's size.
    fn start(&mut self, rows: &[f64], sizes: &[f64], product: f64, room: f64);
    /// Adds D's diagonal to `weights`.
    fn linearize(&mut self, weights: &mut [f64]);
    /// Adds y + e to `pulls`.
    fn aim(&mut self, aim: Aim, pulls: &mut [f64]);
    /// Completes the step from the change of the rows, and returns the length at which it meets the boundary.
    fn follow(&mut self, change: &[f64]) -> f64;
    fn advance(&mut self, length: f64);
    fn add_multipliers(&self, multipliers: &mut [f64]);
}

/// sign (u − level) = slack ≥ 0.
#[derive(Default)]
pub struct Bound {
    row: usize,
    sign: f64,
    level: f64,
    slack: f64,
    multiplier: f64,
    /// sign (u − level) − slack.
    mismatch: f64,
    /// What the step should make of the product, and the step of the slack and the multiplier.
    goal: f64,
    step: (f64, f64),
}

impl Bound {
    pub fn new(row: usize, sign: f64, level: f64) -> Self {
        Self { row, sign, level, ..Self::default() }
    }
}

impl Terms for Vec<Bound> {
    fn degree(&self) -> usize {
        self.len()
    }

    fn gap(&self, length: f64) -> f64 {
        let product = |b: &Bound| (b.slack + length * b.step.0) * (b.multiplier + length * b.step.1);
        self.iter().map(product).sum()
    }

    fn start(&mut self, rows: &[f64], sizes: &[f64], product: f64, room: f64) {
        for bound in self {
            let distance = bound.sign * (rows[bound.row] - bound.level);
            bound.slack = distance.abs().max(room * sizes[bound.row]);
            (bound.multiplier, bound.mismatch) = (product / bound.slack, distance - bound.slack);
        }
    }

    fn linearize(&mut self, weights: &mut [f64]) {
        self.iter().for_each(|bound| weights[bound.row] += bound.multiplier / bound.slack);
    }

    fn aim(&mut self, aim: Aim, pulls: &mut [f64]) {
        for bound in self {
            bound.goal = aim.product - aim.correction * bound.step.0 * bound.step.1;
            pulls[bound.row] -= bound.sign * (bound.goal - bound.multiplier * bound.mismatch) / bound.slack;
        }
    }

    fn follow(&mut self, change: &[f64]) -> f64 {
        let mut fastest = 0.0f64;
        for bound in self {
            let slack = bound.sign * change[bound.row] + bound.mismatch;
            let multiplier = (bound.goal - bound.multiplier * slack) / bound.slack - bound.multiplier;
            bound.step = (slack, multiplier);
            fastest = fastest.max(-slack / bound.slack).max(-multiplier / bound.multiplier);
        }
        fastest.recip()
    }

    fn advance(&mut self, length: f64) {
        for bound in self {
            bound.slack += length * bound.step.0;
            bound.multiplier += length * bound.step.1;
            bound.mismatch *= 1.0 - length;
        }
    }

    fn add_multipliers(&self, multipliers: &mut [f64]) {
        self.iter().for_each(|bound| multipliers[bound.row] -= bound.sign * bound.multiplier);
    }
}

/// u = level. A stiff spring stands in for it within each step, as in the proximal method of multipliers,
/// which keeps the system positive definite and allows for redundant equations.
#[derive(Default)]
pub struct Equation {
    row: usize,
    level: f64,
    first_stiffness: f64,
    stiffness: f64,
    mismatch: f64,
    multiplier: f64,
    change: f64,
}

impl Equation {
    pub fn new(row: usize, level: f64) -> Self {
        Self { row, level, ..Self::default() }
    }

    /// Keeps pace with the bounds, which stiffen as the share of the way that is left shrinks.
    pub fn stiffen(&mut self, share_left: f64) {
        self.stiffness = self.first_stiffness / share_left.sqrt().max(1e-4);
    }
}

impl Terms for Vec<Equation> {
    fn degree(&self) -> usize {
        0
    }

    fn gap(&self, _: f64) -> f64 {
        0.0
    }

    fn start(&mut self, rows: &[f64], sizes: &[f64], product: f64, room: f64) {
        /// Over the first stiffness of a bound.
        const RIGID: f64 = 1e7;
        for equation in self {
            equation.first_stiffness = RIGID * product / (room * sizes[equation.row]).powi(2);
            equation.stiffen(1.0);
            equation.mismatch = rows[equation.row] - equation.level;
        }
    }

    fn linearize(&mut self, weights: &mut [f64]) {
        self.iter().for_each(|equation| weights[equation.row] += equation.stiffness);
    }

    fn aim(&mut self, _: Aim, pulls: &mut [f64]) {
        self.iter().for_each(|it| pulls[it.row] += it.multiplier + it.stiffness * it.mismatch);
    }

    fn follow(&mut self, change: &[f64]) -> f64 {
        self.iter_mut().for_each(|equation| equation.change = change[equation.row]);
        f64::INFINITY
    }

    fn advance(&mut self, length: f64) {
        for equation in self {
            equation.multiplier += length * equation.stiffness * (equation.mismatch + equation.change);
            equation.mismatch += length * equation.change;
        }
    }

    fn add_multipliers(&self, multipliers: &mut [f64]) {
        self.iter().for_each(|equation| multipliers[equation.row] += equation.multiplier);
    }
}
