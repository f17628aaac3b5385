//! A coarse correction for a sparse positive definite matrix: the matrix restricted to vectors that are
//! constant on each cluster of neighbouring unknowns. It removes the smooth errors, which an incomplete
//! factor hardly touches and which make the iterations grow with the mesh.

use super::{Cholesky, Sparse};

/// The most coarse unknowns, whose factor must stay cheap, and the fewest nodes in a cluster.
const MOST_COARSE: usize = 4000;
const FEWEST_NODES: usize = 20;
/// A step function has more energy than the smooth one it stands for, so its correction is too short.
const OVERCORRECTION: f64 = 3.0;
const NONE: u32 = u32::MAX;

pub struct CoarseCorrection {
    /// The coarse unknown of each fine one, or `NONE`.
    owners: Vec<u32>,
    size: usize,
    factor: Cholesky,
}

/// The number of unknowns at each node of a mesh, such as 3 for a solid: the largest for which moving
/// any one of them at all nodes takes no force in most rows. `None` if constants are not so smooth.
fn unknowns_per_node(a: &Sparse) -> Option<usize> {
    const SAMPLES: usize = 101;
    (1..=6).rev().filter(|&width| a.cols.is_multiple_of(width)).find(|&width| {
        let is_balanced = |j: &usize| {
            let mut sums = [0.0; 6];
            a.entries(*j).for_each(|(i, value)| sums[i % width] += value);
            sums.iter().all(|sum| sum.abs() <= 1e-2 * a.get(*j, *j))
        };
        2 * (0..SAMPLES).map(|k| k * a.cols / SAMPLES).filter(is_balanced).count() > SAMPLES
    })
}

/// Grows clusters breadth first, and returns each node's cluster and their number. Scraps that are left
/// between full clusters join a neighbour.
fn clusters(a: &Sparse, width: usize) -> (Vec<u32>, usize) {
    let nodes = a.cols / width;
    let size = FEWEST_NODES.max(2 * a.cols / MOST_COARSE);

    let neighbours = |node: usize| a.col(node * width).0.iter().map(move |&i| i as usize / width);
    let (mut cluster_of, mut count, mut members) = (vec![NONE; nodes], 0, Vec::new());
    for root in 0..nodes {
        if cluster_of[root] != NONE {
            continue;
        }
        members.clear();
        members.push(root);
        cluster_of[root] = count;
        let (mut next, mut beside) = (0, NONE);
        while next < members.len() && members.len() < size {
            for node in neighbours(members[next]) {
                if cluster_of[node] == NONE {
                    cluster_of[node] = count;
                    members.push(node);
                } else if cluster_of[node] != count {
                    beside = cluster_of[node];
                }
            }
            next += 1;
        }
        if 4 * members.len() < size && beside != NONE {
            members.iter().for_each(|&node| cluster_of[node] = beside);
        } else {
            count += 1;
        }
    }
    (cluster_of, count as usize)
}

impl CoarseCorrection {
    pub fn new(a: &Sparse) -> Option<Self> {
        let width = unknowns_per_node(a)?;
        let (cluster_of, count) = clusters(a, width);
        let size = Some(count * width).filter(|&size| size <= 2 * MOST_COARSE)?;
        // An unknown that is coupled to no other, as a held one is, would only stiffen its cluster.
        let is_coupled = |j: usize| a.entries(j).any(|(i, value)| i != j && value != 0.0);
        let owner = |j: usize| {
            if is_coupled(j) { cluster_of[j / width] * width as u32 + (j % width) as u32 } else { NONE }
        };
        let owners: Vec<u32> = (0..a.cols).map(owner).collect();
        let mut members = vec![Vec::new(); size];
        (0..a.cols).filter(|&j| owners[j] != NONE).for_each(|j| members[owners[j] as usize].push(j));
        let (mut coarse, mut sums) = (Sparse::with_rows(size), vec![0.0; size + 1]);
        for (k, columns) in members.iter().enumerate() {
            for (i, value) in columns.iter().flat_map(|&j| a.entries(j)) {
                sums[size.min(owners[i] as usize)] += value;
            }
            sums[k] = if columns.is_empty() { 1.0 } else { (1.0 + 1e-10) * sums[k] };
            coarse.push_column(
                sums[..size].iter_mut().map(std::mem::take).enumerate().filter(|entry| entry.1 != 0.0),
            );
        }
        Some(Self { owners, size, factor: Cholesky::new(coarse.into(), &mut None)? })
    }

    /// The coarse solution for a residual.
    pub fn solve(&self, residual: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.size + 1];
        self.owners.iter().zip(residual).for_each(|(&k, value)| sums[self.size.min(k as usize)] += value);
        self.factor.solve(&mut sums[..self.size]);
        sums[self.size] = 0.0;
        sums
    }

    pub fn add(&self, solution: &[f64], x: &mut [f64]) {
        x.iter_mut()
            .zip(&self.owners)
            .for_each(|(x, &k)| *x += OVERCORRECTION * solution[self.size.min(k as usize)]);
    }
}
