//! The cheapest preconditioner: the manifold's metric, scaled by random estimates of the Hessian's size.

use super::model::Model;
use crate::linalg::random::Random;
use crate::linalg::vector::max_abs;
use crate::manifold::Manifold;
use crate::problem::MatrixVariable;
use crate::solvers::kronecker::Kronecker;
use crate::solvers::newton::row_norms;

/// A point with no more coordinates than this has one scale for all of them.
const SMALL_POINT: usize = 64;
/// No scale is below this share of the largest.
const FLOOR: f64 = 1e-8;

#[derive(Default)]
pub struct Diagonal {
    pub inverse: Vec<f64>,
    /// What takes their place on thin matrices that lie on no manifold.
    blocks: Vec<Kronecker>,
    /// The scales differ within a point, so they do not keep vectors tangent.
    is_uneven: bool,
    /// The length of a step as long as the point itself.
    pub size: f64,
}

/// For each point with a metric of its own: the root mean square of the Hessian's eigenvalues in that metric.
fn in_metrics(model: &mut Model, scales: &mut [f64]) {
    const PROBES: usize = 4;
    let (manifold, x, len) = (model.manifold, &model.at.x, scales.len());
    let (mut random, mut above, mut below) = (Random::new(0), vec![0.0; len], vec![0.0; len]);
    let add_square = |mut w: Vec<f64>, sums: &mut [f64]| {
        manifold.make_cotangent(x, &mut w);
        let mut v = w.clone();
        manifold.raise(x, &mut v);
        (0..len).for_each(|i| sums[i] += w[i] * v[i]);
        v
    };
    // A large point averages over its own coordinates.
    let is_large = manifold.points().all(|(_, own)| own.len() > SMALL_POINT);
    for _ in 0..if is_large { 1 } else { PROBES } {
        let (mut w, mut image) = (vec![0.0; len], vec![0.0; len]);
        for (_, own) in manifold.points().filter(|point| point.0.squared_scale().is_some()) {
            own.iter().for_each(|&i| w[i] = random.normal());
        }
        model.hessian(&add_square(w, &mut below), &mut image);
        add_square(image, &mut above);
    }
    for (_, own) in manifold.points().filter(|point| point.0.squared_scale().is_some()) {
        let total = |sums: &[f64]| own.iter().map(|&i| sums[i]).sum::<f64>();
        let scale = (total(&above) / total(&below)).sqrt();
        own.iter().for_each(|&i| scales[i] = scale);
    }
}

impl Diagonal {
    pub fn new(model: &mut Model, matrices: &[MatrixVariable]) -> Self {
        let (manifold, at, len) = (model.manifold, model.at, model.at.x.len());
        let plain = &mut |v: &[f64], output: &mut [f64]| model.smooth.hessian_vector(v, output);
        let blocks: Vec<Kronecker> =
            matrices.iter().filter_map(|matrix| Kronecker::fit(matrix, len, plain)).collect();
        let (mut squares, mut probes) = (vec![0.0; len], 0.0);
        let mut hessian = |v: &[f64], output: &mut [f64]| {
            model.smooth.hessian_vector(v, output);
            manifold.add_curvature(v, &at.multipliers, -1.0, output);
            squares.iter_mut().zip(&*output).for_each(|(sum, entry)| *sum += entry * entry);
            probes += 1.0;
        };
        let metered: usize = manifold
            .points()
            .filter(|point| point.0.squared_scale().is_some())
            .map(|point| point.1.len())
            .sum();
        let fitted: usize = blocks.iter().map(|block| block.places.len()).sum();
        let mut scales = if metered + fitted == len { vec![0.0; len] } else { row_norms(len, &mut hessian) };
        blocks.iter().for_each(|block| scales[block.places.clone()].copy_from_slice(&block.curvatures));
        let mut weights: Vec<f64> = at.x.iter().map(|x| x * x).collect();
        for (factor, own) in manifold.points() {
            if let Some(square) = factor.squared_scale() {
                own.iter().for_each(|&i| weights[i] = square / own.len() as f64);
            } else if own.len() <= SMALL_POINT {
                let scale =
                    (own.iter().map(|&i| squares[i]).sum::<f64>() / (probes * own.len() as f64)).sqrt();
                own.iter().for_each(|&i| scales[i] = scale);
            }
        }
        if !manifold.is_isometric() {
            in_metrics(model, &mut scales);
        }
        scales.iter_mut().filter(|scale| !scale.is_finite()).for_each(|scale| *scale = 0.0);
        let least = Some(FLOOR * max_abs(&scales)).filter(|least| least.is_normal()).unwrap_or(1.0);
        scales.iter_mut().for_each(|scale| *scale = scale.max(least));
        Self {
            is_uneven: manifold.points().any(|(_, own)| own.iter().any(|&i| scales[i] != scales[own[0]])),
            size: scales.iter().zip(&weights).map(|(scale, weight)| scale * weight).sum::<f64>().sqrt(),
            inverse: scales.iter().map(|scale| scale.recip()).collect(),
            blocks,
        }
    }

    /// Scales a covector's entries, and raises it.
    pub fn scale(&self, manifold: &Manifold, x: &[f64], w: &mut [f64]) {
        let given = if self.blocks.is_empty() { Vec::new() } else { w.to_vec() };
        manifold.raise(x, w);
        w.iter_mut().zip(&self.inverse).for_each(|(w, factor)| *w *= factor);
        self.blocks.iter().for_each(|block| block.solve(&given, w));
    }

    pub fn apply(&self, manifold: &Manifold, x: &[f64], w: &mut [f64]) {
        self.scale(manifold, x, w);
        if self.is_uneven {
            manifold.make_tangent(x, w);
        }
    }
}
