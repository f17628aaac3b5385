//! A preconditioner for a thin matrix variable U. If f sees U through a product U Vᵀ, as in a factor model, its Hessian
//! there is about W ↦ D W C, for a diagonal D and the small matrix C = VᵀV. One random product fits both.

use std::ops::Range;

use faer::{MatMut, MatRef};

use crate::linalg::random::Random;
use crate::linalg::vector::dot;
use crate::linalg::{Dense, DenseCholesky, Shape, multiply};
use crate::problem::{HessianProduct, MatrixVariable};

pub struct Kronecker {
    pub places: Range<usize>,
    shape: Shape,
    /// C⁻¹.
    inverse: Dense,
    /// For each unknown: the diagonal of the fitted Hessian, and its row of D⁻¹.
    pub curvatures: Vec<f64>,
    weights: Vec<f64>,
}

/// With the long side down.
fn upright(shape: Shape, entries: &[f64]) -> MatRef<'_, f64> {
    if shape.rows < shape.cols { shape.view(entries).transpose() } else { shape.view(entries) }
}

/// output = W C, for W upright.
fn mix(shape: Shape, entries: &[f64], small: &Dense, output: MatMut<'_, f64>) {
    match shape.rows < shape.cols {
        true => multiply(output, small.view(), shape.view(entries)),
        false => multiply(output, shape.view(entries), small.view()),
    }
}

impl Kronecker {
    /// `None` unless the variable is thin, and a definite C explains most of the product. `len` counts all unknowns.
    pub fn fit(variable: &MatrixVariable, len: usize, hessian: &mut HessianProduct) -> Option<Self> {
        const MOST_COLUMNS: usize = 40;
        const LEAST_ROWS_PER_COLUMN: usize = 5;
        const LEAST_EXPLAINED: f64 = 0.5;
        /// C gains this share of its diagonal, since a factor with columns to spare makes it singular.
        const DAMPING: f64 = 1e-3;
        const LEAST_WEIGHT: f64 = 0.1;
        let (shape, places) = (variable.shape, variable.offset..variable.offset + variable.shape.len());
        let (long, thin) = (shape.rows.max(shape.cols), shape.rows.min(shape.cols));
        (thin <= MOST_COLUMNS && long >= LEAST_ROWS_PER_COLUMN * thin).then_some(())?;
        let (mut random, mut probe, mut image) = (Random::new(0), vec![0.0; len], vec![0.0; len]);
        probe[places.clone()].fill_with(|| random.sign());
        hessian(&probe, &mut image);
        let (probe, image) = (&probe[places.clone()], &image[places.clone()]);
        let with_probe = |other| Dense::product(upright(shape, probe).transpose(), upright(shape, other));
        let (gram, mut small) = (DenseCholesky::new(with_probe(probe))?, with_probe(image));
        small.data.chunks_mut(thin).for_each(|column| gram.solve(column));
        let (mut small, mut fitted) = (small.symmetric_part(), vec![0.0; probe.len()]);
        mix(shape, probe, &small, shape.view_mut(&mut fitted));
        let place =
            |k: usize| if shape.rows < shape.cols { (k / thin, k % thin) } else { (k % long, k / long) };
        let mut sums = vec![(0.0, 0.0); long];
        for (k, (fitted, image)) in fitted.iter().zip(image).enumerate() {
            let sum = &mut sums[place(k).0];
            *sum = (sum.0 + fitted * image, sum.1 + fitted * fitted);
        }
        (dot(&fitted, image) >= LEAST_EXPLAINED * dot(image, image)).then_some(())?;
        // A row whose fitted product is short by chance says little, and keeps a weight near 1.
        let prior = 0.1 * dot(&fitted, &fitted) / long as f64;
        let rows: Vec<f64> =
            sums.iter().map(|sum| ((sum.0 + prior) / (sum.1 + prior)).max(LEAST_WEIGHT)).collect();
        let curvatures = (0..probe.len()).map(place).map(|(i, j)| rows[i] * small[(j, j)]).collect();
        (0..thin).for_each(|j| small[(j, j)] *= 1.0 + DAMPING);
        let (factor, mut inverse) = (DenseCholesky::new(small)?, Dense::identity(thin));
        inverse.data.chunks_mut(thin).for_each(|column| factor.solve(column));
        let weights = (0..probe.len()).map(|k| rows[place(k).0].recip()).collect();
        Some(Self { places, shape, inverse, curvatures, weights })
    }

    /// Sets the variable's part of `output` to the inverse times that of v.
    pub fn solve(&self, v: &[f64], output: &mut [f64]) {
        let output = &mut output[self.places.clone()];
        mix(self.shape, &v[self.places.clone()], &self.inverse, self.shape.view_mut(output));
        output.iter_mut().zip(&self.weights).for_each(|(entry, weight)| *entry *= weight);
    }
}
