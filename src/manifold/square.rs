//! The Stiefel manifold's B(X)V and B(X)ᵀλ for tiny square matrices, unrolled, since a graph has thousands of them.
//! The equations come in the order of `stiefel`: each column's length, then its products with those before it.

use std::f64::consts::FRAC_1_SQRT_2;

pub fn apply<const N: usize>(x: &[f64], v: &[f64], output: &mut [f64]) {
    let (x, v) = (&x.as_chunks::<N>().0[..N], &v.as_chunks::<N>().0[..N]);
    let product = |i: usize, j: usize| x[i].iter().zip(&v[j]).fold(0.0, |sum, (x, v)| sum + x * v);
    for j in 0..N {
        let first = j * (j + 1) / 2;
        output[first] = product(j, j);
        for i in 0..j {
            output[first + 1 + i] = FRAC_1_SQRT_2 * (product(i, j) + product(j, i));
        }
    }
}

pub fn add_adjoint<const N: usize>(x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
    let (x, output) = (&x.as_chunks::<N>().0[..N], &mut output.as_chunks_mut::<N>().0[..N]);
    for (j, target) in output.iter_mut().enumerate() {
        for (i, column) in x.iter().enumerate() {
            let first = i.max(j) * (i.max(j) + 1) / 2;
            let share =
                factor * if i == j { weights[first] } else { FRAC_1_SQRT_2 * weights[first + 1 + i.min(j)] };
            (0..N).for_each(|k| target[k] += share * column[k]);
        }
    }
}
