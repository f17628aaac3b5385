//! The operations of the graph. Entries are numbered by columns throughout.

use std::fmt::Debug;
use std::sync::Arc;

use crate::expression::atoms::matrix::{Domain, MatrixAtom, MatrixOp, OfSingularValues};
pub use crate::expression::atoms::unary::Unary;
use crate::fault::Span;
use crate::linalg::{Matrix, Shape, Sparse};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub usize);

#[derive(Clone, Debug)]
pub struct Node {
    pub op: Op,
    pub inputs: Vec<NodeId>,
    pub shape: Shape,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Op {
    /// Sparse only as a factor of `MatMul`, or where nothing that varies uses it.
    Constant(Arc<Matrix>),
    /// The unknowns from `offset` on.
    Variable {
        offset: usize,
    },
    Unary(Unary),
    /// Entry by entry; either input may be a scalar, a column or a row that broadcasts.
    Binary(Binary),
    MatMul {
        transpose_left: bool,
        transpose_right: bool,
    },
    /// trace(XᵀKX) for a symmetric K, so that value and gradient share one product.
    Quadratic(Arc<Matrix>),
    /// The sum of the entrywise product of two inputs of equal length.
    Dot,
    Transpose,
    /// The same entries in another shape.
    Reshape,
    /// Entry k is the input's entry `indices[k]`.
    Gather(Arc<[u32]>),
    /// The entries of all inputs, one input after the other.
    Concat,
    /// One result for each group of the input's entries.
    Reduce(Reduction, Grouping),
    Linear(Arc<dyn LinearOperator>),
    /// A registered function of a whole matrix, page by page.
    Matrix(MatrixOp),
}

impl Op {
    /// For a function of square matrices that is defined on the positive definite ones, but not on all: their
    /// size. They are the entries of its first input, one after the other.
    pub fn definite_size(&self) -> Option<usize> {
        match self {
            Op::Matrix(op) if matches!(op.atom.domain, Domain::Definite | Domain::Regular) => {
                Some(op.shapes[0].rows)
            }
            _ => None,
        }
    }

    /// Whether it is `nnz` or `rank`.
    pub fn is_count(&self) -> bool {
        match self {
            Op::Matrix(op) => op.atom.prox() == Some(OfSingularValues::Count),
            op => matches!(op, Op::Unary(Unary::NonZero)),
        }
    }

    /// The operation, if it applies `atom`.
    pub fn applying(&self, atom: &'static MatrixAtom) -> Option<MatrixOp> {
        match self {
            Op::Matrix(op) if op.is(atom) => Some(*op),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// For an exponent that varies or differs between entries.
    Power,
    /// The angle of (second input, first input), for complex logarithms and powers.
    Atan2,
    Max,
    Min,
    /// x log(x/y), and 0 at x = 0.
    RelativeEntropy,
    /// The second input where the first compares so with 0. Elsewhere 0, even if the second is undefined.
    Where(Comparison),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    pub fn holds(self, a: f64, b: f64) -> bool {
        match self {
            Comparison::Equal => a == b,
            Comparison::NotEqual => a != b,
            Comparison::Less => a < b,
            Comparison::AtMost => a <= b,
            Comparison::Greater => a > b,
            Comparison::AtLeast => a >= b,
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Comparison::Equal => Comparison::NotEqual,
            Comparison::NotEqual => Comparison::Equal,
            Comparison::Less => Comparison::AtLeast,
            Comparison::AtMost => Comparison::Greater,
            Comparison::Greater => Comparison::AtMost,
            Comparison::AtLeast => Comparison::Less,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reduction {
    Sum,
    SumSq,
    Norm2,
    LogSumExp,
    Product,
    Max,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Grouping {
    All,
    Columns,
    Rows,
    /// The group of each entry, below the length of the node.
    Labels(Arc<[u32]>),
}

impl Grouping {
    /// The group of entry `entry` of an input of shape `input`.
    pub fn group_of(&self, entry: usize, input: Shape) -> usize {
        match self {
            Grouping::All => 0,
            Grouping::Columns => entry / input.rows,
            Grouping::Rows => entry % input.rows,
            Grouping::Labels(labels) => labels[entry] as usize,
        }
    }
}

/// A linear map that is applied and never stored. Both directions overwrite `output`.
pub trait LinearOperator: Debug + Send + Sync {
    /// Equal for operators that compute the same map, and different otherwise.
    fn key(&self) -> String;
    fn apply(&self, input: &[f64], output: &mut [f64]);
    fn adjoint(&self, input: &[f64], output: &mut [f64]);
    /// The map's matrix, where that has only a few entries in each row.
    fn sparse(&self) -> Option<Sparse> {
        None
    }

    /// The matrix of its inverse, likewise.
    fn sparse_inverse(&self) -> Option<Sparse> {
        None
    }

    /// Whether each output is the plain sum of one or more inputs.
    fn is_sum(&self) -> bool {
        false
    }
}
