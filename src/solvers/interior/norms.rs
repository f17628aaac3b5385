//! Penalties w ‖u − shift‖ and constraints ‖u − shift‖ ≤ t, each as a second-order cone.
//!
//! The primal point is s = (t, u − shift), and the dual one is z = −y. A penalty holds z's head at w, and its
//! t is eliminated from the Newton system.

use super::cone::{Cone, Entry, Limit, sums};
use super::terms::{Aim, Terms};

#[derive(Default)]
pub struct Norms {
    cones: Vec<Cone>,
    tails: Vec<Entry>,
    rows: Vec<usize>,
    shifts: Vec<f64>,
}

impl Norms {
    /// Takes the row and the shift of each entry.
    pub fn push(
        &mut self,
        weight: f64,
        limit: Option<Limit>,
        entries: impl IntoIterator<Item = (usize, f64)>,
    ) {
        let start = self.rows.len();
        for (row, shift) in entries {
            self.rows.push(row);
            self.shifts.push(shift);
        }
        self.tails.resize(self.rows.len(), Entry::default());
        let head = Entry { dual: weight, ..Entry::default() };
        self.cones.push(Cone { span: start..self.rows.len(), head, limit, ..Cone::default() });
    }

    fn wide(&self) -> impl Iterator<Item = &Cone> {
        self.cones.iter().filter(|cone| cone.span.len() > 1 || cone.limit.is_some())
    }

    pub fn has_limits(&self) -> bool {
        self.cones.iter().any(|cone| cone.limit.is_some())
    }

    /// The rows of each norm that has an outer product in D.
    pub fn groups(&self) -> impl Iterator<Item = impl Iterator<Item = usize>> {
        self.wide().map(|cone| {
            self.rows[cone.span.clone()].iter().copied().chain(cone.limit.and_then(|limit| limit.row))
        })
    }

    /// The weight of each outer product, and the entries of all their vectors in a row.
    pub fn outer_products(&self) -> (impl Iterator<Item = f64>, impl Iterator<Item = f64>) {
        let weight =
            |cone: &Cone| cone.limit.map_or(-2.0 / cone.softening(), |_| 2.0) / (cone.scale * cone.scale);
        let vector = |cone: &Cone| {
            let head = cone.limit.and_then(|limit| limit.row).map(|_| -cone.head.axis);
            self.tails[cone.span.clone()].iter().map(|it| it.axis).chain(head)
        };
        (self.wide().map(weight), self.wide().flat_map(vector))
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

    fn start(&mut self, rows: &[f64], sizes: &[f64], product: f64, room: f64) {
        for (k, it) in self.tails.iter_mut().enumerate() {
            it.primal = rows[self.rows[k]] - self.shifts[k];
        }
        for Cone { span, head, limit, .. } in &mut self.cones {
            let tail = &mut self.tails[span.clone()];
            let [squares] = sums(tail, |it| [it.primal * it.primal]);
            if let Some(limit) = limit {
                let (height, length) = (limit.row.map_or(0.0, |row| rows[row]) - limit.shift, squares.sqrt());
                let slack = (height - length).abs().max(room * sizes[self.rows[span.start]]);
                head.primal = length + slack;
                (head.dual, limit.mismatch) =
                    (product * head.primal / (slack * (head.primal + length)), height - head.primal);
            } else {
                let half = 0.5 * product / head.dual;
                head.primal = half + (half * half + squares).sqrt();
            }
            tail.iter_mut().for_each(|it| it.dual = -head.dual * it.primal / head.primal);
        }
    }

    fn linearize(&mut self, weights: &mut [f64]) {
        for cone in &mut self.cones {
            cone.rescale(&mut self.tails[cone.span.clone()]);
            let across = (cone.scale * cone.scale).recip();
            let weight =
                if cone.span.len() == 1 && cone.limit.is_none() { across / cone.softening() } else { across };
            cone.limit.and_then(|limit| limit.row).inspect(|&row| weights[row] -= across);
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
            if let Some(Limit { row, mismatch, .. }) = cone.limit {
                let force = mismatch / (cone.scale * cone.scale);
                row.inspect(|&row| pulls[row] += cone.softening() * force - cone.head.goal);
                for (it, &row) in tail.iter().zip(&self.rows[cone.span.clone()]) {
                    pulls[row] -= it.goal + 2.0 * cone.head.axis * force * it.axis;
                }
                continue;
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
            let across = square.recip();
            // The part of W⁻²Δs that lies along v's tail, in units of `across`.
            let turn = if let Some(Limit { row, mismatch, .. }) = cone.limit {
                head.primal_step = row.map_or(0.0, |row| change[row]) + mismatch;
                let turn = 2.0 * (head.axis * head.primal_step - along);
                head.dual_step = head.goal - head.dual - (turn * head.axis - head.primal_step) * across;
                turn
            } else {
                head.primal_step = (square * (head.goal - head.dual) + 2.0 * head.axis * along) * inverse;
                2.0 * inverse * along
            };
            for it in &mut *tail {
                it.dual_step = it.goal - it.dual - (it.primal_step - turn * it.axis) * across;
            }
            fastest = fastest.max(cone.fastest_exit(tail));
        }
        fastest.recip()
    }

    fn advance(&mut self, length: f64) {
        self.cones
            .iter_mut()
            .flat_map(|cone| &mut cone.limit)
            .for_each(|limit| limit.mismatch *= 1.0 - length);
        for it in self.cones.iter_mut().map(|cone| &mut cone.head).chain(&mut self.tails) {
            it.primal += length * it.primal_step;
            it.dual += length * it.dual_step;
        }
    }

    fn add_multipliers(&self, multipliers: &mut [f64]) {
        self.tails.iter().zip(&self.rows).for_each(|(it, &row)| multipliers[row] -= it.dual);
        for cone in &self.cones {
            cone.limit.and_then(|limit| limit.row).inspect(|&row| multipliers[row] -= cone.head.dual);
        }
    }
}
