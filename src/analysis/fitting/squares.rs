//! Reads an objective as a rising function of a weighted sum of squares.

use crate::analysis::weights::{Leaf, WeightedSum};
use crate::analysis::workspace::Workspace;
use crate::expression::graph::{NodeId, Objective, Op, Reduction, Sense, Unary};
use crate::expression::tape::Tape;
use crate::linalg::{Dense, DenseCholesky};
use crate::problem::SmoothMap;

/// Which terms count as squares.
#[derive(Clone, Copy, PartialEq)]
pub enum Losses {
    Squares,
    /// Also absolute values and Huber's loss, for which least squares gives a good start.
    Robust,
}

/// The map from the unknowns to the residuals √wᵢ rᵢ.
pub struct Residuals {
    tape: Tape,
    root_weights: Vec<f64>,
    unit: Vec<f64>,
    pub nodes: Vec<NodeId>,
}

/// The terms of the objective, below any outer root, power or logarithm.
fn terms(space: &Workspace, objective: Objective) -> Vec<Leaf> {
    let mut sum =
        WeightedSum::of(objective.node, if objective.sense == Sense::Maximize { -1.0 } else { 1.0 });
    loop {
        let leaves = space.spread(&sum, |_| true).leaves;
        let [Leaf { node, weights }] = &leaves[..] else { return leaves };
        let is_rising = matches!(space[*node].op, Op::Unary(Unary::Sqrt | Unary::Log))
            || matches!(space[*node].op, Op::Unary(Unary::Power(p)) if p > 0.0);
        if !is_rising || weights.len() > 1 || weights[0] < 0.0 {
            return leaves;
        }
        sum = WeightedSum::of(space[*node].inputs[0], 1.0);
    }
}

impl Residuals {
    pub fn find(
        space: &mut Workspace,
        objective: Objective,
        unknowns: usize,
        losses: Losses,
    ) -> Option<Self> {
        /// The largest matrix K of a form rᵀKr that is factored.
        const LARGEST_FORM: usize = 3000;
        let leaves = terms(space, objective);
        let is_alone = leaves.len() == 1 && leaves[0].weights.len() == 1;
        let (mut nodes, mut root_weights) = (Vec::new(), Vec::new());
        for Leaf { node, weights } in leaves {
            let mut input = *space[node].inputs.first()?;
            let shape = space[input].shape;
            let weights: Vec<f64> = match space[node].op.clone() {
                Op::Unary(Unary::Square) => weights,
                Op::Unary(Unary::Abs | Unary::Huber(_)) if losses == Losses::Robust => {
                    // On the unknowns themselves, it is a penalty.
                    if space.degree(input) <= 1 {
                        continue;
                    }
                    weights
                }
                Op::Reduce(Reduction::SumSq, grouping) => {
                    (0..shape.len()).map(|k| weights[grouping.group_of(k, shape)]).collect()
                }
                Op::Reduce(Reduction::Norm2, _) if is_alone => vec![weights[0]; shape.len()],
                Op::Quadratic(matrix) if shape.rows <= LARGEST_FORM => {
                    let lower =
                        space.builder.constant(DenseCholesky::new(matrix.dense().into_owned())?.into_lower());
                    input = space.builder.matmul(lower, true, input, false);
                    vec![weights[0]; shape.len()]
                }
                _ => return None,
            };
            if weights.iter().any(|&weight| weight < 0.0) {
                return None;
            }
            let used: Vec<usize> = (0..weights.len()).filter(|&k| weights[k] > 0.0).collect();
            root_weights.extend(used.iter().map(|&k| weights[k].sqrt()));
            nodes.push(space.pick(input, &used));
        }
        let tape = (!nodes.is_empty()).then(|| Tape::new(space.builder.graph(), &nodes, unknowns))?;
        Some(Self { tape, root_weights, unit: vec![0.0; unknowns], nodes })
    }

    pub fn len(&self) -> usize {
        self.root_weights.len()
    }

    fn weighted(&self, mut values: Vec<f64>) -> Vec<f64> {
        values.iter_mut().zip(&self.root_weights).for_each(|(value, weight)| *value *= weight);
        values
    }

    /// Moves to `x`.
    pub fn at(&mut self, x: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.len()];
        self.tape.evaluate(x, &mut values);
        self.weighted(values)
    }

    /// One column of the Jacobian.
    pub fn slope(&mut self, unknown: usize) -> Vec<f64> {
        let mut column = vec![0.0; self.len()];
        self.unit[unknown] = 1.0;
        self.tape.jacobian_vector(&self.unit, &mut column);
        self.unit[unknown] = 0.0;
        self.weighted(column)
    }

    pub fn jacobian(&mut self) -> Dense {
        let mut jacobian = self.tape.jacobian().into_dense();
        for column in jacobian.data.chunks_mut(self.root_weights.len()) {
            column.iter_mut().zip(&self.root_weights).for_each(|(value, weight)| *value *= weight);
        }
        jacobian
    }
}
