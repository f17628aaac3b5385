//! A sparse matrix times several columns, which are interleaved so that each of its entries is one SIMD operation.

use super::Sparse;
use super::vector::with_simd;

impl Sparse {
    /// output = AᵀY, for the columns of Y one after the other.
    pub(super) fn apply_transposed_to_columns(&self, y: &[f64], output: &mut [f64]) {
        const WIDE: usize = 24;
        let mut work = Vec::new();
        for (y, output) in y.chunks(WIDE * self.rows).zip(output.chunks_mut(WIDE * self.cols)) {
            match y.len() / self.rows {
                ..=4 => self.in_lanes::<4>(y, output, &mut work),
                5..=8 => self.in_lanes::<8>(y, output, &mut work),
                9..=12 => self.in_lanes::<12>(y, output, &mut work),
                _ => self.in_lanes::<WIDE>(y, output, &mut work),
            }
        }
    }

    fn in_lanes<const LANES: usize>(&self, y: &[f64], output: &mut [f64], work: &mut Vec<f64>) {
        work.resize(LANES * self.rows, 0.0);
        let (lanes, count) = (work.as_chunks_mut::<LANES>().0, y.len() / self.rows);
        for (i, lane) in lanes.iter_mut().enumerate() {
            for k in 0..count {
                lane[k] = y[i + k * self.rows];
            }
        }
        with_simd(
            #[inline(always)]
            || {
                for j in 0..self.cols {
                    let mut sum = [0.0; LANES];
                    for at in self.starts[j]..self.starts[j + 1] {
                        let (value, lane) = (self.values[at], &lanes[self.indices[at] as usize]);
                        for k in 0..LANES {
                            sum[k] += value * lane[k];
                        }
                    }
                    for k in 0..count {
                        output[j + k * self.cols] = sum[k];
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use crate::linalg::random::Random;
    use crate::linalg::vector::distance;
    use crate::linalg::{Dense, Sparse};

    #[test]
    fn any_number_of_columns_matches_the_dense_product() {
        let mut random = Random::new(0);
        let a = Dense::from_fn(7, 5, |_, _| random.normal().max(0.0));
        for count in 1..40 {
            let (y, mut output) = (Dense::new(7, count, random.normals(7 * count)), vec![1.0; 5 * count]);
            Sparse::from_dense(&a).apply_transposed_to_columns(&y.data, &mut output);
            assert!(distance(&output, &Dense::product(a.view().transpose(), y.view()).data) < 1e-13);
        }
    }
}
