//! Products of spheres, Stiefel manifolds and Euclidean space.
//!
//! Each factor is the zero set of quadratic equations c(x) = 0, scaled so that the rows of the
//! Jacobian B(x) are an orthonormal basis of the normal space. The tangent projection is then
//! I − BᵀB, and since B is linear in x, the Weingarten map is v ↦ −B(v)ᵀλ, projected.

mod retraction;
mod spheres;
mod stiefel;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

pub use retraction::Retraction;

use crate::linalg::vector::{add_scaled, norm};
use crate::linalg::{Dense, Matrix, Shape, Sparse};

/// One factor of the product. It reads and writes its own coordinates of whole vectors.
trait Factor: Send + Sync {
    fn equations(&self) -> usize;
    /// The constant k in c(x) = ½ B(x) x − k.
    fn levels(&self) -> Vec<f64>;
    /// output = B(x) v.
    fn normal_components(&self, x: &[f64], v: &[f64], output: &mut [f64]);
    /// output += factor B(x)ᵀ weights.
    fn add_normals(&self, x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]);
    /// Hands `add` the terms of B(x) diag(weights) B(x)ᵀ.
    fn gram(&self, x: &[f64], weights: &[f64], add: &mut dyn FnMut(usize, usize, f64));
    /// Hands `add` the equation, i, j and the coefficient of each term of B(x)[equation, i] = Σ coefficient x[j].
    fn coefficients(&self, add: &mut dyn FnMut(usize, usize, usize, f64));
    /// Moves x to the nearest point of the factor.
    fn project(&self, x: &mut [f64]);

    /// `output` holds x + v on entry.
    fn retract(&self, _x: &[f64], _v: &[f64], _retraction: Retraction, output: &mut [f64]) {
        self.project(output);
    }
}

#[derive(Clone)]
pub struct Manifold {
    len: usize,
    /// Each factor with the range of its equations.
    factors: Vec<(Arc<dyn Factor>, Range<usize>)>,
    has_stiefel: bool,
    pub retraction: Retraction,
}

impl Manifold {
    pub fn euclidean(len: usize) -> Self {
        Self { len, factors: Vec::new(), has_stiefel: false, retraction: Retraction::Polar }
    }

    /// Puts each group of coordinates on a sphere. An oblique manifold has one group per column.
    pub fn add_spheres(&mut self, groups: Vec<Vec<usize>>, radii: Vec<f64>) {
        self.add(Arc::new(spheres::Spheres::new(groups, radii)));
    }

    /// Makes the columns of the matrix at `offset` orthonormal. Imaginary parts follow the real ones.
    pub fn add_stiefel(&mut self, offset: usize, shape: Shape, complex: bool) {
        if shape.cols == 1 {
            let len = shape.len() * (1 + usize::from(complex));
            self.add_spheres(vec![(offset..offset + len).collect()], vec![1.0]);
        } else {
            self.add(Arc::new(stiefel::Stiefel::new(offset, shape, complex)));
            self.has_stiefel = true;
        }
    }

    fn add(&mut self, factor: Arc<dyn Factor>) {
        let first = self.equations();
        let rows = first..first + factor.equations();
        self.factors.push((factor, rows));
    }

    pub fn is_euclidean(&self) -> bool {
        self.factors.is_empty()
    }

    pub fn has_only_spheres(&self) -> bool {
        !self.has_stiefel
    }

    pub fn equations(&self) -> usize {
        self.factors.last().map_or(0, |(_, rows)| rows.end)
    }

    pub fn dimension(&self) -> usize {
        self.len - self.equations()
    }

    /// c(x).
    pub fn residual(&self, x: &[f64]) -> Vec<f64> {
        let levels = self.factors.iter().flat_map(|(factor, _)| factor.levels());
        self.normal_components(x, x).iter().zip(levels).map(|(value, level)| 0.5 * value - level).collect()
    }

    /// B(x) v.
    pub fn normal_components(&self, x: &[f64], v: &[f64]) -> Vec<f64> {
        let mut output = vec![0.0; self.equations()];
        for (factor, rows) in &self.factors {
            factor.normal_components(x, v, &mut output[rows.clone()]);
        }
        output
    }

    /// output += factor B(x)ᵀ weights. With a direction in place of x, this is the Hessian of
    /// weightsᵀc times that direction: the Weingarten term of a Riemannian Hessian.
    pub fn add_normals(&self, x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        for (part, rows) in &self.factors {
            part.add_normals(x, &weights[rows.clone()], factor, output);
        }
    }

    /// B(x) diag(weights) B(x)ᵀ.
    pub fn gram(&self, x: &[f64], weights: &[f64]) -> Matrix {
        const MOST_DENSE_ROWS: usize = 64;
        let size = self.equations();
        let each_term = |add: &mut dyn FnMut(usize, usize, f64)| {
            for (factor, rows) in &self.factors {
                factor.gram(x, weights, &mut |i, j, value| add(rows.start + i, rows.start + j, value));
            }
        };
        if size <= MOST_DENSE_ROWS {
            let mut gram = Dense::zeros(size, size);
            each_term(&mut |i, j, value| gram[(i, j)] += value);
            return gram.into();
        }
        let mut triplets = Vec::new();
        each_term(&mut |i, j, value| triplets.push((i as u32, j as u32, value)));
        Sparse::from_triplets(size, size, &triplets).into()
    }

    /// B(x)ᵀ, and the Hessian of weightsᵀc.
    pub fn assemble(&self, x: &[f64], weights: &[f64]) -> (Sparse, Sparse) {
        let (mut normals, mut hessian) = (Vec::new(), Vec::new());
        for (factor, rows) in &self.factors {
            factor.coefficients(&mut |equation, i, j, coefficient| {
                normals.push((i as u32, (rows.start + equation) as u32, coefficient * x[j]));
                hessian.push((i as u32, j as u32, coefficient * weights[rows.start + equation]));
            });
        }
        (
            Sparse::from_triplets(self.len, self.equations(), &normals),
            Sparse::from_triplets(self.len, self.len, &hessian),
        )
    }

    /// Projects v onto the tangent space at x, and returns the normal components that it removed.
    pub fn make_tangent(&self, x: &[f64], v: &mut [f64]) -> Vec<f64> {
        let components = self.normal_components(x, v);
        self.add_normals(x, &components, -1.0, v);
        components
    }

    pub fn project(&self, x: &mut [f64]) {
        self.factors.iter().for_each(|(factor, _)| factor.project(x));
    }

    pub fn retract(&self, x: &[f64], v: &[f64], output: &mut [f64]) {
        add_scaled(x, 1.0, v, output);
        self.factors.iter().for_each(|(factor, _)| factor.retract(x, v, self.retraction, output));
    }

    /// The tangent vector at x that the polar retraction takes to y, if y is near enough to have one.
    /// It is y − x plus a normal vector at y, which a fixed-point iteration finds.
    pub fn inverse_retract(&self, x: &[f64], y: &[f64]) -> Option<Vec<f64>> {
        const MOST_ROUNDS: usize = 200;
        let mut v = vec![0.0; x.len()];
        add_scaled(y, -1.0, x, &mut v);
        let enough = 1e-13 * norm(&v);
        for _ in 0..MOST_ROUNDS {
            let components = self.normal_components(x, &v);
            if norm(&components) <= enough {
                return Some(v);
            }
            self.add_normals(y, &components, -1.0, &mut v);
        }
        None
    }
}
