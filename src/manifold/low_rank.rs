//! Matrices of rank at most k. They are the image of all pairs of factors under (L, R) ↦ LRᴴ, so the solvers see two
//! plain variables. This file goes between the factors and the singular value decomposition that is reported.

use crate::linalg::vector::{axpy, dot, scale};
use crate::linalg::{Array, Dense};
use crate::order;

/// What follows a variable's name in those of u, s and v, and of L and R, which stand in for u and v.
pub const SUFFIXES: [&str; 3] = [".u", ".s", ".v"];

/// The columns of a matrix, each as its real and its imaginary part. The latter is empty if there is none.
struct Columns(Vec<[Vec<f64>; 2]>);

impl Columns {
    fn of(array: &Array) -> Self {
        let (re, im) = (array.re.dense(), array.im.as_ref().map(|im| im.dense()));
        Self(
            (0..re.cols)
                .map(|j| [re.col(j).to_vec(), im.as_ref().map_or(Vec::new(), |im| im.col(j).to_vec())])
                .collect(),
        )
    }

    fn array(&self, order: &[usize]) -> Array {
        let part = |k: usize| {
            Dense::new(
                self.0[0][0].len(),
                order.len(),
                order.iter().flat_map(|&j| self.0[j][k].clone()).collect(),
            )
        };
        if self.0[0][1].is_empty() { Array::real(part(0)) } else { Array::complex(part(0), part(1)) }
    }

    /// aᴴb.
    fn inner(&self, a: usize, b: usize) -> (f64, f64) {
        let ([p, q], [r, s]) = (&self.0[a], &self.0[b]);
        if q.is_empty() { (dot(p, r), 0.0) } else { (dot(p, r) + dot(q, s), dot(p, s) - dot(q, r)) }
    }

    fn scale(&mut self, j: usize, factor: f64) {
        self.0[j].iter_mut().for_each(|part| scale(factor, part));
    }

    /// (a, b) ← (c a − s̄ b, s a + c b).
    fn rotate(&mut self, a: usize, b: usize, cosine: f64, sine: (f64, f64)) {
        let (old_a, old_b) = (self.0[a].clone(), self.0[b].clone());
        for (j, [p, q], (re, im)) in [(a, old_b, (-sine.0, sine.1)), (b, old_a, sine)] {
            self.scale(j, cosine);
            axpy(re, &p, &mut self.0[j][0]);
            if !q.is_empty() {
                axpy(-im, &q, &mut self.0[j][0]);
                axpy(re, &q, &mut self.0[j][1]);
                axpy(im, &p, &mut self.0[j][1]);
            }
        }
    }

    /// Makes the columns orthonormal by one-sided Jacobi rotations, which `other` follows so that the product stays.
    /// Returns the lengths that they lost.
    fn orthonormalize(&mut self, other: &mut Columns) -> Vec<f64> {
        const MOST_SWEEPS: usize = 40;
        let count = self.0.len();
        for _ in 0..MOST_SWEEPS {
            let mut is_done = true;
            for (a, b) in (0..count).flat_map(|b| (0..b).map(move |a| (a, b))) {
                let (first, second, (re, im)) = (self.inner(a, a).0, self.inner(b, b).0, self.inner(a, b));
                let overlap = re.hypot(im);
                if overlap > 1e-15 * first.sqrt() * second.sqrt() {
                    let ratio = (second - first) / (2.0 * overlap);
                    let tangent = 1f64.copysign(ratio) / (ratio.abs() + ratio.hypot(1.0));
                    let cosine = tangent.hypot(1.0).recip();
                    let sine = (cosine * tangent * re / overlap, cosine * tangent * im / overlap);
                    self.rotate(a, b, cosine, sine);
                    other.rotate(a, b, cosine, sine);
                    is_done = false;
                }
            }
            if is_done {
                break;
            }
        }
        let lengths: Vec<f64> = (0..count).map(|j| self.inner(j, j).0.sqrt()).collect();
        lengths
            .iter()
            .enumerate()
            .for_each(|(j, &length)| self.scale(j, if length > 0.0 { length.recip() } else { 0.0 }));
        lengths
    }
}

/// u, s and v with u diag(s) vᴴ = LRᴴ, cut to the `rank` largest values. The factors are both real or both complex.
pub fn decompose(left: &Array, right: &Array, rank: usize) -> [Array; 3] {
    let (mut left, mut right) = (Columns::of(left), Columns::of(right));
    for (j, length) in right.orthonormalize(&mut left).into_iter().enumerate() {
        left.scale(j, length);
    }
    let values = left.orthonormalize(&mut right);
    let mut order: Vec<usize> = (0..values.len()).collect();
    order::sort_by_number(&mut order, |&k| -values[k]);
    order.truncate(rank);
    [
        left.array(&order),
        Array::real(Dense::column(order.iter().map(|&j| values[j]).collect())),
        right.array(&order),
    ]
}

/// u √s or v √s, which make a balanced pair of factors.
pub fn factor(vectors: &Array, values: &[f64]) -> Array {
    let mut columns = Columns::of(vectors);
    values.iter().enumerate().for_each(|(j, value)| columns.scale(j, value.abs().sqrt()));
    columns.array(&Vec::from_iter(0..values.len()))
}

/// Factors of the nearest matrix of this rank.
pub fn nearest(matrix: &Array, rank: usize) -> Option<[Array; 2]> {
    let kept = Vec::from_iter(0..rank);
    let [u, s, v] = if matrix.im.is_none() {
        let svd = matrix.re.dense().svd()?;
        [svd.u.select_columns(&kept), Dense::column(svd.values[..rank].to_vec()), svd.v.select_columns(&kept)]
            .map(Array::real)
    } else {
        let size = matrix.shape().cols;
        decompose(matrix, &Array::complex(Dense::identity(size), Dense::zeros(size, size)), rank)
    };
    Some([u, v].map(|vectors| factor(&vectors, s.re.stored())))
}
