//! The fringe of the elimination tree: short columns with only such below them. They come first, level by level,
//! so that neighbours have one height and do not wait for each other. Each looks right, through a list of places.

use std::ops::Range;

use super::numeric::mended;
use super::pattern::{Lists, NONE};

/// The most entries of a column in the fringe.
pub const THIN: usize = 16;

/// Consecutive columns of one height. `entries` counts in the panels and in their rows alike.
struct Batch {
    height: usize,
    entries: Range<usize>,
}

#[derive(Default)]
pub struct Fringe {
    batches: Vec<Batch>,
    pub columns: usize,
    /// For each column in turn, the places in the panels of the lower triangle that it updates.
    pub targets: Vec<u32>,
}

/// The commonest heights get loops without a counter.
macro_rules! by_height {
    ($batch:expr, |$height:ident| $body:expr) => {
        by_height!($batch, $height, $body, 2 3 4)
    };
    ($batch:expr, $height:ident, $body:expr, $($known:literal)*) => {
        match $batch.height {
            $($known => {
                let $height: usize = $known;
                $body
            })*
            $height => $body,
        }
    };
}

impl Fringe {
    /// Also returns the `postorder` with the fringe moved to its front.
    pub fn new(postorder: &[u32], parents: &[u32], counts: &[u32]) -> (Self, Vec<u32>) {
        let mut levels = vec![0u32; parents.len()];
        for (k, &parent) in parents.iter().enumerate() {
            levels[k] = if counts[k] as usize > THIN { NONE } else { levels[k] };
            if parent != NONE {
                levels[parent as usize] = levels[parent as usize].max(levels[k].saturating_add(1));
            }
        }
        let is_fringe = |k: &u32| levels[*k as usize] != NONE;
        let members = postorder.iter().copied().filter(is_fringe);
        let by_count = Lists::new(THIN + 1, members.map(|k| (counts[k as usize], k))).items;
        let mut order = Lists::new(by_count.len(), by_count.iter().map(|&k| (levels[k as usize], k))).items;
        let (mut fringe, mut end) = (Self { columns: order.len(), ..Self::default() }, 0);
        for batch in order.chunk_by(|&a, &b| counts[a as usize] == counts[b as usize]) {
            let (height, start) = (counts[batch[0] as usize] as usize, end);
            end += height * batch.len();
            fringe.batches.push(Batch { height, entries: start..end });
        }
        order.extend(postorder.iter().filter(|k| !is_fringe(k)));
        (fringe, order)
    }

    /// Finishes these columns of L, and updates the later ones. `pivots` comes with the sign that each must have, or 0.
    pub fn eliminate(&self, panels: &mut [f64], pivots: &mut [f64]) -> Option<()> {
        let (mut places, mut pivots) = (&self.targets[..], pivots.iter_mut());
        for batch in &self.batches {
            by_height!(batch, |height| for start in batch.entries.clone().step_by(height) {
                let (pivot, mut column) = (pivots.next()?, [0.0; THIN]);
                *pivot = mended(panels[start], *pivot)?;
                let inverse = pivot.recip();
                for (copy, entry) in column.iter_mut().zip(&mut panels[start + 1..start + height]) {
                    (*copy, *entry) = (*entry, *entry * inverse);
                }
                for j in 0..height - 1 {
                    let (factor, own) = (column[j] * inverse, places.split_off(..height - 1 - j)?);
                    own.iter()
                        .zip(&column[j..])
                        .for_each(|(&place, entry)| panels[place as usize] -= factor * entry);
                }
            });
        }
        Some(())
    }

    pub fn forward(&self, rows: &[u32], panels: &[f64], x: &mut [f64]) {
        for batch in &self.batches {
            let (rows, panels) = (&rows[batch.entries.clone()], &panels[batch.entries.clone()]);
            by_height!(batch, |height| for (rows, column) in
                rows.chunks_exact(height).zip(panels.chunks_exact(height))
            {
                let value = x[rows[0] as usize];
                (1..height).for_each(|k| x[rows[k] as usize] -= column[k] * value);
            });
        }
    }

    pub fn backward(&self, rows: &[u32], panels: &[f64], x: &mut [f64]) {
        for batch in self.batches.iter().rev() {
            let (rows, panels) = (&rows[batch.entries.clone()], &panels[batch.entries.clone()]);
            by_height!(batch, |height| for (rows, column) in
                rows.rchunks_exact(height).zip(panels.rchunks_exact(height))
            {
                x[rows[0] as usize] =
                    (1..height).fold(x[rows[0] as usize], |sum, k| sum - column[k] * x[rows[k] as usize]);
            });
        }
    }
}
