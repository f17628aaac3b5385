//! Coordinates on the tangent space, in which a Riemannian Hessian is a matrix that can be factored.

use std::ops::Range;

use super::{Factor, Manifold};
use crate::linalg::{Matrix, Sparse};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Orthonormal tangent vectors, one after the other, by pivoted Gram-Schmidt on the projected axes.
fn tangents(factor: &dyn Factor, x: &[f64], vectors: &mut Vec<f64>) {
    /// A projected axis that is shorter than the root of this adds no dimension.
    const DEPENDENT: f64 = 1e-10;
    let (len, mut scratch) = (x.len(), vec![0.0; factor.equations().count()]);
    vectors.clear();
    vectors.resize(len * len, 0.0);
    for (i, axis) in vectors.chunks_mut(len).enumerate() {
        axis[i] = 1.0;
        factor.make_tangent(x, axis, &mut scratch);
    }
    let mut found = 0;
    while found < len - scratch.len() {
        let rest = &mut vectors[found * len..];
        let lengths = rest.chunks(len).map(|v| dot(v, v)).enumerate();
        let Some((best, square)) = lengths.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|it| it.1 > DEPENDENT)
        else {
            break;
        };
        (0..len).for_each(|i| rest.swap(i, best * len + i));
        let (unit, later) = rest.split_at_mut(len);
        unit.iter_mut().for_each(|entry| *entry /= square.sqrt());
        for v in later.chunks_mut(len) {
            let along = dot(unit, v);
            v.iter_mut().zip(&*unit).for_each(|(v, unit)| *v -= along * unit);
        }
        found += 1;
    }
    vectors.truncate(found * len);
}

/// An orthonormal basis Z of the tangent space, with a block of columns for each point and each free unknown.
pub struct Basis {
    /// Z and Zᵀ.
    pub vectors: Sparse,
    rows: Sparse,
    blocks: Vec<Range<usize>>,
    /// The manifold's part of the Riemannian Hessian: a square for each block, one after the other.
    bending: Vec<f64>,
}

impl Basis {
    /// Zᵀw.
    pub fn coordinates(&self, w: &[f64]) -> Vec<f64> {
        let mut reduced = vec![0.0; self.vectors.cols];
        self.vectors.add_transposed_product(w, &mut reduced);
        reduced
    }

    /// output = Z y.
    pub fn expand(&self, y: &[f64], output: &mut [f64]) {
        output.fill(0.0);
        self.vectors.add_product(y, output);
    }

    /// The Riemannian Hessian, from the Euclidean one H: ZᵀHZ plus the manifold's part. Its pattern is made of whole
    /// blocks, so it stays the same from point to point.
    pub fn reduce(&self, hessian: &Matrix) -> Matrix {
        let size = self.vectors.cols;
        let (mut reduced, mut squares) = (Sparse::with_rows(size), &self.bending[..]);
        let (mut image, mut sums) = (Vec::new(), Vec::new());
        let (mut reached_in, mut reached) = (vec![usize::MAX; self.vectors.rows], Vec::new());
        let (mut touched_in, mut touched) = (vec![usize::MAX; size], Vec::new());
        for (number, block) in self.blocks.iter().enumerate().filter(|block| !block.1.is_empty()) {
            let (width, square) = (block.len(), &squares[..block.len().pow(2)]);
            squares = &squares[square.len()..];
            image.resize(image.len().max(self.vectors.rows * width), 0.0);
            sums.resize(sums.len().max(size * width), 0.0);
            // `image` holds the rows of HZ for this block, and `sums` those of ZᵀHZ.
            for &j in self.vectors.col(block.start).0 {
                let slopes = self.rows.col(j as usize).1;
                let mut add = |i: usize, value: f64| {
                    if std::mem::replace(&mut reached_in[i], number) != number {
                        reached.push(i);
                    }
                    (0..width).for_each(|k| image[i * width + k] += value * slopes[k]);
                };
                match hessian {
                    Matrix::Sparse(sparse) => sparse.entries(j as usize).for_each(|(i, value)| add(i, value)),
                    Matrix::Dense(dense) => {
                        dense.col(j as usize).iter().enumerate().for_each(|(i, &value)| add(i, value))
                    }
                }
            }
            touched.extend(block.clone());
            touched_in[block.clone()].fill(number);
            sums[block.start * width..block.end * width].copy_from_slice(square);
            for i in reached.drain(..) {
                let row = &mut image[i * width..][..width];
                for (target, slope) in self.rows.entries(i) {
                    if std::mem::replace(&mut touched_in[target], number) != number {
                        touched.push(target);
                    }
                    (0..width).for_each(|k| sums[target * width + k] += slope * row[k]);
                }
                row.fill(0.0);
            }
            touched.sort_unstable();
            (0..width).for_each(|k| {
                reduced.push_column(touched.iter().map(|&i| (i, std::mem::take(&mut sums[i * width + k]))))
            });
            touched.clear();
        }
        if hessian.is_sparse() { reduced.into() } else { reduced.to_dense().into() }
    }
}

impl Manifold {
    /// The multiply-adds of [`Manifold::basis`].
    pub fn basis_cost(&self) -> f64 {
        self.runs.iter().map(|run| 3.0 * (run.coordinates.len() * run.len) as f64 * run.len as f64).sum()
    }

    /// Whether every point has so few coordinates that a basis leaves a sparse Hessian sparse.
    pub fn has_small_points(&self) -> bool {
        const SMALL: usize = 16;
        self.largest_factor() <= SMALL
    }

    /// The most coordinates that one point has.
    pub fn largest_factor(&self) -> usize {
        self.runs.iter().map(|run| run.len).max().unwrap_or(1)
    }

    /// At x, with the Riemannian `gradient` and its multipliers.
    pub fn basis(&self, x: &[f64], gradient: &[f64], multipliers: &[f64]) -> Basis {
        let (mut basis, mut is_free) = (Sparse::with_rows(self.len), vec![true; self.len]);
        let (mut blocks, mut bending, mut vectors, mut image, mut order) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for run in self.runs.iter() {
            let (x, gradient, factor) = (run.read(x), run.read(gradient), &*run.factor);
            for (own, rows) in run.points() {
                let (first, coordinates) = (basis.cols, &run.coordinates[own.clone()]);
                coordinates.iter().for_each(|&i| is_free[i] = false);
                order.clear();
                order.extend(0..run.len);
                order.sort_unstable_by_key(|&i| coordinates[i]);
                tangents(factor, &x[own.clone()], &mut vectors);
                for v in vectors.chunks(run.len) {
                    image.clear();
                    image.resize(run.len, 0.0);
                    factor.equations().add_curvature(v, &multipliers[rows.clone()], -1.0, &mut image);
                    factor.add_connection(&x[own.clone()], &gradient[own.clone()], v, &mut image);
                    basis.push_column(order.iter().map(|&i| (coordinates[i], v[i])));
                    bending.extend(vectors.chunks(run.len).map(|u| dot(u, &image)));
                }
                blocks.push(first..basis.cols);
            }
        }
        for i in (0..self.len).filter(|&i| is_free[i]) {
            bending.push(0.0);
            blocks.push(basis.cols..basis.cols + 1);
            basis.push_column([(i, 1.0)]);
        }
        Basis { rows: basis.transposed(), vectors: basis, blocks, bending }
    }
}
