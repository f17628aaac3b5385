//! From a syntax tree to a [`Program`]: names, shapes, constants, complex values and loops.

mod arithmetic;
mod batch;
mod blocks;
mod builtins;
mod cache;
mod chain;
mod checks;
mod columns;
mod complex;
mod conditions;
mod constraints;
mod expression;
mod files;
mod forms;
mod hints;
mod index;
mod item;
mod limits;
mod loops;
mod low_rank;
mod matrices;
mod names;
mod oversize;
mod plots;
mod stack;
mod statements;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;

pub use builtins::builtins;
#[cfg(test)]
pub use builtins::{Builtin, Category};
pub use cache::Cache;
pub use columns::Labels;
pub use files::Omissions;
pub use oversize::check_text;
pub use plots::Curve;

use crate::budget::Budget;
use crate::data::Names;
use crate::expression::graph::{LinearOperator, Program, Value};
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
#[derive(Clone, Debug, Default)]
pub struct Context {
    pub overrides: IndexMap<String, Override>,
    /// The names of the columns of some overriding arrays.
    pub column_names: HashMap<String, Names>,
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
    /// Of the variables that take the names of a table's columns.
    pub labels: IndexMap<String, Labels>,
    /// The expressions of each `plot` statement.
    pub plots: Vec<Vec<Curve>>,
    pub omissions: Vec<Omissions>,
    /// The time spent on reading files and computing params.
    pub load_time: Duration,
}

/// A program without variables is no fault here.
pub fn lower(statements: &[Statement], context: &mut Context) -> Fallible<Lowered> {
    names::check_overrides(statements, context)?;
    let moved = low_rank::declare_bounds(statements);
    let statements = moved.as_deref().unwrap_or(statements);
    context.cache.files.begin();
    let mut load_time = Duration::ZERO;
    let lowered = loop {
        context.cache.begin();
        let mut lowering = Lowering { load_time, ..Lowering::new(context) };
        let done = statements.iter().try_for_each(|statement| {
            lowering.statement(statement).map_err(|fault| fault.at(statement.span))
        });
        load_time = lowering.load_time;
        let lowered = done.and_then(|()| lowering.finish());
        if context.cache.files.are_aligned() {
            break context.cache.files.check_agreement().and(lowered);
        }
    };
    let lowered = lowered.inspect_err(|_| context.cache.files.forget_rows())?;
    context.cache.drop_unused();
    Ok(Lowered { omissions: context.cache.files.omissions(), ..lowered })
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
    columns: columns::Columns,
    plots: Vec<Vec<Curve>>,
    /// Where each label of a constraint was first given.
    constraint_labels: HashMap<String, Span>,
    /// The seed of the next random array that is given none.
    next_seed: u64,
    checks: checks::Checks,
    /// The solves with sparse constants, by the address of the matrix that each holds.
    factored: HashMap<usize, Arc<dyn LinearOperator>>,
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
            columns: columns::Columns::default(),
            plots: Vec::new(),
            constraint_labels: HashMap::new(),
            next_seed: 0,
            checks: checks::Checks::default(),
            factored: HashMap::new(),
            in_report: false,
            load_time: Duration::ZERO,
        }
    }
}
