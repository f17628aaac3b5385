//! The answer of a solve, and the forms in which it is stored.

pub mod curves;
pub mod errors;
pub mod inputs;
mod json;
pub mod output;
pub mod record;
pub mod solution;
pub mod store;
