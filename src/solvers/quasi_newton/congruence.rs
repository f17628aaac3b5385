//! V ↦ X V X for a definite matrix X among the unknowns. It inverts the Hessian of −logdet X, whose condition is the
//! square of X's, and so it nearly inverts that of a Gaussian likelihood.

use std::ops::Range;

use crate::linalg::{Dense, Sparse};
use crate::problem::MatrixVariable;

pub struct Congruence {
    /// X's entries among the unknowns of the solve. Its others are zero.
    pub places: Range<usize>,
    pattern: Sparse,
    /// For each entry, the one across the diagonal.
    mirrors: Vec<usize>,
}

impl Congruence {
    /// For a solve on the ascending unknowns `kept`. `None` unless those hold
    /// X's diagonal, and are symmetric.
    pub fn new(variable: &MatrixVariable, kept: &[usize]) -> Option<Self> {
        let (offset, size) = (variable.offset, variable.shape.rows);
        let place = |column: usize| kept.partition_point(|&j| j < offset + column * size);
        let (places, mut pattern) = (place(0)..place(size), Sparse::with_rows(size));
        for column in 0..size {
            let entry = |k: usize| (kept[k] - offset - column * size, (k - places.start) as f64);
            pattern.push_column((place(column)..place(column + 1)).map(entry));
            pattern.col(column).0.contains(&(column as u32)).then_some(())?;
        }
        let turned = pattern.transposed();
        let mirrors = turned.values.iter().map(|&k| k as usize).collect();
        (turned.starts == pattern.starts && turned.indices == pattern.indices).then_some(Self {
            places,
            pattern,
            mirrors,
        })
    }

    /// The nonzeros of the matrix in a whole vector.
    fn matrix(&self, whole: &[f64]) -> Sparse {
        let (mut matrix, mut values) =
            (Sparse::with_rows(self.pattern.rows), whole[self.places.clone()].iter());
        for j in 0..self.pattern.cols {
            let entries = self.pattern.col(j).0.iter().zip(&mut values).filter(|entry| *entry.1 != 0.0);
            matrix.push_column(entries.map(|(&i, &value)| (i as usize, value)));
        }
        matrix
    }

    /// About the diagonal of the Hessian of −logdet X.
    pub fn curvatures(&self, x: &[f64]) -> Vec<f64> {
        let (matrix, mut all) = (self.matrix(x), Vec::with_capacity(self.places.len()));
        let inverse: Vec<f64> = (0..matrix.cols).map(|j| matrix.get(j, j).recip()).collect();
        (0..matrix.cols)
            .for_each(|j| all.extend(self.pattern.entries(j).map(|(i, _)| inverse[i] * inverse[j])));
        all
    }

    /// The entries of X V X at `places`, for each V, times those of a `mask` of zeros and ones. All three come from whole
    /// vectors.
    pub fn apply<const N: usize>(&self, x: &[f64], inputs: [&[f64]; N], mask: &[f64]) -> [Vec<f64>; N] {
        /// A blocked product does this many multiply-adds in the time of a sparse one.
        const BLOCKED_SPEEDUP: usize = 12;
        let (x, mask, size) = (self.matrix(x), &mask[self.places.clone()], self.pattern.cols);
        let full = (BLOCKED_SPEEDUP * x.product_cost(&x) > size.pow(3)).then(|| x.to_dense());
        inputs.map(|input| {
            let (v, mut column, mut image) = (self.matrix(input), vec![0.0; size], vec![0.0; mask.len()]);
            let whole = full.as_ref().map(|x| {
                Dense::symmetric_product(x.view(), Dense::product(v.to_dense().view(), x.view()).view())
            });
            for j in 0..size {
                if whole.is_none() {
                    column.fill(0.0);
                    x.entries(j).for_each(|(k, factor)| v.add_column(k, factor, &mut column));
                }
                // One triangle is copied to the other, so that X stays exactly symmetric.
                let entries = self.pattern.entries(j).map(|entry| entry.0).zip(self.pattern.starts[j]..);
                for (i, k) in entries.filter(|&(i, k)| i >= j && mask[k] != 0.0) {
                    image[k] = whole.as_ref().map_or_else(|| x.column_dot(i, &column), |whole| whole[(i, j)]);
                    image[self.mirrors[k]] = image[k] * mask[self.mirrors[k]];
                }
            }
            image
        })
    }
}
