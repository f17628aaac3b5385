//! exp and log without branches or tables, so that loops over them vectorise. Each is within one
//! unit in the last place, and gives the same bits on every processor. They rest on fused multiply-adds,
//! which are single instructions only under `with_simd`.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E, SQRT_2};

/// ln 2 in two parts. The first ends in 21 zero bits, so its product with an exponent is exact.
const LN_2_HEAD: f64 = f64::from_bits(0x3FE6_2E42_FEE0_0000);
const LN_2_TAIL: f64 = 1.908_214_929_270_587_7e-10;
/// Adding 1.5 · 2⁵² rounds to an integer, and leaves that integer in the lowest bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
const FRACTION_BITS: u32 = 52;
const EXPONENT_BIAS: u64 = 1023;

/// 1/2!, 1/3!, …, 1/13!.
const EXP_SERIES: [f64; 12] = {
    let (mut terms, mut factorial, mut k) = ([0.0; 12], 1.0, 0);
    while k < terms.len() {
        factorial *= (k + 2) as f64;
        terms[k] = 1.0 / factorial;
        k += 1;
    }
    terms
};

/// 2/3, 2/5, …, 2/25.
const LOG_SERIES: [f64; 12] = {
    let (mut terms, mut k) = ([0.0; 12], 0);
    while k < terms.len() {
        terms[k] = 2.0 / (2 * k + 3) as f64;
        k += 1;
    }
    terms
};

/// Estrin's scheme, whose short chains of dependence keep the processor's pipelines full.
#[inline(always)]
fn polynomial(c: &[f64; 12], x: f64) -> f64 {
    let square = x * x;
    let fourth = square * square;
    let low = c[3].mul_add(x, c[2]).mul_add(square, c[1].mul_add(x, c[0]));
    let middle = c[7].mul_add(x, c[6]).mul_add(square, c[5].mul_add(x, c[4]));
    let high = c[11].mul_add(x, c[10]).mul_add(square, c[9].mul_add(x, c[8]));
    high.mul_add(fourth, middle).mul_add(fourth, low)
}

/// 2ᵏ, given k + [`ROUNDER`].
#[inline(always)]
fn power_of_two(rounded: f64) -> f64 {
    f64::from_bits(rounded.to_bits().wrapping_add(EXPONENT_BIAS) << FRACTION_BITS)
}

/// k and e such that exp(x) = 2ᵏ(1 + e).
#[inline(always)]
fn split_exponential(x: f64) -> (f64, f64) {
    let k = x.mul_add(LOG2_E, ROUNDER) - ROUNDER;
    let rest = k.mul_add(-LN_2_TAIL, k.mul_add(-LN_2_HEAD, x));
    (k, (rest * rest).mul_add(polynomial(&EXP_SERIES, rest), rest))
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    // Past these bounds the result is 0 or infinite.
    let (k, excess) = split_exponential(x.clamp(-746.0, 710.0));
    // Two factors reach the subnormal numbers and infinity, which one alone cannot.
    let half = k.mul_add(0.5, ROUNDER);
    excess.mul_add(power_of_two(half), power_of_two(half)) * power_of_two(k - half + 2.0 * ROUNDER)
}

/// exp(x) − 1 for x ≤ 0.
#[inline(always)]
pub fn exp_m1_of_negative(x: f64) -> f64 {
    let (k, excess) = split_exponential(x.clamp(-40.0, 0.0));
    let scale = power_of_two(k + ROUNDER);
    scale.mul_add(excess, scale - 1.0)
}

/// log(2ᵏ(1 + f)) for 1 + f between √½ and √2.
#[inline(always)]
fn reduced_ln(k: f64, f: f64) -> f64 {
    // log(1 + f) = 2 atanh(s), arranged so that f itself is added last and unrounded.
    let s = f / (2.0 + f);
    let half_square = 0.5 * f * f;
    let series = (s * s).mul_add(polynomial(&LOG_SERIES, s * s), half_square);
    k.mul_add(LN_2_HEAD, f + s.mul_add(series, k.mul_add(LN_2_TAIL, -half_square)))
}

/// log(1 + x) for x between 0 and 1.
#[inline(always)]
pub fn ln_1p_of_fraction(x: f64) -> f64 {
    let halved = x > SQRT_2 - 1.0;
    reduced_ln(if halved { 1.0 } else { 0.0 }, if halved { x.mul_add(0.5, -0.5) } else { x })
}

#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const LIFT: f64 = (1u64 << 54) as f64;
    let subnormal = x < f64::MIN_POSITIVE;
    let bits = if subnormal { x * LIFT } else { x }.to_bits();
    // x = 2ᵏ(1 + f), with 1 + f between √½ and √2.
    let shifted = bits.wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let biased = f64::from_bits(ROUNDER.to_bits() | shifted >> FRACTION_BITS) - ROUNDER;
    let k = biased - if subnormal { EXPONENT_BIAS + 54 } else { EXPONENT_BIAS } as f64;
    let f = f64::from_bits((shifted & ((1 << FRACTION_BITS) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let regular = reduced_ln(k, f);
    let edge = if x == 0.0 { f64::NEG_INFINITY } else { x };
    let edge = if x < 0.0 { f64::NAN } else { edge };
    if (x > 0.0) & (x < f64::INFINITY) { regular } else { edge }
}

#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    let lost = (x - (sum - 1.0)) / sum;
    ln(sum) + if lost.is_nan() { 0.0 } else { lost }
}
