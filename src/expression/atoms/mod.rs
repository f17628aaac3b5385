//! What each operation of the graph computes: the scalar calculus, the linear operators that are
//! never stored, and the value of any one operation on dense inputs.

mod axis;
mod convolution;
mod cosine;
mod elementary;
pub mod entrywise;
mod evaluate;
mod fourier;
mod haar;
pub mod interval;
pub mod matrix;
mod profile;
pub mod reduce;
#[cfg(test)]
pub mod samples;
pub mod scalar;
mod scratch;
mod separable;
mod sparse_solve;
pub mod symmetric;
#[cfg(test)]
mod tests;
pub mod unary;

pub use axis::{Axis, circshift, cumsum, diff};
pub use convolution::convolution;
pub use cosine::cosine;
pub use evaluate::evaluate;
pub use fourier::fourier;
pub use haar::haar;
pub use profile::{Curvature, Help, Monotonicity, Profile};
pub use scratch::with_scratch;
pub use separable::{Direction, Extent};
pub use sparse_solve::sparse_solve;
