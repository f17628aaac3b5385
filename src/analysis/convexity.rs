//! Proves convexity by composition rules, on the box of the unknowns' bounds. `optimal` rests on this.

use std::collections::HashMap;

use super::constraints::Bounds;
use super::definite::Definite;
use super::exponents::Exponents;
use super::interval::Interval;
use super::pieces::{PieceTerm, Pieces, Region};
use super::rows::Summand;
use super::rules::{Curvature, Monotonicity, Ranges};
use super::weights::{Leaf, WeightedSum};
use super::workspace::{Place, Workspace, is_kink};
use crate::expression::graph::{Binary, NodeId, Op, Reduction, Unary};
use crate::expression::tape::Tape;
use crate::linalg::{is_positive_semidefinite, rounding_margin};
use crate::problem::Smooth;
use crate::problem::prox::Coupling;

/// A quadratic that the rules cannot settle is settled by its Hessian, if that takes no more multiply-adds,
const MOST_HESSIAN_COST: f64 = 2e8;
/// and has no more entries,
const MOST_HESSIAN_ENTRIES: f64 = 1e6;
/// for at most so many rows of constraints.
const MOST_HESSIANS: usize = 200;

/// Why a model is not proven convex.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Nonconvexity {
    Equality,
    Inequality,
    Objective,
    Set,
    Penalty,
}

impl Nonconvexity {
    pub fn reason(self) -> &'static str {
        match self {
            Nonconvexity::Equality => "an equality is not affine",
            Nonconvexity::Inequality => "a constraint is not known to describe a convex set",
            Nonconvexity::Objective => "a term of the objective is not known to curve the right way",
            Nonconvexity::Set => "a bound on nnz or rank is not a convex set",
            Nonconvexity::Penalty => "a penalty is not convex",
        }
    }

    /// Whether it concerns f or G, and not just a prox term.
    pub fn is_smooth(self) -> bool {
        !matches!(self, Nonconvexity::Set | Nonconvexity::Penalty)
    }
}

#[derive(Clone, Copy)]
struct Facts {
    curvature: Curvature,
    exponents: Exponents,
    /// It is concave as a geometric mean, and may be zero.
    is_mean: bool,
    /// It is nonnegative, and its logarithm is convex.
    convex_log: bool,
}

struct Prover<'a> {
    space: &'a Workspace,
    definite: &'a Definite,
    ranges: Ranges<'a>,
    facts: HashMap<NodeId, Facts>,
}

impl<'a> Prover<'a> {
    fn new(space: &'a Workspace, bounds: &'a Bounds, nodes: &[NodeId], definite: &'a Definite) -> Self {
        let mut prover =
            Self { space, definite, ranges: Ranges::new(space, bounds, nodes), facts: HashMap::new() };
        for &id in nodes.iter().filter(|&&id| space.degree(id) > 1) {
            let facts = prover.derive(id);
            prover.facts.insert(id, facts);
        }
        prover
    }

    fn curvature(&self, id: NodeId) -> Curvature {
        self.facts.get(&id).map_or(Curvature::AFFINE, |facts| facts.curvature)
    }

    /// Whether `property` holds for a node. Nonnegative constants have it.
    fn has(&self, id: NodeId, property: fn(&Facts) -> bool) -> bool {
        self.facts.get(&id).is_some_and(property)
            || (self.space.degree(id) == 0 && self.ranges.of(id).is_nonnegative())
    }

    /// Whether `property` holds for a node because sums and nonnegative multiples keep it.
    fn inherits(&self, id: NodeId, property: fn(&Facts) -> bool) -> bool {
        let inputs = &self.space[id].inputs;
        let is_conic = match self.space[id].op {
            Op::Unary(Unary::Scale(factor)) => factor >= 0.0,
            Op::Binary(Binary::Multiply) | Op::Dot | Op::MatMul { .. } => {
                inputs.iter().any(|&k| self.space.degree(k) == 0)
            }
            Op::Binary(Binary::Add) | Op::Reduce(Reduction::Sum, _) => true,
            Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat => true,
            Op::Linear(ref operator) => operator.is_sum(),
            _ => false,
        };
        let (varying, constant): (Vec<NodeId>, Vec<NodeId>) =
            inputs.iter().partition(|&&k| self.space.degree(k) > 0);
        is_conic && varying.into_iter().chain(constant).all(|input| self.has(input, property))
    }

    fn derive(&self, id: NodeId) -> Facts {
        let node = &self.space[id];
        let first = node.inputs[0];
        let own = match &node.op {
            Op::Quadratic(matrix) if self.space.degree(first) == 1 => {
                let margin = rounding_margin(matrix.shape().rows);
                let convex = is_positive_semidefinite(matrix, 1.0, margin);
                Curvature { convex, concave: !convex && is_positive_semidefinite(matrix, -1.0, margin) }
            }
            _ => self.ranges.curvature(id),
        };
        let curved = (0..node.inputs.len()).filter(|&k| self.curvature(node.inputs[k]) != Curvature::AFFINE);
        let mut curvature = curved.fold(own, |sum, k| {
            sum.and(self.curvature(node.inputs[k]).under(self.ranges.monotonicity(id, k)))
        });
        // The domain must be convex too.
        let (from_below, from_above) = self.ranges.limits(id);
        if (from_below && !self.curvature(first).concave) || (from_above && !self.curvature(first).convex) {
            curvature = Curvature::UNKNOWN;
        }
        let mut exponents =
            Exponents::derive(self.space, &self.ranges, id, |k| self.exponents(k), |k| self.curvature(k));
        if matches!(node.op, Op::Reduce(Reduction::SumSq, _) | Op::Quadratic(_)) && curvature.convex {
            exponents.of_convex = 2.0;
        }
        let is_mean = !curvature.concave && exponents.curvature().concave && self.ranges.of(id).least <= 0.0;
        curvature = curvature.or(exponents.curvature()).or(self.by_pattern(id));
        curvature = curvature.or(self.definite.curvature(self.space, id));
        let is_exponential = matches!(node.op, Op::Unary(Unary::Exp));
        Facts {
            curvature,
            exponents,
            is_mean,
            convex_log: (is_exponential && curvature.convex)
                || self.inherits(id, |facts| facts.convex_log)
                || self.is_ratio_with_convex_log(id),
        }
    }

    /// log(a / b) is log a − log b.
    fn is_ratio_with_convex_log(&self, id: NodeId) -> bool {
        let inputs = &self.space[id].inputs;
        matches!(self.space[id].op, Op::Binary(Binary::Divide))
            && self.has(inputs[0], |facts| facts.convex_log)
            && self.exponents(inputs[1]).of_concave.is_finite()
    }

    /// That of a / b for affine sides with a = k b + c in each entry, which is k + c / b.
    fn linear_fraction(&self, id: NodeId) -> Option<Curvature> {
        let (space, divisor) = (self.space, self.ranges.of(self.space[id].inputs[1]));
        if !divisor.has_sign() || space[id].inputs.iter().any(|&side| space.degree(side) != 1) {
            return None;
        }
        let sides = [0, 1].map(|k| space.rows(space[id].inputs[k]));
        space.places(id).try_fold(Curvature::AFFINE, |all, place| {
            let [a, b] = [0, 1].map(|k| sides[k].row(space.operand(place, k).entry));
            let k = a.terms.first().map_or(0.0, |term| term.coefficient) / b.terms.first()?.coefficient;
            let is_multiple = |(p, q): (&Summand, &Summand)| {
                p.source == q.source
                    && (p.coefficient - k * q.coefficient).abs() <= 4.0 * f64::EPSILON * p.coefficient.abs()
            };
            let bend =
                Curvature::of_second_derivative(divisor.times(Interval::point(a.constant - k * b.constant)));
            (a.terms.len() == b.terms.len() && a.terms.iter().zip(b.terms.iter()).all(is_multiple))
                .then(|| all.and(bend))
        })
    }

    fn exponents(&self, id: NodeId) -> Exponents {
        let derived = self.facts.get(&id).map_or(Exponents::UNKNOWN, |facts| facts.exponents);
        match self.space.degree(id) {
            _ if !self.ranges.of(id).is_nonnegative() => derived,
            0 => Exponents::CONSTANT,
            _ => derived.best(Exponents::of_curvature(self.curvature(id))),
        }
    }

    /// Logarithms of sums of exponentials and of products, squares over a concave divisor, and x h(x).
    fn by_pattern(&self, id: NodeId) -> Curvature {
        let inputs = &self.space[id].inputs;
        match self.space[id].op {
            Op::Unary(function @ (Unary::Log | Unary::Log1p)) => Curvature {
                convex: self.has(inputs[0], |facts| facts.convex_log),
                concave: function == Unary::Log && self.exponents(inputs[0]).of_concave.is_finite(),
            },
            Op::Binary(Binary::Divide) => Curvature {
                convex: self.exponents(inputs[0]).of_convex >= 2.0
                    && self.exponents(inputs[1]).curvature().concave,
                concave: false,
            }
            .or(self.linear_fraction(id).unwrap_or(Curvature::UNKNOWN)),
            Op::Binary(Binary::Multiply) | Op::Dot => {
                let of = |x, other| self.entropy(x, other).unwrap_or_else(|| self.total_cost(x, other));
                of(inputs[0], inputs[1]).or(of(inputs[1], inputs[0]))
            }
            _ => Curvature::UNKNOWN,
        }
    }

    /// How a node moves with x, if entrywise operations on x and on constants lead to it within `depth` steps.
    fn trend(&self, id: NodeId, x: NodeId, depth: usize) -> Monotonicity {
        let node = &self.space[id];
        if id == x || depth == 0 || !matches!(node.op, Op::Unary(_) | Op::Binary(_)) {
            return if id == x { Monotonicity::RISING } else { Monotonicity::UNKNOWN };
        }
        let varying = (0..node.inputs.len()).filter(|&k| self.space.degree(node.inputs[k]) > 0);
        varying.fold(Monotonicity { rises: true, falls: true }, |all, k| {
            let (outer, inner) = (self.ranges.monotonicity(id, k), self.trend(node.inputs[k], x, depth - 1));
            Monotonicity {
                rises: all.rises && (outer.rises && inner.rises || outer.falls && inner.falls),
                falls: all.falls && (outer.rises && inner.falls || outer.falls && inner.rises),
            }
        })
    }

    /// The curvature 2h′ + x h″ of x h(x) for an affine x ≥ 0, as of a flow times its cost.
    fn total_cost(&self, x: NodeId, h: NodeId) -> Curvature {
        const DEEPEST: usize = 8;
        // With an unknown t in place of a kink of h, x t would not be convex.
        let is_smooth = self.space.degree(h) > 1 && !self.space.traits(h).rough;
        if !(self.space.degree(x) == 1 && is_smooth && self.ranges.of(x).is_nonnegative()) {
            return Curvature::UNKNOWN;
        }
        // A weight of x serves the product as well.
        let weighted = match (&self.space[x].op, &self.space[x].inputs[..]) {
            (Op::Binary(Binary::Multiply), &[a, b]) => {
                let (weight, base) = if self.space.degree(a) == 0 { (a, b) } else { (b, a) };
                [weight, base].iter().all(|&id| self.ranges.of(id).is_nonnegative()).then_some(base)
            }
            _ => None,
        };
        let trend = self.trend(h, weighted.unwrap_or(x), DEEPEST);
        self.curvature(h).and(Curvature { convex: trend.rises, concave: trend.falls })
    }

    /// The curvature of x log(x / y) or x log(y / x), for an affine x and a concave y.
    fn entropy(&self, x: NodeId, logarithm: NodeId) -> Option<Curvature> {
        let space = self.space;
        let argument =
            |id: NodeId| matches!(space[id].op, Op::Unary(Unary::Log)).then(|| space[id].inputs[0]);
        (space.degree(x) == 1).then_some(())?;
        let (above, below, are_positive) = if matches!(space[logarithm].op, Op::Binary(Binary::Subtract)) {
            (argument(space[logarithm].inputs[0])?, argument(space[logarithm].inputs[1])?, true)
        } else {
            let (factor, ratio) = space.builder.split_scale(argument(logarithm)?);
            (factor > 0.0).then_some(())?;
            match (&space[ratio].op, &space[ratio].inputs[..]) {
                _ if ratio == x => return Some(Curvature::CONVEX),
                (Op::Binary(Binary::Divide), &[above, below]) => (above, below, false),
                (Op::Binary(Binary::Multiply), &[weights, above]) if space.degree(weights) == 0 => {
                    (above, weights, false)
                }
                _ => return None,
            }
        };
        let (y, curvature) = if above == x {
            (below, Curvature::CONVEX)
        } else {
            (below == x).then_some((above, Curvature::CONCAVE))?
        };
        // A ratio is also positive where both are negative.
        let has_sign = are_positive || [x, y].iter().any(|&id| self.ranges.of(id).is_nonnegative());
        (has_sign && self.curvature(y).concave).then_some(curvature)
    }

    fn of_leaf(&self, leaf: &Leaf) -> Curvature {
        let has = |sign: f64| leaf.weights.iter().all(|weight| sign * weight >= 0.0);
        let by_entries = self.curvature(leaf.node).under(Monotonicity { rises: has(1.0), falls: has(-1.0) });
        by_entries.or(self.definite.weighted(self.space, leaf.node, &leaf.weights))
    }

    /// One entry may be known better than its whole node.
    fn of_entry(&self, place: Place) -> Curvature {
        if self.curvature(place.node) == Curvature::AFFINE {
            return Curvature::AFFINE;
        }
        let rows = self.space.rows(place.node);
        let by_terms = rows.row(place.entry).terms.iter().fold(Curvature::AFFINE, |sum, term| {
            let own =
                if term.centre.is_some() { Curvature::CONVEX } else { self.curvature(term.source.node) };
            sum.and(own.under(Monotonicity::of_slope(Interval::point(term.coefficient))))
        });
        self.curvature(place.node).or(by_terms)
    }
}

/// A sum of quadratic terms that must be convex, and that the rules leave open.
struct OpenSum {
    /// The terms that are convex by the rules, and the others.
    convex: Vec<Leaf>,
    others: Vec<Leaf>,
    doubt: Nonconvexity,
}

type Open = Vec<OpenSum>;

fn is_affine_entry(space: &Workspace, place: Place) -> bool {
    space.degree(place.node) <= 1
        || space
            .rows(place.node)
            .row(place.entry)
            .terms
            .iter()
            .all(|term| term.centre.is_none() && space.degree(term.source.node) <= 1)
}

/// What is proven of minimising an objective under some constraints.
#[derive(Default)]
pub struct Proof {
    /// Why it is not proven convex, if it is not. A doubt about f or G comes before one about a prox term.
    pub doubt: Option<Nonconvexity>,
    pub has_convex_constraints: bool,
    /// Some quadratic terms of the objective are convex only in their sum.
    pub needs_hessian: bool,
    /// The geometric means that the proof uses, and the matrices that it takes to be positive definite.
    pub means: Vec<NodeId>,
    pub definite: Vec<NodeId>,
}

pub fn prove(space: &mut Workspace, objective: &WeightedSum, pieces: &Pieces, bounds: &Bounds) -> Proof {
    let is_curved = |(member, (lower, upper), _): (usize, (f64, f64), usize)| {
        lower == upper && !is_affine_entry(space, pieces.members[member])
    };
    if pieces.regions.iter().any(Region::is_curved) || pieces.bounded_rows().any(is_curved) {
        return Proof { doubt: Some(Nonconvexity::Equality), ..Proof::default() };
    }
    let leaves = space.nonlinear_terms(objective).leaves;
    let mut roots: Vec<NodeId> = leaves.iter().map(|leaf| leaf.node).collect();
    roots.extend(
        pieces
            .list
            .iter()
            .filter(|piece| piece.is_set())
            .flat_map(|piece| pieces.places(piece))
            .map(|place| place.node),
    );
    roots.dedup();
    let nodes = space.builder.reachable(&roots);
    let definite = Definite::find(space, &nodes, pieces, bounds);
    let (mut open, mut open_objective) = (Open::new(), Open::new());
    let prover = Prover::new(space, bounds, &nodes, &definite);
    let means =
        nodes.iter().copied().filter(|id| prover.facts.get(id).is_some_and(|facts| facts.is_mean)).collect();
    let doubts = [
        check_constraints(&prover, pieces, &mut open),
        check_objective(&prover, leaves, &mut open_objective),
    ];
    let needs_hessian = !open_objective.is_empty();
    let mut settle = |doubt: Option<Nonconvexity>, open: Open| {
        let mut failed = open.into_iter().filter(|sum| !has_convex_hessian(space, sum, bounds.lower.len()));
        doubt.filter(|doubt| doubt.is_smooth()).or_else(|| failed.next().map(|sum| sum.doubt)).or(doubt)
    };
    let of_constraints = settle(doubts[0], open);
    let doubt = of_constraints.filter(|doubt| doubt.is_smooth()).or_else(|| {
        let of_objective = settle(doubts[1], open_objective);
        of_objective.filter(|doubt| doubt.is_smooth()).or(of_constraints).or(of_objective)
    });
    Proof {
        doubt,
        has_convex_constraints: of_constraints.is_none(),
        needs_hessian,
        means,
        definite: definite.matrices,
    }
}

fn check_objective(prover: &Prover, leaves: Vec<Leaf>, open: &mut Open) -> Option<Nonconvexity> {
    let (quadratic, others): (Vec<Leaf>, Vec<Leaf>) =
        leaves.into_iter().partition(|leaf| prover.space.degree(leaf.node) == 2);
    if !quadratic.iter().all(|leaf| prover.of_leaf(leaf).convex) {
        if quadratic.iter().all(|leaf| prover.of_leaf(leaf).concave) {
            return Some(Nonconvexity::Objective);
        }
        let (convex, others) = quadratic.into_iter().partition(|leaf| prover.of_leaf(leaf).convex);
        open.push(OpenSum { convex, others, doubt: Nonconvexity::Objective });
    }
    let is_penalty = |leaf: &Leaf| {
        let node = &prover.space[leaf.node];
        let argument = node.inputs[0];
        let is_norm = matches!(prover.space[argument].op, Op::Reduce(Reduction::Norm2, _))
            && prover.curvature(argument).convex;
        is_kink(&node.op)
            && leaf.weights.iter().all(|&weight| weight >= 0.0)
            && (is_norm || prover.space.degree(argument) == 1)
    };
    let doubtful: Vec<&Leaf> = others.iter().filter(|leaf| !prover.of_leaf(leaf).convex).collect();
    doubtful.first().map(|_| {
        if doubtful.iter().all(|leaf| is_penalty(leaf)) {
            Nonconvexity::Penalty
        } else {
            Nonconvexity::Objective
        }
    })
}

fn check_constraints(prover: &Prover, pieces: &Pieces, open: &mut Open) -> Option<Nonconvexity> {
    let space = prover.space;
    for (member, (lower, upper), _) in pieces.bounded_rows() {
        let place = pieces.members[member];
        let (curvature, range) = (prover.of_entry(place), prover.ranges.of(place.node));
        // A side that the range implies needs no proof, but the entry's domain must still be convex.
        let is_vacuous = |implied: bool| implied && curvature != Curvature::UNKNOWN;
        let sides = [
            (1.0, upper == f64::INFINITY || curvature.convex || is_vacuous(range.most <= upper)),
            (-1.0, lower == f64::NEG_INFINITY || curvature.concave || is_vacuous(range.least >= lower)),
        ];
        for (sign, _) in sides.into_iter().filter(|side| !side.1) {
            if space.degree(place.node) > 2 || open.len() >= MOST_HESSIANS {
                return Some(Nonconvexity::Inequality);
            }
            let weights =
                (0..space.len_of(place.node)).map(|k| if k == place.entry { sign } else { 0.0 }).collect();
            let terms = space.nonlinear_terms(&WeightedSum {
                leaves: vec![Leaf { node: place.node, weights }],
                constant: 0.0,
            });
            let (convex, others) = terms.leaves.into_iter().partition(|leaf| prover.of_leaf(leaf).convex);
            open.push(OpenSum { convex, others, doubt: Nonconvexity::Inequality });
        }
    }
    let mut doubt = None;
    for piece in pieces.list.iter().filter(|piece| piece.is_set()) {
        let PieceTerm::Unit(coupling) = &piece.kind else { continue };
        let is_monotone = matches!(coupling, Coupling::Radial(_) | Coupling::L1Ball(_));
        let fits = |&place: &Place| {
            let monotonicity = if is_monotone {
                Monotonicity::of_slope(prover.ranges.of(place.node))
            } else {
                Monotonicity::UNKNOWN
            };
            prover.of_entry(place).under(monotonicity).convex
        };
        let is_affine = |run: &[Place]| prover.curvature(run[0].node) == Curvature::AFFINE;
        if !pieces
            .places(piece)
            .chunk_by(|a, b| a.node == b.node)
            .all(|run| is_affine(run) || run.iter().all(fits))
        {
            return Some(Nonconvexity::Inequality);
        }
        doubt = doubt.or((!piece.is_convex()).then_some(Nonconvexity::Set));
    }
    doubt
}

/// The margin for rounding is a share of the doubtful terms. Where the convex ones are so much stiffer that
/// their rounding could hide those, the sum must be definite by more than that.
fn has_convex_hessian(space: &mut Workspace, sum: &OpenSum, unknowns: usize) -> bool {
    const MOST_STIFFNESS: f64 = 1e6;
    let mut hessian = |leaves: &[Leaf]| {
        let total = space.total(leaves);
        let mut tape = Tape::new(space.builder.graph(), &[total], unknowns);
        tape.value(&vec![0.0; unknowns]);
        let assembly = tape.hessian_assembly();
        (assembly.cost <= MOST_HESSIAN_COST && assembly.entries <= MOST_HESSIAN_ENTRIES)
            .then(|| tape.hessian())
    };
    let Some((convex, others)) = hessian(&sum.convex).zip(hessian(&sum.others)) else { return false };
    let mut doubtful = vec![0.0; unknowns];
    others.for_each(|i, _, value| doubtful[i] += value.abs());
    let is_hidden = convex
        .diagonal()
        .iter()
        .zip(doubtful)
        .any(|(stiff, size)| size > 0.0 && *stiff > MOST_STIFFNESS * size);
    is_positive_semidefinite(
        &convex.plus(1.0, &others),
        1.0,
        if is_hidden { -1.0 } else { 1.0 } * rounding_margin(unknowns),
    )
}
