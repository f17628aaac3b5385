//! Nonsmooth terms and sets with a cheap proximal map.
//!
//! A [`ProxSum`] gives each coordinate a [`Scalar`] term, and may couple coordinates into units. A new
//! coupling is one file that implements `Term`, and its line in [`Coupling`].

mod builder;
mod cardinality;
mod derivative;
mod folded_sphere;
mod l1_ball;
mod mirror;
mod norm_cone;
mod peak;

mod radial;
mod scalar;
mod scalars;
mod simplex;
mod spectral;
mod spectral_map;
mod sum;
mod term;
#[cfg(test)]
mod tests;

pub use crate::expression::penalty::Penalty;
pub use builder::Builder;
pub use cardinality::{Cardinality, Within};
pub use derivative::{Derivative, Direction, SpectralMap};
pub use l1_ball::{L1Ball, L1Cone};
pub use norm_cone::NormCone;
pub use peak::Peak;
pub use radial::Radial;
pub use scalar::Scalar;
pub use scalars::Scalars;
pub use simplex::Simplex;
pub use spectral::Spectral;
pub use sum::ProxSum;
pub use term::Coupling;
