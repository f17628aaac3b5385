//! Operations on slices.

/// Runs `body` with the widest SIMD instructions that this processor has. The closure and all that
/// it calls must be `#[inline(always)]` to profit.
#[inline(always)]
pub fn with_simd<R>(body: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(body)
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    with_simd(
        #[inline(always)]
        || inline_dot(a, b),
    )
}

/// Separate partial sums let the loop vectorise, and fix the order of additions on every processor.
#[inline(always)]
pub fn inline_dot(a: &[f64], b: &[f64]) -> f64 {
    const LANES: usize = 16;
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let quarters: [f64; 4] = std::array::from_fn(|k| (sums[k] + sums[k + 4]) + (sums[k + 8] + sums[k + 12]));
    let rest = a_rest.iter().zip(b_rest).fold(0.0, |sum, (a, b)| sum + a * b);
    (quarters[0] + quarters[1]) + (quarters[2] + quarters[3]) + rest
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
    a.iter().fold(0.0, |largest, v| if v.abs() > largest { v.abs() } else { largest })
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}

/// y += factor * x.
pub fn axpy(factor: f64, x: &[f64], y: &mut [f64]) {
    debug_assert_eq!(x.len(), y.len());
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
    a.iter().fold(true, |finite, v| finite & v.is_finite())
}

pub fn gather(source: &[f64], indices: &[usize]) -> Vec<f64> {
    indices.iter().map(|&i| source[i]).collect()
}

pub fn scatter(values: &[f64], indices: &[usize], target: &mut [f64]) {
    for (&i, &value) in indices.iter().zip(values) {
        target[i] = value;
    }
}
