//! The solvers. They see a problem, and nothing of the language.

mod report;

pub use report::{Evaluations, Iteration, Status};
