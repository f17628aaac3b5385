//! Comparisons and memberships.

use super::item::{Item, Operand};
use super::names::declared_twice;
use super::{Lowering, builtins, hints};
use crate::budget::check_rows;
use crate::expression::graph::{Constraint, ConstraintKind, Set, Value};
use crate::fault::{Fallible, Span};
use crate::language::syntax::ast::{ConstraintBody, Expr, Loops, Name, Relation, SetExpr};

impl Lowering<'_> {
    pub fn constraint(
        &mut self,
        label: Option<&Name>,
        body: &ConstraintBody,
        loops: Option<&Loops>,
        span: Span,
    ) -> Fallible<()> {
        if let Some(label) = label
            && let Some(first) = self.constraint_labels.insert(label.text.clone(), span)
        {
            return Err(declared_twice("the label", label, first));
        }
        let comparisons = match body {
            ConstraintBody::Compare { left, relation, right } => vec![(left, *relation, right)],
            ConstraintBody::Chain { low, middle, high } => {
                vec![(middle, Relation::AtLeast, low), (middle, Relation::AtMost, high)]
            }
            ConstraintBody::Semidefinite(sides) => {
                let mut add = |this: &mut Self| this.matrix_inequalities(sides, label, span);
                return match loops {
                    Some(loops) => self.each_case_alone(loops, &mut add),
                    None => add(self).map(drop),
                };
            }
            ConstraintBody::Member { value, set } => {
                let mut add = |this: &mut Self| {
                    let member = this.expression(value)?;
                    this.membership_of_pages(&member, set, label, span).map(|()| member.flattened())
                };
                return match loops {
                    Some(loops) => self.each_case_alone(loops, &mut add),
                    None => add(self).map(drop),
                };
            }
        };
        let seed = self.next_seed;
        for (left, relation, right) in comparisons {
            // Both halves of a chain must draw the same random numbers for their middle.
            self.next_seed = seed;
            let gap = match loops {
                Some(loops) => {
                    let pieces = self.all_cases(loops, &mut |this| this.gap(left, relation, right))?;
                    self.joined(&pieces)
                }
                None => self.gap(left, relation, right).and_then(|gap| self.value(&gap))?,
            };
            self.check_divisions(gap.re)?;
            if relation != Relation::Equal {
                self.require_real(gap, "each side of an inequality")
                    .map_err(|fault| fault.at(left.span.to(right.span)))?;
            }
            if check_rows(self.builder.shape(gap.re).len()).map_err(|fault| fault.at(span))? > 0 {
                let gap = self.map_parts(gap, |builder, part| builder.densified(part));
                self.push_constraint(ConstraintKind::Compare { gap, relation }, label, span);
            }
        }
        Ok(())
    }

    fn gap(&mut self, left: &Expr, relation: Relation, right: &Expr) -> Fallible<Operand> {
        let span = left.span.to(right.span);
        let (left, right) = (self.expression(left)?, self.expression(right)?);
        let symbol = match relation {
            Relation::Equal => "==",
            Relation::AtMost => "<=",
            Relation::AtLeast => ">=",
        };
        self.builder.span = span;
        let gap: Item = self
            .pairwise(&left, &right, symbol, |this, a, b| Ok(this.subtract(a, b)))
            .map_err(|fault| fault.at(span))?;
        Ok(Operand::new(gap, span).flattened())
    }

    /// Each side less the one before it is in `psd`.
    fn matrix_inequalities(&mut self, sides: &[Expr], label: Option<&Name>, span: Span) -> Fallible<Operand> {
        let sides = sides.iter().map(|side| self.expression(side)).collect::<Fallible<Vec<_>>>()?;
        let psd = SetExpr { name: Name { text: "psd".into(), span }, arguments: Vec::new(), span };
        for pair in sides.windows(2) {
            let gap = Operand::new(
                self.pairwise(&pair[1], &pair[0], ">>", |this, a, b| Ok(this.subtract(a, b)))?,
                span,
            );
            let shape = self.page_shape(&gap)?;
            for side in pair.iter().filter(|side| !matches!(side.item, Item::Identity(_))) {
                let is_zero = matches!(side.item, Item::Value(Value { re, im: None }) if self.builder.as_scalar(re) == Some(0.0));
                let own = self.page_shape(side)?;
                if own.rows != own.cols || (own != shape && !is_zero) {
                    return Err(side
                        .fault(format!("each side of `>>` or `<<` must be 0 or a square matrix of one size, but this is {own}"))
                        .help("write `t * I` for a multiple of the identity; `>=` and `<=` compare entry by entry"));
                }
            }
            self.membership_of_pages(&gap, &psd, label, span)?;
        }
        Ok(Operand::new(self.number_item(0.0), span))
    }

    /// A set holds each page of a stack.
    pub fn membership_of_pages(
        &mut self,
        member: &Operand,
        set: &SetExpr,
        label: Option<&Name>,
        span: Span,
    ) -> Fallible<()> {
        let Item::Stack(stack) = member.item else {
            return self.value(member).and_then(|value| self.membership(value, set, label, span));
        };
        for number in 0..stack.pages {
            self.context.budget.check()?;
            let page = self.page(stack, number);
            self.membership(page, set, label, span)?;
            // A manifold takes all pages at once, now that it has admitted the first.
            if let Some(ConstraintKind::Member { value, set: Set::Manifold { pages, .. } }) = self
                .program
                .constraints
                .last_mut()
                .filter(|last| last.span == span)
                .map(|last| &mut last.kind)
            {
                (*value, *pages) = (stack.value, stack.pages);
                break;
            }
        }
        Ok(())
    }

    fn membership(&mut self, value: Value, set: &SetExpr, label: Option<&Name>, span: Span) -> Fallible<()> {
        let builtin =
            builtins::find(&set.name.text).filter(|builtin| builtin.category == builtins::Category::Set);
        let builtin = builtin.ok_or_else(|| hints::unknown_set(&set.name.text).at(set.name.span))?;
        let call = self.call_of(&set.name, &set.arguments, &[], set.span)?;
        if let Some(gap) = builtin.as_equation(self, &call, value) {
            let gap = gap.map_err(|fault| fault.at(set.span))?;
            if self.builder.as_uniform(gap.re) != Some(0.0) || gap.im.is_some() {
                let gap = self.map_parts(gap, |builder, part| builder.densified(part));
                self.push_constraint(ConstraintKind::Compare { gap, relation: Relation::Equal }, label, span);
            }
            return Ok(());
        }
        let set = builtin.as_set(self, &call, value).map_err(|fault| fault.at(set.span))?;
        if self.builder.shape(value.re).len() > 0 {
            let value = self.map_parts(value, |builder, part| builder.densified(part));
            self.push_constraint(ConstraintKind::Member { value, set }, label, span);
        }
        Ok(())
    }

    fn push_constraint(&mut self, kind: ConstraintKind, label: Option<&Name>, span: Span) {
        self.program.constraints.push(Constraint {
            label: label.map(|label| label.text.clone()),
            kind,
            span,
        });
    }
}
