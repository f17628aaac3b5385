//! Rounds of many cheap starts and a few descents, until the best value stops falling or the work is spent.
//! Work is counted and never timed, so the result is the same on every machine.

use super::descent::{Descent, Trial};
use super::members;
use super::sites::Sampler;
use crate::budget::Budget;

/// In entries of the model's expressions.
const MOST_WORK: usize = 200_000_000;
const DRAWS: usize = 32;
/// So many more are drawn for a frequency.
const FREQUENCY_DRAWS: usize = 6;
const DESCENTS: usize = 3;
const TRIAL_STEPS: usize = 25;
const FINAL_STEPS: usize = 400;
/// Values that agree this closely are taken for one minimum.
const SAME: f64 = 1e-7;
/// A value that lies this much higher belongs to another basin.
const ELSEWHERE: f64 = 1e-2;

pub struct Found {
    pub x: Vec<f64>,
    pub drawn: usize,
    /// The model's objective at the end of each descent.
    pub objectives: Vec<f64>,
}

pub fn run(mut descent: Descent, mut sampler: Sampler, start: &[f64], budget: &Budget) -> Option<Found> {
    let open = sampler.open.count_ones() as usize;
    // Each further unknown adds ways to go wrong.
    let patience =
        if open == 0 { 0 } else { 2 * open + open * open / 2 + if sampler.has_frequency() { 4 } else { 1 } };
    let draws = if open == 0 {
        1
    } else if sampler.has_frequency() {
        FREQUENCY_DRAWS * DRAWS
    } else {
        DRAWS
    };
    let (mut best, mut drawn, mut objectives) = (None::<Trial>, 0, Vec::new());
    // A sine costs about three times as much as the other functions.
    let most_work = if sampler.has_frequency() { MOST_WORK / 3 } else { MOST_WORK };
    let (mut round, mut last_gain, mut latest) = (0, 0, None::<Trial>);
    while round <= last_gain + patience && descent.work < most_work && budget.halt().is_none() {
        // Every other round keeps most of a good point, so that peaks or frequencies are found one by one: of the best
        // while that gains, and then in turn of the latest round's, which may lie in another basin.
        let is_stuck = round > last_gain + 2 && round % 4 == 3;
        let kept = if is_stuck { latest.take() } else { best.clone() }.filter(|_| round % 2 == 1 && open > 1);
        let kept = kept.as_ref();
        latest = None;
        let draw = |k: usize| match kept {
            Some(best) => {
                // Two parts that cancel can only be mended together.
                let some = sampler.some_unknowns() | if k % 2 == 1 { sampler.some_unknowns() } else { 0 };
                sampler.draw(best.x.clone(), some)
            }
            None => sampler.draw(start.to_vec(), sampler.open),
        };
        let mut trials: Vec<Trial> =
            (0..draws).map(draw).map(|x| descent.trial(x)).filter(|trial| trial.value.is_finite()).collect();
        drawn += draws;
        // The lowest draws often share a basin, so some descents start elsewhere.
        let any = kept
            .and_then(|best| sampler.beside_a_peer(&best.x))
            .map(|x| descent.trial(x))
            .into_iter()
            .chain(trials.pop());
        // While no descent has come to rest, the lowest draws may lie where the objective has no bound.
        let is_unsettled =
            best.as_ref().is_some_and(|best| !best.is_stationary && !descent.is_least_squares());
        if !is_unsettled || round % 2 == 1 {
            trials.sort_by(|a, b| a.value.total_cmp(&b.value));
        }
        for mut trial in trials.into_iter().take(DESCENTS).chain(any) {
            let bar = best.as_ref().map_or(f64::INFINITY, |best| best.value - SAME * best.value.abs());
            let (steps, rival) =
                if is_unsettled { (4 * TRIAL_STEPS, f64::INFINITY) } else { (TRIAL_STEPS, bar) };
            descent.improve(&mut trial, steps, rival, budget);
            if trial.value < bar && descent.work < most_work {
                descent.improve(&mut trial, FINAL_STEPS, rival, budget);
            }
            objectives.push(descent.objective_at(&trial.x));
            // A likelihood can rise without end where a width shrinks to one point. That is no fit.
            let is_sound = |trial: &Trial| trial.is_stationary || descent.is_least_squares();
            let is_better = |best: &Trial| match (is_sound(&trial), is_sound(best)) {
                (true, false) => true,
                (false, true) => false,
                _ => trial.value < bar,
            };
            let is_elsewhere =
                best.as_ref().is_some_and(|best| trial.value > best.value + ELSEWHERE * best.value.abs());
            if is_elsewhere
                && descent.is_least_squares()
                && latest.as_ref().is_none_or(|latest| trial.value < latest.value)
            {
                latest = Some(trial);
            } else if best.as_ref().is_none_or(is_better) {
                (best, last_gain) = (Some(trial), round);
            }
        }
        round += 1;
    }
    Some(Found { x: with_positive_signs(&mut descent, best?, sampler.open), drawn, objectives })
}

/// A width that enters squared fits as well with either sign, and is expected to be positive.
fn with_positive_signs(descent: &mut Descent, mut best: Trial, open: super::Mask) -> Vec<f64> {
    const ROUNDING: f64 = 1e-12;
    for j in members(open) {
        let mut x = best.x.clone();
        x[j] = x[j].abs();
        let flipped = descent.trial(x);
        if flipped.value <= best.value + ROUNDING * best.value.abs() {
            best = flipped;
        }
    }
    best.x
}
