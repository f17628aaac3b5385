//! The graph under analysis, with facts about its nodes that are worked out on demand.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Index;
use std::rc::Rc;

use super::rows::Rows;
use crate::expression::graph::{Binary, Grouping, Node, NodeId, Op, Reduction, Unary};
use crate::expression::rewrite::Builder;
use crate::linalg::{Dense, Shape};

/// One entry of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub node: NodeId,
    pub entry: usize,
}

/// The degree of everything that is not a polynomial of degree 2 or less.
pub const HIGHER: u8 = 3;

#[derive(Clone, Copy, Debug)]
pub struct Traits {
    pub degree: u8,
    /// It depends on a nonsmooth node, or on a root, which may be an `lq` penalty.
    pub rough: bool,
    /// The unknowns that it depends on lie in this range.
    pub reach: (usize, usize),
}

/// The entries of a reduction's input, sorted by group.
pub struct Groups {
    starts: Vec<usize>,
    members: Vec<usize>,
}

impl Groups {
    /// Sorts 0..`len` into `count` groups.
    pub fn new(len: usize, count: usize, group_of: impl Fn(usize) -> usize) -> Self {
        let mut starts = vec![0; count + 1];
        (0..len).for_each(|k| starts[group_of(k) + 1] += 1);
        (0..count).for_each(|group| starts[group + 1] += starts[group]);
        let (mut next, mut members) = (starts.clone(), vec![0; len]);
        for k in 0..len {
            let slot = &mut next[group_of(k)];
            members[*slot] = k;
            *slot += 1;
        }
        Self { starts, members }
    }

    pub fn of(&self, group: usize) -> &[usize] {
        &self.members[self.starts[group]..self.starts[group + 1]]
    }
}

/// By the number of the node.
pub type KnownRows = Vec<Option<Rows>>;

pub struct Workspace {
    pub builder: Builder,
    traits: RefCell<Vec<Traits>>,
    groups: RefCell<HashMap<NodeId, Rc<Groups>>>,
    /// By the number of the node, since this is looked up for each entry.
    pub(super) rows: RefCell<Vec<Option<Rc<Rows>>>>,
}

impl Index<NodeId> for Workspace {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.builder[id]
    }
}

pub fn is_kink(op: &Op) -> bool {
    match op {
        Op::Unary(function) => function.has_kink(),
        Op::Binary(function) => matches!(function, Binary::Max | Binary::Min | Binary::Where(_)),
        Op::Reduce(reduction, _) => matches!(reduction, Reduction::Norm2 | Reduction::Max),
        Op::Matrix(op) => op.atom.kink.is_some(),
        _ => false,
    }
}

/// The exponent q, if `op` is x^q with 0 < q < 1.
pub fn root_exponent(op: &Op) -> Option<f64> {
    match *op {
        Op::Unary(Unary::Sqrt) => Some(0.5),
        Op::Unary(Unary::Power(q)) if 0.0 < q && q < 1.0 => Some(q),
        _ => None,
    }
}

/// The entry of an operand of shape `input` that entry `entry` of an entrywise result reads.
pub fn broadcast_entry(entry: usize, result: Shape, input: Shape) -> usize {
    match input {
        _ if input.len() == result.len() => entry,
        Shape::SCALAR => 0,
        Shape { cols: 1, .. } => entry % result.rows,
        _ => entry / result.rows,
    }
}

impl Workspace {
    pub fn new(builder: Builder) -> Self {
        Self { builder, traits: RefCell::default(), groups: RefCell::default(), rows: RefCell::default() }
    }

    /// The graph, and the rows that have been written out.
    pub fn into_parts(self) -> (Builder, KnownRows) {
        (self.builder, self.rows.into_inner().into_iter().map(|rows| Rc::into_inner(rows?)).collect())
    }

    pub fn knowing(self, rows: KnownRows) -> Self {
        Self { rows: RefCell::new(rows.into_iter().map(|rows| rows.map(Rc::new)).collect()), ..self }
    }

    pub fn len_of(&self, id: NodeId) -> usize {
        self[id].shape.len()
    }

    /// As [`Op::definite_size`].
    pub fn definite_size(&self, id: NodeId) -> Option<usize> {
        self[id].op.definite_size()
    }

    pub fn degree(&self, id: NodeId) -> u8 {
        self.traits(id).degree
    }

    pub fn traits(&self, id: NodeId) -> Traits {
        let mut known = self.traits.borrow_mut();
        while known.len() <= id.0 {
            let next = traits_of(&self[NodeId(known.len())], &known);
            known.push(next);
        }
        known[id.0]
    }

    /// The groups of a reduction, or the pages of a matrix function. Any other node has one, of all entries of its first input.
    pub fn groups(&self, id: NodeId) -> Rc<Groups> {
        let input = self[self[id].inputs[0]].shape;
        let grouping = match &self[id].op {
            Op::Reduce(_, grouping) => grouping,
            Op::Matrix(op) if op.pages > 1 => &Grouping::Columns,
            _ => &Grouping::All,
        };
        let sort = || Rc::new(Groups::new(input.len(), self.len_of(id), |k| grouping.group_of(k, input)));
        self.groups.borrow_mut().entry(id).or_insert_with(sort).clone()
    }

    /// The entries of its first input that an entry of a reduction or matrix function reads.
    pub fn members(&self, place: Place) -> Vec<Place> {
        let node = self[place.node].inputs[0];
        self.groups(place.node).of(place.entry).iter().map(|&entry| Place { node, entry }).collect()
    }

    /// The entry of input `k` that an entry of an entrywise node reads.
    pub fn operand(&self, place: Place, k: usize) -> Place {
        let node = self[place.node].inputs[k];
        Place { node, entry: broadcast_entry(place.entry, self[place.node].shape, self[node].shape) }
    }

    pub fn places(&self, node: NodeId) -> impl Iterator<Item = Place> + Clone + use<> {
        (0..self.len_of(node)).map(move |entry| Place { node, entry })
    }

    /// The unknown that an entry of a variable is.
    pub fn unknown(&self, place: Place) -> Option<usize> {
        if let Op::Variable { offset } = self[place.node].op { Some(offset + place.entry) } else { None }
    }

    /// The entries of `node` at `entries`, as a column unless they are all of it in order.
    pub fn pick(&mut self, node: NodeId, entries: &[usize]) -> NodeId {
        if entries.iter().copied().eq(0..self.len_of(node)) {
            return node;
        }
        self.builder.span = self[node].span;
        self.builder.gather(node, entries.iter().copied(), Shape::column(entries.len()))
    }

    pub fn constant(&mut self, shape: Shape, values: Vec<f64>) -> NodeId {
        self.builder.constant(Dense::new(shape.rows, shape.cols, values))
    }
}

fn traits_of(node: &Node, known: &[Traits]) -> Traits {
    let inputs = || node.inputs.iter().map(|input| known[input.0]);
    let degree = |k: usize| known[node.inputs[k].0].degree;
    let highest = inputs().map(|input| input.degree).max().unwrap_or(0);
    let degree = match &node.op {
        Op::Variable { .. } => 1,
        _ if highest == 0 => 0,
        Op::Unary(Unary::Scale(_)) | Op::Binary(Binary::Add | Binary::Subtract) => highest,
        Op::Transpose | Op::Reshape | Op::Gather(_) | Op::Concat | Op::Linear(_) => highest,
        Op::Reduce(Reduction::Sum, _) => highest,
        Op::Binary(Binary::Divide) if degree(1) == 0 => highest,
        Op::Binary(Binary::Multiply) | Op::MatMul { .. } | Op::Dot => degree(0) + degree(1),
        Op::Unary(Unary::Square) | Op::Reduce(Reduction::SumSq, _) | Op::Quadratic(_) => 2 * highest,
        _ => HIGHER,
    };
    let own = match node.op {
        Op::Variable { offset } => (offset, offset + node.shape.len()),
        _ => (usize::MAX, 0),
    };
    Traits {
        degree: degree.min(HIGHER),
        rough: is_kink(&node.op) || root_exponent(&node.op).is_some() || inputs().any(|input| input.rough),
        reach: inputs().fold(own, |(from, to), input| (from.min(input.reach.0), to.max(input.reach.1))),
    }
}
