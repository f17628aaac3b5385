//! A model: its statements, the params that were set, and the program that they lower to.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, fs};

use indexmap::IndexMap;

use super::diagnostics::error::{Error, Result, unknown};
use super::diagnostics::sources::Sources;
use super::results::curves;
use super::results::errors::Errors;
use super::results::inputs::Inputs;
use super::results::solution::{Named, Seconds, Violation};
use super::workers::Workers;
use super::{Array, Iteration, Omission, Options, Solution};
use crate::analysis::{ErrorModel, Estimator};
use crate::data;
use crate::driver::{self, Outcome, Settings};
use crate::expression::graph::{Node, NodeId, Op, Program, Setting, Value};
use crate::expression::tape;
use crate::fault::{Fallible, Fault, Span};
use crate::language::lower::{self, Context, Lowered, Override};
use crate::language::syntax;
use crate::language::syntax::ast::{Expr, ExprKind, Statement, StatementKind};
use crate::linalg::{self, within_budget};

/// A graph with this many entries in all repays starting a thread for each core.
const LARGE_GRAPH: usize = 100_000;

/// A parsed model, ready to be checked, explained or solved.
///
/// Data is read when it is first needed, and kept: after [`Model::set`], only the params that depend
/// on the change are computed again. That is why the methods take `&mut self`.
#[derive(Default)]
pub struct Model {
    pub(crate) sources: Sources,
    statements: Vec<Statement>,
    /// The real path of the file that it was read from.
    pub(crate) file: Option<PathBuf>,
    pub(crate) context: Context,
    workers: Workers,
    pub(crate) lowered: Option<Arc<Lowered>>,
    /// The time that no solution has reported yet.
    unreported: Seconds,
}

/// A program with the settings to run it under.
pub(crate) struct Prepared {
    pub lowered: Arc<Lowered>,
    pub settings: Settings,
    pub errors: Option<ErrorModel>,
    pub threads: Option<usize>,
}

impl Model {
    /// Reads and parses a model file. The paths of `load` are relative to its folder.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = data::decode_text(&read_model(path)?).map_err(|fault| {
            Error::placeless(Fault { message: format!("{}: {}", path.display(), fault.message), ..fault })
        })?;
        let model =
            Self::from_source(&path.display().to_string(), text, path.parent().unwrap_or(path).to_owned())?;
        Ok(Self { file: path.canonicalize().ok(), ..model })
    }

    /// Parses a model. The paths of `load` are relative to the working directory.
    pub fn from_text(text: &str) -> Result<Self> {
        Self::from_source("model", text.to_owned(), PathBuf::new())
    }

    fn from_source(name: &str, text: String, folder: PathBuf) -> Result<Self> {
        let began = Instant::now();
        let mut model = Self::default();
        let source = model.sources.add(name, text, 1, folder);
        model.context.folders.push((source.range(), source.folder.clone()));
        let parsed = model.workers.run(|| {
            lower::check_text(&source.text, source.base)
                .and_then(|()| syntax::parse(&source.text, source.base))
        });
        model.statements = model.located(parsed)?;
        model.unreported.compile = began.elapsed().as_secs_f64();
        Ok(model)
    }

    /// Replaces the expression of the param `name`. It may use the params declared before that one.
    pub fn set(&mut self, name: &str, expression: &str) -> Result<()> {
        self.require_param(name)?;
        let parsed = self.parse(&format!("--set {name}"), 1, expression, syntax::parse_expression)?;
        self.replace(name, Override::Expression(parsed));
        Ok(())
    }

    /// Replaces the value of the param `name` with a text, such as the name of a file. It needs no quotes.
    pub fn set_text(&mut self, name: &str, text: &str) -> Result<()> {
        self.require_param(name)?;
        let start = self.sources.add(&format!("--set {name}"), text.to_owned(), 1, PathBuf::new()).base;
        let (kind, span) = (ExprKind::Text(text.to_owned()), Span { start, end: start + text.len() });
        self.replace(name, Override::Expression(Expr { kind, span }));
        Ok(())
    }

    /// Gives the param `name` the value that the model's text gives it, if it was set to another.
    pub fn reset(&mut self, name: &str) {
        if self.context.overrides.shift_remove(name).is_some() {
            self.context.column_names.remove(name);
            self.lowered = None;
        }
    }

    /// Replaces the value of the param `name` with an array, a `Vec<f64>` or an `f64`. NaN is refused.
    pub fn set_array(&mut self, name: &str, value: impl Into<Array>) -> Result<()> {
        self.require_param(name)?;
        let array = data::without_nan(value.into().0).map_err(|fault| {
            Error::placeless(Fault {
                message: format!("the value given for `{name}`: {}", fault.message),
                ..fault
            })
        })?;
        self.replace(name, Override::Array(array));
        Ok(())
    }

    /// As [`Model::set_array`], with a name for each column, which [`Solution::labels`] passes on.
    pub fn set_table(&mut self, name: &str, value: impl Into<Array>, columns: Vec<String>) -> Result<()> {
        let value = value.into();
        if columns.len() != value.shape().1 {
            return Err(Error::new(format!(
                "`{name}` has {} columns, but {} names",
                value.shape().1,
                columns.len()
            )));
        }
        self.set_array(name, value)?;
        self.context.column_names.insert(name.to_owned(), columns.into());
        Ok(())
    }

    fn replace(&mut self, name: &str, value: Override) {
        self.context.overrides.insert(name.to_owned(), value);
        self.context.column_names.remove(name);
        self.lowered = None;
    }

    pub(crate) fn require_param(&self, name: &str) -> Result<()> {
        let params = self.statements.iter().filter_map(|statement| match &statement.kind {
            StatementKind::Param { name, .. } => Some(name.text.as_str()),
            _ => None,
        });
        let params: Vec<&str> = params.collect();
        if params.contains(&name) { Ok(()) } else { Err(Error::placeless(unknown("param", name, &params))) }
    }

    /// The value of an expression in the model's names. Variables stand at their start, so
    /// [`Options::warm_start`] gives the value at a solution.
    pub fn evaluate(&mut self, expression: &str, options: &Options) -> Result<Array> {
        let parsed = self.parse("expression", 1, expression, syntax::parse_expression)?;
        self.value_of(parsed, options)
    }

    pub(crate) fn value_of(&mut self, expression: Expr, options: &Options) -> Result<Array> {
        let prepared = self.prepare(&[expression], options)?;
        let Lowered { program, extras, extra_pages, .. } = &*prepared.lowered;
        let array = self.run(|| match constant(program, extras[0]) {
            Some(array) => Ok(array),
            None => Ok(values(program, extras, &prepared.point()?).swap_remove(0)),
        })?;
        Ok(array.with_pages(extra_pages[0]))
    }

    /// Solves the model. A solve that stops short still gives a solution: see [`Solution::status`].
    pub fn solve(&mut self, options: &Options) -> Result<Solution> {
        self.solve_with(options, |_| {})
    }

    /// Solves the model, and calls `observer` after each iteration, from another thread.
    pub fn solve_with(
        &mut self,
        options: &Options,
        mut observer: impl FnMut(&Iteration) + Send,
    ) -> Result<Solution> {
        let Prepared { lowered, settings, errors, .. } = self.prepare(&[], options)?;
        let (seconds, sources) = (std::mem::take(&mut self.unreported), &self.sources);
        self.run(|| {
            let program = &lowered.program;
            let estimator = errors
                .filter(|_| program.unknowns > 0)
                .map(|model| Estimator::new(program, model))
                .transpose()?;
            let outcome = driver::solve(program, &settings, &mut observer)?;
            let estimator = estimator.filter(|_| outcome.verdict.status().is_solved());
            let errors = within_budget(&settings.budget, || Errors::at(estimator?, program, &outcome.point));
            Ok(Solution {
                errors: errors.unwrap_or_default(),
                inputs: self.inputs(),
                ..solution(&lowered, outcome, seconds, sources)
            })
        })
    }

    pub(crate) fn statements(&self) -> &[Statement] {
        &self.statements
    }

    /// Returns the statements that were there.
    pub(crate) fn replace_statements(&mut self, statements: Vec<Statement>) -> Vec<Statement> {
        self.lowered = None;
        std::mem::replace(&mut self.statements, statements)
    }

    /// Parses a text that was typed, and so loads data from the working directory.
    pub(crate) fn parse<T: Send>(
        &mut self,
        name: &str,
        first_line: usize,
        text: &str,
        parser: fn(&str, usize) -> Fallible<T>,
    ) -> Result<T> {
        let base = self.sources.add(name, text.to_owned(), first_line, PathBuf::new()).base;
        self.run(|| parser(text, base))
    }

    /// Runs `work` on a large stack, within the thread limit.
    pub(crate) fn run<T: Send>(&self, work: impl FnOnce() -> Fallible<T> + Send) -> Result<T> {
        self.located(self.workers.run(work))
    }

    pub(crate) fn located<T>(&self, result: Fallible<T>) -> Result<T> {
        result.map_err(|fault| self.sources.locate(fault))
    }

    /// Lowers the model with `extras` in its final scope, and settles the options.
    pub(crate) fn prepare(&mut self, extras: &[Expr], options: &Options) -> Result<Prepared> {
        let prepared = self.try_prepare(extras, options);
        self.located(prepared)
    }

    fn try_prepare(&mut self, extras: &[Expr], options: &Options) -> Fallible<Prepared> {
        let began = Instant::now();
        // What a `check` has loaded counts against the limit of the solve that reports it.
        let spent = Duration::from_secs_f64(if self.lowered.is_some() { self.unreported.load } else { 0.0 });
        let lowered = match &self.lowered {
            Some(lowered) if extras.is_empty() => Arc::clone(lowered),
            _ => Arc::new(self.lower(extras, options, began)?),
        };
        if extras.is_empty() {
            self.lowered = Some(Arc::clone(&lowered));
        }
        let program = &lowered.program;
        let mut run = options.resolve(&program.options, began.checked_sub(spent).unwrap_or(began))?;
        run.settings.start = options.starts_for(program)?;
        let entries = (0..program.graph.len()).map(|node| match &program.graph[NodeId(node)] {
            Node { op: Op::Quadratic(matrix), .. } => matrix.stored().len(),
            node => node.shape.len(),
        });
        let large = run.settings.starts > 1 || entries.fold(0, usize::saturating_add) >= LARGE_GRAPH;
        self.workers.prepare(run.threads, large)?;
        Ok(Prepared { lowered, settings: run.settings, errors: run.errors, threads: run.threads })
    }

    fn lower(&mut self, extras: &[Expr], options: &Options, began: Instant) -> Fallible<Lowered> {
        let early = options.resolve(&self.literal_options(), began)?;
        self.workers.prepare(early.threads, false)?;
        self.context.budget = early.settings.budget;
        self.context.extras = extras.to_vec();
        let lowered = self.workers.run(|| lower::lower(&self.statements, &mut self.context))?;
        let load = lowered.load_time.as_secs_f64();
        self.unreported.load += load;
        self.unreported.compile += (began.elapsed().as_secs_f64() - load).max(0.0);
        Ok(lowered)
    }

    /// The `option` lines that need no computing, so that their limits hold while loading too.
    fn literal_options(&self) -> IndexMap<String, (Setting, Span)> {
        let literals = self.statements.iter().filter_map(|statement| match &statement.kind {
            StatementKind::Option { name, value: Expr { kind: ExprKind::Number(number), .. } } => {
                Some((name.text.clone(), (Setting::Number(*number), statement.span)))
            }
            _ => None,
        });
        literals.collect()
    }
}

/// A copy shares the data that has been read, and has threads of its own.
impl Clone for Model {
    fn clone(&self) -> Self {
        Self {
            sources: self.sources.clone(),
            statements: self.statements.clone(),
            context: self.context.clone(),
            file: self.file.clone(),
            ..Self::default()
        }
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Model").field("statements", &self.statements.len()).finish_non_exhaustive()
    }
}

impl Prepared {
    /// Where a solve would start, but with the starts that were given exactly as they are.
    pub fn point(&self) -> Fallible<Vec<f64>> {
        let (program, given) = (&self.lowered.program, &self.settings.start);
        let mut point = match given.iter().all(Option::is_some) {
            true => vec![0.0; program.unknowns],
            false => driver::start(program, &self.settings)?,
        };
        for (variable, start) in program.variables.values().zip(given) {
            if let Some(start) = start {
                point[variable.offset..][..start.len()].copy_from_slice(start);
            }
        }
        Ok(point)
    }
}

fn read_model(path: &Path) -> Result<Vec<u8>> {
    /// Tokens and trees take far more memory than their text. Numbers in such bulk belong in a data file.
    const LARGEST_MB: u64 = 32;
    let mut bytes = Vec::new();
    fs::File::open(path)
        .and_then(|file| file.take((LARGEST_MB << 20) + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::file("read", path, cause))?;
    if bytes.len() as u64 > LARGEST_MB << 20 {
        return Err(Error::file("read", path, format!("the limit for a model file is {LARGEST_MB} MB"))
            .with_help("keep large arrays in a data file, and `load` it"));
    }
    Ok(bytes)
}

/// A constant as it is stored, which keeps a sparse one sparse.
fn constant(program: &Program, value: Value) -> Option<Array> {
    let part = |node| match &program.graph[node].op {
        Op::Constant(matrix) => Some(Arc::clone(matrix)),
        _ => None,
    };
    let im = match value.im {
        Some(node) => Some(part(node)?),
        None => None,
    };
    Some(Array(linalg::Array { re: part(value.re)?, im, pages: None }))
}

pub(crate) fn nodes_of(value: &Value) -> impl Iterator<Item = NodeId> + use<> {
    [value.re].into_iter().chain(value.im)
}

pub(crate) fn values(program: &Program, wanted: &[Value], point: &[f64]) -> Vec<Array> {
    let nodes: Vec<_> = wanted.iter().flat_map(nodes_of).collect();
    let mut parts = tape::values(&program.graph, &nodes, point).into_iter().map(|part| Arc::new(part.into()));
    let mut next = |value: &Value| {
        Some(linalg::Array { re: parts.next()?, im: value.im.and_then(|_| parts.next()), pages: None })
    };
    wanted.iter().filter_map(|value| next(value).map(Array)).collect()
}

/// Cuts a vector over all unknowns into one array for each variable.
pub(crate) fn by_variable(program: &Program, unknowns: &[f64]) -> Named {
    let arrays = program.variables.iter().map(|(name, variable)| {
        let complex = variable.value.im.is_some();
        let array = Array::from_unknowns(variable.shape, complex, &unknowns[variable.offset..]);
        (name.clone(), array.with_pages(variable.pages))
    });
    arrays.collect()
}

fn solution(lowered: &Lowered, outcome: Outcome, before: Seconds, sources: &Sources) -> Solution {
    let program = &lowered.program;
    let reports: Vec<Value> = program.reports.values().copied().collect();
    let reports = (program.reports.keys().zip(values(program, &reports, &outcome.point)))
        .map(|(name, array)| (name.clone(), array.with_pages(program.report_pages.get(name).copied())));
    let violations = outcome.violations.into_iter().filter_map(|violation| {
        let (text, place) = (sources.one_line(violation.span), sources.place(violation.span)?);
        Some(Violation { label: violation.label, text, place, amount: violation.amount })
    });
    Solution {
        status: outcome.verdict.status(),
        doubt: outcome.verdict.doubt().map(|doubt| doubt.describe()),
        objective: outcome.objective,
        solver: outcome.solver,
        iterations: outcome.iterations,
        stationarity: outcome.stationarity,
        feasibility: outcome.feasibility,
        duality_gap: outcome.duality_gap,
        variables: super::factors::decomposed(by_variable(program, &outcome.point)),
        multipliers: outcome.multipliers.into_iter().map(|(label, value)| (label, Array(value))).collect(),
        reports: reports.collect(),
        labels: lowered.labels.clone(),
        plots: curves::at(lowered, &outcome.point, sources),
        omissions: Omission::all_of(lowered),
        errors: Errors::default(),
        search: outcome.search,
        idle: outcome.idle,
        inputs: Inputs::default(),
        violations: violations.collect(),
        warm: outcome.warm,
        starts: outcome.starts,
        evaluations: outcome.evaluations,
        seconds: Seconds {
            load: before.load,
            compile: before.compile + outcome.compile_time.as_secs_f64(),
            solve: outcome.solve_time.as_secs_f64(),
        },
    }
}
