//! The matrix H + Jᵀ D J of every interior-point step. Its pattern is worked out once.

use super::gram::Gram;
use super::norms::Norms;
use crate::linalg::vector::max_abs;
use crate::linalg::{Cholesky, Sparse};

pub struct System {
    hessian: Sparse,
    /// Each column is a row of J, or after those Jᵀ times the vector of one of D's outer products.
    terms: Sparse,
    rows: usize,
    pub gram: Gram,
    /// The share that is added to the diagonal. It grows when rounding breaks a factorisation.
    shift: f64,
}

impl System {
    /// `transposed` is Jᵀ.
    pub fn new(hessian: Sparse, transposed: &Sparse, norms: &Norms) -> Option<Self> {
        let (mut terms, mut touched) = (transposed.clone(), Vec::new());
        for group in norms.groups() {
            touched.clear();
            touched.extend(group.flat_map(|row| transposed.col(row).0));
            touched.sort_unstable();
            touched.dedup();
            terms.push_column(touched.iter().map(|&j: &u32| (j as usize, 0.0)));
        }
        Some(Self { gram: Gram::new(&hessian, &terms)?, hessian, terms, rows: transposed.cols, shift: 0.0 })
    }

    fn set_outer_products(&mut self, norms: &Norms, weights: &mut Vec<f64>) {
        let (factors, mut entries) = norms.outer_products();
        weights.extend(factors);
        let mut sums = vec![0.0; self.hessian.cols];
        for (term, group) in (self.rows..).zip(norms.groups()) {
            for (row, entry) in group.zip(&mut entries) {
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
