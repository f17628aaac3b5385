//! Builds graph nodes in a normal form: equal nodes are shared, constants are folded, and spellings
//! of one formula are rewritten into the same nodes. Shapes are the caller's to check.
//!
//! In the normal form, constant scalar factors, reshapes and transposes sit as far out as they can.
//! A constant is the first input of `Multiply` and `Dot`, and the second of `Add`, `Max` and `Min`.

mod binary;
mod blocks;
mod fold;
mod layout;
mod logarithm;
mod matrix;
mod product;
mod reduce;
mod restrict;
mod table;
mod unary;

use std::collections::HashMap;
use std::sync::Arc;

pub use binary::broadcast;
pub use logarithm::Tails;
pub use product::mirrors;
pub use table::fingerprint;

use crate::budget::{Budget, check_size};
use crate::expression::graph::{Graph, LinearOperator, Node, NodeId, Op};
use crate::fault::{Fallible, Fault, Span};
use crate::linalg::{Dense, Matrix, Shape};
use table::Table;

#[derive(Clone, Debug, Default)]
pub struct Builder {
    graph: Graph,
    table: Table,
    /// The place in the text that new nodes are given.
    pub span: Span,
    pub budget: Budget,
    pub tails: Tails,
    refusal: Option<Fault>,
}

impl std::ops::Index<NodeId> for Builder {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.graph[id]
    }
}

impl Builder {
    /// Goes on building `graph`, whose nodes keep their numbers.
    pub fn new(graph: Graph) -> Self {
        let mut table = Table::default();
        (0..graph.len())
            .for_each(|index| table.push(table::hash(&graph[NodeId(index)]), &graph[NodeId(index)]));
        Self { graph, table, ..Self::default() }
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn into_graph(self) -> Graph {
        self.graph
    }

    /// Fails if a constant was too large or took too long since the last call. The nodes built in
    /// that time have the right shapes, but must not be evaluated.
    pub fn check(&mut self) -> Fallible<()> {
        self.refusal.take().map_or(Ok(()), Err)
    }

    /// The numbers and indices stored in all nodes.
    pub fn entries_held(&self) -> usize {
        self.table.entries_held()
    }

    /// Forgets every node after the first `len`.
    pub fn truncate(&mut self, len: usize) {
        while self.graph.len() > len {
            self.graph.pop();
            self.table.pop();
        }
    }

    pub fn shape(&self, id: NodeId) -> Shape {
        self[id].shape
    }

    pub fn as_constant(&self, id: NodeId) -> Option<&Arc<Matrix>> {
        match &self[id].op {
            Op::Constant(matrix) => Some(matrix),
            _ => None,
        }
    }

    pub fn is_constant(&self, id: NodeId) -> bool {
        self.as_constant(id).is_some()
    }

    /// The number in every entry of a constant, if they are all the same.
    pub fn as_uniform(&self, id: NodeId) -> Option<f64> {
        let matrix = self.as_constant(id)?;
        let stored = matrix.stored();
        let first = if stored.len() < matrix.shape().len() { 0.0 } else { *stored.first()? };
        stored.iter().all(|&entry| entry == first).then_some(first)
    }

    pub fn constant(&mut self, matrix: impl Into<Matrix>) -> NodeId {
        self.shared_constant(Arc::new(matrix.into()))
    }

    pub fn shared_constant(&mut self, matrix: Arc<Matrix>) -> NodeId {
        let shape = matrix.shape();
        if matrix.is_sparse() && shape.is_scalar() {
            return self.scalar(matrix.get(0, 0));
        }
        self.intern(Op::Constant(matrix), Vec::new(), shape)
    }

    pub fn scalar(&mut self, value: f64) -> NodeId {
        self.constant(Dense::scalar(value))
    }

    pub fn filled(&mut self, shape: Shape, value: f64) -> NodeId {
        self.computed(shape, |_| Dense::new(shape.rows, shape.cols, vec![value; shape.len()]))
    }

    pub fn variable(&mut self, offset: usize, shape: Shape) -> NodeId {
        self.intern(Op::Variable { offset }, Vec::new(), shape)
    }

    pub fn linear(&mut self, operator: Arc<dyn LinearOperator>, input: NodeId, shape: Shape) -> NodeId {
        let (factor, input) = self.split_scale(input);
        let image = self.finish(Op::Linear(operator), vec![input], shape);
        self.scale(factor, image)
    }

    /// Builds any operation through its own constructor.
    pub fn node(&mut self, op: Op, inputs: &[NodeId], shape: Shape, span: Span) -> NodeId {
        self.span = span;
        let built = match op {
            Op::Constant(matrix) => self.shared_constant(matrix),
            Op::Variable { offset } => self.variable(offset, shape),
            Op::Unary(function) => self.unary(function, inputs[0]),
            Op::Binary(function) => self.binary(function, inputs[0], inputs[1]),
            Op::MatMul { transpose_left, transpose_right } => {
                self.matmul(inputs[0], transpose_left, inputs[1], transpose_right)
            }
            Op::Quadratic(matrix) => self.quadratic(matrix, inputs[0]),
            Op::Dot => self.dot(inputs[0], inputs[1]),
            Op::Transpose => self.transpose(inputs[0]),
            Op::Reshape => inputs[0],
            Op::Gather(indices) => self.gather(inputs[0], indices.iter().map(|&k| k as usize), shape),
            Op::Concat => self.concat(inputs, shape),
            Op::Reduce(reduction, grouping) => self.reduce(reduction, grouping, inputs[0], shape),
            Op::Linear(operator) => self.linear(operator, inputs[0], shape),
            Op::Matrix(op) => self.matrix(op, inputs),
        };
        self.reshape(built, shape)
    }

    pub fn reachable(&self, roots: &[NodeId]) -> Vec<NodeId> {
        self.graph.reachable(roots)
    }

    /// Builds `roots` again with some nodes replaced by others of the same shape. The replacements
    /// themselves are taken as they are.
    pub fn substitute(&mut self, roots: &[NodeId], replacements: &HashMap<NodeId, NodeId>) -> Vec<NodeId> {
        let mut renamed = replacements.clone();
        for id in self.reachable(roots) {
            if !renamed.contains_key(&id) && self[id].inputs.iter().any(|input| renamed.contains_key(input)) {
                let Node { op, mut inputs, shape, span } = self[id].clone();
                inputs.iter_mut().for_each(|input| *input = *renamed.get(input).unwrap_or(input));
                let rebuilt = self.node(op, &inputs, shape, span);
                renamed.insert(id, rebuilt);
            }
        }
        roots.iter().map(|root| *renamed.get(root).unwrap_or(root)).collect()
    }

    pub fn split_scale(&self, id: NodeId) -> (f64, NodeId) {
        self.graph.split_scale(id)
    }

    /// The same node, stored densely if it is a sparse constant.
    pub fn densified(&mut self, id: NodeId) -> NodeId {
        match self.as_constant(id).filter(|matrix| matrix.is_sparse()).cloned() {
            Some(matrix) => self.computed(matrix.shape(), |_| matrix.dense().into_owned()),
            None => id,
        }
    }

    /// Adds a node that no rewrite applies to, or its value if its inputs are constant.
    fn finish(&mut self, op: Op, mut inputs: Vec<NodeId>, shape: Shape) -> NodeId {
        if shape.len() == 0 {
            return self.filled(shape, 0.0);
        }
        if inputs.iter().all(|&input| self.is_constant(input)) && !self.tails.defers(&op) {
            return self.fold(op, inputs, shape);
        }
        if let Err(fault) = check_size(shape.rows, shape.cols) {
            return self.refuse(fault, shape);
        }
        if !matches!(op, Op::MatMul { .. }) {
            inputs.iter_mut().for_each(|input| *input = self.densified(*input));
        }
        self.intern(op, inputs, shape)
    }

    /// A dense constant, computed only if there is room and time for it.
    fn computed(&mut self, shape: Shape, compute: impl FnOnce(&Self) -> Dense) -> NodeId {
        match check_size(shape.rows, shape.cols) {
            Ok(_) => self.constant(compute(self)),
            Err(fault) => self.refuse(fault, shape),
        }
    }

    /// Keeps the fault for [`Builder::check`], and gives a stand-in that is never folded.
    fn refuse(&mut self, fault: Fault, shape: Shape) -> NodeId {
        self.refusal.get_or_insert(fault.at(self.span));
        self.variable(usize::MAX, shape)
    }

    fn intern(&mut self, op: Op, inputs: Vec<NodeId>, shape: Shape) -> NodeId {
        let node = Node { op, inputs, shape, span: self.span };
        let hash = table::hash(&node);
        if let Some(id) = self.table.candidates(hash).find(|&id| table::same(&self[id], &node)) {
            return id;
        }
        self.table.push(hash, &node);
        self.graph.push(node)
    }
}
