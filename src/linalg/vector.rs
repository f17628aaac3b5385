//! Operations on slices.

/// Runs `body` with the widest SIMD instructions that this processor has. The closure and all that
/// it calls must be `#[inline(always)]` to profit.
#[inline(always)]
pub fn with_simd<R>(body: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(body)
}

/// In entries.
pub const CACHE_LINE: usize = 8;

/// Asks for the cache line `ahead` entries past this one, which need not exist.
#[inline(always)]
pub fn prefetch<T>(entry: &T, ahead: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every such processor has SSE, and a prefetch neither reads nor faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(entry).cast::<f64>().wrapping_add(ahead).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (entry, ahead);
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    #[cfg(test)]
    assert_eq!(a.len(), b.len());
    with_simd(
        #[inline(always)]
        || inline_dot(a, b),
    )
}

#[inline(always)]
pub fn inline_dot(a: &[f64], b: &[f64]) -> f64 {
    inline_sum(
        [a, b],
        #[inline(always)]
        |[a, b]| a * b,
    )
}

/// The sum of a term of the matching entries of some vectors.
#[inline(always)]
pub fn sum_of<const N: usize>(vectors: [&[f64]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    with_simd(
        #[inline(always)]
        || inline_sum(vectors, term),
    )
}

/// Sets each entry of `output` to a function of the matching entries of some vectors.
#[inline(always)]
pub fn combine<const N: usize>(output: &mut [f64], vectors: [&[f64]; N], entry: impl Fn([f64; N]) -> f64) {
    with_simd(
        #[inline(always)]
        || {
            let (len, mut vectors, mut entries) = (output.len(), vectors, [0.0; N]);
            vectors.iter_mut().for_each(|vector| *vector = &vector[..len]);
            for (i, out) in output.iter_mut().enumerate() {
                entries.iter_mut().zip(&vectors).for_each(|(entry, vector)| *entry = vector[i]);
                *out = entry(entries);
            }
        },
    );
}

/// Separate partial sums let the loop vectorise, and fix the order of additions on every processor.
#[inline(always)]
#[expect(
    clippy::needless_range_loop,
    reason = "these indices run within each vector, not over the list of them"
)]
fn inline_sum<const N: usize>(vectors: [&[f64]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    const LANES: usize = 16;
    let (len, mut sums) = (vectors[0].len(), [0.0; LANES]);
    let mut blocks: [&[[f64; LANES]]; N] = [&[]; N];
    for k in 0..N {
        blocks[k] = &vectors[k].as_chunks().0[..len / LANES];
    }
    let mut entries = [0.0; N];
    for block in 0..len / LANES {
        for (lane, sum) in sums.iter_mut().enumerate() {
            for k in 0..N {
                entries[k] = blocks[k][block][lane];
            }
            *sum += term(entries);
        }
    }
    let mut rest = 0.0;
    for i in len - len % LANES..len {
        for k in 0..N {
            entries[k] = vectors[k][i];
        }
        rest += term(entries);
    }
    let quarter = |k: usize| (sums[k] + sums[k + 4]) + (sums[k + 8] + sums[k + 12]);
    (quarter(0) + quarter(1)) + (quarter(2) + quarter(3)) + rest
}

/// The 2-norm, safe from overflow and underflow.
pub fn norm(a: &[f64]) -> f64 {
    let squares = dot(a, a);
    if squares.is_nan() || (1e-280..1e280).contains(&squares) {
        return squares.sqrt();
    }
    let largest = max_abs(a);
    if largest == 0.0 || largest.is_infinite() {
        return largest;
    }
    largest * a.iter().map(|v| (v / largest).powi(2)).sum::<f64>().sqrt()
}

/// Ignores NaN.
pub fn max_abs(a: &[f64]) -> f64 {
    max_abs_of([a], |[a]| a)
}

/// The largest magnitude of a term of the matching entries of some vectors. Ignores NaN.
#[inline(always)]
#[expect(
    clippy::needless_range_loop,
    reason = "these indices run within each vector, not over the list of them"
)]
pub fn max_abs_of<const N: usize>(vectors: [&[f64]; N], term: impl Fn([f64; N]) -> f64) -> f64 {
    const LANES: usize = 16;
    let larger = |largest: f64, v: f64| if v.abs() > largest { v.abs() } else { largest };
    let (len, mut lanes) = (vectors[0].len(), [0.0; LANES]);
    let blocks = vectors.map(|vector| &vector.as_chunks::<LANES>().0[..len / LANES]);
    let rest = (len - len % LANES..len).map(|i| term(vectors.map(|vector| vector[i]))).fold(0.0, larger);
    if len < LANES {
        return rest;
    }
    with_simd(
        #[inline(always)]
        || {
            let mut entries = [0.0; N];
            for block in 0..len / LANES {
                for lane in 0..LANES {
                    for k in 0..N {
                        entries[k] = blocks[k][block][lane];
                    }
                    lanes[lane] = larger(lanes[lane], term(entries));
                }
            }
        },
    );
    lanes.into_iter().fold(rest, larger)
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    sum_of([a, b], |[a, b]| (a - b) * (a - b)).sqrt()
}

/// y += factor * x.
pub fn axpy(factor: f64, x: &[f64], y: &mut [f64]) {
    #[cfg(test)]
    assert_eq!(x.len(), y.len());
    with_simd(
        #[inline(always)]
        || y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x),
    );
}

pub fn scale(factor: f64, x: &mut [f64]) {
    x.iter_mut().for_each(|x| *x *= factor);
}

/// output = a + factor * b.
pub fn add_scaled(a: &[f64], factor: f64, b: &[f64], output: &mut [f64]) {
    for ((out, a), b) in output.iter_mut().zip(a).zip(b) {
        *out = a + factor * b;
    }
}

pub fn all_finite(a: &[f64]) -> bool {
    // Zero times an entry is NaN unless that is finite.
    match a.len() {
        ..64 => a.iter().fold(true, |finite, v| finite & v.is_finite()),
        _ => sum_of([a], |[v]| 0.0 * v) == 0.0,
    }
}

pub fn gather(source: &[f64], indices: &[usize]) -> Vec<f64> {
    indices.iter().map(|&i| source[i]).collect()
}

pub fn scatter(values: &[f64], indices: &[usize], target: &mut [f64]) {
    for (&i, &value) in indices.iter().zip(values) {
        target[i] = value;
    }
}
