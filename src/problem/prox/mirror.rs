//! Terms of a square matrix that is symmetric or skew at every feasible point.

use super::{Builder, ProxSum};
use crate::linalg::random::Random;
use crate::linalg::{Dense, is_positive_semidefinite};

/// The coordinates of each entry below the diagonal of the matrix at `offset`, and of its mirror image.
fn pairs(offset: usize, size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(move |j| (j + 1..size).map(move |i| (offset + i + j * size, offset + j + i * size)))
}

impl ProxSum {
    /// A sum that equals this one where the matrix is `sign` times its transpose, and whose prox keeps it so. Mirrored
    /// entries share their bounds and penalties.
    pub fn mirrored(&self, offset: usize, size: usize, sign: f64) -> Option<ProxSum> {
        if sign < 0.0 || !self.is_separable() {
            return self.keeps_mirrored(offset, size, sign).then(|| self.clone());
        }
        let terms = self.scalars();
        if pairs(offset, size).all(|(a, b)| terms[a] == terms[b]) {
            return Some(self.clone());
        }
        let mut shared: Vec<_> = (0..self.len()).map(|i| terms[i]).collect();
        for (a, b) in pairs(offset, size) {
            let both = terms[a].plus(&terms[b])?.scaled(0.5);
            (shared[a], shared[b]) = (both, both);
        }
        let mut sum = Builder::new(self.len());
        shared.into_iter().enumerate().all(|(i, term)| sum.add_scalar(i, term)).then(|| sum.finish())
    }

    /// Whether the point of its domain that is nearest to the identity matrix is still definite.
    pub fn admits_definite(&self, offset: usize, size: usize) -> bool {
        let (own, mut point) = (offset..offset + size * size, vec![0.0; self.len()]);
        point[own.clone()].iter_mut().step_by(size + 1).for_each(|entry| *entry = 1.0);
        self.project(&mut point);
        let matrix = Dense::new(size, size, point[own].to_vec());
        (0..size).all(|j| matrix[(j, j)] > 0.0) && is_positive_semidefinite(&matrix.into(), 1.0, -1e-6)
    }

    /// As far as the prox of random points of very different sizes shows.
    fn keeps_mirrored(&self, offset: usize, size: usize, sign: f64) -> bool {
        const ROUNDING: f64 = 1e-12;
        let (mut random, mut image) = (Random::new(0), vec![0.0; self.len()]);
        [1e-6, 1.0, 1e6].into_iter().all(|spread| {
            let mut point: Vec<f64> = image.iter().map(|_| spread * random.normal()).collect();
            pairs(offset, size).for_each(|(a, b)| point[b] = sign * point[a]);
            self.prox(&point, &vec![1.0; point.len()], &mut image);
            pairs(offset, size).all(|(a, b)| (image[b] - sign * image[a]).abs() <= ROUNDING * spread)
        })
    }
}
