//! Results as people read them.

mod fit;
pub mod format;
mod summary;
