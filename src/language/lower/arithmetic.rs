//! The operators, with their shape rules.

use super::Lowering;
use super::item::{Item, Operand};
use crate::expression::graph::Value;
use crate::expression::rewrite::broadcast;
use crate::fault::{Fallible, Fault};
use crate::language::syntax::ast::Operator;
use crate::linalg::Shape;

pub fn mismatch(message: String, (a, left): (&Operand, Shape), (b, right): (&Operand, Shape)) -> Fault {
    Fault::new(message).label(a.span, left.to_string()).label(b.span, right.to_string())
}

impl Lowering<'_> {
    pub fn operate(&mut self, operator: Operator, a: &Operand, b: &Operand) -> Fallible<Item> {
        match (operator, &a.item, &b.item) {
            (Operator::Add, &Item::Identity(a), &Item::Identity(b)) => Ok(Item::Identity(self.add(a, b))),
            (Operator::Subtract, &Item::Identity(a), &Item::Identity(b)) => {
                Ok(Item::Identity(self.subtract(a, b)))
            }
            (Operator::Add, ..) => self.pairwise(a, b, "+", |this, a, b| Ok(this.add(a, b))),
            (Operator::Subtract, ..) => self.pairwise(a, b, "-", |this, a, b| Ok(this.subtract(a, b))),
            (Operator::Multiply, ..) => self.product(a, b),
            (Operator::Solve, ..) => self.solve(a, b),
            (Operator::Divide, ..) => self.quotient(a, b),
            (Operator::EntrywiseMultiply, ..) if self.is_scalar(a) || self.is_scalar(b) => self.product(a, b),
            (Operator::EntrywiseMultiply, ..) => {
                self.pairwise(a, b, ".*", |this, a, b| Ok(this.multiply(a, b)))
            }
            (Operator::EntrywiseDivide, ..) if self.is_scalar(b) => self.quotient(a, b),
            (Operator::EntrywiseDivide, ..) => self.pairwise(a, b, "./", Self::checked_divide),
        }
    }

    pub fn is_scalar(&self, operand: &Operand) -> bool {
        !matches!(operand.item, Item::Identity(_)) && self.shape_of(operand).is_ok_and(Shape::is_scalar)
    }

    /// Applies an entrywise function of two operands, which broadcast.
    pub fn pairwise(
        &mut self,
        a: &Operand,
        b: &Operand,
        symbol: &str,
        function: impl FnOnce(&mut Self, Value, Value) -> Fallible<Value>,
    ) -> Fallible<Item> {
        if a.pages().or(b.pages()).is_some() {
            return self.pairwise_in_pages(a, b, function);
        }
        let shape_or_other = |own: &Operand, other: &Operand| {
            self.shape_of(if matches!(own.item, Item::Identity(_)) { other } else { own })
        };
        let (left, right) = (shape_or_other(a, b)?, shape_or_other(b, a)?);
        let Some(shape) = broadcast(left, right) else {
            let symbol = if symbol.contains(' ') { symbol.into() } else { format!("`{symbol}`") };
            let fault = mismatch(
                format!("the sides of {symbol} do not fit: {left} and {right}"),
                (a, left),
                (b, right),
            );
            let crossed = (left.cols, right.rows) == (1, 1) || (left.rows, right.cols) == (1, 1);
            return Err(match crossed || left == right.transposed() {
                true if crossed => {
                    fault.help("a column never broadcasts against a row; transpose one of them with `'`")
                }
                true => fault.help("transpose one of them with `'`"),
                false => fault.help(
                    "the shapes must be equal, or one side a scalar, or a column or row that fits the other",
                ),
            });
        };
        if a.is_batch() || b.is_batch() {
            return self.pairwise_in_cases(a, b, shape, function);
        }
        let (a, b) = (self.value_fitting(a, shape)?, self.value_fitting(b, shape)?);
        function(self, a, b).map(Item::Value)
    }

    /// Applies an entrywise function of one operand.
    pub fn entrywise(
        &mut self,
        operand: &Operand,
        function: impl FnOnce(&mut Self, Value) -> Fallible<Value>,
    ) -> Fallible<Item> {
        match operand.item {
            Item::Batch(batch) => {
                Ok(Item::Batch(super::batch::Batch { value: function(self, batch.value)?, ..batch }))
            }
            Item::Stack(stack) => Ok(Item::paged(function(self, stack.value)?, Some(stack.pages))),
            _ => self.value(operand).and_then(|value| function(self, value)).map(Item::Value),
        }
    }

    pub fn product(&mut self, a: &Operand, b: &Operand) -> Fallible<Item> {
        match (&a.item, &b.item) {
            (&Item::Identity(a), &Item::Identity(b)) => return Ok(Item::Identity(self.multiply(a, b))),
            (_, Item::Identity(_)) => return self.product(b, a),
            (&Item::Identity(weight), _) if self.is_scalar(b) => {
                let factor = self.value(b)?;
                return Ok(Item::Identity(self.multiply(weight, factor)));
            }
            (&Item::Identity(weight), _) => return self.product(&Operand::new(weight, a.span), b),
            (Item::Stack(_), _) | (_, Item::Stack(_)) if self.is_scalar(a) || self.is_scalar(b) => {
                return self.pairwise(a, b, "*", |this, a, b| Ok(this.multiply(a, b)));
            }
            _ => {}
        }
        let (left, right) = (self.shape_of(a)?, self.shape_of(b)?);
        let in_cases = a.is_batch() || b.is_batch();
        match (left.is_scalar(), right.is_scalar()) {
            (true, false) if !in_cases => self.scaled(b, a),
            (false, true) if !in_cases => self.scaled(a, b),
            (true, _) | (_, true) => self.pairwise(a, b, "*", |this, a, b| Ok(this.multiply(a, b))),
            _ if left.cols != right.rows => {
                let message = format!(
                    "cannot multiply {left} by {right}: {} columns against {} rows",
                    left.cols, right.rows
                );
                Err(mismatch(message, (a, left), (b, right)).help(match left == right {
                    true => "`*` is the matrix product; write `.*` to multiply entry by entry, or `a' * b` for an inner product",
                    false if left.rows == right.rows => "perhaps the left side needs a transpose, `'`",
                    false if left.cols == right.cols => "perhaps the right side needs a transpose, `'`",
                    false => "the left side needs as many columns as the right side has rows",
                }))
            }
            _ if in_cases => self.product_in_cases(a, b, left, right),
            _ => self.chained(a, b),
        }
    }

    pub fn quotient(&mut self, a: &Operand, b: &Operand) -> Fallible<Item> {
        (self.require_scalar(b, "the divisor of `/`")).map_err(|fault| {
            fault.help("write `./` to divide entry by entry, or `B * inv(A)` to divide by a matrix")
        })?;
        if !b.is_batch() {
            let divisor = self.value(b)?;
            if let Item::Identity(weight) = a.item {
                return self.checked_divide(weight, divisor).map(Item::Identity);
            }
            if let Some(deferred) = self.divided_later(a, divisor)? {
                return Ok(deferred);
            }
        }
        self.pairwise(a, b, "/", Self::checked_divide)
    }

    fn checked_divide(&mut self, a: Value, b: Value) -> Fallible<Value> {
        let has_zero = |matrix: &std::sync::Arc<crate::linalg::Matrix>| {
            matrix.stored().len() < matrix.shape().len() || matrix.stored().contains(&0.0)
        };
        if !self.is_constant(a) && b.im.is_none() && self.builder.as_constant(b.re).is_some_and(has_zero) {
            // What follows may take the infinity to a limit.
            self.checks.zero_divisions.push(self.builder.span);
        }
        Ok(self.divide(a, b))
    }

    pub fn raise(&mut self, base: &Operand, exponent: &Operand, entrywise: bool) -> Fallible<Item> {
        if !entrywise
            && let (left, right) = (self.shape_of(base)?, self.shape_of(exponent)?)
            && !(left.is_scalar() && right.is_scalar())
        {
            if left.rows == left.cols && right.is_scalar() {
                return self.matrix_power(base, exponent);
            }
            let message =
                format!("`^` takes a scalar or a square matrix to a scalar power, not {left} to {right}");
            return Err(mismatch(message, (base, left), (exponent, right))
                .help("write `.^` for the power of each entry"));
        }
        self.pairwise(base, exponent, ".^", Self::power)
    }

    /// The conjugate transpose.
    pub fn adjoint(&mut self, operand: &Operand) -> Fallible<Item> {
        match operand.item {
            Item::Identity(weight) => Ok(Item::Identity(self.conjugate(weight))),
            _ if self.is_scalar(operand) => self.entrywise(operand, |this, value| Ok(this.conjugate(value))),
            Item::Batch(batch) => Ok(self.adjoint_in_cases(batch)),
            _ => {
                let chain = self.chain_of(operand)?;
                Ok(self.reversed(chain).into())
            }
        }
    }
}
