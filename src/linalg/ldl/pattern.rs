//! The positions of a symmetric pattern, as lists for each node.

pub const NONE: u32 = u32::MAX;

/// For each key, its items in the order given.
#[derive(Clone)]
pub struct Lists {
    pub starts: Vec<u32>,
    pub items: Vec<u32>,
}

impl Lists {
    pub fn new(size: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut starts = vec![0u32; size + 1];
        pairs.clone().for_each(|(key, _)| starts[key as usize + 1] += 1);
        (0..size).for_each(|k| starts[k + 1] += starts[k]);
        let (mut next, mut items) = (starts.clone(), vec![0; starts[size] as usize]);
        pairs.for_each(|(key, item)| {
            items[next[key as usize] as usize] = item;
            next[key as usize] += 1;
        });
        Self { starts, items }
    }

    pub fn of(&self, key: usize) -> &[u32] {
        &self.items[self.starts[key] as usize..self.starts[key + 1] as usize]
    }
}

/// Each position as its later and its earlier pivot.
pub fn ranked<'a>(
    positions: &'a [(u32, u32)],
    rank: &'a [u32],
) -> impl Iterator<Item = (u32, u32)> + Clone + 'a {
    positions.iter().map(|&(i, j)| (rank[i as usize], rank[j as usize])).map(|(a, b)| (a.max(b), a.min(b)))
}
