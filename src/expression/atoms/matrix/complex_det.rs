//! The two parts of the determinant d of a complex matrix Z, which is given in blocks [a, −b; b, a].
//! With Y = Z⁻¹, dd = d tr(Y dZ). Unlike the real one, it has no derivatives at a singular matrix.

use num_complex::Complex64;

use super::{Argument, Arguments, Bend, Complex, Domain, Expanded, Expansion, MatrixAtom};
use crate::expression::atoms::Monotonicity;
use crate::expression::atoms::interval::Interval;
use crate::linalg::{Dense, Shape};

pub static ATOM: MatrixAtom = MatrixAtom {
    name: "det",
    help: None,
    argument: Argument::Blocks,
    parameter: None,
    shape: |_| Shape::column(2),
    complex: Complex::Refused,
    domain: Domain::All,
    range: Interval::ALL,
    monotonicity: |_| Monotonicity::UNKNOWN,
    bend: Bend::Unknown,
    kink: None,
    expand,
};

/// By rows.
type Table = Vec<Vec<Complex64>>;

struct Determinant {
    value: Complex64,
    inverse: Table,
}

/// Reads the first column of each block.
fn table(blocks: &Dense) -> Table {
    let entry = |i: usize, j: usize| Complex64::new(blocks[(2 * i, 2 * j)], blocks[(2 * i + 1, 2 * j)]);
    (0..blocks.rows / 2).map(|i| (0..blocks.cols / 2).map(|j| entry(i, j)).collect()).collect()
}

fn product(a: &Table, b: &Table) -> Table {
    a.iter()
        .map(|row| (0..b.len()).map(|j| row.iter().zip(b).map(|(x, line)| x * line[j]).sum()).collect())
        .collect()
}

/// Gauss-Jordan elimination in place, with its row exchanges undone on the columns.
fn expand(at: &Arguments) -> Option<Expanded> {
    let (mut a, mut value, mut exchanges) = (table(&at.first.matrix), Complex64::ONE, Vec::new());
    for k in 0..a.len() {
        let best = (k..a.len()).max_by(|&i, &j| a[i][k].norm().total_cmp(&a[j][k].norm()))?;
        a.swap(k, best);
        exchanges.push(best);
        let pivot = std::mem::replace(&mut a[k][k], Complex64::ONE);
        if value != Complex64::ZERO {
            value *= if best == k { pivot } else { -pivot };
        }
        let row: Vec<Complex64> = a[k].iter().map(|entry| entry / pivot).collect();
        for other in &mut a {
            let factor = std::mem::take(&mut other[k]);
            other.iter_mut().zip(&row).for_each(|(entry, above)| *entry -= factor * above);
        }
        a[k] = row;
    }
    for (k, &best) in exchanges.iter().enumerate().rev() {
        a.iter_mut().for_each(|row| row.swap(k, best));
    }
    Some((Dense::column(vec![value.re, value.im]), Box::new(Determinant { value, inverse: a })))
}

impl Determinant {
    /// The gradient of Re(w̄ d tr(M dZ)).
    fn pulled(&self, weights: &Dense, m: impl Fn(usize, usize) -> Complex64) -> Vec<Dense> {
        let (factor, size) =
            (Complex64::new(weights.data[0], -weights.data[1]) * self.value, 2 * self.inverse.len());
        let entry = |i: usize, j: usize| match (i % 2, j % 2) {
            (0, 0) => (factor * m(j / 2, i / 2)).re,
            (_, 0) => -(factor * m(j / 2, i / 2)).im,
            _ => 0.0,
        };
        vec![Dense::from_fn(size, size, entry)]
    }
}

fn trace(a: &Table) -> Complex64 {
    a.iter().enumerate().map(|(i, row)| row[i]).sum()
}

impl Expansion for Determinant {
    fn tangent(&mut self, changes: &[Dense]) -> Dense {
        let change = self.value * trace(&product(&self.inverse, &table(&changes[0])));
        Dense::column(vec![change.re, change.im])
    }

    fn adjoint(&mut self, weights: &Dense) -> Vec<Dense> {
        self.pulled(weights, |i, j| self.inverse[i][j])
    }

    /// d (tr(Y E) Y − Y E Y).
    fn curvature(&mut self, weights: &Dense, changes: &[Dense]) -> Vec<Dense> {
        let relative = product(&self.inverse, &table(&changes[0]));
        let (along, turned) = (trace(&relative), product(&relative, &self.inverse));
        self.pulled(weights, |i, j| along * self.inverse[i][j] - turned[i][j])
    }
}
