//! Comparisons as values: masks of constants, and `ifelse`.

use super::Lowering;
use super::batch::irregular;
use super::item::{Item, Operand};
use crate::budget::check_size;
use crate::expression::graph::{Binary, Comparison, NodeId, Value};
use crate::expression::rewrite::{Builder, broadcast};
use crate::fault::Fallible;
use crate::language::syntax::ast::{Condition, Expr, ExprKind, Operator};
use crate::linalg::{Dense, Shape};

const SIDE: &str = "each side of a comparison";

impl Lowering<'_> {
    /// A function of two real constants, entry by entry.
    pub fn of_numbers(
        &mut self,
        a: Value,
        b: Value,
        role: &str,
        function: impl Fn(f64, f64) -> f64,
    ) -> Fallible<Value> {
        let (a, b) = (self.require_numbers(a, role)?, self.require_numbers(b, role)?);
        let Shape { rows, cols } = broadcast(a.shape(), b.shape()).ok_or_else(irregular)?;
        check_size(rows, cols)?;
        let entry = |i: usize, j: usize| {
            let [a, b] =
                [&a, &b].map(|side| side.get(i.min(side.shape().rows - 1), j.min(side.shape().cols - 1)));
            function(a, b)
        };
        Ok(Value::real(self.builder.constant(Dense::from_fn(rows, cols, entry))))
    }

    /// 1 or 0.
    pub fn comparison(&mut self, condition: &Condition) -> Fallible<Item> {
        let (left, right) = (self.expression(&condition.left)?, self.expression(&condition.right)?);
        self.pairwise(&left, &right, "a comparison", |this, a, b| {
            this.of_numbers(a, b, SIDE, |a, b| condition.comparison.holds(a, b).into()).map_err(|fault| {
                match fault.help {
                    Some(_) => fault,
                    None => fault.help("unknowns are compared in a constraint, or in `ifelse(a > b, p, q)`"),
                }
            })
        })
    }

    /// Whether an expression is made of comparisons, so that as an index it selects.
    pub fn is_mask(&self, expr: &Expr) -> bool {
        match &expr.kind {
            ExprKind::Compare(_) => true,
            ExprKind::Transpose(inner) => self.is_mask(inner),
            ExprKind::Name(name) => {
                self.scope.locals.iter().all(|local| local.0 != *name)
                    && self.globals.get(name).is_some_and(|global| global.is_mask)
            }
            ExprKind::Operations { first, rest } => match &rest[..] {
                [(Operator::Subtract, mask)] => first.kind == ExprKind::Number(1.0) && self.is_mask(mask),
                _ => {
                    self.is_mask(first)
                        && rest
                            .iter()
                            .all(|(op, mask)| *op == Operator::EntrywiseMultiply && self.is_mask(mask))
                }
            },
            _ => false,
        }
    }

    pub fn if_else(&mut self, arguments: &[Expr]) -> Fallible<Item> {
        let (gap, comparison) = match &arguments[0].kind {
            ExprKind::Compare(condition) => {
                let (left, right) = (self.expression(&condition.left)?, self.expression(&condition.right)?);
                // Equal infinities have no difference.
                let gap = self.pairwise(&left, &right, "a comparison", |this, a, b| {
                    match this.is_constant(a) && this.is_constant(b) {
                        true => this.of_numbers(a, b, SIDE, |a, b| f64::from(a > b) - f64::from(a < b)),
                        false => Ok(this.subtract(a, b)),
                    }
                })?;
                (Operand::new(gap, arguments[0].span), condition.comparison)
            }
            _ => (self.expression(&arguments[0])?, Comparison::NotEqual),
        };
        let mut branch = |written: &Expr, comparison| -> Fallible<Operand> {
            let outer = std::mem::replace(&mut self.scope.in_branch, true);
            let value = self.expression(written);
            self.scope.in_branch = outer;
            let taken = self.pairwise(&gap, &value?, "ifelse", |this, gap, value| {
                let gap = this.require_real(gap, SIDE)?;
                Ok(this.map_parts(value, |builder, part| taken_where(builder, gap, comparison, part)))
            })?;
            Ok(Operand::new(taken, written.span))
        };
        let (first, second) =
            (branch(&arguments[1], comparison)?, branch(&arguments[2], comparison.negated())?);
        self.pairwise(&first, &second, "ifelse", |this, a, b| Ok(this.add(a, b)))
    }
}

/// `value` where `gap` compares so with 0, and 0 elsewhere. If that is known now, only those entries are computed.
fn taken_where(builder: &mut Builder, gap: NodeId, comparison: Comparison, value: NodeId) -> NodeId {
    let shape = broadcast(builder.shape(gap), builder.shape(value)).expect("the operands broadcast");
    let (gaps, whole) = (builder.spread(gap, shape), builder.spread(value, shape));
    let gaps = builder.densified(gaps);
    let Some(gaps) = builder.as_constant(gaps).cloned() else {
        return builder.binary(Binary::Where(comparison), gap, value);
    };
    let taken: Vec<usize> = (0..shape.len()).filter(|&k| comparison.holds(gaps.stored()[k], 0.0)).collect();
    if taken.len() == shape.len() {
        return whole;
    }
    let (some, zero) = (builder.restrict(whole, &taken), builder.scalar(0.0));
    let padded = builder.concat(&[some, zero], Shape::column(taken.len() + 1));
    builder.gather(padded, (0..shape.len()).map(|k| taken.binary_search(&k).unwrap_or(taken.len())), shape)
}
