//! The standard errors of a solution.

use super::solution::{Named, listed};
use crate::analysis::Estimator;
use crate::api::model::by_variable;
use crate::api::{Array, Solution, format};
use crate::expression::graph::Program;
use crate::linalg::{self, Dense};

/// A model with more unknowns gets no correlations.
const CORRELATED: usize = 30;

#[derive(Clone, Debug, Default)]
pub(crate) struct Errors {
    /// Of the variables, and of each report as `report.NAME`.
    pub arrays: Named,
    pub correlations: Option<Array>,
    pub degrees_of_freedom: Option<usize>,
    /// The unknowns whose error is infinite.
    pub undetermined: Vec<usize>,
}

impl Errors {
    pub fn at(mut estimator: Estimator, program: &Program, x: &[f64]) -> Option<Self> {
        let covariance = estimator.covariance(x)?;
        let errors = covariance.errors(Dense::identity(x.len()));
        let mut arrays = by_variable(program, &errors);
        for (name, value) in &program.reports {
            let parts = value.parts().map(|part| estimator.errors_of(part, x, &covariance));
            let array = match &parts.collect::<Vec<_>>()[..] {
                [Some(re)] => linalg::Array::real(re.clone()),
                [Some(re), Some(im)] => linalg::Array::complex(re.clone(), im.clone()),
                _ => continue,
            };
            arrays.insert(
                format!("report.{name}"),
                Array(array).with_pages(program.report_pages.get(name).copied()),
            );
        }
        Some(Self {
            arrays,
            correlations: (x.len() <= CORRELATED)
                .then(|| Array(linalg::Array::real(covariance.correlations()))),
            degrees_of_freedom: covariance.degrees_of_freedom,
            undetermined: (0..x.len()).filter(|&j| errors[j].is_infinite()).collect(),
        })
    }
}

impl Solution {
    /// With [`Options::errors`](crate::Options::errors), in a solved model: the standard errors of a variable, or
    /// of the report `report.NAME`. That of what the data do not determine is infinite.
    pub fn standard_error(&self, name: &str) -> Option<&Array> {
        self.errors.arrays.get(name)
    }

    /// The standard errors of every variable, and of each report that depends smoothly on them.
    pub fn standard_errors(&self) -> impl Iterator<Item = (&str, &Array)> {
        listed(&self.errors.arrays)
    }

    /// With standard errors, for up to 30 unknowns: their correlations, variable after variable and by columns.
    pub fn correlations(&self) -> Option<&Array> {
        self.errors.correlations.as_ref()
    }

    /// The names of the unknowns whose standard error is infinite.
    pub fn undetermined(&self) -> Vec<String> {
        self.errors.undetermined.iter().map(|&j| self.unknown_name(j)).collect()
    }

    /// In a small fit: the names of the unknowns that have no effect on the objective here, as on a plateau.
    pub fn without_effect(&self) -> Vec<String> {
        self.idle.iter().map(|&j| self.unknown_name(j)).collect()
    }

    /// How people know entry `index` of a variable, counted by columns from 0: as `w[age]`, or else as `w[3]`.
    pub fn entry_name(&self, variable: &str, index: usize) -> Option<String> {
        let array = self.variable(variable)?;
        let (rows, cols) = array.shape();
        let side = |labels: Option<&[String]>, k: usize| {
            labels.and_then(|labels| labels.get(k)).map_or((k + 1).to_string(), |label| format::label(label))
        };
        let (row, column) =
            (side(self.labels(variable), index % rows), side(self.column_labels(variable), index / rows));
        Some(match (rows, cols) {
            _ if !self.labels.contains_key(variable) || array.pages().is_some() => {
                format::entry_name(variable, array, index)
            }
            (_, 1) if self.labels(variable).is_some() => format!("{variable}[{row}]"),
            (1, _) => format!("{variable}[{column}]"),
            _ => format!("{variable}[{row},{column}]"),
        })
    }

    pub(crate) fn unknown_name(&self, mut unknown: usize) -> String {
        for (name, array) in self.variables() {
            let len = array.0.shape().len();
            for part in if array.is_complex() { &["real", "imag"][..] } else { &[""] } {
                if let Some(entry) = self.entry_name(name, unknown % len).filter(|_| unknown < len) {
                    return if part.is_empty() { entry } else { format!("{part}({entry})") };
                }
                unknown -= len;
            }
        }
        String::new()
    }
}
