//! Results as people read them.

mod explanation;
mod fit;
pub mod format;
mod summary;
