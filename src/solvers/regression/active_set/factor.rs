//! The Cholesky factor of the free columns' Gram matrix, kept up to date as columns come and go.

use crate::linalg::vector::{axpy, dot, inline_dot, with_simd};

/// The columns that may enter in one round.
pub const CANDIDATES: usize = 64;

/// The candidates that are solved for together, so that a round with few of them is cheap.
const STRIP: usize = 32;

/// One number for each candidate.
pub type Lane = [f64; CANDIDATES];

/// One row of R, where RᵀR is the Gram matrix G of the free columns.
struct Row {
    /// From the diagonal on.
    upper: Vec<f64>,
    /// Of R⁻ᵀ times the free columns' products with the candidates.
    coupling: Lane,
    /// Of R⁻ᵀ times the objective's gradient on the free columns.
    pending: f64,
}

#[derive(Default)]
pub struct GramFactor {
    rows: Vec<Row>,
    /// The candidates' products with each other.
    among: Vec<Lane>,
    /// The squared length of what the free columns leave unexplained of each candidate.
    remainders: Vec<f64>,
}

#[inline(always)]
fn subtract(factor: f64, source: &[f64], target: &mut [f64]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target -= factor * source);
}

#[inline(always)]
fn rotate((cosine, sine): (f64, f64), first: &mut [f64], second: &mut [f64]) {
    for (a, b) in first.iter_mut().zip(second) {
        (*a, *b) = (cosine * *a + sine * *b, cosine * *b - sine * *a);
    }
}

fn lane(values: &[f64]) -> Lane {
    std::array::from_fn(|j| values.get(j).copied().unwrap_or(0.0))
}

impl GramFactor {
    pub fn from_triangle(triangle: &[Vec<f64>]) -> Self {
        let row = |upper: &Vec<f64>| Row { upper: upper.clone(), coupling: [0.0; CANDIDATES], pending: 0.0 };
        Self { rows: triangle.iter().map(row).collect(), ..Self::default() }
    }

    /// The rows of R, each from the diagonal on.
    pub fn into_triangle(self) -> Vec<Vec<f64>> {
        self.rows.into_iter().map(|row| row.upper).collect()
    }

    /// G v.
    pub fn apply(&self, v: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; v.len()];
        for (k, row) in self.rows.iter().enumerate() {
            axpy(dot(&row.upper, &v[k..]), &row.upper, &mut image[k..]);
        }
        image
    }

    /// Begins a round. `products` holds the candidates' products with each free column and then with
    /// each candidate. `gradient` is the objective's on the free columns.
    pub fn offer(&mut self, products: &[&[f64]], gradient: &[f64]) {
        let free = self.rows.len();
        self.among = products[free..].iter().map(|products| lane(products)).collect();
        self.remainders = self.among.iter().enumerate().map(|(j, products)| products[j]).collect();
        for (k, row) in self.rows.iter_mut().enumerate() {
            (row.coupling, row.pending) = (lane(products[k]), gradient[k]);
        }
        let strips = self.among.len().div_ceil(STRIP);
        with_simd(
            #[inline(always)]
            || {
                for k in 0..free {
                    let (above, [row, ..]) = self.rows.split_at_mut(k) else { break };
                    // A strip of the row stays in registers while all rows above pass over it.
                    let column: Vec<f64> =
                        above.iter().enumerate().map(|(i, other)| other.upper[k - i]).collect();
                    let inverse = row.upper[0].recip();
                    for (strip, target) in
                        row.coupling.as_chunks_mut::<STRIP>().0.iter_mut().enumerate().take(strips)
                    {
                        let mut sums = *target;
                        for (other, &entry) in above.iter().zip(&column) {
                            subtract(entry, &other.coupling.as_chunks::<STRIP>().0[strip], &mut sums);
                        }
                        *target = sums.map(|sum| sum * inverse);
                    }
                    let known: f64 =
                        above.iter().zip(&column).map(|(other, entry)| entry * other.pending).sum();
                    row.pending = (row.pending - known) * inverse;
                    self.remainders.iter_mut().zip(&row.coupling).for_each(|(left, z)| *left -= z * z);
                }
            },
        );
    }

    /// A candidate's squared length, and the part of it that the free columns leave unexplained.
    pub fn lengths(&self, candidate: usize) -> (f64, f64) {
        (self.among[candidate][candidate], self.remainders[candidate].max(0.0))
    }

    /// Frees a candidate, along which the objective has the given slope.
    pub fn add(&mut self, candidate: usize, slope: f64) {
        /// A dependent column gets this share of its length. Its step is then long, and ends where
        /// another column leaves.
        const LEAST_REMAINDER: f64 = 1e-14;
        const LEAST_SQUARE: f64 = 1e-100;
        let (length, remainder) = self.lengths(candidate);
        let pivot = remainder.max(LEAST_REMAINDER * length).max(LEAST_SQUARE).sqrt();
        let mut last = Row { upper: vec![pivot], coupling: self.among[candidate], pending: slope };
        with_simd(
            #[inline(always)]
            || {
                for row in &mut self.rows {
                    let entry = row.coupling[candidate];
                    row.upper.push(entry);
                    subtract(entry, &row.coupling, &mut last.coupling);
                    last.pending -= entry * row.pending;
                }
            },
        );
        last.coupling.iter_mut().for_each(|entry| *entry /= pivot);
        last.pending /= pivot;
        self.remainders.iter_mut().zip(&last.coupling).for_each(|(left, z)| *left -= z * z);
        self.rows.push(last);
    }

    /// Takes out the free column at `position`, and restores the triangle with Givens rotations.
    pub fn remove(&mut self, position: usize) {
        for (k, row) in self.rows[..=position].iter_mut().enumerate() {
            row.upper.remove(position - k);
        }
        with_simd(
            #[inline(always)]
            || {
                let mut rest = &mut self.rows[position..];
                while let [row, below @ ..] = rest
                    && let Some(next) = below.first_mut()
                {
                    let length = row.upper[0].hypot(next.upper[0]);
                    let turn = (row.upper[0] / length, next.upper[0] / length);
                    rotate(turn, &mut row.upper, &mut next.upper);
                    rotate(turn, &mut row.coupling, &mut next.coupling);
                    rotate(
                        turn,
                        std::slice::from_mut(&mut row.pending),
                        std::slice::from_mut(&mut next.pending),
                    );
                    next.upper.remove(0);
                    rest = below;
                }
            },
        );
        if let Some(last) = self.rows.pop() {
            self.remainders.iter_mut().zip(&last.coupling).for_each(|(left, z)| *left += z * z);
        }
    }

    /// The step of the free unknowns to their least point.
    pub fn step(&self) -> Vec<f64> {
        let mut step = vec![0.0; self.rows.len()];
        with_simd(
            #[inline(always)]
            || {
                for (k, row) in self.rows.iter().enumerate().rev() {
                    step[k] = -(row.pending + inline_dot(&row.upper[1..], &step[k + 1..])) / row.upper[0];
                }
            },
        );
        step
    }

    /// Moves the candidates' `gradient` as the step for the column last added would.
    pub fn foresee(&self, gradient: &mut [f64]) {
        self.rows.last().inspect(|row| subtract(row.pending, &row.coupling, gradient));
    }

    /// Takes in that a share of the step was taken, and moves the candidates' `gradient` with it.
    pub fn advance(&mut self, share: f64, gradient: &mut [f64]) {
        for row in self.rows.iter_mut().filter(|row| row.pending != 0.0) {
            subtract(share * row.pending, &row.coupling, gradient);
            row.pending *= 1.0 - share;
        }
    }
}
