//! `pmm`: minimize a convex f(x) + g(x) + h(G(x)) with an affine G, where the unknowns far outnumber the rows, or the
//! rows the unknowns. f is quadratic, or on the dual also like an entropy.
//!
//! Rockafellar's proximal method of multipliers. Each outer step is a saddle-point problem, whose long side one
//! prox eliminates. What is left is convex and smooth in the short side u,
//!
//! ψ(u) = ½uᵀQu + cᵀu + Φ_short(u) + Φ_long(B u),
//!
//! and a semismooth Newton method minimises it, with a search that needs no product with B. With few rows, u is
//! the multipliers, and this is Newton's method on the dual (Qi and Sun). With few unknowns, u is x, and only the
//! rows at a kink enter the Newton matrix. It stops when ∇ψ and the outer step are relatively small.

mod entropic;
mod forms;
mod side;
mod system;

use std::sync::Arc;

use entropic::Entropic;
pub use entropic::applies as has_entropic_dual;
pub use forms::{has_few_rows, has_short_side};
use side::Side;
use system::System;

use super::Ending;
use super::bracket::least_along;
use super::run::{Run, Stop};
use crate::linalg::Matrix;
use crate::linalg::vector::{add_scaled, axpy, dot, gather, max_abs};
use crate::problem::{Point, Problem};

const MOST_NEWTON_STEPS: usize = 40;
/// Past this, σ only magnifies rounding.
const MOST_GROWTH: f64 = 1e7;
/// Outer steps that do not halve the error, after which the method has stalled.
const PATIENCE: usize = 6;
/// An inner solve ends when its decrement is this share of the outer step's gain.
const INNER_SHARE: f64 = 0.1;

struct Pmm<'a> {
    /// B.
    matrix: Arc<Matrix>,
    hessian: Option<Matrix>,
    linear: Vec<f64>,
    /// f(0).
    constant: f64,
    short: Side,
    long: Side,
    /// An f that is not quadratic, whose expansion the long side holds.
    entropic: Option<Entropic<'a>>,
    /// u is the multipliers.
    is_dual: bool,
    /// The iterate is near enough for a working set to hold the next one.
    is_near: bool,
    u: Vec<f64>,
    /// B u.
    image: Vec<f64>,
    /// The diagonal that Φ_long's Hessian would have with no kink or bound, at the first σ.
    scales: Vec<f64>,
}

/// ∇ψ, its part Bᵀ∇Φ_long, and its size beside that of its terms.
struct Slope {
    gradient: Vec<f64>,
    pulled: Vec<f64>,
    error: f64,
}

impl Pmm<'_> {
    /// Q v + `linear` c.
    fn quadratic_part(&self, v: &[f64], linear: f64) -> Vec<f64> {
        let mut sum = vec![0.0; v.len()];
        self.hessian.iter().for_each(|hessian| hessian.apply_transposed(v, &mut sum));
        axpy(linear, &self.linear, &mut sum);
        sum
    }

    fn slope(&self, run: &Run) -> Slope {
        let (mut gradient, mut pulled) = (self.quadratic_part(&self.u, 1.0), vec![0.0; self.u.len()]);
        self.matrix.apply_transposed(&self.long.slopes, &mut pulled);
        run.counters.gradient.tick();
        let size = |v: &[f64]| {
            v.iter().zip(&self.scales).map(|(v, scale)| v.abs() / scale.sqrt()).fold(0.0, f64::max)
        };
        let terms =
            size(&gradient).max(size(&pulled)).max(size(&self.short.slopes)).max(self.long.least_terms());
        axpy(1.0, &pulled, &mut gradient);
        axpy(1.0, &self.short.slopes, &mut gradient);
        let error = if max_abs(&gradient) == 0.0 { 0.0 } else { size(&gradient) / terms };
        Slope { gradient, pulled, error }
    }

    /// Moves to about the least point of ψ along the direction, and returns the length taken.
    fn search(&mut self, direction: &[f64], first_slope: f64, run: &Run) -> f64 {
        const NOISE: f64 = 1e-10;
        let (mut change, before) = (vec![0.0; self.image.len()], self.long.value() + self.short.value());
        self.matrix.apply(direction, &mut change);
        let curvature = dot(direction, &self.quadratic_part(direction, 0.0));
        let (u, image) = (self.u.clone(), self.image.clone());
        let own = first_slope - dot(&self.long.slopes, &change) - dot(&self.short.slopes, direction);
        let flat = if self.long.terms.has_spectral_term() { 0.5 } else { 0.2 };
        least_along(first_slope, flat, |length| {
            add_scaled(&u, length, direction, &mut self.u);
            add_scaled(&image, length, &change, &mut self.image);
            if !self.respond(run) {
                return f64::INFINITY;
            }
            let slope = own
                + length * curvature
                + dot(&self.long.slopes, &change)
                + dot(&self.short.slopes, direction);
            // Far past the least point, the slope may be small though ψ is higher than at the start.
            let rise = || {
                length * (own + 0.5 * length * curvature) + self.long.value() + self.short.value() - before
            };
            if slope > 0.0 && slope < -first_slope && rise() > NOISE * before.abs() {
                -first_slope
            } else {
                slope
            }
        })
    }

    /// False where ψ is infinite.
    fn respond(&mut self, run: &Run) -> bool {
        run.counters.prox.tick();
        if let Some(entropic) = &mut self.entropic {
            if !entropic.balance(&self.image) {
                return false;
            }
            self.long.replace_quadratic(entropic.expansion());
        }
        self.short.respond(&self.u);
        self.long.respond(&self.image);
        true
    }

    /// The value of the saddle function, which tends to the objective's.
    fn objective(&self) -> f64 {
        let own = 0.5 * dot(&self.u, &self.quadratic_part(&self.u, 2.0));
        let sum = own + self.short.value() + self.long.value();
        self.constant + if self.is_dual { -sum } else { sum }
    }

    fn point(&self, rows: usize) -> Point {
        let (x, y) = match self.is_dual {
            true => {
                let nearest = &self.long.nearest;
                (
                    self.entropic.as_ref().map_or_else(|| nearest.clone(), |it| it.inside(nearest)),
                    self.u[..rows].to_vec(),
                )
            }
            false => (self.short.nearest.clone(), self.long.slopes.clone()),
        };
        Point { x, y, normal: Vec::new() }
    }

    /// ψ with Φ_long taken as linear in all but the few coordinates that are about to bend it, if there are few.
    fn on_working_set(&mut self, pulled: &[f64]) -> Option<Pmm<'static>> {
        /// The set's size is the largest of these multiples: of the short side, of those that bend, and of the long side.
        const SIZE: [f64; 3] = [5.0, 2.0, 0.06];
        let rows = self.image.len();
        if !self.long.terms.is_separable() || self.entropic.is_some() {
            return None;
        }
        self.long.differentiate();
        let bending = self.long.weights().iter().filter(|&&weight| weight != 0.0).count();
        let count =
            (SIZE[0] * self.u.len() as f64).max(SIZE[1] * bending as f64).max(SIZE[2] * rows as f64) as usize;
        if 3 * count >= rows || bending == 0 {
            return None;
        }
        let kept = self.long.nearest_to_bending(count);
        let (matrix, mut linear) = (self.matrix.select_rows(&kept), self.linear.clone());
        let mut inside = vec![0.0; linear.len()];
        matrix.apply_transposed(&gather(&self.long.slopes, &kept), &mut inside);
        axpy(1.0, pulled, &mut linear);
        axpy(-1.0, &inside, &mut linear);
        Some(Pmm {
            matrix: matrix.into(),
            hessian: self.hessian.clone(),
            linear,
            constant: f64::NAN,
            short: self.short.copy(),
            long: self.long.restricted(&kept)?,
            entropic: None,
            is_dual: self.is_dual,
            is_near: false,
            u: self.u.clone(),
            image: gather(&self.image, &kept),
            scales: self.scales.clone(),
        })
    }

    /// Minimises ψ. Returns the Newton steps taken and the error left.
    fn minimize(&mut self, system: &mut System, goal: f64, run: &mut Run) -> Result<(usize, f64), Ending> {
        /// Times the error, this much of `scales` keeps the Newton matrix definite. It grows after short steps.
        const DAMPING: (f64, f64) = (1e-6, 1.0);
        const SHORT: f64 = 1e-2;
        let (mut damping, mut last_error, mut count) = (DAMPING.0, f64::INFINITY, 0);
        if !self.respond(run) {
            return Err(Ending::Stalled);
        }
        for _ in 0..MOST_NEWTON_STEPS {
            let Slope { gradient, pulled, error } = self.slope(run);
            if !error.is_finite() {
                return Err(Ending::NumericalError);
            }
            // Where only rounding is left, a full step no longer helps.
            if error <= goal || error <= 1e3 * goal && error >= 0.9 * last_error {
                return Ok((count, error));
            }
            run.advance()?;
            let (mut direction, mut steps) = (Vec::new(), 0);
            if let Some(mut part) =
                (self.is_near && error > 1e3 * goal).then(|| self.on_working_set(&pulled)).flatten()
            {
                steps = part.minimize(&mut System::new(&part), goal, run)?.0;
                direction = part.u;
                axpy(-1.0, &self.u, &mut direction);
            }
            let is_newton = steps == 0 || dot(&gradient, &direction) >= 0.0;
            if is_newton {
                let accuracy = error.powf(0.8).min(0.01).max(0.3 * goal / error);
                (direction, steps) =
                    (system.direction(self, &gradient, damping * error.min(1.0), accuracy, run), 1);
            }
            let slope = dot(&gradient, &direction);
            let length = self.search(&direction, slope, run);
            count += steps;
            self.is_near &= is_newton || length > SHORT;
            last_error = if length == 1.0 { error } else { f64::INFINITY };
            damping = (damping * if length < SHORT { 30.0 } else { 0.2 }).clamp(DAMPING.0, DAMPING.1);
            let mismatch = self.mismatch();
            run.report(self.objective(), error, mismatch);
            let is_close = match is_newton {
                true => -slope <= INNER_SHARE * (self.long.gain() + self.short.gain()),
                false => length == 1.0,
            };
            if mismatch > goal && is_close {
                break;
            }
        }
        Ok((count, f64::INFINITY))
    }

    fn mismatch(&self) -> f64 {
        self.long.mismatch().max(self.short.mismatch())
    }

    fn iterate(&mut self, run: &mut Run) -> Stop {
        /// Newton's method on a piecewise quadratic gives the last digits for nothing.
        const FINAL_SHARE: [f64; 2] = [1e-3, 0.3];
        let goal = run.tolerance * FINAL_SHARE[usize::from(self.long.terms.has_spectral_term())];
        let (mut system, mut growth, mut least, mut idle) = (System::new(self), 1.0, f64::INFINITY, 0);
        loop {
            let (count, error) = self.minimize(&mut system, goal, run)?;
            let mismatch = self.mismatch();
            if mismatch <= goal && error.is_finite() {
                return Ok(());
            }
            idle = if mismatch < 0.5 * least { 0 } else { idle + 1 };
            least = least.min(mismatch);
            if idle > PATIENCE {
                return if least <= run.tolerance { Ok(()) } else { Err(Ending::Stalled) };
            }
            let factor: f64 = match count {
                _ if growth >= MOST_GROWTH || mismatch <= run.tolerance => 1.0,
                ..=3 => 6.0,
                4..=8 => 3.0,
                _ => 2.0,
            };
            growth *= factor;
            self.long.recentre(factor);
            self.short.recentre(factor);
            self.is_near = true;
        }
    }
}

pub fn suits(problem: &mut Problem) -> bool {
    problem.prox.is_convex() && (forms::has_short_dual(problem) || forms::has_few_unknowns(problem))
}

pub fn solve(problem: &mut Problem, point: &mut Point, run: &mut Run) -> Stop {
    let rows = point.y.len();
    let method = match rows <= point.x.len() && forms::has_dual(problem) {
        true => forms::dual(problem, point, &run.gauge),
        false => forms::primal(problem, point, &run.gauge),
    };
    let mut method = method.ok_or(Ending::TooLarge)?;
    let stop = method.iterate(run);
    let found = method.point(rows);
    if crate::linalg::vector::all_finite(&found.x) {
        *point = found;
    }
    stop
}
