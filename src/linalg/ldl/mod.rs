//! Sparse LDLᵀ of symmetric indefinite matrices, in a fixed order: the KKT systems of the interior-point
//! method and of the verifier. Regularisation stands in for pivoting, and D gives the inertia.

mod fringe;
mod many;
mod numeric;
mod ordering;
mod pattern;
mod symbolic;

use std::sync::Arc;

use symbolic::Symbolic;

/// What is known of the signs of D.
#[derive(Clone, Copy, PartialEq)]
pub enum Signs {
    /// The matrix is quasi-definite, so each pivot has the sign of its entry in the `diagonal` given.
    /// One that rounding has turned is replaced.
    OfDiagonal,
    /// The factorisation fails unless the matrix is positive definite.
    Positive,
    Unknown,
}

/// Copies share the analysis.
#[derive(Clone)]
pub struct Ldl {
    symbolic: Arc<Symbolic>,
    /// Each supernode's panel, by columns.
    panels: Vec<f64>,
    pivots: Vec<f64>,
}

impl Ldl {
    /// Orders a matrix with a full diagonal and these further entries, each in either triangle and perhaps
    /// repeated. `None` if a factorisation would take over `most_cost` multiply-adds, or not fit in memory.
    pub fn analyse(size: usize, positions: &[(u32, u32)], most_cost: f64) -> Option<Self> {
        let symbolic = Symbolic::new(size, positions, most_cost)?;
        if !crate::budget::has_room(symbolic.entries() * size_of::<f64>() * 5 / 4) {
            return None;
        }
        Some(Self { symbolic: symbolic.into(), panels: Vec::new(), pivots: vec![0.0; size] })
    }

    /// Factors the sum of `diagonal` and of `values` at the positions analysed, and returns the number of
    /// negative eigenvalues. `None` if a pivot is zero or not finite, or the budget has ended.
    pub fn factor(&mut self, diagonal: &[f64], values: &[f64], signs: Signs) -> Option<usize> {
        let symbolic = &self.symbolic;
        self.panels.clear();
        self.panels.resize(symbolic.entries(), 0.0);
        for (&slot, value) in symbolic.slots.iter().zip(diagonal.iter().chain(values)) {
            self.panels[slot as usize] += value;
        }
        for (expected, &i) in self.pivots.iter_mut().zip(&symbolic.order) {
            *expected = if signs == Signs::OfDiagonal { diagonal[i as usize] } else { 0.0 };
        }
        numeric::factor(symbolic, &mut self.panels, &mut self.pivots, signs)?;
        Some(self.pivots.iter().filter(|&&pivot| pivot < 0.0).count())
    }

    /// The multiply-adds of a factorisation over those of a solve.
    pub fn cost_in_solves(&self) -> f64 {
        self.symbolic.cost / (2 * self.symbolic.entries()) as f64
    }

    pub fn solve(&self, x: &mut [f64]) {
        let order = &self.symbolic.order;
        let mut work: Vec<f64> = order.iter().map(|&i| x[i as usize]).collect();
        numeric::solve(&self.symbolic, &self.panels, &self.pivots, &mut work);
        work.iter().zip(order).for_each(|(entry, &i)| x[i as usize] = *entry);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Dense;
    use crate::linalg::random::Random;

    #[test]
    fn solves_and_inertia_match_the_dense_matrix() {
        let mut random = Random::new(3);
        for (columns, rows, density) in
            [(1, 0, 1.0), (30, 20, 0.1), (300, 150, 0.02), (40, 400, 1.0), (200, 170, 0.6)]
        {
            let size = columns + rows;
            let sign = |i| if i < columns { 1.0 } else { -1.0 };
            let diagonal: Vec<f64> = (0..size).map(|i| sign(i) * (0.5 + random.uniform())).collect();
            let mut dense = Dense::from_fn(size, size, |i, j| if i == j { diagonal[i] } else { 0.0 });
            let (mut positions, mut values) = (Vec::new(), Vec::new());
            for (i, j) in (columns..size).flat_map(|i| (0..columns).map(move |j| (i, j))) {
                if random.uniform() < density {
                    let value = random.normal();
                    (dense[(i, j)], dense[(j, i)]) = (value, value);
                    positions.extend([(i as u32, j as u32), (j as u32, i as u32)]);
                    values.extend([0.25 * value, 0.75 * value]);
                }
            }
            let mut ldl = Ldl::analyse(size, &positions, f64::INFINITY).unwrap();
            for signs in [Signs::OfDiagonal, Signs::Unknown] {
                assert_eq!(ldl.factor(&diagonal, &values, signs), Some(rows));
                let wanted = Dense::column(random.normals(size));
                let mut x = Dense::product(dense.view(), wanted.view()).data;
                ldl.solve(&mut x);
                assert!(crate::linalg::vector::distance(&x, &wanted.data) < 1e-9);
            }
            assert!(size == 1 || Ldl::analyse(size, &positions, 0.5 * ldl.symbolic.cost).is_none());
        }
    }
}
