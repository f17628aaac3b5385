//! Rounds of many cheap starts and a few descents, until the best value stops falling or the work is spent.
//! Work is counted and never timed, so the result is the same on every machine.

use super::descent::{Descent, Trial};
use super::members;
use super::sites::Sampler;
use crate::budget::Budget;
use crate::order;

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

struct Search<'a> {
    descent: Descent<'a>,
    sampler: Sampler<'a>,
    budget: &'a Budget,
    most_work: usize,
    best: Option<Trial>,
    /// The best end of the latest round in another basin than that of `best`.
    runner_up: Option<Trial>,
    round: usize,
    last_gain: usize,
    objectives: Vec<f64>,
}

pub fn run(descent: Descent, sampler: Sampler, start: &[f64], budget: &Budget) -> Option<Found> {
    let open = sampler.open.count_ones() as usize;
    // Each further unknown adds ways to go wrong. A sine costs about three times as much as the other functions.
    let (draws, patience, most_work) = match (open, sampler.has_frequency()) {
        (0, _) => (1, 0, MOST_WORK),
        (_, false) => (DRAWS, 1 + 2 * open + open * open / 2, MOST_WORK),
        (_, true) => (FREQUENCY_DRAWS * DRAWS, 4 + 2 * open + open * open / 2, MOST_WORK / 3),
    };
    let mut search = Search {
        descent,
        sampler,
        budget,
        most_work,
        best: None,
        runner_up: None,
        round: 0,
        last_gain: 0,
        objectives: Vec::new(),
    };
    while search.round <= search.last_gain + patience
        && search.descent.work < most_work
        && budget.halt().is_none()
    {
        for trial in search.promising_starts(start, draws) {
            search.descend(trial);
        }
        search.round += 1;
    }
    let x = with_positive_signs(&mut search.descent, search.best?, search.sampler.open);
    Some(Found { x, drawn: search.round * draws, objectives: search.objectives })
}

impl Search<'_> {
    /// A likelihood can rise without end, as where a width shrinks to one point. That is no fit.
    fn is_sound(&self, trial: &Trial) -> bool {
        trial.is_stationary || self.descent.is_least_squares()
    }

    fn is_unsettled(&self) -> bool {
        self.best.as_ref().is_some_and(|best| !self.is_sound(best))
    }

    /// Every other round keeps most of a good point, so that peaks or frequencies are found one by one: of the best
    /// while that gains, and then in turn of the runner-up.
    fn point_to_vary(&mut self) -> Option<Vec<f64>> {
        let runner_up = self.runner_up.take();
        if self.round.is_multiple_of(2) || self.sampler.open.count_ones() < 2 {
            return None;
        }
        let is_stuck = self.round > self.last_gain + 2 && self.round % 4 == 3;
        if is_stuck { runner_up.as_ref() } else { self.best.as_ref() }.map(|trial| trial.x.clone())
    }

    fn promising_starts(&mut self, start: &[f64], draws: usize) -> Vec<Trial> {
        let (kept, is_unsettled) = (self.point_to_vary(), self.is_unsettled());
        let Self { sampler, descent, .. } = self;
        let draw = |k: usize| match &kept {
            Some(x) => {
                // Two parts that cancel can only be mended together.
                let some = sampler.some_unknowns() | if k % 2 == 1 { sampler.some_unknowns() } else { 0 };
                sampler.draw(x.clone(), some)
            }
            None => sampler.draw(start.to_vec(), sampler.open),
        };
        let mut trials: Vec<Trial> =
            (0..draws).map(draw).map(|x| descent.trial(x)).filter(|trial| trial.value.is_finite()).collect();
        // The lowest draws often share a basin, so some descents start elsewhere.
        let others = [kept.and_then(|x| sampler.beside_a_peer(&x)).map(|x| descent.trial(x)), trials.pop()];
        // While no descent has come to rest, the lowest draws may lie where the objective has no bound.
        if !is_unsettled || self.round % 2 == 1 {
            order::sort_by_number(&mut trials, |trial| trial.value);
        }
        trials.into_iter().take(DESCENTS).chain(others.into_iter().flatten()).collect()
    }

    fn descend(&mut self, mut trial: Trial) {
        let level = |share: f64| {
            self.best.as_ref().map_or(f64::INFINITY, |best| best.value + share * best.value.abs())
        };
        let (lower, elsewhere) = (level(-SAME), level(ELSEWHERE));
        let (steps, rival) =
            if self.is_unsettled() { (4 * TRIAL_STEPS, f64::INFINITY) } else { (TRIAL_STEPS, lower) };
        self.descent.improve(&mut trial, steps, rival, self.budget);
        if trial.value < lower && self.descent.work < self.most_work {
            self.descent.improve(&mut trial, FINAL_STEPS, rival, self.budget);
        }
        self.objectives.push(self.descent.objective_at(&trial.x));
        let is_better =
            |best: &Trial| (self.is_sound(&trial), trial.value < lower) > (self.is_sound(best), false);
        if self.best.as_ref().is_none_or(is_better) {
            (self.best, self.last_gain) = (Some(trial), self.round);
        } else if trial.value > elsewhere
            && self.is_sound(&trial)
            && self.runner_up.as_ref().is_none_or(|it| trial.value < it.value)
        {
            self.runner_up = Some(trial);
        }
    }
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
