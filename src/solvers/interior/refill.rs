//! Sparse matrices that are linear in the entries of other matrices, and keep their pattern.

use crate::linalg::Sparse;

/// An entry of the result gains `factor` times the source entry with this number.
pub struct Link {
    pub row: u32,
    pub column: u32,
    pub source: u32,
    pub factor: f64,
}

pub struct Refill {
    /// The part that never changes, with zeros for the rest.
    pub base: Sparse,
    /// The place among the values, the source and the factor.
    links: Vec<(u32, u32, f64)>,
}

impl Refill {
    pub fn new(rows: usize, cols: usize, mut constant: Vec<(u32, u32, f64)>, links: &[Link]) -> Self {
        constant.extend(links.iter().map(|link| (link.row, link.column, 0.0)));
        let base = Sparse::from_triplets(rows, cols, &constant);
        let place = |link: &Link| {
            let column = link.column as usize;
            base.starts[column] + base.col(column).0.partition_point(|&row| row < link.row)
        };
        Self {
            links: links.iter().map(|link| (place(link) as u32, link.source, link.factor)).collect(),
            base,
        }
    }

    pub fn reset(&self, matrix: &mut Sparse) {
        matrix.values.copy_from_slice(&self.base.values);
    }

    /// Adds `weight` times the sources numbered from `first` on.
    pub fn add(&self, first: usize, sources: &[f64], weight: f64, matrix: &mut Sparse) {
        for &(place, source, factor) in &self.links {
            if let Some(value) = sources.get((source as usize).wrapping_sub(first)) {
                matrix.values[place as usize] += weight * factor * value;
            }
        }
    }

    /// Multiplies entry (i, j) by `scale(i, j)` from now on.
    pub fn rescale(&mut self, scale: impl Fn(usize, usize) -> f64) {
        let mut factors = Vec::with_capacity(self.base.values.len());
        (0..self.base.cols).for_each(|j| factors.extend(self.base.entries(j).map(|(i, _)| scale(i, j))));
        self.base.values.iter_mut().zip(&factors).for_each(|(value, factor)| *value *= factor);
        self.links.iter_mut().for_each(|link| link.2 *= factors[link.0 as usize]);
    }
}
