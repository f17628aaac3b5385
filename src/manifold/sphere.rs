//! The sphere, with c = (‖x‖² − r²)/2r, and the oblique manifold, which has one for each column.

use std::sync::Arc;

use super::equations::{Equations, Terms};
use super::{Closure, Condition, Factor, Kind, Layout};
use crate::expression::graph::{Grouping, Reduction, Value};
use crate::expression::rewrite::Builder;
use crate::linalg::Shape;
use crate::linalg::vector::{axpy, dot, max_abs, scale};

pub const SPHERE: Kind = Kind {
    name: "sphere",
    summary: "Unit 2-norm; unit Frobenius norm for a matrix",
    example: "var x[3] in sphere",
    by_columns: false,
    factor: |_| Ok(Arc::new(Sphere { radius: 1.0 })),
    conditions,
};

pub const OBLIQUE: Kind = Kind {
    name: "oblique",
    summary: "Every column has unit 2-norm",
    example: "var X[3, 5] in oblique",
    by_columns: true,
    ..SPHERE
};

pub fn conditions(builder: &mut Builder, value: Value, layout: Layout) -> Vec<Condition> {
    let count = builder.shape(value.re).cols / layout.shape.cols;
    let parts: Vec<_> =
        value.parts().map(|part| builder.reshape(part, Shape::new(layout.shape.len(), count))).collect();
    let stacked = builder.vcat(&parts);
    vec![Condition::Equal(
        builder.reduce(Reduction::SumSq, Grouping::Columns, stacked, Shape::new(1, count)),
        1.0,
    )]
}

pub struct Sphere {
    pub radius: f64,
}

/// Below this length, the dispatch to SIMD code costs more than it saves.
const SHORT: usize = 12;

impl Equations for Sphere {
    fn count(&self) -> usize {
        1
    }

    fn residual(&self, x: &[f64], output: &mut [f64]) {
        output[0] = 0.5 * (dot(x, x) / self.radius - self.radius);
    }

    fn apply(&self, x: &[f64], v: &[f64], output: &mut [f64]) {
        let along = if x.len() < SHORT { x.iter().zip(v).map(|(x, v)| x * v).sum() } else { dot(x, v) };
        output[0] = along / self.radius;
    }

    fn add_adjoint(&self, x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        let factor = factor * weights[0] / self.radius;
        if x.len() < SHORT {
            output.iter_mut().zip(x).for_each(|(out, x)| *out += factor * x);
        } else {
            axpy(factor, x, output);
        }
    }

    fn hessian(&self, len: usize, weights: &[f64], add: &mut Terms) {
        (0..len).for_each(|i| add(i, i, weights[0] / self.radius));
    }

    fn gram(&self, x: &[f64], weights: &[f64], add: &mut Terms) {
        add(0, 0, x.iter().zip(weights).map(|(x, w)| w * x * x).sum::<f64>() / (self.radius * self.radius));
    }
}

impl Factor for Sphere {
    fn describe(&self) -> String {
        format!("sphere of radius {}", self.radius)
    }

    fn equations(&self) -> &dyn Equations {
        self
    }

    fn project(&self, x: &mut [f64]) {
        if !dot(x, x).is_normal() {
            match max_abs(x) {
                largest if largest.is_normal() => scale(largest.recip(), x),
                // Every point is equally near the centre.
                _ => x.fill(1.0),
            }
        }
        scale(self.radius / dot(x, x).sqrt(), x);
    }

    fn make_cotangent(&self, x: &[f64], w: &mut [f64], multipliers: &mut [f64]) {
        self.apply(x, w, multipliers);
        self.add_adjoint(x, multipliers, -1.0, w);
    }

    fn closure(&self) -> Closure {
        Closure::Sphere
    }
}
