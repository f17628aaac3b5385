//! Sparse patterns that are found once and filled many times.

use crate::linalg::Sparse;

/// The pattern that holds the given (row, column) places, and where each of them lies among its values.
pub fn pattern(rows: usize, cols: usize, places: &[(u32, u32)]) -> (Sparse, Vec<u32>) {
    let mut ends = vec![0; cols + 1];
    places.iter().for_each(|place| ends[place.1 as usize + 1] += 1);
    (0..cols).for_each(|j| ends[j + 1] += ends[j]);
    let mut sorted = vec![(0, 0); places.len()];
    for (number, &(i, j)) in places.iter().enumerate() {
        sorted[ends[j as usize]] = (i, number as u32);
        ends[j as usize] += 1;
    }
    let (mut matrix, mut positions, mut start) = (Sparse::with_rows(rows), vec![0; places.len()], 0);
    for &end in &ends[..cols] {
        let column = &mut sorted[std::mem::replace(&mut start, end)..end];
        column.sort_unstable_by_key(|entry| entry.0);
        let first = matrix.values.len();
        matrix.push_column(column.chunk_by(|a, b| a.0 == b.0).zip(first..).map(|(run, position)| {
            run.iter().for_each(|entry| positions[entry.1 as usize] = position as u32);
            (run[0].0 as usize, 0.0)
        }));
    }
    (matrix, positions)
}

/// The distinct `indices` in order. Each index is replaced by its rank among them.
pub fn compress(indices: &mut [u32]) -> Vec<u32> {
    let (Some(&low), Some(&high)) = (indices.iter().min(), indices.iter().max()) else { return Vec::new() };
    let mut ranks = vec![0; (high - low) as usize + 1];
    indices.iter().for_each(|index| ranks[(index - low) as usize] = 1);
    let distinct: Vec<u32> = (low..=high).filter(|index| ranks[(index - low) as usize] == 1).collect();
    distinct.iter().zip(0..).for_each(|(index, rank)| ranks[(index - low) as usize] = rank);
    indices.iter_mut().for_each(|index| *index = ranks[(*index - low) as usize]);
    distinct
}

/// Some entries of a longer list of values, as a matrix of their own.
pub struct Part {
    /// The original number of each row and of each column.
    pub rows: Vec<u32>,
    pub cols: Vec<u32>,
    pub pattern: Sparse,
    sources: Vec<u32>,
}

impl Part {
    /// `entries` are (row, column, place in the list), each position once. A side with a given length
    /// keeps its numbering, and one without drops its empty lines.
    pub fn new(entries: &[[u32; 3]], lengths: [Option<usize>; 2]) -> Self {
        let [(i, rows), (j, cols)] = [0, 1].map(|side| {
            let mut indices: Vec<u32> = entries.iter().map(|entry| entry[side]).collect();
            let kept = lengths[side].map_or_else(|| compress(&mut indices), |len| (0..len as u32).collect());
            (indices, kept)
        });
        let (pattern, positions) = pattern(rows.len(), cols.len(), &i.into_iter().zip(j).collect::<Vec<_>>());
        let mut sources = vec![0; entries.len()];
        positions.iter().zip(entries).for_each(|(&position, entry)| sources[position as usize] = entry[2]);
        Self { rows, cols, pattern: Sparse { values: Vec::new(), ..pattern }, sources }
    }

    pub fn filled(&self, list: &[f64]) -> Sparse {
        Sparse { values: self.sources.iter().map(|&k| list[k as usize]).collect(), ..self.pattern.clone() }
    }
}
