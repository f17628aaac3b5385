//! The simplex: nonnegative coordinates with a given sum.

use super::Scalar;
use super::term::{Recorder, Term};
use crate::problem::cones::{ConicForm, Member};

#[derive(Clone, Copy, Debug)]
pub struct Simplex {
    pub total: f64,
}

/// The level at which Σ max(value − level, 0) = `total` + `slack` level, by Michelot's iteration.
pub(super) fn water_level(values: impl Iterator<Item = f64> + Clone, total: f64, slack: f64) -> f64 {
    let (mut level, mut above) = (f64::NEG_INFINITY, usize::MAX);
    loop {
        let (sum, count) = values.clone().filter(|&v| v >= level).fold((0.0, 0), |(s, n), v| (s + v, n + 1));
        if count >= above || (count == 0 && slack == 0.0) {
            return level;
        }
        (level, above) = ((sum - total) / (count as f64 + slack), count);
    }
}

impl Simplex {
    pub(super) fn project(&self, x: &mut [f64]) {
        // Measured from the largest entry, the total is not lost to rounding.
        let top = x.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let level = water_level(x.iter().map(|v| v - top), self.total, 0.0);
        x.iter_mut().for_each(|v| *v = (*v - top - level).max(0.0));
    }

    pub(super) fn record(z: &[f64], entries: &[Scalar], recorder: &mut Recorder) {
        for (k, &value) in z.iter().enumerate() {
            recorder.diagonal(k, f64::from(value > 0.0));
            recorder.piece(k, (entries[k].shift, f64::INFINITY));
        }
        recorder.direction(0.0, z.iter().map(|&value| f64::from(value > 0.0)).enumerate());
    }
}

impl Term for Simplex {
    fn name(&self) -> String {
        "simplex".into()
    }

    fn prox(&self, x: &mut [f64], _step: f64, entries: &[Scalar], recorder: &mut Recorder) {
        self.project(x);
        Self::record(x, entries, recorder);
    }

    fn accepts(&self, entry: &Scalar) -> bool {
        entry.weight == 0.0 && entry.lower <= entry.shift && entry.upper >= entry.shift + self.total
    }

    fn write_conic(&self, members: &[Member], form: &mut ConicForm) -> Option<()> {
        for member in members {
            let variable =
                form.variables.get_mut(member.variable).filter(|_| member.variable < form.unknowns)?;
            variable.lower = member.shift;
        }
        form.equate(members, self.total);
        Some(())
    }

    fn allows_zero(&self) -> bool {
        self.total == 0.0
    }

    fn dual_scale(&self, _v: &[f64], _entries: &[Scalar]) -> Option<f64> {
        Some(1.0)
    }

    fn conjugate(&self, v: &[f64], _entries: &[Scalar]) -> f64 {
        self.total * v.iter().copied().fold(f64::NEG_INFINITY, f64::max)
    }
}
