//! One second-order cone with the scaling of Nesterov and Todd.
//!
//! The primal point s and the dual one z each have a head and a tail. The scaling is W = η B(v), where B(v) is
//! the hyperbolic rotation that takes (1, 0) to v, and it gives λ = W z = W⁻¹s.

use std::ops::Range;

use super::terms::Aim;

/// One entry of each vector of a cone.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub primal: f64,
    pub dual: f64,
    pub axis: f64,
    pub scaled: f64,
    /// What the dual point becomes if the primal one stays.
    pub goal: f64,
    pub primal_step: f64,
    pub dual_step: f64,
}

#[derive(Default)]
pub struct Cone {
    pub span: Range<usize>,
    pub head: Entry,
    /// For a constraint. A penalty's head is an unknown of its own instead.
    pub limit: Option<Limit>,
    /// η, and t² − ‖u‖² for s and its like for z.
    pub scale: f64,
    pub determinants: (f64, f64),
}

/// A head that must equal a row, if there is one, less a shift.
#[derive(Clone, Copy)]
pub struct Limit {
    pub row: Option<usize>,
    pub shift: f64,
    /// What the head still lacks of that.
    pub mismatch: f64,
}

/// The sums of several products over a tail, in one pass.
#[inline(always)]
pub fn sums<const N: usize>(tail: &[Entry], terms: impl Fn(&Entry) -> [f64; N]) -> [f64; N] {
    tail.iter().map(terms).fold([0.0; N], |sums, terms| std::array::from_fn(|k| sums[k] + terms[k]))
}

/// 1 over the length at which a point leaves the cone, from the three products of itself and its step in
/// the cone's own metric.
fn exit_rate(determinant: f64, mixed: f64, step: f64) -> f64 {
    ((mixed * mixed - step * determinant).max(0.0).sqrt() - mixed) / determinant
}

impl Cone {
    /// 2 v₀² − 1, by which D is weaker along v's tail than across it.
    pub fn softening(&self) -> f64 {
        2.0 * self.head.axis * self.head.axis - 1.0
    }

    /// Sets the goal to W⁻¹(λ \ (product e − correction (W⁻¹Δs) ∘ (WΔz))).
    pub fn set_goal(&mut self, tail: &mut [Entry], aim: Aim) {
        let head = &mut self.head;
        let [primal, dual] = sums(tail, |it| [it.axis * it.primal_step, it.axis * it.dual_step]);
        let inverse = (1.0 + head.axis).recip();
        let heads = (head.axis * head.primal_step - primal, head.axis * head.dual_step + dual);
        let shears = (primal * inverse - head.primal_step, dual * inverse + head.dual_step);
        let (mut product, mut along) = (heads.0 * heads.1, 0.0);
        for it in &mut *tail {
            let (a, b) = (it.primal_step + shears.0 * it.axis, it.dual_step + shears.1 * it.axis);
            it.goal = -aim.correction * (heads.0 * b + heads.1 * a);
            (product, along) = (product + a * b, along + it.goal * it.scaled);
        }
        let determinant = (self.determinants.0 * self.determinants.1).sqrt();
        let first = (head.scaled * (aim.product - aim.correction * product) - along) / determinant;
        let (reciprocal, unscale) = (head.scaled.recip(), self.scale.recip());
        tail.iter_mut().for_each(|it| it.goal = (it.goal - first * it.scaled) * reciprocal);
        let [along] = sums(tail, |it| [it.axis * it.goal]);
        head.goal = (head.axis * first - along) * unscale;
        tail.iter_mut().for_each(|it| it.goal = (it.goal + (along * inverse - first) * it.axis) * unscale);
    }

    /// Finds the scaling at the present point.
    pub fn rescale(&mut self, tail: &mut [Entry]) {
        let head = &mut self.head;
        let [primal, dual, mixed] =
            sums(tail, |it| [it.primal * it.primal, it.dual * it.dual, it.primal * it.dual]);
        let determinant = |head: f64, squares: f64| (head * head - squares).max(f64::EPSILON * squares);
        self.determinants = (determinant(head.primal, primal), determinant(head.dual, dual));
        let roots = (self.determinants.0.sqrt(), self.determinants.1.sqrt());
        let (to_primal, to_dual) = (roots.0.recip(), roots.1.recip());
        let cosh = ((head.primal * head.dual + mixed) * to_primal * to_dual).max(1.0);
        let half = (2.0 + 2.0 * cosh).sqrt().recip();
        self.scale = (roots.0 * to_dual).sqrt();
        tail.iter_mut().for_each(|it| it.axis = half * (it.primal * to_primal - it.dual * to_dual));
        let [squares] = sums(tail, |it| [it.axis * it.axis]);
        head.axis = (1.0 + squares).sqrt();
        // The symmetric form of λ, which is free of the cancellation in W z.
        let (middle, size) = (0.5 / half, self.scale * roots.1);
        let (s, z) = (head.primal * to_primal, head.dual * to_dual);
        let share = size / (s + z + 2.0 * middle);
        head.scaled = size * middle;
        for it in &mut *tail {
            it.scaled = share * ((middle + z) * it.primal * to_primal + (middle + s) * it.dual * to_dual);
        }
    }

    /// 1 over the length at which the primal or the dual step leaves the cone.
    pub fn fastest_exit(&self, tail: &[Entry]) -> f64 {
        let head = &self.head;
        let [mixed, step, dual_mixed, dual_step] = sums(tail, |it| {
            [it.primal * it.primal_step, it.primal_step.powi(2), it.dual * it.dual_step, it.dual_step.powi(2)]
        });
        let primal = exit_rate(
            self.determinants.0,
            head.primal * head.primal_step - mixed,
            head.primal_step.powi(2) - step,
        );
        primal.max(exit_rate(
            self.determinants.1,
            head.dual * head.dual_step - dual_mixed,
            head.dual_step.powi(2) - dual_step,
        ))
    }
}
