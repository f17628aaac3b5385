//! Terms w ‖u − shift‖, each as a second-order cone with the scaling of Nesterov and Todd.
//!
//! The primal point is s = (t, u − shift), whose height t is eliminated from the Newton system, and the
//! dual one is z = (w, −y). Both have a head and a tail. The scaling is W = η B(v), where B(v) is the
//! hyperbolic rotation that takes (1, 0) to v, and it gives λ = W z = W⁻¹s.

use std::ops::Range;

use super::terms::{Aim, Terms};

/// One entry of each vector of a cone.
#[derive(Clone, Copy, Default)]
struct Entry {
    primal: f64,
    dual: f64,
    axis: f64,
    scaled: f64,
    /// What the dual point becomes if the primal one stays.
    goal: f64,
    primal_step: f64,
    dual_step: f64,
}

#[derive(Default)]
struct Cone {
    span: Range<usize>,
    head: Entry,
    /// η, and t² − ‖u‖² for s and its like for z.
    scale: f64,
    determinants: (f64, f64),
}

#[derive(Default)]
pub struct Norms {
    cones: Vec<Cone>,
    tails: Vec<Entry>,
    rows: Vec<usize>,
    shifts: Vec<f64>,
}

/// The sums of several products over a tail, in one pass.
#[inline(always)]
fn sums<const N: usize>(tail: &[Entry], terms: impl Fn(&Entry) -> [f64; N]) -> [f64; N] {
    tail.iter().map(terms).fold([0.0; N], |sums, terms| std::array::from_fn(|k| sums[k] + terms[k]))
}

/// 1 over the length at which a point leaves the cone, from the three products of itself and its step in
/// the cone's own metric.
fn exit_rate(determinant: f64, mixed: f64, step: f64) -> f64 {
    ((mixed * mixed - step * determinant).max(0.0).sqrt() - mixed) / determinant
}

impl Cone {
    /// 2 v₀² − 1, by which D is weaker along v's tail than across it.
    fn softening(&self) -> f64 {
        2.0 * self.head.axis * self.head.axis - 1.0
    }

    /// Sets the goal to W⁻¹(λ \ (product e − correction (W⁻¹Δs) ∘ (WΔz))).
    fn set_goal(&mut self, tail: &mut [Entry], aim: Aim) {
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
}

impl Norms {
    /// Takes the row and the shift of each entry.
    pub fn push(&mut self, weight: f64, entries: impl IntoIterator<Item = (usize, f64)>) {
        let start = self.rows.len();
        for (row, shift) in entries {
            self.rows.push(row);
            self.shifts.push(shift);
        }
        self.tails.resize(self.rows.len(), Entry::default());
        let head = Entry { dual: weight, ..Entry::default() };
        self.cones.push(Cone { span: start..self.rows.len(), head, ..Cone::default() });
    }

    fn wide(&self) -> impl Iterator<Item = &Cone> {
        self.cones.iter().filter(|cone| cone.span.len() > 1)
    }

    /// The rows of each norm that has an outer product in D.
    pub fn groups(&self) -> impl Iterator<Item = &[usize]> {
        self.wide().map(|cone| &self.rows[cone.span.clone()])
    }

    /// The weight of each outer product, and the entries of all their vectors in a row.
    pub fn outer_products(&self) -> (impl Iterator<Item = f64>, impl Iterator<Item = f64>) {
        let weights = self.wide().map(|cone| -2.0 / (cone.softening() * cone.scale * cone.scale));
        (weights, self.wide().flat_map(|cone| &self.tails[cone.span.clone()]).map(|it| it.axis))
    }

    pub fn value(&self, rows: &[f64]) -> f64 {
        let square = |k: usize| (rows[self.rows[k]] - self.shifts[k]).powi(2);
        self.cones.iter().map(|cone| cone.head.dual * cone.span.clone().map(square).sum::<f64>().sqrt()).sum()
    }
}

impl Terms for Norms {
    fn degree(&self) -> usize {
        self.cones.len()
    }

    fn gap(&self, length: f64) -> f64 {
        let product = |it: &Entry| (it.primal + length * it.primal_step) * (it.dual + length * it.dual_step);
        let of_cone = |cone: &Cone| {
            product(&cone.head) + self.tails[cone.span.clone()].iter().map(product).sum::<f64>()
        };
        self.cones.iter().map(of_cone).sum()
    }

    fn start(&mut self, rows: &[f64], _: &[f64], product: f64, _: f64) {
        for (k, it) in self.tails.iter_mut().enumerate() {
            it.primal = rows[self.rows[k]] - self.shifts[k];
        }
        for Cone { span, head, .. } in &mut self.cones {
            let (tail, half) = (&mut self.tails[span.clone()], 0.5 * product / head.dual);
            let [squares] = sums(tail, |it| [it.primal * it.primal]);
            head.primal = half + (half * half + squares).sqrt();
            tail.iter_mut().for_each(|it| it.dual = -head.dual * it.primal / head.primal);
        }
    }

    fn linearize(&mut self, weights: &mut [f64]) {
        for cone in &mut self.cones {
            let (head, tail) = (&mut cone.head, &mut self.tails[cone.span.clone()]);
            let [primal, dual, mixed] =
                sums(tail, |it| [it.primal * it.primal, it.dual * it.dual, it.primal * it.dual]);
            let determinant = |head: f64, squares: f64| (head * head - squares).max(f64::EPSILON * squares);
            cone.determinants = (determinant(head.primal, primal), determinant(head.dual, dual));
            let roots = (cone.determinants.0.sqrt(), cone.determinants.1.sqrt());
            let (to_primal, to_dual) = (roots.0.recip(), roots.1.recip());
            let cosh = ((head.primal * head.dual + mixed) * to_primal * to_dual).max(1.0);
            let half = (2.0 + 2.0 * cosh).sqrt().recip();
            cone.scale = (roots.0 * to_dual).sqrt();
            tail.iter_mut().for_each(|it| it.axis = half * (it.primal * to_primal - it.dual * to_dual));
            let [squares] = sums(tail, |it| [it.axis * it.axis]);
            head.axis = (1.0 + squares).sqrt();
            // The symmetric form of λ, which is free of the cancellation in W z.
            let (middle, size) = (0.5 / half, cone.scale * roots.1);
            let (s, z) = (head.primal * to_primal, head.dual * to_dual);
            let share = size / (s + z + 2.0 * middle);
            head.scaled = size * middle;
            for it in &mut *tail {
                it.scaled = share * ((middle + z) * it.primal * to_primal + (middle + s) * it.dual * to_dual);
            }
            let across = roots.1 * to_primal;
            let weight = if tail.len() == 1 { across / cone.softening() } else { across };
            self.rows[cone.span.clone()].iter().for_each(|&row| weights[row] += weight);
        }
    }

    fn aim(&mut self, aim: Aim, pulls: &mut [f64]) {
        for cone in &mut self.cones {
            let tail = &mut self.tails[cone.span.clone()];
            if aim.product == 0.0 && aim.correction == 0.0 {
                tail.iter_mut().chain([&mut cone.head]).for_each(|it| it.goal = 0.0);
            } else {
                cone.set_goal(tail, aim);
            }
            let along = 2.0 * cone.head.axis * (cone.head.goal - cone.head.dual) / cone.softening();
            for (it, &row) in tail.iter_mut().zip(&self.rows[cone.span.clone()]) {
                it.goal += along * it.axis;
                pulls[row] -= it.goal;
            }
        }
    }

    fn follow(&mut self, change: &[f64]) -> f64 {
        self.tails.iter_mut().zip(&self.rows).for_each(|(it, &row)| it.primal_step = change[row]);
        let mut fastest = 0.0f64;
        for cone in &mut self.cones {
            let (tail, inverse) = (&mut self.tails[cone.span.clone()], cone.softening().recip());
            let (head, square) = (&mut cone.head, cone.scale * cone.scale);
            let [along] = sums(tail, |it| [it.axis * it.primal_step]);
            head.primal_step = (square * (head.goal - head.dual) + 2.0 * head.axis * along) * inverse;
            let across = square.recip();
            for it in &mut *tail {
                it.dual_step =
                    it.goal - it.dual - (it.primal_step - 2.0 * inverse * along * it.axis) * across;
            }
            let [mixed, step, dual_mixed, dual_step] = sums(tail, |it| {
                [
                    it.primal * it.primal_step,
                    it.primal_step.powi(2),
                    it.dual * it.dual_step,
                    it.dual_step.powi(2),
                ]
            });
            let primal = (head.primal * head.primal_step - mixed, head.primal_step.powi(2) - step);
            let rates = [
                exit_rate(cone.determinants.0, primal.0, primal.1),
                exit_rate(cone.determinants.1, -dual_mixed, -dual_step),
            ];
            fastest = fastest.max(rates[0].max(rates[1]));
        }
        fastest.recip()
    }

    fn advance(&mut self, length: f64) {
        for it in self.cones.iter_mut().map(|cone| &mut cone.head).chain(&mut self.tails) {
            it.primal += length * it.primal_step;
            it.dual += length * it.dual_step;
        }
    }

    fn add_multipliers(&self, multipliers: &mut [f64]) {
        self.tails.iter().zip(&self.rows).for_each(|(it, &row)| multipliers[row] -= it.dual);
    }
}
