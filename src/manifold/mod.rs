//! The constraint manifolds.

#[derive(Clone)]
pub struct Manifold;
