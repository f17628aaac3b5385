//! Entrywise functions of two inputs.

use super::Builder;
use crate::expression::graph::{Binary, NodeId, Op, Unary};
use crate::linalg::Shape;

/// The shape of an entrywise result. One operand must have it, so a column never meets a row.
pub fn broadcast(a: Shape, b: Shape) -> Option<Shape> {
    let spreads =
        |from: Shape, to: Shape| [1, to.rows].contains(&from.rows) && [1, to.cols].contains(&from.cols);
    if spreads(b, a) { Some(a) } else { spreads(a, b).then_some(b) }
}

impl Builder {
    pub fn add(&mut self, a: NodeId, b: NodeId) -> NodeId {
        self.binary(Binary::Add, a, b)
    }

    pub fn subtract(&mut self, a: NodeId, b: NodeId) -> NodeId {
        self.binary(Binary::Subtract, a, b)
    }

    pub fn multiply(&mut self, a: NodeId, b: NodeId) -> NodeId {
        self.binary(Binary::Multiply, a, b)
    }

    pub fn binary(&mut self, function: Binary, mut a: NodeId, mut b: NodeId) -> NodeId {
        let shape = broadcast(self.shape(a), self.shape(b)).expect("the operands broadcast");
        if self.is_constant(a) && self.is_constant(b) {
            return match self.as_uniform(b).filter(|_| function == Binary::Power && self.shape(a) == shape) {
                Some(exponent) => self.unary(Unary::Power(exponent), a),
                None => self.finish(Op::Binary(function), vec![a, b], shape),
            };
        }
        (a, b) = (self.shrunk(a, b, shape), self.shrunk(b, a, shape));
        let swap = match function {
            Binary::Multiply => (!self.is_constant(b), b) < (!self.is_constant(a), a),
            Binary::Add | Binary::Max | Binary::Min => (self.is_constant(b), b) < (self.is_constant(a), a),
            _ => false,
        };
        if swap {
            (a, b) = (b, a);
        }
        let rewritten = match function {
            Binary::Add | Binary::Subtract => self.rewrite_sum(function, a, b, shape),
            Binary::Multiply => self.rewrite_product(a, b),
            Binary::Divide => self.rewrite_quotient(a, b),
            Binary::Power => self.as_scalar(b).map(|exponent| self.unary(Unary::Power(exponent), a)),
            Binary::Max if self.split_scale(b) == (-1.0, a) => Some(self.unary(Unary::Abs, a)),
            _ => None,
        };
        rewritten
            .or_else(|| self.inside_layout(function, a, b))
            .unwrap_or_else(|| self.finish(Op::Binary(function), vec![a, b], shape))
    }

    pub fn as_scalar(&self, id: NodeId) -> Option<f64> {
        self.shape(id).is_scalar().then(|| self.as_uniform(id)).flatten()
    }

    pub(super) fn operands_of(&self, function: Binary, id: NodeId) -> Option<(NodeId, NodeId)> {
        let node = &self[id];
        matches!(node.op, Op::Binary(found) if found == function).then(|| (node.inputs[0], node.inputs[1]))
    }

    /// A constant with one number throughout becomes a scalar, if `other` gives the shape.
    fn shrunk(&mut self, id: NodeId, other: NodeId, shape: Shape) -> NodeId {
        match self.as_uniform(id) {
            Some(value) if self.shape(other) == shape && !self.shape(id).is_scalar() => self.scalar(value),
            _ => id,
        }
    }

    /// Moves a reshape or a transpose that both operands have to the result.
    fn inside_layout(&mut self, function: Binary, a: NodeId, b: NodeId) -> Option<NodeId> {
        let (&left, &right) = (self[a].inputs.first()?, self[b].inputs.first()?);
        (self.shape(a) == self.shape(b) && self.shape(left) == self.shape(right)).then_some(())?;
        match (&self[a].op, &self[b].op) {
            (Op::Reshape, Op::Reshape) => {
                let inner = self.binary(function, left, right);
                Some(self.reshape(inner, self.shape(a)))
            }
            (Op::Transpose, Op::Transpose) => {
                let inner = self.binary(function, left, right);
                Some(self.transpose(inner))
            }
            _ => None,
        }
    }

    fn rewrite_sum(&mut self, function: Binary, a: NodeId, b: NodeId, shape: Shape) -> Option<NodeId> {
        let adds = function == Binary::Add;
        if self.as_scalar(b) == Some(0.0) {
            return Some(a);
        }
        if self.as_scalar(a) == Some(0.0) {
            return Some(self.negate(b));
        }
        if let Some(tail) = self.complement(adds, a, b) {
            return Some(tail);
        }
        match (self.split_scale(a), self.split_scale(b)) {
            ((c, x), (d, y)) if x == y => match if adds { c + d } else { c - d } {
                0.0 => Some(self.filled(shape, 0.0)),
                total => Some(self.scale(total, x)),
            },
            (_, (-1.0, y)) => Some(self.binary(if adds { Binary::Subtract } else { Binary::Add }, a, y)),
            ((-1.0, x), _) if adds => Some(self.subtract(b, x)),
            _ => None,
        }
    }

    /// Applies `function` to the operands without their constant factors, if they have any.
    fn without_factors(&mut self, function: Binary, a: NodeId, b: NodeId) -> Option<NodeId> {
        let ((c, x), (d, y)) = (self.split_scale(a), self.split_scale(b));
        let factor = if function == Binary::Divide { c / d } else { c * d };
        ((x, y) != (a, b) && factor.is_normal()).then(|| {
            let rest = self.binary(function, x, y);
            self.scale(factor, rest)
        })
    }

    fn rewrite_product(&mut self, a: NodeId, b: NodeId) -> Option<NodeId> {
        if let Some(factor) = self.as_scalar(a) {
            return Some(self.scale(factor, b));
        }
        if let Some(product) =
            self.without_factors(Binary::Multiply, a, b).or_else(|| self.fused_product(a, b))
        {
            return Some(product);
        }
        // (w .* x) .* x is a weighted square, and likewise for the other fused products.
        [(a, b), (b, a)].into_iter().find_map(|(weighted, other)| {
            let (weight, x) =
                self.operands_of(Binary::Multiply, weighted).filter(|pair| self.is_constant(pair.0))?;
            let fused = self.fused_product(x, other)?;
            Some(self.multiply(weight, fused))
        })
    }

    /// The entrywise product as a function of one input, if it is one.
    pub(super) fn fused_product(&mut self, a: NodeId, b: NodeId) -> Option<NodeId> {
        if a == b {
            return Some(self.unary(Unary::Square, a));
        }
        [(a, b), (b, a)].into_iter().find_map(|(x, logarithm)| {
            if let Some(sum) = self.entropy_with_offset(x, logarithm) {
                return Some(sum);
            }
            let argument = self.argument_of(Unary::Log, logarithm)?;
            // x log(w x) is (w x) log(w x) / w.
            let weight = match (self.split_scale(argument), self.operands_of(Binary::Multiply, argument)) {
                ((factor, rest), _) if rest == x => self.scalar(factor),
                (_, Some((weight, rest))) if rest == x && self.is_constant(weight) => weight,
                _ => return None,
            };
            let entropy = self.unary(Unary::XLogX, argument);
            Some(self.binary(Binary::Divide, entropy, weight))
        })
    }

    fn rewrite_quotient(&mut self, a: NodeId, b: NodeId) -> Option<NodeId> {
        if self.is_constant(b) {
            let one = self.scalar(1.0);
            let reciprocal = self.binary(Binary::Divide, one, b);
            return Some(self.multiply(reciprocal, a));
        }
        if let Some(quotient) = self.without_factors(Binary::Divide, a, b) {
            return Some(quotient);
        }
        // As a product its curvature can be read, and it does not overflow where the quotient is small.
        if let Some(exponent) = self.argument_of(Unary::Exp, b).filter(|_| self.is_constant(a)) {
            let negated = self.negate(exponent);
            let reciprocal = self.unary(Unary::Exp, negated);
            return Some(self.multiply(a, reciprocal));
        }
        let z = self.exponent_after_one(b)?;
        if self.argument_of(Unary::Exp, a) == Some(z) {
            return Some(self.unary(Unary::Sigmoid, z));
        }
        let negated = self.negate(z);
        let sigmoid = self.unary(Unary::Sigmoid, negated);
        Some(self.multiply(a, sigmoid))
    }
}
