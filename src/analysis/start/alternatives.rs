//! Starts that replace the usual draw where they suit the model better.

use super::interpolation::between_fixed_entries;
use super::{DRAWS, Starter};
use crate::analysis::Structure;
use crate::analysis::formulation::Formulation;
use crate::expression::graph::Variable;
use crate::expression::tape;
use crate::linalg::is_halted;
use crate::linalg::vector::{max_abs, sum_of};

impl Starter<'_> {
    /// x, with each open variable that has boundary values drawn around their interpolation.
    pub(super) fn interpolated(&mut self, x: &[f64], scatter: bool) -> Option<Vec<f64>> {
        let Structure { program, bounds, .. } = self.structure;
        let outer = &self.structure.starting_formulation().outer;
        let has_equations = outer.scalars().runs(0..outer.len()).any(|run| run.1.lower == run.1.upper);
        // A share of the variable's size. Dynamics want little noise, but points with a few anchors must spread out.
        let spread = match (scatter, self.structure.is_convex()) {
            (false, true) => 0.0,
            (false, false) if has_equations => 1e-3,
            _ => 0.3,
        };
        let mut moved = None;
        let is_square = |it: &Variable| self.squares.iter().any(|square| square.0.start == it.offset);
        let is_plain = |it: &&Variable| it.shape.len() > 0 && self.is_open[it.offset] && !is_square(it);
        for variable in program.variables.values().filter(is_plain) {
            let Some(guess) = between_fixed_entries(variable, bounds) else { continue };
            let (moved, size) = (moved.get_or_insert_with(|| x.to_vec()), spread * max_abs(&guess.data));
            for (k, centre) in variable.unknowns().zip(guess.data) {
                let value = centre + size * self.random.normal();
                moved[k] = if bounds.lower[k] < value && value < bounds.upper[k] { value } else { moved[k] };
            }
        }
        Some(self.finished(moved?)).filter(|moved| self.is_usable(moved, false))
    }

    /// Noise breaks equations that tie neighbours together, as dynamics and networks do. This prefers a nearly even
    /// and real draw to x if it misses the rows by far less.
    pub(super) fn calmer(&mut self, x: Vec<f64>, centres: &[f64]) -> Vec<f64> {
        const FAR_LESS: f64 = 0.5;
        const SPREAD: f64 = 0.03;
        let Formulation { builder, outputs, outer, .. } = self.structure.starting_formulation();
        if outputs.is_empty() || self.structure.has_manifold() {
            return x;
        }
        let violation = |x: &[f64]| {
            let values: Vec<f64> =
                tape::values(builder.graph(), outputs, x).into_iter().flat_map(|it| it.data).collect();
            let mut nearest = values.clone();
            outer.project(&mut nearest);
            sum_of([&values, &nearest], |[value, nearest]| (value - nearest).abs())
        };
        let mut best = (FAR_LESS * violation(&x), x);
        for &centre in centres {
            let (missed, even) = (violation(&self.real_draw(centre, 0.0)), self.real_draw(centre, SPREAD));
            if missed < best.0 && self.is_usable(&even, false) {
                best = (missed, even);
            }
        }
        best.1
    }

    /// Imaginary parts are drawn around zero.
    fn real_draw(&mut self, centre: f64, spread: f64) -> Vec<f64> {
        let [mut x, real] = [0.0, centre].map(|centre| self.drawn(self.base.clone(), (centre, spread)));
        for variable in self.structure.program.variables.values() {
            let own = variable.offset..variable.offset + variable.shape.len();
            x[own.clone()].copy_from_slice(&real[own]);
        }
        self.finished(x)
    }

    /// The last resort: each variable from a draw of its own, since their sizes may differ greatly.
    pub(super) fn mixed(&mut self) -> Option<Vec<f64>> {
        const MOST_WORK: usize = 30_000_000;
        const MOST_TRIALS: usize = 2000;
        /// What a node costs beside its entries.
        const NODE: usize = 100;
        /// For the weights of large features. It is picked more often than the others.
        const TINY: (f64, f64) = (0.0, 1e-7);
        let builder = &self.structure.starting_formulation().builder;
        let of_nodes = builder.reachable(&self.roots).into_iter().map(|id| NODE + builder.shape(id).len());
        let work = of_nodes.fold(10 * DRAWS.len() * self.base.len(), usize::saturating_add);
        for _ in (0..MOST_TRIALS.min(MOST_WORK / work)).take_while(|_| !is_halted()) {
            let mut drawn = |draw| self.drawn(self.base.clone(), draw);
            let (tiny, others) = (&drawn(TINY), DRAWS.map(drawn));
            let mut x = self.base.clone();
            for own in self.structure.program.variables.values().map(Variable::unknowns) {
                x[own.clone()]
                    .copy_from_slice(&others.get(self.random.below(DRAWS.len() + 3)).unwrap_or(tiny)[own]);
            }
            let x = self.finished(x);
            if self.is_finite(&x) && self.is_usable(&x, false) {
                return Some(x);
            }
        }
        None
    }
}
