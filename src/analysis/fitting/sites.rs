//! Draws unknowns at the scale of the data that they meet.
//!
//! An unknown's site is the first operation between an expression P of the unknowns alone and one, D, that holds
//! data. A value for P follows from D: a shift lies in D's range, and a factor gives P D the size at which it
//! matters, such as 1 inside `exp`. Inverting P then gives the unknown.

use std::collections::HashMap;
use std::f64::consts::PI;

use super::{Mask, SmallFit, members, separable};
use crate::analysis::constraints::Bounds;
use crate::analysis::workspace::{Place, Workspace, broadcast_entry};
use crate::expression::graph::{Binary, NodeId, Op, Unary};
use crate::expression::tape;
use crate::linalg::random::Random;
use crate::linalg::vector::norm;

#[derive(Clone, Copy, PartialEq)]
enum Meeting {
    /// D + sign P.
    Shift(f64),
    Factor,
    /// D / P.
    Divisor,
    /// P / D.
    Dividend,
    /// D^P.
    Exponent,
    /// P^D.
    Base,
}

/// The size at which a node's value matters to those that use it.
#[derive(Clone, Copy)]
struct Scale {
    size: f64,
    is_angle: bool,
}

struct Site {
    unknown: usize,
    parameter: Place,
    data: NodeId,
    /// The entries of D that the unknown meets, and the unknowns that D depends on.
    partners: Vec<usize>,
    follows: Mask,
    meeting: Meeting,
    scale: Option<Scale>,
}

pub struct Sampler<'a> {
    space: Workspace,
    bounds: &'a Bounds,
    /// For each node without data, the unknowns of each entry.
    supports: HashMap<NodeId, Vec<Mask>>,
    /// In the graph's order, so that a site's D is drawn before it.
    sites: Vec<Site>,
    /// Sizes to try where the model tells none: 1, and those of the data and their inverses.
    sizes: Vec<f64>,
    pub open: Mask,
    pub random: Random,
}

fn constant_size(space: &Workspace, id: NodeId) -> Option<f64> {
    let entries = space.builder.as_constant(id)?.stored();
    Some(norm(entries) / (entries.len() as f64).sqrt()).filter(|size| size.is_normal())
}

/// The entry of an input that an entry of a rearranging node is.
fn source(space: &Workspace, Place { node, entry }: Place) -> Option<Place> {
    let inputs = &space[node].inputs;
    let rows = space[node].shape.rows;
    match &space[node].op {
        Op::Gather(indices) => Some(Place { node: inputs[0], entry: indices[entry] as usize }),
        Op::Reshape => Some(Place { node: inputs[0], entry }),
        Op::Transpose => {
            Some(Place { node: inputs[0], entry: entry / rows + entry % rows * space[node].shape.cols })
        }
        Op::Concat => inputs.iter().flat_map(|&input| space.places(input)).nth(entry),
        _ => None,
    }
}

fn supports(fit: &SmallFit, space: &Workspace) -> HashMap<NodeId, Vec<Mask>> {
    let mut supports: HashMap<NodeId, Vec<Mask>> = HashMap::new();
    for &id in &fit.nodes {
        let inputs = &space[id].inputs;
        if fit.is_data(id) || !inputs.iter().all(|input| supports.contains_key(input)) {
            continue;
        }
        let of = |place: Place| supports[&place.node][place.entry];
        let all = inputs.iter().flat_map(|input| &supports[input]).fold(0, |mask, own| mask | own);
        let support = |place: Place| match (space.unknown(place), &space[id].op) {
            (Some(unknown), _) => 1 << unknown,
            (_, Op::Unary(_) | Op::Binary(_)) => {
                (0..inputs.len()).fold(0, |mask, k| mask | of(space.operand(place, k)))
            }
            _ => source(space, place).map_or(all, of),
        };
        supports.insert(id, space.places(id).map(support).collect());
    }
    supports
}

/// Passes the sizes that matter down from the functions and constants that set them.
fn scales(fit: &SmallFit, space: &Workspace) -> HashMap<NodeId, Scale> {
    let mut scales: HashMap<NodeId, Scale> = HashMap::new();
    let plain = |size: f64| Scale { size, is_angle: false };
    for &id in fit.nodes.iter().rev() {
        let (own, inputs) = (scales.get(&id).copied(), &space[id].inputs);
        let times = |factor: f64| own.map(|own| Scale { size: own.size * factor.abs(), ..own });
        for (k, &input) in inputs.iter().enumerate() {
            let other = (inputs.len() == 2).then(|| constant_size(space, inputs[1 - k])).flatten();
            let scale = match (&space[id].op, other) {
                (Op::Unary(Unary::Scale(factor)), _) => times(1.0 / factor),
                (Op::Unary(Unary::Sin | Unary::Cos), _) => Some(Scale { size: 1.0, is_angle: true }),
                (Op::Unary(Unary::Square), _) => own.map(|own| plain(own.size.sqrt())),
                (Op::Unary(Unary::Power(p)), _) => own.map(|own| plain(own.size.powf(1.0 / p))),
                (Op::Unary(Unary::Sqrt), _) => own.map(|own| plain(own.size.powi(2))),
                (Op::Unary(Unary::Abs) | Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat, _) => own,
                (Op::Unary(Unary::Log | Unary::XLogX), _) => None,
                (Op::Binary(Binary::Where(_)), _) => own.filter(|_| k == 1),
                (Op::Unary(_), _) => Some(plain(1.0)),
                (Op::Binary(Binary::Add | Binary::Subtract), _) => {
                    own.filter(|own| own.is_angle).or(other.map(plain)).or(own)
                }
                (Op::Binary(Binary::Multiply), Some(size)) => times(1.0 / size),
                (Op::Binary(Binary::Divide), Some(size)) if k == 0 => times(size),
                (Op::Binary(Binary::Power), _) => Some(plain(1.0)),
                _ => None,
            };
            scales.extend(scale.filter(|scale| scale.size.is_normal()).map(|scale| (input, scale)));
        }
    }
    scales
}

/// How the input on `side` meets the other, and the pairs of their entries that meet.
fn meeting(space: &Workspace, id: NodeId, side: usize) -> Option<(Meeting, Vec<(usize, usize)>)> {
    let node = &space[id];
    let (own, other) = (space[node.inputs[side]].shape, space[node.inputs[1 - side]].shape);
    let meeting = match (&node.op, side) {
        (Op::Binary(Binary::Add), _) => Meeting::Shift(1.0),
        (Op::Binary(Binary::Subtract | Binary::Max | Binary::Min), _) => Meeting::Shift(-1.0),
        (Op::Binary(Binary::Divide), _) => [Meeting::Dividend, Meeting::Divisor][side],
        (Op::Binary(Binary::Power), _) => [Meeting::Base, Meeting::Exponent][side],
        (Op::Binary(Binary::Where(_)), _) => return None,
        (Op::Binary(_), _) => Meeting::Factor,
        (&Op::MatMul { transpose_left, transpose_right }, _) => {
            // Entries meet where they share the index that is summed over.
            let inner = |side: usize, rows: usize, entry: usize| {
                if [transpose_left, !transpose_right][side] { entry % rows } else { entry / rows }
            };
            let pairs = (0..own.len()).flat_map(|p| (0..other.len()).map(move |d| (p, d)));
            let meets = |&(p, d): &(usize, usize)| inner(side, own.rows, p) == inner(1 - side, other.rows, d);
            return (own.len() <= super::MOST_UNKNOWNS)
                .then(|| (Meeting::Factor, pairs.filter(meets).collect()));
        }
        _ => return None,
    };
    let pairs = (0..node.shape.len())
        .map(|k| (broadcast_entry(k, node.shape, own), broadcast_entry(k, node.shape, other)));
    Some((meeting, pairs.collect()))
}

impl<'a> Sampler<'a> {
    pub fn new(fit: &SmallFit<'a>, open: Mask, seed: u64) -> Self {
        let space = fit.structure.workspace();
        let (supports, scales) = (supports(fit, &space), scales(fit, &space));
        let dependence = separable::dependence(&space, &[fit.objective.node]);
        let (mut sites, mut left) = (Vec::new(), open);
        for (&id, side) in
            fit.nodes.iter().filter(|&&id| space[id].inputs.len() == 2).flat_map(|id| [(id, 0), (id, 1)])
        {
            let (own, data) = (space[id].inputs[side], space[id].inputs[1 - side]);
            let Some(support) = supports.get(&own).filter(|_| !supports.contains_key(&data)) else {
                continue;
            };
            let Some((meeting, pairs)) =
                (dependence[&own] & left != 0).then(|| meeting(&space, id, side)).flatten()
            else {
                continue;
            };
            for unknown in members(left) {
                let mut pairs =
                    pairs.iter().filter(|(entry, _)| support[*entry] >> unknown & 1 == 1).peekable();
                let Some(&&(entry, _)) = pairs.peek() else { continue };
                let (parameter, partners) = (Place { node: own, entry }, pairs.map(|pair| pair.1).collect());
                let (follows, scale) = (dependence[&data], scales.get(&id).copied());
                sites.push(Site { unknown, parameter, data, partners, follows, meeting, scale });
                left &= !(1 << unknown);
            }
        }
        let data =
            fit.nodes.iter().filter(|&&id| fit.is_data(id)).filter_map(|&id| constant_size(&space, id));
        let sizes = data.flat_map(|size| [1.0, size, 1.0 / size]).chain([1.0]).collect();
        Self { space, bounds: &fit.structure.bounds, supports, sites, sizes, open, random: Random::new(seed) }
    }

    /// Whether an unknown is a frequency, whose best value lies in one of many narrow basins.
    pub fn has_frequency(&self) -> bool {
        self.sites.iter().any(|site| site.scale.is_some_and(|scale| scale.is_angle))
    }

    /// One open unknown, with those that its scale follows from or sets, such as a peak's place and its width.
    pub fn some_unknowns(&mut self) -> Mask {
        let open: Vec<usize> = members(self.open).collect();
        let unknown = pick(&mut self.random, &open);
        let site = self.sites.iter().find(|site| site.unknown == unknown);
        let first = 1 << unknown | site.map_or(0, |site| site.follows & self.open);
        self.sites
            .iter()
            .fold(first, |mask, site| if site.follows & mask != 0 { mask | 1 << site.unknown } else { mask })
    }

    /// `x`, with one peak or step moved next to another, so that the two can part where one covered both.
    /// Peers are unknowns that meet the same data in the same way.
    pub fn beside_a_peer(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        const JITTER: f64 = 0.03;
        let sites = &self.sites;
        let shifts = || sites.iter().filter(|site| matches!(site.meeting, Meeting::Shift(_)));
        let pairs = shifts().flat_map(|a| shifts().map(move |b| (a, b)));
        let pairs: Vec<_> = pairs
            .filter(|(a, b)| a.unknown != b.unknown && a.data == b.data && a.meeting == b.meeting)
            .collect();
        if pairs.is_empty() {
            return None;
        }
        let ((moved, peer), mut x) = (pick(&mut self.random, &pairs), x.to_vec());
        let followers = |site: &Site| {
            let bit = 1 << site.unknown;
            sites.iter().filter(move |other| other.follows & bit != 0).map(|other| other.unknown)
        };
        followers(moved).zip(followers(peer)).for_each(|(own, other)| x[own] = x[other]);
        let data = tape::values(self.space.builder.graph(), &[moved.data], &x).swap_remove(0).data;
        let spread = pick(&mut self.random, &data) - pick(&mut self.random, &data);
        x[moved.unknown] = x[peer.unknown] + JITTER * spread;
        Some(x)
    }

    /// `x`, with the unknowns in `redrawn` drawn afresh.
    pub fn draw(&mut self, mut x: Vec<f64>, redrawn: Mask) -> Vec<f64> {
        for j in members(redrawn) {
            x[j] = mostly_positive(&mut self.random) * log_uniform(&mut self.random, 0.1, 10.0);
            x[j] = self.within_bounds(j, x[j]);
        }
        for k in 0..self.sites.len() {
            let site = &self.sites[k];
            if redrawn >> site.unknown & 1 == 0 {
                continue;
            }
            let data = tape::values(self.space.builder.graph(), &[site.data], &x).swap_remove(0).data;
            let size = pick(&mut self.random, &self.sizes);
            let target = site.target(site.partners.iter().map(|&entry| data[entry]), size, &mut self.random);
            let unknown = site.unknown;
            if let Some(value) = target
                .map(|target| self.inverted(site.parameter, unknown, target, &x))
                .filter(|it| it.is_finite())
            {
                x[unknown] = self.within_bounds(unknown, value);
            }
        }
        x
    }

    fn within_bounds(&mut self, j: usize, value: f64) -> f64 {
        let (lower, upper) = (self.bounds.lower[j], self.bounds.upper[j]);
        [value, -value].into_iter().find(|value| (lower..=upper).contains(value)).unwrap_or_else(|| {
            match upper - lower {
                width if width.is_finite() => lower + width * self.random.uniform(),
                _ if lower.is_finite() => lower + value.abs(),
                _ => upper - value.abs(),
            }
        })
    }

    /// The value of `unknown` at which `place` is `target`, or as near as its functions allow.
    fn inverted(&self, place: Place, unknown: usize, target: f64, x: &[f64]) -> f64 {
        let space = &self.space;
        let holds = |place: Place| self.supports[&place.node][place.entry] >> unknown & 1 == 1;
        let (inner, target) = match space[place.node].op {
            Op::Unary(function) => {
                let inverse = match function {
                    Unary::Scale(factor) => target / factor,
                    Unary::Square => target.abs().sqrt(),
                    Unary::Power(p) if p % 2.0 == 1.0 || p % 2.0 == -1.0 => {
                        target.signum() * target.abs().powf(1.0 / p)
                    }
                    Unary::Power(p) => target.abs().powf(1.0 / p),
                    Unary::Sqrt => target * target,
                    Unary::Exp => target.abs().ln(),
                    Unary::Log => target.exp(),
                    _ => target,
                };
                (space.operand(place, 0), inverse)
            }
            Op::Binary(function) => {
                let side = usize::from(!holds(space.operand(place, 0)));
                let sibling = space.operand(place, 1 - side);
                let other = tape::values(space.builder.graph(), &[sibling.node], x)[0].data[sibling.entry];
                let inverse = match (function, side) {
                    (Binary::Add, _) => target - other,
                    (Binary::Subtract, 0) => target + other,
                    (Binary::Subtract, _) => other - target,
                    (Binary::Multiply, _) if holds(sibling) => target.abs().sqrt(),
                    (Binary::Multiply, _) => target / other,
                    (Binary::Divide, 0) => target * other,
                    (Binary::Divide, _) => other / target,
                    (Binary::Power, 0) => target.abs().powf(1.0 / other),
                    (Binary::Power, _) => target.abs().ln() / other.ln(),
                    _ => target,
                };
                (space.operand(place, side), inverse)
            }
            _ => match source(space, place) {
                Some(inner) => (inner, target),
                None => return target,
            },
        };
        self.inverted(inner, unknown, target, x)
    }
}

impl Site {
    /// A value for P, given the entries of D. `size` stands in for a scale that the model does not tell.
    fn target(&self, data: impl Iterator<Item = f64>, size: f64, random: &mut Random) -> Option<f64> {
        let transformed = data.map(|value| match self.meeting {
            Meeting::Dividend => 1.0 / value,
            Meeting::Exponent => value.abs().ln(),
            _ => value,
        });
        let data: Vec<f64> = transformed.filter(|value| value.is_normal()).collect();
        let (low, high) =
            data.iter().fold((*data.first()?, data[0]), |(low, high), &it| (low.min(it), high.max(it)));
        let (entry, spread) = (pick(random, &data), high - low);
        let Scale { size, is_angle } = self.scale.unwrap_or(Scale { size, is_angle: false });
        let factor = match self.meeting {
            Meeting::Shift(_) if is_angle => return Some(size * PI * (2.0 * random.uniform() - 1.0)),
            // Where the sum changes its sign among the data, or else where it keeps it.
            Meeting::Shift(sign) if random.uniform() < 0.6 => {
                return Some(-sign * (entry + 0.01 * spread * random.normal()));
            }
            Meeting::Shift(sign) if random.uniform() < 0.3 => {
                return Some(-sign * pick(random, &[low - spread * 0.1, high + spread * 0.1]));
            }
            Meeting::Shift(sign) => {
                return Some(sign * mostly_positive(random) * entry * log_uniform(random, 0.03, 30.0));
            }
            Meeting::Exponent => {
                mostly_positive(random) * log_uniform(random, 0.1, 10.0) / pick(random, &[1.0, spread])
            }
            // From a part of one turn over all the data, up to half a turn from one point to the next.
            _ if is_angle => {
                let most = PI * data.len() as f64;
                let angles = [most * random.uniform(), log_uniform(random, 1.0, most)];
                size * pick(random, &angles) / spread
            }
            _ => {
                mostly_positive(random) * size * log_uniform(random, 0.1, 20.0)
                    / pick(random, &[entry.abs(), spread])
            }
        };
        Some(match self.meeting {
            Meeting::Divisor => 1.0 / factor,
            Meeting::Base => factor.exp(),
            _ => factor,
        })
    }
}

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[(random.uniform() * choices.len() as f64) as usize]
}

fn log_uniform(random: &mut Random, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.uniform())
}

fn mostly_positive(random: &mut Random) -> f64 {
    if random.uniform() < 0.65 { 1.0 } else { -1.0 }
}
