//! The order of the pivots: leaves first, then approximate minimum degree, and dense nodes last.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::pattern::{Lists, NONE, ranked};
use crate::linalg::halt::unless_halted;

/// AMD reads a node's list again for each of its neighbours, so its steps go with the squared degrees. This many take
/// about a twentieth of a second.
const SLOW_ORDERING: f64 = 2e7;

/// `None` if the budget ends first.
pub fn minimum_degree(size: usize, positions: &[(u32, u32)]) -> Option<Vec<u32>> {
    /// A step costs about as much as this many multiply-adds of a dense product.
    const STEP_COST: f64 = 50.0;
    let (mut order, degrees) = peel_leaves(size, positions);
    let most = highest_sparse_degree(&degrees);
    let (dense, core): (Vec<u32>, Vec<u32>) =
        (0..size as u32).filter(|&i| degrees[i as usize] > 0).partition(|&i| degrees[i as usize] > most);
    let mut numbers = vec![NONE; size];
    core.iter().zip(0..).for_each(|(&i, number)| numbers[i as usize] = number);
    let pairs: Vec<(u32, u32)> = ranked(positions, &numbers).filter(|&(i, j)| i != j && i != NONE).collect();
    let lists = Lists::new(core.len(), pairs.iter().copied());
    let ordered = unless_halted(STEP_COST * steps(&degrees, most), &lists, by_amd)?;
    // By rising degree, the long side of a dense block goes first.
    let mut dense: Vec<u64> =
        dense.iter().map(|&i| u64::from(degrees[i as usize]) << 32 | u64::from(i)).collect();
    dense.sort_unstable();
    order.extend(ordered.iter().map(|&k| core[k as usize]).chain(dense.iter().map(|&key| key as u32)));
    Some(order)
}

/// Leaves, as slacks are, cause no fill. Nor does a whole tree, from its leaves inwards. Also returns the degrees that
/// are left.
fn peel_leaves(size: usize, positions: &[(u32, u32)]) -> (Vec<u32>, Vec<u32>) {
    // For each node, the number of its edges, and the exclusive or of their other ends.
    let (mut degrees, mut ends) = (vec![0u32; size], vec![0u32; size]);
    for &(i, j) in positions.iter().filter(|(i, j)| i != j) {
        for (own, other) in [(i as usize, j), (j as usize, i)] {
            (degrees[own], ends[own]) = (degrees[own] + 1, ends[own] ^ other);
        }
    }
    let mut order: Vec<u32> = (0..size as u32).filter(|&i| degrees[i as usize] <= 1).collect();
    let mut next = 0;
    while let Some(&leaf) = order.get(next) {
        next += 1;
        if std::mem::take(&mut degrees[leaf as usize]) == 1 {
            let parent = ends[leaf as usize] as usize;
            (degrees[parent], ends[parent]) = (degrees[parent] - 1, ends[parent] ^ leaf);
            order.extend((degrees[parent] == 1).then_some(parent as u32));
        }
    }
    (order, degrees)
}

fn steps(degrees: &[u32], most: u32) -> f64 {
    degrees.iter().filter(|&&degree| degree <= most).map(|&degree| f64::from(degree).powi(2)).sum()
}

/// AMD's own threshold. Where that would leave it slow, up to 2d nodes with d or more neighbours each count as
/// dense too: even a full block of them holds fewer entries than their edges.
fn highest_sparse_degree(degrees: &[u32]) -> u32 {
    let usual = (amd::Control::default().dense * (degrees.len() as f64).sqrt()).max(16.0) as u32;
    if steps(degrees, usual) <= SLOW_ORDERING {
        return usual;
    }
    let mut rising: Vec<u64> = degrees.iter().map(|&degree| u64::from(degree)).collect();
    rising.sort_unstable();
    let first_sparse = rising.iter().rev().zip(1..).find(|&(&degree, count)| 2 * degree < count);
    usual.min(first_sparse.map_or(0, |(&degree, _)| degree as u32).max(16))
}

fn by_amd(lists: &Lists) -> Option<Vec<u32>> {
    let size = lists.starts.len() - 1;
    let pattern =
        SymbolicSparseColMatRef::new_unsorted_checked(size, size, &lists.starts, None, &lists.items);
    let (mut ordered, mut rank) = (vec![0u32; size], vec![0u32; size]);
    let mut memory = MemBuffer::new(amd::order_maybe_unsorted_scratch::<u32>(size, lists.items.len()));
    let stack = MemStack::new(&mut memory);
    amd::order_maybe_unsorted(&mut ordered, &mut rank, pattern, amd::Control::default(), stack).ok()?;
    Some(ordered)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hubs_are_dense_only_where_they_would_slow_the_ordering() {
        let pairs_of = |hubs: usize| [vec![2 * hubs as u32; hubs], vec![2; hubs * hubs]].concat();
        assert_eq!(highest_sparse_degree(&pairs_of(1000)), 16);
        assert_eq!(highest_sparse_degree(&vec![60; 100_000]), 60, "many nodes of one degree are no hubs");
        assert!(highest_sparse_degree(&pairs_of(100)) > 200);
    }
}
