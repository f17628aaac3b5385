//! The nuclear norm and the rank.

use crate::expression::atoms::evaluate;
use crate::expression::atoms::scalar::guarded_dot;
use crate::expression::atoms::spectral::{RANK_TOLERANCE, real_form};
use crate::expression::graph::Op;
use crate::expression::tape::kernel::Access;
use crate::expression::tape::memory::{Reader, Slot, Writer};
use crate::expression::tape::step::{Entries, Step};
use crate::linalg::vector::scale;
use crate::linalg::{Dense, Shape, Svd, multiply_add};

pub struct Spectral {
    op: Op,
    input: Slot,
    shape: Shape,
    gradient: Option<Dense>,
    /// For the nuclear norm: the singular values that are not zero, and their vectors.
    svd: Option<Svd>,
}

impl Spectral {
    pub fn new(op: Op, input: Slot, shape: Shape) -> Self {
        Self { op, input, shape, gradient: None, svd: None }
    }

    fn matrix(&self, arena: Reader<'_>) -> Dense {
        Dense::new(self.shape.rows, self.shape.cols, arena.slot(self.input).to_vec())
    }

    fn filled(&self, value: f64) -> Dense {
        Dense::from_fn(self.shape.rows, self.shape.cols, |_, _| value)
    }

    /// The matrix whose singular values count.
    fn lifted(&self, arena: Reader<'_>) -> Dense {
        let matrix = self.matrix(arena);
        if matches!(self.op, Op::Nuclear { complex: true }) { real_form(&matrix) } else { matrix }
    }

    /// Undoes `lifted`.
    fn lowered(&self, lifted: Dense) -> Dense {
        let Shape { rows, cols } = self.shape;
        if lifted.rows == rows {
            return lifted;
        }
        Dense::from_fn(rows, cols, |i, j| lifted[(i + j / (cols / 2) * rows, j % (cols / 2))])
    }

    fn gradient(&mut self, values: Reader<'_>) -> &Dense {
        let gradient = self.gradient.take().unwrap_or_else(|| match self.op {
            Op::Nuclear { .. } => {
                self.svd = self.lifted(values).svd().map(without_zeros);
                let polar =
                    self.svd.as_ref().map(|svd| Dense::product(svd.u.view(), svd.v.view().transpose()));
                polar.map_or_else(|| self.filled(f64::NAN), |polar| self.lowered(polar))
            }
            _ => self.filled(0.0),
        });
        self.gradient.insert(gradient)
    }
}

fn without_zeros(Svd { u, mut values, v }: Svd) -> Svd {
    let kept: Vec<usize> = (0..values.len()).filter(|&k| values[k] > RANK_TOLERANCE * values[0]).collect();
    values.truncate(kept.len());
    Svd { u: u.select_columns(&kept), values, v: v.select_columns(&kept) }
}

/// How UVᵀ moves along E. With M = UᵀEV, that is U (M − Mᵀ)/(σᵢ + σⱼ) Vᵀ, plus what EV has outside
/// the range of U and what EᵀU has outside that of V, each over σ.
fn polar_derivative(Svd { u, values, v }: &Svd, direction: &Dense) -> Dense {
    let mut left = Dense::product(direction.view(), v.view());
    let mut right = Dense::product(direction.view().transpose(), u.view());
    let inner = Dense::product(u.view().transpose(), left.view());
    multiply_add(left.view_mut(), -1.0, u.view(), inner.view());
    multiply_add(right.view_mut(), -1.0, v.view(), inner.view().transpose());
    for (k, value) in values.iter().enumerate() {
        scale(value.recip(), left.col_mut(k));
        scale(value.recip(), right.col_mut(k));
    }
    let turn = Dense::from_fn(inner.rows, inner.cols, |i, j| {
        (inner[(i, j)] - inner[(j, i)]) / (values[i] + values[j])
    });
    multiply_add(left.view_mut(), 1.0, u.view(), turn.view());
    let mut result = Dense::product(left.view(), v.view().transpose());
    multiply_add(result.view_mut(), 1.0, u.view(), right.view().transpose());
    result
}

impl Step for Spectral {
    fn evaluate(&mut self, values: Reader<'_>, output: &mut [f64]) {
        (self.gradient, output[0]) =
            (None, evaluate(&self.op, &[&self.matrix(values)], Shape::SCALAR).data[0]);
    }

    fn tangent(&mut self, values: Reader<'_>, tangents: Reader<'_>, output: &mut [f64]) {
        output[0] = guarded_dot(tangents.slot(self.input), &self.gradient(values).data);
    }

    fn pull(&mut self, values: Reader<'_>, weights: &[f64], adjoints: &mut Writer<'_>) {
        let adjoint = adjoints.slot(self.input);
        Access::WHOLE.add(weights[0], &self.gradient(values).data, 0, adjoint);
    }

    fn cost(&self) -> usize {
        self.input.len
    }

    fn curve_cost(&self) -> usize {
        2 * self.input.len * self.shape.rows.min(self.shape.cols)
    }

    fn jacobian_size(&mut self) -> Option<usize> {
        Some(self.input.len)
    }

    fn jacobian(&mut self, values: Reader<'_>, entries: &mut Entries) {
        self.input
            .range()
            .zip(&self.gradient(values).data)
            .for_each(|(index, &slope)| entries.push(0, index, slope));
    }

    fn curved_in(&mut self) -> Vec<Slot> {
        if matches!(self.op, Op::Rank { .. }) { Vec::new() } else { vec![self.input] }
    }

    fn curve(
        &mut self,
        values: Reader<'_>,
        weights: &[f64],
        tangents: Reader<'_>,
        adjoints: &mut Writer<'_>,
    ) {
        let direction = self.lifted(tangents);
        self.gradient(values);
        let change = match &self.svd {
            Some(svd) => self.lowered(polar_derivative(svd, &direction)),
            None => self.filled(f64::NAN),
        };
        Access::WHOLE.add(weights[0], &change.data, 0, adjoints.slot(self.input));
    }
}
