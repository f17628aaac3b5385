//! Builds graphs exactly as they are written, with no rewrite.

use std::cell::RefCell;
use std::sync::Arc;

use super::laws::check_derivatives;
use crate::expression::graph::{Binary, Graph, Grouping, Node, NodeId, Op, Reduction, Unary};
use crate::expression::tape::Tape;
use crate::fault::Span;
use crate::linalg::random::Random;
use crate::linalg::{Dense, Matrix, Shape, Sparse};

pub struct Builder {
    pub graph: RefCell<Graph>,
    /// A point with every entry between 0.2 and 0.8, where all functions are defined.
    pub point: RefCell<Vec<f64>>,
    random: RefCell<Random>,
}

impl Builder {
    pub fn new(seed: u64) -> Self {
        Self { graph: RefCell::default(), point: RefCell::default(), random: Random::new(seed).into() }
    }

    pub fn below(&self, bound: usize) -> usize {
        self.random.borrow_mut().below(bound)
    }

    pub fn pick<T: Clone>(&self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    pub fn shape(&self, id: NodeId) -> Shape {
        self.graph.borrow()[id].shape
    }

    /// A node's span starts at its number.
    pub fn node(&self, op: Op, inputs: &[NodeId], shape: Shape) -> NodeId {
        let mut graph = self.graph.borrow_mut();
        let span = Span::new(graph.len(), graph.len() + 1);
        graph.push(Node { op, inputs: inputs.to_vec(), shape, span })
    }

    pub fn dense(&self, rows: usize, cols: usize) -> Dense {
        Dense::from_fn(rows, cols, |_, _| 0.2 + 0.6 * self.random.borrow_mut().uniform())
    }

    /// About three entries in each row.
    pub fn sparse(&self, rows: usize, cols: usize) -> Sparse {
        let entry = |k: usize| ((k / 3) as u32, self.below(cols) as u32, self.random.borrow_mut().normal());
        Sparse::from_triplets(rows, cols, &(0..3 * rows).map(entry).collect::<Vec<_>>())
    }

    pub fn matrix(&self, sparse: bool, rows: usize, cols: usize) -> Matrix {
        if sparse { self.sparse(rows, cols).into() } else { self.dense(rows, cols).into() }
    }

    pub fn variable(&self, rows: usize, cols: usize) -> NodeId {
        let offset = self.point.borrow().len();
        self.point.borrow_mut().extend(self.dense(rows, cols).data);
        self.node(Op::Variable { offset }, &[], Shape::new(rows, cols))
    }

    pub fn constant(&self, matrix: impl Into<Matrix>) -> NodeId {
        let matrix = Arc::new(matrix.into());
        self.node(Op::Constant(matrix.clone()), &[], matrix.shape())
    }

    pub fn data(&self, rows: usize, cols: usize) -> NodeId {
        self.constant(self.dense(rows, cols))
    }

    pub fn unary(&self, op: Unary, x: NodeId) -> NodeId {
        self.node(Op::Unary(op), &[x], self.shape(x))
    }

    pub fn binary(&self, op: Binary, a: NodeId, b: NodeId) -> NodeId {
        let larger = if self.shape(a).len() >= self.shape(b).len() { a } else { b };
        self.node(Op::Binary(op), &[a, b], self.shape(larger))
    }

    pub fn product(&self, a: NodeId, transpose_left: bool, b: NodeId, transpose_right: bool) -> NodeId {
        let (left, right) = (self.shape(a), self.shape(b));
        let rows = if transpose_left { left.cols } else { left.rows };
        let shape = Shape::new(rows, if transpose_right { right.rows } else { right.cols });
        self.node(Op::MatMul { transpose_left, transpose_right }, &[a, b], shape)
    }

    pub fn times(&self, matrix: impl Into<Matrix>, x: NodeId) -> NodeId {
        self.product(self.constant(matrix), false, x, false)
    }

    pub fn quadratic(&self, sparse: bool, x: NodeId) -> NodeId {
        let half = self.matrix(sparse, self.shape(x).rows, self.shape(x).rows);
        self.node(Op::Quadratic(Arc::new(half.transposed().plus(1.0, &half))), &[x], Shape::SCALAR)
    }

    pub fn gather(&self, x: NodeId, indices: impl IntoIterator<Item = usize>) -> NodeId {
        let indices: Arc<[u32]> = indices.into_iter().map(|index| index as u32).collect();
        self.node(Op::Gather(indices.clone()), &[x], Shape::column(indices.len()))
    }

    pub fn concat(&self, parts: &[NodeId]) -> NodeId {
        self.node(Op::Concat, parts, Shape::column(parts.iter().map(|&part| self.shape(part).len()).sum()))
    }

    pub fn reduce(&self, reduction: Reduction, grouping: Grouping, x: NodeId) -> NodeId {
        let shape = match &grouping {
            Grouping::All => Shape::SCALAR,
            Grouping::Columns => Shape::new(1, self.shape(x).cols),
            Grouping::Rows => Shape::column(self.shape(x).rows),
            Grouping::Labels(labels) => {
                Shape::column(labels.iter().max().map_or(0, |&last| last as usize + 1))
            }
        };
        self.node(Op::Reduce(reduction, grouping), &[x], shape)
    }

    pub fn sum(&self, x: NodeId) -> NodeId {
        self.reduce(Reduction::Sum, Grouping::All, x)
    }

    pub fn sumsq(&self, x: NodeId) -> NodeId {
        self.reduce(Reduction::SumSq, Grouping::All, x)
    }

    /// A tape that has moved to the point.
    pub fn tape(&self, outputs: &[NodeId]) -> Tape {
        let point = self.point.borrow();
        let mut tape = Tape::new(&self.graph.borrow(), outputs, point.len());
        tape.sweeps.evaluate(&point, &mut vec![0.0; tape.sweeps.outputs()]);
        tape
    }

    /// Checks the node as an output, and inside a function that has curvature of its own.
    pub fn check(&self, node: NodeId, name: &str) {
        let bent = self.sum(self.unary(Unary::Atan, node));
        for outputs in [&[node][..], &[bent], &[bent, node]] {
            check_derivatives(&self.graph.borrow(), outputs, &self.point.borrow(), name);
        }
    }
}
