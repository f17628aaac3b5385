//! A model that is built and changed line by line, and remembers its last answer.

mod edit;
mod export;
mod mentions;

use std::path::Path;

use indexmap::IndexMap;

use super::diagnostics::error::{Error, Result};
use super::results::inputs::Inputs;
use super::results::solution::{Named, listed};
use super::{
    Array, DerivativeCheck, Explanation, Iteration, Model, Options, Outline, Solution, Status, options,
};
use crate::expression::graph::Setting;
use crate::fault::Fallible;
use crate::language::syntax::ast::{Expr, ExprKind, Statement, StatementKind};
use crate::language::syntax::{self, TokenClass};
use edit::Key;
use export::Export;

/// What diagnostics call the typed lines.
const INPUT: &str = "input";

/// The state behind a REPL. A call that fails changes nothing.
#[derive(Debug, Default)]
pub struct Session {
    model: Model,
    answer: Answer,
    /// The state before the last change.
    undo: Option<(Vec<Statement>, Answer)>,
    /// The last statement typed, which the next line may continue.
    open: Option<Typed>,
    line: usize,
}

/// What is remembered of the last solve.
#[derive(Clone, Debug, Default)]
struct Answer {
    /// Without those that have since been declared again.
    variables: Named,
    flags: IndexMap<&'static str, Setting>,
    is_a_good_start: bool,
    /// Another start could have led to another answer.
    is_local: bool,
    /// The model as it stands, from its own start, is not what gave this answer.
    has_history: bool,
}

#[derive(Debug)]
struct Typed {
    text: String,
    line: usize,
}

impl Session {
    /// A session with an empty model.
    pub fn new() -> Self {
        Self::default()
    }

    /// A session that begins with a model file, whose data it reads now.
    pub fn from_file(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let mut model = Model::from_file(path)?;
        model.prepare(&[], options)?;
        Ok(Self { model, ..Self::default() })
    }

    /// Sets the line number that diagnostics give to the next text.
    pub fn set_line(&mut self, number: usize) {
        self.line = number;
    }

    /// Takes statements, or else an expression, whose value it returns.
    ///
    /// A statement replaces any earlier one for the same name, label or objective. As in a file, a
    /// constraint may follow another without `subject to`, and a line that opens with a binary operator
    /// continues the statement before it (but `-x` at the very start of a line is an expression).
    pub fn enter(&mut self, text: &str, options: &Options) -> Result<Option<Array>> {
        let tokens = syntax::highlight(text).into_iter().filter(|(_, class)| *class != TokenClass::Comment);
        let tokens: Vec<&str> = tokens.map(|(range, _)| &text[range]).collect();
        let Some(&first) = tokens.first() else { return Ok(None) };
        let open = self.open.take();
        let in_block = open.as_ref().is_some_and(|open| open.text.trim_start().starts_with("subject"));
        let is_minus =
            matches!(first, "-" | "−") && text.strip_prefix(first).is_none_or(|rest| rest.starts_with(' '));
        let leans_back = !in_block && (is_minus || ["+", "*", "/", ".*", "./", "^", ".^"].contains(&first));
        let mut typed = Typed { text: text.to_owned(), line: self.line };
        if let Some(open) = open.filter(|_| leans_back) {
            // The longer statement then replaces the shorter, which has the same key.
            let gap = self.line.saturating_sub(open.line + open.text.matches('\n').count()).max(1);
            typed = Typed { text: open.text + &"\n".repeat(gap) + text, line: open.line };
        } else if !syntax::starts_statement(text) {
            match self.parse(text, syntax::parse_expression) {
                Ok(expression) => return self.value_of(expression, options).map(Some),
                Err(error) if !is_constraint(&tokens) => return Err(error),
                Err(error) if !in_block => {
                    return Err(error.with_help(
                        "a constraint opens with `subject to`, and a name is declared with `param` or `let`",
                    ));
                }
                Err(_) => typed.text = format!("subject to {}", text.trim_start()),
            }
        }
        let parsed = self.model.parse(INPUT, typed.line.max(1), &typed.text, syntax::parse);
        let done = parsed.and_then(|statements| self.state(statements, options));
        self.open = Some(typed);
        done.map(|()| None)
    }

    /// Replaces the expressions of params, or gives values to options, all at once.
    pub fn set(&mut self, assignments: &[(&str, &str)], options: &Options) -> Result<()> {
        let mut statements = Vec::new();
        for (name, expression) in assignments {
            let keyword = match self.model.require_param(name) {
                Err(_) if options::NAMES.contains(name) => "option",
                declared => declared.map(|()| "param")?,
            };
            statements.extend(self.parse(&format!("{keyword} {name} = {expression}"), syntax::parse)?);
        }
        self.state(statements, options)
    }

    /// Removes the statement for a name or label, the `objective`, or a constraint given by its text.
    pub fn remove(&mut self, name: &str, options: &Options) -> Result<()> {
        let mut statements = self.model.statements().to_vec();
        self.model.located(edit::remove(&mut statements, name, &self.model.sources))?;
        self.adopt(statements, options)
    }

    /// Takes back the last change to the model, and returns whether there was one to take back.
    pub fn undo(&mut self) -> bool {
        self.open = None;
        let Some((statements, answer)) = self.undo.take() else { return false };
        self.model.replace_statements(statements);
        self.answer = answer;
        true
    }

    fn state(&mut self, new: Vec<Statement>, options: &Options) -> Result<()> {
        let mut statements = self.model.statements().to_vec();
        let mut answer = Answer { has_history: true, ..self.answer.clone() };
        for statement in new {
            match Key::of(&statement, &self.model.sources) {
                Key::Name(name) => drop(answer.variables.shift_remove(name)),
                Key::Option(name) => drop(answer.flags.shift_remove(name)),
                _ => {}
            }
            self.model.located(edit::put(&mut statements, statement, &self.model.sources))?;
        }
        self.adopt(statements, options)?;
        self.answer = answer;
        Ok(())
    }

    fn adopt(&mut self, statements: Vec<Statement>, options: &Options) -> Result<()> {
        let before = self.model.replace_statements(statements);
        if let Err(error) = self.model.prepare(&[], options) {
            self.model.replace_statements(before);
            return Err(error);
        }
        self.undo = Some((before, self.answer.clone()));
        self.open = None;
        self.answer.has_history = true;
        Ok(())
    }

    fn parse<T: Send>(&mut self, text: &str, parser: fn(&str, usize) -> Fallible<T>) -> Result<T> {
        self.model.parse(INPUT, self.line.max(1), text, parser)
    }

    /// Options under which the variables stand at the last answer.
    fn at_answer(&self, options: &Options) -> Options {
        options.clone().suggest(listed(&self.answer.variables))
    }

    /// A report and the objective can be asked for by name, though no model can refer to them.
    fn resolved(&self, expression: Expr) -> Expr {
        let ExprKind::Name(name) = &expression.kind else { return expression };
        let statements = self.model.statements();
        match edit::find(statements, name, &self.model.sources).map(|position| &statements[position].kind) {
            Ok(StatementKind::Report { value, .. } | StatementKind::Objective { value, .. }) => value.clone(),
            _ => expression,
        }
    }

    fn value_of(&mut self, expression: Expr, options: &Options) -> Result<Array> {
        self.model.value_of(self.resolved(expression), &self.at_answer(options))
    }

    /// The values of expressions with commas between them, each with its text: at the last answer if
    /// there is one, and else at the start.
    pub fn values(&mut self, expressions: &str, options: &Options) -> Result<Vec<(String, Array)>> {
        let parsed = self.parse(expressions, syntax::parse_expressions)?;
        let evaluate = |it: Expr| Ok((self.model.sources.one_line(it.span), self.value_of(it, options)?));
        parsed.into_iter().map(evaluate).collect()
    }

    /// The gradient of a scalar expression, by each variable that it depends on.
    pub fn gradient(&mut self, expression: &str, options: &Options) -> Result<Vec<(String, Array)>> {
        let parsed = self.parse(expression, syntax::parse_expression)?;
        self.derivative(vec![parsed], options)
    }

    /// For the text `EXPR, DIRECTION`: the Hessian of a scalar expression, times a direction. That is
    /// one array for each variable that the expression depends on, or one column for them all.
    pub fn hessian_vector(&mut self, text: &str, options: &Options) -> Result<Vec<(String, Array)>> {
        let parsed = self.parse(text, syntax::parse_expressions)?;
        if parsed.len() < 2 {
            return Err(
                Error::new("the direction is missing").with_help("write it after a comma: EXPR, DIRECTION")
            );
        }
        self.derivative(parsed, options)
    }

    fn derivative(&mut self, expressions: Vec<Expr>, options: &Options) -> Result<Vec<(String, Array)>> {
        let expressions: Vec<Expr> = expressions.into_iter().map(|it| self.resolved(it)).collect();
        Ok(self.model.derivative_of(&expressions, &self.at_answer(options))?.into_iter().collect())
    }

    /// As [`Model::check`].
    pub fn check(&mut self, options: &Options) -> Result<Outline> {
        self.model.check(options)
    }

    /// The model as it stands.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// A model of its own with the session's statements, for a sweep that leaves the session as it is.
    pub fn to_model(&self) -> Model {
        self.model.clone()
    }

    /// As [`Model::check_derivatives`], near the last answer.
    pub fn check_derivatives(&mut self, options: &Options) -> Result<Vec<DerivativeCheck>> {
        self.model.check_derivatives(&self.at_answer(options))
    }

    /// As [`Model::explain`].
    pub fn explain(&mut self, options: &Options) -> Result<Explanation> {
        self.model.explain(options)
    }

    /// As [`Model::solve_with`], from the last answer if `warm`. The result becomes the last answer.
    pub fn solve_with(
        &mut self,
        options: &Options,
        warm: bool,
        observer: impl FnMut(&Iteration) + Send,
    ) -> Result<Solution> {
        let options =
            if warm && self.answer.is_a_good_start { self.at_answer(options) } else { options.clone() };
        let solution = self.model.solve_with(&options, observer)?;
        let mut flags = options.given.clone();
        flags.retain(|name, _| !matches!(*name, "time_limit" | "threads"));
        self.open = None;
        self.answer = Answer {
            variables: solution.variables.clone(),
            flags,
            is_a_good_start: solution.is_a_good_start(),
            is_local: solution.status != Status::Optimal,
            has_history: options.has_start(),
        };
        Ok(solution)
    }

    /// The names that have been declared, the labels and the reports.
    pub fn names(&self) -> Vec<String> {
        let keys = self.model.statements().iter().map(|statement| Key::of(statement, &self.model.sources));
        keys.filter(|key| !matches!(key, Key::Text(_))).map(|key| key.word().to_owned()).collect()
    }

    /// The text of the whole model, or of the one statement that [`Session::remove`] would take `name` for.
    pub fn text(&self, name: Option<&str>) -> Result<String> {
        let (statements, sources) = (self.model.statements(), &self.model.sources);
        let export = Export { sources, folder: Path::new(""), inits: IndexMap::new() };
        let Some(name) = name else { return Ok(export.text(statements)) };
        Ok(export.text([&statements[self.model.located(edit::find(statements, name, sources))?]]))
    }

    /// Writes a model file that solves to the last answer.
    ///
    /// The paths of `load` are adjusted, and the options of the last solve become `option` lines. If
    /// the answer is a local one that earlier solves led to, it becomes the variables' `init`; a large or
    /// complex one is then kept in `NAME.start.npz` beside the file. It may replace the file that the model came
    /// from, but none that it loads.
    pub fn save(&mut self, path: impl AsRef<Path>, options: &Options) -> Result<()> {
        let path = path.as_ref();
        if self.model.statements().is_empty() {
            return Err(Error::file("write", path, "the session has no model to save"));
        }
        let prepared = self.model.prepare(&[], &self.at_answer(options))?;
        Inputs { model: None, ..self.model.inputs() }.check(path)?;
        let mut starts = self.answer.variables.clone();
        let variables = &prepared.lowered.program.variables;
        let fits = |name: &String| {
            variables.get_index_of(name).is_some_and(|k| prepared.settings.start[k].is_some())
        };
        let Answer { is_local, has_history, is_a_good_start, flags, .. } = &self.answer;
        starts.retain(|name, _| *is_local && *has_history && *is_a_good_start && fits(name));
        export::save(path, self.model.statements(), &self.model.sources, flags, &starts)
    }
}

/// Whether the tokens hold a relation, or the `in` of a set rather than of a loop.
fn is_constraint(tokens: &[&str]) -> bool {
    let mut before_loops = tokens.iter().take_while(|token| **token != "for");
    tokens.iter().any(|token| ["==", "<=", ">=", "≤", "≥", "=", "<", ">"].contains(token))
        || before_loops.any(|token| matches!(*token, "in" | "∈"))
}
