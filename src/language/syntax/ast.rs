//! The syntax tree. grammar/opt.ebnf is the reference grammar.

pub use crate::expression::graph::{Comparison, Relation, Sense};
use crate::fault::Span;

#[derive(Clone, Debug, PartialEq)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum StatementKind {
    /// Without a value, it must be given one from outside.
    Param {
        name: Name,
        value: Option<Expr>,
    },
    Var {
        name: Name,
        sizes: Vec<Expr>,
        complex: bool,
        set: Option<SetExpr>,
        init: Option<Expr>,
    },
    Let {
        name: Name,
        value: Expr,
    },
    Def {
        name: Name,
        parameters: Vec<Name>,
        body: Expr,
    },
    Objective {
        sense: Sense,
        value: Expr,
    },
    /// One constraint. A `subject to` block gives one statement for each of its lines.
    Constraint {
        label: Option<Name>,
        body: ConstraintBody,
        loops: Option<Loops>,
    },
    Report {
        name: Name,
        value: Expr,
    },
    /// The horizontal axis, and what is drawn against it.
    Plot {
        values: Vec<Expr>,
    },
    Option {
        name: Name,
        value: Expr,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct SetExpr {
    pub name: Name,
    pub arguments: Vec<Expr>,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ConstraintBody {
    Compare {
        left: Expr,
        relation: Relation,
        right: Expr,
    },
    /// `low <= middle <= high`; a chain of `>=` is stored turned round.
    Chain {
        low: Expr,
        middle: Expr,
        high: Expr,
    },
    /// `a << b << ...` in the order of semidefinite matrices; a chain of `>>` is stored turned round.
    Semidefinite(Vec<Expr>),
    Member {
        value: Expr,
        set: SetExpr,
    },
}

/// `for i in 1:n, j in 1:n if i < j`; the last loop runs fastest.
#[derive(Clone, Debug, PartialEq)]
pub struct Loops {
    pub ranges: Vec<(Name, Expr)>,
    pub condition: Option<Box<Condition>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    pub left: Expr,
    pub comparison: Comparison,
    pub right: Expr,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExprKind {
    Number(f64),
    Text(String),
    /// A name; `end` inside an index is one too.
    Name(String),
    Negate(Box<Expr>),
    /// A run of `+ -`, or of `* / .* ./ \`, applied from the left. It is flat, so that a sum of a
    /// hundred thousand terms nests no deeper than a sum of two.
    Operations {
        first: Box<Expr>,
        rest: Vec<(Operator, Expr)>,
    },
    /// `^`, or `.^` when `entrywise`.
    Power {
        base: Box<Expr>,
        exponent: Box<Expr>,
        entrywise: bool,
    },
    Transpose(Box<Expr>),
    /// Only inside brackets.
    Compare(Box<Condition>),
    Range {
        first: Box<Expr>,
        step: Option<Box<Expr>>,
        last: Box<Expr>,
    },
    /// `None` is a bare `:`.
    Index {
        base: Box<Expr>,
        indices: Vec<Option<Expr>>,
    },
    Call {
        function: Name,
        arguments: Vec<Expr>,
        keywords: Vec<(Name, Expr)>,
    },
    /// The rows between `;`. A single row, `[1, 2, 3]`, means a column.
    Matrix(Vec<Vec<Expr>>),
    /// `[e for ...]`.
    Comprehension {
        body: Box<Expr>,
        loops: Loops,
    },
    /// `e for ...` as the only argument of a call.
    Generator {
        body: Box<Expr>,
        loops: Loops,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    EntrywiseMultiply,
    EntrywiseDivide,
    /// `A \ b`.
    Solve,
}
