//! Reductions of groups of entries.

use super::entrywise::apply_unary;
use super::scalar::binary;
use super::with_scratch;
use crate::expression::graph::{Binary, Grouping, Reduction, Unary};
use crate::linalg::Shape;
use crate::linalg::vector::{dot, norm, with_simd};

/// Separate partial sums let the loop vectorise.
pub fn sum(entries: &[f64]) -> f64 {
    const LANES: usize = 16;
    let (blocks, rest) = entries.as_chunks::<LANES>();
    let rest = rest.iter().fold(0.0, |sum, entry| sum + entry);
    if blocks.is_empty() {
        return rest;
    }
    with_simd(
        #[inline(always)]
        || {
            let mut sums = [0.0; LANES];
            for block in blocks {
                for lane in 0..LANES {
                    sums[lane] += block[lane];
                }
            }
            sums.iter().sum::<f64>() + rest
        },
    )
}

/// Calls `visit` with each entry's index and group, in order.
#[inline(always)]
pub fn for_each_member(grouping: &Grouping, shape: Shape, mut visit: impl FnMut(usize, usize)) {
    match grouping {
        Grouping::All => (0..shape.len()).for_each(|entry| visit(entry, 0)),
        Grouping::Labels(labels) => {
            labels.iter().enumerate().for_each(|(entry, &label)| visit(entry, label as usize));
        }
        Grouping::Columns | Grouping::Rows => {
            let by_rows = matches!(grouping, Grouping::Rows);
            for j in 0..shape.cols {
                (0..shape.rows).for_each(|i| visit(i + j * shape.rows, if by_rows { i } else { j }));
            }
        }
    }
}

/// Calls `step` with each group's total, and with the entries of two arrays that belong to it.
#[inline(always)]
pub fn accumulate(
    grouping: &Grouping,
    shape: Shape,
    [a, b]: [&[f64]; 2],
    totals: &mut [f64],
    step: impl Fn(f64, f64, f64) -> f64,
) {
    let columns = a.chunks(shape.rows).zip(b.chunks(shape.rows));
    match grouping {
        Grouping::Rows => columns.for_each(|(a, b)| {
            totals.iter_mut().zip(a).zip(b).for_each(|((total, &a), &b)| *total = step(*total, a, b));
        }),
        Grouping::Columns => totals.iter_mut().zip(columns).for_each(|(total, (a, b))| {
            *total = a.iter().zip(b).fold(*total, |total, (&a, &b)| step(total, a, b));
        }),
        _ => for_each_member(grouping, shape, |k, group| totals[group] = step(totals[group], a[k], b[k])),
    }
}

/// Replaces each entry of `output` by `step` of it, of its entry in `own`, and of its group's entry in `shared`.
#[inline(always)]
pub fn spread(
    grouping: &Grouping,
    shape: Shape,
    [own, shared]: [&[f64]; 2],
    output: &mut [f64],
    step: impl Fn(f64, f64, f64) -> f64,
) {
    let rows = if *grouping == Grouping::All { shape.len() } else { shape.rows };
    if matches!(grouping, Grouping::Labels(_)) || rows == 0 {
        return for_each_member(grouping, shape, |k, group| {
            output[k] = step(output[k], own[k], shared[group])
        });
    }
    with_simd(
        #[inline(always)]
        || {
            for (j, (output, own)) in output.chunks_mut(rows).zip(own.chunks(rows)).enumerate() {
                let entries = output.iter_mut().zip(own);
                if *grouping == Grouping::Rows {
                    entries.zip(shared).for_each(|((out, &own), &shared)| *out = step(*out, own, shared));
                } else {
                    let shared = shared[j];
                    entries.for_each(|(out, &own)| *out = step(*out, own, shared));
                }
            }
        },
    );
}

pub fn reduce(reduction: Reduction, grouping: &Grouping, shape: Shape, input: &[f64], output: &mut [f64]) {
    let groups = Groups { grouping, shape };
    match (reduction, grouping) {
        (Reduction::Sum, Grouping::All) => output[0] = sum(input),
        (Reduction::SumSq, Grouping::All) => output[0] = dot(input, input),
        (Reduction::Norm2, Grouping::All) => output[0] = norm(input),
        (Reduction::Sum, _) => groups.fold(input, output, 0.0, |sum, x| sum + x),
        (Reduction::SumSq, _) => groups.fold(input, output, 0.0, |sum, x| sum + x * x),
        (Reduction::Product, _) => groups.fold(input, output, 1.0, |product, x| product * x),
        (Reduction::Max, _) => groups.largest(input, output),
        (Reduction::Norm2, _) => groups.norms(input, output),
        (Reduction::LogSumExp, _) => groups.log_sum_exp(input, output),
    }
}

struct Groups<'a> {
    grouping: &'a Grouping,
    shape: Shape,
}

impl Groups<'_> {
    fn fold(&self, input: &[f64], output: &mut [f64], start: f64, step: impl Fn(f64, f64) -> f64) {
        output.fill(start);
        if !input.is_empty() {
            accumulate(self.grouping, self.shape, [input; 2], output, |total, x, _| step(total, x));
        }
    }

    fn largest(&self, input: &[f64], output: &mut [f64]) {
        self.fold(input, output, f64::NEG_INFINITY, |largest, x| binary(Binary::Max, largest, x));
    }

    fn norms(&self, input: &[f64], output: &mut [f64]) {
        let squares_are_safe =
            |all: bool, x: &f64| all & ((*x == 0.0) | (x.abs() > 1e-140) & (x.abs() < 1e140));
        if input.iter().fold(true, squares_are_safe) {
            self.fold(input, output, 0.0, |sum, x| sum + x * x);
            output.iter_mut().for_each(|sum| *sum = sum.sqrt());
        } else {
            self.fold(input, output, 0.0, f64::hypot);
        }
    }

    fn log_sum_exp(&self, input: &[f64], output: &mut [f64]) {
        self.largest(input, output);
        with_scratch(2 * input.len() + output.len(), |scratch: &mut [f64]| {
            let (shifted, rest) = scratch.split_at_mut(input.len());
            let (powers, sums) = rest.split_at_mut(input.len());
            spread(self.grouping, self.shape, [input, output], shifted, |_, x, largest| x - largest);
            apply_unary(Unary::Exp, 0, shifted, powers);
            reduce(Reduction::Sum, self.grouping, self.shape, powers, sums);
            for (largest, sum) in output.iter_mut().zip(sums).filter(|(largest, _)| largest.is_finite()) {
                *largest += sum.ln();
            }
        });
    }
}
