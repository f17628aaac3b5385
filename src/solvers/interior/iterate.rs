//! A primal-dual point, or a step from one.

use super::program::Domain;
use crate::linalg::vector::{axpy, max_abs, with_simd};

/// sign · (z[column] − level) ≥ 0.
#[derive(Clone, Copy)]
pub struct Bound {
    pub column: usize,
    pub sign: f64,
    pub level: f64,
}

impl Bound {
    pub fn all(domain: &Domain) -> Vec<Bound> {
        let sides = |column: usize| {
            [(1.0, domain.lower[column]), (-1.0, domain.upper[column])].map(|(sign, level)| Bound {
                column,
                sign,
                level,
            })
        };
        (0..domain.lower.len()).flat_map(sides).filter(|bound| bound.level.is_finite()).collect()
    }

    pub fn distance(&self, z: &[f64]) -> f64 {
        self.sign * (z[self.column] - self.level)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Iterate {
    pub z: Vec<f64>,
    pub y: Vec<f64>,
    /// For each bound. A slack is kept apart from z, which resolves it however large the bound is.
    pub slacks: Vec<f64>,
    pub duals: Vec<f64>,
    /// For each column: the multiplier of its cone, or 0.
    pub cone_duals: Vec<f64>,
}

impl Iterate {
    pub fn move_primal(&mut self, length: f64, step: &Iterate) {
        axpy(length, &step.z, &mut self.z);
        axpy(length, &step.slacks, &mut self.slacks);
    }

    /// The multipliers of the bounds and the cones.
    pub fn move_duals(&mut self, length: f64, step: &Iterate) {
        axpy(length, &step.duals, &mut self.duals);
        axpy(length, &step.cone_duals, &mut self.cone_duals);
    }

    pub fn parts_mut(&mut self) -> [&mut Vec<f64>; 5] {
        [&mut self.z, &mut self.y, &mut self.slacks, &mut self.duals, &mut self.cone_duals]
    }
}

/// The largest α with values + α steps ≥ 0.
pub fn reach(values: &[f64], steps: &[f64]) -> f64 {
    const LANES: usize = 8;
    let faster = |fastest: f64, (value, step): (&f64, &f64)| {
        if -step / value > fastest { -step / value } else { fastest }
    };
    let ((values, rest), (steps, last)) = (values.as_chunks::<LANES>(), steps.as_chunks::<LANES>());
    let mut lanes = [f64::MAX.sqrt().recip(); LANES];
    with_simd(
        #[inline(always)]
        || {
            for (values, steps) in values.iter().zip(steps) {
                for k in 0..LANES {
                    lanes[k] = faster(lanes[k], (&values[k], &steps[k]));
                }
            }
        },
    );
    rest.iter().zip(last).fold(max_abs(&lanes), faster).recip()
}
