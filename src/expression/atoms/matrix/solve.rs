//! X = A⁻¹B, or A⁻ᵀB if the parameter is 1, with dX = A⁻¹(dB − dA X).

use std::sync::Arc;

use super::Decomposed;
use super::algebra::{Memo, inner, outer, plus, product, scaled};
use super::{Argument, Arguments, Bend, Complex, Domain, Expanded, Expansion, MatrixAtom};
use crate::expression::atoms::Monotonicity;
use crate::expression::atoms::interval::Interval;
use crate::linalg::Dense;

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "a solve",
    help: None,
    argument: Argument::Square,
    parameter: None,
    shape: |shape| shape,
    complex: Complex::Blocks,
    domain: Domain::Regular,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::Unknown,
    kink: None,
    expand,
};

struct Solve {
    matrix: Arc<Decomposed>,
    transposed: bool,
    x: Dense,
    /// Z = A⁻ᵀW.
    dual: Memo<Dense>,
}

fn expand(at: &Arguments) -> Option<Expanded> {
    at.first.regular_factors()?;
    let transposed = at.parameter == 1.0;
    let x = at.first.solve(transposed, at.second.as_ref()?);
    Some((x.clone(), Box::new(Solve { matrix: at.first.clone(), transposed, x, dual: Memo::default() })))
}

/// −Z Xᵀ, as a change of the stored matrix.
fn in_matrix(transposed: bool, z: &Dense, x: &Dense) -> Dense {
    scaled(-1.0, if transposed { outer(x, z) } else { outer(z, x) })
}

fn applied(transposed: bool, matrix: &Dense, x: &Dense) -> Dense {
    if transposed { inner(matrix, x) } else { product(matrix, x) }
}

impl Expansion for Solve {
    fn tangent(&mut self, changes: &[Dense]) -> Dense {
        let residual = plus(changes[1].clone(), -1.0, &applied(self.transposed, &changes[0], &self.x));
        self.matrix.solve(self.transposed, &residual)
    }

    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense> {
        let z = self.matrix.solve(!self.transposed, weights);
        vec![in_matrix(self.transposed, &z, &self.x), z]
    }

    /// With dZ = −A⁻ᵀ dAᵀ Z.
    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense> {
        let (dx, transposed) = (self.tangent(changes), self.transposed);
        let z = self.dual.of(weights, || self.matrix.solve(!transposed, weights));
        let dz = scaled(-1.0, self.matrix.solve(!transposed, &applied(!transposed, &changes[0], z)));
        vec![plus(in_matrix(transposed, &dz, &self.x), 1.0, &in_matrix(transposed, z, &dx)), dz]
    }
}
