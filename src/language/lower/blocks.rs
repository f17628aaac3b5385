//! `[...]`: a list or a table of scalars, or a matrix in blocks.

use super::Lowering;
use super::builtins::join;
use super::item::{Item, Operand};
use crate::fault::{Fallible, Fault};
use crate::language::syntax::ast::{Expr, ExprKind};
use crate::linalg::{Shape, Sparse};

/// What is known of the size of a block. A literal `0` and `I` take the size that fits.
#[derive(Clone, Copy)]
struct Block {
    height: Option<usize>,
    width: Option<usize>,
    is_square: bool,
}

impl Lowering<'_> {
    pub fn literal(&mut self, rows: &[Vec<Expr>]) -> Fallible<Item> {
        let table = self.by_columns(rows)?;
        let is_scalar = |entry: &Operand| matches!(self.shape_of(entry), Ok(Shape::SCALAR));
        if rows.len() > 1 && !table.iter().flatten().all(is_scalar) {
            return self.blocks(rows, table);
        }
        let width = rows.first().map_or(0, Vec::len);
        if let Some(count) = rows.iter().position(|row| row.len() != width) {
            let row = &rows[count];
            let message = format!("the rows of this matrix differ in length: {width} and {}", row.len());
            return Err(Fault::new(message).at(row[0].span.to(row[row.len() - 1].span)));
        }
        for entry in table.iter().flatten() {
            self.require_scalar(entry, "an entry of a list without `;`").map_err(|fault| {
                fault.help(
                    "join matrices with `hcat(a, b)` or `vcat(a, b)`, or write blocks as `[A, B; C, D]`",
                )
            })?;
        }
        let shape = if rows.len() <= 1 { Shape::column(width) } else { Shape::new(rows.len(), width) };
        let entries: Vec<Operand> =
            (0..width).flat_map(|j| table.iter().map(move |row| row[j].clone())).collect();
        self.rearrange(&entries, |this, entries| {
            let values = entries.iter().map(|entry| this.value(entry)).collect::<Fallible<Vec<_>>>()?;
            Ok(this.join_parts(&values, |builder, parts| builder.concat(parts, shape)).into())
        })
    }

    /// Lowers the entries in the order in which random ones draw their numbers.
    fn by_columns(&mut self, rows: &[Vec<Expr>]) -> Fallible<Vec<Vec<Operand>>> {
        let mut table = vec![Vec::new(); rows.len()];
        for j in 0..rows.iter().map(Vec::len).max().unwrap_or(0) {
            for (row, lowered) in rows.iter().zip(&mut table).filter(|(row, _)| j < row.len()) {
                lowered.push(self.expression(&row[j])?);
            }
        }
        Ok(table)
    }

    fn blocks(&mut self, rows: &[Vec<Expr>], table: Vec<Vec<Operand>>) -> Fallible<Item> {
        let is_list = |row: &Vec<Expr>| matches!(&row[..], [Expr { kind: ExprKind::Matrix(inner), .. }] if inner.len() == 1);
        if rows.iter().all(is_list) {
            return Err(Fault::new("a list is a column, so these blocks would make one long column")
                .help("write a matrix as `[1, 2; 3, 4]`, and a long column as `vcat([1, 2], [3, 4])`"));
        }
        let block = |(written, entry): (&Expr, &Operand)| match (&written.kind, &entry.item) {
            (ExprKind::Number(0.0), _) => Ok(Block { height: None, width: None, is_square: false }),
            (_, Item::Identity(_)) => Ok(Block { height: None, width: None, is_square: true }),
            _ => (self.shape_of(entry)).map(|shape| Block {
                height: Some(shape.rows),
                width: Some(shape.cols),
                is_square: false,
            }),
        };
        let sizes =
            rows.iter().zip(&table).map(|(written, row)| written.iter().zip(row).map(block).collect());
        let mut sizes: Vec<Vec<Block>> = sizes.collect::<Fallible<_>>()?;
        let given = sizes.clone();
        while settle_one(&mut sizes) {}
        let mut bands = Vec::new();
        for (i, mut row) in table.into_iter().enumerate() {
            for (j, entry) in row.iter_mut().enumerate().filter(|(j, _)| given[i][*j].height.is_none()) {
                let Block { height, width, is_square } = sizes[i][j];
                let shape = Shape::new(height.unwrap_or(1), width.unwrap_or(1));
                entry.item = match (is_square, height) {
                    (true, Some(_)) => self.value_fitting(entry, shape)?.into(),
                    (true, None) => self.value(entry)?.into(),
                    (false, _) => self.builder.constant(Sparse::zeros(shape.rows, shape.cols)).into(),
                };
            }
            let span = row[0].span.to(row[row.len() - 1].span);
            bands.push(Operand::new(join(self, "a row of blocks", &row, true)?, span));
        }
        join(self, "a matrix in blocks", &bands, false)
    }
}

/// Finds one missing size from those that are known, and tells whether there was one.
fn settle_one(rows: &mut [Vec<Block>]) -> bool {
    let total = rows.iter().find_map(|row| row.iter().map(|block| block.width).sum::<Option<usize>>());
    for (i, j) in (0..rows.len()).flat_map(|i| (0..rows[i].len()).map(move |j| (i, j))).collect::<Vec<_>>() {
        let (row, own) = (&rows[i], rows[i][j]);
        let others = row.iter().enumerate().filter(|other| other.0 != j).map(|other| other.1.width);
        let left_over = || total?.checked_sub(others.sum::<Option<usize>>()?);
        let in_column =
            || rows.iter().filter(|other| other.len() == row.len()).find_map(|other| other[j].width);
        let height = row.iter().find_map(|block| block.height).or(own.width.filter(|_| own.is_square));
        let width = own.width.or(own.height.filter(|_| own.is_square)).or_else(left_over).or_else(in_column);
        if (own.height.is_none() && height.is_some()) || (own.width.is_none() && width.is_some()) {
            rows[i][j] = Block { height: own.height.or(height), width, ..own };
            return true;
        }
    }
    false
}
