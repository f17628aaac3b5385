//! Which powers of a nonnegative node are convex or concave. This proves p-norms and geometric means,
//! whose parts do not compose by curvature alone.

use super::rules::{Curvature, Ranges, domain};
use super::workspace::Workspace;
use crate::expression::graph::{Binary, Grouping, NodeId, Op, Reduction, Unary};

/// Exponents such as 1/3 are rounded.
const ROUNDING: f64 = 1e-14;

/// Unless they are unknown, every entry f of the node is nonnegative on a convex domain.
#[derive(Clone, Copy)]
pub struct Exponents {
    /// f is a nonnegative convex function to this power: 3 for `sum(abs(x).^3)`, and 0 if unknown.
    pub of_convex: f64,
    /// f is a nonnegative concave function to this power: n for `prod(x)`, and infinite if unknown.
    pub of_concave: f64,
}

impl Exponents {
    pub const UNKNOWN: Self = Self { of_convex: 0.0, of_concave: f64::INFINITY };
    pub const CONSTANT: Self = Self { of_convex: f64::INFINITY, of_concave: 0.0 };

    /// What the curvature of a nonnegative node tells.
    pub fn of_curvature(curvature: Curvature) -> Self {
        Self {
            of_convex: f64::from(curvature.convex),
            of_concave: if curvature.concave { 1.0 } else { f64::INFINITY },
        }
    }

    pub fn curvature(self) -> Curvature {
        Curvature { convex: self.of_convex >= 1.0 - ROUNDING, concave: self.of_concave <= 1.0 + ROUNDING }
    }

    /// Both hold.
    pub fn best(self, other: Self) -> Self {
        Self {
            of_convex: self.of_convex.max(other.of_convex),
            of_concave: self.of_concave.min(other.of_concave),
        }
    }

    /// Each entry has one or the other.
    fn worst(self, other: Self) -> Self {
        Self {
            of_convex: self.of_convex.min(other.of_convex),
            of_concave: self.of_concave.max(other.of_concave),
        }
    }

    fn raised(self, power: f64) -> Self {
        Self { of_convex: power * self.of_convex, of_concave: power * self.of_concave }
    }

    /// Those of node `id`, from the exponents and curvatures of its inputs.
    pub fn derive(
        space: &Workspace,
        ranges: &Ranges,
        id: NodeId,
        exponents: impl Fn(NodeId) -> Self,
        curvature: impl Fn(NodeId) -> Curvature,
    ) -> Self {
        let (node, first) = (&space[id], space[id].inputs[0]);
        let concave = |of_concave| Self { of_concave, ..Self::UNKNOWN };
        let is_constant = |input: &NodeId| space.degree(*input) == 0;
        // The constants come last, so that a big matrix is read only if that can help.
        let common = || {
            let varying = node.inputs.iter().filter(|input| !is_constant(input));
            varying.chain(node.inputs.iter().filter(|input| is_constant(input))).fold(
                Self::CONSTANT,
                |all, &input| {
                    if all.of_convex == 0.0 && all.of_concave.is_infinite() {
                        all
                    } else {
                        all.worst(exponents(input))
                    }
                },
            )
        };
        let summed = || Self { of_convex: common().of_convex, ..Self::UNKNOWN }.at_least_convex();
        let power = |p: f64| {
            let (base, bend) = (exponents(first), curvature(first));
            let is_folded = p % 2.0 == 0.0
                && (bend == Curvature::AFFINE || (bend.concave && ranges.of(first).is_nonpositive()));
            // A fractional power keeps its own base nonnegative.
            let implied = if bend.concave && domain(space, id).is_nonnegative() {
                Self::of_curvature(bend)
            } else {
                Self::of_curvature(Curvature { convex: is_folded, concave: false })
            };
            base.best(implied).raised(p)
        };
        match &node.op {
            Op::Unary(Unary::Sqrt) => power(0.5),
            Op::Unary(Unary::Square) => power(2.0),
            &Op::Unary(Unary::Power(p)) if p > 0.0 && p.is_finite() => power(p),
            Op::Unary(Unary::Scale(factor)) if *factor >= 0.0 => common(),
            Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat => common(),
            Op::Binary(Binary::Multiply) if node.inputs.iter().any(is_constant) => common(),
            Op::Binary(Binary::Divide) if is_constant(&node.inputs[1]) => common(),
            Op::Binary(Binary::Multiply) => {
                concave(node.inputs.iter().map(|&k| exponents(k).of_concave).sum())
            }
            Op::Dot | Op::MatMul { .. } if node.inputs.iter().any(is_constant) => summed(),
            Op::Binary(Binary::Add) | Op::Reduce(Reduction::Sum, _) => summed(),
            Op::Reduce(Reduction::Product, grouping) => {
                let groups = if matches!(grouping, Grouping::Labels(_)) { 1 } else { node.shape.len() };
                let evenly = exponents(first).of_concave * (space.len_of(first) / groups) as f64;
                let weighted = monomial(space, first).map(|(base, total)| exponents(base).of_concave * total);
                concave(weighted.map_or(evenly, |weighted| weighted.min(evenly)))
            }
            _ => Self::UNKNOWN,
        }
    }

    /// A sum of p-th powers is the p-th power of a norm only from p = 1 on.
    fn at_least_convex(self) -> Self {
        if self.curvature().convex { self } else { Self::UNKNOWN }
    }
}

/// The base and the sum of the exponents, if each entry of `id` has its own nonnegative constant exponent.
fn monomial(space: &Workspace, id: NodeId) -> Option<(NodeId, f64)> {
    matches!(space[id].op, Op::Binary(Binary::Power)).then_some(())?;
    let powers = space.builder.as_constant(space[id].inputs[1])?.stored();
    (powers.len() == space.len_of(id) && powers.iter().all(|&power| power >= 0.0))
        .then(|| (space[id].inputs[0], powers.iter().sum()))
}
