//! Results as people read them.

pub mod format;
mod summary;
