//! The matrix M that stands in for f's Hessian before any correction.

use super::congruence::Congruence;
use crate::linalg::{DenseCholesky, weighted_products};
use crate::problem::prox::ProxSum;
use crate::problem::{MatrixVariable, Placing, Regression, Smooth, row_means};
use crate::solvers::kronecker::Kronecker;
use crate::solvers::newton::row_norms;

pub struct Metric {
    /// The reciprocals of M's diagonal, even within each unit of g.
    inverse: Vec<f64>,
    /// Without a g, M may be a Gram matrix of the features, the same for each response.
    gram: Option<(DenseCholesky, Placing)>,
    /// What serves better than the diagonal in a step that takes no prox, and what may.
    blocks: Vec<Kronecker>,
    pub(super) congruences: Vec<Congruence>,
}

impl Metric {
    pub fn diagonal(curvatures: &[f64], prox: &ProxSum) -> Self {
        /// A coordinate with less than this share of the mean curvature counts as flat, and gets the mean.
        const FLAT: f64 = 1e-24;
        let known = || curvatures.iter().map(|entry| entry.abs()).filter(|entry| entry.is_normal());
        let mean = Some(known().sum::<f64>() / known().count() as f64)
            .filter(|mean| mean.is_normal())
            .unwrap_or(1.0);
        let usable = |entry: f64| if entry.is_finite() && entry > FLAT * mean { entry } else { mean };
        let mut inverse: Vec<f64> = curvatures.iter().map(|entry| usable(entry.abs()).recip()).collect();
        prox.level(&mut inverse);
        Self { inverse, gram: None, blocks: Vec::new(), congruences: Vec::new() }
    }

    /// For an f that is known by its products alone, at its current point x. That holds the ascending unknowns `kept` of a
    /// problem with these matrix variables.
    pub fn probed(
        smooth: &mut dyn Smooth,
        x: &[f64],
        prox: &ProxSum,
        (matrices, kept): (&[MatrixVariable], &[usize]),
        convex: bool,
    ) -> Self {
        let hessian = &mut |v: &[f64], image: &mut [f64]| smooth.hessian_vector(v, image);
        let definite = matrices.iter().filter(|matrix| matrix.is_definite && prox.is_separable());
        let congruences: Vec<Congruence> =
            definite.filter_map(|matrix| Congruence::new(matrix, kept)).collect();
        let takes_blocks =
            kept.last() == Some(&(x.len() - 1)) && prox.is_separable() && (!convex || prox.is_zero());
        let blocks: Vec<Kronecker> = matrices
            .iter()
            .filter(|_| takes_blocks)
            .filter_map(|matrix| Kronecker::fit(matrix, x.len(), hessian))
            .collect();
        let curvatures = match &congruences[..] {
            [only] if only.places.len() == x.len() => only.curvatures(x),
            _ if blocks.iter().map(|block| block.places.len()).sum::<usize>() == x.len() => {
                blocks.iter().flat_map(|block| &block.curvatures).copied().collect()
            }
            _ => row_norms(x.len(), hessian),
        };
        Self { blocks, congruences, ..Self::diagonal(&curvatures, prox) }
    }

    /// For a smooth regression whose loss has these second derivatives: the Gram matrix of a sample of rows,
    /// with no diagonal entry below the true one. `None` if that would cost more than a few gradients.
    pub fn sampled(regression: &Regression, weights: &[f64]) -> Option<Self> {
        /// The sample's Gram matrix is within about 1/√ROWS_PER_FEATURE of the whole one.
        const ROWS_PER_FEATURE: (usize, usize) = (5, 150);
        /// The sample is made of this many runs of rows, which are read as streams.
        const RUNS: usize = 64;
        /// Rows times features, per row of A, at which it costs about two gradients.
        const AFFORDABLE: usize = 64;
        const SHIFT: f64 = 1e-10;
        let (rows, features) = (regression.rows(), regression.features());
        let affordable = AFFORDABLE * regression.responses.min(4) * rows / features;
        let wanted = affordable.min(ROWS_PER_FEATURE.1 * features);
        if wanted < (ROWS_PER_FEATURE.0 * features).min(rows) {
            return None;
        }
        let (columns, stride) = (regression.columns()?, rows.div_ceil(wanted));
        let mut sample = row_means(weights, rows);
        for (k, run) in sample.chunks_mut(wanted.div_ceil(RUNS)).enumerate() {
            run.iter_mut().for_each(|weight| {
                *weight = weight.abs() * if k % stride == 0 { stride as f64 } else { 0.0 }
            });
        }
        let placing = regression.placing(&(0..regression.ridge.len()).collect::<Vec<_>>());
        let mut gram = weighted_products(&columns, features, &sample);
        let exact = placing.spread(&regression.curvatures(weights));
        let ridge = placing.spread(&regression.ridge);
        (0..features)
            .for_each(|j| gram[(j, j)] = (1.0 + SHIFT) * (gram[(j, j)] + ridge[j]).max(exact[j].abs()));
        let mut diagonal = vec![0.0; regression.ridge.len()];
        placing.collect(
            &(0..features).map(|j| gram[(j, j)]).collect::<Vec<_>>().repeat(regression.responses),
            &mut diagonal,
        );
        let inverse = diagonal.iter().map(|entry| entry.recip()).collect();
        Some(Self {
            inverse,
            gram: Some((DenseCholesky::new(gram)?, placing)),
            blocks: Vec::new(),
            congruences: Vec::new(),
        })
    }

    /// Whether M is close to the Hessian itself, so that t = 1.
    pub fn is_whole(&self) -> bool {
        self.gram.is_some()
    }

    pub fn has_blocks(&self) -> bool {
        !(self.blocks.is_empty() && self.congruences.is_empty())
    }

    /// v = M⁻¹v.
    pub fn solve(&self, v: &mut [f64]) {
        let Some((factor, placing)) = &self.gram else {
            return v.iter_mut().zip(&self.inverse).for_each(|(entry, inverse)| *entry *= inverse);
        };
        let mut matrix = placing.spread(v);
        matrix.chunks_mut(placing.features.len()).for_each(|response| factor.solve(response));
        placing.collect(&matrix, v);
    }

    /// M⁻¹v, with the blocks in place of the diagonal.
    pub fn solve_by_blocks(&self, v: &[f64]) -> Vec<f64> {
        let mut output = v.to_vec();
        self.solve(&mut output);
        self.blocks.iter().for_each(|block| block.solve(v, &mut output));
        output
    }

    /// The steps of the prox.
    pub fn steps(&self, step: f64, steps: &mut [f64]) {
        steps.iter_mut().zip(&self.inverse).for_each(|(own, inverse)| *own = step * inverse);
    }

    /// A product with the Hessian, underestimated from M's diagonal, for the scale of the residual.
    pub fn estimate_product(&self, step: f64, v: &[f64], output: &mut [f64]) {
        const SHARE: f64 = 0.5;
        (0..v.len()).for_each(|i| output[i] = SHARE * v[i] / (step.max(1.0) * self.inverse[i]));
    }
}
