//! What an expression lowers to, and how it is read as a matrix, a constant or a number.

use std::rc::Rc;
use std::sync::Arc;

use super::Lowering;
use super::batch::{Batch, irregular};
use super::chain::Chain;
use super::loops::Piece;
use super::stack::Stack;
use crate::expression::graph::{NodeId, Value};
use crate::fault::{Fallible, Fault, Span};
use crate::linalg::{Array, Matrix, Shape};

#[derive(Clone)]
pub enum Item {
    Value(Value),
    /// A matrix product whose order is still open.
    Chain(Rc<Chain>),
    /// A scalar times an identity whose size is still open.
    Identity(Value),
    /// One value for each case of the enclosing loops.
    Batch(Batch),
    /// Matrices of one shape, as the pages of a three-dimensional array.
    Stack(Stack),
    /// The cases of `e for ...` as an argument.
    Cases(Rc<[Piece]>),
    /// With the place where it was written, which decides the folder of a path.
    Text(Rc<str>, Span),
}

impl From<Value> for Item {
    fn from(value: Value) -> Self {
        Item::Value(value)
    }
}

impl From<NodeId> for Item {
    fn from(node: NodeId) -> Self {
        Item::Value(Value::real(node))
    }
}

#[derive(Clone)]
pub struct Operand {
    pub item: Item,
    pub span: Span,
}

impl Operand {
    pub fn new(item: impl Into<Item>, span: Span) -> Self {
        Self { item: item.into(), span }
    }

    pub fn is_batch(&self) -> bool {
        matches!(self.item, Item::Batch(_))
    }

    pub fn fault(&self, message: impl Into<String>) -> Fault {
        Fault::new(message).at(self.span)
    }

    pub fn text(&self, role: &str) -> Fallible<String> {
        match &self.item {
            Item::Text(text, _) => Ok(text.to_string()),
            _ => Err(self.fault(format!("{role} must be text in double quotes"))),
        }
    }
}

/// The integer that `number` is, up to the rounding of a few operations.
pub fn as_integer(number: f64) -> Option<i64> {
    const ROUNDING: f64 = 1e-9;
    let truncated = number as i64;
    if truncated as f64 == number {
        return Some(truncated);
    }
    ((number - number.round()).abs() <= ROUNDING).then(|| number.round() as i64)
}

impl Lowering<'_> {
    /// Inside a loop, the shape in one case.
    pub fn shape_of(&self, operand: &Operand) -> Fallible<Shape> {
        match &operand.item {
            Item::Value(value) => Ok(self.builder.shape(value.re)),
            Item::Chain(chain) => Ok(chain.shape),
            Item::Batch(batch) => Ok(batch.shape),
            Item::Identity(_) => {
                Err(operand.fault("nothing here tells the size of `I`").help("write `eye(n)`"))
            }
            Item::Stack(stack) => Err(operand
                .fault(format!("this is a stack of {} matrices, where one matrix is needed", stack.pages))
                .help("take a page with `R[:, :, k]`, and run over them with `for k in 1:pages(R)`")),
            Item::Cases(_) => Err(operand
                .fault("only a reduction, such as `sum` or `max`, takes a bare `for`")
                .help("`[e for i in 1:n]` is a column")),
            Item::Text(..) => Err(operand.fault("this is text, where a number or a matrix is needed")),
        }
    }

    pub fn value(&mut self, operand: &Operand) -> Fallible<Value> {
        self.shape_of(operand)?;
        match &operand.item {
            Item::Value(value) => Ok(*value),
            Item::Chain(chain) => {
                let outer = std::mem::replace(&mut self.builder.span, operand.span);
                let value = self.multiply_out(chain);
                self.builder.span = outer;
                self.builder.check().map(|()| value)
            }
            _ => Err(irregular()),
        }
    }

    /// As [`Lowering::value`], with `I` taking the shape `fitting`.
    pub fn value_fitting(&mut self, operand: &Operand, fitting: Shape) -> Fallible<Value> {
        let Item::Identity(weight) = operand.item else { return self.value(operand) };
        if fitting.rows != fitting.cols {
            return Err(operand.fault(format!("`I` is square, and cannot fit a {fitting} matrix")));
        }
        let identity = self.identity(fitting.rows)?;
        Ok(self.multiply(weight, identity))
    }

    pub fn identity(&mut self, size: usize) -> Fallible<Value> {
        crate::budget::check_size(size, 3)?;
        Ok(Value::real(self.builder.constant(crate::linalg::Sparse::from_diagonal(vec![1.0; size]))))
    }

    pub fn is_constant(&self, value: Value) -> bool {
        value.parts().all(|part| self.builder.is_constant(part))
    }

    pub fn as_array(&self, value: Value) -> Option<Array> {
        let part = |node| self.builder.as_constant(node).cloned();
        let im = match value.im {
            Some(im) => Some(part(im)?),
            None => None,
        };
        Some(Array { re: part(value.re)?, im, pages: None })
    }

    pub fn import(&mut self, array: Array) -> Value {
        let re = self.builder.shared_constant(array.re);
        let im = array.im.map(|im| self.builder.shared_constant(im));
        self.pair(re, im)
    }

    pub fn number_item(&mut self, number: f64) -> Item {
        self.builder.scalar(number).into()
    }

    /// `role` names the value in the fault, as in "an index".
    pub fn require_constant(&self, value: Value, role: &str) -> Fallible<Array> {
        self.as_array(value).ok_or_else(|| {
            let used = self.builder.reachable(&value.parts().collect::<Vec<_>>());
            let mut variables = self.program.variables.iter();
            let culprit = variables
                .find(|(_, variable)| variable.value.parts().any(|part| used.binary_search(&part).is_ok()));
            let name = culprit.map_or("a variable".into(), |(name, _)| format!("the variable `{name}`"));
            Fault::new(format!("{role} must be constant, but this depends on {name}"))
        })
    }

    pub fn require_real(&self, value: Value, role: &str) -> Fallible<NodeId> {
        match value.im {
            None => Ok(value.re),
            Some(_) => Err(Fault::new(format!("{role} must be real, but this is complex"))
                .help("take `real(...)`, `abs(...)` or `abs2(...)` of it")),
        }
    }

    pub fn require_numbers(&self, value: Value, role: &str) -> Fallible<Arc<Matrix>> {
        self.require_real(value, role)?;
        Ok(self.require_constant(value, role)?.re)
    }

    pub fn array(&mut self, operand: &Operand, role: &str) -> Fallible<Array> {
        let value = self.value(operand)?;
        self.require_constant(value, role).map_err(|fault| fault.at(operand.span))
    }

    /// Every entry of a real constant. Inside a loop, they come case after case.
    pub fn numbers(&mut self, operand: &Operand, role: &str) -> Fallible<Arc<Matrix>> {
        let value = match operand.item {
            Item::Batch(batch) => self.case_after_case(batch),
            _ => self.value(operand)?,
        };
        let dense = self.map_parts(value, |builder, part| builder.densified(part));
        self.builder.check()?;
        self.require_numbers(dense, role).map_err(|fault| fault.at(operand.span))
    }

    pub fn require_scalar(&self, operand: &Operand, role: &str) -> Fallible<()> {
        match self.shape_of(operand)? {
            Shape::SCALAR => Ok(()),
            shape => Err(operand.fault(format!("{role} must be a scalar, but this is {shape}"))),
        }
    }

    pub fn number(&mut self, operand: &Operand, role: &str) -> Fallible<f64> {
        self.require_scalar(operand, role)?;
        match self.numbers(operand, role)?.stored() {
            [first, rest @ ..] if rest.iter().all(|other| other == first) => Ok(*first),
            _ => Err(irregular()),
        }
    }

    pub fn integer(&mut self, operand: &Operand, role: &str, least: i64) -> Fallible<i64> {
        let number = self.number(operand, role)?;
        match as_integer(number) {
            Some(integer) if integer >= least => Ok(integer),
            Some(_) => Err(operand.fault(format!("{role} must be at least {least}, but it is {number}"))),
            None => Err(operand.fault(format!("{role} must be a whole number, but it is {number:?}"))),
        }
    }
}
