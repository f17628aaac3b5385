//! Functions that prepare the columns of a data matrix. Each allocates only its result.

use rayon::prelude::*;

use super::Rule::Function;
use super::{Call, Entry};
use crate::budget::{Budget, MAX_ENTRIES, check_size};
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::language::lower::item::Item;
use crate::linalg::vector::{norm, scale};
use crate::linalg::{Array, Dense, Matrix, Shape, threads_for};

/// The least entries that are worth handing to another thread.
const PARALLEL_ENTRIES: usize = 1 << 16;

#[rustfmt::skip]
pub const TABLE: &[Entry] = &[
    ("center(A)", "Each column minus its mean", "center([1, 2; 3, 6])", Function(|l, c| center(l, c, false))),
    ("standardize(A)", "Each column with mean 0 and 2-norm 1; a constant column becomes 0",
        "standardize([1, 2; 3, 2])", Function(|l, c| center(l, c, true))),
    ("poly_features(A, d)", "Every monomial of degree 0 to d in the columns of A, by rising degree",
        "poly_features([1, 2; 3, 4], 2)", Function(poly_features)),
];

fn center(lowering: &mut Lowering, call: &Call, normalize: bool) -> Fallible<Item> {
    let array = lowering.array(&call[0], &call.role())?;
    check_size(array.shape().rows, array.shape().cols)?;
    let copy = |part: &Matrix| part.dense().into_owned();
    let mut parts: Vec<Dense> = std::iter::once(&array.re).chain(&array.im).map(|part| copy(part)).collect();
    for j in 0..array.shape().cols {
        let mut length: f64 = 0.0;
        for column in parts.iter_mut().map(|part| part.col_mut(j)) {
            // Measured from the first entry, the mean of a constant column has no rounding error.
            let first = column.first().copied().unwrap_or(0.0);
            let shift = column.iter().map(|entry| entry - first).sum::<f64>() / column.len() as f64;
            column.iter_mut().for_each(|entry| *entry = (*entry - first) - shift);
            length = length.hypot(norm(column));
        }
        if normalize && length > 0.0 {
            parts.iter_mut().for_each(|part| scale(1.0 / length, part.col_mut(j)));
        }
    }
    let mut parts = parts.into_iter().map(|part| std::sync::Arc::new(part.into()));
    let re = parts.next().expect("an array has a real part");
    Ok(lowering.import(Array { re, im: parts.next(), pages: None }).into())
}

fn poly_features(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let value = lowering.value(&call[0])?;
    let data = lowering.require_numbers(value, &call.role()).map_err(|fault| fault.at(call[0].span))?;
    let (Shape { rows, cols }, degree) =
        (data.shape(), lowering.integer(&call[1], "the degree", 0)? as usize);
    // The binomial coefficient of cols + degree over the smaller of the two.
    let mut count: usize = 1;
    for k in 1..=cols.min(degree) {
        count = count.saturating_mul(cols.max(degree).saturating_add(k)) / k;
        if count > MAX_ENTRIES {
            return Err(Fault::new(format!(
                "{cols} columns have more than {MAX_ENTRIES} monomials up to degree {degree}"
            )));
        }
    }
    check_size(rows, count)?;
    let mut features = Dense::zeros(rows, count);
    if rows > 0 {
        features.col_mut(0).fill(1.0);
        if count > 1 {
            fill_monomials(&data.dense(), &mut features, &lowering.context.budget)?;
        }
    }
    Ok(lowering.builder.constant(features).into())
}

/// In lexicographic order, the monomials of one degree that start with column j are that column
/// times a tail of the monomials of the degree before.
fn fill_monomials(data: &Dense, features: &mut Dense, budget: &Budget) -> Fallible<()> {
    let rows = data.rows;
    let (mut tails, mut filled) = (vec![0; data.cols], 1);
    while filled < features.cols {
        let (done, mut rest) = features.data.split_at_mut(filled * rows);
        for (j, tail) in tails.iter_mut().enumerate() {
            budget.check()?;
            let sources = &done[*tail * rows..];
            let targets = rest.split_off_mut(..sources.len()).expect("the monomials were counted");
            let multiply = |(target, source): (&mut [f64], &[f64])| {
                target.iter_mut().zip(source.iter().zip(data.col(j))).for_each(|(out, (a, b))| *out = a * b);
            };
            match threads_for(sources.len(), PARALLEL_ENTRIES) {
                1 => targets.chunks_mut(rows).zip(sources.chunks(rows)).for_each(multiply),
                _ => targets.par_chunks_mut(rows).zip(sources.par_chunks(rows)).for_each(multiply),
            }
            *tail = filled;
            filled += sources.len() / rows;
        }
    }
    Ok(())
}
