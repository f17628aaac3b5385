//! Solutions, as the fields and arrays that a stored result holds.

use std::path::PathBuf;

use pyo3::prelude::*;

use super::arrays::{Array, to_python};
use super::call::detached;
use crate::Record;

/// A group, such as `"variables"`, a name in it, and its value.
type Entry<T> = (String, String, T);

#[pyclass(frozen, module = "optc._native")]
pub struct Solution(pub crate::Solution);

#[pymethods]
impl Solution {
    fn record<'py>(&self, py: Python<'py>) -> PyResult<(String, Vec<Entry<Bound<'py, PyAny>>>)> {
        let record = self.0.record();
        let arrays = record
            .arrays()
            .map(|(group, name, array)| Ok((group.to_owned(), name.to_owned(), to_python(py, array)?)));
        Ok((record.fields(), arrays.collect::<PyResult<_>>()?))
    }

    fn summary(&self) -> String {
        self.0.to_string()
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.save(path))
    }
}

/// Saves a result that came out of a pickle, and so has no [`Solution`].
#[pyfunction]
pub fn save_record(
    py: Python<'_>,
    fields: &str,
    arrays: Vec<Entry<Py<Array>>>,
    path: PathBuf,
) -> PyResult<()> {
    let arrays = arrays.into_iter().map(|(group, name, array)| (group, name, array.get().0.clone()));
    let record = Record::new(fields, arrays)?;
    detached(py, || record.save(path))
}
