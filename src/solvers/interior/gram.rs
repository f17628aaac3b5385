//! Forms H + Tᵀ diag(weights) T again and again for one pattern of T, and factors it.

use std::sync::Arc;

use crate::linalg::vector::scale;
use crate::linalg::{Cholesky, Dense, Matrix, Sparse, SparseAnalysis};

/// Above this many unknowns the matrix is never dense.
pub const MOST_DENSE: usize = 3000;

/// A few long terms are summed faster than a dense product starts.
const FEW_LONG: usize = 4;

/// A dense product does some 16 multiply-adds in the time of one scattered, and so pays from a quarter full.
fn is_long(terms: &Sparse, term: usize) -> bool {
    4 * terms.col(term).0.len() > terms.rows
}

pub enum Gram {
    Dense(Dense),
    Sparse {
        /// For each unknown, the terms that hold it, and where.
        holders: Vec<(u32, u32)>,
        first_holders: Vec<usize>,
        /// The upper triangle.
        matrix: Sparse,
        analysis: Arc<SparseAnalysis>,
    },
}

impl Gram {
    /// Each column of `terms` is a row of T.
    pub fn new(hessian: &Sparse, terms: &Sparse) -> Option<Self> {
        let (len, by_unknown) = (hessian.cols, terms.transposed());
        if len <= MOST_DENSE && (0..terms.cols).filter(|&k| is_long(terms, k)).count() > FEW_LONG {
            return Some(Self::Dense(Dense::zeros(0, 0)));
        }
        u32::try_from(terms.values.len()).ok()?;
        let mut next = terms.starts.clone();
        let place = |&term: &u32| {
            next[term as usize] += 1;
            (term, next[term as usize] as u32 - 1)
        };
        let holders = by_unknown.indices.iter().map(place).collect();
        let whole = Matrix::from(terms.times(&by_unknown).plus(1.0, hessian)).plus_diagonal(&vec![0.0; len]);
        let (whole, mut matrix) = (whole.sparse(), Sparse::with_rows(len));
        (0..len).for_each(|j| matrix.push_column(whole.entries(j).take_while(|entry| entry.0 <= j)));
        let analysis = SparseAnalysis::new(&matrix)?;
        Some(Self::Sparse { holders, first_holders: by_unknown.starts, matrix, analysis })
    }

    /// Whether a factorisation costs so many products that conjugate gradients are the better way.
    pub fn fills_in(&self) -> bool {
        matches!(self, Self::Sparse { matrix, analysis, .. } if matrix.cols > MOST_DENSE && analysis.cost() > 1e4 * matrix.values.len() as f64 + 3e8)
    }

    /// Returns the diagonal.
    pub fn form(&mut self, hessian: &Sparse, terms: &Sparse, weights: &[f64]) -> Vec<f64> {
        match self {
            Self::Dense(matrix) => {
                let (long, short): (Vec<usize>, Vec<usize>) =
                    (0..terms.cols).partition(|&k| is_long(terms, k));
                let mut rows = Dense::zeros(terms.rows, long.len());
                for (k, &term) in long.iter().enumerate() {
                    terms.entries(term).for_each(|(j, value)| rows[(j, k)] = value);
                }
                let mut weighted = rows.clone();
                long.iter().enumerate().for_each(|(k, &term)| scale(weights[term], weighted.col_mut(k)));
                *matrix = Dense::symmetric_product(rows.view(), weighted.view().transpose());
                for (term, (j, right)) in
                    short.iter().flat_map(|&term| terms.entries(term).map(move |entry| (term, entry)))
                {
                    terms.entries(term).for_each(|(i, left)| matrix[(i, j)] += weights[term] * left * right);
                }
                (0..matrix.cols)
                    .for_each(|j| hessian.entries(j).for_each(|(i, value)| matrix[(i, j)] += value));
                (0..matrix.cols).map(|j| matrix[(j, j)]).collect()
            }
            Self::Sparse { holders, first_holders, matrix, .. } => {
                let mut sums = vec![0.0; matrix.cols];
                for j in 0..matrix.cols {
                    hessian
                        .entries(j)
                        .take_while(|entry| entry.0 <= j)
                        .for_each(|(i, value)| sums[i] = value);
                    for &(term, place) in &holders[first_holders[j]..first_holders[j + 1]] {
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
                matrix.starts[1..].iter().map(|&end| matrix.values[end - 1]).collect()
            }
        }
    }

    /// With another diagonal in the place of its own.
    pub fn factor(&mut self, diagonal: impl Iterator<Item = f64>) -> Option<Cholesky> {
        match self {
            Self::Dense(matrix) => {
                diagonal.enumerate().for_each(|(j, entry)| matrix[(j, j)] = entry);
                Cholesky::new(matrix.clone().into(), &mut None)
            }
            Self::Sparse { matrix, analysis, .. } => {
                matrix.starts[1..]
                    .iter()
                    .zip(diagonal)
                    .for_each(|(&end, entry)| matrix.values[end - 1] = entry);
                analysis.factor(matrix)
            }
        }
    }
}
