//! The settings of a run: the caller's beat the model's `option` lines, which beat the defaults.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use indexmap::IndexMap;

use super::diagnostics::error::{Error, Result, unknown};
use super::results::store;
use super::{Array, Solution};

use super::factors::{starts_of_factors, whole_of};
use crate::analysis::ErrorModel;
use crate::budget::Budget;
use crate::driver::Settings;
use crate::expression::graph::{Program, Setting, Variable};
use crate::fault::{Fallible, Fault, Span};
use crate::linalg::vector::all_finite;
use crate::manifold::Retraction;
use crate::solvers::{self, WarmStart};

pub(crate) const NAMES: [&str; 9] =
    ["solver", "tol", "max_iter", "time_limit", "seed", "starts", "threads", "retraction", "errors"];

/// Past 2⁵³, a number of the language no longer holds every integer.
const LARGEST_WHOLE: u64 = 1 << 53;
const MAX_STARTS: u64 = 100_000;
const MAX_THREADS: u64 = 1024;

/// How to solve. What is not set here is taken from the model's `option` lines, or else is the
/// default. The values are checked when they are used.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(crate) given: IndexMap<&'static str, Setting>,
    cancel: Option<Arc<AtomicBool>>,
    start: IndexMap<String, Start>,
    /// The file that `start` was read from, which must then hold some variable of the model.
    start_file: Option<String>,
    /// From the solution of a warm start.
    warm: Arc<WarmStart>,
}

#[derive(Clone, Debug)]
struct Start {
    value: Array,
    /// One that is not required is left out where it does not fit.
    required: bool,
}

impl Options {
    /// Options with nothing set.
    pub fn new() -> Self {
        Self::default()
    }

    /// A solver by name, or `"auto"` (the default).
    pub fn solver(self, name: &str) -> Self {
        self.with("solver", Setting::Text(name.to_owned()))
    }

    /// The bound on the relative residuals; 1e-8 by default.
    pub fn tol(self, tolerance: f64) -> Self {
        self.with("tol", Setting::Number(tolerance))
    }

    /// The most iterations; by default, the solver's own limit.
    pub fn max_iter(self, iterations: usize) -> Self {
        self.with("max_iter", Setting::Number(iterations as f64))
    }

    /// The most seconds for one call, loading included; no limit by default.
    pub fn time_limit(self, seconds: f64) -> Self {
        self.with("time_limit", Setting::Number(seconds))
    }

    /// The seed of the default start, below 2⁵³; 0 by default.
    pub fn seed(self, seed: u64) -> Self {
        self.with("seed", Setting::Number(seed as f64))
    }

    /// The number of seeded starts, of which the best is returned; 1 by default.
    pub fn starts(self, count: usize) -> Self {
        self.with("starts", Setting::Number(count as f64))
    }

    /// The number of threads; by default, one for each core once the model is large enough.
    pub fn threads(self, count: usize) -> Self {
        self.with("threads", Setting::Number(count as f64))
    }

    /// The retraction on Stiefel manifolds: `"polar"` (the default), `"qr"`, `"cayley"` or
    /// `"exponential"`.
    pub fn retraction(self, name: &str) -> Self {
        self.with("retraction", Setting::Text(name.to_owned()))
    }

    /// Adds standard errors to a solution: `"least-squares"` for a sum of squared residuals, `"likelihood"`
    /// for a log-likelihood, or `"none"` (the default).
    pub fn errors(self, kind: &str) -> Self {
        self.with("errors", Setting::Text(kind.to_owned()))
    }

    /// An option by the name of its `option` line, for a front end that has its value as a text.
    pub fn set(self, name: &str, value: &str) -> Result<Self> {
        let known = NAMES.into_iter().find(|known| *known == name);
        let setting = value.parse().map_or_else(|_| Setting::Text(value.to_owned()), Setting::Number);
        Ok(self.with(known.ok_or_else(|| Error::unknown("option", name, &NAMES))?, setting))
    }

    /// Once `flag` is true, a solve returns its best point with [`Status::Interrupted`], and
    /// loading ends with an error.
    ///
    /// [`Status::Interrupted`]: crate::Status::Interrupted
    pub fn cancel_flag(mut self, flag: Arc<AtomicBool>) -> Self {
        self.cancel = Some(flag);
        self
    }

    /// Starts the variable `name` at `value`, in place of its `init`. The shapes must agree.
    pub fn start_at(mut self, name: &str, value: Array) -> Self {
        self.start.insert(name.to_owned(), Start { value, required: true });
        self
    }

    /// Starts from a result that [`Solution::save`] wrote. Variables that the file lacks keep their
    /// own start; those that it holds must have the same shape.
    pub fn start_from(mut self, path: impl AsRef<Path>) -> Result<Self> {
        self.start_file = Some(path.as_ref().display().to_string());
        let variables = store::read_variables(path.as_ref())?;
        Ok(variables.into_iter().fold(self, |options, (name, value)| options.start_at(&name, value)))
    }

    /// Starts from an earlier solution, for each variable that still has its shape. Any start that
    /// was given before is forgotten. An unbounded, infeasible or numerically broken solution would
    /// spoil the next solve too, and changes nothing.
    pub fn warm_start(self, solution: &Solution) -> Self {
        if !solution.is_a_good_start() {
            return self;
        }
        Self { warm: solution.warm.clone(), ..self.without_start() }.suggest(solution.variables())
    }

    /// Starts the variable `name` at `value` if it has no start yet, and if the model has such a variable of that shape.
    pub fn suggest_start(self, name: &str, value: &Array) -> Self {
        self.suggest([(name, value)].into_iter())
    }

    /// Adds starts for the variables that have none, to be used where they fit.
    pub(crate) fn suggest<'a>(mut self, values: impl Iterator<Item = (&'a str, &'a Array)>) -> Self {
        for (name, value) in values {
            self.start.entry(name.to_owned()).or_insert(Start { value: value.clone(), required: false });
        }
        self
    }

    pub(crate) fn without_start(self) -> Self {
        Self { start: IndexMap::new(), start_file: None, ..self }
    }

    pub(crate) fn has_start(&self) -> bool {
        !self.start.is_empty()
    }

    fn with(mut self, name: &'static str, value: Setting) -> Self {
        self.given.insert(name, value);
        self
    }

    /// Checks these options and the model's `lines`, and merges them. The clock runs from `began`.
    pub(crate) fn resolve(
        &self,
        lines: &IndexMap<String, (Setting, Span)>,
        began: Instant,
    ) -> Fallible<Resolved> {
        let budget = Budget { deadline: None, cancel: self.cancel.clone() };
        let settings = Settings { budget, warm: self.warm.clone(), ..Settings::default() };
        let mut run = Resolved { settings, threads: None, errors: None };
        for (name, (value, span)) in lines {
            run.apply(name, value, began).map_err(|fault| fault.at(*span))?;
        }
        for (name, value) in &self.given {
            run.apply(name, value, began)?;
        }
        Ok(run)
    }

    /// The start of each variable of `program`, where one was given.
    pub(crate) fn starts_for(&self, program: &Program) -> Fallible<Vec<Option<Vec<f64>>>> {
        let declared: Vec<&str> = program.variables.keys().map(String::as_str).collect();
        let required = self.start.iter().filter(|(_, start)| start.required).map(|(name, _)| name.as_str());
        let factors = starts_of_factors(program, |name| self.start.get(name).map(|start| &start.value));
        let is_factored =
            |name: &str| factors.keys().any(|own| whole_of(own) == whole_of(name).or(Some(name)));
        let (known, strangers): (Vec<&str>, Vec<&str>) =
            required.partition(|name| program.variables.contains_key(*name) || is_factored(name));
        match (&self.start_file, strangers.first()) {
            (Some(file), _) if known.is_empty() && !declared.is_empty() => {
                let wanted = declared.join(", ");
                return Err(Fault::new(format!("{file} holds none of the model's variables ({wanted})")));
            }
            (None, Some(stranger)) => return Err(unknown("variable", stranger, &declared)),
            _ => {}
        }
        let start_of = |(name, variable): (&String, &Variable)| {
            let Some(start) = self.start.get(name).or_else(|| self.start.get(whole_of(name)?)) else {
                return Ok(None);
            };
            match unknowns_of(factors.get(name).unwrap_or(&start.value), variable) {
                Err(why) if start.required => {
                    let origin = self.start_file.as_ref().map_or(String::new(), |file| format!(" in {file}"));
                    Err(Fault::new(format!("the start for `{name}`{origin} {why}")).at(variable.span))
                }
                unknowns => Ok(unknowns.ok()),
            }
        };
        program.variables.iter().map(start_of).collect()
    }
}

fn unknowns_of(value: &Array, variable: &Variable) -> Result<Vec<f64>, String> {
    let complex = variable.value.im.is_some();
    if value.0.shape() != variable.shape {
        return Err(format!("is {}, but the variable is {}", value.0.shape(), variable.shape));
    }
    if value.is_complex() && !complex {
        return Err("is complex, but the variable is real".to_owned());
    }
    let unknowns = value.to_unknowns(complex);
    if all_finite(&unknowns) { Ok(unknowns) } else { Err("holds a NaN or an infinity".to_owned()) }
}

/// The options after checking and merging.
pub(crate) struct Resolved {
    pub settings: Settings,
    pub threads: Option<usize>,
    pub errors: Option<ErrorModel>,
}

impl Resolved {
    fn apply(&mut self, name: &str, value: &Setting, began: Instant) -> Fallible<()> {
        let settings = &mut self.settings;
        match name {
            "solver" => {
                let solver = choice(name, value, &solver_names())?;
                settings.solver = (solver != "auto").then_some(solver);
            }
            "retraction" => settings.retraction = Some(choice(name, value, &Retraction::NAMES)?),
            "errors" => self.errors = ErrorModel::named(&choice(name, value, &ErrorModel::NAMES)?),
            "tol" => {
                settings.tolerance = number(name, value, "between 0 and 1", |tol| tol > 0.0 && tol < 1.0)?
            }
            "time_limit" => {
                let seconds = number(name, value, "of seconds above 0", |seconds| seconds > 0.0)?;
                let limit = Duration::try_from_secs_f64(seconds).ok();
                settings.budget.deadline = limit.and_then(|limit| began.checked_add(limit));
            }
            "max_iter" => settings.max_iterations = Some(whole(name, value, 0, u64::MAX)? as usize),
            "seed" => settings.seed = whole(name, value, 0, LARGEST_WHOLE - 1)?,
            "starts" => settings.starts = whole(name, value, 1, MAX_STARTS)? as usize,
            "threads" => self.threads = Some(whole(name, value, 1, MAX_THREADS)? as usize),
            _ => return Err(unknown("option", name, &NAMES)),
        }
        Ok(())
    }
}

pub(crate) fn solver_names() -> Vec<&'static str> {
    ["auto"].into_iter().chain(solvers::names()).collect()
}

fn choice(name: &str, value: &Setting, choices: &[&str]) -> Fallible<String> {
    match value {
        Setting::Text(text) if choices.contains(&text.as_str()) => Ok(text.clone()),
        Setting::Text(text) => Err(unknown(name, text, choices)),
        Setting::Number(_) => Err(Fault::new(format!("`{name}` must be a name in quotes"))
            .help(format!("the choices are {}", choices.join(", ")))),
    }
}

fn number(name: &str, value: &Setting, range: &str, fits: impl Fn(f64) -> bool) -> Fallible<f64> {
    let found = match value {
        Setting::Number(number) if fits(*number) => return Ok(*number),
        Setting::Number(number) if number.abs() < 1e16 => number.to_string(),
        Setting::Number(number) => format!("{number:e}"),
        Setting::Text(text) => format!("the text \"{text}\""),
    };
    Err(Fault::new(format!("`{name}` must be a number {range}, not {found}")))
}

fn whole(name: &str, value: &Setting, least: u64, most: u64) -> Fallible<u64> {
    let range = match most {
        u64::MAX => format!("that is whole and at least {least}"),
        _ => format!("that is whole and from {least} to {most}"),
    };
    let fits = |number: f64| number.fract() == 0.0 && (least as f64..=most as f64).contains(&number);
    Ok(number(name, value, &range, fits)? as u64)
}
