//! Faults that show only in a whole objective or a whole model: an infinity that nothing takes to a limit,
//! and a matrix that should be symmetric and that no constraint makes so.

use std::collections::HashMap;

use super::Lowering;
use crate::expression::atoms::entrywise::unary_at;
use crate::expression::atoms::matrix::Argument;
use crate::expression::graph::{Binary, ConstraintKind, NodeId, Op, Reduction, Relation, Set, Unary};
use crate::expression::tape;
use crate::fault::{Fallible, Fault, Span};
use crate::linalg::random::Random;
use crate::linalg::vector::all_finite;
use crate::linalg::{Dense, Shape};

/// The asymmetry of a matrix that is put down to rounding.
pub const SYMMETRY: f64 = 1e-8;

#[derive(Default)]
pub struct Checks {
    pub latest_infinity: Option<Span>,
    /// The first that was computed from finite numbers.
    pub first_infinity: Option<Span>,
    /// Where something that varies is divided by a constant with a zero.
    pub zero_divisions: Vec<Span>,
}

pub fn not_symmetric(name: &str) -> Fault {
    Fault::new(format!("`{name}` needs a symmetric or Hermitian matrix, and this is not one"))
        .help("declare the unknown `in symmetric` or `in psd`, or take `(X + X') / 2`")
}

impl Lowering<'_> {
    /// Where `root` gets an infinite constant that no later operation takes to a finite limit.
    fn unbounded_use(&self, root: NodeId) -> Option<Span> {
        let mut uses: HashMap<NodeId, Span> = HashMap::new();
        for id in self.builder.reachable(&[root]) {
            let node = &self.builder[id];
            let constant = |input: &NodeId| self.builder.as_constant(*input);
            let origin = |input: &NodeId| match constant(input) {
                Some(matrix) => (!all_finite(matrix.stored())).then_some(node.span),
                None => uses.get(input).copied(),
            };
            let has_limit = |function| {
                [f64::INFINITY, f64::NEG_INFINITY].iter().any(|&x| unary_at(function, 0, x).is_finite())
            };
            let found = match &node.op {
                Op::Unary(Unary::Scale(factor)) if !factor.is_finite() => Some(node.span),
                Op::Quadratic(matrix) if !all_finite(matrix.stored()) => Some(node.span),
                Op::Unary(function) if has_limit(*function) => None,
                Op::Binary(Binary::Max | Binary::Min | Binary::Where(_) | Binary::Atan2) => None,
                Op::Reduce(Reduction::Max | Reduction::LogSumExp, _) => None,
                Op::Binary(Binary::Divide) => origin(&node.inputs[0]),
                Op::Binary(Binary::Multiply) | Op::Dot
                    if constant(&node.inputs[0]).is_some_and(|weights| weights.stored().contains(&0.0)) =>
                {
                    origin(&node.inputs[0])
                }
                _ => node.inputs.iter().find_map(origin),
            };
            uses.extend(found.map(|span| (id, span)));
        }
        uses.get(&root).copied()
    }

    /// In a constraint, an infinite constant may be a bound. It must not come from a division.
    pub fn check_divisions(&self, root: NodeId) -> Fallible<()> {
        let divisions = &self.checks.zero_divisions;
        match (!divisions.is_empty()).then(|| self.unbounded_use(root)).flatten() {
            Some(span) if divisions.contains(&span) => Err(Fault::new("this divides by zero").at(span)),
            _ => Ok(()),
        }
    }

    pub fn check_finite(&self, objective: NodeId) -> Fallible<()> {
        self.check_divisions(objective)?;
        let Some(span) = self.checks.latest_infinity.and_then(|_| self.unbounded_use(objective)) else {
            return Ok(());
        };
        let fault = Fault::new("the objective uses an infinite number here").at(span);
        Err(self
            .checks
            .first_infinity
            .into_iter()
            .fold(fault, |fault, origin| fault.label(origin, "this is infinite")))
    }

    /// Looks at the arguments of `logm` and its like at one point.
    pub fn check_symmetry(&self) -> Fallible<()> {
        let graph = self.builder.graph();
        let applied = (0..graph.len()).filter_map(|id| match graph[NodeId(id)].op {
            Op::Matrix(op) if op.atom.argument == Argument::Symmetric => Some((op, &graph[NodeId(id)])),
            _ => None,
        });
        let applied: Vec<_> = applied.collect();
        if applied.is_empty() {
            return Ok(());
        }
        let inputs: Vec<NodeId> = applied.iter().map(|(_, node)| node.inputs[0]).collect();
        for ((op, node), pages) in applied.iter().zip(tape::values(graph, &inputs, &self.symmetric_point())) {
            let is_faulty = |page: Dense| all_finite(&page.data) && !page.is_symmetric(SYMMETRY);
            if (0..op.pages).any(|page| is_faulty(op.page(0, &pages.data, page))) {
                return Err(not_symmetric(op.atom.name).at(node.span));
            }
        }
        Ok(())
    }

    /// A random point, at which each square variable that a constraint might hold Hermitian is so, and definite.
    fn symmetric_point(&self) -> Vec<f64> {
        let held = self.program.constraints.iter().filter_map(|constraint| match &constraint.kind {
            ConstraintKind::Compare { gap, relation } => (*relation == Relation::Equal).then_some(gap.re),
            ConstraintKind::Member { set: Set::Box { .. } | Set::Ball(_) | Set::Simplex, .. } => None,
            ConstraintKind::Member { value, .. } => Some(value.re),
        });
        let held = self.builder.reachable(&held.collect::<Vec<_>>());
        let mut random = Random::new(0);
        let mut point: Vec<f64> = (0..self.program.unknowns).map(|_| 0.1 + 0.8 * random.uniform()).collect();
        for variable in
            self.program.variables.values().filter(|variable| held.binary_search(&variable.value.re).is_ok())
        {
            let Shape { rows: size, cols } = variable.shape.page(variable.pages);
            let entries = &mut point[variable.unknowns()];
            for (k, page) in entries.chunks_mut(size * cols).enumerate().filter(|_| size == cols && size > 1)
            {
                let is_real = k < variable.pages.unwrap_or(1);
                for (i, j) in (0..size).flat_map(|j| (0..=j).map(move |i| (i, j))) {
                    let entry =
                        if i == j { f64::from(is_real) } else { page[i + j * size] / (2 * size) as f64 };
                    (page[i + j * size], page[j + i * size]) = (entry, if is_real { entry } else { -entry });
                }
            }
        }
        point
    }
}
