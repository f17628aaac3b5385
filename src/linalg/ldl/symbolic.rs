//! The elimination tree and the supernodes of one pattern.

use std::ops::Range;

use super::fringe::{Fringe, THIN};
use super::ordering::minimum_degree;
use super::pattern::{Lists, NONE, ranked};

/// Wider panels would spend their time outside the matrix product.
const MOST_WIDTH: usize = 128;
/// A supernode may store this many times the entries of its columns.
const PADDING: f64 = 1.15;

/// Consecutive columns of L that share their rows.
pub struct Supernode {
    pub first: usize,
    pub width: usize,
    /// In [`Symbolic::rows`]. They ascend, and begin with the supernode's own columns.
    pub rows: Range<usize>,
    /// Where its panel starts.
    pub offset: usize,
}

pub struct Symbolic {
    /// The original index of each pivot.
    pub order: Vec<u32>,
    pub supernodes: Vec<Supernode>,
    /// The supernode of each column.
    pub owner: Vec<u32>,
    pub rows: Vec<u32>,
    /// The place in the panels of each diagonal entry, and then of each position given.
    pub slots: Vec<u32>,
    /// The first supernodes, of one column each.
    pub fringe: Fringe,
    pub cost: f64,
}

fn inverse(order: &[u32]) -> Vec<u32> {
    let mut rank = vec![0; order.len()];
    order.iter().enumerate().for_each(|(k, &i)| rank[i as usize] = k as u32);
    rank
}

/// The parent of each pivot in the elimination tree, and the entries of its column. Row k of L is the
/// union of the paths from its entries up to k.
fn tree_and_counts(earlier: &Lists, most_cost: f64) -> Option<(Vec<u32>, Vec<u32>, f64)> {
    let size = earlier.starts.len() - 1;
    let (mut parents, mut counts, mut seen) = (vec![NONE; size], vec![1u32; size], vec![NONE; size]);
    let mut cost = 0u64;
    for k in 0..size {
        seen[k] = k as u32;
        for &start in earlier.of(k) {
            let mut j = start as usize;
            while seen[j] != k as u32 {
                if parents[j] == NONE {
                    parents[j] = k as u32;
                }
                seen[j] = k as u32;
                cost += u64::from(counts[j]);
                counts[j] += 1;
                j = parents[j] as usize;
            }
        }
        if cost as f64 > most_cost {
            return None;
        }
    }
    Some((parents, counts, cost as f64))
}

/// Children before parents, and each subtree in one piece.
fn postorder(parents: &[u32]) -> Vec<u32> {
    let size = parents.len();
    let parent = |k: usize| if parents[k] == NONE { size } else { parents[k] as usize };
    let mut subtree = vec![1u32; size + 1];
    (0..size).for_each(|k| subtree[parent(k)] += subtree[k]);
    let (mut place, mut free_end) = (vec![0; size], vec![size as u32; size + 1]);
    for k in (0..size).rev() {
        place[k] = free_end[parent(k)] - 1;
        free_end[k] = place[k];
        free_end[parent(k)] -= subtree[k];
    }
    inverse(&place)
}

impl Symbolic {
    pub fn new(size: usize, positions: &[(u32, u32)], most_cost: f64) -> Option<Self> {
        u32::try_from(size.max(2 * positions.len())).ok()?;
        let by_degree = minimum_degree(size, positions)?;
        let earlier = Lists::new(size, ranked(positions, &inverse(&by_degree)));
        let (parents, counts, cost) = tree_and_counts(&earlier, most_cost)?;
        drop(earlier);
        let (fringe, post) = Fringe::new(&postorder(&parents), &parents, &counts);
        let order: Vec<u32> = post.iter().map(|&k| by_degree[k as usize]).collect();
        let mut symbolic = Self {
            order,
            supernodes: Vec::new(),
            owner: Vec::new(),
            rows: Vec::new(),
            slots: Vec::new(),
            fringe,
            cost,
        };
        let mut entries = 0;
        for (k, &old) in post.iter().enumerate() {
            let count = counts[old as usize] as usize;
            let joins = |last: &Supernode| {
                let stored = (last.width + 1) * count + last.width * (last.width + 1) / 2;
                k > symbolic.fringe.columns
                    && parents[post[k - 1] as usize] == old
                    && last.width < MOST_WIDTH
                    && stored as f64 <= PADDING * (entries + count) as f64
            };
            match symbolic.supernodes.last_mut() {
                Some(last) if joins(last) => (last.width, entries) = (last.width + 1, entries + count),
                _ => {
                    symbolic.supernodes.push(Supernode { first: k, width: 1, rows: 0..0, offset: 0 });
                    entries = count;
                }
            }
            symbolic.owner.push(symbolic.supernodes.len() as u32 - 1);
        }
        symbolic.find_rows(positions);
        u32::try_from(symbolic.entries()).ok()?;
        symbolic.find_targets();
        Some(symbolic)
    }

    /// A supernode's rows are those of its own entries and of its children.
    fn find_rows(&mut self, positions: &[(u32, u32)]) {
        let (size, count, rank) = (self.order.len(), self.supernodes.len(), inverse(&self.order));
        let pairs: Vec<(u32, u32)> = ranked(positions, &rank).collect();
        let owned =
            Lists::new(count, pairs.iter().zip(0..).map(|(pair, k)| (self.owner[pair.1 as usize], k)));
        let (mut first_child, mut sibling) = (vec![NONE; count], vec![NONE; count]);
        let (mut seen, mut local, mut offset) = (vec![NONE; size], vec![0; size], 0);
        self.slots = vec![0; size + positions.len()];
        for s in 0..count {
            let Supernode { first, width, .. } = self.supernodes[s];
            let start = self.rows.len();
            let mut add = |rows: &mut Vec<u32>, row: u32| {
                if std::mem::replace(&mut seen[row as usize], s as u32) != s as u32 {
                    rows.push(row);
                }
            };
            (first..first + width).for_each(|row| add(&mut self.rows, row as u32));
            let mut child = first_child[s];
            while child != NONE {
                let below = &self.supernodes[child as usize];
                for k in below.rows.start + below.width..below.rows.end {
                    let row = self.rows[k];
                    add(&mut self.rows, row);
                }
                child = sibling[child as usize];
            }
            owned.of(s).iter().for_each(|&k| add(&mut self.rows, pairs[k as usize].0));
            self.rows[start + width..].sort_unstable();
            let height = self.rows.len() - start;
            self.rows[start..].iter().enumerate().for_each(|(k, &row)| local[row as usize] = k);
            (0..width)
                .for_each(|k| self.slots[self.order[first + k] as usize] = (offset + k + k * height) as u32);
            for &k in owned.of(s) {
                let (row, column) = pairs[k as usize];
                self.slots[size + k as usize] =
                    (offset + local[row as usize] + (column as usize - first) * height) as u32;
            }
            if let Some(&row) = self.rows.get(start + width) {
                sibling[s] = std::mem::replace(&mut first_child[self.owner[row as usize] as usize], s as u32);
            }
            (self.supernodes[s].rows, self.supernodes[s].offset) = (start..self.rows.len(), offset);
            offset += height * width;
        }
    }

    fn find_targets(&mut self) {
        let thin = &self.supernodes[..self.fringe.columns];
        self.fringe
            .targets
            .reserve(thin.iter().map(|node| node.rows.len() * (node.rows.len() - 1) / 2).sum());
        for node in thin {
            let below = &self.rows[node.rows.start + 1..node.rows.end];
            for (j, &column) in below.iter().enumerate() {
                let target = &self.supernodes[self.owner[column as usize] as usize];
                let (rows, mut k) = (&self.rows[target.rows.clone()], column as usize - target.first);
                let start = target.offset + k * rows.len();
                for &row in &below[j..] {
                    if rows.len() > 2 * THIN && rows[k] < row {
                        k += rows[k..].partition_point(|&other| other < row);
                    }
                    while rows[k] < row {
                        k += 1;
                    }
                    self.fringe.targets.push((start + k) as u32);
                }
            }
        }
    }

    pub fn entries(&self) -> usize {
        self.supernodes.last().map_or(0, |last| last.offset + last.rows.len() * last.width)
    }
}
