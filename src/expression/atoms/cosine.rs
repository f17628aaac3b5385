//! The orthonormal cosine transform (type II, and type III as its inverse).
//!
//! After Makhoul (1980): with the even entries first and the odd ones reversed behind them, it is the
//! real part of a rotated Fourier transform. Two real lines share one complex transform.

use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::Complex64;

use super::fourier::FftPlan;
use super::scratch::with_complex_scratch;
use super::separable::{Direction, Extent, LineTransform, Separable};
use super::with_scratch;
use crate::expression::graph::LinearOperator;
use crate::linalg::Shape;
use crate::linalg::vector::with_simd;

pub fn cosine(shape: Shape, extent: Extent, direction: Direction) -> Arc<dyn LinearOperator> {
    Separable::<Cosine>::operator(shape, extent, direction)
}

struct Cosine {
    plan: FftPlan,
    inverse: bool,
    /// cos and sin of πk/2n, over √(2n).
    cos: Vec<f64>,
    sin: Vec<f64>,
}

impl Cosine {
    #[inline(always)]
    fn analyse(&self, a: &mut [f64], b: &mut [f64], line: &mut [Complex64]) {
        let len = line.len();
        let (evens, odds) = line.split_at_mut(len.div_ceil(2));
        let pairs = a.as_chunks::<2>().0.iter().zip(b.as_chunks::<2>().0);
        for ((even, odd), (a, b)) in evens.iter_mut().zip(odds.iter_mut().rev()).zip(pairs) {
            (*even, *odd) = (Complex64::new(a[0], b[0]), Complex64::new(a[1], b[1]));
        }
        if len % 2 == 1 {
            line[len / 2] = Complex64::new(a[len - 1], b[len - 1]);
        }
        self.plan.transform(line);
        let (a, b, cos, sin) = (&mut a[..len], &mut b[..len], &self.cos[..len], &self.sin[..len]);
        let mean = line[0] / (len as f64).sqrt();
        (a[0], b[0]) = (mean.re, mean.im);
        for k in 1..len {
            let (z, mirror) = (line[k], line[len - k]);
            a[k] = cos[k] * (z.re + mirror.re) + sin[k] * (z.im - mirror.im);
            b[k] = cos[k] * (z.im + mirror.im) - sin[k] * (z.re - mirror.re);
        }
    }

    /// The steps of `analyse`, transposed and in reverse. The line holds swapped parts throughout.
    #[inline(always)]
    fn synthesise(&self, a: &mut [f64], b: &mut [f64], line: &mut [Complex64]) {
        let len = line.len();
        let (a, b, cos, sin) = (&mut a[..len], &mut b[..len], &self.cos[..len], &self.sin[..len]);
        line[0] = Complex64::new(b[0], a[0]) / (len as f64).sqrt();
        for k in 1..len {
            let (re, im) = (a[k] + b[len - k], b[k] - a[len - k]);
            line[k] = Complex64::new(cos[k] * im + sin[k] * re, cos[k] * re - sin[k] * im);
        }
        self.plan.transform(line);
        let (evens, odds) = line.split_at(len.div_ceil(2));
        let pairs = a.as_chunks_mut::<2>().0.iter_mut().zip(b.as_chunks_mut::<2>().0);
        for ((even, odd), (a, b)) in evens.iter().zip(odds.iter().rev()).zip(pairs) {
            (*a, *b) = ([even.im, odd.im], [even.re, odd.re]);
        }
        if len % 2 == 1 {
            (a[len - 1], b[len - 1]) = (line[len / 2].im, line[len / 2].re);
        }
    }

    fn pair(&self, adjoint: bool, a: &mut [f64], b: &mut [f64], line: &mut [Complex64]) {
        with_simd(
            #[inline(always)]
            move || match self.inverse == adjoint {
                true => self.analyse(a, b, line),
                false => self.synthesise(a, b, line),
            },
        );
    }
}

impl LineTransform for Cosine {
    const NAME: &str = "cosine transform";

    fn new(len: usize, direction: Direction) -> Self {
        let double = 2.0 * len as f64;
        let table =
            |wave: fn(f64) -> f64| (0..len).map(|k| wave(PI * k as f64 / double) / double.sqrt()).collect();
        let inverse = direction == Direction::Inverse;
        Self { plan: FftPlan::new(len), inverse, cos: table(f64::cos), sin: table(f64::sin) }
    }

    fn transform(&self, adjoint: bool, lines: &mut [f64]) {
        let len = self.plan.len();
        with_complex_scratch(len, |line| {
            for pair in lines.chunks_mut(2 * len) {
                match pair.split_at_mut(len) {
                    (last, []) => with_scratch(len, |blank| {
                        blank.fill(0.0);
                        self.pair(adjoint, last, blank, line);
                    }),
                    (a, b) => self.pair(adjoint, a, b, line),
                }
            }
        });
    }
}
