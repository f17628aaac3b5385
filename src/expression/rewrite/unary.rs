//! Entrywise functions of one input.

use super::Builder;
use crate::expression::graph::{Binary, Grouping, NodeId, Op, Reduction, Unary};
use crate::expression::penalty::Concave;
use crate::linalg::Shape;

/// The most terms of a sum that are searched for a pattern.
const MOST_TERMS: usize = 16;

impl Builder {
    pub fn scale(&mut self, factor: f64, input: NodeId) -> NodeId {
        let shape = self.shape(input);
        if factor == 1.0 {
            return input;
        }
        if factor == 0.0 && !self.is_constant(input) {
            return self.filled(shape, 0.0);
        }
        match self.split_scale(input) {
            (inner, rest) if rest != input && (factor * inner).is_normal() => {
                self.scale(factor * inner, rest)
            }
            _ => self.finish(Op::Unary(Unary::Scale(factor)), vec![input], shape),
        }
    }

    pub fn negate(&mut self, input: NodeId) -> NodeId {
        self.scale(-1.0, input)
    }

    pub fn unary(&mut self, function: Unary, input: NodeId) -> NodeId {
        let shape = self.shape(input);
        match function {
            Unary::Scale(factor) => return self.scale(factor, input),
            Unary::Power(0.0) => return self.filled(shape, 1.0),
            Unary::Power(0.5) => return self.unary(Unary::Sqrt, input),
            Unary::Power(1.0) => return input,
            Unary::Power(2.0) => return self.unary(Unary::Square, input),
            Unary::Concave(penalty) if penalty == Concave::COUNT => return self.unary(Unary::NonZero, input),
            Unary::Concave(penalty) => {
                if let Some(slope) = penalty.constant_slope() {
                    let magnitude = self.unary(Unary::Abs, input);
                    return self.scale(slope, magnitude);
                }
            }
            _ => {}
        }
        self.rewrite_unary(function, input)
            .unwrap_or_else(|| self.finish(Op::Unary(function), vec![input], shape))
    }

    /// The input of `id`, if that applies `function`.
    pub(super) fn argument_of(&self, function: Unary, id: NodeId) -> Option<NodeId> {
        matches!(self[id].op, Op::Unary(found) if found == function).then(|| self[id].inputs[0])
    }

    /// z, if `id` is 1 + exp(z).
    pub(super) fn exponent_after_one(&self, id: NodeId) -> Option<NodeId> {
        let (term, one) = self.operands_of(Binary::Add, id)?;
        let fits = self.as_uniform(one) == Some(1.0) && self.shape(term) == self.shape(id);
        self.argument_of(Unary::Exp, term).filter(|_| fits)
    }

    fn rewrite_unary(&mut self, function: Unary, input: NodeId) -> Option<NodeId> {
        use Unary::*;
        let inner = *self[input].inputs.first()?;
        let shape = self.shape(input);
        if function == Log
            && let Some(logarithm) = self.log_of_determinant(input).or_else(|| self.log_of_product(input))
        {
            return Some(logarithm);
        }
        Some(match (function, self[input].op.clone()) {
            (_, Op::Reshape) => {
                let mapped = self.unary(function, inner);
                self.reshape(mapped, shape)
            }
            (_, Op::Transpose) => {
                let mapped = self.unary(function, inner);
                self.transpose(mapped)
            }
            (_, Op::Unary(Scale(factor))) => {
                let outer = factor_through(function, factor).filter(|outer| outer.is_normal())?;
                let mapped = self.unary(function, inner);
                self.scale(outer, mapped)
            }
            (Abs, _) if self.is_nonnegative(input, 0) => input,
            (Square | NonZero | Huber(_) | Concave(_), Op::Unary(Abs)) => self.unary(function, inner),
            (Sqrt, Op::Unary(Abs)) => self.unary(root(0.5), inner),
            (Power(q), Op::Unary(Abs)) if 0.0 < q && q < 1.0 => self.unary(root(q), inner),
            (Power(p), Op::Unary(Abs)) if p % 2.0 == 0.0 => self.unary(function, inner),
            (Sqrt, Op::Unary(Square)) => self.unary(Abs, inner),
            (Power(q), Op::Unary(Square)) if 0.0 < q && q < 0.5 => self.unary(root(2.0 * q), inner),
            (Sqrt, Op::Reduce(Reduction::SumSq, groups)) => {
                self.reduce(Reduction::Norm2, groups, inner, shape)
            }
            (Square, Op::Reduce(Reduction::Norm2, groups)) => {
                self.reduce(Reduction::SumSq, groups, inner, shape)
            }
            (Power(p), Op::Reduce(Reduction::Norm2, _)) if p % 2.0 == 0.0 => {
                let squared = self.unary(Square, input);
                self.unary(Power(p / 2.0), squared)
            }
            (Sqrt, Op::Binary(Binary::Add)) => self.root_of_squares(input)?,
            (Square, Op::Unary(Acos)) => self.unary(AcosSquared, inner),
            (Square, Op::Unary(Acosh)) => self.unary(AcoshSquared, inner),
            (Log1p, Op::Unary(Exp)) => self.unary(Softplus, inner),
            (Log, Op::Binary(Binary::Subtract)) if self.as_uniform(inner) == Some(1.0) => {
                let z =
                    self.argument_of(Sigmoid, self[input].inputs[1]).filter(|&z| self.shape(z) == shape)?;
                let softplus = self.unary(Softplus, z);
                self.negate(softplus)
            }
            (Log, Op::Binary(Binary::Add)) => match self.exponent_after_one(input) {
                Some(z) => self.unary(Softplus, z),
                None => {
                    let terms = self.terms(input)?.into_iter().map(|term| self.argument_of(Exp, term));
                    let exponents = terms.collect::<Option<Vec<_>>>()?;
                    self.reduce_across(Reduction::LogSumExp, &exponents)
                }
            },
            _ => return None,
        })
    }

    /// Whether a node's form alone keeps it from being negative.
    fn is_nonnegative(&self, id: NodeId, depth: usize) -> bool {
        const DEEPEST: usize = 6;
        let mut inputs =
            self[id].inputs.iter().map(|&input| depth < DEEPEST && self.is_nonnegative(input, depth + 1));
        match &self[id].op {
            Op::Unary(
                Unary::Abs
                | Unary::Square
                | Unary::Exp
                | Unary::Softplus
                | Unary::Cosh
                | Unary::Huber(_)
                | Unary::Concave(_),
            )
            | Op::Reduce(Reduction::Norm2 | Reduction::SumSq, _) => true,
            Op::Matrix(op) => op.atom.range.is_nonnegative(),
            Op::Unary(Unary::Scale(0.0..))
            | Op::Binary(Binary::Add)
            | Op::Reduce(Reduction::Sum | Reduction::Max, _) => inputs.all(|holds| holds),
            Op::Binary(Binary::Max) => inputs.any(|holds| holds),
            _ => self.as_uniform(id).is_some_and(|value| value >= 0.0),
        }
    }

    /// The terms of a short sum in which nothing broadcasts.
    fn terms(&self, sum: NodeId) -> Option<Vec<NodeId>> {
        let (mut pending, mut terms) = (vec![sum], Vec::new());
        while let Some(id) = pending.pop() {
            match self.operands_of(Binary::Add, id) {
                Some((a, b)) => pending.extend([b, a]),
                None => terms.push(id),
            }
            if self.shape(id) != self.shape(sum) || pending.len() + terms.len() > MOST_TERMS {
                return None;
            }
        }
        Some(terms)
    }

    /// The root of a sum of squares is a norm, which has a prox and no 0/0 in its derivative.
    fn root_of_squares(&mut self, sum: NodeId) -> Option<NodeId> {
        let mut roots = Vec::new();
        for term in self.terms(sum)? {
            let (weight, square) = self.split_scale(term);
            let is_square = matches!(
                self[square].op,
                Op::Unary(Unary::Square) | Op::Reduce(Reduction::SumSq, Grouping::All)
            );
            (is_square && weight > 0.0).then_some(())?;
            roots.push(self.scale(weight.sqrt(), self[square].inputs[0]));
        }
        if !self.shape(sum).is_scalar() {
            return Some(self.reduce_across(Reduction::Norm2, &roots));
        }
        let len = roots.iter().map(|&root| self.shape(root).len()).sum();
        let all = self.concat(&roots, Shape::column(len));
        Some(self.reduce_all(Reduction::Norm2, all))
    }
}

/// |x|^q.
fn root(q: f64) -> Unary {
    Unary::Concave(Concave::power(q))
}

/// The d with f(c x) = d f(x), if there is one.
fn factor_through(function: Unary, c: f64) -> Option<f64> {
    match function {
        Unary::Square => Some(c * c),
        Unary::Abs => Some(c.abs()),
        Unary::NonZero => Some(1.0),
        Unary::Concave(penalty) => {
            let (of_input, weight) = penalty.of_multiple(c.abs());
            (of_input == penalty).then_some(weight)
        }
        Unary::Sqrt if c > 0.0 => Some(c.sqrt()),
        // A large power of either factor alone could overflow where that of their product does not.
        Unary::Power(p) if c > 0.0 && p.abs() <= 1.0 => Some(c.powf(p)),
        _ => None,
    }
}
