//! Evaluates the constraints as the user wrote them, so that no rewrite can hide a violation.

use crate::expression::graph::Relation;
use crate::expression::graph::{Binary, Constraint, ConstraintKind, NodeId, Op, Program, Set, Value};
use crate::expression::tape;
use crate::linalg::vector::{max_abs, norm};
use crate::linalg::{Dense, DenseCholesky, Matrix, rounding_margin};
use crate::manifold::{Kind, Layout};
use std::collections::HashMap;

/// How far one constraint is from holding.
pub struct Compliance {
    pub violation: f64,
    /// The worst entry's violation over the size of its own two sides.
    pub relative: f64,
}

/// The constraint's value, and the two sides whose difference it is.
fn parts(program: &Program, constraint: &Constraint) -> (Value, Vec<NodeId>) {
    let (ConstraintKind::Compare { gap: value, .. } | ConstraintKind::Member { value, .. }) = constraint.kind;
    let node = &program.graph[value.re];
    (
        value,
        if matches!(node.op, Op::Binary(Binary::Add | Binary::Subtract)) {
            node.inputs.clone()
        } else {
            Vec::new()
        },
    )
}

/// All that [`Compliance::of`] reads.
pub fn nodes_of(program: &Program) -> Vec<NodeId> {
    let all = program.constraints.iter().map(|constraint| parts(program, constraint));
    all.flat_map(|(value, sides)| value.parts().chain(sides)).collect()
}

impl Compliance {
    /// No side counts as smaller than `floor`.
    pub fn of(
        program: &Program,
        constraint: &Constraint,
        value_of: &dyn Fn(NodeId) -> Dense,
        floor: f64,
    ) -> Self {
        let (value, sides) = parts(program, constraint);
        let (re, im) = (value_of(value.re), value.im.map(value_of));
        let relation = match &constraint.kind {
            ConstraintKind::Compare { relation, .. } => relation,
            ConstraintKind::Member { set, .. } => {
                let (violation, size) = (
                    distance_from(set, &re, im.as_ref()),
                    if matches!(set, Set::Psd) { max_abs(&re.data) } else { 0.0 },
                );
                return Self { violation, relative: violation / size.max(floor) };
            }
        };
        let excess = |k: usize| match relation {
            Relation::Equal => re.data[k].hypot(im.as_ref().map_or(0.0, |im| im.data[k])),
            Relation::AtMost => re.data[k],
            Relation::AtLeast => -re.data[k],
        };
        let sides: Vec<Dense> = sides.into_iter().map(value_of).collect();
        let size = |k: usize| {
            let entries =
                sides.iter().map(|side| side[(k % re.rows % side.rows, k / re.rows % side.cols)].abs());
            entries.filter(|entry| entry.is_finite()).fold(floor, f64::max)
        };
        let entries = || 0..re.data.len();
        Self {
            violation: worst(entries().map(excess)),
            relative: worst(entries().map(|k| excess(k) / size(k))),
        }
    }
}

/// One entry for each constraint of the program. A side counts as at least 1, and as the largest unknown.
pub fn check_constraints(program: &Program, x: &[f64]) -> Vec<Compliance> {
    let nodes = nodes_of(program);
    let values: HashMap<NodeId, Dense> =
        nodes.iter().copied().zip(tape::values(&program.graph, &nodes, x)).collect();
    let floor = max_abs(x).max(1.0);
    program
        .constraints
        .iter()
        .map(|constraint| Compliance::of(program, constraint, &|id| values[&id].clone(), floor))
        .collect()
}

fn worst(excesses: impl IntoIterator<Item = f64>) -> f64 {
    excesses
        .into_iter()
        .map(|excess| if excess.is_nan() { f64::INFINITY } else { excess })
        .fold(0.0, f64::max)
}

fn distance_from(set: &Set, re: &Dense, im: Option<&Dense>) -> f64 {
    let length = norm(&re.data).hypot(im.map_or(0.0, |im| norm(&im.data)));
    // A complex matrix is positive just when this real one is.
    let embedded = || match im {
        None => re.clone(),
        Some(im) => Dense::from_fn(2 * re.rows, 2 * re.cols, |i, j| {
            let at = (i % re.rows, j % re.cols);
            match (i < re.rows, j < re.cols) {
                (true, false) => -im[at],
                (false, true) => im[at],
                _ => re[at],
            }
        }),
    };
    match set {
        Set::Ball(radius) => worst([length - radius]),
        Set::Manifold { name, pages } => {
            let kind = Kind::named(name);
            let layout = kind.layout(Layout { shape: re.shape(), complex: im.is_some() }, *pages);
            let entries = [&re.data[..], im.map_or(&[], |im| &im.data)].concat();
            let (count, Ok(factor)) = (entries.len() / layout.len(), (kind.factor)(layout)) else {
                return f64::INFINITY;
            };
            worst(
                (0..count).map(|k| {
                    factor.violation(&layout.places(k, count).map(|i| entries[i]).collect::<Vec<_>>())
                }),
            )
        }
        Set::Simplex => {
            let sums = (0..re.cols).map(|j| (re.col(j).iter().sum::<f64>() - 1.0).abs());
            worst(sums.chain(re.data.iter().map(|entry| -entry)))
        }
        Set::Box { lower, upper } => {
            worst(re.data.iter().enumerate().map(|(i, entry)| (lower[i] - entry).max(entry - upper[i])))
        }
        Set::Psd => {
            let matrix = embedded();
            // A factor costs a tenth of the eigenvalues, and shows the same up to rounding.
            let margin = vec![rounding_margin(matrix.rows) * norm(&matrix.data); matrix.rows];
            let lowest =
                match DenseCholesky::new(Matrix::from(matrix.clone()).plus_diagonal(&margin).into_dense()) {
                    Some(_) => 0.0,
                    None => matrix.eigenvalues().map_or(f64::NAN, |values| values[0]),
                };
            worst(
                matrix
                    .data
                    .iter()
                    .zip(&matrix.transposed().data)
                    .map(|(a, b)| (a - b).abs())
                    .chain([-lowest]),
            )
        }
    }
}
