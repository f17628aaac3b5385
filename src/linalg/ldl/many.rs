//! Solves for many right-hand sides at once, which lie interleaved so that each entry of L is one SIMD operation.

use super::Ldl;
use crate::linalg::Dense;
use crate::linalg::vector::with_simd;

/// The right-hand sides that go through the factor together.
const LANES: usize = 8;

impl Ldl {
    /// The numbers stored in the factor.
    pub fn entries(&self) -> usize {
        self.symbolic.entries()
    }

    /// Each row of `sides` is one right-hand side.
    pub fn solve_many(&self, sides: &mut Dense) {
        let (order, mut work) = (&self.symbolic.order, vec![[0.0; LANES]; sides.cols]);
        for first in (0..sides.rows).step_by(LANES) {
            let count = LANES.min(sides.rows - first);
            for (lanes, &i) in work.iter_mut().zip(order) {
                lanes
                    .iter_mut()
                    .zip(&sides.col(i as usize)[first..])
                    .for_each(|(lane, entry)| *lane = *entry);
            }
            with_simd(
                #[inline(always)]
                || self.substitute(&mut work),
            );
            for (lanes, &i) in work.iter().zip(order) {
                sides.col_mut(i as usize)[first..first + count]
                    .iter_mut()
                    .zip(lanes)
                    .for_each(|(entry, lane)| *entry = *lane);
            }
        }
    }

    #[inline(always)]
    fn substitute(&self, x: &mut [[f64; LANES]]) {
        let symbolic = &self.symbolic;
        for node in &symbolic.supernodes {
            let rows = &symbolic.rows[node.rows.clone()];
            for j in 0..node.width {
                let (solved, column) = (x[node.first + j], &self.panels[node.offset + j * rows.len()..]);
                for (&row, l) in rows[j + 1..].iter().zip(&column[j + 1..]) {
                    let target = &mut x[row as usize];
                    for k in 0..LANES {
                        target[k] -= l * solved[k];
                    }
                }
            }
        }
        for node in symbolic.supernodes.iter().rev() {
            let rows = &symbolic.rows[node.rows.clone()];
            for j in (0..node.width).rev() {
                let (mut sum, column) = (x[node.first + j], &self.panels[node.offset + j * rows.len()..]);
                let inverse = self.pivots[node.first + j].recip();
                for entry in &mut sum {
                    *entry *= inverse;
                }
                for (&row, l) in rows[j + 1..].iter().zip(&column[j + 1..]) {
                    let known = &x[row as usize];
                    for k in 0..LANES {
                        sum[k] -= l * known[k];
                    }
                }
                x[node.first + j] = sum;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::linalg::random::Random;
    use crate::linalg::vector::distance;
    use crate::linalg::{Dense, Ldl, Signs};

    #[test]
    fn many_sides_match_single_solves() {
        let (side, mut random) = (12u32, Random::new(0));
        let size = (side * side) as usize;
        let positions: Vec<(u32, u32)> =
            (0..side * (side - 1)).flat_map(|i| [(i + 1, i), (i + side, i)]).collect();
        let mut ldl = Ldl::analyse(size, &positions, f64::INFINITY).unwrap();
        assert_eq!(ldl.factor(&vec![5.0; size], &vec![-1.0; positions.len()], Signs::Unknown), Some(0));
        let mut sides = Dense::new(11, size, random.normals(11 * size));
        let mut wanted = sides.transposed();
        wanted.data.chunks_mut(size).for_each(|column| ldl.solve(column));
        ldl.solve_many(&mut sides);
        assert!(distance(&sides.transposed().data, &wanted.data) < 1e-12);
    }
}
