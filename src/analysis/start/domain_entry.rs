//! Where no draw is defined: gradient steps that push the arguments of logarithms, roots and
//! determinants into their domains.

use crate::analysis::Structure;
use crate::analysis::interval::Interval;
use crate::analysis::rules::domain;
use crate::analysis::workspace::Workspace;
use crate::expression::graph::NodeId;
use crate::expression::tape::{self, Tape};
use crate::linalg::vector::{add_scaled, all_finite, dot, max_abs};
use crate::problem::SmoothMap;
use crate::problem::prox::{self, Coupling, ProxSum, Scalar, Spectral};

/// How far inside the arguments are aimed. A thin domain has room only for the small margins, and each
/// round may bring an argument to light that was undefined in the one before.
const MARGINS: [f64; 8] = [0.5, 0.5, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8];
const STEPS_PER_MARGIN: usize = 300;

/// The domains of `nodes`, drawn in by `margin`, as a set of the entries of their first inputs.
fn targets(space: &Workspace, nodes: &[NodeId], margin: f64) -> ProxSum {
    let mut sets = prox::Builder::default();
    for &id in nodes {
        let shape = space[space[id].inputs[0]].shape;
        let entries: Vec<usize> = sets.extend(shape.len()).collect();
        if let Some(size) = space.definite_size(id) {
            let floor: Vec<f64> = (0..size * size).map(|k| margin * f64::from(k % (size + 1) == 0)).collect();
            for page in entries.chunks(size * size) {
                sets.add_unit(Coupling::Spectral(Spectral::psd(size, false)), page, &floor);
            }
        } else {
            let Interval { least, most } = domain(space, id);
            entries
                .into_iter()
                .for_each(|k| _ = sets.add_scalar(k, Scalar::between(least + margin, most - margin)));
        }
    }
    sets.finish()
}

impl Structure {
    /// Moves the open unknowns of `x`, within `sets`.
    pub(super) fn push_inside(&self, x: &mut [f64], is_open: &[bool], sets: &ProxSum) {
        let (space, graph) = (self.workspace(), self.builder.graph());
        let inputs = |nodes: &[NodeId]| nodes.iter().map(|&id| graph[id].inputs[0]).collect::<Vec<_>>();
        for margin in MARGINS {
            if self.partial.is_empty()
                || tape::values(graph, &self.partial, x).iter().all(|values| all_finite(&values.data))
            {
                return;
            }
            let arguments = self.partial.iter().zip(tape::values(graph, &inputs(&self.partial), x));
            let defined: Vec<NodeId> =
                arguments.filter(|(_, values)| all_finite(&values.data)).map(|(&id, _)| id).collect();
            if !defined.is_empty() {
                let map = Tape::new(graph, &inputs(&defined), x.len());
                approach(map, &targets(&space, &defined, margin), margin / 2.0, x, is_open, sets);
            }
        }
    }
}

/// Barzilai-Borwein steps on the squared distance of `map` from `targets`, until no entry is `near` or more away.
fn approach(mut map: Tape, targets: &ProxSum, near: f64, x: &mut [f64], is_open: &[bool], sets: &ProxSum) {
    let (mut values, mut miss) = (vec![0.0; targets.len()], vec![0.0; targets.len()]);
    let (mut gradient, mut last) = (vec![0.0; x.len()], None::<(Vec<f64>, Vec<f64>)>);
    for _ in 0..STEPS_PER_MARGIN {
        map.evaluate(x, &mut values);
        miss.copy_from_slice(&values);
        targets.project(&mut miss);
        miss.iter_mut().zip(&values).for_each(|(miss, value)| *miss = value - *miss);
        map.weighted_gradient(&miss, &mut gradient);
        gradient
            .iter_mut()
            .zip(is_open)
            .filter(|(_, is_open)| !**is_open)
            .for_each(|(slope, _)| *slope = 0.0);
        if !all_finite(&miss) || !all_finite(&gradient) {
            let Some((before, _)) = &last else { return };
            x.iter_mut().zip(before).for_each(|(x, before)| *x = (*x + before) / 2.0);
            continue;
        }
        if max_abs(&miss) < near || max_abs(&gradient) == 0.0 {
            return;
        }
        let secant = last.take().map(|(mut moved, mut turned)| {
            moved.iter_mut().zip(&*x).for_each(|(before, now)| *before -= now);
            turned.iter_mut().zip(&gradient).for_each(|(before, now)| *before -= now);
            dot(&moved, &turned) / dot(&turned, &turned)
        });
        let step = secant
            .filter(|step| *step > 0.0)
            .unwrap_or_else(|| dot(&miss, &miss) / dot(&gradient, &gradient));
        let before = x.to_vec();
        add_scaled(&before, -step, &gradient, x);
        sets.project(x);
        last = Some((before, gradient.clone()));
    }
}
