//! The equations c(x) = 0 of one factor, of degree 2 or less, with Jacobian B(x).

/// Takes the row, the column and the value of one term of a matrix.
pub type Terms<'a> = dyn FnMut(usize, usize, f64) + 'a;

/// The matrices have defaults that probe the products, which is quick enough for small factors.
pub trait Equations {
    fn count(&self) -> usize;
    fn residual(&self, x: &[f64], output: &mut [f64]);
    /// output = B(x) v.
    fn apply(&self, x: &[f64], v: &[f64], output: &mut [f64]);
    /// output += factor B(x)ᵀ weights.
    fn add_adjoint(&self, x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]);

    /// output += factor ∇²(weightsᵀc) v. The default suits equations without a linear term.
    fn add_curvature(&self, v: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        self.add_adjoint(v, weights, factor, output);
    }

    /// The terms of B(x)ᵀ.
    fn normals(&self, x: &[f64], add: &mut Terms) {
        probe(x.len(), self.count(), &|unit, column| self.add_adjoint(x, unit, 1.0, column), add);
    }

    /// The terms of ∇²(weightsᵀc), which has `len` rows.
    fn hessian(&self, len: usize, weights: &[f64], add: &mut Terms) {
        probe(len, len, &|unit, column| self.add_curvature(unit, weights, 1.0, column), add);
    }

    /// The terms of B(x) diag(weights) B(x)ᵀ.
    fn gram(&self, x: &[f64], weights: &[f64], add: &mut Terms) {
        let mut rows = vec![Vec::new(); x.len()];
        self.normals(x, &mut |i, equation, value| rows[i].push((equation, value)));
        for (row, weight) in rows.iter().zip(weights) {
            row.iter().for_each(|a| row.iter().for_each(|b| add(a.0, b.0, weight * a.1 * b.1)));
        }
    }
}

/// The nonzeros of the matrix whose product `add_product` adds.
fn probe(rows: usize, cols: usize, add_product: &dyn Fn(&[f64], &mut [f64]), add: &mut Terms) {
    let (mut unit, mut column) = (vec![0.0; cols], vec![0.0; rows]);
    for j in 0..cols {
        unit[j] = 1.0;
        add_product(&unit, &mut column);
        unit[j] = 0.0;
        for (i, value) in column.iter_mut().enumerate().filter(|entry| *entry.1 != 0.0) {
            add(i, j, std::mem::take(value));
        }
    }
}
