//! Picks a solver, runs it, and has the certificate judge its answer.

mod outcome;
mod settings;

pub use outcome::*;
pub use settings::*;
