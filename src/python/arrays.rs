//! Arrays to and from NumPy, through its array interface.

use std::cell::OnceCell;

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};

use crate::Error;

/// Floats that NumPy sees as an array in Fortran order. The array keeps this object alive.
#[pyclass]
struct Block {
    entries: Vec<f64>,
    shape: Vec<usize>,
}

#[pymethods]
impl Block {
    #[getter]
    fn __array_interface__<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let tuple = |sizes: Vec<usize>| pyo3::types::PyTuple::new(py, sizes);
        let strides = (0..self.shape.len()).map(|axis| 8 * self.shape[..axis].iter().product::<usize>());
        let interface = [("shape", tuple(self.shape.clone())?), ("strides", tuple(strides.collect())?)];
        let interface = interface.into_py_dict(py)?;
        interface.set_item("version", 3)?;
        interface.set_item("typestr", if cfg!(target_endian = "little") { "<f8" } else { ">f8" })?;
        interface.set_item("data", (self.entries.as_mut_ptr().expose_provenance(), false))?;
        Ok(interface)
    }
}

fn view<'py>(block: &Bound<'py, Block>) -> PyResult<Bound<'py, PyAny>> {
    block.py().import("numpy")?.call_method1("asarray", (block,))
}

pub fn to_numpy(py: Python<'_>, entries: Vec<f64>, shape: Vec<usize>) -> PyResult<Bound<'_, PyAny>> {
    view(&Bound::new(py, Block { entries, shape })?)
}

/// The one copy of a real array: NumPy converts type and layout as it writes into the library's own memory.
pub fn from_numpy(source: &Bound<'_, PyAny>) -> PyResult<Vec<f64>> {
    let shape: Vec<usize> = source.getattr("shape")?.extract()?;
    let (mut entries, len) = (Vec::new(), shape.iter().product());
    entries.try_reserve_exact(len).map_err(|_| Error::new(format!("{len} numbers do not fit in memory")))?;
    entries.resize(len, 0.0);
    let block = Bound::new(source.py(), Block { entries, shape })?;
    view(&block)?.set_item(source.py().Ellipsis(), source)?;
    Ok(std::mem::take(&mut block.borrow_mut().entries))
}

/// A variable's value: a float for a scalar, and else an array with one, two or three axes.
pub fn to_python<'py>(py: Python<'py>, array: &crate::Array) -> PyResult<Bound<'py, PyAny>> {
    let shape = match (array.shape(), array.pages()) {
        ((rows, cols), Some(pages)) => vec![rows, cols / pages, pages],
        ((1, 1), None) => Vec::new(),
        ((rows, 1), None) => vec![rows],
        ((rows, cols), None) => vec![rows, cols],
    };
    let mut value = to_numpy(py, array.real().into_owned(), shape.clone())?;
    if let Some(imaginary) = array.imaginary() {
        value = value.call_method1("astype", ("complex128",))?;
        value.setattr("imag", to_numpy(py, imaginary.into_owned(), shape.clone())?)?;
    }
    if shape.is_empty() { value.call_method0("item") } else { Ok(value) }
}

#[pyclass(frozen, module = "optc._native")]
pub struct Array(pub crate::Array);

#[pymethods]
impl Array {
    /// From a real array of at most three axes.
    #[staticmethod]
    fn dense(source: &Bound<'_, PyAny>) -> PyResult<Self> {
        let shape: Vec<usize> = source.getattr("shape")?.extract()?;
        let (rows, cols) = (shape.first().map_or(1, |&rows| rows), shape.iter().skip(1).product());
        let array = crate::Array::from_columns(rows, cols, from_numpy(source)?)?;
        Ok(Self(match shape.get(2) {
            Some(&pages) => array.into_stack(pages)?,
            None => array,
        }))
    }

    /// `parts` yields the rows, the columns and the values of a few entries at a time.
    #[staticmethod]
    fn sparse(rows: usize, cols: usize, parts: &Bound<'_, PyAny>) -> PyResult<Self> {
        let (py, failure) = (parts.py(), OnceCell::new());
        let read = |part: PyResult<Bound<'_, PyAny>>| -> PyResult<_> {
            let (i, j, values): (PyBuffer<usize>, PyBuffer<usize>, PyBuffer<f64>) = part?.extract()?;
            let places = i.to_vec(py)?.into_iter().zip(j.to_vec(py)?);
            Ok(places.zip(values.to_vec(py)?).map(|((i, j), value)| (i, j, value)))
        };
        let entries = || {
            let parts = parts.call0().and_then(|parts| parts.try_iter()).map_err(|error| failure.set(error));
            parts
                .into_iter()
                .flatten()
                .map_while(|part| read(part).map_err(|error| failure.set(error)).ok())
                .flatten()
        };
        let array = super::call::caught(|| crate::Array::from_entries(rows, cols, entries));
        failure.into_inner().map_or_else(|| Ok(Self(array?)), Err)
    }

    fn with_imaginary(&self, other: &Self) -> PyResult<Self> {
        Ok(Self(self.0.clone().with_imaginary_array(other.0.clone())?))
    }
}
