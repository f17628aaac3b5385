//! The second-order cone ‖v‖ ≤ t, where t is the last coordinate.

use super::Scalar;
use super::radial::length;
use super::term::{Recorder, Term};
use crate::problem::cones::{ConicForm, Member};

#[derive(Clone, Copy, Debug)]
pub struct NormCone;

impl Term for NormCone {
    fn name(&self) -> String {
        "second-order cone".into()
    }

    fn write_conic(&self, members: &[Member], form: &mut ConicForm) -> Option<()> {
        let (&height, members) = members.split_last()?;
        form.second_order(Some(height), 0.0, members);
        Some(())
    }

    fn prox(&self, x: &mut [f64], _step: f64, _entries: &[Scalar], recorder: &mut Recorder) {
        let Some((height, v)) = x.split_last_mut() else { return };
        let norm = length(v);
        if norm <= *height {
            return;
        }
        if norm <= -*height {
            x.fill(0.0);
            return recorder.scale_diagonal(0.0);
        }
        *height = (norm + *height) / 2.0;
        recorder.scale_diagonal(*height / norm);
        for (eigenvalue, last) in [(1.0, norm), (0.0, -norm)] {
            recorder.direction(eigenvalue, v.iter().copied().chain([last]).enumerate());
        }
        v.iter_mut().for_each(|value| *value *= *height / norm);
    }
}
