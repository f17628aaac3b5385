//! From a syntax tree to a [`Program`]: names, shapes, constants, complex values and loops.

mod arithmetic;
mod batch;
mod builtins;
mod cache;
mod chain;
mod complex;
mod constraints;
mod expression;
mod forms;
mod hints;
mod index;
mod item;
mod limits;
mod loops;
mod names;
mod stack;
mod statements;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use indexmap::IndexMap;

pub use builtins::builtins;
#[cfg(test)]
pub use builtins::{Builtin, Category};
pub use cache::Cache;

use crate::budget::Budget;
use crate::expression::graph::{Program, Value};
use crate::expression::rewrite::Builder;
use crate::fault::{Fallible, Span};
use crate::language::syntax::ast::{Expr, Statement};
use crate::linalg::Array;

/// What replaces the expression of a `param`.
#[derive(Clone, Debug)]
pub enum Override {
    Expression(Expr),
    Array(Array),
}

/// What lowering needs besides the statements.
#[derive(Debug, Default)]
pub struct Context {
    pub overrides: IndexMap<String, Override>,
    /// The folder that paths written in each range of offsets are relative to. Elsewhere it is the
    /// working directory.
    pub folders: Vec<(Range<usize>, PathBuf)>,
    pub budget: Budget,
    /// Lowered after the last statement, into [`Lowered::extras`].
    pub extras: Vec<Expr>,
    /// Keep it between calls, so that unchanged files and params are not read or computed again.
    pub cache: Cache,
}

impl Context {
    fn folder_of(&self, span: Span) -> &Path {
        let found = self.folders.iter().find(|(offsets, _)| offsets.contains(&span.start));
        found.map_or(Path::new(""), |(_, folder)| folder)
    }
}

#[derive(Clone, Debug)]
pub struct Lowered {
    pub program: Program,
    /// The values of [`Context::extras`], as nodes of the program's graph.
    pub extras: Vec<Value>,
    /// For each of those, its pages if it is a stack.
    pub extra_pages: Vec<Option<usize>>,
    /// The params that are numbers.
    pub params: IndexMap<String, Array>,

    /// The time spent on reading files and computing params.
    pub load_time: Duration,
}

/// A program without variables is no fault here.
pub fn lower(statements: &[Statement], context: &mut Context) -> Fallible<Lowered> {
    names::check_overrides(statements, context)?;
    context.cache.begin();
    let mut lowering = Lowering::new(context);
    for statement in statements {
        lowering.statement(statement).map_err(|fault| fault.at(statement.span))?;
    }
    let lowered = lowering.finish()?;
    context.cache.drop_unused();
    Ok(lowered)
}

/// The state of one call of [`lower`]. Each file of this module adds the methods for its subject.
struct Lowering<'a> {
    context: &'a mut Context,
    builder: Builder,
    /// Its graph is the builder's until the end.
    program: Program,
    globals: IndexMap<String, names::Global>,
    scope: names::Scope,
    effort: limits::Effort,
    reading: cache::Reading,
    /// The seed of the next random array that is given none.
    next_seed: u64,
    infinities: expression::Infinities,
    /// Reports may use earlier reports, and nothing else may.
    in_report: bool,
    load_time: Duration,
}

impl<'a> Lowering<'a> {
    fn new(context: &'a mut Context) -> Self {
        let mut builder = Builder::default();
        builder.budget = context.budget.clone();
        Self {
            context,
            builder,
            program: Program::default(),
            globals: IndexMap::new(),
            scope: names::Scope::default(),
            effort: limits::Effort::default(),
            reading: cache::Reading::default(),
            next_seed: 0,
            infinities: expression::Infinities::default(),
            in_report: false,
            load_time: Duration::ZERO,
        }
    }
}
