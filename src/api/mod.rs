//! The public interface. It turns texts into programs, options into settings, outcomes into
//! solutions and faults into errors, and it never prints.

mod array;
mod derivatives;
mod diagnostics;
pub(crate) mod editor;
mod factors;
mod inspect;
mod model;
mod options;
mod results;
mod session;
mod text;
mod validation;
pub(crate) mod workers;

pub use array::Array;
pub use derivatives::Derivatives;
pub use derivatives::taylor::{DerivativeCheck, Verdict};
pub use diagnostics::error::{Error, Result};
pub use diagnostics::source::Place;
pub use inspect::{Declared, Explanation, Omission, Outline};
pub use model::Model;
pub use options::Options;
pub use results::curves::Curve;
pub use results::output::OutputFile;
/// Shared with the Python package, and no part of the stable interface.
#[doc(hidden)]
pub use results::record::Record;
pub use results::solution::{Seconds, Solution, Violation};
pub use session::Session;
/// Shared with the `optc` command, and no part of the stable interface.
#[doc(hidden)]
pub use text::format;
pub use validation::{Folds, Validation};

pub use crate::driver::{Evaluations, Iteration, Search, Status};

#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct Manual;
