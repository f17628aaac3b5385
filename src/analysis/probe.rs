//! Values of polynomial nodes at a few random points. Two polynomials that agree there are the same,
//! however they are spelled.

use std::collections::HashMap;

use super::workspace::{Place, Workspace};
use crate::expression::SmoothMap;
use crate::expression::graph::Relation;
use crate::expression::graph::{ConstraintKind, NodeId, Program, Value};
use crate::expression::tape::{self, Tape};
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

    /// The entries of a gap that are always zero, or are zero whenever their mirror image above the diagonal is.
    pub fn implied(&self, space: &Workspace, gap: Value, node: NodeId) -> Vec<bool> {
        let (shape, mut implied) = (space[node].shape, vec![false; space.len_of(node)]);
        let Some((own, real)) = self.values.get(&node).zip(self.values.get(&gap.re)) else { return implied };
        let mut claims = Vec::new();
        for (place, &samples) in
            space.places(node).zip(own).filter(|pair| pair.1.iter().all(|value| value.is_finite()))
        {
            let (i, j) = (place.entry % shape.rows, place.entry / shape.rows);
            let mirror = (shape.rows == shape.cols && i > j).then(|| j + i * shape.rows);
            let sign = mirror
                .and_then(|mirror| [1.0, -1.0].into_iter().find(|&sign| agree(samples, sign, own[mirror])));
            if size(samples) <= AGREEMENT * size(real[place.entry]) {
                claims.push((place, None));
            } else if sign.is_some() {
                claims.push((place, mirror.zip(sign)));
            }
        }
        if self.confirms(space, &claims) {
            claims.iter().for_each(|claim| implied[claim.0.entry] = true);
        }
        implied
    }

    /// Whether each entry of one node is zero, or is a multiple of another entry. Values alone would let a large
    /// term hide a difference in a small one. So the constant, and the slope in each unknown, must also agree,
    /// each beside its own size.
    pub fn confirms(&self, space: &Workspace, claims: &[(Place, Option<(usize, f64)>)]) -> bool {
        let Some((node, point)) = claims.first().map(|claim| claim.0.node).zip(self.points.first()) else {
            return true;
        };
        let (samples, mut random) = (&self.values[&node], Random::new(1));
        let mut tape = Tape::new(space.builder.graph(), &[node], point.len());
        let (mut constants, mut differences) = (vec![0.0; samples.len()], vec![0.0; samples.len()]);
        tape.evaluate(&vec![0.0; point.len()], &mut constants);
        for &(Place { entry, .. }, twin) in claims {
            let (other, factor) = twin.unwrap_or((entry, 0.0));
            let agrees =
                (constants[entry] - factor * constants[other]).abs() <= AGREEMENT * constants[entry].abs();
            if !agrees || twin.is_some() && !agree(samples[entry], factor, samples[other]) {
                return false;
            }
            let weight =
                twin.map_or(1.0, |_| size(samples[entry]).max(1e-100).recip()) * (1.0 + random.uniform());
            differences[entry] += weight;
            differences[other] -= factor * weight;
        }
        tape.evaluate(point, &mut constants);
        let mut slopes = |weights: &[f64]| {
            let mut gradient = vec![0.0; point.len()];
            tape.weighted_gradient(weights, &mut gradient);
            gradient
        };
        // A zero entry is judged beside the others, since its own terms have cancelled.
        let mut scattered = || {
            differences
                .iter()
                .map(|weight| if *weight == 0.0 { 1.0 } else { *weight } * random.normal())
                .collect::<Vec<_>>()
        };
        let (left, sizes) = (slopes(&differences), [slopes(&scattered()), slopes(&scattered())]);
        (0..point.len()).all(|k| left[k].abs() <= AGREEMENT * (sizes[0][k].abs() + sizes[1][k].abs()))
    }
}
