//! Evidence that the objective has no bound: a feasible ray, followed on the user's own expressions.
//!
//! Far out, rounding in a direction would swamp any slope. So the affine nodes are carried as a value and a
//! slope, and a slope whose terms cancel counts as zero.

use std::sync::Arc;

use super::model::{Compliance, nodes_of};
use super::tolerances::{CANCELLED, HORIZON, LEAST_RAY_SLOPE};
use super::{Status, Verdict, Verifier};
use crate::expression::graph::{Binary, Node, NodeId, Op, Reduction, Sense, Unary};
use crate::expression::tape::{self, evaluate_node};
use crate::linalg::vector::{axpy, dot, max_abs};
use crate::linalg::{Dense, Matrix};
use crate::problem::{Gauge, Problem};

type Values = Vec<Option<Arc<Matrix>>>;

fn magnitudes(matrix: &Matrix) -> Arc<Matrix> {
    let mut result = matrix.clone();
    result.stored_mut().iter_mut().for_each(|entry| *entry = entry.abs());
    Arc::new(result)
}

fn without_cancelled(mut sums: Dense, terms: &[f64], share: f64) -> Dense {
    sums.data
        .iter_mut()
        .zip(terms)
        .filter(|(sum, terms)| sum.abs() <= share * **terms)
        .for_each(|(sum, _)| *sum = 0.0);
    sums
}

struct Ray<'a> {
    verifier: &'a Verifier<'a>,
    nodes: Vec<NodeId>,
    /// At the anchor: of the constant and the affine nodes.
    values: Values,
    /// Of the affine nodes.
    slopes: Values,
}

impl<'a> Ray<'a> {
    fn new(verifier: &'a Verifier<'a>, objective: NodeId, anchor: &[f64], direction: &[f64]) -> Self {
        let (graph, degrees) = (&verifier.program.graph, verifier.structure.degrees());
        let nodes = graph.reachable(&[nodes_of(verifier.program), vec![objective]].concat());
        let (mut values, mut slopes, mut terms): (Values, Values, Values) =
            (vec![None; graph.len()], vec![None; graph.len()], vec![None; graph.len()]);
        for &id in nodes.iter().filter(|id| degrees[id.0] <= 1) {
            let node = &graph[id];
            let shaped = |entries: &[f64]| {
                Dense::new(node.shape.rows, node.shape.cols, entries[..node.shape.len()].to_vec())
            };
            if let Op::Variable { offset } = node.op {
                let slope = Arc::new(Matrix::from(shaped(&direction[offset..])));
                (values[id.0], terms[id.0]) =
                    (Some(Arc::new(shaped(&anchor[offset..]).into())), Some(magnitudes(&slope)));
                slopes[id.0] = Some(slope);
                continue;
            }
            values[id.0] = Some(evaluate_node(node, |input| values[input.0].clone()));
            if degrees[id.0] == 0 {
                continue;
            }
            // A constant factor stays, and a constant summand has no slope.
            let is_sum = matches!(node.op, Op::Binary(Binary::Add | Binary::Subtract) | Op::Concat);
            let constant = |input: NodeId| match is_sum {
                true => Some(Arc::new(Dense::zeros(graph[input].shape.rows, graph[input].shape.cols).into())),
                false => values[input.0].clone(),
            };
            let slope = evaluate_node(node, |input| slopes[input.0].clone().or_else(|| constant(input)))
                .dense()
                .into_owned();
            let op = match node.op {
                Op::Binary(Binary::Subtract) => Op::Binary(Binary::Add),
                Op::Unary(Unary::Scale(factor)) => Op::Unary(Unary::Scale(factor.abs())),
                ref op => op.clone(),
            };
            let input_terms =
                |input: NodeId| terms[input.0].clone().or_else(|| constant(input).map(|it| magnitudes(&it)));
            let own = match op {
                Op::Linear(_) => {
                    let largest = input_terms(node.inputs[0]).map_or(0.0, |it| max_abs(it.stored()));
                    Arc::new(shaped(&vec![largest; node.shape.len()]).into())
                }
                op => evaluate_node(&Node { op, ..node.clone() }, input_terms),
            };
            let share = if id == objective { LEAST_RAY_SLOPE } else { CANCELLED };
            slopes[id.0] = Some(Arc::new(without_cancelled(slope, own.stored(), share).into()));
            terms[id.0] = Some(own);
        }
        Self { verifier, nodes, values, slopes }
    }

    fn at(&self, t: f64) -> Values {
        let (graph, mut known) = (&self.verifier.program.graph, self.values.clone());
        for &id in &self.nodes {
            let node = &graph[id];
            let line = |id: NodeId| self.values[id.0].as_ref().zip(self.slopes[id.0].as_ref());
            known[id.0] = Some(match (line(id), &node.op) {
                (Some((value, slope)), _) => Arc::new(Matrix::clone(value).plus(t, slope)),
                _ if known[id.0].is_some() => continue,
                (_, Op::Quadratic(matrix)) if line(node.inputs[0]).is_some() => {
                    let (value, slope) =
                        line(node.inputs[0]).map_or((&[][..], &[][..]), |it| (it.0.stored(), it.1.stored()));
                    Arc::new(Dense::scalar(quadratic_along(matrix, value, slope, t)).into())
                }
                _ => evaluate_node(node, |input| known[input.0].clone()),
            });
        }
        known
    }

    fn compliances(&self, known: &Values, floors: &[f64]) -> Vec<Compliance> {
        let program = self.verifier.program;
        let value_of =
            |id: NodeId| known[id.0].as_ref().map_or(Dense::scalar(f64::NAN), |it| it.dense().into_owned());
        let floors = floors.iter().copied().chain(std::iter::repeat(1.0));
        program
            .constraints
            .iter()
            .zip(floors)
            .map(|(constraint, floor)| Compliance::of(program, constraint, &value_of, floor))
            .collect()
    }

    /// The largest of the nonlinear terms that add up to a node.
    fn largest_term(&self, known: &Values, root: NodeId) -> f64 {
        let (graph, degrees) = (&self.verifier.program.graph, self.verifier.structure.degrees());
        let mut sizes = vec![0.0; graph.len()];
        for &id in self.nodes.iter().filter(|id| degrees[id.0] > 1) {
            let of_inputs = graph[id].inputs.iter().map(|input| sizes[input.0]).fold(0.0, f64::max);
            sizes[id.0] = match graph[id].op {
                Op::Binary(Binary::Add | Binary::Subtract) | Op::Reduce(Reduction::Sum, _) => of_inputs,
                Op::Unary(Unary::Scale(factor)) => factor.abs() * of_inputs,
                _ => known[id.0].as_ref().map_or(0.0, |value| max_abs(value.stored())),
            };
        }
        sizes[root.0]
    }

    /// Whether no constraint gets worse, and the objective falls by amounts that do not shrink. The direction's
    /// largest entry is 1, and the ray is checked from `near` on.
    fn is_endless(&self, objective: NodeId, sign: f64, near: f64) -> bool {
        const STRIDE: f64 = 1e4;
        const LAST_FALLS: usize = 8;
        let floors: Vec<f64> = self
            .compliances(&self.at(0.0), &[])
            .iter()
            .map(|it| (2.0 * it.violation / CANCELLED).max(f64::MIN_POSITIVE))
            .collect();
        let mut levels = Vec::new();
        // From the far end, where nearly all rays fail.
        for t in std::iter::successors(Some(HORIZON), |t| Some(t / STRIDE))
            .take_while(|&t| t >= near.min(HORIZON / STRIDE.powi(LAST_FALLS as i32 + 1)))
        {
            let known = self.at(t);
            levels.push(known[objective.0].as_ref().map_or(f64::NAN, |it| sign * it.stored()[0]));
            let falls = match levels[..] {
                [.., last] if last.is_nan() => false,
                // What is left where large terms cancel is rounding, which grows along a ray as a slope does.
                [far] => far.abs() >= CANCELLED * self.largest_term(&known, objective),
                [.., far, middle, last] if levels.len() <= LAST_FALLS && far != f64::NEG_INFINITY => {
                    last > middle && middle - far >= 0.99 * (last - middle)
                }
                _ => true,
            };
            if !falls || self.compliances(&known, &floors).iter().any(|it| it.relative > CANCELLED) {
                return false;
            }
        }
        true
    }
}

/// (a + t s)ᵀK(a + t s), where K s may cancel.
fn quadratic_along(matrix: &Matrix, value: &[f64], slope: &[f64], t: f64) -> f64 {
    let product = |matrix: &Matrix, v: &[f64]| {
        let mut image = vec![0.0; v.len()];
        matrix.apply(v, &mut image);
        image
    };
    let terms = product(&magnitudes(matrix), &slope.iter().map(|entry| entry.abs()).collect::<Vec<_>>());
    let bent = without_cancelled(Dense::column(product(matrix, slope)), &terms, CANCELLED).data;
    dot(value, &product(matrix, value)) + t * (2.0 * dot(value, &bent) + t * dot(slope, &bent))
}

impl Verifier<'_> {
    /// The direction from `origin` to `far` without what is merely left over in it, if from `anchor` that is a
    /// recession direction along which the objective falls for ever.
    pub fn recession(&self, anchor: &[f64], origin: &[f64], far: &[f64]) -> Option<Vec<f64>> {
        let objective =
            self.program.objective.filter(|_| self.structure.least_objective() == f64::NEG_INFINITY)?;
        let mut whole = far[..self.program.unknowns].to_vec();
        axpy(-1.0, &origin[..whole.len()], &mut whole);
        let (largest, sign) = (max_abs(&whole), if objective.sense == Sense::Maximize { -1.0 } else { 1.0 });
        let mut candidates: Vec<Vec<f64>> = [0.0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3]
            .map(|share| {
                whole.iter().map(|d| if d.abs() > share * largest { d / largest } else { 0.0 }).collect()
            })
            .into();
        candidates.dedup();
        let near = 1e-8 * max_abs(anchor).clamp(1e-8, 1.0);
        candidates
            .into_iter()
            .filter(|_| largest.is_normal())
            .find(|d| Ray::new(self, objective.node, anchor, d).is_endless(objective.node, sign, near))
    }

    /// `anchor` must be feasible, and the way from `origin` to `far` a recession direction.
    pub fn ray(
        &self,
        problem: &mut Problem,
        gauge: &Gauge,
        anchor: &[f64],
        (origin, far): (&[f64], &[f64]),
    ) -> Option<Verdict> {
        if !self.is_feasible(problem, anchor, gauge) {
            return None;
        }
        self.recession(anchor, origin, far).map(|_| Verdict::proven(Status::Unbounded))
    }

    /// A feasible point at which the objective is infinite through the logarithm or the inverse of a polynomial
    /// that is exactly zero. An overflow shows nothing.
    pub fn pole(&self, problem: &mut Problem, gauge: &Gauge, x: &[f64]) -> Option<Verdict> {
        let (graph, degrees) = (&self.program.graph, self.structure.degrees());
        let singular = |id: &NodeId| match graph[*id].op {
            Op::Unary(Unary::Log) => Some(graph[*id].inputs[0]),
            Op::Unary(Unary::Power(exponent)) if exponent < 0.0 => Some(graph[*id].inputs[0]),
            Op::Binary(Binary::Divide) => Some(graph[*id].inputs[1]),
            _ => None,
        };
        let mut arguments: Vec<NodeId> =
            graph.reachable(&[self.program.objective?.node]).iter().filter_map(singular).collect();
        arguments.retain(|id| degrees[id.0] <= 2);
        let is_at_pole = problem.objective(x) == f64::NEG_INFINITY
            && tape::values(graph, &arguments, x).iter().any(|it| it.data.contains(&0.0));
        (is_at_pole && self.is_feasible(problem, x, gauge)).then(|| Verdict::proven(Status::Unbounded))
    }
}
