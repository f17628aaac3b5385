//! U f(Λ) Uᵀ for a symmetric X = U Λ Uᵀ and an entrywise f. Its derivatives are divided differences of f
//! (Daleckii and Krein), so equal eigenvalues are no special case.

use std::sync::Arc;

use super::algebra::{Memo, from_bases, in_bases, plus_product, product};
use super::{Arguments, Expanded, Expansion};
use crate::expression::atoms::entrywise::unary_at;
use crate::expression::graph::Unary;
use crate::linalg::vector::{all_finite, max_abs};
use crate::linalg::{Dense, Eigen};

/// Below this relative gap, a difference quotient loses more digits than derivatives in its place do.
const CLOSE: f64 = 2e-4;

struct OfEigenvalues {
    function: Unary,
    eigen: Arc<Eigen>,
    /// F, with the entries f[λᵢ, λⱼ].
    differences: Option<Dense>,
    change: Memo<Dense>,
    weights: Memo<Dense>,
}

pub fn expand(function: Unary, at: &Arguments) -> Option<Expanded> {
    let eigen = at.first.eigen()?.clone();
    // An eigenvalue of a singular matrix may come out just outside the domain.
    let noise = f64::EPSILON * eigen.values.len() as f64 * max_abs(&eigen.values);
    let value = eigen.map(|value| match unary_at(function, 0, value) {
        image if image.is_nan() && value.abs() <= noise => unary_at(function, 0, 0.0),
        image => image,
    });
    let (differences, change, weights) = Default::default();
    all_finite(&value.data)
        .then(|| (value, Box::new(OfEigenvalues { function, eigen, differences, change, weights }) as _))
}

fn are_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= CLOSE * a.abs().max(b.abs())
}

fn first_differences(function: Unary, values: &[f64]) -> Dense {
    let images: Vec<f64> = values.iter().map(|&value| unary_at(function, 0, value)).collect();
    Dense::from_fn(values.len(), values.len(), |i, j| {
        let (a, b, slope) = (values[i], values[j], |x| unary_at(function, 1, x));
        match are_close(a, b) {
            // Simpson's rule for the mean of f′.
            true => (slope(a) + 4.0 * slope(0.5 * (a + b)) + slope(b)) / 6.0,
            false => (images[i] - images[j]) / (a - b),
        }
    })
}

fn entrywise(a: &Dense, b: &Dense) -> Dense {
    Dense::new(a.rows, a.cols, a.data.iter().zip(&b.data).map(|(a, b)| a * b).collect())
}

fn rotated(eigen: &Eigen, a: &Dense) -> Dense {
    in_bases(&eigen.vectors, &a.symmetric_part(), &eigen.vectors)
}

impl Expansion for OfEigenvalues {
    /// U (F ∘ UᵀEU) Uᵀ.
    fn tangent(&mut self, changes: &[Dense]) -> Dense {
        let Eigen { values, vectors } = &*self.eigen;
        let f = self.differences.get_or_insert_with(|| first_differences(self.function, values));
        let e = self.change.of(&changes[0], || rotated(&self.eigen, &changes[0]));
        from_bases(vectors, &entrywise(f, e), vectors)
    }

    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense> {
        vec![self.tangent(std::slice::from_ref(weights))]
    }

    /// In the basis U, entry (i, j) is Σₖ f[λᵢ, λₖ, λⱼ] (WᵢₖEₖⱼ + EᵢₖWₖⱼ). Where λᵢ and λⱼ lie apart, that is
    /// (M − Mᵀ)ᵢⱼ / (λᵢ − λⱼ) for M = (F ∘ W) E − W (F ∘ E).
    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense> {
        let Eigen { values, vectors } = &*self.eigen;
        let f = &*self.differences.get_or_insert_with(|| first_differences(self.function, values));
        let e = self.change.of(&changes[0], || rotated(&self.eigen, &changes[0]));
        let w = self.weights.of(weights, || rotated(&self.eigen, weights));
        let m = plus_product(product(&entrywise(f, w), e), -1.0, w, &entrywise(f, e));
        let bends: Vec<f64> = values.iter().map(|&value| unary_at(self.function, 2, value)).collect();
        let second = |i: usize, j: usize, k: usize| match are_close(values[i], values[k]) {
            true => (bends[i] + bends[j] + bends[k]) / 6.0,
            false => (f[(j, i)] - f[(k, j)]) / (values[i] - values[k]),
        };
        let entry = |i: usize, j: usize| match are_close(values[i], values[j]) {
            true => (0..values.len())
                .map(|k| second(i, j, k) * (w[(k, i)] * e[(k, j)] + e[(k, i)] * w[(k, j)]))
                .sum(),
            false => (m[(i, j)] - m[(j, i)]) / (values[i] - values[j]),
        };
        vec![from_bases(vectors, &Dense::from_fn(values.len(), values.len(), entry), vectors)]
    }
}
