//! Follows the names of a table's columns through the expressions, to the variables that they size.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexMap;

use super::Lowering;
use super::item::{Item, Operand};
use crate::data::Names;
use crate::language::syntax::ast::{Expr, ExprKind, Operator};
use crate::linalg::{Matrix, Shape};

#[derive(Clone, Debug)]
pub enum Naming {
    Columns(Names),
    /// The value is the number of these columns.
    Count(Names),
}

/// The names along the rows and along the columns of a variable.
pub type Labels = [Option<Names>; 2];

/// What is known of an expression that has been lowered.
struct Trace {
    shape: Shape,
    naming: Option<Naming>,
    /// Its value, if it could be an index.
    vector: Option<Arc<Matrix>>,
}

#[derive(Default)]
pub struct Columns {
    /// For each expression being lowered, its subexpressions so far.
    stack: Vec<Trace>,
    /// Of the expression that was lowered last.
    pub latest: Option<Naming>,
    /// Of the table that was loaded last.
    pub loaded: Option<Naming>,
    pub globals: HashMap<String, Naming>,
    pub labels: IndexMap<String, Labels>,
    depth: usize,
}

impl Trace {
    fn names(&self) -> Option<&Names> {
        match &self.naming {
            Some(Naming::Columns(names)) => Some(names),
            _ => None,
        }
    }
}

impl Columns {
    /// Begins an expression, and returns what [`Lowering::trace_columns`] needs at its end.
    pub fn open(&mut self) -> usize {
        self.depth += 1;
        self.stack.len()
    }

    /// Gives a param or a `let` the names of the expression that was lowered last.
    pub fn bind(&mut self, name: &str) {
        self.globals.extend(self.latest.take().map(|naming| (name.to_owned(), naming)));
    }

    /// Labels one side of a variable, if the size that was lowered last counts named columns.
    pub fn label(&mut self, variable: &str, side: usize) {
        let Some(Naming::Count(names)) = self.latest.take().filter(|_| side < 2) else { return };
        let or_position =
            |(k, name): (usize, &String)| if name.is_empty() { (k + 1).to_string() } else { name.clone() };
        self.labels.entry(variable.to_owned()).or_default()[side] =
            Some(names.iter().enumerate().map(or_position).collect());
    }
}

impl Lowering<'_> {
    pub fn trace_columns(&mut self, expr: &Expr, item: Option<&Item>, first_part: usize) {
        let shape = match item {
            Some(item @ (Item::Value(_) | Item::Chain(_))) => {
                self.shape_of(&Operand::new(item.clone(), expr.span)).unwrap_or_default()
            }
            _ => Shape::default(),
        };
        let parts = &self.columns.stack[first_part..];
        let naming = match &expr.kind {
            ExprKind::Name(name) if self.scope.locals.iter().all(|local| local.0 != *name) => {
                self.columns.globals.get(name).cloned()
            }
            ExprKind::Call { function, .. } if function.text == "load" => self.columns.loaded.take(),
            _ if parts.iter().all(|part| part.naming.is_none()) => None,
            ExprKind::Call { function, .. } if function.text == "cols" => {
                parts[0].names().cloned().map(Naming::Count)
            }
            _ => derived(expr, parts).map(Naming::Columns),
        };
        let naming =
            naming.filter(|naming| !matches!(naming, Naming::Columns(names) if names.len() != shape.cols));
        let columns = &mut self.columns;
        let follows_names =
            columns.stack[..first_part].iter().rev().take(2).any(|part| part.naming.is_some());
        let vector = match item {
            Some(Item::Value(value)) if follows_names && shape.rows.min(shape.cols) == 1 => {
                self.builder.as_constant(value.re).cloned()
            }
            _ => None,
        };
        columns.stack.truncate(first_part);
        columns.depth -= 1;
        match columns.depth {
            0 => columns.latest = naming,
            _ => columns.stack.push(Trace { shape, naming, vector }),
        }
    }
}

/// The names of an expression's columns, from those of its `parts`.
fn derived(expr: &Expr, parts: &[Trace]) -> Option<Names> {
    match &expr.kind {
        ExprKind::Negate(_) => parts[0].names().cloned(),
        ExprKind::Operations { rest, .. } if parts.len() == rest.len() + 1 => {
            let mut names = parts[0].names();
            for ((operator, written), right) in rest.iter().zip(&parts[1..]) {
                let is_diagonal =
                    matches!(&written.kind, ExprKind::Call { function, .. } if function.text == "diag");
                names = match (operator, names, right.names()) {
                    _ if right.shape.is_scalar() || is_diagonal => names,
                    (Operator::Multiply, _, own) => own,
                    (_, Some(left), Some(own)) if left.len() == own.len() => {
                        Some(left).filter(|_| left == own)
                    }
                    (_, Some(left), own) if own.is_none_or(|own| own.len() < left.len()) => Some(left),
                    (Operator::Divide | Operator::EntrywiseDivide, ..) => None,
                    (_, _, own) => own,
                };
            }
            names.cloned()
        }
        ExprKind::Index { indices, .. } => match &indices[..] {
            [_] | [_, None] => parts[0].names().cloned(),
            [_, Some(_)] => picked(parts[0].names()?, &parts.last()?.vector.as_ref()?.dense().data),
            _ => None,
        },
        ExprKind::Call { function, .. } => match function.text.as_str() {
            "center" | "standardize" => parts[0].names().cloned(),
            "vcat" => {
                let first = parts.iter().find_map(Trace::names)?;
                parts.iter().filter_map(Trace::names).all(|names| names == first).then(|| first.clone())
            }
            "hcat" => {
                let names = |part: &Trace| {
                    part.names().map_or(vec![String::new(); part.shape.cols], |names| names.to_vec())
                };
                Some(parts.iter().flat_map(names).collect())
            }
            _ => None,
        },
        _ => None,
    }
}

/// The names at some positions, or where a mask of 0 and 1 says so.
fn picked(names: &Names, index: &[f64]) -> Option<Names> {
    if index.len() == names.len() && index.iter().all(|&entry| entry == 0.0 || entry == 1.0) {
        return Some(
            names.iter().zip(index).filter(|(_, kept)| **kept == 1.0).map(|(name, _)| name.clone()).collect(),
        );
    }
    index.iter().map(|position| names.get((position.round() as usize).checked_sub(1)?).cloned()).collect()
}
