//! Symmetric cones under the scaling of Nesterov and Todd: W λ = W⁻ᵀs = v for a variable s and its
//! multiplier λ. A Newton step for s ∘ λ = μe then has Δλ = κ − Θ Δs, where Θ = (WᵀW)⁻¹.

mod second_order;
mod semidefinite;

pub use second_order::SecondOrder;
pub use semidefinite::Semidefinite;

use crate::problem::cones::ConeKind;

/// A step in a cone's variable and multiplier.
pub type Move<'a> = (&'a [f64], &'a [f64]);

pub trait Scaling {
    /// The number of eigenvalues of a point.
    fn degree(&self) -> usize;
    /// s += amount e.
    fn add_identity(&self, amount: f64, s: &mut [f64]);
    fn least_eigenvalue(&self, s: &[f64]) -> f64;
    /// −∇ of this is s⁻¹. It is not finite outside the cone.
    fn barrier(&self, s: &[f64]) -> f64;
    /// `None` unless both lie inside.
    fn update(&mut self, s: &[f64], dual: &[f64]) -> Option<()>;
    /// κ = W⁻¹(v \ (μe − v ∘ v − W⁻ᵀΔs ∘ WΔλ)), with the last term from the `predicted` step.
    fn force(&self, target: f64, predicted: Option<Move>, output: &mut [f64]);
    /// output = Θ v.
    fn stiffness(&self, v: &[f64], output: &mut [f64]);
    /// How far s and λ can each go along a step.
    fn reach(&self, step: Move) -> (f64, f64);
    /// The largest distance of an eigenvalue of v ∘ v from μ.
    fn off_centre(&self, target: f64) -> f64;
}

pub enum ScaledCone {
    SecondOrder(SecondOrder),
    Semidefinite(Semidefinite),
}

impl ScaledCone {
    /// With W = I.
    pub fn new(kind: ConeKind, len: usize) -> Self {
        match kind {
            ConeKind::SecondOrder => Self::SecondOrder(SecondOrder::new(len)),
            ConeKind::Semidefinite(size) => Self::Semidefinite(Semidefinite::new(size)),
        }
    }

    pub fn scaling(&self) -> &dyn Scaling {
        match self {
            Self::SecondOrder(cone) => cone,
            Self::Semidefinite(cone) => cone,
        }
    }

    pub fn scaling_mut(&mut self) -> &mut dyn Scaling {
        match self {
            Self::SecondOrder(cone) => cone,
            Self::Semidefinite(cone) => cone,
        }
    }
}
