//! The ℓ1 ball, and the cone of all such balls.

use super::simplex::water_level;
use super::term::{Recorder, Term};
use super::{Penalty, Scalar};
use crate::linalg::vector;
use crate::problem::cones::{ConicForm, Member};

#[derive(Clone, Copy, Debug)]
pub struct L1Ball {
    pub radius: f64,
}

/// ‖v‖₁ ≤ t, where t is the last coordinate.
#[derive(Clone, Copy, Debug)]
pub struct L1Cone;

fn soft_threshold(x: &mut [f64], level: f64, entries: &[Scalar], recorder: &mut Recorder) {
    let magnitude = Scalar::penalized(Penalty::Abs, 1.0);
    for (k, (value, entry)) in x.iter_mut().zip(entries).enumerate() {
        let shrunk = entry.centred().clip(magnitude.prox(*value, level).0);
        recorder.diagonal(k, f64::from(shrunk != 0.0));
        recorder.piece(k, Scalar { weight: 1.0, ..*entry }.piece(entry.shift + *value, entry.shift + shrunk));
        *value = shrunk;
    }
}

fn signs(x: &[f64]) -> impl Iterator<Item = (usize, f64)> {
    x.iter().enumerate().filter(|(_, value)| **value != 0.0).map(|(k, value)| (k, value.signum()))
}

impl Term for L1Ball {
    fn name(&self) -> String {
        "ℓ1 ball".into()
    }

    fn prox(&self, x: &mut [f64], _step: f64, entries: &[Scalar], recorder: &mut Recorder) {
        let magnitudes = x.iter().zip(entries).map(|(&value, entry)| entry.centred().clip(value).abs());
        if magnitudes.clone().sum::<f64>() > self.radius {
            let level = water_level(magnitudes, self.radius, 0.0);
            soft_threshold(x, level, entries, recorder);
            return recorder.direction(0.0, signs(x));
        }
        for (k, (value, entry)) in x.iter_mut().zip(entries).enumerate() {
            let (clipped, derivative) = entry.centred().prox(*value, 0.0);
            *value = clipped;
            recorder.diagonal(k, derivative);
            recorder.piece(k, (entry.lower, entry.upper));
        }
    }

    fn write_conic(&self, members: &[Member], form: &mut ConicForm) -> Option<()> {
        let parts: Vec<Member> = members.iter().flat_map(|&member| form.split(member, 0.0)).collect();
        form.cap(&parts, self.radius);
        Some(())
    }

    fn accepts(&self, entry: &Scalar) -> bool {
        entry.weight == 0.0 && entry.is_conic()
    }

    fn dual_scale(&self, _v: &[f64], entries: &[Scalar]) -> Option<f64> {
        entries.iter().all(Scalar::is_free).then_some(1.0)
    }

    fn conjugate(&self, v: &[f64], _entries: &[Scalar]) -> f64 {
        self.radius * vector::max_abs(v)
    }
}

impl Term for L1Cone {
    fn name(&self) -> String {
        "ℓ1 cone".into()
    }

    fn prox(&self, x: &mut [f64], _step: f64, entries: &[Scalar], recorder: &mut Recorder) {
        let Some((height, v)) = x.split_last_mut() else { return };
        if v.iter().map(|value| value.abs()).sum::<f64>() <= *height {
            return;
        }
        let level = water_level(v.iter().map(|value| value.abs()), *height, 1.0);
        soft_threshold(v, level, entries, recorder);
        *height = v.iter().map(|value| value.abs()).sum();
        if *height == 0.0 {
            return recorder.diagonal(v.len(), 0.0);
        }
        recorder.direction(0.0, signs(v).chain([(v.len(), -1.0)]));
    }
}
