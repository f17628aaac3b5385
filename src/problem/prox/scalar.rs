//! A term of one coordinate: weight · penalty(|x − shift|), with lower ≤ x ≤ upper.

use std::hint::select_unpredictable;

use crate::expression::penalty::{Concave, Penalty};
use crate::linalg::vector::{sum_of, with_simd};

/// From this length on, a loop repays the dispatch to SIMD code.
const LONG: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scalar {
    pub penalty: Penalty,
    pub weight: f64,
    pub shift: f64,
    pub lower: f64,
    pub upper: f64,
}

impl Scalar {
    pub const FREE: Scalar = Scalar::between(f64::NEG_INFINITY, f64::INFINITY);

    pub const fn between(lower: f64, upper: f64) -> Self {
        Self { penalty: Penalty::Abs, weight: 0.0, shift: 0.0, lower, upper }
    }

    pub fn penalized(penalty: Penalty, weight: f64) -> Self {
        Self { penalty, weight, ..Self::FREE }
    }

    pub fn is_bounded(&self) -> bool {
        self.lower.is_finite() || self.upper.is_finite()
    }

    pub fn is_free(&self) -> bool {
        self.weight == 0.0 && !self.is_bounded()
    }

    pub fn is_convex(&self) -> bool {
        self.weight == 0.0 || matches!(self.penalty, Penalty::Abs)
    }

    /// Each bound is absent or lies at the shift.
    pub fn is_conic(&self) -> bool {
        [self.lower, self.upper].iter().all(|&bound| bound.is_infinite() || bound == self.shift)
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self { weight: factor * self.weight, ..self }
    }

    pub fn relaxed(self) -> Self {
        Self { penalty: Penalty::Abs, weight: self.weight * self.penalty.relaxed_weight(), ..self }
    }

    /// This term of `factor` x as a term of x, for a positive factor.
    pub fn of_multiple(self, factor: f64) -> Self {
        let (penalty, weight) = self.penalty.of_multiple(factor);
        let [shift, lower, upper] = [self.shift, self.lower, self.upper].map(|value| value / factor);
        Self { penalty, weight: weight * self.weight, shift, lower, upper }
    }

    /// The same term of x − shift.
    pub fn centred(&self) -> Self {
        Self { shift: 0.0, lower: self.lower - self.shift, upper: self.upper - self.shift, ..*self }
    }

    /// The sum of two terms, if it is one of this kind with a domain that is not empty.
    pub fn plus(&self, other: &Scalar) -> Option<Scalar> {
        let (lower, upper) = (self.lower.max(other.lower), self.upper.min(other.upper));
        let alike = self.penalty == other.penalty && self.shift == other.shift;
        let leading = if other.weight == 0.0 { self } else { other };
        (lower <= upper && (alike || self.weight == 0.0 || other.weight == 0.0)).then_some(Scalar {
            weight: self.weight + other.weight,
            lower,
            upper,
            ..*leading
        })
    }

    pub fn name(&self) -> String {
        let set = match (self.lower, self.upper) {
            _ if !self.is_bounded() => None,
            (lower, upper) if lower == upper => Some("equality"),
            (0.0, f64::INFINITY) => Some("nonnegativity"),
            _ => Some("bounds"),
        };
        let penalty = (self.weight != 0.0).then(|| self.penalty.name());
        [penalty, set].into_iter().flatten().collect::<Vec<_>>().join(" with ")
    }

    #[inline]
    pub fn value(&self, x: f64) -> f64 {
        if self.weight == 0.0 { 0.0 } else { self.weight * self.penalty.value((x - self.shift).abs()) }
    }

    /// The sum of its values.
    pub fn total(&self, x: &[f64]) -> f64 {
        match self.penalty {
            _ if self.weight == 0.0 => 0.0,
            Penalty::Abs if x.len() > LONG => self.weight * sum_of([x], |[x]| (x - self.shift).abs()),
            _ => x.iter().map(|&x| self.value(x)).sum(),
        }
    }

    /// Keeps NaN.
    #[inline]
    pub fn clip(&self, x: f64) -> f64 {
        let raised = if x < self.lower { self.lower } else { x };
        if raised > self.upper { self.upper } else { raised }
    }

    /// The prox and its derivative.
    #[inline]
    pub fn prox(&self, u: f64, step: f64) -> (f64, f64) {
        let threshold = step * self.weight;
        if let Penalty::Concave(penalty) = self.penalty
            && threshold > 0.0
            && u.is_finite()
        {
            return self.nonconvex_prox(penalty, u, threshold);
        }
        self.convex_prox(u, threshold)
    }

    #[inline(always)]
    fn convex_prox(&self, u: f64, threshold: f64) -> (f64, f64) {
        let offset = u - self.shift;
        let held = offset.abs() < threshold;
        let unbounded = select_unpredictable(held, self.shift, u - threshold.copysign(offset));
        let z = self.clip(unbounded);
        (z, f64::from(!held & (z == unbounded) & (self.lower < self.upper)))
    }

    pub fn prox_each(self, x: &mut [f64], steps: &[f64]) {
        let pairs = x.iter_mut().zip(steps);
        if pairs.len() < LONG || !self.is_convex() {
            return pairs.for_each(|(x, &step)| *x = self.prox(*x, step).0);
        }
        with_simd(
            #[inline(always)]
            move || {
                for (x, step) in pairs {
                    *x = self.convex_prox(*x, step * self.weight).0
                }
            },
        );
    }

    /// Also fills in the derivatives, and the ends of the pieces.
    pub fn differentiate_each(self, x: &mut [f64], steps: &[f64], [slopes, lower, upper]: [&mut [f64]; 3]) {
        let entries = x.iter_mut().zip(steps).zip(slopes).zip(lower.iter_mut().zip(upper));
        if entries.len() < LONG || !self.is_convex() {
            return entries.for_each(|(((x, &step), slope), (lower, upper))| {
                let (u, (z, derivative)) = (*x, self.prox(*x, step));
                (*x, *slope, (*lower, *upper)) = (z, derivative, self.piece(u, z));
            });
        }
        with_simd(
            #[inline(always)]
            move || {
                for (((x, step), slope), (lower, upper)) in entries {
                    let (u, (z, derivative)) = (*x, self.convex_prox(*x, step * self.weight));
                    (*x, *slope, (*lower, *upper)) = (z, derivative, self.piece(u, z));
                }
            },
        );
    }

    fn nonconvex_prox(&self, penalty: Concave, u: f64, threshold: f64) -> (f64, f64) {
        let (sign, near, far) =
            if u >= self.shift { (1.0, self.lower, self.upper) } else { (-1.0, self.upper, self.lower) };
        let (least, most) = ((sign * (near - self.shift)).max(0.0), sign * (far - self.shift));
        if most <= least {
            return (self.clip(self.shift), 0.0);
        }
        match penalty.shrink((u - self.shift).abs(), threshold, least, most) {
            (m, derivative) if m == least => (self.clip(self.shift), derivative),
            (m, derivative) if m == most => (far, derivative),
            (m, derivative) => (self.clip(self.shift + sign * m), derivative),
        }
    }

    /// The ends of the smooth piece that holds `z`. At the kink, it is the piece on the side of `u`.
    #[inline(always)]
    pub fn piece(&self, u: f64, z: f64) -> (f64, f64) {
        let kink = if self.weight == 0.0 { f64::NAN } else { self.shift };
        let is_above = (z > self.shift) | (z == self.shift) & (u >= z);
        (
            select_unpredictable(is_above, self.lower.max(kink), self.lower),
            select_unpredictable(is_above, self.upper, self.upper.min(kink)),
        )
    }

    /// For a convex term: its slopes to the left and to the right of x.
    #[inline]
    pub fn slopes(&self, x: f64) -> (f64, f64) {
        let left = if x > self.shift { self.weight } else { -self.weight };
        let right = if x >= self.shift { self.weight } else { -self.weight };
        (
            if x > self.lower { left } else { f64::NEG_INFINITY },
            if x < self.upper { right } else { f64::INFINITY },
        )
    }

    /// For a convex term: how fast it falls from x, on top of a smooth slope. Negative where it holds x.
    #[inline]
    pub fn violation(&self, x: f64, slope: f64) -> f64 {
        let (left, right) = self.slopes(x);
        if slope + left > -(slope + right) { slope + left } else { -(slope + right) }
    }

    /// For a convex term: the largest factor up to 1 that puts `v` in the conjugate's domain.
    pub fn dual_scale(&self, v: f64) -> f64 {
        let bound = if v > 0.0 { self.upper } else { self.lower };
        if bound.is_infinite() && v.abs() > self.weight { self.weight / v.abs() } else { 1.0 }
    }

    /// The conjugate of a convex term, inside its domain.
    pub fn conjugate(&self, v: f64) -> f64 {
        let corners = [self.lower, self.clip(self.shift), self.upper].into_iter().filter(|x| x.is_finite());
        corners.map(|x| v * x - self.value(x)).fold(f64::NEG_INFINITY, f64::max)
    }
}
