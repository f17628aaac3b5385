//! Models, their options and their derivatives.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};

use pyo3::prelude::*;

use super::arrays::{Array, from_numpy, to_numpy, to_python};
use super::call::{detached, interruptible};
use super::results::Solution;
use crate::{Error, Folds, Iteration, Result};

#[pyclass(module = "optc._native")]
pub struct Options(crate::Options);

#[pymethods]
impl Options {
    #[new]
    fn new() -> Self {
        Self(crate::Options::new())
    }

    fn set(&mut self, name: &str, value: &str) -> PyResult<()> {
        self.0 = self.0.clone().set(name, value)?;
        Ok(())
    }

    fn start_at(&mut self, name: &str, value: &Array) {
        self.0 = self.0.clone().start_at(name, value.0.clone());
    }

    fn suggest_start(&mut self, name: &str, value: &Array) {
        self.0 = self.0.clone().suggest_start(name, &value.0);
    }

    fn start_from(&mut self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.0 = detached(py, || self.0.clone().start_from(path))?;
        Ok(())
    }

    fn warm_start(&mut self, solution: &Solution) {
        self.0 = self.0.clone().warm_start(&solution.0);
    }
}

/// The mean score, its standard error, and each fold's score and status.
type Validation = (f64, f64, Vec<f64>, Vec<&'static str>);

#[pyclass(module = "optc._native")]
pub struct Model(crate::Model);

impl Model {
    fn watched<T: Send>(
        &mut self,
        options: &Bound<'_, Options>,
        callback: Option<&Py<PyAny>>,
        work: impl FnOnce(&mut crate::Model, &crate::Options, &mut (dyn FnMut(&Iteration) + Send)) -> Result<T>
        + Send,
    ) -> (Result<T>, Option<PyErr>) {
        let cancel = Arc::new(AtomicBool::new(false));
        let settings = options.borrow().0.clone().cancel_flag(Arc::clone(&cancel));
        interruptible(options.py(), &cancel, callback, |observer| work(&mut self.0, &settings, observer))
    }

    fn run<T: Send>(
        &mut self,
        options: &Bound<'_, Options>,
        work: impl FnOnce(&mut crate::Model, &crate::Options) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (outcome, raised) = self.watched(options, None, |model, options, _| work(model, options));
        raised.map_or_else(|| Ok(outcome?), Err)
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn from_text(py: Python<'_>, text: &str) -> PyResult<Self> {
        detached(py, || crate::Model::from_text(text)).map(Self)
    }

    #[staticmethod]
    fn from_file(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        detached(py, || crate::Model::from_file(path)).map(Self)
    }

    fn copy(&self) -> Self {
        Self(self.0.clone())
    }

    fn set(&mut self, py: Python<'_>, name: &str, expression: &str) -> PyResult<()> {
        detached(py, || self.0.set(name, expression))
    }

    fn set_text(&mut self, py: Python<'_>, name: &str, text: &str) -> PyResult<()> {
        detached(py, || self.0.set_text(name, text))
    }

    fn set_array(&mut self, name: &str, value: &Array, columns: Option<Vec<String>>) -> PyResult<()> {
        Ok(match columns {
            Some(columns) => self.0.set_table(name, value.0.clone(), columns),
            None => self.0.set_array(name, value.0.clone()),
        }?)
    }

    fn reset(&mut self, name: &str) {
        self.0.reset(name);
    }

    /// The solution, with the exception that cut the solve short, if one did.
    fn solve(
        &mut self,
        options: &Bound<'_, Options>,
        callback: Option<Py<PyAny>>,
    ) -> PyResult<(Solution, Option<PyErr>)> {
        let solve = self.watched(options, callback.as_ref(), |model, options, observer| {
            model.solve_with(options, observer)
        });
        match solve {
            (Ok(solution), raised) => Ok((Solution(solution), raised)),
            (Err(error), raised) => Err(raised.unwrap_or_else(|| error.into())),
        }
    }

    fn explain(&mut self, options: &Bound<'_, Options>) -> PyResult<String> {
        self.run(options, |model, options| Ok(model.explain(options)?.to_string()))
    }

    fn evaluate<'py>(
        &mut self,
        expression: &str,
        options: &Bound<'py, Options>,
    ) -> PyResult<Bound<'py, PyAny>> {
        to_python(options.py(), &self.run(options, |model, options| model.evaluate(expression, options))?)
    }

    fn cross_validate(
        &mut self,
        param: &str,
        values: Vec<f64>,
        plan: (usize, Vec<String>, String, bool, bool),
        options: &Bound<'_, Options>,
    ) -> PyResult<Vec<Validation>> {
        let (count, split, score, shuffle, cold) = plan;
        let folds = Folds::new(count, &split, &score);
        let folds = if shuffle { folds.shuffled() } else { folds };
        let folds = if cold { folds.cold() } else { folds };
        let path =
            self.run(options, |model, options| model.cross_validate(param, &values, &folds, options))?;
        let plain = |it: crate::Validation| {
            (it.mean, it.standard_error, it.folds, it.statuses.iter().map(|status| status.name()).collect())
        };
        Ok(path.into_iter().map(plain).collect())
    }

    fn derivatives(&mut self, py: Python<'_>) -> PyResult<Derivatives> {
        let function = detached(py, || self.0.derivatives())?;
        let start = function.start();
        Ok(Derivatives { state: Mutex::new((function, start.clone())), start })
    }
}

#[pyclass(frozen, module = "optc._native")]
pub struct Derivatives {
    /// The function, and the point at which it stands.
    state: Mutex<(crate::Derivatives, Vec<f64>)>,
    start: Vec<f64>,
}

impl Derivatives {
    fn unknowns(&self, vector: &Bound<'_, PyAny>) -> PyResult<Vec<f64>> {
        let (entries, wanted) = (from_numpy(vector)?, self.start.len());
        if entries.len() != wanted {
            return Err(Error::new(format!("the model has {wanted} unknowns, not {}", entries.len())).into());
        }
        Ok(entries)
    }

    fn vector_at<'py>(
        &self,
        point: &Bound<'py, PyAny>,
        fill: impl FnOnce(&mut crate::Derivatives, &mut [f64]) + Send,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (x, mut output) = (self.unknowns(point)?, vec![0.0; self.start.len()]);
        detached(point.py(), || {
            let (function, at) = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
            if *at != x {
                function.value(&x);
                *at = x;
            }
            fill(function, &mut output);
            Ok(())
        })?;
        to_numpy(point.py(), output, vec![self.start.len()])
    }
}

#[pymethods]
impl Derivatives {
    fn start<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_numpy(py, self.start.clone(), vec![self.start.len()])
    }

    fn value(&self, point: &Bound<'_, PyAny>) -> PyResult<f64> {
        let x = self.unknowns(point)?;
        detached(point.py(), || {
            let (function, at) = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
            *at = x;
            Ok(function.value(at))
        })
    }

    fn gradient<'py>(&self, point: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        self.vector_at(point, |function, output| function.gradient(output))
    }

    fn hessian_vector<'py>(
        &self,
        point: &Bound<'py, PyAny>,
        direction: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let direction = self.unknowns(direction)?;
        self.vector_at(point, |function, output| function.hessian_vector(&direction, output))
    }
}
