//! The joint prox of a sphere and folded concave penalties (MCP, SCAD).
//!
//! With a multiplier 1/s for the sphere, z = prox(s u) at step s t, and the length of z grows with s.
//! An s that gives the radius proves z a global minimiser. Only a step long enough to make the
//! penalties' own prox jump can leave no such s; the best of a few nearby points is then taken.

use super::term::Recorder;
use super::{Scalar, SpectralMap};
use crate::linalg::{Dense, Eigen, vector};
use crate::order;

/// Enough to cross the range of doubles by factors of 4, and then to bisect to rounding.
const MAX_TRIALS: usize = 600;
/// The relative error in the length up to which the multiplier counts as found.
const LENGTH_TOLERANCE: f64 = 1e-14;

pub fn prox(x: &mut [f64], radius: f64, step: f64, entries: &[Scalar], recorder: &mut Recorder) {
    let u = x.to_vec();
    let mut slopes = vec![0.0; u.len()];
    let shrink = |s: f64, z: &mut [f64], slopes: &mut [f64]| {
        for (k, entry) in entries.iter().enumerate() {
            let (value, derivative) = entry.centred().prox(s * u[k], s * step);
            (z[k], slopes[k]) = (value, s * derivative);
        }
        vector::norm(z)
    };
    let (mut short, mut long, mut s) = (0.0, f64::INFINITY, radius / vector::norm(&u));
    let mut found = false;
    for _ in 0..MAX_TRIALS {
        if !(short < s && s < long) {
            break;
        }
        let length = shrink(s, x, &mut slopes);
        found = (length - radius).abs() <= LENGTH_TOLERANCE * radius;
        if found {
            break;
        }
        *(if length < radius { &mut short } else { &mut long }) = s;
        let growth: f64 =
            x.iter().zip(&slopes).map(|(z, slope)| z * z * slope).sum::<f64>() / (s * s * length);
        let newton = s + (radius - length) / growth;
        let fallback = if long.is_finite() { (short + long) / 2.0 } else { 4.0 * s };
        s = if short < newton && newton < long { newton } else { fallback };
    }
    if !found {
        let mut sides = [vec![0.0; u.len()], vec![0.0; u.len()]];
        shrink(short, &mut sides[0], &mut slopes);
        if long.is_finite() {
            shrink(long, &mut sides[1], &mut slopes);
        }
        x.copy_from_slice(&across_a_jump(&u, radius, step, entries, sides));
    }
    vector::scale(radius / vector::norm(x), x);
    for (k, entry) in entries.iter().enumerate() {
        recorder.diagonal(k, 0.0);
        recorder.piece(k, entry.piece(entry.shift + u[k], entry.shift + x[k]));
    }
    if recorder.is_on() {
        let support: Vec<usize> = (0..x.len()).filter(|&k| x[k] != 0.0 && slopes[k] > 0.0).collect();
        if let Some(map) = Tangential::new(vector::gather(x, &support), vector::gather(&slopes, &support)) {
            recorder.spectral(support, map);
        }
    }
}

/// The best of: the points on either side of the jump, the one between them, and the axes.
fn across_a_jump(u: &[f64], radius: f64, step: f64, entries: &[Scalar], sides: [Vec<f64>; 2]) -> Vec<f64> {
    let cost = |k: usize, z: f64| step * entries[k].centred().value(z) - u[k] * z;
    let ends = (0..u.len()).flat_map(|k| [(k, radius), (k, -radius)]);
    let allowed = ends.filter(|&(k, z)| entries[k].centred().clip(z) == z);
    let mut axis = vec![0.0; u.len()];
    if let Some((k, z)) = allowed.min_by(|a, b| cost(a.0, a.1).total_cmp(&cost(b.0, b.1))) {
        axis[k] = z;
    }
    let [short, long] = sides;
    let mut between = short.clone();
    let mut missing = radius * radius - vector::dot(&short, &short);
    for (z, &target) in between.iter_mut().zip(&long) {
        let added = (target * target - *z * *z).min(missing).max(0.0);
        *z = (*z * *z + added).sqrt().copysign(target);
        missing -= added;
    }
    let total = |z: &Vec<f64>| {
        let factor = radius / vector::norm(z);
        z.iter().enumerate().map(|(k, value)| cost(k, factor * value)).sum::<f64>()
    };
    let nonzero = [short, long, between].into_iter().filter(|z| vector::norm(z) > 0.0);
    nonzero.fold(axis, |best, z| if total(&z) < total(&best) { z } else { best })
}

/// D = S − (Sz)(Sz)ᵀ / zᵀSz for a diagonal S with few distinct values. The parts of z on the
/// classes of equal value span an invariant subspace, outside which D is S.
struct Tangential {
    slopes: Vec<f64>,
    class_of: Vec<usize>,
    /// z, with each class scaled to unit length.
    basis: Vec<f64>,
    core: Eigen,
}

impl Tangential {
    fn new(mut basis: Vec<f64>, all_slopes: Vec<f64>) -> Option<Self> {
        let mut slopes = all_slopes.clone();
        order::sort(&mut slopes);
        slopes.dedup();
        slopes.first()?;
        let class_of: Vec<usize> =
            all_slopes.iter().map(|s| slopes.partition_point(|other| other < s)).collect();
        let mut lengths = vec![0.0; slopes.len()];
        basis.iter().zip(&class_of).for_each(|(z, &class)| lengths[class] += z * z);
        let total = vector::dot(&lengths, &slopes);
        lengths.iter_mut().for_each(|squares| *squares = squares.sqrt());
        basis.iter_mut().zip(&class_of).for_each(|(z, &class)| *z /= lengths[class]);
        let entry = |i: usize, j: usize| {
            slopes[i] * (f64::from(i == j) - lengths[i] * lengths[j] * slopes[j] / total)
        };
        let mut core = Dense::from_fn(slopes.len(), slopes.len(), entry).symmetric_eigen()?;
        // The smallest eigenvalue belongs to z itself.
        core.values[0] = 0.0;
        Some(Self { slopes, class_of, basis, core })
    }
}

impl SpectralMap for Tangential {
    fn apply(&self, function: &dyn Fn(f64) -> f64, input: &[f64], output: &mut [f64]) {
        let mut along = vec![0.0; self.slopes.len()];
        for (k, &class) in self.class_of.iter().enumerate() {
            along[class] += self.basis[k] * input[k];
        }
        let mut image = vec![0.0; along.len()];
        for (j, &value) in self.core.values.iter().enumerate() {
            let eigenvector = self.core.vectors.col(j);
            vector::axpy(function(value) * vector::dot(eigenvector, &along), eigenvector, &mut image);
        }
        let factors: Vec<f64> = self.slopes.iter().map(|&slope| function(slope)).collect();
        for (k, &class) in self.class_of.iter().enumerate() {
            output[k] =
                factors[class] * (input[k] - self.basis[k] * along[class]) + self.basis[k] * image[class];
        }
    }
}
