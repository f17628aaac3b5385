//! The smooth part, with a Gauss-Newton matrix where it holds squares of nonlinear residuals.

use std::sync::Arc;

use super::formulation::Formulation;
use super::weights::{Leaf, WeightedSum};
use super::workspace::Workspace;
use crate::expression::Stiffness;
use crate::expression::graph::{NodeId, Op, Reduction, Unary};
use crate::expression::tape::Tape;
use crate::linalg::Matrix;
use crate::problem::{Assembly, Smooth, SmoothMap};

/// No matrix is formed with more entries than this,
const MOST_ENTRIES: f64 = 2e7;
/// nor with more multiply-adds.
const MOST_COST: f64 = 2e9;

pub fn smooth_part(formulation: &Arc<Formulation>, unknowns: usize) -> Box<dyn Smooth> {
    let tape = Tape::new(formulation.builder.graph(), &[formulation.smooth], unknowns);
    Box::new(WithResiduals { tape, formulation: formulation.clone(), residuals: None })
}

/// f = Σ weights · map², plus `rest`.
struct SquaredResiduals {
    map: Tape,
    doubled_weights: Vec<f64>,
    rest: Option<Tape>,
}

fn is_cheap(assembly: Assembly) -> bool {
    assembly.entries <= MOST_ENTRIES && assembly.cost <= MOST_COST
}

impl SquaredResiduals {
    fn find(formulation: &Formulation, unknowns: usize) -> Option<Self> {
        let mut space = Workspace::new(formulation.builder.clone());
        let is_square = |leaf: &Leaf| {
            matches!(space[leaf.node].op, Op::Unary(Unary::Square) | Op::Reduce(Reduction::SumSq, _))
                && leaf.weights.iter().all(|&weight| weight >= 0.0)
        };
        let terms = space.nonlinear_terms(&WeightedSum::of(formulation.smooth, 1.0)).leaves;
        let (squares, others): (Vec<Leaf>, Vec<Leaf>) = terms.into_iter().partition(is_square);
        squares.iter().any(|leaf| space.degree(space[leaf.node].inputs[0]) > 1).then_some(())?;
        let (mut outputs, mut doubled_weights): (Vec<NodeId>, _) = (Vec::new(), Vec::new());
        for Leaf { node, weights } in squares {
            let input = space[node].inputs[0];
            let weight = |k: usize| match &space[node].op {
                Op::Reduce(_, grouping) => weights[grouping.group_of(k, space[input].shape)],
                _ => weights[k],
            };
            let entries: Vec<usize> = (0..space.len_of(input)).filter(|&k| weight(k) > 0.0).collect();
            doubled_weights.extend(entries.iter().map(|&k| 2.0 * weight(k)));
            outputs.push(space.pick(input, &entries));
        }
        let curved: Vec<&Leaf> = others.iter().filter(|leaf| space.degree(leaf.node) > 1).collect();
        let rest = (!curved.is_empty()).then(|| space.total(curved));
        let tape = |outputs: &[NodeId]| Tape::new(space.builder.graph(), outputs, unknowns);
        Some(Self { map: tape(&outputs), doubled_weights, rest: rest.map(|rest| tape(&[rest])) })
    }

    fn matrix(&mut self, x: &[f64]) -> Option<Matrix> {
        let assembly = self.map.jacobian_assembly();
        let unknowns = x.len() as f64;
        let dense_gram =
            Assembly { entries: unknowns * unknowns, cost: assembly.entries * unknowns, ..assembly };
        let has_cheap_rest = self.rest.as_mut().is_none_or(|rest| is_cheap(rest.hessian_assembly()));
        (is_cheap(assembly) && (assembly.sparse || is_cheap(dense_gram)) && has_cheap_rest).then_some(())?;
        self.map.evaluate(x, &mut vec![0.0; self.doubled_weights.len()]);
        let jacobian = self.map.jacobian();
        if let Matrix::Sparse(sparse) = &jacobian {
            // One full row makes the product of a sparse Jacobian full.
            let mut lengths = vec![0.0; sparse.rows];
            sparse.indices.iter().for_each(|&row| lengths[row as usize] += 1.0);
            let cost: f64 = lengths.iter().map(|length| length * length).sum();
            is_cheap(Assembly { entries: cost.min(dense_gram.entries), cost, ..assembly }).then_some(())?;
        }
        let gram = jacobian.gram(&self.doubled_weights);
        let Some(rest) = &mut self.rest else { return Some(gram) };
        rest.value(x);
        Some(gram.plus(1.0, &rest.hessian()))
    }
}

struct WithResiduals {
    tape: Tape,
    formulation: Arc<Formulation>,
    /// The outer `None` means not yet looked for.
    residuals: Option<Option<SquaredResiduals>>,
}

impl Smooth for WithResiduals {
    fn value(&mut self, x: &[f64]) -> f64 {
        self.tape.value(x)
    }

    fn gradient(&mut self, output: &mut [f64]) {
        self.tape.gradient(output);
    }

    fn hessian_vector(&mut self, direction: &[f64], output: &mut [f64]) {
        self.tape.hessian_vector(direction, output);
    }

    fn product_cost(&mut self) -> f64 {
        self.tape.product_cost()
    }

    fn hessian_assembly(&mut self) -> Assembly {
        self.tape.hessian_assembly()
    }

    fn hessian(&mut self) -> Matrix {
        self.tape.hessian()
    }

    fn hessian_diagonal(&mut self) -> Option<Vec<f64>> {
        self.tape.hessian_diagonal()
    }

    fn stiffness(&self) -> Vec<Stiffness> {
        super::stiffness::find(&self.formulation.builder, self.formulation.smooth)
    }

    fn gauss_newton(&mut self) -> Option<Matrix> {
        let residuals = self
            .residuals
            .get_or_insert_with(|| SquaredResiduals::find(&self.formulation, self.tape.point().len()));
        let matrix = residuals.as_mut()?.matrix(self.tape.point());
        if matrix.is_none() {
            *residuals = None;
        }
        matrix
    }
}
