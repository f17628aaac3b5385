//! Turns constraints into pieces: bounded rows, and the sets that a bound on a nonsmooth function means.

use super::pieces::{Cover, Geometry, Pieces, Region, Role};
use super::probe::Probe;
use super::rows::Summand;
use super::spectral::SpectralNode;
use super::workspace::{Place, Workspace};
use crate::expression::graph::Relation;
use crate::expression::graph::{
    Binary, ConstraintKind, Grouping, NodeId, Op, Program, Reduction, Set, Unary, Value,
};
use crate::linalg::Shape;
use crate::manifold::{Closure, Condition, Kind, Layout};
use crate::problem::cones::NO_BOUND;
use crate::problem::prox::{Cardinality, Coupling, L1Ball, Radial, Scalar, Spectral};

/// Bounds pass through this many nested maxima. Each can double the rows, so deeper ones are lifted.
const MOST_NESTING: usize = 8;

/// The bounds that the constraints put on single unknowns.
#[derive(Clone)]
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Bounds {
    pub fn none(unknowns: usize) -> Self {
        Self { lower: vec![f64::NEG_INFINITY; unknowns], upper: vec![f64::INFINITY; unknowns] }
    }
}

pub fn bounds_of(relation: Relation) -> (f64, f64) {
    match relation {
        Relation::Equal => (0.0, 0.0),
        Relation::AtMost => (f64::NEG_INFINITY, 0.0),
        Relation::AtLeast => (0.0, f64::INFINITY),
    }
}

/// The bounds on s, given those on `scale` s + `offset`.
pub fn solve_bounds((lower, upper): (f64, f64), scale: f64, offset: f64) -> (f64, f64) {
    let [a, b] = [lower, upper].map(|bound| (bound - offset) / scale + 0.0);
    if scale > 0.0 { (a, b) } else { (b, a) }
}

struct Reader<'a> {
    space: &'a mut Workspace,
    pieces: Pieces,
    bounds: Bounds,
    role: Role,
}

pub fn read(space: &mut Workspace, program: &Program) -> (Pieces, Bounds) {
    let probe = Probe::of_equalities(space, program);
    let bounds = Bounds::none(program.unknowns);
    let mut reader = Reader { space, pieces: Pieces::default(), bounds, role: Role::Penalty };
    for (number, constraint) in program.constraints.iter().enumerate() {
        reader.role = Role::Constraint(number);
        reader.space.builder.span = constraint.span;
        match &constraint.kind {
            ConstraintKind::Member { value, set } => reader.membership(*value, set),
            ConstraintKind::Compare { gap, relation } => {
                for node in gap.parts() {
                    let implied = if *relation == Relation::Equal {
                        probe.implied(reader.space, *gap, node)
                    } else {
                        Vec::new()
                    };
                    for place in reader.space.places(node) {
                        if implied.get(place.entry) != Some(&true) {
                            reader.require(place, bounds_of(*relation), 0);
                        }
                    }
                }
            }
        }
    }
    (reader.pieces, reader.bounds)
}

impl Reader<'_> {
    fn require_all(&mut self, node: NodeId, bounds: (f64, f64)) {
        self.space.places(node).for_each(|place| self.require(place, bounds, 0));
    }

    fn require(&mut self, place: Place, (lower, upper): (f64, f64), nesting: usize) {
        let rows = self.space.rows(place.node);
        let row = rows.row(place.entry);
        let is_decided = row.terms.is_empty() || row.constant.is_infinite();
        let is_unbounded = lower == f64::NEG_INFINITY && upper == f64::INFINITY;
        if is_unbounded || (is_decided && lower <= row.constant && row.constant <= upper) {
            return;
        }
        if row.constant.is_infinite() {
            return self.contradict();
        }
        if let Some(selection) = self.space.selection(row) {
            let (lower, upper) = solve_bounds((lower, upper), selection.scale, selection.offset);
            let known =
                (&mut self.bounds.lower[selection.unknown], &mut self.bounds.upper[selection.unknown]);
            if lower.max(*known.0) <= upper.min(*known.1) {
                (*known.0, *known.1) = (lower.max(*known.0), upper.min(*known.1));
            }
        } else if lower - row.constant <= -NO_BOUND && upper - row.constant >= NO_BOUND {
            return;
        } else if let Some(first) =
            row.terms.first().filter(|_| row.constant.is_finite() && nesting < MOST_NESTING)
        {
            let alike = |term: &Summand| term.coefficient == first.coefficient && term.centre.is_none();
            let sources = || row.terms.iter().map(|term| term.source).collect::<Vec<_>>();
            let bounds = solve_bounds((lower, upper), first.coefficient, row.constant);
            if (self.space.traits(first.source.node).rough || self.is_wide_square(first.source))
                && row.terms.iter().all(alike)
                && self.restate_as_set(&sources(), bounds, nesting + 1).is_some()
            {
                return;
            }
        }
        self.pieces.push_scalar(Scalar::between(lower, upper), self.role, place);
    }

    /// Whether a place sums the squares of few affine entries of many unknowns. Its Hessian is then full, where a ball
    /// adds only those few rows.
    fn is_wide_square(&self, place: Place) -> bool {
        let (space, node) = (&*self.space, &self.space[place.node]);
        let (first, end) = space.traits(place.node).reach;
        matches!(node.op, Op::Reduce(Reduction::SumSq, _))
            && space.degree(node.inputs[0]) == 1
            && super::states::is_wide(space.len_of(node.inputs[0]), end - first)
    }

    /// Restates bounds on the sum of `sources`, if they are nodes for which that means a set.
    fn restate_as_set(
        &mut self,
        sources: &[Place],
        (lower, upper): (f64, f64),
        nesting: usize,
    ) -> Option<()> {
        let space = &*self.space;
        let (first, is_alone) = (sources[0], sources.len() == 1);
        let all_are =
            |function| sources.iter().all(|s| matches!(space[s.node].op, Op::Unary(f) if f == function));
        let caps = lower == f64::NEG_INFINITY && upper.is_finite();
        let caps_size = caps && upper >= 0.0;
        let operands = || sources.iter().map(|&source| space.operand(source, 0)).collect::<Vec<_>>();
        let (coupling, members) = match space[first.node].op.clone() {
            Op::Binary(Binary::Max) if is_alone && caps => {
                return self.require_each(self.both(first), (lower, upper), nesting);
            }
            Op::Binary(Binary::Min) if is_alone && upper == f64::INFINITY => {
                return self.require_each(self.both(first), (lower, upper), nesting);
            }
            Op::Reduce(Reduction::Max, _) if is_alone && caps => {
                return self.require_each(space.members(first), (lower, upper), nesting);
            }
            Op::Unary(Unary::Abs) if all_are(Unary::Abs) && caps_size => match is_alone || upper == 0.0 {
                true => return self.require_each(operands(), (-upper, upper), nesting),
                false => (Coupling::L1Ball(L1Ball { radius: upper }), operands()),
            },
            Op::Reduce(Reduction::Norm2, _) if is_alone && lower <= 0.0 && upper == 0.0 => {
                return self.require_each(space.members(first), (0.0, 0.0), nesting);
            }
            Op::Reduce(Reduction::Norm2, _) if is_alone && caps_size => {
                (Coupling::Radial(Radial::ball(upper)), space.members(first))
            }
            Op::Reduce(Reduction::SumSq, _)
                if is_alone && caps && upper > 0.0 && self.is_wide_square(first) =>
            {
                (Coupling::Radial(Radial::ball(upper.sqrt())), space.members(first))
            }
            Op::Reduce(Reduction::Norm2, _) if is_alone && lower > 0.0 => {
                let node = self.space.builder.unary(Unary::Square, first.node);
                return self.require_each(
                    vec![Place { node, ..first }],
                    (lower * lower, upper * upper.abs()),
                    nesting,
                );
            }
            op if op.is_count() && caps && upper < 0.0 => {
                self.contradict();
                return Some(());
            }
            Op::Unary(Unary::NonZero) if all_are(Unary::NonZero) && caps => {
                let (members, width) = self.counted(operands());
                (Cardinality::at_most(upper, width), members)
            }
            Op::Matrix(_) if is_alone && caps_size => {
                (SpectralNode::find(space, first.node)?.bounded(upper), space.members(first))
            }
            _ => return None,
        };
        self.pieces.push_unit(coupling, self.role, members);
        Some(())
    }

    /// Stands for a constraint that no point meets, with a row that is finite everywhere: 0 ≥ 1.
    fn contradict(&mut self) {
        let zero = Place { node: self.space.builder.scalar(0.0), entry: 0 };
        self.pieces.push_scalar(Scalar::between(1.0, f64::INFINITY), self.role, zero);
    }

    fn both(&self, place: Place) -> Vec<Place> {
        vec![self.space.operand(place, 0), self.space.operand(place, 1)]
    }

    fn require_each(&mut self, places: Vec<Place>, bounds: (f64, f64), nesting: usize) -> Option<()> {
        places.into_iter().for_each(|place| self.require(place, bounds, nesting));
        Some(())
    }

    /// What is counted by counting `places`: the groups under them, if they are norms of equally many entries.
    fn counted(&self, places: Vec<Place>) -> (Vec<Place>, usize) {
        let group = |place: &Place| {
            let rows = self.space.rows(place.node);
            let source =
                rows.row(place.entry).single().filter(|_| rows.row(place.entry).constant == 0.0)?.source;
            let is_norm =
                matches!(self.space[source.node].op, Op::Reduce(Reduction::Norm2 | Reduction::SumSq, _));
            is_norm.then(|| self.space.members(source))
        };
        match places.iter().map(group).collect::<Option<Vec<_>>>() {
            Some(groups)
                if groups.iter().all(|group| !group.is_empty() && group.len() == groups[0].len()) =>
            {
                (groups.concat(), groups[0].len())
            }
            _ => (places, 1),
        }
    }

    fn membership(&mut self, value: Value, set: &Set) {
        let shape = self.space[value.re].shape;
        let places: Vec<Place> = value.parts().flat_map(|part| self.space.places(part)).collect();
        let builder = &mut self.space.builder;
        let per_column = Shape::new(1, shape.cols);
        match set {
            Set::Box { lower, upper } => {
                places
                    .iter()
                    .for_each(|&place| self.require(place, (lower[place.entry], upper[place.entry]), 0));
            }
            Set::Ball(radius) => {
                self.pieces.push_unit(Coupling::Radial(Radial::ball(*radius)), self.role, places)
            }
            Set::Psd => self.pieces.push_unit(
                Coupling::Spectral(Spectral::psd(shape.rows, value.im.is_some())),
                self.role,
                places,
            ),
            Set::Simplex => {
                let sums = builder.reduce(Reduction::Sum, Grouping::Columns, value.re, per_column);
                self.require_all(value.re, (0.0, f64::INFINITY));
                self.require_all(sums, (1.0, 1.0));
            }
            Set::Manifold { name, pages } => self.manifold(value, &places, Kind::named(name), *pages),
        }
    }

    /// Adds the manifold's conditions, and its points if the value's entries are plain unknowns.
    fn manifold(&mut self, value: Value, places: &[Place], kind: &Kind, pages: usize) {
        let layout =
            kind.layout(Layout { shape: self.space[value.re].shape, complex: value.im.is_some() }, pages);
        let first = self.pieces.members.len();
        let factor = (kind.factor)(layout).expect("lowering has checked the layout");
        // Spheres are read off their rows, which may be of scaled unknowns too.
        let is_sphere = factor.closure() == Closure::Sphere;
        let mut signs = 0..0;
        for condition in (kind.conditions)(&mut self.space.builder, value, layout) {
            let mut bound = |node: NodeId, lower: f64, upper: f64| match is_sphere {
                true => self.require_all(node, (lower, upper)),
                false => self.pieces.push_scalars(
                    Scalar::between(lower, upper),
                    self.role,
                    self.space.places(node),
                ),
            };
            match condition {
                Condition::Equal(node, level) => bound(node, level, level),
                Condition::Nonnegative(node) => bound(node, 0.0, f64::INFINITY),
                Condition::Component(node) => {
                    bound(node, 0.0, f64::INFINITY);
                    signs = self.pieces.members.len() - self.space.len_of(node)..self.pieces.members.len();
                }
                Condition::Semidefinite(page) => self.membership(page, &Set::Psd),
            }
        }
        let Some(unknowns) = self.plain_unknowns(places).filter(|_| !is_sphere) else { return };
        self.pieces.covers[first..].fill(Cover::Region(self.pieces.regions.len()));
        self.pieces.covers[signs].fill(Cover::Component);
        let count = unknowns.len() / layout.len();
        for k in 0..count {
            let (geometry, unknowns) =
                (Geometry::Manifold(factor.clone()), layout.places(k, count).map(|i| unknowns[i]));
            self.pieces.add_region(Region {
                geometry,
                unknowns: unknowns.collect(),
                shifts: Vec::new(),
                recognised: false,
            });
        }
    }

    /// The unknowns that the places are, if they are distinct and on no manifold yet.
    fn plain_unknowns(&self, places: &[Place]) -> Option<Vec<usize>> {
        let plain = |place: &Place| {
            let selection = self.space.selection(self.space.rows(place.node).row(place.entry))?;
            (selection.scale == 1.0 && selection.offset == 0.0).then_some(selection.unknown)
        };
        let unknowns: Vec<usize> = places.iter().map(plain).collect::<Option<_>>()?;
        let mut sorted = unknowns.clone();
        sorted.sort_unstable();
        (sorted.is_sorted_by(|a, b| a < b) && !self.pieces.is_on_manifold(&unknowns)).then_some(unknowns)
    }
}
