//! Curvature that holds on the positive definite matrices: of logdet(X), trace(inv(X)), v' * inv(X) * v and
//! their like, for an affine X that is symmetric and semidefinite at every feasible point.

use super::constraints::Bounds;
use super::pieces::Pieces;
use super::probe::Probe;
use super::rules::{Curvature, Monotonicity, Ranges};
use super::symmetry::{Part, mirrored_parts, psd_parts, without_margin};
use super::workspace::{Place, Workspace};
use crate::expression::atoms::matrix::{Bend, Domain, MatrixOp, logm, solve};
use crate::expression::graph::{Binary, NodeId, Op, Reduction, Unary};
use crate::linalg::{Dense, Matrix, is_positive_semidefinite, rounding_margin};

/// Bounds the recursion over a sum of matrices.
const DEEPEST: usize = 200;

#[derive(Default)]
pub struct Definite {
    /// The single matrices that the proof takes to be positive definite.
    pub matrices: Vec<NodeId>,
    /// The first inputs that those are the pages of.
    inputs: Vec<NodeId>,
}

impl Definite {
    pub fn find(space: &mut Workspace, nodes: &[NodeId], pieces: &Pieces, bounds: &Bounds) -> Self {
        let mut candidates: Vec<(NodeId, MatrixOp)> = Vec::new();
        for &id in nodes {
            if let Op::Matrix(op) = space[id].op
                && (matches!(op.atom.bend, Bend::OnDefinite(_)) || op.is(&solve::ATOM))
                && space.degree(space[id].inputs[0]) <= 1
            {
                candidates.push((space[id].inputs[0], op));
            }
        }
        if candidates.is_empty() {
            return Self::default();
        }
        let mut parts: Vec<Part> = psd_parts(space, pieces).into_iter().map(|found| found.1).collect();
        parts.extend(parts.iter().filter_map(|&part| above_margin(space, part)).collect::<Vec<_>>());
        let mut held: Vec<NodeId> =
            parts.iter().filter(|part| !part.is_imaginary).map(|part| part.node).collect();
        let mirrored = mirrored_parts(space, pieces).into_iter().map(|found| found.1);
        parts.extend(mirrored);
        let is_part = |node: NodeId| parts.contains(&Part { node, is_imaginary: false });
        let doubtful: Vec<NodeId> =
            candidates.iter().map(|pair| pair.0).filter(|&node| !is_part(node)).collect();
        let replacements = parts.iter().map(|part| part.replacement(space)).collect();
        let feasible = space.builder.substitute(&doubtful, &replacements);
        let (probe, mut feasible) = (Probe::new(space, &feasible, bounds.lower.len()), feasible.iter());
        candidates.retain(|&(input, op)| {
            is_part(input) || feasible.next().is_some_and(|&node| is_symmetric(space, &probe, node, op))
        });
        // A function that is defined only on definite matrices keeps its own argument among them.
        held.extend(
            candidates.iter().filter(|(_, op)| op.atom.domain == Domain::Definite).map(|pair| pair.0),
        );
        let ranges = Ranges::new(space, bounds, nodes);
        candidates.retain(|&(input, _)| is_semidefinite(space, &ranges, &held, input, 0));
        let mut found = Self::default();
        for (input, MatrixOp { shapes: [page, _], pages, .. }) in candidates {
            let entries = (0..pages).map(|k| k * page.len()..(k + 1) * page.len());
            found.matrices.extend(entries.map(|entries| space.builder.gather(input, entries, page)));
            found.inputs.push(input);
        }
        found
    }

    /// The operation and the curvature of a function of definite matrices.
    fn function(&self, space: &Workspace, id: NodeId) -> Option<(MatrixOp, Curvature)> {
        let Op::Matrix(op) = space[id].op else { return None };
        let Bend::OnDefinite(curvature) = op.atom.bend else { return None };
        self.inputs.contains(&space[id].inputs[0]).then_some((op, curvature))
    }

    /// That of each entry of a node.
    pub fn curvature(&self, space: &Workspace, id: NodeId) -> Curvature {
        let inputs = &space[id].inputs;
        let found = match &space[id].op {
            _ if self.inputs.is_empty() => None,
            Op::Matrix(op) if op.shape().is_scalar() => self.function(space, id).map(|found| found.1),
            Op::Gather(indices) => self.function(space, inputs[0]).and_then(|(op, curvature)| {
                let is_diagonal =
                    |&k: &u32| (k as usize % op.shape().len()).is_multiple_of(op.shape().rows + 1);
                indices.iter().all(is_diagonal).then_some(curvature)
            }),
            Op::Dot if space.builder.is_constant(inputs[0]) && self.function(space, inputs[1]).is_some() => {
                (space.builder.as_constant(inputs[0]))
                    .map(|weights| self.weighted(space, inputs[1], weights.stored()))
            }
            Op::Dot => (self.is_fraction(space, inputs) || self.is_entropy(space, inputs))
                .then_some(Curvature::CONVEX),
            Op::Reduce(Reduction::Sum, _) if space[id].shape.is_scalar() => {
                let terms = &space[inputs[0]];
                let is_product = matches!(terms.op, Op::Binary(Binary::Multiply));
                (is_product && self.is_fraction(space, &terms.inputs)).then_some(Curvature::CONVEX)
            }
            _ => None,
        };
        found.unwrap_or(Curvature::UNKNOWN)
    }

    /// Whether two factors are an affine V and X⁻¹V.
    fn is_fraction(&self, space: &Workspace, factors: &[NodeId]) -> bool {
        let unshaped =
            |id: NodeId| if matches!(space[id].op, Op::Reshape) { space[id].inputs[0] } else { id };
        [[factors[0], factors[1]], [factors[1], factors[0]]].into_iter().any(|[v, solved]| {
            self.right_side(space, solved)
                .is_some_and(|right| unshaped(right) == unshaped(v) && space.degree(v) <= 1)
        })
    }

    /// Whether two factors are X or Xᵀ, and logm(X) or its transpose.
    fn is_entropy(&self, space: &Workspace, factors: &[NodeId]) -> bool {
        let unturned =
            |id: NodeId| if matches!(space[id].op, Op::Transpose) { space[id].inputs[0] } else { id };
        let (a, b) = (unturned(factors[0]), unturned(factors[1]));
        let (x, logarithm) = (a.min(b), &space[a.max(b)]);
        logarithm.op.applying(&logm::ATOM).is_some() && logarithm.inputs[0] == x && self.inputs.contains(&x)
    }

    /// V, if a node is X⁻¹V for a definite X.
    fn right_side(&self, space: &Workspace, id: NodeId) -> Option<NodeId> {
        space[id].op.applying(&solve::ATOM)?;
        self.inputs.contains(&space[id].inputs[0]).then(|| space[id].inputs[1])
    }

    /// That of the sum of a node's entries with these weights.
    pub fn weighted(&self, space: &Workspace, id: NodeId, weights: &[f64]) -> Curvature {
        if let Some(right) = self.right_side(space, id).and_then(|right| space.builder.as_constant(right)) {
            // ⟨c V, X⁻¹V⟩.
            let pairs = || weights.iter().zip(right.stored());
            let c = pairs().find(|pair| *pair.1 != 0.0).map_or(0.0, |(weight, v)| weight / v);
            let is_multiple =
                pairs().all(|(weight, v)| (weight - c * v).abs() <= 8.0 * f64::EPSILON * weight.abs());
            return Curvature::CONVEX
                .under(Monotonicity { rises: is_multiple && c >= 0.0, falls: is_multiple && c <= 0.0 });
        }
        let Some((op, curvature)) = self.function(space, id) else { return Curvature::UNKNOWN };
        let size = op.shape().rows;
        let has_sign = |sign: f64| {
            weights.chunks(size * size).all(|w| {
                let symmetric = Dense::from_fn(size, size, |i, j| w[i + j * size] + w[j + i * size]);
                is_positive_semidefinite(&symmetric.into(), sign, rounding_margin(size))
            })
        };
        curvature.under(Monotonicity { rises: has_sign(1.0), falls: has_sign(-1.0) })
    }
}

/// X, if the part is X − C for a symmetric semidefinite constant C.
fn above_margin(space: &Workspace, part: Part) -> Option<Part> {
    let (part, margin) = without_margin(space, part)?;
    is_positive_semidefinite(margin, 1.0, rounding_margin(margin.shape().rows)).then_some(part)
}

fn is_symmetric(space: &Workspace, probe: &Probe, node: NodeId, op: MatrixOp) -> bool {
    let size = op.shapes[0].rows;
    let pair = |entry: usize| {
        let (i, j) = (entry % size, entry / size % size);
        (i < j).then(|| (Place { node, entry }, Some((entry + (j - i) - (j - i) * size, 1.0))))
    };
    probe.confirms(space, &(0..space.len_of(node)).filter_map(pair).collect::<Vec<_>>())
}

/// Whether the symmetric part of a node is semidefinite, if those of `held` are.
fn is_semidefinite(space: &Workspace, ranges: &Ranges, held: &[NodeId], id: NodeId, depth: usize) -> bool {
    let (node, holds) =
        (&space[id], |input| depth < DEEPEST && is_semidefinite(space, ranges, held, input, depth + 1));
    let is_weight = |input: NodeId| ranges.of(input).is_nonnegative();
    // Whether `scaled` is `matrix` with nonnegative weights on its rows, or on its columns.
    let weighs = |scaled: NodeId, matrix: NodeId, rows: bool| {
        let fits =
            |weights: NodeId| 1 == if rows { space[weights].shape.cols } else { space[weights].shape.rows };
        matches!(space[scaled].op, Op::Binary(Binary::Multiply))
            && (0..2).any(|k| {
                space[scaled].inputs[k] == matrix
                    && fits(space[scaled].inputs[1 - k])
                    && is_weight(space[scaled].inputs[1 - k])
            })
    };
    match node.op {
        _ if held.contains(&id) => true,
        Op::Constant(ref matrix) => {
            let symmetric: Matrix = matrix.transposed().plus(1.0, matrix);
            is_positive_semidefinite(&symmetric, 1.0, rounding_margin(node.shape.rows))
        }
        Op::Unary(Unary::Scale(factor)) => factor > 0.0 && holds(node.inputs[0]),
        Op::Transpose => holds(node.inputs[0]),
        Op::Binary(Binary::Add) => {
            node.inputs.iter().all(|&input| space[input].shape == node.shape && holds(input))
        }
        Op::Binary(Binary::Multiply) => (0..2).any(|k| {
            space[node.inputs[k]].shape.is_scalar() && is_weight(node.inputs[k]) && holds(node.inputs[1 - k])
        }),
        // Aᵀ diag(w) A and A diag(w) Aᵀ.
        Op::MatMul { transpose_left, transpose_right } if transpose_left != transpose_right => {
            (0..2).any(|k| weighs(node.inputs[k], node.inputs[1 - k], transpose_left))
        }
        Op::MatMul { transpose_left: false, transpose_right: false } => (0..2).any(|k| {
            let plain = space.builder.as_constant(node.inputs[1 - k]);
            let is_mirror = |&&factor: &&NodeId| {
                plain.zip(space.builder.as_constant(factor)).is_some_and(|(a, b)| a.transposed() == **b)
            };
            space[node.inputs[k]]
                .inputs
                .iter()
                .find(is_mirror)
                .is_some_and(|&factor| weighs(node.inputs[k], factor, k == 1))
        }),
        _ => false,
    }
}
