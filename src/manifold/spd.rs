//! Symmetric or Hermitian positive definite matrices, with the affine-invariant metric tr(X⁻¹UX⁻¹V). The equations
//! state the symmetry alone: the metric puts the boundary of the cone infinitely far away.

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use super::equations::{Equations, Terms};
use super::layout::{inner, times};
use super::{Closure, Condition, Factor, Kind, Layout, Retraction, Whitening};
use crate::expression::graph::Value;
use crate::expression::rewrite::Builder;
use crate::linalg::vector::{axpy, max_abs};
use crate::linalg::{Dense, DenseCholesky};

pub const KIND: Kind = Kind {
    name: "spd",
    summary: "Symmetric or Hermitian, and positive definite: the open manifold, where `psd` is the closed cone",
    example: "var S[3, 3] in spd",
    by_columns: false,
    factor: |layout| layout.require_square("spd").map(|()| Arc::new(Spd::new(layout)) as _),
    conditions,
};

fn conditions(builder: &mut Builder, value: Value, layout: Layout) -> Vec<Condition> {
    let (size, cols) = (layout.shape.rows, builder.shape(value.re).cols);
    let page = |first: usize| {
        let (mut page, columns) = (value, Vec::from_iter(first..first + size));
        page.parts_mut().for_each(|part| *part = builder.select(*part, None, Some(&columns)));
        Condition::Semidefinite(page)
    };
    (0..cols).step_by(size).map(page).collect()
}

struct Spd {
    layout: Layout,
    /// The terms of each equation, as a coordinate and its weight.
    rows: Vec<[(usize, f64); 2]>,
}

impl Spd {
    fn new(layout: Layout) -> Self {
        let (size, mut rows) = (layout.shape.rows, Vec::new());
        for (first, sign) in [(0, -1.0), (size * size, 1.0)].into_iter().take(layout.parts()) {
            for (i, j) in (0..size).flat_map(|j| (0..j + usize::from(first > 0)).map(move |i| (i, j))) {
                let weight = if i == j { 0.5 } else { FRAC_1_SQRT_2 };
                rows.push([(first + i + j * size, weight), (first + j + i * size, sign * weight)]);
            }
        }
        Self { layout, rows }
    }

    /// X⁻¹V.
    fn divided(&self, x: &[f64], v: &[f64]) -> Option<Dense> {
        Some(times(&self.layout.matrix(x).inverse_and_log_det()?.0, &self.layout.matrix(v)))
    }

    /// L exp(L⁻¹VL⁻ᵀ) Lᵀ, for X = LLᵀ.
    fn geodesic(&self, x: &[f64], v: &[f64]) -> Option<Dense> {
        let upper = DenseCholesky::new(self.layout.matrix(x))?.into_lower().transposed();
        let inverse = upper.inverse_and_log_det()?.0;
        let whitened = inner(&inverse, &times(&self.layout.matrix(v), &inverse));
        // exp − 1 keeps the digits of a short step.
        let mut moved = inner(&upper, &times(&whitened.symmetric_eigen()?.map(f64::exp_m1), &upper));
        axpy(1.0, &self.layout.matrix(x).data, &mut moved.data);
        Some(moved)
    }
}

impl Equations for Spd {
    fn count(&self) -> usize {
        self.rows.len()
    }

    fn residual(&self, x: &[f64], output: &mut [f64]) {
        self.apply(x, x, output);
    }

    fn apply(&self, _x: &[f64], v: &[f64], output: &mut [f64]) {
        output.iter_mut().zip(&self.rows).for_each(|(out, [a, b])| *out = a.1 * v[a.0] + b.1 * v[b.0]);
    }

    fn add_adjoint(&self, _x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        for (row, weight) in self.rows.iter().zip(weights) {
            row.iter().for_each(|&(i, slope)| output[i] += factor * weight * slope);
        }
    }

    fn add_curvature(&self, _v: &[f64], _weights: &[f64], _factor: f64, _output: &mut [f64]) {}

    fn normals(&self, _x: &[f64], add: &mut Terms) {
        self.rows.iter().enumerate().for_each(|(k, row)| row.iter().for_each(|&(i, slope)| add(i, k, slope)));
    }

    fn hessian(&self, _len: usize, _weights: &[f64], _add: &mut Terms) {}
}

impl Factor for Spd {
    fn describe(&self) -> String {
        format!("manifold of {} positive definite matrices", self.layout.shape)
    }

    fn equations(&self) -> &dyn Equations {
        self
    }

    /// An open set has no nearest point, so eigenvalues that are not positive become a small share of the largest.
    fn project(&self, x: &mut [f64]) {
        const FLOOR: f64 = 1e-10;
        let symmetric = self.layout.matrix(x).symmetric_part();
        self.layout.store(&symmetric, x);
        if DenseCholesky::new(symmetric.clone()).is_none()
            && let Some(eigen) = symmetric.symmetric_eigen()
        {
            let least = Some(FLOOR * max_abs(&eigen.values)).filter(|least| least.is_normal()).unwrap_or(1.0);
            self.layout.store(&eigen.map(|value| value.max(least)), x);
        }
    }

    fn retract(&self, x: &[f64], v: &[f64], _choice: Retraction, output: &mut [f64]) {
        self.geodesic(x, v).inspect(|moved| self.layout.store(moved, output));
        self.project(output);
    }

    fn squared_scale(&self) -> Option<f64> {
        Some(16.0 * self.layout.shape.rows as f64)
    }

    /// XWX.
    fn raise(&self, x: &[f64], w: &mut [f64]) {
        let x = self.layout.matrix(x);
        self.layout.store(&times(&x, &times(&self.layout.matrix(w), &x)).symmetric_part(), w);
    }

    /// √X V √X.
    fn whitening(&self, x: &[f64]) -> Option<Whitening> {
        let (layout, eigen) = (self.layout, self.layout.matrix(x).symmetric_eigen()?);
        let root = (eigen.values[0] > 0.0).then(|| eigen.map(f64::sqrt))?;
        Some(Box::new(move |v| layout.store(&times(&root, &times(&layout.matrix(v), &root)), v)))
    }

    /// sym(X⁻¹VG).
    fn add_connection(&self, x: &[f64], gradient: &[f64], v: &[f64], output: &mut [f64]) {
        let Some(divided) = self.divided(x, v) else { return };
        let mut term = vec![0.0; x.len()];
        self.layout.store(&times(&divided, &self.layout.matrix(gradient)).symmetric_part(), &mut term);
        axpy(1.0, &term, output);
    }

    fn closure(&self) -> Closure {
        Closure::Cone
    }

    /// From the closed cone.
    fn violation(&self, x: &[f64]) -> f64 {
        let (matrix, mut residual) = (self.layout.matrix(x), vec![0.0; self.count()]);
        self.residual(x, &mut residual);
        matrix.eigenvalues().map_or(f64::INFINITY, |values| max_abs(&residual).max(-values[0]))
    }
}
