//! A product of spheres, with c = (‖x‖² − r²)/2r on each group of coordinates.

use std::ops::Range;

use super::Factor;
use crate::linalg::vector::{axpy, dot, max_abs, scale};

struct Sphere {
    /// Its coordinates, as runs of neighbours.
    runs: Vec<Range<usize>>,
    radius: f64,
}

impl Sphere {
    fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        self.runs.iter().map(|run| dot(&a[run.clone()], &b[run.clone()])).sum()
    }

    fn scale(&self, factor: f64, x: &mut [f64]) {
        self.runs.iter().for_each(|run| scale(factor, &mut x[run.clone()]));
    }
}

pub struct Spheres(Vec<Sphere>);

impl Spheres {
    pub fn new(groups: Vec<Vec<usize>>, radii: Vec<f64>) -> Self {
        let sphere = |(mut group, radius): (Vec<usize>, f64)| {
            group.sort_unstable();
            let runs = group.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()).collect();
            Sphere { runs, radius }
        };
        Self(groups.into_iter().zip(radii).map(sphere).collect())
    }
}

impl Factor for Spheres {
    fn equations(&self) -> usize {
        self.0.len()
    }

    fn levels(&self) -> Vec<f64> {
        self.0.iter().map(|sphere| 0.5 * sphere.radius).collect()
    }

    fn normal_components(&self, x: &[f64], v: &[f64], output: &mut [f64]) {
        for (sphere, out) in self.0.iter().zip(output) {
            *out = sphere.dot(x, v) / sphere.radius;
        }
    }

    fn add_normals(&self, x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        for (sphere, weight) in self.0.iter().zip(weights) {
            for run in &sphere.runs {
                axpy(factor * weight / sphere.radius, &x[run.clone()], &mut output[run.clone()]);
            }
        }
    }

    fn gram(&self, x: &[f64], weights: &[f64], add: &mut dyn FnMut(usize, usize, f64)) {
        for (k, sphere) in self.0.iter().enumerate() {
            let sum: f64 = sphere.runs.iter().cloned().flatten().map(|i| weights[i] * x[i] * x[i]).sum();
            add(k, k, sum / (sphere.radius * sphere.radius));
        }
    }

    fn coefficients(&self, add: &mut dyn FnMut(usize, usize, usize, f64)) {
        for (k, sphere) in self.0.iter().enumerate() {
            sphere.runs.iter().cloned().flatten().for_each(|i| add(k, i, i, sphere.radius.recip()));
        }
    }

    fn project(&self, x: &mut [f64]) {
        for sphere in &self.0 {
            if !sphere.dot(x, x).is_normal() {
                let largest = sphere.runs.iter().map(|run| max_abs(&x[run.clone()])).fold(0.0, f64::max);
                if largest.is_normal() {
                    sphere.scale(largest.recip(), x);
                } else {
                    // Every point is equally near the centre.
                    sphere.runs.iter().for_each(|run| x[run.clone()].fill(1.0));
                }
            }
            sphere.scale(sphere.radius / sphere.dot(x, x).sqrt(), x);
        }
    }
}
