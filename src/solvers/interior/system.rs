//! The matrix H + Jᵀ D J of every interior-point step. Its pattern is worked out once.

use std::sync::Arc;

use super::norms::Norms;
use crate::linalg::vector::max_abs;
use crate::linalg::{Cholesky, Matrix, Sparse, SparseAnalysis};

pub struct System {
    hessian: Sparse,
    /// Each column is a row of J, or after those Jᵀ times the vector of one of D's outer products.
    terms: Sparse,
    rows: usize,
    /// For each unknown, the terms that hold it, and where.
    holders: Vec<(u32, u32)>,
    first_holders: Vec<usize>,
    matrix: Sparse,
    analysis: Arc<SparseAnalysis>,
    /// The share that is added to the diagonal. It grows when rounding breaks a factorisation.
    shift: f64,
}

impl System {
    /// `transposed` is Jᵀ.
    pub fn new(hessian: Sparse, transposed: &Sparse, norms: &Norms) -> Option<Self> {
        let (len, mut terms, mut touched) = (hessian.cols, transposed.clone(), Vec::new());
        for group in norms.groups() {
            touched.clear();
            touched.extend(group.iter().flat_map(|&row| transposed.col(row).0));
            touched.sort_unstable();
            touched.dedup();
            terms.push_column(touched.iter().map(|&j: &u32| (j as usize, 0.0)));
        }
        u32::try_from(terms.values.len()).ok()?;
        let by_unknown = terms.transposed();
        let mut next = terms.starts.clone();
        let place = |&term: &u32| {
            next[term as usize] += 1;
            (term, next[term as usize] as u32 - 1)
        };
        let holders = by_unknown.indices.iter().map(place).collect();
        let whole = Matrix::from(terms.times(&by_unknown).plus(1.0, &hessian)).plus_diagonal(&vec![0.0; len]);
        let (whole, mut matrix) = (whole.sparse(), Sparse::with_rows(len));
        (0..len).for_each(|j| matrix.push_column(whole.entries(j).take_while(|entry| entry.0 <= j)));
        let analysis = SparseAnalysis::new(&matrix)?;
        let (rows, first_holders) = (transposed.cols, by_unknown.starts);
        Some(Self { hessian, terms, rows, holders, first_holders, matrix, analysis, shift: 0.0 })
    }

    /// Whether a factorisation costs so many products that conjugate gradients are the better way.
    pub fn fills_in(&self) -> bool {
        self.analysis.cost() > 1e4 * self.matrix.values.len() as f64 + 3e8
    }

    fn set_outer_products(&mut self, norms: &Norms, weights: &mut Vec<f64>) {
        let (factors, mut entries) = norms.outer_products();
        weights.extend(factors);
        let mut sums = vec![0.0; self.matrix.cols];
        for (term, group) in (self.rows..).zip(norms.groups()) {
            for (&row, entry) in group.iter().zip(&mut entries) {
                self.terms.entries(row).for_each(|(j, value)| sums[j] += entry * value);
            }
            for k in self.terms.starts[term]..self.terms.starts[term + 1] {
                self.terms.values[k] = std::mem::take(&mut sums[self.terms.indices[k] as usize]);
            }
        }
    }

    /// Takes the diagonal of D, and its outer products from the norms, if any.
    pub fn factor(&mut self, mut weights: Vec<f64>, norms: Option<&Norms>) -> Option<Cholesky> {
        const SHIFTS: (f64, f64) = (1e-15, 1e-6);
        norms.inspect(|norms| self.set_outer_products(norms, &mut weights));
        weights.resize(self.terms.cols, 0.0);
        let Self { terms, matrix, .. } = self;
        let mut sums = vec![0.0; matrix.cols];
        for j in 0..matrix.cols {
            self.hessian.entries(j).take_while(|entry| entry.0 <= j).for_each(|(i, value)| sums[i] = value);
            for &(term, place) in &self.holders[self.first_holders[j]..self.first_holders[j + 1]] {
                let upper = terms.starts[term as usize]..place as usize + 1;
                let factor = weights[term as usize] * terms.values[place as usize];
                for (&i, value) in terms.indices[upper.clone()].iter().zip(&terms.values[upper]) {
                    sums[i as usize] += factor * value;
                }
            }
            for k in matrix.starts[j]..matrix.starts[j + 1] {
                matrix.values[k] = std::mem::take(&mut sums[matrix.indices[k] as usize]);
            }
        }
        let diagonal: Vec<f64> = matrix.starts[1..].iter().map(|&end| matrix.values[end - 1]).collect();
        // An unknown that nothing acts on stays where it is.
        let idle = max_abs(&diagonal).max(1e-100);
        while self.shift <= SHIFTS.1 {
            for (&end, &entry) in matrix.starts[1..].iter().zip(&diagonal) {
                matrix.values[end - 1] = if entry > 0.0 { (1.0 + self.shift) * entry } else { idle };
            }
            if let Some(factor) = self.analysis.factor(matrix) {
                return Some(factor);
            }
            self.shift = (10.0 * self.shift).max(SHIFTS.0);
        }
        None
    }
}
