//! Bounds the objective's error, by the cheapest of: its least possible value, the first-order bound, and the
//! Newton decrement of the KKT system.

use super::factored::Factored;
use super::kkt::Conditions;
use super::products::{self, Outcome, Progress};
use super::tolerances::{
    CANCELLATION, FLAT, LONG_VALLEY, MOST_NOISE, SOFTNESS, UNFINISHED_MARGIN, UNFINISHED_PRODUCTS,
};
use super::{Doubt, Finding};
use crate::expression::atoms::scalar::times;
use crate::linalg::Signs;
use crate::linalg::random::Random;
use crate::problem::variation;

/// An error bound above this share of the objective's scale means a slope, and not just a lack of digits.
const MARKED: f64 = 1e-4;

impl Conditions<'_> {
    /// Whether interval arithmetic shows that no point at all is lower.
    pub fn is_at_floor(&self) -> bool {
        self.objective + self.problem.offset - self.verifier.structure.least_objective() <= self.allowance
    }

    /// The allowance for an objective whose terms cancel, or whose value is noisy.
    fn wide_allowance(&mut self) -> f64 {
        let (x, mut random) = (&self.point.x, Random::new(0));
        let size = |j: usize| {
            self.rows
                .as_ref()
                .map(|rows| rows.0.reach[j])
                .filter(|it| it.is_finite())
                .unwrap_or(0.0)
                .max(x[j].abs())
        };
        let mut terms: f64 = (0..x.len()).map(|j| times(self.gradient[j], size(j)).abs()).sum();
        terms += variation(&self.problem.prox, x, &(0..x.len()).map(size).collect::<Vec<_>>());
        terms += self
            .rows
            .as_ref()
            .map_or(0.0, |(rows, contact)| variation(&contact.terms, &rows.values, &rows.sizes));
        let blurred: Vec<f64> = x.iter().map(|x| x * (1.0 + 4.0 * f64::EPSILON * random.normal())).collect();
        let noise = 4.0 * (self.problem.objective(&blurred) - self.objective).abs();
        self.allowance + CANCELLATION * self.verifier.tolerance * terms + noise.min(MOST_NOISE * self.scale())
    }

    /// The objective's size, or the fall that led to it.
    pub fn scale(&self) -> f64 {
        (self.objective + self.problem.offset).abs().max(self.gauge.descent(self.objective).abs())
    }
}

/// The step that conjugate gradients find, and the least bound that they give.
fn by_products(conditions: &mut Conditions, first_order: f64, shift: f64) -> (Vec<f64>, f64) {
    let (sizes, room) = (conditions.sizes.clone(), conditions.allowance - conditions.gap());
    let is_small = conditions.is_small();
    let force: Vec<f64> = conditions.residual.iter().map(|r| -r).collect();
    let test = |at: &products::Iteration| {
        let left: f64 = at.residual.iter().zip(&sizes).map(|(r, size)| times(*r, *size).abs()).sum();
        let is_negligible = at.products >= UNFINISHED_PRODUCTS
            && !is_small
            && first_order <= UNFINISHED_MARGIN.powi(2) * room
            && UNFINISHED_MARGIN.powi(2) * at.decrement <= room;
        match () {
            _ if at.decrement + left <= room => Progress::Met,
            _ if is_negligible => Progress::Abandoned,
            _ => Progress::Open,
        }
    };
    match products::solve(conditions, &products::Frame::plain(conditions), &force, shift, &test) {
        Outcome::Step(step, decrement, true) => (step, room.max(decrement)),
        Outcome::Step(step, decrement, false) if first_order <= UNFINISHED_MARGIN.powi(2) * room => {
            (step, first_order.min(UNFINISHED_MARGIN * decrement))
        }
        Outcome::Step(step, ..) | Outcome::Negative(step) => (step, first_order),
    }
}

/// A nonconvex model brings the factor that showed its curvature, if it has one.
pub fn check(conditions: &mut Conditions, known: Option<Option<Factored>>) -> Finding {
    let (gap, allowance, is_small) = (conditions.gap(), conditions.allowance, conditions.is_small());
    let is_settled = |conditions: &Conditions| {
        gap + conditions.worth(&conditions.residual, if is_small { LONG_VALLEY } else { 1.0 }) <= allowance
    };
    if is_settled(conditions) || conditions.is_at_floor() || conditions.holds_after_one_probe(is_settled) {
        return Finding::Proven(());
    }
    conditions.measure_curvatures();
    if is_settled(conditions) {
        return Finding::Proven(());
    }
    let (is_convex, mut bound) = (known.is_none(), conditions.worth(&conditions.residual, 1.0));
    let factor = |conditions: &mut Conditions| {
        Factored::new(conditions)
            .and_then(|mut it| it.factor(it.least_shift(), SOFTNESS[0], Signs::OfDiagonal).then_some(it))
    };
    let mut factored = known.unwrap_or_else(|| {
        conditions.release_weak();
        if is_small || conditions.effort.factors_kkt { factor(conditions) } else { None }
    });
    if factored.is_none() {
        let (step, decrement) = by_products(conditions, bound, if is_convex { 0.0 } else { FLAT });
        bound = bound.min(decrement);
        if gap + bound <= allowance && !is_small {
            return Finding::Proven(());
        }
        if let Some(better) = conditions.search(&step, None) {
            return Finding::Refuted(better);
        }
        factored = if is_convex { factor(conditions) } else { None };
    }
    if let Some(factored) = &mut factored {
        let (step, decrement) = factored.newton_step(conditions);
        bound = bound.min(decrement);
        if (is_small || gap + bound > allowance)
            && let Some(better) = conditions.search(&step, Some(factored))
        {
            return Finding::Refuted(better);
        }
    }
    if gap + bound <= allowance || gap + bound <= conditions.wide_allowance() {
        Finding::Proven(())
    } else {
        Finding::Unknown(
            if gap + bound <= MARKED * conditions.scale() { Doubt::Accuracy } else { Doubt::Slope },
            None,
        )
    }
}
