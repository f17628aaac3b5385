//! An objective c‖r‖ has the minimisers of c‖r‖², which is smooth and a sum of squares.

use crate::expression::graph::{Objective, Op, Program, Reduction, Sense};
use crate::expression::rewrite::Builder;

pub struct Squared {
    pub program: Program,
    /// c.
    factor: f64,
}

impl Squared {
    pub fn of(program: &Program) -> Option<Self> {
        let (objective, graph) = (program.objective?, &program.graph);
        let (factor, norm) = graph.split_scale(objective.node);
        let is_minimised = (factor > 0.0) == (objective.sense == Sense::Minimize);
        if !(is_minimised && matches!(graph[norm].op, Op::Reduce(Reduction::Norm2, _))) {
            return None;
        }
        let mut builder = Builder::new(graph.clone());
        builder.span = graph[norm].span;
        let squares = builder.reduce_all(Reduction::SumSq, graph[norm].inputs[0]);
        let objective = Some(Objective { node: builder.scale(factor, squares), ..objective });
        Some(Self { program: Program { graph: builder.into_graph(), objective, ..program.clone() }, factor })
    }

    /// c‖r‖, from c‖r‖².
    pub fn root(&self, value: f64) -> f64 {
        self.factor * (value / self.factor).abs().sqrt()
    }

    /// The slope of [`Squared::root`], which converts multipliers. At r = 0 the norm has the subgradient 0.
    pub fn slope(&self, value: f64) -> f64 {
        Some(0.5 * self.factor / self.root(value)).filter(|slope| slope.is_finite()).unwrap_or(0.0)
    }
}
