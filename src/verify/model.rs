//! Evaluates the constraints as the user wrote them, so that no rewrite can hide a violation.

use crate::expression::graph::Relation;
use crate::expression::graph::{Constraint, ConstraintKind, Op, Program, Set, Value};
use crate::expression::tape;
use crate::linalg::Dense;
use crate::linalg::vector::{axpy, max_abs, norm};

/// How far one constraint is from holding.
pub struct Compliance {
    pub violation: f64,
    /// The size of the terms that it compares, and at least 1.
    pub scale: f64,
}

/// One entry for each constraint of the program.
pub fn check_constraints(program: &Program, x: &[f64]) -> Vec<Compliance> {
    let subject = |kind: &ConstraintKind| match *kind {
        ConstraintKind::Compare { gap: value, .. } | ConstraintKind::Member { value, .. } => value,
    };
    let mut nodes = Vec::new();
    for Value { re, im } in program.constraints.iter().map(|constraint| subject(&constraint.kind)) {
        nodes.extend([re, im.unwrap_or(re)]);
    }
    let sides = |node| {
        let inputs = program.graph[node].inputs.iter().copied();
        inputs.filter(move |_| matches!(program.graph[node].op, Op::Binary(_)))
    };
    let constraints = nodes.len() / 2;
    nodes.extend((0..constraints).flat_map(|k| sides(nodes[2 * k])).collect::<Vec<_>>());
    let values = tape::values(&program.graph, &nodes, x);
    let (mut side_values, size) = (values[2 * constraints..].iter(), max_abs(x).max(1.0));
    let check = |(k, constraint): (usize, &Constraint)| {
        let (re, im) = (&values[2 * k], subject(&constraint.kind).im.map(|_| &values[2 * k + 1]));
        let terms = side_values.by_ref().take(sides(nodes[2 * k]).count()).flat_map(|side| &side.data);
        let scale = terms.filter(|term| term.is_finite()).fold(size, |largest, term| largest.max(term.abs()));
        let violation = match &constraint.kind {
            ConstraintKind::Compare { relation, .. } => {
                worst(re.data.iter().enumerate().map(|(i, &gap)| match relation {
                    Relation::Equal => gap.hypot(im.map_or(0.0, |im| im.data[i])),
                    Relation::AtMost => gap,
                    Relation::AtLeast => -gap,
                }))
            }
            ConstraintKind::Member { set, .. } => distance_from(set, re, im),
        };
        Compliance { violation, scale }
    };
    program.constraints.iter().enumerate().map(check).collect()
}

fn worst(excesses: impl IntoIterator<Item = f64>) -> f64 {
    excesses
        .into_iter()
        .map(|excess| if excess.is_nan() { f64::INFINITY } else { excess })
        .fold(0.0, f64::max)
}

fn distance_from(set: &Set, re: &Dense, im: Option<&Dense>) -> f64 {
    let length = norm(&re.data).hypot(im.map_or(0.0, |im| norm(&im.data)));
    // A complex matrix has orthonormal columns, or is positive, just when this real one is.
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
        Set::Sphere => (length - 1.0).abs(),
        Set::Ball(radius) => worst([length - radius]),
        Set::Oblique => worst(
            (0..re.cols).map(|j| (norm(re.col(j)).hypot(im.map_or(0.0, |im| norm(im.col(j)))) - 1.0).abs()),
        ),
        Set::Stiefel => {
            let frame = embedded();
            let mut gram = Dense::product(frame.view().transpose(), frame.view());
            axpy(-1.0, &Dense::identity(frame.cols).data, &mut gram.data);
            worst(gram.data.iter().map(|entry| entry.abs()))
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
            let lowest = matrix.symmetric_eigen().map_or(f64::NAN, |eigen| eigen.values[0]);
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
