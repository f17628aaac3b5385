//! Values in all the cases of a loop at once.

use super::Lowering;
use super::chain::{Chain, Factor, Form};
use super::item::{Item, Operand};
use crate::expression::graph::{Grouping, Reduction, Value};
use crate::expression::rewrite::Builder;
use crate::fault::{Fallible, Fault};
use crate::linalg::{Dense, Shape};

/// Cases with more entries than this gain little from being vectorised.
const LARGE_CASE: usize = 512;
/// Large cases are not copied side by side beyond this many entries.
const LARGEST_COPY: usize = 1 << 22;
/// Up to this many cases, each product of two matrices gets a node of its own,
const FEW_CASES: usize = 256;
/// unless it takes no more multiplications than this.
const TINY_CASE: usize = 64;

const IRREGULAR: &str = "this cannot be lowered for all the cases of a loop at once";

/// Makes the nearest vectorised loop start again, case by case. It never reaches the user.
pub fn irregular() -> Fault {
    Fault::new(IRREGULAR)
}

pub fn is_irregular(fault: &Fault) -> bool {
    fault.message == IRREGULAR
}

#[derive(Clone, Copy)]
pub struct Batch {
    /// The entries of each case in one column, or in one row if `by_rows`.
    pub value: Value,
    /// Of one case.
    pub shape: Shape,
    /// Always set for scalars, which so form a column.
    pub by_rows: bool,
}

impl Batch {
    /// The shape that holds case after case.
    pub fn layout(shape: Shape, cases: usize) -> Shape {
        if shape.is_scalar() { Shape::column(cases) } else { Shape::new(shape.len(), cases) }
    }

    /// The distance between cases, and that between the entries of a case.
    pub fn strides(self, cases: usize) -> (usize, usize) {
        if self.by_rows { (1, cases) } else { (self.shape.len(), 1) }
    }

    pub fn grouping(self) -> Grouping {
        if self.by_rows { Grouping::Rows } else { Grouping::Columns }
    }
}

impl Lowering<'_> {
    /// From a value whose entries come case after case.
    pub fn batch_of(&mut self, value: Value, shape: Shape) -> Item {
        let value = self.reshaped(value, Batch::layout(shape, self.scope.cases));
        Item::Batch(Batch { value, shape, by_rows: shape.is_scalar() })
    }

    pub fn case_after_case(&mut self, batch: Batch) -> Value {
        self.oriented(batch, batch.shape.is_scalar())
    }

    fn oriented(&mut self, batch: Batch, by_rows: bool) -> Value {
        if batch.by_rows == by_rows { batch.value } else { self.transposed(batch.value) }
    }

    fn check_copies(&self, shape: Shape) -> Fallible<()> {
        let too_large =
            shape.len() > LARGE_CASE && shape.len().saturating_mul(self.scope.cases) > LARGEST_COPY;
        if too_large || shape.len() == 0 { Err(irregular()) } else { Ok(()) }
    }

    /// The operand in every case, repeated if it is the same in all.
    pub fn in_every_case(&mut self, operand: &Operand) -> Fallible<Batch> {
        if let Item::Batch(batch) = operand.item {
            return Ok(batch);
        }
        let (shape, value) = (self.shape_of(operand)?, self.value(operand)?);
        self.check_copies(shape)?;
        let whole = Batch::layout(shape, self.scope.cases);
        let column = self.reshaped(value, Shape::column(shape.len()));
        let value = self.map_parts(column, |builder, part| builder.spread(part, whole));
        Ok(Batch { value, shape, by_rows: shape.is_scalar() })
    }

    /// The same entries of every case, as cases of `shape`.
    fn take(&mut self, batch: Batch, entries: &[usize], shape: Shape) -> Batch {
        let (rows, cols) = if batch.by_rows { (None, Some(entries)) } else { (Some(entries), None) };
        let taken = Batch {
            value: self.map_parts(batch.value, |builder, part| builder.select(part, rows, cols)),
            shape,
            ..batch
        };
        let by_rows = batch.by_rows || shape.is_scalar();
        Batch { value: self.oriented(taken, by_rows), shape, by_rows }
    }

    /// Some of the cases, possibly repeated.
    pub fn select_cases(&mut self, batch: Batch, cases: &[usize]) -> Batch {
        let (rows, cols) = if batch.by_rows { (Some(cases), None) } else { (None, Some(cases)) };
        Batch {
            value: self.map_parts(batch.value, |builder, part| builder.select(part, rows, cols)),
            ..batch
        }
    }

    pub fn adjoint_in_cases(&mut self, batch: Batch) -> Item {
        let Shape { rows, cols } = batch.shape;
        let entries: Vec<usize> = (0..rows * cols).map(|k| k / cols + k % cols * rows).collect();
        let turned = self.take(batch, &entries, batch.shape.transposed());
        Item::Batch(Batch { value: self.conjugate(turned.value), ..turned })
    }

    pub fn pairwise_in_cases(
        &mut self,
        a: &Operand,
        b: &Operand,
        shape: Shape,
        function: impl FnOnce(&mut Self, Value, Value) -> Fallible<Value>,
    ) -> Fallible<Item> {
        let full = [a, b].into_iter().find_map(|operand| match operand.item {
            Item::Batch(batch) if batch.shape == shape => Some(batch),
            _ => None,
        });
        let by_rows = full.is_some_and(|batch| batch.by_rows);
        if full.is_none() {
            self.check_copies(shape)?;
        }
        let (mut a, mut b) = (self.aligned(a, shape, by_rows)?, self.aligned(b, shape, by_rows)?);
        if full.is_none() {
            // A row of cases may meet a column of entries, so one side takes the whole shape.
            let whole = Shape::new(shape.len(), self.scope.cases);
            let side = if self.is_constant(a) { &mut a } else { &mut b };
            *side = self.map_parts(*side, |builder, part| builder.spread(part, whole));
        }
        Ok(Item::Batch(Batch { value: function(self, a, b)?, shape, by_rows }))
    }

    /// The operand in a shape that broadcasts against cases of `shape`.
    fn aligned(&mut self, operand: &Operand, shape: Shape, by_rows: bool) -> Fallible<Value> {
        if let Item::Batch(mut batch) = operand.item {
            let own = batch.shape;
            if own != shape && !own.is_scalar() {
                let entry = |k: usize| k % shape.rows % own.rows + k / shape.rows % own.cols * own.rows;
                batch = self.take(batch, &(0..shape.len()).map(entry).collect::<Vec<_>>(), shape);
            }
            return Ok(self.oriented(batch, by_rows));
        }
        let value = self.value_fitting(operand, shape)?;
        if self.builder.shape(value.re).is_scalar() {
            return Ok(value);
        }
        let line = if by_rows { Shape::new(1, shape.len()) } else { Shape::column(shape.len()) };
        let spread = self.map_parts(value, |builder, part| builder.spread(part, shape));
        Ok(self.reshaped(spread, line))
    }

    /// A matrix product in which a side differs from case to case, and neither is a scalar.
    pub fn product_in_cases(
        &mut self,
        a: &Operand,
        b: &Operand,
        left: Shape,
        right: Shape,
    ) -> Fallible<Item> {
        let shape = Shape::new(left.rows, right.cols);
        let (value, by_rows) = match (&a.item, &b.item) {
            _ if shape.len() == 0 => return Err(irregular()),
            (&Item::Batch(a), &Item::Batch(b)) if shape.is_scalar() => {
                let b = self.oriented(b, a.by_rows);
                (self.sums_of_products(a.value, b, a.grouping(), self.scope.cases), true)
            }
            (&Item::Batch(rows), _) if left.rows == 1 && !b.is_batch() => {
                let (matrix, turned) = self.unturned(b)?;
                match rows.by_rows {
                    true => (self.matmul(rows.value, false, matrix, turned), true),
                    false => (self.matmul(matrix, !turned, rows.value, false), false),
                }
            }
            (_, &Item::Batch(columns)) if right.cols == 1 && !a.is_batch() => {
                let (matrix, turned) = self.unturned(a)?;
                (self.matmul(matrix, turned, columns.value, columns.by_rows), false)
            }
            _ if shape.len() * left.cols
                > if self.scope.cases <= FEW_CASES { TINY_CASE } else { LARGE_CASE } =>
            {
                return Err(irregular());
            }
            _ => {
                let terms = (0..shape.len())
                    .flat_map(|k| (0..left.cols).map(move |l| (k % shape.rows, l, k / shape.rows)));
                let (from_a, from_b): (Vec<_>, Vec<_>) =
                    terms.map(|(i, l, j)| (i + l * left.rows, l + j * right.rows)).unzip();
                let sums = shape.len() * self.scope.cases;
                let mut lined_up = |operand: &Operand, entries: &[usize]| {
                    let batch = self.in_every_case(operand)?;
                    let taken = self.take(batch, entries, Shape::column(entries.len()));
                    let value = self.case_after_case(taken);
                    Ok(self.reshaped(value, Shape::new(left.cols, sums)))
                };
                let (a, b) = (lined_up(a, &from_a)?, lined_up(b, &from_b)?);
                (self.sums_of_products(a, b, Grouping::Columns, sums), false)
            }
        };
        Ok(if by_rows { Item::Batch(Batch { value, shape, by_rows }) } else { self.batch_of(value, shape) })
    }

    fn sums_of_products(&mut self, a: Value, b: Value, grouping: Grouping, count: usize) -> Value {
        let products = self.multiply(a, b);
        self.map_parts(products, |builder, part| {
            builder.reduce(Reduction::Sum, grouping.clone(), part, Shape::column(count))
        })
    }

    fn matmul(&mut self, a: Value, turn_a: bool, b: Value, turn_b: bool) -> Value {
        self.bilinear((a, false), (b, false), |builder, x, y| builder.matmul(x, turn_a, y, turn_b))
    }

    /// A matrix and whether it is to be transposed, so that `A'` is not copied.
    fn unturned(&mut self, operand: &Operand) -> Fallible<(Value, bool)> {
        if let Item::Chain(chain) = &operand.item
            && let Chain { factors, weight: None, divisor: 1.0, .. } = &**chain
            && let [Factor { value: value @ Value { im: None, .. }, form: Form::Adjoint }] = factors[..]
        {
            return Ok((value, true));
        }
        Ok((self.value(operand)?, false))
    }

    /// Applies a function that only moves the entries of its operands or fills in zeros. In a loop,
    /// it is applied once to the entries' numbers, and that result says what to gather in each case.
    pub fn rearrange(
        &mut self,
        operands: &[Operand],
        function: impl FnOnce(&mut Self, &[Operand]) -> Fallible<Item>,
    ) -> Fallible<Item> {
        if !operands.iter().any(Operand::is_batch) {
            return function(self, operands);
        }
        let cases = self.scope.cases;
        let (mut parts, mut numbered) = (Vec::new(), Vec::new());
        // For each number, its place in the first case and its distance between cases; 0 is a zero.
        let (mut places, mut total) = (vec![(0, 0)], 0);
        for operand in operands {
            let shape = self.shape_of(operand).map_err(|_| irregular())?;
            self.check_copies(shape)?;
            let (value, (across, within)) = match operand.item {
                Item::Batch(batch) => (batch.value, batch.strides(cases)),
                _ => (self.value(operand)?, (0, 1)),
            };
            let numbers =
                Dense::from_fn(shape.rows, shape.cols, |i, j| (places.len() + i + j * shape.rows) as f64);
            numbered.push(Operand::new(self.builder.constant(numbers), operand.span));
            places.extend((0..shape.len()).map(|k| (total + k * within, across)));
            total += self.builder.shape(value.re).len();
            parts.push(value);
        }
        let moved = Operand::new(function(self, &numbered)?, self.builder.span);
        let (shape, numbers) = (self.shape_of(&moved)?, self.numbers(&moved, "an entry")?);
        self.check_copies(shape)?;
        if numbers.stored().contains(&0.0) {
            places[0].0 = total;
            parts.push(self.complex_number(0.0, 0.0));
            total += 1;
        }
        let taken: Vec<(usize, usize)> =
            numbers.stored().iter().map(|&number| places[number as usize]).collect();
        let entries =
            (0..cases).flat_map(|case| taken.iter().map(move |(first, across)| first + case * across));
        let value = self.join_parts(&parts, |builder: &mut Builder, parts| {
            let all = builder.concat(parts, Shape::column(total));
            builder.gather(all, entries.clone(), Batch::layout(shape, cases))
        });
        Ok(self.batch_of(value, shape))
    }
}
