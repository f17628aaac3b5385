//! The Cholesky factor. With Φ the lower triangle with its diagonal halved, dL = L Φ(L⁻¹ dX L⁻ᵀ).

use super::algebra::{Memo, from_bases, in_bases, inner, plus, plus_product, product, scaled};
use super::{Argument, Arguments, Bend, Complex, Domain, Expanded, Expansion, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Help, Monotonicity};
use crate::linalg::Dense;
use crate::linalg::{DenseCholesky, Factorisation};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "chol",
    help: Some(Help {
        signature: "chol(X)",
        summary: "The lower triangular L with L * L' = X, for a positive definite X",
        example: "chol([4, 1; 1, 3])",
    }),
    argument: Argument::Symmetric,
    parameter: None,
    shape: |shape| shape,
    complex: Complex::Blocks,
    domain: Domain::Definite,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::Unknown,
    kink: None,
    expand,
};

struct Cholesky {
    lower: Dense,
    inverse: Memo<Dense>,
}

fn expand(at: &Arguments) -> Option<Expanded> {
    let lower = match at.first.factors()?.cholesky() {
        Some(lower) => lower.clone(),
        None => DenseCholesky::new(at.first.matrix.symmetric_part())?.into_lower(),
    };
    Some((lower.clone(), Box::new(Cholesky { lower, inverse: Memo::default() })))
}

fn phi(a: &Dense) -> Dense {
    Dense::from_fn(a.rows, a.cols, |i, j| {
        if i > j {
            a[(i, j)]
        } else if i == j {
            0.5 * a[(i, j)]
        } else {
            0.0
        }
    })
}

impl Cholesky {
    /// L and L⁻¹.
    fn factors(&mut self) -> (&Dense, &Dense) {
        let lower = &self.lower;
        let invert =
            || Factorisation::new(lower).map(|factors| factors.solve(false, &Dense::identity(lower.rows)));
        (lower, self.inverse.of(lower, || invert().unwrap_or_else(|| scaled(f64::NAN, lower.clone()))))
    }
}

/// L⁻ᵀ Φ(AᵀW) L⁻¹.
fn pulled(inverse: &Dense, a: &Dense, weights: &Dense) -> Dense {
    in_bases(inverse, &phi(&inner(a, weights)), inverse)
}

impl Expansion for Cholesky {
    fn tangent(&mut self, changes: &[Dense]) -> Dense {
        let (lower, inverse) = self.factors();
        product(lower, &phi(&from_bases(inverse, &changes[0].symmetric_part(), inverse)))
    }

    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense> {
        let (lower, inverse) = self.factors();
        vec![pulled(inverse, lower, weights).symmetric_part()]
    }

    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense> {
        let change = self.tangent(changes);
        let (lower, inverse) = self.factors();
        let (slope, relative) = (pulled(inverse, lower, weights), product(&change, inverse));
        let sum = plus(pulled(inverse, &change, weights), -1.0, &inner(&relative, &slope));
        vec![plus_product(sum, -1.0, &slope, &relative).symmetric_part()]
    }
}
