//! Looks for a way down from a stationary point of a nonconvex model. The Hessian must be semidefinite on the
//! face, widened by all that is weakly active, and finite steps must find nothing along its flat directions.

use super::descent::Trial;
use super::factored::Factored;
use super::kkt::Conditions;
use super::products::{self, Outcome, Progress};
use super::tolerances::{FLAT, KINK_DISTANCE, MISS_CHANCE, SOFTNESS, WEAK_CURVATURE};
use super::{Doubt, Finding, accuracy};
use crate::linalg::Signs;
use crate::linalg::random::Random;
use crate::linalg::vector::{distance, dot};
use std::ops::Range;

/// Directions that are tried where second derivatives say nothing, in a small model and in a large one.
const PROBES: [usize; 2] = [8, 2];

/// What the second derivatives show.
enum Spectrum {
    /// With the softest directions found, and the curvature along each.
    Semidefinite(Vec<(Vec<f64>, f64)>),
    Negative(Vec<f64>),
    Unknown,
}

impl Conditions<'_> {
    fn probes(&self) -> usize {
        PROBES[usize::from(!self.is_small())]
    }

    /// Whether the solver did without a Hessian, and forming one might take far longer than a few products.
    fn has_dear_columns(&mut self) -> bool {
        const NEGLIGIBLE_COST: f64 = 2e7;
        let is_plain = self.effort.hessians == 0 && self.rows.is_none() && self.problem.regression.is_none();
        is_plain && self.sizes.len() as f64 * self.problem.smooth.product_cost() > NEGLIGIBLE_COST
    }

    /// The lowest point found along some directions, in both senses.
    fn probe(
        &mut self,
        directions: &[Vec<f64>],
        powers: Range<i32>,
        mut factored: Option<&mut Factored>,
    ) -> Option<Trial> {
        let along = |direction: &Vec<f64>| {
            let unit = self.unit_length(direction);
            let lengths = powers.clone().flat_map(|k| [unit, -unit].map(|length| length / 4f64.powi(k)));
            self.lowest_of(lengths, direction, factored.as_deref_mut())
        };
        directions.iter().filter_map(along).min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// A point for the solver to go on from, on the side where the bounds leave more room.
    fn nudged(&self, direction: &[f64]) -> Vec<f64> {
        const SHARE: f64 = 0.1;
        let [forward, backward] =
            [SHARE, -SHARE].map(|share| self.moved(share * self.unit_length(direction), direction));
        if distance(&forward, &self.point.x) >= distance(&backward, &self.point.x) {
            forward
        } else {
            backward
        }
    }

    /// Refuted by a lower point along one of the directions, or else unknown.
    fn doubt(&mut self, doubt: Doubt, directions: &[Vec<f64>], factored: Option<&mut Factored>) -> Finding {
        // The unknowns' units may be far from their usual size, so the steps span many powers of 4.
        let powers = if self.is_small() || directions.len() == 1 { -16..24 } else { 0..8 };
        match self.probe(directions, powers, factored) {
            Some((_, lower)) => Finding::Refuted(lower),
            None => {
                let restart = directions.first().map(|direction| self.nudged(direction));
                Finding::Unknown(doubt, restart.filter(|x| crate::linalg::vector::all_finite(x)))
            }
        }
    }

    fn is_soft(&self, (direction, curvature): &(Vec<f64>, f64), share: f64) -> bool {
        curvature * self.unit_length(direction).powi(2) <= share * self.scale()
    }
}

fn by_inertia(conditions: &Conditions, factored: &mut Factored, random: &mut Random) -> Spectrum {
    const MOST_SHIFT: f64 = 1e3;
    const INVERSE_ITERATIONS: usize = 25;
    let sizes = conditions.gauge.sizes(&conditions.point.x);
    let mut force = || sizes.iter().map(|size| random.normal() / size).collect::<Vec<f64>>();
    let (mut shift, mut softness) = (factored.least_shift(), SOFTNESS[0]);
    while !factored.factor(shift, softness, Signs::Unknown) {
        match shift {
            ..FLAT => shift = (1e3 * shift).min(FLAT),
            _ if softness > SOFTNESS[1] && factored.has_rows() => softness = SOFTNESS[1],
            _ => shift *= 4.0,
        }
        if shift > MOST_SHIFT || conditions.verifier.budget.halt().is_some() {
            return Spectrum::Unknown;
        }
    }
    if shift > FLAT {
        return Spectrum::Negative(factored.softest(&force(), shift, INVERSE_ITERATIONS).0);
    }
    let mut softest = vec![factored.softest(&force(), shift, 1)];
    if conditions.is_small() && conditions.is_soft(&softest[0], WEAK_CURVATURE[1]) {
        softest.extend((1..conditions.probes()).map(|_| factored.softest(&force(), shift, 1)));
    }
    if shift > factored.least_shift() || conditions.is_soft(&softest[0], WEAK_CURVATURE[1]) {
        // In a large model, the probes along one direction already cost what the factor did.
        softest.retain(|_| conditions.is_small());
        softest.push(factored.softest(
            &force(),
            shift,
            INVERSE_ITERATIONS / if conditions.is_small() { 4 } else { 8 },
        ));
    }
    Spectrum::Semidefinite(softest)
}

/// Conjugate gradients cannot lower the part of their residual along an eigenvector whose eigenvalue is not
/// positive. A random force has about 1/√n of its length there, so convergence far below that rules it out.
fn by_products(conditions: &mut Conditions, random: &mut Random) -> Spectrum {
    let frame = products::Frame::whitened(conditions);
    let force: Vec<f64> = frame.metric.iter().map(|entry| entry.sqrt() * random.normal()).collect();
    let goal = MISS_CHANCE * MISS_CHANCE / force.len() as f64;
    let test = |at: &products::Iteration| match () {
        _ if at.reduction <= goal => Progress::Met,
        _ if at.foretold > goal => Progress::Abandoned,
        _ => Progress::Open,
    };
    match products::solve(conditions, &frame, &force, FLAT, &test) {
        Outcome::Step(mut step, _, true) => {
            let shifted: f64 = frame.metric.iter().zip(&step).map(|(m, d)| FLAT * m * d * d).sum();
            let curvature = dot(&step, &force) - shifted;
            frame.map(&mut step);
            Spectrum::Semidefinite(vec![(step, curvature)])
        }
        Outcome::Step(..) => Spectrum::Unknown,
        Outcome::Negative(mut direction) => {
            frame.map(&mut direction);
            Spectrum::Negative(direction)
        }
    }
}

/// At a kink inside f or G, derivatives prove nothing. Finite steps may still refute.
pub fn at_kink(conditions: &mut Conditions, random: &mut Random) -> Option<Finding> {
    conditions.problem.has_kinks.then_some(())?;
    let (x, sizes) = (&conditions.point.x, conditions.gauge.sizes(&conditions.point.x));
    let mut scatter = || sizes.iter().map(|size| size * random.normal()).collect::<Vec<f64>>();
    let offset: Vec<f64> = scatter().iter().map(|entry| KINK_DISTANCE * entry).collect();
    conditions.verifier.structure.is_at_kink(x, &offset).then(|| {
        let directions: Vec<_> = (0..conditions.probes()).map(|_| scatter()).collect();
        conditions.doubt(Doubt::Kink, &directions, None)
    })
}

pub fn check(conditions: &mut Conditions) -> Finding {
    if conditions.is_at_floor() {
        return Finding::Proven(());
    }
    let mut random = Random::new(1);
    if let Some(finding) = at_kink(conditions, &mut random) {
        return finding;
    }
    conditions.measure_curvatures();
    conditions.release_weak();
    let is_product_first = conditions.has_dear_columns();
    let mut spectrum =
        if is_product_first { by_products(conditions, &mut random) } else { Spectrum::Unknown };
    let mut factored = matches!(spectrum, Spectrum::Unknown).then(|| Factored::new(conditions)).flatten();
    match &mut factored {
        Some(factored) => spectrum = by_inertia(conditions, factored, &mut random),
        None if !is_product_first => spectrum = by_products(conditions, &mut random),
        None => {}
    }
    let doubt = match spectrum {
        Spectrum::Negative(direction) => {
            return conditions.doubt(Doubt::Curvature, &[direction], factored.as_mut());
        }
        Spectrum::Unknown => {
            factored = None;
            Some(Doubt::Spectrum)
        }
        Spectrum::Semidefinite(mut softest) => {
            softest.retain(|found| conditions.is_soft(found, WEAK_CURVATURE[0]));
            let directions: Vec<_> = softest.into_iter().map(|found| found.0).collect();
            if let Some((_, lower)) =
                conditions.probe(&directions, 0..if conditions.is_small() { 4 } else { 3 }, factored.as_mut())
            {
                return Finding::Refuted(lower);
            }
            None
        }
    };
    let exits = conditions.unknowns.weak_exits(|j| conditions.weak_force(j), conditions.probes());
    let has_weak_rows = conditions.rows.as_ref().is_some_and(|(rows, contact)| {
        !contact.weak_exits(|i| conditions.allowance / rows.sizes[i] / rows.sizes.len() as f64, 2).is_empty()
    });
    if !exits.is_empty() || has_weak_rows {
        return conditions.doubt(Doubt::WeaklyActive, &exits, None);
    }
    match (accuracy::check(conditions, Some(factored)), doubt) {
        (Finding::Proven(()), Some(doubt)) => Finding::Unknown(doubt, None),
        (finding, _) => finding,
    }
}
