//! Traces, diagonals and single entries of matrix products, which never need the whole product.

use super::Lowering;
use super::chain::{Chain, Factor, Form};
use crate::expression::graph::{Grouping, Reduction, Value};
use crate::expression::rewrite::{Builder, mirrors};
use crate::linalg::Shape;

impl Lowering<'_> {
    /// Splits a product Yᴴ M Y into the factors of M and of Y, where Y varies and is as long as it can be.
    pub fn sandwich<'f>(&self, factors: &'f [Factor]) -> Option<(&'f [Factor], &'f [Factor])> {
        let mirrored = |(a, b): &(&Factor, &Factor)| {
            a.value == b.value
                && match (a.form, b.form) {
                    (Form::Diagonal, Form::Diagonal) => a.value.im.is_none(),
                    forms => forms == (Form::Plain, Form::Adjoint) || forms == (Form::Adjoint, Form::Plain),
                }
        };
        let depth =
            factors.iter().zip(factors.iter().rev()).take(factors.len() / 2).take_while(mirrored).count();
        let (middle, right) = factors[depth..].split_at(factors.len() - 2 * depth);
        (!self.all_constant(right)).then_some((middle, right))
    }

    /// The trace of a square product.
    pub fn trace(&mut self, chain: &Chain) -> Value {
        let count = chain.factors.len();
        // A trace does not change when the factors rotate, and every rotation is a run of these.
        let twice = chain.factors.repeat(2);
        let trace = match count {
            1 => {
                let diagonal = self.diagonal_of_factor(twice[0]);
                self.map_parts(diagonal, Builder::sum)
            }
            _ => (twice.windows(count).take(count).find_map(|rotation| self.quadratic_trace(rotation)))
                .unwrap_or_else(|| self.cheapest_trace(&twice, count)),
        };
        self.weighted(chain, trace)
    }

    /// The trace of Yᴴ M Y as a node that is plainly quadratic in Y, and real where that can be shown.
    fn quadratic_trace(&mut self, factors: &[Factor]) -> Option<Value> {
        let (middle, right) = self.sandwich(factors)?;
        let count = middle.len();
        if count > 1
            && !(self.all_constant(middle) && self.plans(middle, count, false)[0][count - 1].cost.is_finite())
        {
            return None;
        }
        let middle = (count > 0).then(|| self.product_of(middle));
        if middle.is_some_and(|middle| middle.form != Form::Diagonal && !self.is_constant(middle.value)) {
            return None;
        }
        let right = self.product_of(right);
        let y = self.matrix_of(right);
        match middle {
            None => Some(Value::real(self.norm(Reduction::SumSq, y, Grouping::All, Shape::SCALAR))),
            Some(Factor { value: weights, form: Form::Diagonal }) => {
                let squares = self.norm(Reduction::SumSq, y, Grouping::Rows, self.builder.shape(weights.re));
                let terms = self.multiply(weights, Value::real(squares));
                Some(self.map_parts(terms, Builder::sum))
            }
            Some(Factor { value, .. }) => self.hermitian_form(value, y),
        }
    }

    /// trace(Yᴴ K Y) for a constant K, if that is real for every Y.
    fn hermitian_form(&mut self, matrix: Value, y: Value) -> Option<Value> {
        if matrix.im.is_some() || y.im.is_some() {
            let array = self.as_array(matrix)?;
            let scale = array.re.diagonal();
            (mirrors(&array.re, 1.0, &scale) && array.im.is_none_or(|im| mirrors(&im, -1.0, &scale)))
                .then_some(())?;
        }
        let form = match (matrix.im, y.im) {
            (_, None) => self.builder.quadratic_of(matrix.re, y.re),
            (None, Some(im)) => {
                let (re, im) =
                    (self.builder.quadratic_of(matrix.re, y.re), self.builder.quadratic_of(matrix.re, im));
                self.builder.add(re, im)
            }
            (Some(_), Some(im)) => {
                let (embedded, stacked) = (self.embedding(matrix), self.builder.vcat(&[y.re, im]));
                self.builder.quadratic_of(embedded, stacked)
            }
        };
        Some(Value::real(form))
    }

    /// The inner product of two halves of the best rotation.
    fn cheapest_trace(&mut self, twice: &[Factor], count: usize) -> Value {
        let plans = self.plans(twice, count, self.all_constant(twice));
        let cost = |&(first, split): &(usize, usize)| {
            let (left, right) = (plans[first][split - 1], plans[split][first + count - 1]);
            left.cost + right.cost + left.shape.rows as f64 * left.shape.cols as f64
        };
        let halves = (0..count).flat_map(|first| (first + 1..count).map(move |split| (first, split)));
        let (first, split) =
            halves.min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("two factors have a split");
        let (a, b) = (
            self.follow(&plans, twice, first, split - 1),
            self.follow(&plans, twice, split, first + count - 1),
        );
        if a.form == Form::Diagonal || b.form == Form::Diagonal {
            let (a, b) = (self.diagonal_of_factor(a), self.diagonal_of_factor(b));
            return self.bilinear((a, false), (b, false), Builder::dot);
        }
        let (mut left, mut right) = (a.value, b.value);
        if a.form == b.form {
            // A small constant is transposed once and for all, and a big one never.
            let turn_left = if self.is_constant(left) { !self.is_big(left) } else { self.is_big(right) };
            let turned = if turn_left { &mut left } else { &mut right };
            *turned = self.transposed(*turned);
        }
        self.bilinear((left, a.form == Form::Adjoint), (right, b.form == Form::Adjoint), Builder::dot)
    }

    /// The diagonal of a product, as a column.
    pub fn diagonal(&mut self, chain: &Chain) -> Value {
        let (factors, shape) = (&chain.factors[..], Shape::column(chain.shape.rows));
        let diagonal = if let Some(([], right)) = self.sandwich(factors) {
            let right = self.product_of(right);
            let y = self.matrix_of(right);
            Value::real(self.norm(Reduction::SumSq, y, Grouping::Columns, shape))
        } else if factors.len() == 1 || chain.shape.rows != chain.shape.cols {
            let product = self.product_of(factors);
            self.diagonal_of_factor(product)
        } else {
            let (last, plans) =
                (factors.len() - 1, self.plans(factors, factors.len(), self.all_constant(factors)));
            let cost = |&split: &usize| {
                plans[0][split - 1].cost + plans[split][last].cost + plans[split][last].shape.len() as f64
            };
            let split =
                (1..=last).min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("two factors have a split");
            let (a, b) =
                (self.follow(&plans, factors, 0, split - 1), self.follow(&plans, factors, split, last));
            self.diagonal_of_pair(a, b, shape)
        };
        self.weighted(chain, diagonal)
    }

    /// Some entries of a product, as a column.
    pub fn entries(&mut self, chain: &Chain, entries: &[usize]) -> Value {
        let (factors, last) = (&chain.factors[..], chain.factors.len() - 1);
        let value = if last == 0 || !self.builder.is_sampled_sparsely(entries, chain.shape) {
            let product = self.product_of(factors);
            let whole = self.matrix_of(product);
            self.map_parts(whole, |builder, part| builder.restrict(part, entries))
        } else {
            let plans = self.plans(factors, factors.len(), self.all_constant(factors));
            let cost = |&split: &usize| {
                let (left, right) = (plans[0][split - 1], plans[split][last]);
                left.cost + right.cost + (entries.len() * left.shape.cols) as f64
            };
            let split =
                (1..=last).min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("two factors have a split");
            let [a, b] = [(0, split - 1), (split, last)].map(|(first, last)| {
                match self.follow(&plans, factors, first, last) {
                    half if half.form == Form::Diagonal => (self.matrix_of(half), false),
                    half => (half.value, half.form == Form::Adjoint),
                }
            });
            self.bilinear(a, b, |builder, x, y| builder.entries_of_product([(x, a.1), (y, b.1)], entries))
        };
        self.weighted(chain, value)
    }

    fn diagonal_of_pair(&mut self, a: Factor, b: Factor, shape: Shape) -> Value {
        if a.form == Form::Diagonal || b.form == Form::Diagonal {
            let (a, b) = (self.diagonal_of_factor(a), self.diagonal_of_factor(b));
            return self.multiply(a, b);
        }
        let (left, right) = (a.form == Form::Adjoint, b.form == Form::Adjoint);
        let grouping = if left { Grouping::Columns } else { Grouping::Rows };
        self.bilinear((a.value, left), (b.value, right), |builder, x, y| {
            let y = builder.transposed_if(left == right, y);
            let products = builder.multiply(x, y);
            builder.reduce(Reduction::Sum, grouping.clone(), products, shape)
        })
    }

    fn diagonal_of_factor(&mut self, factor: Factor) -> Value {
        if factor.form == Form::Diagonal {
            return factor.value;
        }
        let Shape { rows, cols } = self.builder.shape(factor.value.re);
        let entries = (0..rows.min(cols)).map(|i| i * (rows + 1));
        let diagonal = self.map_parts(factor.value, |builder, part| {
            builder.gather(part, entries.clone(), Shape::column(rows.min(cols)))
        });
        if factor.form == Form::Adjoint { self.conjugate(diagonal) } else { diagonal }
    }
}
