//! A whole model, with its expressions as nodes of one graph.

use indexmap::IndexMap;

use super::{Graph, NodeId};
use crate::fault::Span;
use crate::linalg::{Array, Shape};

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub graph: Graph,
    pub variables: IndexMap<String, Variable>,
    /// The number of real unknowns.
    pub unknowns: usize,
    pub objective: Option<Objective>,
    /// Includes the `in SET` of each `var`.
    pub constraints: Vec<Constraint>,
    pub reports: IndexMap<String, Value>,
    /// For the reports that are stacks.
    pub report_pages: IndexMap<String, usize>,
    pub options: IndexMap<String, (Setting, Span)>,
}

/// A real or complex matrix in the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value {
    pub re: NodeId,
    pub im: Option<NodeId>,
}

impl Value {
    pub fn real(re: NodeId) -> Self {
        Self { re, im: None }
    }

    /// The real part, then the imaginary part if there is one.
    pub fn parts(self) -> impl Iterator<Item = NodeId> + Clone {
        std::iter::once(self.re).chain(self.im)
    }

    pub fn parts_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        std::iter::once(&mut self.re).chain(&mut self.im)
    }
}

#[derive(Clone, Debug)]
pub struct Variable {
    /// For a stack, that of all its pages side by side.
    pub shape: Shape,
    /// Set for a stack. Its `in SET` is one constraint for each page.
    pub pages: Option<usize>,
    /// Where its real parts start among the unknowns. Imaginary parts follow them all.
    pub offset: usize,
    pub value: Value,
    /// Dense, and already of the variable's shape.
    pub init: Option<Array>,
    /// It is one of the two factors of a `low_rank` variable, which follow each other.
    pub is_factor: bool,
    pub span: Span,
}

impl Variable {
    /// Where its real and imaginary parts lie among the unknowns.
    pub fn unknowns(&self) -> std::ops::Range<usize> {
        self.offset..self.offset + self.shape.len() * self.value.parts().count()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Objective {
    pub sense: Sense,
    pub node: NodeId,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Constraint {
    /// The two halves of a chain share a label and a span.
    pub label: Option<String>,
    pub kind: ConstraintKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ConstraintKind {
    /// `gap REL 0`, entry by entry, where `gap` is the left side minus the right. A `for` gives one
    /// column, case after case. A chain gives `middle - low >= 0` and `middle - high <= 0`, whose
    /// bounds may be infinite. Only an equality may be complex.
    Compare {
        gap: Value,
        relation: Relation,
    },
    Member {
        value: Value,
        set: Set,
    },
}

#[derive(Clone, Debug)]
pub enum Set {
    /// One of the registry's, on each of the pages that stand side by side in the value.
    Manifold {
        name: &'static str,
        pages: usize,
    },
    Simplex,
    /// One bound for each entry. `nonneg` is a box.
    Box {
        lower: Vec<f64>,
        upper: Vec<f64>,
    },
    Ball(f64),
    Psd,
}

/// The value of an `option`.
#[derive(Clone, Debug, PartialEq)]
pub enum Setting {
    Number(f64),
    Text(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sense {
    Minimize,
    Maximize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Relation {
    Equal,
    AtMost,
    AtLeast,
}
