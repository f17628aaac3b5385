//! Retractions onto the real Stiefel manifold.

use super::layout::{inner, times};
use crate::linalg::Dense;
use crate::linalg::vector::{axpy, dot, norm, scale};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retraction {
    Polar,
    Qr,
    Cayley,
    Exponential,
}

impl Retraction {
    pub const NAMES: [&'static str; 4] = ["polar", "qr", "cayley", "exponential"];

    pub fn named(name: &str) -> Option<Self> {
        let all = [Self::Polar, Self::Qr, Self::Cayley, Self::Exponential];
        Self::NAMES.iter().position(|known| *known == name).map(|k| all[k])
    }
}

fn side_by_side(a: &Dense, b: &Dense) -> Dense {
    Dense::new(a.rows, a.cols + b.cols, [&a.data[..], &b.data[..]].concat())
}

/// Y(YᵀY)^(−½) and whether Y was well conditioned, or `None` if its rank is deficient.
pub(super) fn polar_factor(mut y: Dense) -> Option<(Dense, bool)> {
    /// Forming YᵀY squares the condition number, so an ill-conditioned Y takes another round.
    const WELL_CONDITIONED: f64 = 4.0;
    const DEFICIENT: f64 = 1e14;
    let mut was_easy = true;
    loop {
        let eigen = inner(&y, &y).symmetric_eigen()?;
        let (least, most) = (eigen.values[0], eigen.values[y.cols - 1]);
        if least <= most / DEFICIENT {
            return None;
        }
        y = times(&y, &eigen.map(|value| value.sqrt().recip()));
        if most <= WELL_CONDITIONED * least {
            return Some((y, was_easy));
        }
        was_easy = false;
    }
}

/// Y ← Y(3I − YᵀY)/2 until Y is its own polar factor, for a Y of at most `LEN` entries. False, with the polar factor
/// unchanged, if Y is too near a lower rank for that to converge soon.
pub(super) fn newton_schulz<const LEN: usize>(y: &mut [f64], rows: usize) -> bool {
    /// The squared error at which one more round reaches rounding.
    const LAST_ROUND: f64 = 1e-17;
    const MOST_ROUNDS: usize = 12;
    let (cols, mut gap, mut old) = (y.len() / rows, [0.0; LEN], [0.0; LEN]);
    for _ in 0..MOST_ROUNDS {
        old[..y.len()].copy_from_slice(y);
        let column = |j: usize| &old[j * rows..(j + 1) * rows];
        for (i, j) in (0..cols).flat_map(|j| (0..=j).map(move |i| (i, j))) {
            gap[i + j * cols] =
                column(i).iter().zip(column(j)).map(|(a, b)| a * b).sum::<f64>() - f64::from(i == j);
            gap[j + i * cols] = gap[i + j * cols];
        }
        let error: f64 = gap[..cols * cols].iter().map(|entry| entry * entry).sum();
        if !error.is_finite() {
            return false;
        }
        // A singular value above √3 would change its sign.
        let squared_norm = 1.0 + error.sqrt();
        if squared_norm > 2.5 {
            y.iter_mut().for_each(|entry| *entry *= (2.0 / squared_norm).sqrt());
            continue;
        }
        for (j, target) in y.chunks_exact_mut(rows).enumerate() {
            for i in 0..cols {
                target.iter_mut().zip(column(i)).for_each(|(out, y)| *out -= 0.5 * gap[i + j * cols] * y);
            }
        }
        if error <= LAST_ROUND {
            return true;
        }
    }
    false
}

/// Gram-Schmidt, run twice for accuracy. It gives R a positive diagonal, without which the map would
/// flip columns and be no retraction.
pub(super) fn q_factor(mut y: Dense) -> Dense {
    for j in 0..y.cols {
        let (done, rest) = y.data.split_at_mut(j * y.rows);
        let column = &mut rest[..y.rows];
        for earlier in done.chunks(y.rows).chain(done.chunks(y.rows)) {
            axpy(-dot(earlier, column), earlier, column);
        }
        scale(norm(column).recip(), column);
    }
    y
}

/// (I − W/2)⁻¹(I + W/2)X for W = PVXᵀ − XVᵀP with P = I − XXᵀ/2. W = UZᵀ has rank 2p, so the
/// inverse needed is only that large.
pub(super) fn cayley((x, mut v): (Dense, Dense)) -> Option<Dense> {
    axpy(-0.5, &times(&x, &inner(&x, &v)).data, &mut v.data);
    let u = side_by_side(&v, &x);
    scale(-1.0, &mut v.data);
    let z = side_by_side(&x, &v);
    let mut middle = Dense::identity(u.cols);
    axpy(-0.5, &inner(&z, &u).data, &mut middle.data);
    let mut y = times(&u, &times(&middle.inverse_and_log_det()?.0, &inner(&z, &x)));
    axpy(1.0, &x.data, &mut y.data);
    Some(y)
}

/// The geodesic of the embedded metric: [X V] exp([A −S; I A]) [exp(−A); 0], with A = XᵀV, S = VᵀV.
pub(super) fn geodesic((x, v): (Dense, Dense)) -> Option<Dense> {
    let (p, mut a, s) = (x.cols, inner(&x, &v), inner(&v, &v));
    let generator = Dense::from_fn(2 * p, 2 * p, |i, j| match (i < p, j < p) {
        (true, false) => -s[(i, j - p)],
        (false, true) => f64::from(i - p == j),
        _ => a[(i % p, j % p)],
    });
    let left_half = exponential(generator)?.select_columns(&Vec::from_iter(0..p));
    scale(-1.0, &mut a.data);
    Some(times(&side_by_side(&x, &v), &times(&left_half, &exponential(a)?)))
}

/// By scaling, a Taylor series and squaring.
fn exponential(mut a: Dense) -> Option<Dense> {
    /// Enough for full precision at a norm of ½.
    const TERMS: u32 = 16;
    let size = Some(norm(&a.data)).filter(|size| size.is_finite())?;
    let squarings = (2.0 * size).log2().ceil().max(0.0) as i32;
    scale(0.5f64.powi(squarings), &mut a.data);
    let mut sum = Dense::identity(a.rows);
    for k in (1..=TERMS).rev() {
        let product = times(&a, &sum);
        sum = Dense::identity(a.rows);
        axpy(f64::from(k).recip(), &product.data, &mut sum.data);
    }
    Some((0..squarings).fold(sum, |power, _| times(&power, &power)))
}
