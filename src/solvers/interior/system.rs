//! The matrix H + Jᵀ D J of every interior-point step. Its pattern is worked out once.

use super::Cones;
use super::gram::Gram;
use crate::linalg::vector::max_abs;
use crate::linalg::{Cholesky, Sparse};

pub struct System {
    hessian: Sparse,
    /// Each column is a row of J, or after those Jᵀ times the vector of one of D's outer products.
    terms: Sparse,
    rows: usize,
    /// As [`Cones::grouped_rows`].
    grouped: Vec<(usize, usize)>,
    pub gram: Gram,
    /// The share that is added to the diagonal. It grows when rounding breaks a factorisation.
    shift: f64,
}

impl System {
    /// `transposed` is Jᵀ.
    pub(super) fn new(hessian: Sparse, transposed: &Sparse, cones: &Cones) -> Option<Self> {
        let (mut terms, mut touched) = (transposed.clone(), Vec::new());
        let grouped = cones.grouped_rows();
        for group in grouped.chunk_by(|a, b| a.0 == b.0) {
            touched.clear();
            touched.extend(group.iter().flat_map(|&(_, row)| transposed.col(row).0));
            touched.sort_unstable();
            touched.dedup();
            terms.push_column(touched.iter().map(|&j: &u32| (j as usize, 0.0)));
        }
        Some(Self {
            gram: Gram::new(&hessian, &terms)?,
            hessian,
            terms,
            grouped,
            rows: transposed.cols,
            shift: 0.0,
        })
    }

    fn set_outer_products(&mut self, cones: &Cones, weights: &mut Vec<f64>) {
        let (factors, mut entries) = cones.outer_products();
        weights.extend(factors);
        let mut sums = vec![0.0; self.hessian.cols];
        for (term, group) in (self.rows..).zip(self.grouped.chunk_by(|a, b| a.0 == b.0)) {
            for (&(_, row), entry) in group.iter().zip(&mut entries) {
                self.terms.entries(row).for_each(|(j, value)| sums[j] += entry * value);
            }
            for k in self.terms.starts[term]..self.terms.starts[term + 1] {
                self.terms.values[k] = std::mem::take(&mut sums[self.terms.indices[k] as usize]);
            }
        }
    }

    /// Takes the diagonal of D, and its outer products from the cones, if any.
    pub(super) fn factor(&mut self, mut weights: Vec<f64>, cones: Option<&Cones>) -> Option<Cholesky> {
        const SHIFTS: (f64, f64) = (1e-15, 1e-6);
        cones.inspect(|cones| self.set_outer_products(cones, &mut weights));
        weights.resize(self.terms.cols, 0.0);
        let diagonal = self.gram.form(&self.hessian, &self.terms, &weights);
        // An unknown that nothing acts on stays where it is.
        let idle = max_abs(&diagonal).max(1e-100);
        while self.shift <= SHIFTS.1 {
            let shifted =
                diagonal.iter().map(|&entry| if entry > 0.0 { (1.0 + self.shift) * entry } else { idle });
            if let Some(factor) = self.gram.factor(shifted) {
                return Some(factor);
            }
            self.shift = (10.0 * self.shift).max(SHIFTS.0);
        }
        None
    }
}
