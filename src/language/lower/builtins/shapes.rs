//! Functions that measure a matrix or move its entries.

use super::Rule::Function;
use super::constants::positions;
use super::{Call, Entry};
use crate::budget::check_size;
use crate::expression::graph::Value;
use crate::expression::rewrite::Builder;
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::language::lower::arithmetic::mismatch;
use crate::language::lower::batch::{Batch, irregular};
use crate::language::lower::chain::{Chain, Factor, Form};
use crate::language::lower::item::{Item, Operand};
use crate::linalg::{Matrix, Shape, Sparse};

#[rustfmt::skip]
pub const TABLE: &[Entry] = &[
    ("rows(x)", "The number of rows", "rows([1, 2, 3])", Function(|l, c| measure(l, c, |shape| shape.rows))),
    ("cols(x)", "The number of columns", "cols([1, 2, 3])", Function(|l, c| measure(l, c, |shape| shape.cols))),
    ("len(x)", "The number of entries", "len([1, 2; 3, 4])",
        Function(|l, c| Ok(l.number_item(l.shape_of(&c[0].flattened())?.len() as f64)))),
    ("pages(x)", "The number of pages of a stack; 1 for a matrix", "pages([1, 2; 3, 4])",
        Function(|l, c| l.page_shape(&c[0]).map(|_| l.number_item(c[0].pages().unwrap_or(1) as f64)))),
    ("vec(x)", "All entries as a column, column after column", "vec([1, 2; 3, 4])",
        Function(|l, c| reshape(l, &c[0].flattened(), Shape::column(l.shape_of(&c[0].flattened())?.len())))),
    ("reshape(x, m, n[, p])", "The entries as an m×n matrix, or a stack of p of them, filled by columns", "reshape(1:6, 2, 3)",
        Function(reshape_to_sizes)),
    ("diag(x)", "The diagonal matrix of a vector, or the diagonal of a matrix as a column", "diag([1, 2])",
        Function(|l, c| l.rearrange(&c.arguments, diag))),
    ("hcat(a, ...)", "Matrices side by side", "hcat([1, 2], [3, 4])", Function(|l, c| join(l, "`hcat`", &c.arguments, true))),
    ("vcat(a, ...)", "Matrices one above the other", "vcat([1, 2], 3)", Function(|l, c| join(l, "`vcat`", &c.arguments, false))),
    ("kron(a, b)", "The Kronecker product", "kron([1, 2; 3, 4], [1, 10])", Function(kron)),
    ("triu(X[, k])", "The entries on and above diagonal k, which is 0 for the main one", "triu([1, 2; 3, 4])",
        Function(|l, c| triangle(l, c, |offset, k| offset >= k))),
    ("tril(X[, k])", "The entries on and below diagonal k", "tril([1, 2; 3, 4], -1)",
        Function(|l, c| triangle(l, c, |offset, k| offset <= k))),
    ("at(X, i, j)", "The column of the entries X[i[k], j[k]]; a product X is not formed",
        "at([1, 2; 3, 4], [1, 2], [2, 2])", Function(at)),
];

fn measure(lowering: &mut Lowering, call: &Call, size: fn(Shape) -> usize) -> Fallible<Item> {
    let shape = lowering.page_shape(&call[0])?;
    Ok(lowering.number_item(size(shape) as f64))
}

pub fn reshape(lowering: &mut Lowering, operand: &Operand, shape: Shape) -> Fallible<Item> {
    match operand.item {
        Item::Batch(batch) => Ok(Item::Batch(Batch { shape, ..batch })),
        _ if lowering.shape_of(operand)? == shape => Ok(operand.item.clone()),
        _ => lowering.value(operand).map(|value| lowering.reshaped(value, shape).into()),
    }
}

fn reshape_to_sizes(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (entries, page) = (call[0].flattened(), Shape::new(call.size(lowering, 1)?, call.size(lowering, 2)?));
    let pages = call.arguments.get(3).map(|pages| lowering.integer(pages, "the number of pages", 1));
    let (from, pages) = (lowering.shape_of(&entries)?, pages.transpose()?.map(|pages| pages as usize));
    let shape = Shape::new(page.rows, page.cols.saturating_mul(pages.unwrap_or(1)));
    if shape.rows.checked_mul(shape.cols) != Some(from.len()) {
        let wanted = pages.map_or(page.to_string(), |pages| format!("{page}×{pages}"));
        return Err(Fault::new(format!(
            "cannot reshape {from}, which has {} entries, to {wanted}",
            from.len()
        )));
    }
    check_size(shape.rows.max(shape.cols), 1)?;
    if pages.is_none() {
        return reshape(lowering, &entries, shape);
    }
    let value = lowering.value(&entries)?;
    Ok(Item::paged(lowering.reshaped(value, shape), pages))
}

fn diag(lowering: &mut Lowering, operands: &[Operand]) -> Fallible<Item> {
    let shape = lowering.shape_of(&operands[0])?;
    if shape.rows != 1 && shape.cols != 1 {
        let chain = lowering.chain_of(&operands[0])?;
        return Ok(lowering.diagonal(&chain).into());
    }
    let entries = lowering.value(&operands[0])?;
    if shape.is_scalar() {
        return Ok(entries.into());
    }
    let column = lowering.reshaped(entries, Shape::column(shape.len()));
    let value = lowering.map_parts(column, Builder::densified);
    let factors = vec![Factor { value, form: Form::Diagonal }];
    Ok(Chain { factors, weight: None, divisor: 1.0, shape: Shape::new(shape.len(), shape.len()) }.into())
}

/// `whole` names the result in a fault.
pub fn join(lowering: &mut Lowering, whole: &str, parts: &[Operand], sideways: bool) -> Fallible<Item> {
    let (common, unit) = match sideways {
        true => ((|shape| shape.rows) as fn(Shape) -> usize, "rows"),
        false => ((|shape| shape.cols) as fn(Shape) -> usize, "columns"),
    };
    let sized = parts.iter().filter(|part| !matches!(part.item, Item::Identity(_)));
    let first = sized.clone().next().unwrap_or(&parts[0]);
    let fitting = lowering.shape_of(first)?;
    for part in sized {
        let shape = lowering.shape_of(part)?;
        if common(shape) != common(fitting) {
            let message = format!("{whole} needs equal numbers of {unit}, but has {fitting} and {shape}");
            return Err(mismatch(message, (first, fitting), (part, shape)));
        }
    }
    let square = Shape::new(common(fitting), common(fitting));
    lowering.rearrange(parts, |lowering, parts| {
        let values = parts
            .iter()
            .map(|part| lowering.value_fitting(part, square))
            .collect::<Fallible<Vec<Value>>>()?;
        Ok(lowering.join_parts(&values, if sideways { Builder::hcat } else { Builder::vcat }).into())
    })
}

fn kron(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (a, b) = (lowering.value(&call[0])?, lowering.value(&call[1])?);
    let (left, right) = (lowering.builder.shape(a.re), lowering.builder.shape(b.re));
    check_size(left.rows, right.rows)?;
    check_size(left.cols, right.cols)?;
    Ok(lowering.bilinear((a, false), (b, false), Builder::kron).into())
}

/// `keeps` is given the number of an entry's diagonal, and k.
fn triangle(lowering: &mut Lowering, call: &Call, keeps: fn(i64, i64) -> bool) -> Fallible<Item> {
    let k = call.arguments.get(1).map_or(Ok(0), |k| lowering.integer(k, "the diagonal", -i64::MAX))?;
    let is_kept = |i: usize, j: usize| keeps(j as i64 - i as i64, k);
    lowering.rearrange(&call.arguments[..1], |lowering, operands| {
        let (x, shape) = (lowering.value(&operands[0])?, lowering.shape_of(&operands[0])?);
        let part = |builder: &mut Builder, part| {
            if let Some(Matrix::Sparse(sparse)) = builder.as_constant(part).cloned().as_deref() {
                let mut kept = Sparse::with_rows(shape.rows);
                (0..shape.cols)
                    .for_each(|j| kept.push_column(sparse.entries(j).filter(|entry| is_kept(entry.0, j))));
                return builder.constant(kept);
            }
            let zero = builder.scalar(0.0);
            let padded = builder.concat(&[part, zero], Shape::column(shape.len() + 1));
            let source = |k: usize| if is_kept(k % shape.rows, k / shape.rows) { k } else { shape.len() };
            builder.gather(padded, (0..shape.len()).map(source), shape)
        };
        Ok(lowering.map_parts(x, part).into())
    })
}

fn at(lowering: &mut Lowering, call: &Call) -> Fallible<Item> {
    let (shape, [i, j]) =
        (lowering.shape_of(&call[0])?, [lowering.shape_of(&call[1])?, lowering.shape_of(&call[2])?]);
    if i.len() != j.len() {
        let message =
            format!("`at` needs a column for each row, but has {} rows and {} columns", i.len(), j.len());
        return Err(mismatch(message, (&call[1], i), (&call[2], j)));
    }
    let in_cases = call[1].is_batch();
    if call[0].is_batch() || call[2].is_batch() != in_cases || (in_cases && i.len() == 0) {
        return Err(irregular());
    }
    let rows = positions(lowering, &call[1], "row", shape.rows)?;
    let cols = positions(lowering, &call[2], "column", shape.cols)?;
    let entries: Vec<usize> =
        rows.iter().zip(cols).map(|(&i, j)| i as usize + j as usize * shape.rows).collect();
    let chain = lowering.chain_of(&call[0])?;
    let value = lowering.entries(&chain, &entries);
    Ok(if in_cases { lowering.batch_of(value, Shape::column(i.len())) } else { value.into() })
}
