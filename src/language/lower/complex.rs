//! Arithmetic on values that may be complex, as pairs of real nodes.

use super::Lowering;
use super::item::{Item, Operand};
use crate::expression::graph::{Binary, Grouping, NodeId, Reduction, Unary, Value};
use crate::expression::rewrite::Builder;
use crate::fault::Fallible;
use crate::linalg::Shape;

/// Whole powers up to this one are products, which are smooth at zero.
const LARGEST_PRODUCT: f64 = 1024.0;

impl Lowering<'_> {
    /// Drops an imaginary part that is zero, and gives both parts one shape.
    pub fn pair(&mut self, re: NodeId, im: Option<NodeId>) -> Value {
        match im.filter(|&im| self.builder.as_uniform(im) != Some(0.0)) {
            Some(im) => Value { re, im: Some(self.builder.spread(im, self.builder.shape(re))) },
            None => Value::real(re),
        }
    }

    /// Applies a real linear map.
    pub fn map_parts(&mut self, value: Value, mut map: impl FnMut(&mut Builder, NodeId) -> NodeId) -> Value {
        let re = map(&mut self.builder, value.re);
        let im = value.im.map(|im| map(&mut self.builder, im));
        self.pair(re, im)
    }

    /// Applies a real linear map of several values.
    pub fn join_parts(
        &mut self,
        values: &[Value],
        join: impl Fn(&mut Builder, &[NodeId]) -> NodeId,
    ) -> Value {
        let re = join(&mut self.builder, &values.iter().map(|value| value.re).collect::<Vec<_>>());
        let im = values.iter().any(|value| value.im.is_some()).then(|| {
            let parts: Vec<NodeId> = values.iter().map(|&value| self.imaginary(value)).collect();
            join(&mut self.builder, &parts)
        });
        self.pair(re, im)
    }

    pub fn reshaped(&mut self, value: Value, shape: Shape) -> Value {
        self.map_parts(value, |builder, part| builder.reshape(part, shape))
    }

    /// Without conjugation.
    pub fn transposed(&mut self, value: Value) -> Value {
        self.map_parts(value, Builder::transpose)
    }

    pub fn imaginary(&mut self, value: Value) -> NodeId {
        let shape = self.builder.shape(value.re);
        value.im.unwrap_or_else(|| {
            match self.builder.as_constant(value.re).is_some_and(|matrix| matrix.is_sparse()) {
                true => self.builder.constant(crate::linalg::Sparse::zeros(shape.rows, shape.cols)),
                false => self.builder.filled(shape, 0.0),
            }
        })
    }

    pub fn conjugate(&mut self, value: Value) -> Value {
        Value { im: value.im.map(|im| self.builder.negate(im)), ..value }
    }

    pub fn complex_number(&mut self, re: f64, im: f64) -> Value {
        let (re, im) = (self.builder.scalar(re), self.builder.scalar(im));
        self.pair(re, Some(im))
    }

    /// `a ± b`, where a missing node is zero.
    fn combine(&mut self, a: Option<NodeId>, b: Option<NodeId>, subtracts: bool) -> Option<NodeId> {
        match (a, b, subtracts) {
            (Some(a), Some(b), true) => Some(self.builder.subtract(a, b)),
            (Some(a), Some(b), false) => Some(self.builder.add(a, b)),
            (None, Some(b), true) => Some(self.builder.negate(b)),
            _ => a.or(b),
        }
    }

    pub fn add(&mut self, a: Value, b: Value) -> Value {
        let (re, im) = (self.builder.add(a.re, b.re), self.combine(a.im, b.im, false));
        self.pair(re, im)
    }

    pub fn subtract(&mut self, a: Value, b: Value) -> Value {
        let (re, im) = (self.builder.subtract(a.re, b.re), self.combine(a.im, b.im, true));
        self.pair(re, im)
    }

    /// Extends a real bilinear map to complex values, each conjugated if its flag is set.
    pub fn bilinear(
        &mut self,
        (a, conjugate_a): (Value, bool),
        (b, conjugate_b): (Value, bool),
        map: impl Fn(&mut Builder, NodeId, NodeId) -> NodeId,
    ) -> Value {
        let mut term = |x: Option<NodeId>, y: Option<NodeId>| Some(map(&mut self.builder, x?, y?));
        let (real, imaginary) = (term(Some(a.re), Some(b.re)), term(a.im, b.im));
        let (from_b, from_a) = (term(Some(a.re), b.im), term(a.im, Some(b.re)));
        let re = self.combine(real, imaginary, conjugate_a == conjugate_b).expect("the real parts are there");
        let from_b = self.combine(None, from_b, conjugate_b);
        let im = self.combine(from_b, from_a, conjugate_a);
        self.pair(re, im)
    }

    pub fn multiply(&mut self, a: Value, b: Value) -> Value {
        self.bilinear((a, false), (b, false), Builder::multiply)
    }

    pub fn divide(&mut self, a: Value, b: Value) -> Value {
        let (a, divisor) = match b.im {
            None => (a, b.re),
            Some(_) => (self.bilinear((a, false), (b, true), Builder::multiply), self.squared_modulus(b)),
        };
        self.map_parts(a, |builder, part| builder.binary(Binary::Divide, part, divisor))
    }

    pub fn squared_modulus(&mut self, value: Value) -> NodeId {
        let re = self.builder.unary(Unary::Square, value.re);
        let Some(im) = value.im else { return re };
        let im = self.builder.unary(Unary::Square, im);
        self.builder.add(re, im)
    }

    pub fn modulus(&mut self, value: Value) -> NodeId {
        match value.im {
            None => self.builder.unary(Unary::Abs, value.re),
            // The sum keeps a sparse constant sparse.
            Some(_) if self.builder.as_constant(value.re).is_some_and(|matrix| matrix.is_sparse()) => {
                let squares = self.squared_modulus(value);
                self.builder.unary(Unary::Sqrt, squares)
            }
            Some(im) => self.builder.reduce_across(Reduction::Norm2, &[value.re, im]),
        }
    }

    /// Applies a function that depends on the modulus alone.
    pub fn of_modulus(&mut self, function: Unary, value: Value) -> NodeId {
        let size = if value.im.is_some() { self.modulus(value) } else { value.re };
        self.builder.unary(function, size)
    }

    /// `SumSq` or `Norm2` of each group, with the imaginary parts in the groups of the real ones.
    pub fn norm(&mut self, reduction: Reduction, value: Value, grouping: Grouping, shape: Shape) -> NodeId {
        let Some(im) = value.im else { return self.builder.reduce(reduction, grouping, value.re, shape) };
        let from = self.builder.shape(im);
        let (both, grouping) = match grouping {
            Grouping::Columns if !shape.is_scalar() => (self.builder.vcat(&[value.re, im]), grouping),
            Grouping::Rows if !shape.is_scalar() => (self.builder.hcat(&[value.re, im]), grouping),
            Grouping::Labels(labels) => {
                (self.builder.hcat(&[value.re, im]), Grouping::Labels(labels.repeat(2).into()))
            }
            _ if self.is_constant(value) => (self.builder.hcat(&[value.re, im]), Grouping::All),
            _ => (self.builder.concat(&[value.re, im], Shape::new(from.len(), 2)), Grouping::All),
        };
        self.builder.reduce(reduction, grouping, both, shape)
    }

    pub fn angle(&mut self, value: Value) -> NodeId {
        let im = self.imaginary(value);
        self.builder.binary(Binary::Atan2, im, value.re)
    }

    pub fn polar(&mut self, radius: NodeId, angle: NodeId) -> Value {
        let turn = Value {
            re: self.builder.unary(Unary::Cos, angle),
            im: Some(self.builder.unary(Unary::Sin, angle)),
        };
        self.multiply(Value::real(radius), turn)
    }

    /// A formula in x = a + im * b, and perhaps a second value p.
    pub fn of_parts(&mut self, formula: &str, x: Value, p: Option<Value>) -> Fallible<Value> {
        let parts = [("x", x), ("a", Value::real(x.re)), ("b", Value::real(self.imaginary(x)))];
        let names = parts.into_iter().chain(p.map(|p| ("p", p)));
        let item =
            self.formula(formula, names.map(|(name, value)| (name.into(), Item::from(value))).collect())?;
        self.value(&Operand::new(item, self.builder.span))
    }

    pub fn power(&mut self, base: Value, exponent: Value) -> Fallible<Value> {
        if exponent.im.is_some() {
            return self.of_parts("exp(p .* (log(abs2(x)) / 2 + im * atan2(b, a)))", base, Some(exponent));
        }
        if base.im.is_none() {
            return Ok(Value::real(self.builder.binary(Binary::Power, base.re, exponent.re)));
        }
        if let Some(whole) =
            self.builder.as_scalar(exponent.re).filter(|p| p.fract() == 0.0 && p.abs() <= LARGEST_PRODUCT)
        {
            return Ok(self.whole_power(base, whole as i32));
        }
        let (squares, half) = (self.squared_modulus(base), self.builder.scale(0.5, exponent.re));
        let (radius, angle) = (self.builder.binary(Binary::Power, squares, half), self.angle(base));
        let angle = self.builder.multiply(exponent.re, angle);
        Ok(self.polar(radius, angle))
    }

    fn whole_power(&mut self, base: Value, exponent: i32) -> Value {
        match exponent {
            0 => Value::real(self.builder.filled(self.builder.shape(base.re), 1.0)),
            1 => base,
            ..0 => {
                let (one, power) = (self.complex_number(1.0, 0.0), self.whole_power(base, -exponent));
                self.divide(one, power)
            }
            _ => {
                let half = self.whole_power(base, exponent / 2);
                let even = self.multiply(half, half);
                if exponent % 2 == 0 { even } else { self.multiply(even, base) }
            }
        }
    }

    /// The real matrix [re, -im; im, re], which multiplies as the complex one does.
    pub fn embedding(&mut self, value: Value) -> NodeId {
        let Some(im) = value.im else { return value.re };
        let negated = self.builder.negate(im);
        let (left, right) = (self.builder.vcat(&[value.re, im]), self.builder.vcat(&[negated, value.re]));
        self.builder.hcat(&[left, right])
    }
}
