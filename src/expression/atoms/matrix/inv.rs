//! The inverse Y = X⁻¹, with dY = −Y dX Y.

use std::sync::Arc;

use super::Decomposed;
use super::algebra::{Memo, inner, outer, plus, product, scaled};
use super::{Argument, Arguments, Bend, Complex, Domain, Expanded, Expansion, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Curvature, Help, Monotonicity};
use crate::linalg::Dense;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "inv",
    help: Some(Help {
        signature: "inv(X)",
        summary: "The inverse of a square matrix; `inv(A) * b` is computed as `A \\ b`",
        example: "inv([2, 1; 1, 1])",
    }),
    argument: Argument::Square,
    parameter: None,
    shape: |shape| shape,
    complex: Complex::Blocks,
    domain: Domain::Regular,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::OnDefinite(Curvature::CONVEX),
    kink: None,
    expand,
};

struct Inverse {
    of: Arc<Decomposed>,
    /// Y dX.
    half: Memo<Dense>,
    gradient: Memo<Dense>,
}

fn expand(at: &Arguments) -> Option<Expanded> {
    at.first.regular_factors()?;
    let expansion = Inverse { of: at.first.clone(), half: Memo::default(), gradient: Memo::default() };
    Some((at.first.inverse().clone(), Box::new(expansion)))
}

/// −Yᵀ W Yᵀ.
fn gradient(inverse: &Dense, weights: &Dense) -> Dense {
    scaled(-1.0, outer(&inner(inverse, weights), inverse))
}

impl Expansion for Inverse {
    fn tangent(&mut self, changes: &[Dense]) -> Dense {
        let inverse = self.of.inverse();
        scaled(-1.0, product(self.half.of(&changes[0], || product(inverse, &changes[0])), inverse))
    }

    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense> {
        vec![gradient(self.of.inverse(), weights)]
    }

    /// −(dX Y)ᵀ G − G (Y dX)ᵀ, for the gradient G.
    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense> {
        let inverse = self.of.inverse();
        let slope = self.gradient.of(weights, || gradient(inverse, weights));
        let right = outer(slope, self.half.of(&changes[0], || product(inverse, &changes[0])));
        vec![scaled(-1.0, plus(right, 1.0, &inner(&product(&changes[0], inverse), slope)))]
    }
}
