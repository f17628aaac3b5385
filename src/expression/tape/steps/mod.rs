//! The steps that are not kernels.

mod concat;
mod contraction;
mod groups;
mod linear;
mod matrix;
mod misfit;
mod product;
mod quadratic;
mod scalar;

pub use concat::Concat;
pub use contraction::Contraction;
pub use groups::{GroupProduct, GroupReduction};
pub use linear::{Linear, Map};
pub use matrix::{Pages, SharedPages};
pub use misfit::Misfit;
pub use product::{Product, Side};
pub use quadratic::Quadratic;
pub use scalar::{Combination, Scalar, ScalarOp};
