//! The largest entry of a unit, or the largest magnitude.

use super::Scalar;
use super::simplex::water_level;
use super::term::{Recorder, Term};
use crate::problem::cones::{ConicForm, Member};

#[derive(Clone, Copy, Debug)]
pub struct Peak {
    pub weight: f64,
    pub absolute: bool,
}

impl Peak {
    fn height(&self, value: f64) -> f64 {
        if self.absolute { value.abs() } else { value }
    }
}

impl Term for Peak {
    fn name(&self) -> String {
        if self.absolute { "ℓ∞" } else { "max" }.into()
    }

    fn prox(&self, x: &mut [f64], step: f64, _entries: &[Scalar], recorder: &mut Recorder) {
        if step * self.weight == 0.0 {
            return;
        }
        let level = water_level(x.iter().map(|&value| self.height(value)), step * self.weight, 0.0);
        if self.absolute && level <= 0.0 {
            x.fill(0.0);
            return recorder.scale_diagonal(0.0);
        }
        // The coordinates that reach the level are cut to it, and then move as one.
        let sign = |value: f64| if self.absolute { value.signum() } else { 1.0 };
        let tied = x.iter().enumerate().filter(|&(_, &value)| self.height(value) >= level);
        if tied.clone().nth(1).is_some() {
            tied.clone().for_each(|(k, _)| recorder.diagonal(k, 0.0));
            recorder.direction(1.0, tied.map(|(k, &value)| (k, sign(value))));
        }
        x.iter_mut()
            .filter(|value| self.height(**value) >= level)
            .for_each(|value| *value = sign(*value) * level);
    }

    fn value(&self, x: &[f64], _entries: &[Scalar]) -> f64 {
        self.weight * x.iter().map(|&value| self.height(value)).fold(f64::NEG_INFINITY, f64::max)
    }

    fn write_conic(&self, members: &[Member], form: &mut ConicForm) -> Option<()> {
        let peak = form.free(self.weight).times(-1.0);
        for &member in members {
            form.cap(&[member, peak], 0.0);
            if self.absolute {
                form.cap(&[member.times(-1.0), peak], 0.0);
            }
        }
        Some(())
    }

    fn is_set(&self) -> bool {
        false
    }

    fn dual_scale(&self, v: &[f64], _entries: &[Scalar]) -> Option<f64> {
        self.absolute.then(|| (self.weight / v.iter().map(|value| value.abs()).sum::<f64>()).min(1.0))
    }
}
