//! Indexing, in one case or in all the cases of a loop.

use super::Lowering;
use super::batch::{Batch, irregular};
use super::item::{Item, Operand, as_integer};
use super::stack::too_many_dimensions;
use crate::budget::check_size;
use crate::fault::{Fallible, Fault};
use crate::language::syntax::ast::Expr;
use crate::linalg::Shape;

/// A loop that takes a larger block of a constant in each case is unrolled, so that each block goes
/// into a matrix product of its own.
const LARGEST_BLOCK: usize = 64;

/// The positions, from 0, that one index takes.
struct Picks {
    /// `None` for all of them. If `varies`, there are `len` for each case.
    list: Option<Vec<usize>>,
    len: usize,
    varies: bool,
}

impl Picks {
    fn all(len: usize) -> Self {
        Self { list: None, len, varies: false }
    }

    fn at(&self, case: usize, k: usize) -> usize {
        self.list.as_ref().map_or(k, |list| list[if self.varies { case * self.len + k } else { k }])
    }
}

impl Lowering<'_> {
    pub fn index(&mut self, base: &Operand, indices: &[Option<Expr>]) -> Fallible<Item> {
        let whole = base.flattened();
        let (from, count) = (self.page_shape(base)?, base.pages());
        let sizes = count.map_or(from.to_string(), |count| format!("{from}×{count}"));
        let mut picks = |index: &Option<Expr>, extent, unit| self.picks(index.as_ref(), extent, unit, &sizes);
        let (rows, cols, pages) = match indices {
            [only] => {
                (picks(only, from.len() * count.unwrap_or(1), "entries")?, Picks::all(1), Picks::all(1))
            }
            [_, _] if count.is_some() => {
                return Err(Fault::new("a stack takes three indices, not 2").help("a page is `R[:, :, k]`"));
            }
            [rows, cols] => {
                (picks(rows, from.rows, "rows")?, picks(cols, from.cols, "columns")?, Picks::all(1))
            }
            [rows, cols, pages] => (
                picks(rows, from.rows, "rows")?,
                picks(cols, from.cols, "columns")?,
                picks(pages, count.unwrap_or(1), "pages")?,
            ),
            _ => return Err(too_many_dimensions()),
        };
        // One row or one column of several pages is a matrix, with a column for each page.
        let stacked = (pages.len > 1 && rows.len > 1 && cols.len > 1).then_some(pages.len);
        let shape = match (rows.len, cols.len) {
            _ if pages.len == 1 => Shape::new(rows.len, cols.len),
            (1, len) | (len, 1) if rows.len * cols.len > 1 => Shape::new(len, pages.len),
            (1, 1) => Shape::column(pages.len),
            _ => Shape::new(rows.len, cols.len.saturating_mul(pages.len)),
        };
        let by_two = indices.len() == 2;
        let (value, stride) = match base.item {
            Item::Batch(batch) => (batch.value, batch.strides(self.scope.cases)),
            _ => (self.value(&whole)?, (0, 1)),
        };
        let in_cases = base.is_batch() || rows.varies || cols.varies || pages.varies;
        if by_two && !base.is_batch() {
            // Whole rows or columns are selected together, which keeps a sparse matrix sparse.
            let by_rows = rows.varies && rows.len == 1 && !cols.varies && cols.len > 1;
            let by_columns = cols.varies && cols.len == 1 && !rows.varies && rows.len > 1;
            if !in_cases || by_rows || by_columns {
                let value = self.map_parts(value, |builder, part| {
                    builder.select(part, rows.list.as_deref(), cols.list.as_deref())
                });
                return Ok(if in_cases {
                    Item::Batch(Batch { value, shape, by_rows })
                } else {
                    value.into()
                });
            }
        }
        let is_block = shape.rows > 1 && shape.cols > 1 && shape.len() > LARGEST_BLOCK;
        if in_cases && (shape.len() == 0 || stacked.is_some() || is_block && self.is_constant(value)) {
            return Err(irregular());
        }
        let cases = if in_cases { self.scope.cases } else { 1 };
        let mut entries = Vec::with_capacity(check_size(shape.len(), cases)?);
        for case in 0..cases {
            for (k, j) in (0..pages.len).flat_map(|k| (0..cols.len).map(move |j| (k, j))) {
                let start = pages.at(case, k) * from.len() + cols.at(case, j) * from.rows;
                entries
                    .extend((0..rows.len).map(|i| case * stride.0 + (start + rows.at(case, i)) * stride.1));
            }
        }
        let whole = if in_cases { Batch::layout(shape, cases) } else { shape };
        let value =
            self.map_parts(value, |builder, part| builder.gather(part, entries.iter().copied(), whole));
        Ok(if in_cases { self.batch_of(value, shape) } else { Item::paged(value, stacked) })
    }

    /// Counted by columns, from 0.
    pub fn positions_of_nonzeros(&mut self, operand: &Operand, role: &str) -> Fallible<Vec<usize>> {
        if operand.is_batch() {
            return Err(irregular());
        }
        let numbers = self.numbers(&operand.flattened(), role)?;
        Ok((0..numbers.stored().len()).filter(|&k| numbers.stored()[k] != 0.0).collect())
    }

    fn picks(&mut self, index: Option<&Expr>, extent: usize, unit: &str, from: &str) -> Fallible<Picks> {
        let Some(index) = index else { return Ok(Picks::all(extent)) };
        let is_mask = self.is_mask(index);
        let end = self.number_item(extent as f64);
        self.scope.locals.push(("end".into(), end));
        let index = self.expression(index);
        self.scope.locals.pop();
        let index = index?;
        let shape = self.shape_of(&index)?;
        if is_mask {
            if shape.len() != extent {
                return Err(index.fault(format!(
                    "this mask has {} entries, but the {from} value has {extent} {unit}",
                    shape.len()
                )));
            }
            let list = self.positions_of_nonzeros(&index, "a mask")?;
            return Ok(Picks { len: list.len(), list: Some(list), varies: false });
        }
        if shape.rows > 1 && shape.cols > 1 {
            return Err(index.fault(format!("an index must be a scalar or a vector, but this is {shape}")));
        }
        let numbers = self.numbers(&index, "an index")?;
        let mut list = Vec::with_capacity(numbers.stored().len());
        for &number in numbers.stored() {
            let fault = match as_integer(number) {
                Some(position) if position >= 1 && position as usize <= extent => {
                    list.push(position as usize - 1);
                    continue;
                }
                Some(..=0) => index
                    .fault(format!("index {number} is out of range: indices start at 1"))
                    .help("the first entry is `x[1]`, and the last is `x[end]`; `x[m != 0]` selects by zeros and ones"),
                Some(_) => index
                    .fault(format!("index {number} is out of range: this {from} value has {extent} {unit}")),
                None => index.fault(format!("an index must be a whole number, but it is {number:?}")),
            };
            return Err(fault);
        }
        Ok(Picks { list: Some(list), len: shape.len(), varies: index.is_batch() })
    }
}
