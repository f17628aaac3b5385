//! Statistics of samples, with one sample in each row.

use super::Rule::{Formula, Function};
use super::transforms::axis_of;
use super::{Call, Entry};
use crate::expression::atoms::Axis;
use crate::fault::Fallible;
use crate::language::lower::Lowering;
use crate::language::lower::batch::irregular;
use crate::language::lower::item::Item;
use crate::linalg::Dense;
use crate::order;

#[rustfmt::skip]
pub const SMOOTH: &[Entry] = &[
    ("variance(x[, dim])", "The sample variance, with the divisor n - 1", "variance([1, 2, 4])", Formula(&[
        "sumsq(x - mean(x)) / (len(x) - 1)",
        "sumsq(x - mean(x, dim), dim) / (len(x) / len(sum(x, dim)) - 1)",
    ])),
    ("std(x[, dim])", "The square root of `variance`", "std([1, 2; 4, 7], 1)", Formula(&[
        "norm2(x - mean(x)) / sqrt(len(x) - 1)",
        "norm2(x - mean(x, dim), dim) / sqrt(len(x) / len(sum(x, dim)) - 1)",
    ])),
];

#[rustfmt::skip]
pub const CONSTANTS_ONLY: &[Entry] = &[
    ("median(x[, dim])", "The middle entry, or the mean of the two", "median([3, 1, 2])",
        Formula(&["quantile(x, 0.5)", "quantile(x, 0.5, dim)"])),
    ("quantile(x, p[, dim])", "The value that a share p lies below, linear between entries; one for each p",
        "quantile([3, 1, 2], 0.25)", Function(quantile)),
    ("sort(x[, dim])", "The entries in rising order", "sort([3, 1, 2])", Function(sort)),
    ("cov(A)", "The sample covariances of the columns", "cov([1, 2; 3, 1; 0, 5])",
        Formula(&["center(A)' * center(A) / (rows(A) - 1)"])),
    ("corr(A)", "The correlations of the columns", "corr([1, 2; 3, 1; 0, 5])",
        Formula(&["standardize(A)' * standardize(A)"])),
];

/// The first argument with each line along `axis` sorted, and as a column. Without an axis it is one line.
fn sorted_lines(lowering: &mut Lowering, call: &Call, axis: Option<Axis>) -> Fallible<Dense> {
    if call.arguments.iter().any(|argument| argument.is_batch()) {
        return Err(irregular());
    }
    let x = lowering.numbers(&call[0], &call.role())?;
    let mut lines = match axis {
        None => Dense::column(x.stored().to_vec()),
        Some(Axis::Down) => x.dense().into_owned(),
        Some(Axis::Across) => x.dense().transposed(),
    };
    (0..lines.cols).for_each(|j| order::sort(lines.col_mut(j)));
    Ok(lines)
}

fn oriented(lowering: &mut Lowering, lines: Dense, axis: Option<Axis>) -> Item {
    lowering.builder.constant(if axis == Some(Axis::Across) { lines.transposed() } else { lines }).into()
}

fn sort(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let axis = Some(axis_of(lowering, call, 1)?);
    let lines = sorted_lines(lowering, call, axis)?;
    Ok(oriented(lowering, lines, axis))
}

fn quantile(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let axis = call.axis(lowering, 2)?;
    let (lines, shares) =
        (sorted_lines(lowering, call, axis)?, lowering.numbers(&call[1], "`p` in `quantile`")?);
    if let Some(share) = shares.stored().iter().find(|share| !(0.0..=1.0).contains(*share)) {
        return Err(call[1].fault(format!("`p` in `quantile` must lie between 0 and 1, but it is {share}")));
    }
    if lines.rows == 0 {
        return Err(call[0].fault("this has no entries"));
    }
    crate::budget::check_size(shares.stored().len(), lines.cols)?;
    let entry = |k: usize, j: usize| {
        let place = shares.stored()[k] * (lines.rows - 1) as f64;
        let (below, above) = (lines[(place.floor() as usize, j)], lines[(place.ceil() as usize, j)]);
        if below == above { below } else { (1.0 - place.fract()) * below + place.fract() * above }
    };
    Ok(oriented(lowering, Dense::from_fn(shares.stored().len(), lines.cols, entry), axis))
}
