//! Scales for the rows and columns of a matrix that bring its entries near 1, whatever their units.

use crate::linalg::vector::sum_of;
use crate::linalg::{Matrix, Shape, Sparse};

/// The matrix diag(rows) A diag(columns) is balanced.
#[derive(Clone, Debug, PartialEq)]
pub struct Scales {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

/// For each row and each column, the first of those that must share its scale.
pub struct Groups<'a> {
    pub rows: &'a [usize],
    pub columns: &'a [usize],
}

/// log₂ to within 0.09, from the exponent and the mantissa's first bits.
fn rough_log(value: f64) -> f64 {
    f64::from((value.abs().to_bits() >> 40) as i32) / 4096.0 - 1023.0
}

/// Multiplying by a power of two is exact.
pub fn nearest_power_of_two(value: f64) -> f64 {
    const EXPONENT: u64 = 0x7FF << 52;
    if value.is_normal() {
        f64::from_bits((value * std::f64::consts::SQRT_2).to_bits() & EXPONENT)
    } else {
        1.0
    }
}

impl Scales {
    /// Curtis and Reid's: minimize Σ log²|rᵢ aᵢⱼ cⱼ|, by alternating means. The balanced matrix does not
    /// depend on the units of A.
    pub fn geometric(matrix: &Matrix, groups: &Groups) -> Self {
        const MOST_SWEEPS: usize = 20;
        /// In powers of two.
        const SETTLED: f64 = 0.3;
        let Shape { rows: height, cols: width } = matrix.shape();
        let (mut rows, mut columns) = (vec![0.0; height], vec![0.0; width]);
        let (mut of_rows, mut of_columns) = (vec![(0.0, 0.0); height], vec![(0.0, 0.0); width]);
        // A full column, as of data, meets every row alike, so the sweeps need not visit its entries.
        let (mut places, mut full) = (Vec::new(), Vec::new());
        let is_ungrouped = groups.rows.iter().zip(0..).all(|(&first, i)| first == i);
        for (j, &group) in groups.columns.iter().enumerate() {
            let values = matrix.col(j).1;
            if is_ungrouped
                && values.len() == height
                && values.iter().fold(true, |all, value| all & value.is_normal())
            {
                of_rows
                    .iter_mut()
                    .zip(values)
                    .for_each(|(row, &value)| *row = (row.0 + rough_log(value), row.1 + 1.0));
                let (sum, count) = of_columns[group];
                of_columns[group] =
                    (sum + sum_of([values], |[value]| rough_log(value)), count + values.len() as f64);
                full.push(group);
                continue;
            }
            let (mut sum, mut count) = of_columns[group];
            for (i, value) in matrix.entries(j).filter(|entry| entry.1.is_normal()) {
                let (row, log) = (groups.rows[i], rough_log(value));
                (of_rows[row], sum, count) =
                    ((of_rows[row].0 + log, of_rows[row].1 + 1.0), sum + log, count + 1.0);
                places.push((row as u32, group as u32));
            }
            of_columns[group] = (sum, count);
        }
        let sums = |totals: &[(f64, f64)], shared: f64| {
            totals.iter().map(|total| total.0 + shared).collect::<Vec<f64>>()
        };
        let means = |sums: Vec<f64>, totals: &[(f64, f64)]| {
            sums.into_iter().zip(totals).map(|(sum, total)| -sum / total.1.max(1.0)).collect::<Vec<f64>>()
        };
        for _ in 0..MOST_SWEEPS {
            rows = sums(&of_rows, full.iter().map(|&j| columns[j]).sum());
            places.iter().for_each(|&(i, j)| rows[i as usize] += columns[j as usize]);
            rows = means(rows, &of_rows);
            let (mut next, all) = (sums(&of_columns, 0.0), rows.iter().sum::<f64>());
            full.iter().for_each(|&j| next[j] += all);
            places.iter().for_each(|&(i, j)| next[j as usize] += rows[i as usize]);
            let last = std::mem::replace(&mut columns, means(next, &of_columns));
            if last.iter().zip(&columns).all(|(last, now)| (last - now).abs() <= SETTLED) {
                break;
            }
        }
        let spread = |logs: &[f64], groups: &[usize]| {
            let runs = groups.chunk_by(|a, b| logs[*a] == logs[*b]);
            runs.flat_map(|run| std::iter::repeat_n(logs[run[0]].exp2(), run.len())).collect()
        };
        Self { rows: spread(&rows, groups.rows), columns: spread(&columns, groups.columns) }
    }

    /// Ruiz's iteration on [H Aᵀ; A 0], given one triangle of H: it brings the largest entry of each row to 1.
    pub fn equilibrate(&mut self, matrix: &Matrix, hessian: &Sparse, weight: f64, groups: &Groups) {
        const SWEEPS: usize = 4;
        let Shape { rows: height, cols: width } = matrix.shape();
        for _ in 0..SWEEPS {
            let (mut rows, mut columns) = (vec![0.0f64; height], vec![0.0f64; width]);
            for (j, &group) in groups.columns.iter().enumerate() {
                let mut largest = columns[group];
                for (i, value) in matrix.entries(j) {
                    let size = (value * self.rows[i] * self.columns[j]).abs();
                    (rows[groups.rows[i]], largest) = (rows[groups.rows[i]].max(size), largest.max(size));
                }
                for (i, value) in hessian.entries(j) {
                    let size = (weight * value * self.columns[i] * self.columns[j]).abs();
                    (columns[groups.columns[i]], largest) =
                        (columns[groups.columns[i]].max(size), largest.max(size));
                }
                columns[group] = largest;
            }
            for (scales, sizes, groups) in
                [(&mut self.rows, rows, groups.rows), (&mut self.columns, columns, groups.columns)]
            {
                for (scale, &first) in scales.iter_mut().zip(groups).filter(|pair| sizes[*pair.1].is_normal())
                {
                    *scale /= sizes[first].sqrt();
                }
            }
        }
    }
}

/// For each column and then each row, a number that it shares with all that entries or groups connect it to.
pub fn components(matrix: &Matrix, groups: &Groups) -> Vec<usize> {
    fn root(parents: &mut [usize], mut k: usize) -> usize {
        while parents[k] != k {
            parents[k] = parents[parents[k]];
            k = parents[k];
        }
        k
    }
    let Shape { rows: height, cols: width } = matrix.shape();
    let mut parents: Vec<usize> =
        groups.columns.iter().copied().chain(groups.rows.iter().map(|first| width + first)).collect();
    // Once a full column has joined all rows, one entry of each other column says all.
    let mut most = usize::MAX;
    for j in 0..width {
        let (mut own, mut count) = (root(&mut parents, j), 0);
        for (i, _) in matrix.entries(j).filter(|entry| entry.1 != 0.0).take(most) {
            count += 1;
            if parents[width + i] != own {
                // The lower root stays, so that the rows of a full matrix all point at one.
                let other = root(&mut parents, width + i);
                parents[own.max(other)] = own.min(other);
                own = own.min(other);
            }
        }
        most = if count == height { 1 } else { most };
    }
    (0..parents.len()).map(|k| root(&mut parents, k)).collect()
}

/// The units in which a Jacobian is balanced, and its connected parts.
#[derive(Debug)]
pub struct Balance {
    scales: Scales,
    parts: Vec<usize>,
    is_in_rows: Vec<bool>,
}

impl Balance {
    pub fn of(jacobian: &Matrix, groups: &Groups) -> Self {
        let is_in_rows = (0..jacobian.shape().cols)
            .map(|j| jacobian.col(j).1.iter().any(|slope| slope.is_normal()))
            .collect();
        Self { scales: Scales::geometric(jacobian, groups), parts: components(jacobian, groups), is_in_rows }
    }

    /// Each unknown's unit, times the mean size in such units of its part's unknowns and violations. It is
    /// infinite for an unknown that stands in no row.
    pub fn natural_sizes(&self, x: &[f64], violations: &[f64]) -> Vec<f64> {
        let Self { scales, parts, is_in_rows } = self;
        let (mut totals, mut first) = (vec![(0.0, 0.0); parts.len()], 0);
        for run in parts[..x.len()].chunk_by(|a, b| a == b) {
            let own = first..first + run.len();
            let size = sum_of([&x[own.clone()], &scales.columns[own]], |[x, scale]| x.abs() / scale);
            totals[run[0]] = (totals[run[0]].0 + size, totals[run[0]].1 + run.len() as f64);
            first += run.len();
        }
        for ((violation, scale), &part) in violations.iter().zip(&scales.rows).zip(&parts[x.len()..]) {
            totals[part].0 += violation * scale;
        }
        let size = |j: usize| scales.columns[j] * totals[parts[j]].0 / totals[parts[j]].1;
        (0..x.len()).map(|j| if is_in_rows[j] { size(j) } else { f64::INFINITY }).collect()
    }
}
