//! The table of composition rules: each operation's range, domain, monotonicity and curvature.

use std::cell::OnceCell;

use super::constraints::Bounds;
use super::interval::Interval;
use super::workspace::{Workspace, is_kink};
use crate::expression::graph::{Binary, NodeId, Op, Reduction, Unary};

/// Both hold for a constant function, and neither where nothing is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Monotonicity {
    pub rises: bool,
    pub falls: bool,
}

impl Monotonicity {
    pub const RISING: Monotonicity = Monotonicity { rises: true, falls: false };
    pub const FALLING: Monotonicity = Monotonicity { rises: false, falls: true };
    pub const UNKNOWN: Monotonicity = Monotonicity { rises: false, falls: false };

    /// The monotonicity of a function whose derivative lies in `slope`.
    pub fn of_slope(slope: Interval) -> Self {
        Self { rises: slope.is_nonnegative(), falls: slope.is_nonpositive() }
    }
}

/// Both hold for an affine function, and neither where nothing is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Curvature {
    pub convex: bool,
    pub concave: bool,
}

impl Curvature {
    pub const AFFINE: Curvature = Curvature { convex: true, concave: true };
    pub const CONVEX: Curvature = Curvature { convex: true, concave: false };
    pub const CONCAVE: Curvature = Curvature { convex: false, concave: true };
    pub const UNKNOWN: Curvature = Curvature { convex: false, concave: false };

    /// The curvature of a function whose second derivative lies in `bend`.
    pub fn of_second_derivative(bend: Interval) -> Self {
        Self { convex: bend.is_nonnegative(), concave: bend.is_nonpositive() }
    }

    /// The curvature of a sum.
    pub fn and(self, other: Curvature) -> Self {
        Self { convex: self.convex && other.convex, concave: self.concave && other.concave }
    }

    /// What two proofs about one function give together.
    pub fn or(self, other: Curvature) -> Self {
        Self { convex: self.convex || other.convex, concave: self.concave || other.concave }
    }

    /// What this curvature of an argument adds to a function with `monotonicity` in it.
    pub fn under(self, monotonicity: Monotonicity) -> Self {
        let keeps = |same: bool, opposite: bool| {
            self == Self::AFFINE || (monotonicity.rises && same) || (monotonicity.falls && opposite)
        };
        Self { convex: keeps(self.convex, self.concave), concave: keeps(self.concave, self.convex) }
    }
}

/// Whether some exponent of a power may be fractional, and whether all are sure to be.
pub fn fractional_exponents(space: &Workspace, id: NodeId) -> (bool, bool) {
    let Some(exponents) = space.builder.as_constant(space[id].inputs[1]) else { return (true, false) };
    let fractional = exponents.stored().iter().filter(|p| p.fract() != 0.0).count();
    (fractional > 0, fractional == exponents.shape().len())
}

/// A closed set in which every entry of an operation's first input must lie.
pub fn domain(space: &Workspace, id: NodeId) -> Interval {
    match space[id].op {
        Op::Unary(Unary::Log | Unary::Sqrt | Unary::XLogX) => Interval::NONNEGATIVE,
        Op::Unary(Unary::Power(p)) if p.fract() != 0.0 => Interval::NONNEGATIVE,
        Op::Binary(Binary::Power) if fractional_exponents(space, id).1 => Interval::NONNEGATIVE,
        Op::Unary(Unary::Log1p) => Interval::new(-1.0, f64::INFINITY),
        Op::Unary(Unary::Asin | Unary::Acos) => Interval::new(-1.0, 1.0),
        _ => Interval::ALL,
    }
}

/// An entrywise function on the part `x` of its domain.
fn profile(function: Unary, x: Interval) -> (Interval, Monotonicity, Curvature) {
    let (by_sign, convex_right) = (Monotonicity::of_slope(x), Curvature::of_second_derivative(x));
    let convex_left = Curvature::of_second_derivative(x.negated());
    let rising = |map: fn(f64) -> f64, curvature| (x.map(map), Monotonicity::RISING, curvature);
    let folded = if x.has_sign() { Curvature::CONCAVE } else { Curvature::UNKNOWN };
    match function {
        Unary::Scale(c) => {
            (x.times(Interval::point(c)), Monotonicity::of_slope(Interval::point(c)), Curvature::AFFINE)
        }
        Unary::Square => power_profile(2.0, x),
        Unary::Sqrt => power_profile(0.5, x),
        Unary::Power(p) => power_profile(p, x),
        Unary::Exp => rising(f64::exp, Curvature::CONVEX),
        Unary::Log => rising(f64::ln, Curvature::CONCAVE),
        Unary::Log1p => rising(f64::ln_1p, Curvature::CONCAVE),
        Unary::Asin => rising(f64::asin, convex_right),
        Unary::Acos => (Interval::NONNEGATIVE, Monotonicity::FALLING, convex_left),
        Unary::Atan => rising(f64::atan, convex_left),
        Unary::Sinh => rising(f64::sinh, convex_right),
        Unary::Tanh => rising(f64::tanh, convex_left),
        Unary::Sigmoid => rising(|x| 1.0 / (1.0 + (-x).exp()), convex_left),
        Unary::Softplus => (Interval::NONNEGATIVE, Monotonicity::RISING, Curvature::CONVEX),
        Unary::Cosh => (x.magnitude().map(f64::cosh), by_sign, Curvature::CONVEX),
        Unary::Huber(_) => (Interval::NONNEGATIVE, by_sign, Curvature::CONVEX),
        Unary::Abs => {
            (x.magnitude(), by_sign, if x.has_sign() { Curvature::AFFINE } else { Curvature::CONVEX })
        }
        Unary::XLogX => (Interval::ALL, Monotonicity::of_slope(x.map(|x| x.ln() + 1.0)), Curvature::CONVEX),
        Unary::Concave(_) => (Interval::NONNEGATIVE, by_sign, folded),
        Unary::NonZero => (Interval::NONNEGATIVE, by_sign, Curvature::UNKNOWN),
        Unary::Sin | Unary::Cos => (Interval::new(-1.0, 1.0), Monotonicity::UNKNOWN, Curvature::UNKNOWN),
        Unary::Tan => (Interval::ALL, Monotonicity::UNKNOWN, Curvature::UNKNOWN),
    }
}

fn power_profile(p: f64, x: Interval) -> (Interval, Monotonicity, Curvature) {
    if p < 0.0 && !x.has_sign() {
        let range = if p % 2.0 == 0.0 { Interval::NONNEGATIVE } else { Interval::ALL };
        return (range, Monotonicity::UNKNOWN, Curvature::UNKNOWN);
    }
    // The sign of x^k, for a k that is even or odd as p is, and for one that is not.
    let (like, unlike) = if p % 2.0 == 0.0 { (Interval::NONNEGATIVE, x) } else { (x, Interval::NONNEGATIVE) };
    let range = Interval::hull([x.magnitude().least, x.magnitude().most].map(|m| Interval::point(m.powf(p))));
    let range = if like.is_nonnegative() { range } else { like.summed() };
    let slope = unlike.times(Interval::point(p));
    (
        range,
        Monotonicity::of_slope(slope),
        Curvature::of_second_derivative(like.times(Interval::point(p * (p - 1.0)))),
    )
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

    fn of_unknowns(&self, unknowns: impl Iterator<Item = usize>) -> Interval {
        let Bounds { lower, upper } = self.bounds;
        Interval::hull(
            unknowns.map(|k| lower.get(k).map_or(Interval::ALL, |&least| Interval::new(least, upper[k]))),
        )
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
            Op::Unary(function) => profile(*function, self.argument(id)).0,
            Op::Binary(Binary::Add) => input(0).plus(input(1)),
            Op::Binary(Binary::Subtract) => input(0).plus(input(1).negated()),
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
            Op::Concat => Interval::hull(node.inputs.iter().map(|&part| self.of(part))),
            Op::Reduce(Reduction::Sum, _) => input(0).summed(),
            Op::Reduce(Reduction::Product | Reduction::LogSumExp, _) if input(0).is_nonnegative() => {
                Interval::NONNEGATIVE
            }
            Op::Reduce(Reduction::SumSq | Reduction::Norm2, _) | Op::Nuclear { .. } | Op::Rank { .. } => {
                Interval::NONNEGATIVE
            }
            _ => Interval::ALL,
        }
    }

    /// How a node moves with the entries of input `k`.
    pub fn monotonicity(&self, id: NodeId, k: usize) -> Monotonicity {
        let input = |k| self.input(id, k);
        match &self.space[id].op {
            Op::Unary(function) => profile(*function, self.argument(id)).1,
            Op::Binary(Binary::Subtract) if k == 1 => Monotonicity::FALLING,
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

    /// The curvature of the operation itself in its varying inputs, but for `Quadratic` and `LogDet`.
    pub fn curvature(&self, id: NodeId) -> Curvature {
        let node = &self.space[id];
        let is_constant = |k: usize| self.space.builder.is_constant(node.inputs[k]);
        match &node.op {
            Op::Unary(function) => profile(*function, self.argument(id)).2,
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
            Op::Binary(Binary::Min) => Curvature::CONCAVE,
            Op::Binary(Binary::Max) | Op::Nuclear { .. } => Curvature::CONVEX,
            Op::Reduce(Reduction::SumSq | Reduction::Norm2 | Reduction::LogSumExp | Reduction::Max, _) => {
                Curvature::CONVEX
            }
            _ => Curvature::UNKNOWN,
        }
    }
}
