//! A model as a graph of matrix operations: how it is built, what each operation computes, and how it is
//! differentiated.

pub mod atoms;
pub mod graph;
pub mod penalty;
pub mod rewrite;
mod smooth;
pub mod tape;

pub use smooth::{Assembly, Smooth, SmoothMap, Stiffness};
