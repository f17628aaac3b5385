//! Logarithms of densities and likelihoods, and entropies, in forms that neither underflow nor lose their curvature.

use std::collections::HashMap;
use std::f64::consts::SQRT_2;

use super::Builder;
use crate::expression::atoms::matrix::det;
use crate::expression::graph::{Binary, Node, NodeId, Op, Reduction, Unary};

/// Bounds the search through a product.
const DEEPEST: usize = 8;

/// Lets these rewrites reach constants, which would else be folded, and underflow, before the logarithm is met.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tails {
    /// How often a function with a far tail was applied to a constant.
    pub met: usize,
    /// Such functions stay nodes, which the caller must fold.
    pub deferred: bool,
}

impl Tails {
    pub(super) fn defers(&mut self, op: &Op) -> bool {
        let has_tail = matches!(
            op,
            Op::Unary(
                Unary::Exp
                    | Unary::Cosh
                    | Unary::Sigmoid
                    | Unary::NormCdf
                    | Unary::Erf
                    | Unary::Erfc
                    | Unary::Gamma
            )
        ) || op.applying(&det::ATOM).is_some();
        self.met += usize::from(has_tail);
        has_tail && self.deferred
    }
}

/// exp(`logarithm`) times `rest`.
#[derive(Clone, Copy)]
struct Factored {
    logarithm: NodeId,
    rest: NodeId,
}

impl Builder {
    /// The logarithm of a product with a factor that is positive by its form.
    pub(super) fn log_of_product(&mut self, input: NodeId) -> Option<NodeId> {
        let Factored { logarithm, rest } = self.factored(input, 0)?;
        let rest = self.plain_logarithm(rest);
        let sum = self.add(logarithm, rest);
        Some(self.spread(sum, self.shape(input)))
    }

    /// The node, with the functions of constants that [`Tails`] has deferred folded.
    pub fn fold_tails(&mut self, root: NodeId) -> NodeId {
        let mut built = HashMap::new();
        for id in self.reachable(&[root]) {
            let Node { op, inputs, shape, span } = self[id].clone();
            let inputs: Vec<NodeId> = inputs.iter().map(|input| built[input]).collect();
            built.insert(id, if inputs.is_empty() { id } else { self.node(op, &inputs, shape, span) });
        }
        built[&root]
    }

    fn plain_logarithm(&mut self, id: NodeId) -> NodeId {
        self.log_of_determinant(id)
            .unwrap_or_else(|| self.finish(Op::Unary(Unary::Log), vec![id], self.shape(id)))
    }

    fn factored(&mut self, id: NodeId, depth: usize) -> Option<Factored> {
        let (node, one) = (self[id].clone(), self.scalar(1.0));
        let inner = *node.inputs.first().filter(|_| depth < DEEPEST)?;
        let (logarithm, rest) = match node.op {
            Op::Unary(Unary::Exp) => (inner, one),
            Op::Unary(Unary::Cosh) => (self.unary(Unary::LogCosh, inner), one),
            Op::Unary(Unary::Gamma) => (self.unary(Unary::LogGamma, inner), one),
            Op::Unary(Unary::NormCdf) => (self.unary(Unary::LogNormCdf, inner), one),
            Op::Unary(Unary::Erfc) => {
                let z = self.scale(-SQRT_2, inner);
                (self.unary(Unary::LogNormCdf, z), self.scalar(2.0))
            }
            Op::Unary(Unary::Sigmoid) => {
                let negated = self.negate(inner);
                let softplus = self.unary(Unary::Softplus, negated);
                (self.negate(softplus), one)
            }
            Op::Unary(Unary::Sqrt) if self[inner].op.applying(&det::ATOM).is_some() => {
                let whole = self.log_of_determinant(inner)?;
                (self.scale(0.5, whole), one)
            }
            Op::Unary(function @ (Unary::Scale(_) | Unary::Sqrt | Unary::Square | Unary::Power(_))) => {
                let Factored { logarithm, rest } = self.factored(inner, depth + 1)?;
                let exponent = match function {
                    Unary::Sqrt => 0.5,
                    Unary::Square => 2.0,
                    Unary::Power(exponent) => exponent,
                    _ => 1.0,
                };
                (self.scale(exponent, logarithm), self.unary(function, rest))
            }
            Op::Binary(function @ (Binary::Multiply | Binary::Divide)) => {
                let sides = [0, 1].map(|k| self.factored(node.inputs[k], depth + 1));
                sides[0].or(sides[1])?;
                let zero = self.scalar(0.0);
                let [a, b] =
                    [0, 1].map(|k| sides[k].unwrap_or(Factored { logarithm: zero, rest: node.inputs[k] }));
                let sign = if function == Binary::Multiply { Binary::Add } else { Binary::Subtract };
                (
                    self.binary_within(sign, [a.logarithm, b.logarithm], id),
                    self.binary_within(function, [a.rest, b.rest], id),
                )
            }
            Op::Reduce(Reduction::Sum, groups) => {
                let exponents = self.argument_of(Unary::Exp, inner)?;
                (self.reduce(Reduction::LogSumExp, groups, exponents, node.shape), one)
            }
            Op::Reduce(Reduction::Product, _) | Op::Gather(_) | Op::Reshape | Op::Transpose => {
                let Factored { logarithm, rest } = self.factored(inner, depth + 1)?;
                let [logarithm, rest] = [logarithm, rest].map(|part| self.spread(part, self.shape(inner)));
                let summed = match &node.op {
                    Op::Reduce(_, groups) => Op::Reduce(Reduction::Sum, groups.clone()),
                    op => op.clone(),
                };
                (
                    self.node(summed, &[logarithm], node.shape, node.span),
                    self.node(node.op, &[rest], node.shape, node.span),
                )
            }
            _ => return None,
        };
        Some(Factored { logarithm, rest })
    }

    /// For parts of the operands of `whole`, of which one may be a column and the other a row.
    fn binary_within(&mut self, function: Binary, [a, b]: [NodeId; 2], whole: NodeId) -> NodeId {
        let fits = super::broadcast(self.shape(a), self.shape(b)).is_some();
        let a = if fits { a } else { self.spread(a, self.shape(whole)) };
        self.binary(function, a, b)
    }

    /// 1 − Φ(z), 1 ± erf(z) and their multiples, as the tail that they are.
    pub(super) fn complement(&mut self, adds: bool, a: NodeId, b: NodeId) -> Option<NodeId> {
        let (constant, term, signs) = match self.as_scalar(a) {
            Some(constant) => (constant, b, [1.0, if adds { 1.0 } else { -1.0 }]),
            None => (self.as_scalar(b)?, a, [if adds { 1.0 } else { -1.0 }, 1.0]),
        };
        let ((factor, function), constant) = (self.split_scale(term), signs[0] * constant);
        let (tail, direction) = match (&self[function].op, signs[1] * factor / constant) {
            (Op::Unary(Unary::Erf), ratio @ (1.0 | -1.0)) => (Unary::Erfc, -ratio),
            (Op::Unary(Unary::NormCdf), -1.0) => (Unary::NormCdf, -1.0),
            _ => return None,
        };
        let z = self.scale(direction, self[function].inputs[0]);
        let tail = self.unary(tail, z);
        Some(self.scale(constant, tail))
    }

    /// x log(x/y), and 0 where x is.
    pub fn relative_entropy(&mut self, x: NodeId, y: NodeId) -> NodeId {
        let is_positive = self
            .as_constant(y)
            .is_some_and(|y| !y.is_sparse() && y.stored().iter().all(|&entry| entry > 0.0));
        if is_positive && !self.is_constant(x) {
            let ratio = self.binary(Binary::Divide, x, y);
            let entropy = self.unary(Unary::XLogX, ratio);
            return self.multiply(y, entropy);
        }
        if self.is_constant(x) && !self.is_constant(y) {
            let (own, logarithm) = (self.unary(Unary::XLogX, x), self.unary(Unary::Log, y));
            let cross = self.multiply(x, logarithm);
            return self.subtract(own, cross);
        }
        self.binary(Binary::RelativeEntropy, x, y)
    }

    /// x .* (c + L) as c .* x + x .* L, for a constant c and logarithms L of which one is that of x or of a
    /// quotient of it. The second term is then seen to be an entropy.
    pub(super) fn entropy_with_offset(&mut self, x: NodeId, sum: NodeId) -> Option<NodeId> {
        if !matches!(self[sum].op, Op::Binary(Binary::Add | Binary::Subtract)) {
            return None;
        }
        let terms = self.signed_terms(sum)?;
        let is_of_x = |&(_, term): &(f64, NodeId)| {
            let argument = self.argument_of(Unary::Log, term).map(|argument| self.split_scale(argument).1);
            argument.is_some_and(|argument| argument == x || self[argument].inputs.contains(&x))
        };
        let (constants, logarithms): (Vec<_>, Vec<_>) =
            terms.into_iter().partition(|term| self.is_constant(term.1));
        let factor = logarithms.iter().find(|term| is_of_x(term))?.0;
        if constants.is_empty() || self.is_constant(x) || self.shape(x) != self.shape(sum) {
            return None;
        }
        let [linear, entropy] = [(constants, 1.0), (logarithms, factor)].map(|(terms, unit)| {
            let mut total = self.scalar(0.0);
            for (weight, term) in terms {
                let term = self.scale(weight / unit, term);
                total = self.binary_within(Binary::Add, [total, term], sum);
            }
            let product = self.multiply(x, total);
            self.scale(unit, product)
        });
        Some(self.add(linear, entropy))
    }

    /// `None` for a long sum.
    fn signed_terms(&self, sum: NodeId) -> Option<Vec<(f64, NodeId)>> {
        let (mut pending, mut terms) = (vec![(1.0, sum)], Vec::new());
        while let Some((weight, id)) = pending.pop() {
            let (factor, id) = self.split_scale(id);
            let (weight, inputs) = (weight * factor, &self[id].inputs);
            match self[id].op {
                Op::Binary(Binary::Add) => pending.extend([(weight, inputs[1]), (weight, inputs[0])]),
                Op::Binary(Binary::Subtract) => pending.extend([(-weight, inputs[1]), (weight, inputs[0])]),
                _ => terms.push((weight, id)),
            }
            if pending.len() + terms.len() > DEEPEST {
                return None;
            }
        }
        Some(terms)
    }
}
