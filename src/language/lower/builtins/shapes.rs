//! Functions that measure a matrix or move its entries.

use super::Rule::Function;
use super::{Call, Entry};
use crate::budget::check_size;
use crate::expression::graph::Value;
use crate::expression::rewrite::Builder;
use crate::fault::{Fallible, Fault};
use crate::language::lower::Lowering;
use crate::language::lower::arithmetic::mismatch;
use crate::language::lower::batch::Batch;
use crate::language::lower::chain::{Chain, Factor, Form};
use crate::language::lower::item::{Item, Operand};
use crate::linalg::Shape;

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
    ("hcat(a, ...)", "Matrices side by side", "hcat([1, 2], [3, 4])", Function(|l, c| join(l, c, true))),
    ("vcat(a, ...)", "Matrices one above the other", "vcat([1, 2], 3)", Function(|l, c| join(l, c, false))),
    ("kron(a, b)", "The Kronecker product", "kron([1, 2; 3, 4], [1, 10])", Function(kron)),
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

fn join(lowering: &mut Lowering, call: &Call, sideways: bool) -> Fallible<Item> {
    let (common, unit) = match sideways {
        true => ((|shape| shape.rows) as fn(Shape) -> usize, "rows"),
        false => ((|shape| shape.cols) as fn(Shape) -> usize, "columns"),
    };
    let sized = call.arguments.iter().filter(|part| !matches!(part.item, Item::Identity(_)));
    let first = sized.clone().next().unwrap_or(&call[0]);
    let fitting = lowering.shape_of(first)?;
    for part in sized {
        let shape = lowering.shape_of(part)?;
        if common(shape) != common(fitting) {
            let message =
                format!("`{}` needs equal numbers of {unit}, but has {fitting} and {shape}", call.name);
            return Err(mismatch(message, (first, fitting), (part, shape)));
        }
    }
    let square = Shape::new(common(fitting), common(fitting));
    lowering.rearrange(&call.arguments, |lowering, parts| {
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
