//! Keeps the memory on the coordinates that have left zero. Where a penalty holds most at zero, the corrections
//! then cost little beside a gradient.

use super::memory::{Correction, Memory};
use super::{Iterate, Metric};
use crate::linalg::vector::{gather, scale, scatter};

/// The memory moves to the support once that is this many times smaller.
const SHRINKAGE: usize = 3;

pub struct Corrections {
    memory: Memory,
    /// `None` for all coordinates.
    support: Option<Support>,
    /// Only with a g that sparsifies.
    may_shrink: bool,
}

struct Support {
    coordinates: Vec<usize>,
    is_member: Vec<bool>,
    metric: Metric,
}

impl Support {
    fn part(&self, at: &Iterate) -> Iterate {
        let [x, gradient, residual] = [&at.x, &at.gradient, &at.residual].map(|whole| gather(whole, &self.coordinates));
        Iterate { x, gradient, residual, ..*at }
    }
}

impl Corrections {
    pub fn new(rule: Correction, len: usize, may_shrink: bool) -> Self {
        Self { memory: Memory::new(rule, len), support: None, may_shrink }
    }

    fn follow(&mut self, from: &Iterate, to: &Iterate, metric: &Metric) {
        let used: Vec<usize> = (0..to.x.len()).filter(|&j| from.x[j] != 0.0 || to.x[j] != 0.0).collect();
        let held = self.support.as_ref().map_or(to.x.len(), |support| support.coordinates.len());
        if !used.is_empty() && SHRINKAGE * used.len() <= held {
            let mut is_member = vec![false; to.x.len()];
            used.iter().for_each(|&j| is_member[j] = true);
            let old = self.support.take().map_or_else(|| (0..held).collect(), |support| support.coordinates);
            let places: Vec<usize> = (0..held).filter(|&k| is_member[old[k]]).collect();
            let coordinates: Vec<usize> = places.iter().map(|&k| old[k]).collect();
            is_member.fill(false);
            coordinates.iter().for_each(|&j| is_member[j] = true);
            let metric = metric.restricted(&coordinates);
            self.memory.reshape(&|whole| *whole = gather(whole, &places));
            self.memory.rescale(&metric);
            self.support = Some(Support { coordinates, is_member, metric });
        }
        let Some(Support { coordinates, is_member, metric: own }) = &mut self.support else { return };
        let known = coordinates.len();
        coordinates.extend(used.into_iter().filter(|&j| !std::mem::replace(&mut is_member[j], true)));
        if coordinates.len() > known {
            *own = metric.restricted(coordinates);
            self.memory.reshape(&|part| part.resize(coordinates.len(), 0.0));
        }
    }

    /// As [`Memory::observe`].
    pub fn observe(&mut self, from: &Iterate, to: &Iterate, metric: &Metric, is_pair: bool) -> Option<f64> {
        if self.may_shrink {
            self.follow(from, to, metric);
        }
        match &self.support {
            Some(support) => self.memory.observe(&support.part(from), &support.part(to), &support.metric, is_pair),
            None => self.memory.observe(from, to, metric, is_pair),
        }
    }

    pub fn rescale(&mut self, metric: &Metric) -> Option<f64> {
        self.support.iter_mut().for_each(|support| support.metric = metric.restricted(&support.coordinates));
        self.memory.rescale(self.support.as_ref().map_or(metric, |support| &support.metric))
    }

    /// The other coordinates get the plain step.
    pub fn direction(&self, at: &Iterate, metric: &Metric, step: f64) -> Option<Vec<f64>> {
        let Some(support) = &self.support else { return self.memory.direction(at, metric, step) };
        let (part, mut whole) = (self.memory.direction(&support.part(at), &support.metric, step)?, at.residual.clone());
        metric.solve(&mut whole);
        scale(step, &mut whole);
        scatter(&part, &support.coordinates, &mut whole);
        Some(whole)
    }
}
