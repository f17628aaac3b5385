//! Matrices with orthonormal columns, real or complex.
//!
//! A complex n×p matrix is handled as the real 2n×2p one whose columns are x₁, i·x₁, x₂, i·x₂, …
//! That has orthonormal columns too, and every retraction keeps its form.

use std::borrow::Cow;
use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use super::equations::{Equations, Terms};
use super::{Closure, Condition, Factor, Kind, Layout, Retraction, retraction, sphere, square};
use crate::expression::graph::{Grouping, NodeId, Reduction, Value};
use crate::expression::rewrite::Builder;
use crate::linalg::vector::axpy;
use crate::linalg::{Dense, Shape, multiply_add};

pub const KIND: Kind = Kind {
    name: "stiefel",
    summary: "Orthonormal columns",
    example: "var X[5, 2] in stiefel",
    by_columns: false,
    factor: |layout| match layout.require_tall("stiefel").map(|()| layout.shape.cols)? {
        1 => Ok(Arc::new(sphere::Sphere { radius: 1.0 })),
        _ => Ok(Arc::new(Stiefel::new(layout))),
    },
    conditions,
};

/// Up to this many entries, an iteration finds the polar factor faster than a decomposition.
const SMALL: usize = 36;

/// The upper triangle of XᴴX = I, for each point.
pub fn conditions(builder: &mut Builder, value: Value, layout: Layout) -> Vec<Condition> {
    let (size, cols) = (layout.shape.cols, builder.shape(value.re).cols);
    let mut conditions =
        sphere::conditions(builder, value, Layout { shape: Shape::column(layout.shape.rows), ..layout });
    let (left, right): (Vec<usize>, Vec<usize>) =
        (0..cols).flat_map(|j| (j - j % size..j).map(move |i| (i, j))).unzip();
    if left.is_empty() {
        return conditions;
    }
    let products = |builder: &mut Builder, a: NodeId, b: NodeId| {
        let row = Shape::new(1, left.len());
        if cols == size {
            let gram = builder.matmul(a, true, b, false);
            return builder.gather(gram, left.iter().zip(&right).map(|(i, j)| i + j * size), row);
        }
        let (a, b) = (builder.select(a, None, Some(&left)), builder.select(b, None, Some(&right)));
        let terms = builder.multiply(a, b);
        builder.reduce(Reduction::Sum, Grouping::Columns, terms, row)
    };
    let mut real = products(builder, value.re, value.re);
    if let Some(im) = value.im {
        let [own, mixed, mirrored] =
            [(im, im), (value.re, im), (im, value.re)].map(|(a, b)| products(builder, a, b));
        real = builder.add(real, own);
        conditions.push(Condition::Equal(builder.subtract(mixed, mirrored), 0.0));
    }
    conditions.push(Condition::Equal(real, 0.0));
    conditions
}

/// One term of an equation of B(X)V: `weight` ⟨frame column, V's column⟩.
#[derive(Clone, Copy)]
struct NormalEntry {
    equation: usize,
    frame_column: usize,
    weight: f64,
}

pub struct Stiefel {
    pub layout: Layout,
    shape: Shape,
    /// 1 if real, 2 if complex.
    parts: usize,
    /// The terms in each column of V.
    terms: Vec<Vec<NormalEntry>>,
    levels: Vec<f64>,
}

impl Stiefel {
    pub fn new(layout: Layout) -> Self {
        let (shape, parts) = (layout.shape, layout.parts());
        let (mut terms, mut levels) = (vec![Vec::new(); shape.cols], Vec::new());
        for j in 0..shape.cols {
            terms[j].push(NormalEntry { equation: levels.len(), frame_column: parts * j, weight: 1.0 });
            levels.push(0.5);
            for i in 0..j {
                for (part, sign) in [1.0, -1.0].into_iter().enumerate().take(parts) {
                    let equation = levels.len();
                    terms[j].push(NormalEntry {
                        equation,
                        frame_column: parts * i + part,
                        weight: FRAC_1_SQRT_2,
                    });
                    terms[i].push(NormalEntry {
                        equation,
                        frame_column: parts * j + part,
                        weight: sign * FRAC_1_SQRT_2,
                    });
                    levels.push(0.0);
                }
            }
        }
        Self { layout, shape, parts, terms, levels }
    }

    fn stacked_shape(&self) -> Shape {
        Shape::new(self.parts * self.shape.rows, self.shape.cols)
    }

    fn frame_shape(&self) -> Shape {
        Shape::new(self.parts * self.shape.rows, self.parts * self.shape.cols)
    }

    fn place(&self, column: usize, part: usize) -> std::ops::Range<usize> {
        let first = part * self.shape.len() + column * self.shape.rows;
        first..first + self.shape.rows
    }

    /// The matrix with each column's imaginary parts below its real ones.
    fn stacked<'a>(&self, x: &'a [f64]) -> Cow<'a, [f64]> {
        if self.parts == 1 {
            return Cow::Borrowed(x);
        }
        (0..2 * self.shape.cols).flat_map(|k| &x[self.place(k / 2, k % 2)]).copied().collect()
    }

    fn frame<'a>(&self, x: &'a [f64]) -> Cow<'a, [f64]> {
        if self.parts == 1 {
            return self.stacked(x);
        }
        let mut frame = Vec::with_capacity(self.frame_shape().len());
        for j in 0..self.shape.cols {
            let (re, im) = (&x[self.place(j, 0)], &x[self.place(j, 1)]);
            frame.extend(re.iter().chain(im).copied().chain(im.iter().map(|v| -v)).chain(re.iter().copied()));
        }
        Cow::Owned(frame)
    }

    fn owned_frame(&self, x: &[f64]) -> Dense {
        Dense::new(self.frame_shape().rows, self.frame_shape().cols, self.frame(x).into_owned())
    }

    fn store(&self, frame: &Dense, x: &mut [f64]) {
        for j in 0..self.shape.cols {
            for (part, values) in frame.col(self.parts * j).chunks(self.shape.rows).enumerate() {
                x[self.place(j, part)].copy_from_slice(values);
            }
        }
    }

    /// The inner products of the frame's columns with those of V.
    pub fn products(&self, x: &[f64], v: &[f64]) -> Dense {
        Dense::product(
            self.frame_shape().view(&self.frame(x)).transpose(),
            self.stacked_shape().view(&self.stacked(v)),
        )
    }

    /// B(X)V from those products.
    pub fn combine(&self, products: &Dense, output: &mut [f64]) {
        output.fill(0.0);
        for (j, terms) in self.terms.iter().enumerate() {
            terms
                .iter()
                .for_each(|term| output[term.equation] += term.weight * products[(term.frame_column, j)]);
        }
    }

    /// c(X) from B(X)X.
    pub fn finish_residual(&self, output: &mut [f64]) {
        output.iter_mut().zip(&self.levels).for_each(|(out, level)| *out = 0.5 * *out - level);
    }

    /// Hands `add` the equation, i, j and the coefficient of each term B(x)[equation, i + k] = coefficient x[j + k],
    /// where k runs down a column.
    pub fn couplings(&self, add: &mut dyn FnMut(usize, usize, usize, f64)) {
        for (j, term) in
            self.terms.iter().enumerate().flat_map(|(j, terms)| terms.iter().map(move |term| (j, term)))
        {
            let (column, turned) = (term.frame_column / self.parts, term.frame_column % self.parts);
            for part in 0..self.parts {
                let weight = if turned > part { -term.weight } else { term.weight };
                add(
                    term.equation,
                    self.place(j, part).start,
                    self.place(column, part ^ turned).start,
                    weight,
                );
            }
        }
    }
}

impl Equations for Stiefel {
    fn count(&self) -> usize {
        self.levels.len()
    }

    fn residual(&self, x: &[f64], output: &mut [f64]) {
        self.apply(x, x, output);
        self.finish_residual(output);
    }

    fn apply(&self, x: &[f64], v: &[f64], output: &mut [f64]) {
        match (self.parts, self.shape.rows, self.shape.cols) {
            (1, 2, 2) => square::apply::<2>(x, v, output),
            (1, 3, 3) => square::apply::<3>(x, v, output),
            _ => self.combine(&self.products(x, v), output),
        }
    }

    fn add_adjoint(&self, x: &[f64], weights: &[f64], factor: f64, output: &mut [f64]) {
        match (self.parts, self.shape.rows, self.shape.cols) {
            (1, 2, 2) => return square::add_adjoint::<2>(x, weights, factor, output),
            (1, 3, 3) => return square::add_adjoint::<3>(x, weights, factor, output),
            _ => {}
        }
        let mut mixing = Dense::zeros(self.frame_shape().cols, self.shape.cols);
        for (j, terms) in self.terms.iter().enumerate() {
            for term in terms {
                mixing[(term.frame_column, j)] = term.weight * weights[term.equation];
            }
        }
        let frame = self.frame(x);
        let frame = self.frame_shape().view(&frame);
        if self.parts == 1 {
            let own = self.shape.view_mut(output);
            return multiply_add(own, factor, frame, mixing.view());
        }
        for (k, values) in Dense::product(frame, mixing.view()).data.chunks(self.shape.rows).enumerate() {
            axpy(factor, values, &mut output[self.place(k / 2, k % 2)]);
        }
    }

    fn gram(&self, x: &[f64], weights: &[f64], add: &mut Terms) {
        let (shape, frame, weights) = (self.frame_shape(), self.frame(x), self.stacked(weights));
        let mut weighted = Dense::zeros(shape.rows, shape.cols);
        for (terms, weights) in self.terms.iter().zip(weights.chunks(shape.rows)) {
            for (a, column) in frame.chunks(shape.rows).enumerate() {
                for ((out, value), weight) in weighted.col_mut(a).iter_mut().zip(column).zip(weights) {
                    *out = value * weight;
                }
            }
            let products = Dense::product(shape.view(&frame).transpose(), weighted.view());
            for a in terms {
                for b in terms {
                    add(
                        a.equation,
                        b.equation,
                        a.weight * b.weight * products[(a.frame_column, b.frame_column)],
                    );
                }
            }
        }
    }

    fn normals(&self, x: &[f64], add: &mut Terms) {
        self.couplings(&mut |equation, i, j, coefficient| {
            (0..self.shape.rows).for_each(|k| add(i + k, equation, coefficient * x[j + k]));
        });
    }

    fn hessian(&self, _len: usize, weights: &[f64], add: &mut Terms) {
        self.couplings(&mut |equation, i, j, coefficient| {
            (0..self.shape.rows).for_each(|k| add(i + k, j + k, coefficient * weights[equation]));
        });
    }
}

impl Factor for Stiefel {
    fn describe(&self) -> String {
        format!("Stiefel manifold of {} matrices", self.shape)
    }

    fn equations(&self) -> &dyn Equations {
        self
    }

    fn closure(&self) -> Closure {
        Closure::Stiefel(self.layout)
    }

    fn project(&self, x: &mut [f64]) {
        // A matrix of deficient rank has many nearest points; a fixed nudge picks one.
        const NUDGE: f64 = 1e-4;
        if self.parts == 1 && x.len() <= SMALL && retraction::newton_schulz::<SMALL>(x, self.shape.rows) {
            return;
        }
        let mut frame = retraction::polar_factor(self.owned_frame(x));
        if frame.is_none() {
            let largest = crate::linalg::vector::max_abs(x);
            let mut random = crate::linalg::random::Random::new(0);
            let unit = if largest > 0.0 { largest } else { 1.0 };
            x.iter_mut().for_each(|value| *value = *value / unit + NUDGE * random.normal());
            frame = retraction::polar_factor(self.owned_frame(x));
        }
        if let Some((frame, was_easy)) = frame {
            self.store(&frame, x);
            // Rounding in a hard case bends the complex form of the frame, of which only half is kept.
            if !was_easy && self.parts == 2 {
                self.project(x);
            }
        }
    }

    fn retract(&self, x: &[f64], v: &[f64], retraction: Retraction, output: &mut [f64]) {
        let frames = || (self.owned_frame(x), self.owned_frame(v));
        let moved = match retraction {
            Retraction::Polar => None,
            Retraction::Qr => return self.store(&retraction::q_factor(self.owned_frame(output)), output),
            Retraction::Cayley => retraction::cayley(frames()),
            Retraction::Exponential => retraction::geodesic(frames()),
        };
        if let Some(frame) = moved {
            self.store(&frame, output);
        }
        // Cayley's map and the geodesic carry rounding errors forward; the projection removes them.
        self.project(output);
    }
}
