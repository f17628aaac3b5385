//! From a fault with a span to an error that shows its place in the text.

pub mod error;
mod excerpt;
pub mod source;
pub mod sources;
