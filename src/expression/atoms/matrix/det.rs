//! The determinant. Its derivatives come from X = U Σ Vᵀ and never divide, so a singular X is no special case.

use super::Decomposed;
use super::algebra::{from_bases, in_bases, outer, scalar, scaled};
use super::{Argument, Arguments, Bend, Complex, Domain, Expanded, MatrixAtom};
use crate::expression::atoms::interval::Interval;
use crate::expression::atoms::{Help, Monotonicity};
use crate::linalg::{Dense, Shape};
use crate::linalg::{Factorisation, Svd};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "det",
    help: Some(Help {
        signature: "det(X)",
        summary: "The determinant; `log(det(X))` and `log(abs(det(X)))` do not overflow",
        example: "det([2, 1; 1, 3])",
    }),
    argument: Argument::Square,
    parameter: None,
    shape: |_| Shape::SCALAR,
    complex: Complex::Parts(&super::complex_det::ATOM),
    domain: Domain::All,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::Unknown,
    kink: None,
    expand,
};

fn expand(at: &Arguments) -> Option<Expanded> {
    let (value, first, second) = (at.first.factors()?.det(), at.first.clone(), at.first.clone());
    let gradient = move || {
        in_singular_bases(&first, |Svd { values, .. }| {
            let size = values.len();
            Dense::from_fn(size, size, |i, j| if i == j { without(values, i, i) } else { 0.0 })
        })
    };
    // For M = Uᵀ dX V, the second derivative is Σ (MᵢᵢMⱼⱼ − MᵢⱼMⱼᵢ) times the other singular values.
    let hessian = move |_: &Dense, change: &Dense| {
        in_singular_bases(&second, |Svd { u, values, v }| {
            let (m, size) = (in_bases(u, change, v), values.len());
            let diagonal = |i| (0..size).filter(|&k| k != i).map(|k| without(values, i, k) * m[(k, k)]).sum();
            Dense::from_fn(
                size,
                size,
                |i, j| if i == j { diagonal(i) } else { -without(values, i, j) * m[(j, i)] },
            )
        })
    };
    Some(scalar(value, gradient, hessian))
}

/// The product of all values but those with these numbers.
fn without(values: &[f64], i: usize, j: usize) -> f64 {
    (0..values.len()).filter(|&k| k != i && k != j).map(|k| values[k]).product()
}

/// det(U) det(V) U M Vᵀ.
fn in_singular_bases(of: &Decomposed, middle: impl FnOnce(&Svd) -> Dense) -> Dense {
    let Some(svd) = of.svd() else { return scaled(f64::NAN, of.matrix.clone()) };
    let sign = Factorisation::new(&outer(&svd.u, &svd.v)).map_or(f64::NAN, |factors| factors.log_det().0);
    scaled(sign, from_bases(&svd.u, &middle(svd), &svd.v))
}
