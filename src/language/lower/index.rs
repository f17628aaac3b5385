//! Indexing, in one case or in all the cases of a loop.

use super::Lowering;
use super::batch::{Batch, irregular};
use super::item::{Item, Operand, as_integer};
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
        let from = self.shape_of(base)?;
        let (rows, cols) = match indices {
            [only] => (self.picks(only.as_ref(), from.len(), "entries", from)?, Picks::all(1)),
            [rows, cols] => (
                self.picks(rows.as_ref(), from.rows, "rows", from)?,
                self.picks(cols.as_ref(), from.cols, "columns", from)?,
            ),
            _ => return Err(Fault::new(format!("a matrix takes one or two indices, not {}", indices.len()))),
        };
        let (shape, by_two) = (Shape::new(rows.len, cols.len), indices.len() == 2);
        let (value, stride) = match base.item {
            Item::Batch(batch) => (batch.value, batch.strides(self.scope.cases)),
            _ => (self.value(base)?, (0, 1)),
        };
        let in_cases = base.is_batch() || rows.varies || cols.varies;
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
        if in_cases && (shape.len() == 0 || is_block && self.is_constant(value)) {
            return Err(irregular());
        }
        let cases = if in_cases { self.scope.cases } else { 1 };
        let mut entries = Vec::with_capacity(check_size(shape.len(), cases)?);
        for case in 0..cases {
            for j in 0..shape.cols {
                let start = cols.at(case, j) * from.rows;
                entries
                    .extend((0..shape.rows).map(|i| case * stride.0 + (start + rows.at(case, i)) * stride.1));
            }
        }
        let whole = if in_cases { Batch::layout(shape, cases) } else { shape };
        let value =
            self.map_parts(value, |builder, part| builder.gather(part, entries.iter().copied(), whole));
        Ok(if in_cases { self.batch_of(value, shape) } else { value.into() })
    }

    fn picks(&mut self, index: Option<&Expr>, extent: usize, unit: &str, from: Shape) -> Fallible<Picks> {
        let Some(index) = index else { return Ok(Picks::all(extent)) };
        let end = self.number_item(extent as f64);
        self.scope.locals.push(("end".into(), end));
        let index = self.expression(index);
        self.scope.locals.pop();
        let index = index?;
        let shape = self.shape_of(&index)?;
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
                    .help("the first entry is `x[1]`, and the last is `x[end]`"),
                Some(_) => index
                    .fault(format!("index {number} is out of range: this {from} value has {extent} {unit}")),
                None => index.fault(format!("an index must be a whole number, but it is {number:?}")),
            };
            return Err(fault);
        }
        Ok(Picks { list: Some(list), len: shape.len(), varies: index.is_batch() })
    }
}
