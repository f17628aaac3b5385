//! The vector instructions that the kernels for products are written in. pulp offers AVX-512 only to all of its users
//! at once, which would compile every loop once more, for no gain outside these kernels.

use pulp::Simd;
use pulp::bytemuck::{Pod, cast_slice, cast_slice_mut};

pub trait Lanes: Copy {
    type Vector: Pod;
    const WIDTH: usize = size_of::<Self::Vector>() / size_of::<f64>();

    fn splat(self, value: f64) -> Self::Vector;
    /// a b + c.
    fn mul_add(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;
    fn sum(self, vector: Self::Vector) -> f64;

    /// The first `count` vectors of some entries.
    #[inline(always)]
    fn vectors(entries: &[f64], count: usize) -> &[Self::Vector] {
        &cast_slice(&entries[..count * Self::WIDTH])[..count]
    }

    #[inline(always)]
    fn vectors_mut(entries: &mut [f64], count: usize) -> &mut [Self::Vector] {
        &mut cast_slice_mut(&mut entries[..count * Self::WIDTH])[..count]
    }
}

pub trait Kernel {
    /// `TILE` times six vectors fit in the registers. It must be `#[inline(always)]`, with all that it calls.
    fn run<L: Lanes, const TILE: usize>(self, lanes: L);
}

#[derive(Clone, Copy)]
struct Portable<S>(S);

impl<S: Simd> Lanes for Portable<S> {
    type Vector = S::f64s;

    #[inline(always)]
    fn splat(self, value: f64) -> S::f64s {
        self.0.splat_f64s(value)
    }

    #[inline(always)]
    fn mul_add(self, a: S::f64s, b: S::f64s, c: S::f64s) -> S::f64s {
        self.0.mul_add_e_f64s(a, b, c)
    }

    #[inline(always)]
    fn sum(self, vector: S::f64s) -> f64 {
        self.0.reduce_sum_f64s(vector)
    }
}

impl<K: Kernel> pulp::WithSimd for Portable<K> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.0.run::<_, 2>(Portable(simd));
    }
}

/// Runs a kernel with the widest vectors that there are, or with those of at most four lanes unless `is_long`. Returns it
/// on a processor that has none.
pub fn dispatch<K: Kernel>(kernel: K, is_long: bool) -> Option<K> {
    #[cfg(target_arch = "x86_64")]
    if is_long && is_x86_feature_detected!("avx512f") {
        // SAFETY: the processor has the feature.
        unsafe { avx512::run(kernel) };
        return None;
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = is_long;
    match pulp::Arch::new() {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        pulp::Arch::V3(simd) => Simd::vectorize(simd, Portable(kernel)),
        #[cfg(target_arch = "aarch64")]
        pulp::Arch::Neon(simd) => Simd::vectorize(simd, Portable(kernel)),
        _ => return Some(kernel),
    }
    None
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::arch::x86_64::{__m512d, _mm512_fmadd_pd, _mm512_reduce_add_pd, _mm512_set1_pd};
    use std::mem::transmute;

    use pulp::f64x8;

    use super::{Kernel, Lanes};

    /// Only [`run`] makes one, so the processor has the instructions.
    #[derive(Clone, Copy)]
    struct Avx512;

    #[target_feature(enable = "avx512f")]
    pub fn run(kernel: impl Kernel) {
        kernel.run::<_, 4>(Avx512);
    }

    // SAFETY: `self` proves the feature, and both vector types are eight plain doubles.
    impl Lanes for Avx512 {
        type Vector = f64x8;

        #[inline(always)]
        fn splat(self, value: f64) -> f64x8 {
            unsafe { transmute::<__m512d, f64x8>(_mm512_set1_pd(value)) }
        }

        #[inline(always)]
        fn mul_add(self, a: f64x8, b: f64x8, c: f64x8) -> f64x8 {
            let native = transmute::<f64x8, __m512d>;
            unsafe { transmute::<__m512d, f64x8>(_mm512_fmadd_pd(native(a), native(b), native(c))) }
        }

        #[inline(always)]
        fn sum(self, vector: f64x8) -> f64 {
            unsafe { _mm512_reduce_add_pd(transmute::<f64x8, __m512d>(vector)) }
        }
    }
}
