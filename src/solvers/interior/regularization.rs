//! How much the KKT factor is regularised. Too little lets rounding swamp a factor without pivoting, and too much
//! damps the steps. The residual of each solve tells which is the case.

use super::iterate::Iterate;
use crate::linalg::vector::max_abs;

pub const USUAL: f64 = 1e-10;
const RANGE: (f64, f64) = (1e-16, 1e-4);
const FACTOR: f64 = 100.0;

pub struct Regularization {
    pub amount: f64,
    /// Less than this has lately proven unstable.
    least: f64,
    /// The last solve was so accurate that the next needs no check.
    is_trusted: bool,
}

impl Default for Regularization {
    fn default() -> Self {
        Self { amount: USUAL, least: RANGE.0, is_trusted: false }
    }
}

impl Regularization {
    /// After a factorisation that failed. False if nothing is left to try.
    pub fn raise(&mut self) -> bool {
        self.amount *= FACTOR;
        self.least = self.amount;
        self.amount <= RANGE.1
    }

    /// After a step that did harm. The amount then stays up for some iterations.
    pub fn raise_after_setback(&mut self) -> bool {
        (self.amount, self.is_trusted) = (self.amount.max(USUAL / FACTOR), false);
        self.amount * FACTOR <= RANGE.1 && self.raise()
    }

    pub fn wants_check(&mut self) -> bool {
        !std::mem::take(&mut self.is_trusted)
    }

    /// Takes in a step whose solve left `error` times the `accuracy` asked for, and tells whether it will do.
    pub fn accepts(&mut self, step: &Iterate, error: f64, [dual, primal]: [f64; 2]) -> bool {
        /// The accuracy asked for is a hundredth of the residuals, so such a step would raise them tenfold.
        const HARMFUL: f64 = 1e3;
        const TRUSTED: f64 = 1e-2;
        self.is_trusted = error < TRUSTED;
        let damping = self.amount * (max_abs(&step.z) / dual).max(max_abs(&step.y) / primal);
        if error.is_finite() && error <= 10.0 * damping {
            let may_fall = self.amount / FACTOR >= 0.5 * self.least;
            self.amount /= if error > 1.0 && may_fall { FACTOR } else { 1.0 };
            self.least = (self.least / 3.0).max(RANGE.0);
            return true;
        }
        error < HARMFUL.max(100.0 * f64::EPSILON * max_abs(&step.z).max(max_abs(&step.y)) / dual.min(primal))
    }
}
