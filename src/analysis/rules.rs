//! The table of composition rules: each operation's range, domain, monotonicity and curvature.

use std::cell::OnceCell;

use super::constraints::Bounds;
use super::interval::Interval;
use super::workspace::{Workspace, is_kink};
use crate::expression::atoms::matrix::{Bend, Domain};
pub use crate::expression::atoms::{Curvature, Monotonicity};
use crate::expression::graph::{Binary, NodeId, Op, Reduction};

/// Whether some exponent of a power may be fractional, and whether all are sure to be.
pub fn fractional_exponents(space: &Workspace, id: NodeId) -> (bool, bool) {
    let Some(exponents) = space.builder.as_constant(space[id].inputs[1]) else { return (true, false) };
    let fractional = exponents.stored().iter().filter(|p| p.fract() != 0.0).count();
    (fractional > 0, fractional == exponents.shape().len())
}

/// A closed set in which every entry of an operation's first input must lie.
pub fn domain(space: &Workspace, id: NodeId) -> Interval {
    match space[id].op {
        Op::Unary(function) => function.domain(),
        Op::Binary(Binary::RelativeEntropy) => Interval::NONNEGATIVE,
        Op::Binary(Binary::Power) if fractional_exponents(space, id).1 => Interval::NONNEGATIVE,
        Op::Matrix(op) if op.atom.domain == Domain::Nonnegative => Interval::NONNEGATIVE,
        _ => Interval::ALL,
    }
}

/// The range of each node within the bounds on the unknowns. A convex nonsmooth node has no upper end
/// (a concave one no lower end), so that the ranges still hold once it is lifted.
pub struct Ranges<'a> {
    space: &'a Workspace,
    bounds: &'a Bounds,
    known: Vec<OnceCell<Interval>>,
}

impl<'a> Ranges<'a> {
    /// `nodes` are in order, and include their inputs.
    pub fn new(space: &'a Workspace, bounds: &'a Bounds, nodes: &[NodeId]) -> Self {
        let ranges = Self { space, bounds, known: vec![OnceCell::new(); space.builder.graph().len()] };
        // Going forwards avoids deep recursion. A constant is read only when something asks.
        for &id in nodes.iter().filter(|&&id| !space.builder.is_constant(id)) {
            ranges.of(id);
        }
        ranges
    }

    pub fn of(&self, id: NodeId) -> Interval {
        *self.known[id.0].get_or_init(|| match (self.exact(id), &self.space[id].op) {
            (range, Op::Binary(Binary::Min)) => Interval { least: f64::NEG_INFINITY, ..range },
            (range, op) if is_kink(op) => Interval { most: f64::INFINITY, ..range },
            (range, _) => range,
        })
    }

    fn input(&self, id: NodeId, k: usize) -> Interval {
        self.of(self.space[id].inputs[k])
    }

    /// The first input's range within the domain.
    fn argument(&self, id: NodeId) -> Interval {
        let (range, domain) = (self.input(id, 0), domain(self.space, id));
        let least = range.least.max(domain.least);
        Interval::new(least, range.most.min(domain.most).max(least))
    }

    fn of_unknown(&self, k: usize) -> Interval {
        self.bounds.lower.get(k).map_or(Interval::ALL, |&least| Interval::new(least, self.bounds.upper[k]))
    }

    fn of_unknowns(&self, unknowns: impl Iterator<Item = usize>) -> Interval {
        Interval::hull(unknowns.map(|k| self.of_unknown(k)))
    }

    /// An affine node such as c − x may have a sign in each entry, although the ranges of c and x overlap.
    fn by_entries(&self, id: NodeId, whole: Interval) -> Interval {
        if whole.has_sign() || whole == Interval::ALL || self.space.degree(id) != 1 {
            return whole;
        }
        let rows = self.space.rows(id);
        let entries = Interval::hull((0..self.space.len_of(id)).map(|entry| {
            let row = rows.row(entry);
            row.terms.iter().fold(Interval::point(row.constant), |sum, term| {
                let source = self.space.unknown(term.source).map_or(Interval::ALL, |k| self.of_unknown(k));
                sum.plus(source.scaled(term.coefficient))
            })
        }));
        Interval::new(whole.least.max(entries.least), whole.most.min(entries.most))
    }

    fn exact(&self, id: NodeId) -> Interval {
        let node = &self.space[id];
        let input = |k| self.input(id, k);
        match &node.op {
            Op::Constant(matrix) => {
                let zero = (matrix.stored().len() < node.shape.len()).then_some(&0.0);
                Interval::hull(matrix.stored().iter().chain(zero).map(|&value| Interval::point(value)))
            }
            Op::Variable { offset } => self.of_unknowns(*offset..offset + node.shape.len()),
            Op::Gather(indices) => match self.space[node.inputs[0]].op {
                Op::Variable { offset } => self.of_unknowns(indices.iter().map(|&k| offset + k as usize)),
                _ => input(0),
            },
            Op::Unary(function) => function.profile(self.argument(id)).range,
            Op::Binary(Binary::Add) => self.by_entries(id, input(0).plus(input(1))),
            Op::Binary(Binary::Subtract) => self.by_entries(id, input(0).plus(input(1).negated())),
            Op::Binary(Binary::Multiply) => input(0).times(input(1)),
            Op::Binary(Binary::Divide) => input(0).times(input(1).reciprocal()),
            Op::Binary(Binary::Power) if self.argument(id).is_nonnegative() => Interval::NONNEGATIVE,
            Op::Binary(Binary::Max) => {
                Interval::new(input(0).least.max(input(1).least), input(0).most.max(input(1).most))
            }
            Op::Binary(Binary::Min) => {
                Interval::new(input(0).least.min(input(1).least), input(0).most.min(input(1).most))
            }
            Op::MatMul { .. } | Op::Dot => {
                let varying = usize::from(self.space.builder.is_constant(node.inputs[0]));
                if input(varying).has_sign() { input(0).times(input(1)).summed() } else { Interval::ALL }
            }
            Op::Transpose | Op::Reshape | Op::Reduce(Reduction::Max, _) => input(0),
            Op::Matrix(op) => op.atom.range,
            Op::Concat => Interval::hull(node.inputs.iter().map(|&part| self.of(part))),
            Op::Reduce(Reduction::Sum, _) => input(0).summed(),
            Op::Linear(operator) if operator.is_sum() => input(0).summed(),
            Op::Reduce(Reduction::Product | Reduction::LogSumExp, _) if input(0).is_nonnegative() => {
                Interval::NONNEGATIVE
            }
            Op::Reduce(Reduction::SumSq | Reduction::Norm2, _) => Interval::NONNEGATIVE,
            _ => Interval::ALL,
        }
    }

    /// How a node moves with the entries of input `k`.
    pub fn monotonicity(&self, id: NodeId, k: usize) -> Monotonicity {
        let input = |k| self.input(id, k);
        match &self.space[id].op {
            Op::Unary(function) => function.profile(self.argument(id)).monotonicity,
            Op::Matrix(op) => (op.atom.monotonicity)(input(k)),
            Op::Binary(Binary::Subtract | Binary::RelativeEntropy) if k == 1 => Monotonicity::FALLING,
            Op::Binary(Binary::Add | Binary::Subtract | Binary::Max | Binary::Min) => Monotonicity::RISING,
            Op::Binary(Binary::Multiply) | Op::MatMul { .. } | Op::Dot => {
                Monotonicity::of_slope(input(1 - k))
            }
            Op::Binary(Binary::Divide) if k == 0 => Monotonicity::of_slope(input(1)),
            Op::Binary(Binary::Divide) if input(1).has_sign() => Monotonicity::of_slope(input(0).negated()),
            Op::Binary(Binary::Power) if self.argument(id).is_nonnegative() => {
                Monotonicity::of_slope(if k == 0 { input(1) } else { self.argument(id).map(f64::ln) })
            }
            Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat => Monotonicity::RISING,
            Op::Reduce(Reduction::Sum | Reduction::LogSumExp | Reduction::Max, _) => Monotonicity::RISING,
            Op::Linear(operator) if operator.is_sum() => Monotonicity::RISING,
            Op::Reduce(Reduction::SumSq | Reduction::Norm2, _) => Monotonicity::of_slope(input(0)),
            Op::Reduce(Reduction::Product, _) if input(0).is_nonnegative() => Monotonicity::RISING,
            _ => Monotonicity::UNKNOWN,
        }
    }

    /// The ways in which the domain limits the first input beyond its range: from below, and from above.
    pub fn limits(&self, id: NodeId) -> (bool, bool) {
        let domain = domain(self.space, id);
        if domain == Interval::ALL {
            return (false, false);
        }
        (self.input(id, 0).least < domain.least, self.input(id, 0).most > domain.most)
    }

    /// The curvature of the operation itself in its varying inputs, unless that takes a definite matrix.
    pub fn curvature(&self, id: NodeId) -> Curvature {
        let node = &self.space[id];
        let is_constant = |k: usize| self.space.builder.is_constant(node.inputs[k]);
        match &node.op {
            Op::Unary(function) => function.profile(self.argument(id)).curvature,
            Op::Constant(_) | Op::Variable { .. } | Op::Binary(Binary::Add | Binary::Subtract) => {
                Curvature::AFFINE
            }
            Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat | Op::Linear(_) => Curvature::AFFINE,
            Op::Reduce(Reduction::Sum, _) => Curvature::AFFINE,
            Op::Binary(Binary::Multiply) | Op::MatMul { .. } | Op::Dot
                if is_constant(0) || is_constant(1) =>
            {
                Curvature::AFFINE
            }
            Op::Binary(Binary::Divide) if is_constant(1) => Curvature::AFFINE,
            Op::Binary(Binary::Divide) if is_constant(0) && self.input(id, 1).has_sign() => {
                Curvature::of_second_derivative(self.input(id, 0).times(self.input(id, 1)))
            }
            Op::Binary(Binary::Power) if is_constant(0) && self.input(id, 0).least > 0.0 => Curvature::CONVEX,
            Op::Binary(Binary::Power) if is_constant(1) && self.argument(id).is_nonnegative() => {
                Curvature::of_second_derivative(
                    self.input(id, 1).times(self.input(id, 1).plus(Interval::point(-1.0))),
                )
            }
            Op::Matrix(op) => match op.atom.bend {
                Bend::OnDomain(curvature) => curvature,
                Bend::OnDefinite(_) | Bend::Unknown => Curvature::UNKNOWN,
            },
            Op::Binary(Binary::Min) => Curvature::CONCAVE,
            Op::Binary(Binary::Max | Binary::RelativeEntropy) => Curvature::CONVEX,
            Op::Reduce(Reduction::SumSq | Reduction::Norm2 | Reduction::LogSumExp | Reduction::Max, _) => {
                Curvature::CONVEX
            }
            _ => Curvature::UNKNOWN,
        }
    }
}
