//! The eigenvalues and vectors of a symmetric tridiagonal matrix in O(n²): a root-free QL iteration, and one twisted
//! factorisation for each vector (Parlett and Dhillon). It declines where values nearly coincide.

use std::ops::Range;

use super::vector::{axpy, combine, dot, max_abs, norm, scale, with_simd};
use super::{Dense, multiply_add};
use crate::order;

/// Shares of the matrix's norm. Vectors whose values lie closer than the first are made orthogonal, and those
/// closer than the second cannot be told apart.
const NEAR: f64 = 1e-3;
const TOO_NEAR: f64 = 1e-13;

const PANEL: usize = 12;
const LANES: usize = 8;
type Lanes = [f64; LANES];

pub struct Tridiagonal {
    pub diagonal: Vec<f64>,
    /// Below the diagonal, and then a zero.
    pub below: Vec<f64>,
}

/// Gram and Schmidt's method for some columns, against those from `first_near` on. They are nearly orthogonal already, so
/// one pass is enough, and many earlier ones can be taken out by products. `None` if they prove not to be.
fn orthonormalise(
    vectors: &mut Dense,
    columns: Range<usize>,
    first_near: impl Fn(usize) -> usize,
) -> Option<()> {
    const LEAST_LEFT: f64 = 0.7;
    let (len, mut taken) = (vectors.rows, 0);
    let lengths: Vec<f64> = columns.clone().map(|j| norm(vectors.col(j))).collect();
    let earlier = first_near(columns.start)..columns.start;
    if earlier.len() >= PANEL {
        let (done, own) = vectors.view_mut().split_at_col_mut(columns.start);
        let (done, own) =
            (done.as_ref().subcols(earlier.start, earlier.len()), own.subcols_mut(0, columns.len()));
        let overlaps = Dense::product(done.transpose(), own.as_ref());
        multiply_add(own, -1.0, done, overlaps.view());
        taken = columns.start;
    }
    for (j, length) in columns.zip(lengths) {
        let (done, rest) = vectors.data.split_at_mut(j * len);
        let v = &mut rest[..len];
        done[first_near(j).max(taken) * len..].chunks(len).for_each(|other| axpy(-dot(other, v), other, v));
        scale(Some(norm(v)).filter(|left| *left >= LEAST_LEFT * length)?.recip(), v);
    }
    Some(())
}

impl Tridiagonal {
    fn size(&self) -> f64 {
        max_abs(&self.diagonal).max(max_abs(&self.below))
    }

    /// Smallest first, by Pal, Walker and Kahan's QL iteration on the squares of the subdiagonal.
    pub fn eigenvalues(&self) -> Option<Vec<f64>> {
        const MOST_SWEEPS: usize = 60;
        const LEAST_COSINE: f64 = 1e-200;
        let negligible = (f64::EPSILON * self.size()).powi(2) / 4.0;
        let (mut d, mut e): (_, Vec<f64>) =
            (self.diagonal.clone(), self.below.iter().map(|e| e * e).collect());
        for top in 0..d.len() {
            for sweep in 0.. {
                let end = top + e[top..].iter().position(|&square| square <= negligible)?;
                if end == top {
                    break;
                }
                if sweep == MOST_SWEEPS {
                    return None;
                }
                // Wilkinson's shift.
                let (root, half) = (e[top].sqrt(), (d[top + 1] - d[top]) / 2.0);
                let shift = d[top] - e[top] / (half + half.hypot(root).copysign(half));
                let (mut cosine, mut sine, mut gamma) = (1.0, 0.0, d[end] - shift);
                let mut p = gamma * gamma;
                for i in (top..end).rev() {
                    let (square, sum, last_cosine, last_gamma) = (e[i], p + e[i], cosine, gamma);
                    e[i + 1] = sine * sum;
                    (cosine, sine) = (p / sum, square / sum);
                    gamma = cosine * (d[i] - shift) - sine * last_gamma;
                    d[i + 1] = last_gamma + (d[i] - gamma);
                    // This quotient need not wait for the cosine.
                    p = if cosine > LEAST_COSINE { gamma * gamma * (sum / p) } else { last_cosine * square };
                }
                (e[top], d[top]) = (sine * p, shift + gamma);
            }
        }
        order::sort(&mut d);
        Some(d)
    }

    /// For several λ at once, since each recurrence waits for its divisions: the multipliers of the two factors of
    /// T − λ, from the top and from the bottom, and the k at which the twisted one has its least pivot γ.
    fn factors(
        &self,
        values: Lanes,
        (down, up): (&mut [Lanes], &mut [Lanes]),
        pivots: &mut [Lanes],
    ) -> [usize; LANES] {
        let (d, e, last) = (&self.diagonal, &self.below, down.len() - 1);
        let least_pivot = f64::EPSILON * f64::EPSILON * self.size();
        let guarded = |pivot: f64| if pivot.abs() < least_pivot { least_pivot } else { pivot };
        let (mut least, mut twists) = ([f64::INFINITY; LANES], [0.0; LANES]);
        with_simd(
            #[inline(always)]
            || {
                let mut carried = [0.0; LANES];
                for i in 0..=last {
                    for k in 0..LANES {
                        pivots[i][k] = guarded(d[i] - values[k] + carried[k]);
                        down[i][k] = -e[i] / pivots[i][k];
                        carried[k] = e[i] * down[i][k];
                    }
                }
                carried = [0.0; LANES];
                for i in (0..=last).rev() {
                    let above = if i > 0 { e[i - 1] } else { 0.0 };
                    for k in 0..LANES {
                        let gamma = (pivots[i][k] + carried[k]).abs();
                        twists[k] = if gamma <= least[k] { i as f64 } else { twists[k] };
                        least[k] = if gamma <= least[k] { gamma } else { least[k] };
                        up[i][k] = -above / guarded(d[i] - values[k] + carried[k]);
                        carried[k] = above * up[i][k];
                    }
                }
            },
        );
        twists.map(|twist| twist as usize)
    }

    /// The solutions of (T − λ) v = γ eₖ, one after the other.
    fn twisted_vectors(&self, values: &[f64]) -> Dense {
        let len = values.len();
        let (mut vectors, [mut down, mut up, mut pivots]) =
            (Dense::zeros(len, len), [(); 3].map(|()| vec![[0.0; LANES]; len]));
        for (values, columns) in values.chunks(LANES).zip(vectors.data.chunks_mut(LANES * len)) {
            let lanes = std::array::from_fn(|k| values[k.min(values.len() - 1)]);
            let twists = self.factors(lanes, (&mut down, &mut up), &mut pivots);
            for (k, (v, twist)) in columns.chunks_mut(len).zip(twists).enumerate() {
                // Entries that have faded stay zero, and do not become subnormal and slow.
                let fill = |entry: f64, (target, factors): (&mut f64, &Lanes)| {
                    *target = entry * factors[k];
                    (target.abs() >= 1e-100).then_some(*target)
                };
                v[twist] = 1.0;
                v[..twist].iter_mut().zip(&down[..twist]).rev().try_fold(1.0, fill);
                v[twist + 1..].iter_mut().zip(&up[twist + 1..]).try_fold(1.0, fill);
            }
        }
        vectors
    }

    pub fn eigenvectors(&self, values: &[f64]) -> Option<Dense> {
        /// Multiples of ε √n ‖T‖ that a residual may have.
        const ROUNDING: f64 = 100.0;
        let (len, size) = (values.len(), self.size());
        if values.windows(2).any(|pair| pair[1] - pair[0] <= TOO_NEAR * size) {
            return None;
        }
        let (mut vectors, mut image) = (self.twisted_vectors(values), vec![0.0; len]);
        let first_near = |j: usize| values.partition_point(|&other| other < values[j] - NEAR * size);
        for (first, columns) in (0..).step_by(PANEL).zip(values.chunks(PANEL)) {
            orthonormalise(&mut vectors, first..first + columns.len(), first_near)?;
        }
        for (v, &value) in vectors.data.chunks(len).zip(values) {
            combine(&mut image, [&self.diagonal, v], |[d, v]| (d - value) * v);
            image[1..].iter_mut().zip(&self.below).zip(v).for_each(|((sum, e), v)| *sum += e * v);
            image.iter_mut().zip(&self.below).zip(&v[1..]).for_each(|((sum, e), v)| *sum += e * v);
            let residual = norm(&image);
            if residual.is_nan() || residual > ROUNDING * f64::EPSILON * (len as f64).sqrt() * size {
                return None;
            }
        }
        Some(vectors)
    }
}
