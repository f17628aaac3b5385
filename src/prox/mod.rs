//! Nonsmooth terms and sets with a cheap proximal map.

mod derivative;

pub use derivative::{Derivative, Direction, SpectralMap};

#[derive(Clone)]
pub struct ProxSum;
