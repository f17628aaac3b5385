//! The answer of a solve, and the forms in which it is stored.

pub mod curves;
mod json;
pub mod output;
pub mod solution;
pub mod store;
