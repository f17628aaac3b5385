//! The discrete Fourier transform, with the factor 1/n in the inverse.

use std::cell::RefCell;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::scratch::with_complex_scratch;
use super::separable::{Direction, Extent, PANEL, copy_rows, for_each_panel};
use crate::expression::graph::LinearOperator;
use crate::linalg::Shape;
use crate::linalg::vector::with_simd;

/// `shape` is that of the complex matrix. Input and output hold its real parts, then its imaginary parts.
pub fn fourier(shape: Shape, extent: Extent, direction: Direction) -> Arc<dyn LinearOperator> {
    let across = (extent == Extent::Plane && shape.cols > 1).then(|| FftPlan::new(shape.cols));
    Arc::new(Fourier { shape, direction, down: FftPlan::new(shape.rows), across })
}

thread_local! {
    static PLANNER: RefCell<FftPlanner<f64>> = RefCell::new(FftPlanner::new());
}

/// The unscaled forward transform. The inverse is the same with real and imaginary parts swapped.
pub(super) struct FftPlan(Arc<dyn Fft<f64>>);

impl FftPlan {
    pub(super) fn new(len: usize) -> Self {
        Self(PLANNER.with_borrow_mut(|planner| planner.plan_fft_forward(len)))
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Transforms whole lines in place.
    pub(super) fn transform(&self, lines: &mut [Complex64]) {
        with_complex_scratch(self.0.get_inplace_scratch_len(), |scratch| {
            self.0.process_with_scratch(lines, scratch)
        });
    }
}

impl fmt::Debug for FftPlan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.len())
    }
}

#[derive(Debug)]
struct Fourier {
    shape: Shape,
    direction: Direction,
    down: FftPlan,
    across: Option<FftPlan>,
}

impl Fourier {
    fn run(&self, adjoint: bool, input: &[f64], output: &mut [f64]) {
        let (shape, len) = (self.shape, self.shape.len());
        let (mut from, mut to) = (input.split_at(len), output.split_at_mut(len));
        if (self.direction == Direction::Inverse) != adjoint {
            (from, to) = ((from.1, from.0), (to.1, to.0));
        }
        let joined = |range: Range<usize>| {
            from.0[range.clone()].iter().zip(&from.1[range]).map(|(&re, &im)| Complex64::new(re, im))
        };
        match &self.across {
            _ if len == 0 => {}
            None => self.finish(to, |first, panel| {
                panel.iter_mut().zip(joined(first * shape.rows..len)).for_each(|(z, entry)| *z = entry);
            }),
            Some(across) => with_complex_scratch(len, |halfway| {
                for_each_panel(2 * len, halfway.chunks_mut(PANEL * shape.cols), |first, panel| {
                    with_simd(
                        #[inline(always)]
                        || copy_rows(shape, first, panel, joined),
                    );
                    across.transform(panel);
                });
                self.finish(to, |first, panel| {
                    copy_rows(shape.transposed(), first, panel, |range| halfway[range].iter().copied());
                });
            }),
        }
    }

    /// Transforms the columns that `fetch` gives, a panel at a time, and parts them into the output.
    fn finish(&self, (re, im): (&mut [f64], &mut [f64]), fetch: impl Fn(usize, &mut [Complex64]) + Sync) {
        let points = self.down.len() * self.across.as_ref().map_or(1, FftPlan::len);
        let scale = if self.direction == Direction::Inverse { 1.0 / points as f64 } else { 1.0 };
        let panels = re.chunks_mut(PANEL * self.shape.rows).zip(im.chunks_mut(PANEL * self.shape.rows));
        for_each_panel(2 * self.shape.len(), panels, |first, (re, im)| {
            with_complex_scratch(re.len(), |panel| {
                fetch(first, panel);
                self.down.transform(panel);
                with_simd(
                    #[inline(always)]
                    move || {
                        for ((z, re), im) in panel.iter().zip(re).zip(im) {
                            (*re, *im) = (scale * z.re, scale * z.im);
                        }
                    },
                );
            });
        });
    }
}

impl LinearOperator for Fourier {
    fn key(&self) -> String {
        format!("{self:?}")
    }

    fn apply(&self, input: &[f64], output: &mut [f64]) {
        self.run(false, input, output);
    }

    fn adjoint(&self, input: &[f64], output: &mut [f64]) {
        self.run(true, input, output);
    }
}
