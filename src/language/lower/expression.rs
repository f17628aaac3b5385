//! The walk over an expression.

use super::batch::{Batch, irregular};
use super::builtins::{self, Call, Written};
use super::item::{Item, Operand};
use super::names::Meaning;
use super::stack::Stack;
use super::{Lowering, hints};
use crate::budget::check_size;
use crate::expression::graph::Value;
use crate::fault::{Fallible, Fault, Span};
use crate::language::syntax::ast::{Expr, ExprKind, Name};
use crate::linalg::vector::all_finite;
use crate::linalg::{Array, Dense, Shape};

/// `first:step:last` in each case of the enclosing loops, or once for them all.
pub struct Ranges {
    pub parts: [std::sync::Arc<crate::linalg::Matrix>; 3],
    pub counts: Vec<usize>,
}

impl Ranges {
    pub fn values(&self, case: usize) -> impl Iterator<Item = f64> + use<> {
        let [first, step, _] = self.parts.each_ref().map(|part| in_case(part.stored(), case));
        (0..in_case(&self.counts, case)).map(move |k| first + step * k as f64)
    }
}

/// From a list with one entry for each case, or one for them all.
pub fn in_case<T: Copy>(list: &[T], case: usize) -> T {
    list[if list.len() == 1 { 0 } else { case }]
}

impl Lowering<'_> {
    pub fn expression(&mut self, expr: &Expr) -> Fallible<Operand> {
        let mark = self.builder.graph().len();
        let outer = std::mem::replace(&mut self.builder.span, expr.span);
        self.effort.depth += 1;
        let first_part = self.columns.open();
        let item = self.count_step().and_then(|()| self.evaluate(expr));
        // A refused constant explains any fault that followed it.
        let item =
            self.builder.check().and(item).and_then(|item| self.settle(item, mark, &expr.kind, expr.span));
        self.trace_columns(expr, item.as_ref().ok(), first_part);
        self.effort.depth -= 1;
        self.builder.span = outer;
        item.map(|item| Operand::new(item, expr.span)).map_err(|fault| fault.at(expr.span))
    }

    /// Checks a new constant, and frees the steps that led to it.
    fn settle(&mut self, mut item: Item, mark: usize, kind: &ExprKind, span: Span) -> Fallible<Item> {
        let (Item::Value(value) | Item::Batch(Batch { value, .. }) | Item::Stack(Stack { value, .. })) =
            &mut item
        else {
            return Ok(item);
        };
        let Some(array) = self.as_array(*value) else { return Ok(item) };
        let new = value.parts().filter(|part| part.0 >= mark).count();
        if new > 0 {
            self.inspect(&array, kind, span)?;
        }
        if self.builder.graph().len() > mark + new {
            self.builder.truncate(mark);
            *value = self.import(array);
        }
        Ok(item)
    }

    /// Refuses NaN, and notes infinity.
    pub fn inspect(&mut self, array: &Array, kind: &ExprKind, span: Span) -> Fallible<()> {
        for part in std::iter::once(&array.re).chain(&array.im).filter(|part| !all_finite(part.stored())) {
            if self.checks.latest_infinity.replace(span).is_none_or(|latest| span.to(latest) != span) {
                self.checks.first_infinity.get_or_insert(span);
            }
            let Some(entry) = part.stored().iter().position(|entry| entry.is_nan() && !self.scope.in_branch)
            else {
                continue;
            };
            let place = match part.shape() {
                shape if shape.is_scalar() || part.is_sparse() || self.scope.vectorised => String::new(),
                Shape { cols: 1, .. } => format!(" in entry {}", entry + 1),
                Shape { rows, .. } => format!(" in row {}, column {}", entry % rows + 1, entry / rows + 1),
            };
            let (subject, cause) = match kind {
                ExprKind::Call { function, .. } => {
                    (format!("`{}`", function.text), "its argument lies outside its domain")
                }
                ExprKind::Power { .. } => {
                    ("this power".into(), "a negative number has no real fractional power")
                }
                _ => ("this".into(), "0 / 0, inf / inf and inf - inf have no value"),
            };
            return Err(Fault::new(format!("{subject} gives NaN (not a number){place}"))
                .at(span)
                .help(cause));
        }
        Ok(())
    }

    fn evaluate(&mut self, expr: &Expr) -> Fallible<Item> {
        match &expr.kind {
            ExprKind::Number(number) => Ok(self.number_item(*number)),
            ExprKind::Text(text) => Ok(Item::Text(text.as_str().into(), expr.span)),
            ExprKind::Name(name) => {
                if name == "inf" {
                    self.checks.latest_infinity = Some(expr.span);
                }
                self.name(name)
            }
            ExprKind::Negate(inner) => {
                let (inner, sign) =
                    (self.expression(inner)?, Operand::new(self.builder.scalar(-1.0), expr.span));
                self.product(&sign, &inner)
            }
            ExprKind::Operations { first, rest } => {
                let mark = self.builder.graph().len();
                let mut left = self.expression(first)?;
                for (count, (operator, right)) in rest.iter().enumerate() {
                    let right = self.expression(right)?;
                    let span = left.span.to(right.span);
                    self.builder.span = span;
                    let mut item = self.operate(*operator, &left, &right).map_err(|fault| fault.at(span))?;
                    if count + 1 < rest.len() {
                        self.builder.check()?;
                        item = self.settle(item, mark, &expr.kind, span)?;
                    }
                    left = Operand::new(item, span);
                }
                Ok(left.item)
            }
            ExprKind::Power { base, exponent, entrywise } => {
                let (base, exponent) = (self.expression(base)?, self.expression(exponent)?);
                self.raise(&base, &exponent, *entrywise)
            }
            ExprKind::Transpose(inner) => {
                let inner = self.expression(inner)?;
                self.adjoint(&inner)
            }
            ExprKind::Compare(condition) => self.comparison(condition),
            ExprKind::Range { first, step, last } => {
                let ranges = self.ranges(first, step.as_deref(), last)?;
                self.range_item(&ranges)
            }
            ExprKind::Index { base, indices } => {
                let base = self.expression(base)?;
                self.index(&base, indices)
            }
            ExprKind::Call { function, arguments, keywords } => {
                self.call(function, arguments, keywords, expr.span)
            }
            ExprKind::Matrix(rows) => self.literal(rows),
            ExprKind::Comprehension { body, loops } => self.comprehension(body, loops),
            ExprKind::Generator { body, loops } => {
                Ok(Item::Cases(self.all_cases(loops, &mut |this| this.expression(body))?.into()))
            }
        }
    }

    pub fn ranges(&mut self, first: &Expr, step: Option<&Expr>, last: &Expr) -> Fallible<Ranges> {
        /// Lets `0:0.1:0.3` reach its end.
        const SLACK: f64 = 1e-10;
        let one = Expr { kind: ExprKind::Number(1.0), span: first.span };
        let mut part = |expr: &Expr, role: &str| {
            let operand = self.expression(expr)?;
            self.require_scalar(&operand, role)?;
            let numbers = self.numbers(&operand, role)?;
            if !all_finite(numbers.stored()) {
                return Err(operand.fault(format!("{role} must be finite")));
            }
            Ok(numbers)
        };
        let step = step.unwrap_or(&one);
        let parts = [
            part(first, "the start of a range")?,
            part(step, "the step of a range")?,
            part(last, "the end of a range")?,
        ];
        if parts[1].stored().contains(&0.0) {
            return Err(Fault::new("the step of a range cannot be 0").at(step.span));
        }
        let cases = parts.iter().map(|part| part.stored().len()).max().unwrap_or(1);
        let count = |case| {
            let [first, step, last] = parts.each_ref().map(|part| in_case(part.stored(), case));
            ((last - first) / step + SLACK + 1.0) as usize
        };
        Ok(Ranges { counts: (0..cases).map(count).collect(), parts })
    }

    fn range_item(&mut self, ranges: &Ranges) -> Fallible<Item> {
        let (len, cases) = (ranges.counts[0], ranges.counts.len());
        if cases > 1 && (len == 0 || ranges.counts.iter().any(|&count| count != len)) {
            return Err(irregular());
        }
        let mut entries = Vec::with_capacity(check_size(len, cases)?);
        (0..cases).for_each(|case| entries.extend(ranges.values(case)));
        let value = Value::real(self.builder.constant(Dense::new(len, cases, entries)));
        Ok(if cases == 1 { value.into() } else { self.batch_of(value, Shape::column(len)) })
    }

    fn call(
        &mut self,
        function: &Name,
        arguments: &[Expr],
        keywords: &[(Name, Expr)],
        span: Span,
    ) -> Fallible<Item> {
        let name = function.text.as_str();
        match (self.lookup(name), builtins::find(name)) {
            (Some(Meaning::Function(definition)), _) => {
                let call = self.call_of(function, arguments, keywords, span)?;
                self.expand(&definition, call)
            }
            (Some(Meaning::Item(_)), Some(_)) => Err(Fault::new(format!(
                "`{name}` is a value here, which hides the built-in `{name}`"
            ))
            .help(format!("give the value another name, or index it with square brackets: `{name}[1]`"))),
            (Some(Meaning::Item(_)), None) => Err(Fault::new(format!("`{name}` is a value, not a function"))
                .help(format!(
                    "index with square brackets, as in `{name}[1]`, or multiply with `{name} * (...)`"
                ))),
            (None, Some(builtin)) => {
                builtin.as_function(self, Written { function, arguments, keywords, span })
            }
            (None, None) => Err(hints::unknown_function(name, self.visible_names()).at(function.span)),
        }
    }

    pub fn call_of<'e>(
        &mut self,
        function: &'e Name,
        arguments: &[Expr],
        keywords: &'e [(Name, Expr)],
        span: Span,
    ) -> Fallible<Call<'e>> {
        let arguments =
            arguments.iter().map(|argument| self.expression(argument)).collect::<Fallible<_>>()?;
        Ok(Call { name: &function.text, arguments, keywords, span })
    }
}
