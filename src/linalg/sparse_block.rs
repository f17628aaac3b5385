//! A sparse matrix times several columns, which are interleaved so that each of its entries is one SIMD operation.

use super::Sparse;
use super::vector::with_simd;

impl Sparse {
    /// output = AᵀY, for the columns of Y one after the other.
    pub(super) fn apply_transposed_to_columns(&self, y: &[f64], output: &mut [f64]) {
        const WIDE: usize = 24;
        for (y, output) in y.chunks(WIDE * self.rows).zip(output.chunks_mut(WIDE * self.cols)) {
            match y.len() / self.rows {
                ..=4 => self.in_lanes::<4>(y, output),
                5..=8 => self.in_lanes::<8>(y, output),
                9..=12 => self.in_lanes::<12>(y, output),
                _ => self.in_lanes::<WIDE>(y, output),
            }
        }
    }

    fn in_lanes<const LANES: usize>(&self, y: &[f64], output: &mut [f64]) {
        let (mut lanes, mut sums) = (vec![[0.0; LANES]; self.rows], vec![[0.0; LANES]; self.cols]);
        for (k, column) in y.chunks(self.rows).enumerate() {
            lanes.iter_mut().zip(column).for_each(|(lane, entry)| lane[k] = *entry);
        }
        with_simd(
            #[inline(always)]
            || {
                for (j, total) in sums.iter_mut().enumerate() {
                    let ((rows, values), mut sum) = (self.col(j), [0.0; LANES]);
                    for (&i, value) in rows.iter().zip(values) {
                        let lane = &lanes[i as usize];
                        for k in 0..LANES {
                            sum[k] += value * lane[k];
                        }
                    }
                    *total = sum;
                }
            },
        );
        for (k, column) in output.chunks_mut(self.cols).enumerate() {
            column.iter_mut().zip(&sums).for_each(|(entry, sum)| *entry = sum[k]);
        }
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
