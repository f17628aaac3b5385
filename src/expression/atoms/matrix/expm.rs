//! The matrix exponential, by scaling and squaring. The Taylor polynomial is evaluated as Paterson and
//! Stockmeyer do. Derivatives repeat the same products on tangents, and keep the values.
//!
//! The adjoint needs no sweep of its own: it is the transpose of the derivative along Wᵀ.

use super::algebra::{Memo, plus, plus_product, product, scaled};
use super::{Argument, Arguments, Bend, Complex, Domain, Expanded, Expansion, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Help, Monotonicity};
use crate::linalg::Dense;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "expm",
    help: Some(Help {
        signature: "expm(X)",
        summary: "The matrix exponential",
        example: "expm([0, 1; -1, 0])",
    }),
    argument: Argument::Square,
    parameter: None,
    shape: |shape| shape,
    complex: Complex::Blocks,
    domain: Domain::All,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::Unknown,
    kink: None,
    expand,
};

/// The polynomial has degree BLOCK², and its remainder is below rounding up to this growth of the powers.
const BLOCK: usize = 4;
const LARGEST_NORM: f64 = 0.75;

/// Register 0 is the scaled matrix, and each step fills the next with the product of two earlier ones.
struct Step {
    factors: [usize; 2],
    /// The power from which BLOCK terms of the series are added.
    series: Option<usize>,
}

struct Exponential {
    scale: f64,
    steps: Vec<Step>,
    values: Vec<Dense>,
    along_change: Memo<Vec<Dense>>,
    along_weights: Memo<Vec<Dense>>,
}

fn coefficient(power: usize) -> f64 {
    1.0 / (1..=power).map(|k| k as f64).product::<f64>()
}

/// Adds the terms of the series from `first` on, where register k holds the power k + 1.
fn plus_series(mut sum: Dense, first: usize, registers: &[Dense], is_value: bool) -> Dense {
    (0..sum.rows).filter(|_| is_value).for_each(|i| sum[(i, i)] += coefficient(first));
    let (powers, [a, b, c]) =
        ([0, 1, 2].map(|k| &registers[k].data), [1, 2, 3].map(|k| coefficient(first + k)));
    let terms = powers[0].iter().zip(powers[1]).zip(powers[2]);
    sum.data.iter_mut().zip(terms).for_each(|(sum, ((x, y), z))| *sum += a * x + b * y + c * z);
    sum
}

/// Fills the other registers of the value or of a derivative. `multiply` gives that of a product of two registers.
fn run(
    steps: &[Step],
    mut registers: Vec<Dense>,
    is_value: bool,
    multiply: impl Fn(&[Dense], [usize; 2]) -> Dense,
) -> Vec<Dense> {
    for step in &steps[registers.len() - 1..] {
        if registers.len() == BLOCK {
            let highest = scaled(coefficient(BLOCK * BLOCK), registers[BLOCK - 1].clone());
            registers.push(plus_series(highest, BLOCK * (BLOCK - 1), &registers, is_value));
        }
        let next = multiply(&registers, step.factors);
        registers.push(
            step.series.into_iter().fold(next, |sum, first| plus_series(sum, first, &registers, is_value)),
        );
    }
    registers
}

fn one_norm(matrix: &Dense) -> f64 {
    let sums = (0..matrix.cols).map(|j| matrix.col(j).iter().map(|entry| entry.abs()).sum::<f64>());
    sums.max_by(f64::total_cmp).unwrap_or(0.0)
}

/// The halvings that bring a norm within the polynomial's reach.
fn halvings(norm: f64) -> i32 {
    (norm / LARGEST_NORM).log2().ceil().clamp(0.0, f64::MAX_EXP.into()) as i32
}

fn expand(at: &Arguments) -> Option<Expanded> {
    /// The derivatives' remainders have ‖A‖ itself in them, which limits what its powers may save.
    const MOST_SAVED: i32 = 4;
    let safe = halvings(Some(one_norm(&at.first.matrix)).filter(|norm| norm.is_finite())?);
    let powers = || (0..BLOCK - 1).map(|k| Step { factors: [k, 0], series: None });
    let multiply = |own: &[Dense], [a, b]: [usize; 2]| product(&own[a], &own[b]);
    let first = run(
        &powers().collect::<Vec<_>>(),
        vec![scaled(0.5f64.powi(safe), at.first.matrix.clone())],
        true,
        multiply,
    );
    // ‖Aᵏ‖^(1/k) bounds the remainder too, and is often far below ‖A‖ (Al-Mohy and Higham).
    let growth = [BLOCK - 1, BLOCK].map(|k| one_norm(&first[k - 1]).powf(1.0 / k as f64));
    let squarings = halvings(growth[0].max(growth[1]) * 2f64.powi(safe)).clamp(safe - MOST_SAVED, safe);
    let first = first.into_iter().zip(1..).map(|(power, k)| scaled(2f64.powi(k * (safe - squarings)), power));
    let horner = (0..BLOCK - 1)
        .map(|k| Step { factors: [BLOCK + k, BLOCK - 1], series: Some(BLOCK * (BLOCK - 2 - k)) });
    let squares = (0..squarings as usize).map(|k| Step { factors: [2 * BLOCK - 1 + k; 2], series: None });
    let (steps, scale) = (powers().chain(horner).chain(squares).collect::<Vec<_>>(), 0.5f64.powi(squarings));
    let values = run(&steps, first.collect(), true, multiply);
    let (along_change, along_weights) = Default::default();
    Some((
        values.last()?.clone(),
        Box::new(Exponential { scale, steps, values, along_change, along_weights }),
    ))
}

/// The product rule.
fn mixed(first: &[Dense], second: &[Dense], [a, b]: [usize; 2]) -> Dense {
    plus_product(product(&first[a], &second[b]), 1.0, &second[a], &first[b])
}

fn tangents(steps: &[Step], values: &[Dense], change: Dense) -> Vec<Dense> {
    run(steps, vec![change], false, |own, factors| mixed(own, values, factors))
}

impl Expansion for Exponential {
    fn tangent(&mut self, changes: &[Dense]) -> Dense {
        let along = || tangents(&self.steps, &self.values, scaled(self.scale, changes[0].clone()));
        self.along_change.of(&changes[0], along)[self.values.len() - 1].clone()
    }

    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense> {
        let along = tangents(&self.steps, &self.values, scaled(self.scale, weights.transposed()));
        vec![along[self.values.len() - 1].transposed()]
    }

    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense> {
        let along = |change: Dense| tangents(&self.steps, &self.values, scaled(self.scale, change));
        let first = self.along_change.of(&changes[0], || along(changes[0].clone()));
        let second = self.along_weights.of(weights, || along(weights.transposed()));
        let both = run(&self.steps, vec![Dense::zeros(weights.rows, weights.cols)], false, |own, factors| {
            plus(mixed(own, &self.values, factors), 1.0, &mixed(first, second, factors))
        });
        vec![both[self.values.len() - 1].transposed()]
    }
}
