//! The model of least violation, which tells whether a model has a feasible point.

use crate::expression::graph::{Binary, ConstraintKind, Objective, Program, Reduction, Relation, Sense};
use crate::expression::rewrite::Builder;

/// Minimises the squared violations of the comparisons. The sets stay constraints.
pub fn least_violation(program: &Program) -> Program {
    let mut builder = Builder::new(program.graph.clone());
    let zero = builder.scalar(0.0);
    let (mut total, mut constraints) = (zero, Vec::new());
    for constraint in &program.constraints {
        let ConstraintKind::Compare { gap, relation } = constraint.kind else {
            constraints.push(constraint.clone());
            continue;
        };
        for part in gap.parts() {
            let excess = match relation {
                Relation::Equal => part,
                Relation::AtMost => builder.binary(Binary::Max, part, zero),
                Relation::AtLeast => builder.binary(Binary::Min, part, zero),
            };
            let squares = builder.reduce_all(Reduction::SumSq, excess);
            total = builder.add(total, squares);
        }
    }
    let objective = Some(Objective { sense: Sense::Minimize, node: total, span: builder.span });
    Program { graph: builder.into_graph(), objective, constraints, ..program.clone() }
}
