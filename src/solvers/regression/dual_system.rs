//! SSNAL's Newton system (I + B Bᵀ) d = r, where B = √w A √(tD) has only the active columns of A.
//! It is solved in the smaller of B's two dimensions.

use crate::budget::Budget;
use crate::linalg::vector::{axpy, dot, gather};
use crate::linalg::{Dense, DenseCholesky, Matrix};
use crate::problem::prox::Derivative;
use crate::solvers::newton::{Conjugate, solve_positive};

/// The largest matrix that is factored, and the most columns whose products are kept.
const MOST_FACTORED: usize = 3000;

pub struct DualSystem<'a> {
    matrix: &'a Matrix,
    /// √w.
    roots: &'a [f64],
    /// The columns of √w A that have been active, each one's place among them, and their products.
    /// The active set changes little from step to step, so few products are ever new.
    kept: Dense,
    places: Vec<Option<usize>>,
    products: Vec<Vec<f64>>,
}

impl<'a> DualSystem<'a> {
    pub fn new(matrix: &'a Matrix, roots: &'a [f64]) -> Self {
        let shape = matrix.shape();
        Self {
            matrix,
            roots,
            kept: Dense::zeros(shape.rows, 0),
            places: vec![None; shape.cols],
            products: Vec::new(),
        }
    }

    fn weighted_columns(&self, columns: &[usize]) -> Dense {
        let mut selected = self.matrix.select_columns(columns).into_dense();
        for column in selected.data.chunks_mut(self.roots.len()) {
            column.iter_mut().zip(self.roots).for_each(|(entry, root)| *entry *= root);
        }
        selected
    }

    /// BᵀB for a diagonal D, whose √(tD) on the active columns is `factors`.
    fn gram(&mut self, active: &[usize], factors: &[f64]) -> Dense {
        if self.kept.cols > MOST_FACTORED.min(4 * active.len() + 200) {
            *self = Self::new(self.matrix, self.roots);
        }
        let new: Vec<usize> = active.iter().copied().filter(|&j| self.places[j].is_none()).collect();
        let added = self.weighted_columns(&new);
        self.kept.data.extend_from_slice(&added.data);
        self.kept.cols += new.len();
        let products = Dense::product(self.kept.view().transpose(), added.view());
        for (k, &j) in new.iter().enumerate() {
            self.places[j] = Some(self.products.len());
            self.products.push(products.col(k)[..=self.products.len()].to_vec());
        }
        let places: Vec<usize> = active.iter().filter_map(|&j| self.places[j]).collect();
        let mut gram = Dense::zeros(active.len(), active.len());
        for (b, &q) in places.iter().enumerate() {
            for (a, &p) in places.iter().enumerate().skip(b) {
                gram[(a, b)] = factors[a] * factors[b] * self.products[p.max(q)][p.min(q)];
            }
        }
        gram
    }

    fn assemble(&self, active: &[usize], factors: &[f64], derivative: &Derivative, steps: &[f64]) -> Dense {
        let plain = self.weighted_columns(active);
        let mut scaled = Dense::from_fn(plain.rows, plain.cols, |i, k| plain[(i, k)] * factors[k]);
        for (components, weight) in derivative.corrections(f64::sqrt) {
            let placed = || components.iter().filter_map(|&(j, u)| Some((active.binary_search(&j).ok()?, u)));
            let mut along = vec![0.0; plain.rows];
            placed().for_each(|(k, u)| axpy(u, plain.col(k), &mut along));
            placed().for_each(|(k, u)| axpy(weight * u * steps[active[k]].sqrt(), &along, scaled.col_mut(k)));
        }
        scaled
    }

    pub fn solve(
        &mut self,
        derivative: &Derivative,
        steps: &[f64],
        right: &[f64],
        budget: &Budget,
    ) -> Vec<f64> {
        let (rows, len) = (right.len(), steps.len());
        let mut is_active: Vec<bool> = derivative.diagonal.iter().map(|&d| d > 0.0).collect();
        derivative.components.iter().for_each(|&(j, _)| is_active[j] = true);
        let active: Vec<usize> = (0..len).filter(|&j| is_active[j]).collect();
        let factors: Vec<f64> = active.iter().map(|&j| (steps[j] * derivative.diagonal[j]).sqrt()).collect();
        let size = active.len().min(rows);
        let dense_enough =
            size * size * rows.max(active.len()) <= 5000 * self.matrix.stored().len() + 10_000_000;
        let mut solution = right.to_vec();
        if derivative.spectral.is_empty() && size <= MOST_FACTORED && dense_enough {
            let factor = |matrix: Dense| {
                DenseCholesky::new(Matrix::from(matrix).plus_diagonal(&vec![1.0; size]).into_dense())
            };
            if derivative.is_diagonal() && active.len() <= rows {
                if let Some(factor) = factor(self.gram(&active, &factors)) {
                    let column = |j: &usize| self.kept.col(self.places[*j].unwrap_or_default());
                    subtract_fit(
                        &factor,
                        &active.iter().map(column).collect::<Vec<_>>(),
                        &factors,
                        &mut solution,
                    );
                    return solution;
                }
            } else {
                let whole = self.assemble(&active, &factors, derivative, steps);
                let (view, is_wide) = (whole.view(), active.len() > rows);
                let product = if is_wide {
                    Dense::symmetric_product(view, view.transpose())
                } else {
                    Dense::symmetric_product(view.transpose(), view)
                };
                if let Some(factor) = factor(product) {
                    match is_wide {
                        true => factor.solve(&mut solution),
                        false => subtract_fit(
                            &factor,
                            &whole.data.chunks(rows).collect::<Vec<_>>(),
                            &vec![1.0; size],
                            &mut solution,
                        ),
                    }
                    return solution;
                }
            }
        }
        let selected = self.matrix.select_columns(&active);
        let (mut part, mut whole, mut mapped) = (vec![0.0; active.len()], vec![0.0; len], vec![0.0; len]);
        let method = Conjugate {
            operator: &mut |v, output| {
                output.iter_mut().zip(v).zip(self.roots).for_each(|((out, v), root)| *out = v * root);
                selected.apply_transposed(output, &mut part);
                active.iter().zip(&part).for_each(|(&j, value)| whole[j] = steps[j] * value);
                derivative.apply(|d| d, &whole, &mut mapped);
                selected.apply(&gather(&mapped, &active), output);
                output.iter_mut().zip(v).zip(self.roots).for_each(|((out, v), root)| *out = v + *out * root);
            },
            preconditioner: None,
            most_products: 1000,
            budget,
        };
        solve_positive(method, right, 1e-3)
    }
}

/// Woodbury's identity: r − B (I + BᵀB)⁻¹ Bᵀr, where B's columns are `columns` times `factors`.
fn subtract_fit(factor: &DenseCholesky, columns: &[&[f64]], factors: &[f64], right: &mut [f64]) {
    let mut weights: Vec<f64> =
        columns.iter().zip(factors).map(|(column, scale)| scale * dot(column, right)).collect();
    factor.solve(&mut weights);
    for (k, column) in columns.iter().enumerate() {
        axpy(-weights[k] * factors[k], column, right);
    }
}
