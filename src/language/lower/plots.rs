//! The `plot` statement.

use super::Lowering;
use crate::expression::graph::Value;
use crate::fault::{Fallible, Fault, Span};
use crate::language::syntax::ast::Expr;

/// One expression of a `plot`: a real vector, or a scalar for a level.
#[derive(Clone, Debug)]
pub struct Curve {
    pub value: Value,
    pub is_data: bool,
    pub span: Span,
}

impl Lowering<'_> {
    pub fn plot(&mut self, expressions: &[Expr]) -> Fallible<()> {
        let (mut curves, mut points) = (Vec::new(), None);
        for expr in expressions {
            let operand = self.expression(expr)?;
            let value = self.value(&operand)?;
            let node = self.require_real(value, "what is plotted").map_err(|fault| fault.at(expr.span))?;
            let shape = self.builder.shape(node);
            let points = *points.get_or_insert(shape.len());
            if shape.rows.min(shape.cols) != 1 {
                return Err(Fault::new(format!("`plot` takes vectors, but this is {shape}"))
                    .at(expr.span)
                    .help("a matrix is drawn if it is a `report`"));
            }
            if shape.len() != points && !shape.is_scalar() {
                let fault = Fault::new(format!(
                    "this has {} entries, but the horizontal axis has {points}",
                    shape.len()
                ));
                return Err(fault
                    .at(expr.span)
                    .help("the first expression of `plot` is the horizontal axis"));
            }
            curves.push(Curve { value, is_data: self.is_constant(value), span: expr.span });
        }
        self.plots.push(curves);
        Ok(())
    }
}
