//! `optc._native`, the extension under the Python package. It uses the public API alone.

mod arrays;
mod call;
mod model;
mod results;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the `optc` command, and returns its exit code.
#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> PyResult<u8> {
    call::detached(py, || Ok(crate::app::run(arguments)))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<arrays::Array>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<model::Options>()?;
    module.add_class::<model::Derivatives>()?;
    module.add_class::<results::Solution>()?;
    module.add_function(wrap_pyfunction!(results::save_record, module)?)?;
    module.add_function(wrap_pyfunction!(command, module)?)
}
