//! The discrete Fourier transform, with the factor 1/n in the inverse.

use std::cell::RefCell;
use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::scratch::with_complex_scratch;
use super::separable::{Direction, Extent, LineTransform, Separable};
use crate::graph::LinearOperator;
use crate::linalg::Shape;
use crate::linalg::vector::with_simd;

/// `shape` is that of the complex matrix. Input and output hold its real parts, then its imaginary parts.
pub fn fourier(shape: Shape, extent: Extent, direction: Direction) -> Arc<dyn LinearOperator> {
    Separable::<Fourier>::operator(shape, extent, direction)
}

thread_local! {
    static PLANNER: RefCell<FftPlanner<f64>> = RefCell::new(FftPlanner::new());
}

/// The unscaled forward transform. The inverse is the same with real and imaginary parts swapped.
pub(super) struct Plan(Arc<dyn Fft<f64>>);

impl Plan {
    pub(super) fn new(len: usize) -> Self {
        Self(PLANNER.with_borrow_mut(|planner| planner.plan_fft_forward(len)))
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Lends `body` one line, and a function that transforms it.
    pub(super) fn with_line(&self, body: impl FnOnce(&mut [Complex64], &mut dyn FnMut(&mut [Complex64]))) {
        with_complex_scratch(self.len() + self.0.get_inplace_scratch_len(), |scratch| {
            let (line, scratch) = scratch.split_at_mut(self.len());
            body(line, &mut |line| self.0.process_with_scratch(line, scratch));
        });
    }
}

struct Fourier {
    plan: Plan,
    inverse: bool,
}

impl LineTransform for Fourier {
    const NAME: &str = "Fourier transform";
    const COMPLEX: bool = true;

    fn new(len: usize, direction: Direction) -> Self {
        Self { plan: Plan::new(len), inverse: direction == Direction::Inverse }
    }

    fn transform(&self, adjoint: bool, re: &mut [f64], im: &mut [f64]) {
        let len = self.plan.len();
        let scale = if self.inverse { 1.0 / len as f64 } else { 1.0 };
        let (re, im) = if self.inverse == adjoint { (re, im) } else { (im, re) };
        self.plan.with_line(|line, transform| {
            with_simd(
                #[inline(always)]
                move || {
                    for (re, im) in re.chunks_mut(len).zip(im.chunks_mut(len)) {
                        for ((z, re), im) in line.iter_mut().zip(&*re).zip(&*im) {
                            *z = Complex64::new(*re, *im);
                        }
                        transform(line);
                        for ((z, re), im) in line.iter().zip(re).zip(im) {
                            (*re, *im) = (scale * z.re, scale * z.im);
                        }
                    }
                },
            );
        });
    }
}
