//! The orthogonal matrices of determinant 1. No retraction of the Stiefel manifold leaves that component.

use std::sync::Arc;

use super::equations::Equations;
use super::{Closure, Condition, Factor, Kind, Layout, Retraction, Stiefel, stiefel};
use crate::expression::atoms::matrix::{MatrixOp, det};
use crate::expression::graph::Value;
use crate::expression::rewrite::Builder;
use crate::linalg::vector::{axpy, dot};
use crate::linalg::{Dense, Factorisation};

pub const KIND: Kind = Kind {
    name: "rotations",
    summary: "Orthogonal, with determinant +1",
    example: "var R[3, 3] in rotations",
    by_columns: false,
    factor: |layout| {
        layout.require_square("rotations")?;
        layout
            .require_real("rotations")
            .map_err(|fault| fault.help("a square `stiefel` matrix is unitary"))?;
        Ok(Arc::new(Rotations::new(layout)))
    },
    conditions,
};

fn conditions(builder: &mut Builder, value: Value, layout: Layout) -> Vec<Condition> {
    let (mut conditions, pages) =
        (stiefel::conditions(builder, value, layout), builder.shape(value.re).len() / layout.len());
    let op = MatrixOp { atom: &det::ATOM, shapes: [layout.shape; 2], pages, parameter: 0.0 };
    conditions.push(Condition::Component(builder.matrix(op, &[value.re])));
    conditions
}

pub struct Rotations(Stiefel);

impl Rotations {
    pub fn new(layout: Layout) -> Self {
        Self(Stiefel::new(layout))
    }
}

pub fn determinant(matrix: &Dense) -> f64 {
    Factorisation::new(matrix).map_or(f64::NAN, |factors| factors.det())
}

impl Factor for Rotations {
    fn describe(&self) -> String {
        format!("group of {} rotations", self.0.layout.shape)
    }

    fn equations(&self) -> &dyn Equations {
        &self.0
    }

    /// With Y = QS, the nearest rotation is Q, reflected along S's least eigenvector if det Q = −1.
    fn project(&self, x: &mut [f64]) {
        let (layout, given) = (self.0.layout, self.0.layout.matrix(x));
        self.0.project(x);
        let polar = layout.matrix(x);
        if determinant(&polar) > 0.0 {
            return;
        }
        let Some(eigen) = super::layout::inner(&polar, &given).symmetric_eigen() else { return };
        let (least, rows) = (eigen.vectors.col(0), polar.transposed());
        let image: Vec<f64> = (0..rows.cols).map(|i| dot(rows.col(i), least)).collect();
        x.chunks_mut(rows.cols).zip(least).for_each(|(column, share)| axpy(-2.0 * share, &image, column));
    }

    fn retract(&self, x: &[f64], v: &[f64], choice: Retraction, output: &mut [f64]) {
        self.0.retract(x, v, choice, output);
    }

    fn closure(&self) -> Closure {
        self.0.closure()
    }
}
