//! Values of polynomial nodes at a few random points. Two polynomials that agree there are the same,
//! however they are spelled.

use std::collections::HashMap;

use super::workspace::{Place, Workspace};
use crate::expression::graph::Relation;
use crate::expression::graph::{ConstraintKind, NodeId, Program, Value};
use crate::expression::tape;
use crate::linalg::random::Random;

const POINTS: usize = 3;
/// Far above the rounding of a long sum, and far below any chance agreement.
const AGREEMENT: f64 = 1e-10;

pub type Samples = [f64; POINTS];

fn size(samples: Samples) -> f64 {
    samples.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

/// Whether `a` is `factor` times `b`.
pub fn agree(a: Samples, factor: f64, b: Samples) -> bool {
    (0..POINTS).all(|k| (a[k] - factor * b[k]).abs() <= AGREEMENT * size(a))
}

#[derive(Default)]
pub struct Probe {
    pub points: Vec<Vec<f64>>,
    values: HashMap<NodeId, Vec<Samples>>,
}

impl Probe {
    pub fn new(space: &Workspace, nodes: &[NodeId], unknowns: usize) -> Self {
        let (mut probe, mut random) = (Self::default(), Random::new(0));
        for k in (0..POINTS).take_while(|_| !nodes.is_empty()) {
            probe.points.push(random.normals(unknowns));
            for (&node, values) in
                nodes.iter().zip(tape::values(space.builder.graph(), nodes, &probe.points[k]))
            {
                let samples =
                    probe.values.entry(node).or_insert_with(|| vec![[0.0; POINTS]; values.data.len()]);
                samples.iter_mut().zip(values.data).for_each(|(samples, value)| samples[k] = value);
            }
        }
        probe
    }

    /// Probes the equalities that may repeat themselves: the square and the complex quadratic ones.
    pub fn of_equalities(space: &Workspace, program: &Program) -> Self {
        let mut nodes = Vec::new();
        for constraint in &program.constraints {
            let ConstraintKind::Compare { gap, relation: Relation::Equal } = constraint.kind else {
                continue;
            };
            let (shape, degree) = (space[gap.re].shape, gap.parts().map(|part| space.degree(part)).max());
            let is_square = shape.rows == shape.cols && shape.rows > 1;
            if (is_square && degree <= Some(2)) || (gap.im.is_some() && degree == Some(2)) {
                nodes.extend(gap.parts());
            }
        }
        Self::new(space, &nodes, program.unknowns)
    }

    pub fn samples(&self, place: Place) -> Option<Samples> {
        Some(self.values.get(&place.node)?[place.entry])
    }

    /// Whether an entry of a gap is always zero, or is zero whenever its mirror image above the diagonal is.
    pub fn is_implied(&self, space: &Workspace, gap: Value, place: Place) -> bool {
        let (Some(own), Some(real)) = (self.samples(place), self.samples(Place { node: gap.re, ..place }))
        else {
            return false;
        };
        let shape = space[place.node].shape;
        let (i, j) = (place.entry % shape.rows, place.entry / shape.rows);
        let is_mirrored = shape.rows == shape.cols && i > j && {
            let mirror = self.values[&place.node][j + i * shape.rows];
            agree(own, 1.0, mirror) || agree(own, -1.0, mirror)
        };
        let is_finite = own.iter().chain(&real).all(|value| value.is_finite());
        is_finite && (is_mirrored || size(own) <= AGREEMENT * size(real))
    }
}
