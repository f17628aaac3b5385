//! What can be said about a model without solving it.

use std::path::PathBuf;

use super::diagnostics::error::{Error, Result};
use super::model::Prepared;
use super::{Model, Options};
use crate::analysis::Estimator;
use crate::driver;
use crate::language::lower::Lowered;
use crate::linalg::Shape;

/// The sizes of a model that has passed [`Model::check`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outline {
    /// In order of declaration.
    pub params: Vec<Declared>,
    /// In order of declaration.
    pub variables: Vec<Declared>,
    /// In order of declaration.
    pub reports: Vec<Declared>,
    /// The number of real unknowns; a complex entry is two.
    pub unknowns: usize,
    /// The number of constraints as they are written, with the `in SET` of each variable.
    pub constraints: usize,
    /// Without an objective, a solve looks for a feasible point.
    pub has_objective: bool,
    /// What the readers left out.
    pub omissions: Vec<Omission>,
}

/// What was left out of one table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Omission {
    /// The table's file.
    pub path: PathBuf,
    /// Titles, comments, row labels and the like, each as a phrase.
    pub parts: Vec<String>,
    /// What was read as it stands but is likely a slip, each as a sentence.
    pub warnings: Vec<String>,
    /// The rows that `missing="drop"` left out.
    pub dropped_rows: usize,
    /// The table's rows, with those dropped.
    pub rows: usize,
}

impl Omission {
    pub(crate) fn all_of(lowered: &Lowered) -> Vec<Self> {
        let tables = lowered.omissions.iter();
        tables
            .map(|it| Self {
                path: it.path.clone(),
                parts: it.parts.iter().cloned().collect(),
                warnings: it.warnings.iter().cloned().collect(),
                dropped_rows: it.dropped,
                rows: it.rows,
            })
            .collect()
    }
}

/// A param or a variable.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Declared {
    /// Its name in the model.
    pub name: String,
    /// The numbers of rows and of columns.
    pub shape: (usize, usize),
    /// Whether it has imaginary parts.
    pub complex: bool,
}

/// The structure found in a model, and what follows for the solvers. Its wording may change.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// Headings, with a sentence each.
    pub findings: Vec<(String, String)>,
    /// The solver that a solve would use.
    pub chosen: String,
    /// Why it is chosen.
    pub reason: String,
    /// Every solver, with the reason why it does not fit the model, if it does not.
    pub solvers: Vec<(String, Option<String>)>,
}

impl Model {
    /// Reads the data, and checks the names, the shapes and the options.
    pub fn check(&mut self, options: &Options) -> Result<Outline> {
        let Prepared { lowered, errors, .. } = self.prepare(&[], options)?;
        let program = &lowered.program;
        if program.variables.is_empty() {
            return Err(Error::new("the model has no variable").with_help("declare one, such as `var x[3]`"));
        }
        errors.iter().try_for_each(|&model| self.run(|| Estimator::new(program, model).map(drop)))?;
        let declared = |name: &String, Shape { rows, cols }, complex| Declared {
            name: name.clone(),
            shape: (rows, cols),
            complex,
        };
        let params =
            lowered.params.iter().map(|(name, value)| declared(name, value.shape(), value.im.is_some()));
        let variables =
            program.variables.iter().map(|(name, it)| declared(name, it.shape, it.value.im.is_some()));
        Ok(Outline {
            params: params.collect(),
            variables: variables.collect(),
            reports: program
                .reports
                .iter()
                .map(|(name, it)| declared(name, program.graph[it.re].shape, it.im.is_some()))
                .collect(),
            unknowns: program.unknowns,
            constraints: program.constraints.chunk_by(|a, b| a.span == b.span).count(),
            has_objective: program.objective.is_some(),
            omissions: Omission::all_of(&lowered),
        })
    }

    /// Finds the model's structure, and picks the solver.
    pub fn explain(&mut self, options: &Options) -> Result<Explanation> {
        let prepared = self.prepare(&[], options)?;
        let found = self.run(|| driver::explain(&prepared.lowered.program, &prepared.settings))?;
        Ok(Explanation {
            findings: found.findings,
            chosen: found.chosen.to_owned(),
            reason: found.reason,
            solvers: found.solvers.into_iter().map(|(name, misfit)| (name.to_owned(), misfit)).collect(),
        })
    }
}
