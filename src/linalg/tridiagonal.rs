//! The eigenvalues and vectors of a symmetric tridiagonal matrix in O(n²): a root-free QL iteration, and one twisted
//! factorisation for each vector (Parlett and Dhillon). It declines where values nearly coincide.

use super::Dense;
use super::vector::{axpy, dot, max_abs, norm, scale};

/// Shares of the matrix's norm. Vectors whose values lie closer than the first are made orthogonal, and those
/// closer than the second cannot be told apart.
const NEAR: f64 = 1e-3;
const TOO_NEAR: f64 = 1e-9;

pub struct Tridiagonal {
    pub diagonal: Vec<f64>,
    /// Below the diagonal, and then a zero.
    pub below: Vec<f64>,
}

impl Tridiagonal {
    fn size(&self) -> f64 {
        max_abs(&self.diagonal).max(max_abs(&self.below))
    }

    /// Smallest first, by Pal, Walker and Kahan's QL iteration on the squares of the subdiagonal.
    pub fn eigenvalues(&self) -> Option<Vec<f64>> {
        const MOST_SWEEPS: usize = 60;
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
                    p = if cosine > 0.0 { gamma * gamma / cosine } else { last_cosine * square };
                }
                (e[top], d[top]) = (sine * p, shift + gamma);
            }
        }
        d.sort_unstable_by(f64::total_cmp);
        Some(d)
    }

    /// The solution of (T − λ) v = γ eₖ, for the k at which γ is least.
    fn twisted_vector(
        &self,
        value: f64,
        least_pivot: f64,
        (down, up): (&mut [f64], &mut [f64]),
        v: &mut [f64],
    ) {
        let (d, e, last) = (&self.diagonal, &self.below, v.len() - 1);
        let guarded = |pivot: f64| if pivot.abs() < least_pivot { least_pivot } else { pivot };
        (down[0], up[last]) = (guarded(d[0] - value), guarded(d[last] - value));
        for (i, j) in (1..=last).zip((0..last).rev()) {
            down[i] = guarded(d[i] - value - e[i - 1] * e[i - 1] / down[i - 1]);
            up[j] = guarded(d[j] - value - e[j] * e[j] / up[j + 1]);
        }
        let gamma = |k: usize| (down[k] + up[k] - (d[k] - value)).abs();
        let twist = (0..=last)
            .fold((0, f64::INFINITY), |best, k| if gamma(k) < best.1 { (k, gamma(k)) } else { best })
            .0;
        // Entries that have faded are cut to zero before they become subnormal and slow.
        let faded = |entry: f64| if entry.abs() < 1e-100 { 0.0 } else { entry };
        v[twist] = 1.0;
        (0..twist).rev().for_each(|i| v[i] = faded(-e[i] / down[i] * v[i + 1]));
        (twist..last).for_each(|i| v[i + 1] = faded(-e[i] / up[i + 1] * v[i]));
    }

    pub fn eigenvectors(&self, values: &[f64]) -> Option<Dense> {
        /// Multiples of ε √n ‖T‖ that a residual may have.
        const ROUNDING: f64 = 100.0;
        let (len, size) = (values.len(), self.size());
        if values.windows(2).any(|pair| pair[1] - pair[0] <= TOO_NEAR * size) {
            return None;
        }
        let (mut vectors, mut down, mut up) = (Dense::zeros(len, len), vec![0.0; len], vec![0.0; len]);
        for (j, &value) in values.iter().enumerate() {
            let (done, rest) = vectors.data.split_at_mut(j * len);
            let v = &mut rest[..len];
            self.twisted_vector(value, f64::EPSILON * f64::EPSILON * size, (&mut down, &mut up), v);
            let first_near = values.partition_point(|&other| other < value - NEAR * size);
            done[first_near * len..].chunks(len).for_each(|other| axpy(-dot(other, v), other, v));
            scale(norm(v).recip(), v);
            (0..len).for_each(|i| up[i] = (self.diagonal[i] - value) * v[i]);
            (1..len).for_each(|i| up[i] += self.below[i - 1] * v[i - 1]);
            (1..len).for_each(|i| up[i - 1] += self.below[i - 1] * v[i]);
            let residual = norm(&up);
            if residual.is_nan() || residual > ROUNDING * f64::EPSILON * (len as f64).sqrt() * size {
                return None;
            }
        }
        Some(vectors)
    }
}
