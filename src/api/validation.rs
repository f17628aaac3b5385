//! K-fold cross-validation along a path of values of one param.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use super::diagnostics::error::{Error, Result, unknown};
use super::model::{Prepared, values};
use super::{Array, Model, Options, Solution, Status};
use crate::linalg::random::Random;
use crate::linalg::{self, Dense, Matrix};
use crate::order;

/// How to cross-validate: see [`Model::cross_validate`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Folds {
    count: usize,
    split: Vec<String>,
    score: String,
    is_shuffled: bool,
    is_cold: bool,
}

impl Folds {
    /// Row i of each param in `split` belongs to fold (i − 1) mod `count`. `score` is a scalar report.
    pub fn new(count: usize, split: &[impl AsRef<str>], score: &str) -> Self {
        let split = split.iter().map(|name| name.as_ref().to_owned()).collect();
        Self { count, split, score: score.to_owned(), is_shuffled: false, is_cold: false }
    }

    /// Shuffles the rows first, by the options' seed.
    pub fn shuffled(self) -> Self {
        Self { is_shuffled: true, ..self }
    }

    /// Starts each solve afresh, and not from the one for the value before.
    pub fn cold(self) -> Self {
        Self { is_cold: true, ..self }
    }
}

/// The scores of one value of the param.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Validation {
    /// The mean of `folds`.
    pub mean: f64,
    /// Their standard deviation (by K − 1), over √K.
    pub standard_error: f64,
    /// For each fold, the score on its rows of the solution without them.
    pub folds: Vec<f64>,
    /// How the solve of each fold ended.
    pub statuses: Vec<Status>,
}

impl Validation {
    fn of(scores: impl Iterator<Item = (f64, Status)>) -> Self {
        let (folds, statuses): (Vec<f64>, _) = scores.unzip();
        let count = folds.len() as f64;
        let mean = folds.iter().sum::<f64>() / count;
        let variance = folds.iter().map(|score| (score - mean).powi(2)).sum::<f64>() / (count - 1.0);
        Self { mean, standard_error: (variance / count).sqrt(), folds, statuses }
    }

    /// The position of the least mean along a path.
    pub fn best(path: &[Validation]) -> Option<usize> {
        (0..path.len())
            .filter(|&k| !path[k].mean.is_nan())
            .min_by(|&a, &b| path[a].mean.total_cmp(&path[b].mean))
    }
}

fn select_rows(array: &linalg::Array, rows: &[usize]) -> Array {
    let select = |part: &Arc<Matrix>| {
        Arc::new(match &**part {
            Matrix::Dense(dense) => Dense::from_fn(rows.len(), dense.cols, |i, j| dense[(rows[i], j)]).into(),
            Matrix::Sparse(_) => part.transposed().select_columns(rows).transposed(),
        })
    };
    Array(linalg::Array { re: select(&array.re), im: array.im.as_ref().map(select), pages: array.pages })
}

/// The work that all folds share.
struct Path<'a> {
    model: &'a Model,
    param: &'a str,
    folds: &'a Folds,
    /// Each value, with the whole of the split params there.
    points: Vec<(f64, Vec<linalg::Array>)>,
    fold_of_row: Vec<usize>,
}

impl Model {
    /// Cross-validates the model at each of the `values` of a param.
    ///
    /// Each fold is solved without its rows, along a warm path, and its score is computed on those rows alone.
    /// Params that depend on the split ones follow. The folds run in parallel, and the model stays as it is.
    pub fn cross_validate(
        &mut self,
        param: &str,
        values: &[f64],
        folds: &Folds,
        options: &Options,
    ) -> Result<Vec<Validation>> {
        folds.split.iter().try_for_each(|name| self.require_param(name))?;
        if folds.split.is_empty() || folds.split.iter().any(|name| name == param) {
            return Err(Error::new(format!("cross-validation needs params other than `{param}` to split")));
        }
        let (mut model, mut points, mut settings) = (self.clone(), Vec::new(), None);
        for &value in values {
            model.set_array(param, value)?;
            let prepared = model.prepare(&[], options)?;
            let whole = |name: &String| {
                let array = prepared.lowered.params.get(name).cloned();
                array.ok_or_else(|| Error::new(format!("`{name}` has no rows to split")))
            };
            points.push((value, folds.split.iter().map(whole).collect::<Result<Vec<_>>>()?));
            settings = Some((prepared.settings.seed, prepared.threads));
        }
        let Some((seed, threads)) = settings else { return Ok(Vec::new()) };
        let fold_of_row = folds.assign(&points, seed)?;
        let path = Path { model: &model, param, folds, points, fold_of_row };

        let cores = threads.unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from));
        let workers = cores.min(folds.count);
        let options = options.clone().threads(cores / workers).errors("none");
        let (next, scores) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
        let work = || {
            while let Some(fold) =
                Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&fold| fold < folds.count)
            {
                let found = path
                    .scores(fold, options.clone())
                    .inspect_err(|_| next.store(folds.count, Ordering::Relaxed));
                scores.lock().unwrap_or_else(PoisonError::into_inner).push((fold, found));
            }
        };
        thread::scope(|scope| {
            // A thread that cannot start leaves its folds to the others.
            (1..workers).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, work)));
            work();
        });
        let mut scores = scores.into_inner().unwrap_or_else(PoisonError::into_inner);
        order::sort_by_number(&mut scores, |(fold, _)| *fold as f64);
        let scores = scores.into_iter().map(|(_, found)| found).collect::<Result<Vec<_>>>()?;
        Ok((0..values.len()).map(|k| Validation::of(scores.iter().map(|fold| fold[k]))).collect())
    }
}

impl Folds {
    /// The fold of each row.
    fn assign(&self, points: &[(f64, Vec<linalg::Array>)], seed: u64) -> Result<Vec<usize>> {
        let (first, rows) = (&self.split[0], points[0].1[0].shape().rows);
        let mut all = points.iter().flat_map(|(_, arrays)| self.split.iter().zip(arrays));
        if let Some((name, array)) = all.find(|(_, array)| array.shape().rows != rows) {
            return Err(Error::new(format!(
                "the split params need equal numbers of rows, but `{first}` has {rows} and `{name}` has {}",
                array.shape().rows
            )));
        }
        if !(2..=rows).contains(&self.count) {
            return Err(Error::new(format!(
                "the number of folds must be from 2 to the {rows} rows of `{first}`, not {}",
                self.count
            )));
        }
        let mut fold_of_row: Vec<usize> = (0..rows).map(|i| i % self.count).collect();
        let mut random = Random::new(seed);
        for i in (1..rows).rev().filter(|_| self.is_shuffled) {
            fold_of_row.swap(i, (random.uniform() * (i + 1) as f64) as usize);
        }
        Ok(fold_of_row)
    }
}

impl Path<'_> {
    fn scores(&self, fold: usize, mut options: Options) -> Result<Vec<(f64, Status)>> {
        let (held_out, kept): (Vec<usize>, Vec<usize>) =
            (0..self.fold_of_row.len()).partition(|&i| self.fold_of_row[i] == fold);
        let (mut training, mut testing) = (self.model.clone(), self.model.clone());
        let (plain, mut scores) = (options.clone().without_start(), Vec::new());
        for (k, (value, arrays)) in self.points.iter().enumerate() {
            for (position, (name, array)) in self.folds.split.iter().zip(arrays).enumerate() {
                if k == 0 || !Arc::ptr_eq(&array.re, &self.points[k - 1].1[position].re) {
                    training.set_array(name, select_rows(array, &kept))?;
                    testing.set_array(name, select_rows(array, &held_out))?;
                }
            }
            training.set_array(self.param, *value)?;
            testing.set_array(self.param, *value)?;
            let hint = |error: Error| {
                error.with_help(format!("this is in fold {}: every param with a row for each sample must be split, or follow from one that is", fold + 1))
            };
            training.prepare(&[], &options).and(testing.prepare(&[], &plain)).map_err(hint)?;
            let solution = training.solve(&options)?;
            scores.push((self.score(&mut testing, &solution, &plain)?, solution.status()));
            if !self.folds.is_cold {
                options = options.warm_start(&solution);
            }
        }
        Ok(scores)
    }

    /// The report of the model of the held-out rows, at the variables of `solution`.
    fn score(&self, testing: &mut Model, solution: &Solution, options: &Options) -> Result<f64> {
        let Prepared { lowered, settings, .. } =
            testing.prepare(&[], &options.clone().suggest(solution.variables()))?;
        let name = &self.folds.score;
        let program = &lowered.program;
        let reports = || program.reports.keys().map(String::as_str).collect::<Vec<_>>();
        let report = *program
            .reports
            .get(name)
            .ok_or_else(|| Error::placeless(unknown("report", name, &reports())))?;
        let (used, mut point) = (program.graph.reachable(&[report.re]), vec![0.0; program.unknowns]);
        for ((variable_name, variable), start) in program.variables.iter().zip(&settings.start) {
            if let Some(unknowns) = start {
                point[variable.offset..][..unknowns.len()].copy_from_slice(unknowns);
            } else if variable.value.parts().any(|part| used.binary_search(&part).is_ok()) {
                return Err(Error::new(format!(
                    "the score `{name}` uses `{variable_name}`, which has no value for held-out rows"
                )));
            }
        }
        let score = values(program, &[report], &point)[0].as_scalar();
        score.ok_or_else(|| Error::new(format!("the score `{name}` must be one real number")))
    }
}
