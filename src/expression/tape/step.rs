//! What the sweeps and the assembly need to know of one operation y = φ(u).

use std::sync::Arc;

use super::memory::{Reader, Slot, Writer};
use crate::expression::atoms::scalar::times;
use crate::linalg::Matrix;

/// Entries (row, column, value) of a matrix. Those given twice add up, and which ones are given, and
/// in what order, never depends on the point.
#[derive(Default)]
pub struct Entries(pub Vec<(u32, u32, f64)>);

impl Entries {
    #[inline]
    pub fn push(&mut self, row: usize, column: usize, value: f64) {
        self.0.push((row as u32, column as u32, value));
    }

    pub fn extend(&mut self, rows: &[u32], columns: &[u32], factor: f64, values: &[f64]) {
        self.0.extend(
            rows.iter().zip(columns).zip(values).map(|((&i, &j), &value)| (i, j, times(factor, value))),
        );
    }

    /// Both the entry and its mirror image.
    #[inline]
    pub fn push_pair(&mut self, row: usize, column: usize, value: f64) {
        self.push(row, column, value);
        self.push(column, row, value);
    }
}

/// A constant matrix that acts on each column of `input`, for the assembly to use whole.
#[derive(Clone)]
pub struct ConstantFactor {
    pub matrix: Arc<Matrix>,
    pub transposed: bool,
    pub input: Slot,
}

/// Every method but `evaluate` works at the point of the last `evaluate`, and may cache until the next.
pub trait Step: Send {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]);

    /// output = φ′ `tangents`.
    fn tangent(&mut self, values: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]);

    /// `adjoints` += φ′ᵀ `weights`.
    fn pull(&mut self, values: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>);

    /// The multiply-adds of `tangent` or `pull`, roughly.
    fn cost(&self) -> usize;

    /// How many times faster its multiply-adds run than those of a pass over memory.
    fn speedup(&self) -> usize {
        1
    }

    /// The entries that `jacobian` gives, at most. `None` if it has no rule.
    fn jacobian_size(&mut self) -> Option<usize>;

    /// φ′: a row for each entry of the output, a column for each entry of the arena.
    fn jacobian(&mut self, values: Reader<'_>, entries: &mut Entries);

    /// The slots that `curve` reads and writes. They may include the step's own output.
    fn curved_in(&mut self) -> Vec<Slot> {
        Vec::new()
    }

    /// `adjoints` += (Σ `weights` φ″) `tangents`.
    fn curve(&mut self, _values: Reader<'_>, _weights: &[f64], _tangents: Reader<'_>, _: &mut Writer<'_>) {}

    fn curve_cost(&self) -> usize {
        self.cost()
    }

    /// As `jacobian_size`. Asked only of a step that is curved.
    fn hessian_size(&mut self) -> Option<usize> {
        None
    }

    /// The matrix that `curve` multiplies by, over the entries of the arena.
    fn hessian(&mut self, _values: Reader<'_>, _weights: &[f64], _: &mut Entries) {}

    /// φ′, where that is a constant matrix.
    fn jacobian_factor(&self) -> Option<ConstantFactor> {
        None
    }

    /// φ″/2, where that is a constant matrix.
    fn hessian_factor(&self) -> Option<ConstantFactor> {
        None
    }
}
