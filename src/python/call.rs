//! Calls into the library: without the interpreter's lock, open to Ctrl-C, and with no panic getting out.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;

use crate::{Error, Iteration, Result};

mod exception {
    pyo3::import_exception!(optc, Error);
}

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let (line, column) = error.place().map(|place| (place.line, place.column)).unzip();
        exception::Error::new_err((
            error.render(false).trim_end().to_owned(),
            error.message().to_owned(),
            line,
            column,
        ))
    }
}

fn internal(panic: Box<dyn Any + Send>) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    Error::new(format!("internal error: {}", text.unwrap_or("no message")))
        .with_help("this is a fault in optc; please report it with the model")
}

pub fn caught<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(internal(panic)))
}

/// For work that ends soon by itself.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    Ok(py.detach(|| caught(work))?)
}

/// Runs `work` on another thread, since only the caller's may handle signals. An exception from a signal or from
/// `callback` sets `cancel`, and is returned beside whatever the work then gives.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    cancel: &AtomicBool,
    callback: Option<&Py<PyAny>>,
    work: impl FnOnce(&mut (dyn FnMut(&Iteration) + Send)) -> Result<T> + Send,
) -> (Result<T>, Option<PyErr>) {
    let ((post, iterations), (resume, resumed)) = (mpsc::channel(), mpsc::channel());
    let is_watched = callback.is_some();
    // The solver waits for the callback, so that one which raises stops it at that iteration.
    let mut observer = move |iteration: &Iteration| {
        if is_watched && post.send(*iteration).is_ok() {
            resumed.recv().ok();
        }
    };
    let attend = move || {
        let mut raised = None;
        loop {
            let iteration: Option<Iteration> = match iterations.recv_timeout(SIGNAL_INTERVAL) {
                Err(RecvTimeoutError::Disconnected) => return raised,
                received => received.ok(),
            };
            if raised.is_none() {
                raised = Python::attach(|py| notify(py, callback.zip(iteration))).err();
                cancel.store(raised.is_some(), SeqCst);
            }
            if iteration.is_some() {
                resume.send(()).ok();
            }
        }
    };
    py.detach(move || {
        thread::scope(move |scope| match crate::api::workers::spawn(scope, move || work(&mut observer)) {
            Ok(worker) => {
                let raised = attend();
                (worker.join().unwrap_or_else(|panic| Err(internal(panic))), raised)
            }
            Err(fault) => (Err(Error::new(fault.message)), None),
        })
    })
}

fn notify(py: Python<'_>, news: Option<(&Py<PyAny>, Iteration)>) -> PyResult<()> {
    if let Some((callback, it)) = news {
        callback.call1(py, (it.number, it.objective, it.stationarity, it.feasibility, it.seconds))?;
    }
    py.check_signals()
}
