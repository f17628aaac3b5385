//! Stacks of matrices. One node holds all pages side by side, so a loop over them is one gather.

use super::Lowering;
use super::item::{Item, Operand};
use crate::expression::graph::Value;
use crate::fault::{Fallible, Fault};
use crate::linalg::{Array, Shape};

#[derive(Clone, Copy)]
pub struct Stack {
    pub value: Value,
    pub pages: usize,
}

impl Item {
    pub fn paged(value: Value, pages: Option<usize>) -> Self {
        pages.map_or(Item::Value(value), |pages| Item::Stack(Stack { value, pages }))
    }
}

impl Operand {
    pub fn pages(&self) -> Option<usize> {
        if let Item::Stack(stack) = self.item { Some(stack.pages) } else { None }
    }

    /// A stack as the matrix of its pages side by side, and anything else as it is.
    pub fn flattened(&self) -> Operand {
        match self.item {
            Item::Stack(stack) => Operand::new(stack.value, self.span),
            _ => self.clone(),
        }
    }
}

impl Lowering<'_> {
    pub fn item_of(&mut self, array: Array) -> Item {
        let pages = array.pages;
        Item::paged(self.import(array), pages)
    }

    /// The shape of a matrix, or of each page of a stack.
    pub fn page_shape(&self, operand: &Operand) -> Fallible<Shape> {
        Ok(self.shape_of(&operand.flattened())?.page(operand.pages()))
    }

    pub fn page(&mut self, stack: Stack, number: usize) -> Value {
        let shape = self.builder.shape(stack.value.re).page(Some(stack.pages));
        let entries = number * shape.len()..(number + 1) * shape.len();
        self.map_parts(stack.value, |builder, part| builder.gather(part, entries.clone(), shape))
    }

    /// The pages side by side of a stack of this size, or of a matrix that stands for each of them.
    pub fn filling_pages(
        &mut self,
        operand: &Operand,
        page: Shape,
        pages: usize,
        role: &str,
    ) -> Fallible<Value> {
        if let Item::Stack(stack) = operand.item {
            let own = self.page_shape(operand)?;
            if (own, stack.pages) != (page, pages) {
                let message = format!("{role} is {own}×{}, which does not fit {page}×{pages}", stack.pages);
                return Err(operand.fault(message));
            }
            return Ok(stack.value);
        }
        let (each, whole) = (self.filling(operand, page, role)?, Shape::new(page.rows, page.cols * pages));
        let entries = (0..whole.len()).map(|k| k % page.len());
        Ok(self.map_parts(each, |builder, part| builder.gather(part, entries.clone(), whole)))
    }

    /// An entrywise function of two operands, of which one at least is a stack.
    pub fn pairwise_in_pages(
        &mut self,
        a: &Operand,
        b: &Operand,
        function: impl FnOnce(&mut Self, Value, Value) -> Fallible<Value>,
    ) -> Fallible<Item> {
        let stack = if a.pages().is_some() { a } else { b };
        let (page, pages) = (self.page_shape(stack)?, stack.pages().unwrap_or(1));
        let mut side = |operand: &Operand| match self.shape_of(operand) {
            Ok(Shape::SCALAR) => self.value(operand),
            _ => self.filling_pages(operand, page, pages, "this side"),
        };
        let (a, b) = (side(a)?, side(b)?);
        Ok(Item::paged(function(self, a, b)?, Some(pages)))
    }
}

pub fn too_many_dimensions() -> Fault {
    Fault::new("a value has at most three dimensions")
}
