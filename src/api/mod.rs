//! The public interface. It turns texts into programs, options into settings, outcomes into
//! solutions and faults into errors, and it never prints.

mod array;
mod derivatives;
mod edit;
mod error;
mod excerpt;
mod export;
mod inspect;
mod json;
pub mod language;
mod mentions;
mod model;
mod options;
mod output;
mod session;
mod solution;
mod source;
mod store;
mod taylor;
mod workers;

pub use array::Array;
pub use derivatives::Derivatives;
pub use error::{Error, Place, Result};
pub use inspect::{Declared, Explanation, Outline};
pub use model::Model;
pub use options::Options;
pub use output::OutputFile;
pub use session::Session;
pub use solution::{Seconds, Solution, Violation};
pub use taylor::{DerivativeCheck, Verdict};

pub use crate::driver::{Evaluations, Iteration, Status};

#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct Manual;
