//! Hyperbolic space as the sheet x₁ > 0 of xᵀJx = 1, with J = diag(1, −1, …, −1) and the metric −J.

use std::sync::Arc;

use super::equations::Equations;
use super::{Condition, Factor, Kind, Layout, Retraction};
use crate::expression::graph::{Grouping, Reduction, Unary, Value};
use crate::expression::rewrite::Builder;
use crate::linalg::vector::{axpy, dot, norm, scale};
use crate::linalg::{Dense, Shape};

pub const KIND: Kind = Kind {
    name: "hyperboloid",
    summary: "Every column has x₁² − x₂² − … = 1 and x₁ > 0",
    example: "var X[3, 5] in hyperboloid",
    by_columns: true,
    factor: |layout| layout.require_real("hyperboloid").map(|()| Arc::new(Hyperboloid) as _),
    conditions,
};

fn conditions(builder: &mut Builder, value: Value, layout: Layout) -> Vec<Condition> {
    let signs =
        builder.constant(Dense::from_fn(layout.shape.rows, 1, |i, _| if i == 0 { 1.0 } else { -1.0 }));
    let squares = builder.unary(Unary::Square, value.re);
    let (signed, row) = (builder.multiply(signs, squares), Shape::new(1, builder.shape(value.re).cols));
    vec![
        Condition::Equal(builder.reduce(Reduction::Sum, Grouping::Columns, signed, row), 1.0),
        Condition::Nonnegative(builder.select(value.re, Some(&[0]), None)),
    ]
}

struct Hyperboloid;

/// aᵀJb.
fn lorentz(a: &[f64], b: &[f64]) -> f64 {
    a[0] * b[0] - dot(&a[1..], &b[1..])
}

impl Equations for Hyperboloid {
    fn count(&self) -> usize {
        1
    }

    fn residual(&self, x: &[f64], output: &mut [f64]) {
        // In this form the rounding stays in proportion to x, and not to its square.
        let height = norm(&x[1..]).hypot(1.0);
        output[0] = 0.5 * (x[0] - height) * (x[0] + height);
    }

    fn apply(&self, x: &[f64], v: &[f64], output: &mut [f64]) {
        output[0] = lorentz(x, v);
    }

    fn add_adjoint(&self, x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        output[0] += factor * weights[0] * x[0];
        axpy(-factor * weights[0], &x[1..], &mut output[1..]);
    }
}

impl Factor for Hyperboloid {
    fn describe(&self) -> String {
        "hyperboloid".into()
    }

    fn equations(&self) -> &dyn Equations {
        self
    }

    fn project(&self, x: &mut [f64]) {
        x[0] = norm(&x[1..]).hypot(1.0);
    }

    /// The geodesic cosh‖v‖ x + sinh‖v‖ v/‖v‖.
    fn retract(&self, x: &[f64], v: &[f64], _choice: Retraction, output: &mut [f64]) {
        let length = (-lorentz(v, v)).max(0.0).sqrt();
        if length > 0.0 {
            output.copy_from_slice(x);
            scale(length.cosh(), output);
            axpy(length.sinh() / length, v, output);
        }
        self.project(output);
    }

    fn make_cotangent(&self, x: &[f64], w: &mut [f64], multipliers: &mut [f64]) {
        multipliers[0] = dot(x, w);
        self.add_adjoint(x, multipliers, -1.0, w);
    }

    fn make_tangent(&self, x: &[f64], v: &mut [f64], _scratch: &mut [f64]) {
        axpy(-lorentz(x, v), x, v);
    }

    fn squared_scale(&self) -> Option<f64> {
        Some(4.0)
    }

    fn raise(&self, _x: &[f64], w: &mut [f64]) {
        w[0] = -w[0];
    }
}
