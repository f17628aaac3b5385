//! A function of a unit's 2-norm: group norms and their nonconvex kin, balls and spheres.
//!
//! Where the entries add a convex, positively homogeneous term (ℓ1, signs), the joint prox is that
//! term's prox followed by a change of length.

use super::term::{Recorder, Term};
use super::{Penalty, Scalar, folded_sphere};
use crate::linalg::vector;
use crate::problem::cones::{ConicForm, Member};

#[derive(Clone, Copy, Debug)]
pub struct Radial {
    /// The term of the norm. It has no shift, and no lower bound unless it makes a sphere.
    pub norm: Scalar,
    /// The coordinates alternate between real and imaginary parts, and the entry of each real part
    /// acts on the modulus.
    pub paired: bool,
}

/// Enough halvings to exhaust a double.
const BISECTIONS: usize = 60;

/// Small groups are common, and do not repay the dispatch to SIMD code.
pub(super) fn length(x: &[f64]) -> f64 {
    if x.len() < 16 {
        let squares: f64 = x.iter().map(|v| v * v).sum();
        if squares.is_normal() || x.iter().all(|&v| v == 0.0) {
            return squares.sqrt();
        }
    }
    vector::norm(x)
}

impl Radial {
    pub fn penalized(penalty: Penalty, weight: f64) -> Self {
        Self { norm: Scalar::penalized(penalty, weight), paired: false }
    }

    pub fn ball(radius: f64) -> Self {
        Self { norm: Scalar::between(f64::NEG_INFINITY, radius), paired: false }
    }

    pub fn sphere(radius: f64) -> Self {
        Self { norm: Scalar::between(radius, radius), paired: false }
    }

    pub fn is_sphere(&self) -> bool {
        self.norm.lower > 0.0
    }

    /// The unit vector that the entries' terms oppose least: where a sphere's prox goes when they
    /// shrink everything to zero.
    fn best_axis(&self, x: &[f64], step: f64, entries: &[Scalar]) -> [(usize, f64); 2] {
        let mut best = (f64::NEG_INFINITY, [(0, 0.0), (0, 1.0)]);
        for k in (0..x.len()).step_by(1 + usize::from(self.paired)) {
            let entry = entries[k].centred();
            let mut offer = |gain: f64, axis| {
                if gain - step * entry.weight > best.0 {
                    best = (gain - step * entry.weight, axis);
                }
            };
            let modulus = if self.paired { length(&x[k..k + 2]) } else { 0.0 };
            if modulus > 0.0 {
                offer(modulus, [(k, x[k] / modulus), (k + 1, x[k + 1] / modulus)]);
                continue;
            }
            for sign in [1.0, -1.0].into_iter().filter(|&sign| entry.clip(sign) == sign) {
                offer(sign * x[k], [(k, 0.0), (k, sign)]);
            }
        }
        best.1
    }

    /// The length of what the entries' prox leaves of `factor` `v` at step 1.
    fn excess(&self, v: &[f64], factor: f64, entries: &[Scalar]) -> f64 {
        if entries.is_empty() {
            return factor * length(v);
        }
        let shrunk = |value: f64, entry: &Scalar| entry.centred().prox(factor * value, 1.0).0.powi(2);
        let squares: f64 = if self.paired {
            v.chunks(2).zip(entries.chunks(2)).map(|(pair, entry)| shrunk(length(pair), &entry[0])).sum()
        } else {
            v.iter().zip(entries).map(|(&value, entry)| shrunk(value, entry)).sum()
        };
        squares.sqrt()
    }
}

fn survives(value: f64, step: f64, entry: &Scalar) -> bool {
    entry.centred().prox(value, step).0 != 0.0
}

pub(super) fn shrink_entries(x: &mut [f64], step: f64, entries: &[Scalar], recorder: &mut Recorder) {
    let mut first = 0;
    for run in entries.chunk_by(|a, b| a == b) {
        let (entry, centred, values) = (run[0], run[0].centred(), &mut x[first..][..run.len()]);
        if recorder.is_on() {
            for (k, value) in (first..).zip(values) {
                let (shrunk, derivative) = centred.prox(*value, step);
                recorder.diagonal(k, derivative);
                recorder.piece(k, entry.piece(entry.shift + *value, entry.shift + shrunk));
                *value = shrunk;
            }
        } else if !entry.is_free() {
            values.iter_mut().for_each(|value| *value = centred.prox(*value, step).0);
        }
        first += run.len();
    }
}

fn shrink_moduli(x: &mut [f64], step: f64, entries: &[Scalar], recorder: &mut Recorder) {
    for (k, pair) in x.chunks_mut(2).enumerate() {
        let modulus = length(pair);
        let (shrunk, derivative) = entries[2 * k].centred().prox(modulus, step);
        pair.iter_mut().for_each(|part| *part = if shrunk == 0.0 { 0.0 } else { *part * (shrunk / modulus) });
        recorder.diagonal(2 * k, derivative);
        recorder.diagonal(2 * k + 1, derivative);
    }
}

impl Term for Radial {
    fn name(&self) -> String {
        let penalty = match self.norm.penalty {
            _ if self.norm.weight == 0.0 => None,
            Penalty::Abs => Some("2-norm".to_string()),
            other => Some(format!("{} of the 2-norm", other.name())),
        };
        let set =
            self.norm.upper.is_finite().then(|| if self.is_sphere() { "sphere" } else { "ball" }.into());
        [penalty, set].into_iter().flatten().collect::<Vec<_>>().join(" on a ")
    }

    fn prox(&self, x: &mut [f64], step: f64, entries: &[Scalar], recorder: &mut Recorder) {
        if self.is_sphere() && step > 0.0 && !entries.iter().all(Scalar::is_convex) {
            return folded_sphere::prox(x, self.norm.upper, step, entries, recorder);
        }
        let vanishes = self.is_sphere()
            && match self.paired {
                true => {
                    !x.chunks(2).zip(entries.chunks(2)).any(|(v, entry)| survives(length(v), step, &entry[0]))
                }
                false => !x.iter().zip(entries).any(|(&value, entry)| survives(value, step, entry)),
            };
        let axis = vanishes.then(|| self.best_axis(x, step, entries));
        // A complex axis still turns with the phase of its entry.
        let axis =
            axis.map(|axis @ [(re, _), (im, _)]| (axis, if re == im { 0.0 } else { x[re].hypot(x[im]) }));
        if self.paired {
            shrink_moduli(x, step, entries, recorder)
        } else {
            shrink_entries(x, step, entries, recorder)
        }
        if let Some((axis, modulus)) = axis {
            for (k, value) in axis {
                x[k] = self.norm.upper * value;
                if !self.paired {
                    recorder.piece(k, entries[k].piece(entries[k].shift + x[k], entries[k].shift + x[k]));
                }
            }
            recorder.scale_diagonal(0.0);
            if modulus > 0.0 {
                let [(re, cosine), (im, sine)] = axis;
                recorder.direction(self.norm.upper / modulus, [(re, -sine), (im, cosine)]);
            }
            return;
        }
        let before = length(x);
        let (after, along) = self.norm.prox(before, step);
        let across = if before == 0.0 { along } else { after / before };
        recorder.scale_diagonal(across);
        if after == 0.0 {
            return x.fill(0.0);
        }
        if along != across {
            recorder.direction(along, x.iter().copied().enumerate());
        }
        if self.paired && recorder.is_on() {
            for k in (0..x.len()).step_by(2).filter(|&k| entries[k].weight > 0.0) {
                let modulus = length(&x[k..k + 2]);
                let turning = across * modulus / (modulus + step * entries[k].weight);
                recorder.direction(turning, [(k, -x[k + 1]), (k + 1, x[k])]);
            }
        }
        if across != 1.0 {
            x.iter_mut().for_each(|value| *value = *value / before * after);
        }
    }

    fn value(&self, x: &[f64], entries: &[Scalar]) -> f64 {
        let inner: f64 = if self.paired {
            x.chunks(2)
                .zip(entries.chunks(2))
                .map(|(pair, entry)| entry[0].centred().value(length(pair)))
                .sum()
        } else {
            x.iter().zip(entries).map(|(&value, entry)| entry.centred().value(value)).sum()
        };
        inner + if self.norm.weight == 0.0 { 0.0 } else { self.norm.value(length(x)) }
    }

    fn accepts(&self, entry: &Scalar) -> bool {
        let folded = entry.penalty.is_folded();
        if self.paired {
            return entry.is_free();
        }
        entry.is_conic() && entry.lower < entry.upper && (entry.is_convex() || (folded && self.is_sphere()))
    }

    fn write_conic(&self, members: &[Member], form: &mut ConicForm) -> Option<()> {
        if self.paired {
            return None;
        }
        let Scalar { weight, upper, .. } = self.norm;
        let radius = upper
            .is_finite()
            .then(|| form.variable(if weight > 0.0 { f64::NEG_INFINITY } else { upper }, upper, 0.0));
        form.second_order(radius, weight, members);
        Some(())
    }

    fn is_convex(&self) -> bool {
        self.norm.is_convex() && !self.is_sphere()
    }

    fn is_set(&self) -> bool {
        self.norm.upper.is_finite()
    }

    fn allows_zero(&self) -> bool {
        !self.is_sphere()
    }

    fn dual_scale(&self, v: &[f64], entries: &[Scalar]) -> Option<f64> {
        let excess = self.excess(v, 1.0, entries);
        if self.is_set() || excess <= self.norm.weight {
            return Some(1.0);
        }
        if entries.iter().all(|entry| entry.weight == 0.0) {
            return Some(self.norm.weight / excess);
        }
        let (mut inside, mut outside) = (0.0, 1.0);
        for _ in 0..BISECTIONS {
            let middle = (inside + outside) / 2.0;
            *(if self.excess(v, middle, entries) <= self.norm.weight { &mut inside } else { &mut outside }) =
                middle;
        }
        Some(inside)
    }

    fn conjugate(&self, v: &[f64], entries: &[Scalar]) -> f64 {
        if !self.is_set() {
            return 0.0;
        }
        self.norm.upper * (self.excess(v, 1.0, entries) - self.norm.weight).max(0.0)
    }
}
