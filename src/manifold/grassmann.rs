//! Subspaces, each given by an orthonormal basis. Steps are horizontal, XᴴV = 0, since the others only turn the basis.

use std::sync::Arc;

use super::equations::Equations;
use super::layout::{inner, times};
use super::{Closure, Factor, Kind, Layout, Retraction, Stiefel, stiefel};
use crate::linalg::random::Random;
use crate::linalg::{Shape, multiply_add};

pub const KIND: Kind = Kind {
    name: "grassmann",
    summary: "Orthonormal columns, of which only the span matters",
    example: "var X[5, 2] in grassmann",
    by_columns: false,
    factor: |layout| {
        layout.require_tall("grassmann").map(|()| Arc::new(Grassmann(Stiefel::new(layout))) as _)
    },
    conditions: stiefel::conditions,
};

struct Grassmann(Stiefel);

impl Factor for Grassmann {
    fn describe(&self) -> String {
        let Shape { rows, cols } = self.0.layout.shape;
        format!("Grassmann manifold of {cols}-dimensional subspaces in {rows} dimensions")
    }

    fn equations(&self) -> &dyn Equations {
        &self.0
    }

    fn project(&self, x: &mut [f64]) {
        self.0.project(x);
    }

    fn retract(&self, x: &[f64], v: &[f64], choice: Retraction, output: &mut [f64]) {
        self.0.retract(x, v, choice, output);
    }

    /// W −= X XᴴW.
    fn make_cotangent(&self, x: &[f64], w: &mut [f64], multipliers: &mut [f64]) {
        let (layout, products) = (self.0.layout, self.0.products(x, w));
        self.0.combine(&products, multipliers);
        if layout.complex {
            let (basis, mut rest) = (layout.matrix(x), layout.matrix(w));
            let along = inner(&basis, &rest);
            multiply_add(rest.view_mut(), -1.0, basis.view(), along.view());
            layout.store(&rest, w);
        } else {
            multiply_add(layout.shape.view_mut(w), -1.0, layout.shape.view(x), products.view());
        }
    }

    fn closure(&self) -> Closure {
        self.0.closure()
    }

    fn is_quotient(&self) -> bool {
        true
    }

    fn change_representative(&self, x: &mut [f64], random: &mut Random) {
        let layout = self.0.layout;
        let square = Layout { shape: Shape::new(layout.shape.cols, layout.shape.cols), ..layout };
        let mut turn = random.normals(square.len());
        Stiefel::new(square).project(&mut turn);
        // A reflection, so that a model which depends on the orientation alone changes too.
        if !layout.complex && super::determinant(&square.matrix(&turn)) > 0.0 {
            crate::linalg::vector::scale(-1.0, &mut turn[..square.shape.rows]);
        }
        layout.store(&times(&layout.matrix(x), &square.matrix(&turn)), x);
    }
}
