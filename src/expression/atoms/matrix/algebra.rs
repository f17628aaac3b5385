//! Short names for the matrix algebra of the derivatives, and two common parts of expansions.

use std::cell::LazyCell;

use super::{Expanded, Expansion};
use crate::expression::atoms::scalar::{guarded_dot, times};
use crate::linalg::vector::{axpy, scale, with_simd};
use crate::linalg::{Dense, multiply_add};

/// Up to this many multiply-adds, a general product spends its time on preparations.
const SMALL_PRODUCT: usize = 4096;

/// A B.
pub fn product(a: &Dense, b: &Dense) -> Dense {
    match a.data.len() * b.cols {
        ..=SMALL_PRODUCT => plus_product(Dense::zeros(a.rows, b.cols), 1.0, a, b),
        _ => Dense::product(a.view(), b.view()),
    }
}

/// Aᵀ B.
pub fn inner(a: &Dense, b: &Dense) -> Dense {
    match a.data.len() * b.cols {
        ..=SMALL_PRODUCT => product(&a.transposed(), b),
        _ => Dense::product(a.view().transpose(), b.view()),
    }
}

/// A Bᵀ.
pub fn outer(a: &Dense, b: &Dense) -> Dense {
    match a.data.len() * b.rows {
        ..=SMALL_PRODUCT => product(a, &b.transposed()),
        _ => Dense::product(a.view(), b.view().transpose()),
    }
}

/// `sum` + `factor` A B.
pub fn plus_product(mut sum: Dense, factor: f64, a: &Dense, b: &Dense) -> Dense {
    const LANES: usize = 4;
    if a.data.len() * b.cols > SMALL_PRODUCT {
        multiply_add(sum.view_mut(), factor, a.view(), b.view());
        return sum;
    }
    with_simd(
        #[inline(always)]
        || {
            for j in 0..b.cols {
                let (chunks, rest) = sum.data[j * a.rows..][..a.rows].as_chunks_mut::<LANES>();
                for (first, chunk) in (0..).step_by(LANES).zip(chunks) {
                    let mut sums = [0.0; LANES];
                    for (k, weight) in b.col(j).iter().enumerate() {
                        let entries = &a.data[first + k * a.rows..][..LANES];
                        for lane in 0..LANES {
                            sums[lane] += weight * entries[lane];
                        }
                    }
                    for lane in 0..LANES {
                        chunk[lane] += factor * sums[lane];
                    }
                }
                for (i, entry) in (a.rows - rest.len()..).zip(rest) {
                    for k in 0..a.cols {
                        *entry += factor * a[(i, k)] * b[(k, j)];
                    }
                }
            }
        },
    );
    sum
}

/// `sum` + `factor` A.
pub fn plus(mut sum: Dense, factor: f64, a: &Dense) -> Dense {
    axpy(factor, &a.data, &mut sum.data);
    sum
}

pub fn scaled(factor: f64, mut a: Dense) -> Dense {
    scale(factor, &mut a.data);
    a
}

/// A diag(`factors`).
pub fn scaled_columns(mut a: Dense, factors: impl IntoIterator<Item = f64>) -> Dense {
    factors.into_iter().enumerate().for_each(|(j, factor)| scale(factor, a.col_mut(j)));
    a
}

/// Uᵀ A V.
pub fn in_bases(u: &Dense, a: &Dense, v: &Dense) -> Dense {
    inner(u, &product(a, v))
}

/// U A Vᵀ.
pub fn from_bases(u: &Dense, a: &Dense, v: &Dense) -> Dense {
    outer(&product(u, a), v)
}

/// What was last computed from a matrix. The Hessian products at a point share their weights, and the two
/// sweeps of one product share their direction.
pub struct Memo<T>(Option<(Dense, T)>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Memo<T> {
    pub fn of(&mut self, key: &Dense, compute: impl FnOnce() -> T) -> &T {
        self.0.take_if(|(held, _)| held != key);
        &self.0.get_or_insert_with(|| (key.clone(), compute())).1
    }
}

/// A number with its gradient, and with the Hessian's product as a function of the gradient and a change.
pub fn scalar(
    value: f64,
    gradient: impl FnOnce() -> Dense + Send + 'static,
    hessian: impl Fn(&Dense, &Dense) -> Dense + Send + 'static,
) -> Expanded {
    let expansion = Scalar { gradient: LazyCell::new(Box::new(gradient)), hessian: Box::new(hessian) };
    (Dense::scalar(value), Box::new(expansion))
}

type HessianProduct = Box<dyn Fn(&Dense, &Dense) -> Dense + Send>;

struct Scalar {
    gradient: LazyCell<Dense, Box<dyn FnOnce() -> Dense + Send>>,
    hessian: HessianProduct,
}

fn weighted(weights: &Dense, mut a: Dense) -> Vec<Dense> {
    a.data.iter_mut().for_each(|entry| *entry = times(weights.data[0], *entry));
    vec![a]
}

impl Expansion for Scalar {
    fn tangent(&mut self, changes: &[Dense]) -> Dense {
        Dense::scalar(guarded_dot(&self.gradient.data, &changes[0].data))
    }

    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense> {
        let data = self.gradient.data.iter().map(|&entry| times(weights.data[0], entry)).collect();
        vec![Dense { data, ..*self.gradient }]
    }

    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense> {
        weighted(weights, (self.hessian)(&self.gradient, &changes[0]))
    }
}
