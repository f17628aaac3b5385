//! Chooses a start that lies in the variables' sets, and at which the model is defined and not degenerate.

mod alternatives;
mod domain_entry;
mod interpolation;
mod relaxed;

use std::ops::Range;

use super::Structure;
use super::formulation::Formulation;
use super::pieces::{Geometry, Piece, Role};
use super::symmetry::psd_parts;
use super::workspace::{Workspace, root_exponent};
use crate::analysis::Form;
use crate::expression::graph::{NodeId, Op, Reduction};
use crate::expression::tape::{self, Tape};
use crate::fault::{Fallible, Fault};
use crate::linalg::random::Random;
use crate::linalg::vector::{all_finite, max_abs, norm};
use crate::manifold::Manifold;
use crate::problem::prox::ProxSum;
use crate::problem::{Smooth, SmoothMap};

/// The centre and the spread of the random points that are tried in turn: plain ones, positive ones for
/// logarithms and roots, small ones against overflow, and then far ones.
const DRAWS: [(f64, f64); 9] = [
    (0.0, 1.0),
    (1.0, 0.2),
    (0.0, 0.1),
    (0.5, 0.1),
    (0.01, 0.002),
    (0.0, 1e-3),
    (-1.0, 0.2),
    (10.0, 1.0),
    (100.0, 10.0),
];

struct Starter<'a> {
    structure: &'a Structure,
    /// The sets of plain unknowns.
    sets: ProxSum,
    manifold: Manifold,
    /// The inits, and 0 elsewhere.
    base: Vec<f64>,
    /// The unknowns of variables that are in use and have no init.
    is_open: Vec<bool>,
    /// The unknowns and sizes of square matrices that are best started near the identity.
    squares: Vec<(Range<usize>, usize)>,
    /// f, and then the outputs of G.
    roots: Vec<NodeId>,
    random: Random,
}

impl Structure {
    /// One that holds all of the model's functions, and is cheap to build.
    fn starting_formulation(&self) -> &Formulation {
        self.formulation(match () {
            _ if self.has_manifold() => Form::Manifold,
            _ if self.suits_guarded_form() => Form::Guarded,
            _ => Form::Joint,
        })
    }

    /// `given` takes the place of the variables' inits. With `scatter`, every variable is drawn at random,
    /// around its init if it has one.
    pub fn start(&self, seed: u64, given: &[Option<Vec<f64>>], scatter: bool) -> Fallible<Vec<f64>> {
        let mut starter = Starter::new(self, seed, given)?;
        let found = if scatter { starter.scattered() } else { None };
        let x = found.map_or_else(|| starter.usual(), Ok)?;
        let x = if self.suits_guarded_form() { starter.within_bounds(x) } else { x };
        Ok((!self.has_manifold()).then(|| starter.interpolated(&x, scatter)).flatten().unwrap_or(x))
    }
}

impl<'a> Starter<'a> {
    fn new(structure: &'a Structure, seed: u64, given: &[Option<Vec<f64>>]) -> Fallible<Self> {
        let (space, formulation) = (structure.workspace(), structure.starting_formulation());
        let roots = [&[formulation.smooth][..], &formulation.outputs].concat();
        let mut model: Vec<NodeId> =
            structure.pieces.members.iter().map(|place| place.node).chain([structure.smooth]).collect();
        model.dedup();
        let used = space.builder.reachable(&model);
        let cones: Vec<NodeId> =
            psd_parts(&space, &structure.pieces).iter().map(|(_, part)| part.node).collect();
        let has_logdet = structure.partial.iter().any(|&id| space.definite_size(id).is_some());
        let (mut base, mut is_open, mut squares) =
            (vec![0.0; structure.unknowns], vec![false; structure.unknowns], Vec::new());
        for (index, (name, variable)) in structure.program.variables.iter().enumerate() {
            let own = variable.unknowns();
            match (given.get(index).and_then(Option::as_ref), &variable.init) {
                (Some(values), _) if values.len() != own.len() || !all_finite(values) => {
                    let message =
                        format!("the start given for `{name}` must be {} finite numbers", own.len());
                    return Err(Fault::new(message).at(variable.span));
                }
                (Some(values), _) => base[own].copy_from_slice(values),
                (None, Some(init)) => {
                    let parts = std::iter::once(&init.re).chain(&init.im);
                    base[own]
                        .iter_mut()
                        .zip(parts.flat_map(|part| part.stored()))
                        .for_each(|(x, value)| *x = *value);
                }
                (None, None) if variable.value.parts().any(|part| used.binary_search(&part).is_ok()) => {
                    is_open[own.clone()].fill(true);
                    let (page, size) = (variable.shape.page(variable.pages), variable.shape.rows);
                    let is_in_cone =
                        |&cone: &NodeId| space.traits(cone).reach == space.traits(variable.value.re).reach;
                    let is_in_cone = cones.contains(&variable.value.re)
                        || (variable.pages.is_some() && cones.iter().any(is_in_cone));
                    if size == page.cols && size > 1 && (has_logdet || is_in_cone) {
                        let firsts = (own.start..own.start + variable.shape.len()).step_by(page.len());
                        squares.extend(firsts.map(|first| (first..own.end, size)));
                    }
                }
                (None, None) => {}
            }
        }
        let is_closed =
            |number: usize| !matches!(structure.pieces.regions[number].geometry, Geometry::Manifold(_));
        let is_constraint = |piece: &Piece| matches!(piece.role, Role::Constraint(_));
        let sets = match !structure.has_manifold() && structure.pieces.list.iter().all(is_constraint) {
            true if !structure.suits_guarded_form() => formulation.prox.clone(),
            _ => structure.place(&space, is_constraint, is_closed).prox,
        };
        let manifold = structure.manifold();
        Ok(Self { structure, sets, manifold, base, is_open, squares, roots, random: Random::new(seed) })
    }

    fn usual(&mut self) -> Fallible<Vec<f64>> {
        if !self.is_open.contains(&true) {
            return self.checked(self.finished(self.base.clone()));
        }
        let is_convex = !self.structure.proof.doubt.is_some_and(|doubt| doubt.is_smooth());
        let is_cornered = self.is_cornered();
        if !is_cornered
            && !self.structure.has_manifold()
            && (is_convex || self.is_quadratic_program() || self.structure.regression_form().is_some())
        {
            let plain = self.finished(self.base.clone());
            if self.is_usable(&plain, !is_convex) {
                return Ok(plain);
            }
        }
        let positive = (is_cornered || self.has_positive_unknowns()).then_some(DRAWS[1]);
        let ones = is_convex.then_some((1.0, 0.0));
        for draw in ones.into_iter().chain(positive).chain(DRAWS) {
            let x = self.drawn(self.base.clone(), draw);
            if self.is_usable(&x, false) {
                let x = if is_convex {
                    x
                } else {
                    self.calmer(x, if draw.0 == 0.0 { &[1.0, 0.0] } else { &[1.0] })
                };
                let relaxed = self.structure.relaxed_start(&x, &self.is_open, &self.manifold);
                return Ok(relaxed.filter(|x| self.is_usable(x, false)).unwrap_or(x));
            }
        }
        let mut x = self.drawn(self.base.clone(), DRAWS[1]);
        self.structure.push_inside(&mut x, &self.is_open, &self.sets);
        self.checked(self.finished(x)).or_else(|fault| self.mixed().ok_or(fault)).map_err(|fault| match fault
            .help
        {
            Some(_) => fault,
            None => fault.help("no start was found at which the model is defined; give one with `init`"),
        })
    }

    /// Of the sets, a cone comes before the bounds on its entries. A form without the cone needs those, if f allows it.
    fn within_bounds(&self, x: Vec<f64>) -> Vec<f64> {
        let mut bounded = x.clone();
        self.structure.starting_formulation().prox.project(&mut bounded);
        if bounded != x && self.is_usable(&bounded, false) { bounded } else { x }
    }

    /// Whether a product or a root in f vanishes at the corner of nonnegative unknowns. Near there, its
    /// slope is next to nothing or huge.
    fn is_cornered(&self) -> bool {
        let Structure { builder, smooth, bounds, .. } = self.structure;
        let is_sensitive =
            |op: &Op| matches!(op, Op::Reduce(Reduction::Product, _)) || root_exponent(op).is_some();
        let mut nodes = builder.reachable(&[*smooth]);
        nodes.retain(|&id| is_sensitive(&builder[id].op));
        !nodes.is_empty()
            && bounds.lower.iter().zip(&self.is_open).any(|(&lower, &is_open)| is_open && lower == 0.0)
            && tape::values(builder.graph(), &nodes, &self.finished(self.base.clone()))
                .iter()
                .any(|values| values.data.contains(&0.0))
    }

    /// Whether all open unknowns are nonnegative, in a model with roots, logarithms or quotients. A draw near zero
    /// would give those huge slopes.
    fn has_positive_unknowns(&self) -> bool {
        let mut open = self.structure.bounds.lower.iter().zip(&self.is_open).filter(|pair| *pair.1);
        !self.structure.partial.is_empty() && open.all(|(&lower, _)| lower >= 0.0)
    }

    /// Such a model has no symmetry that a random start must break, once f slopes.
    fn is_quadratic_program(&self) -> bool {
        let formulation = self.structure.starting_formulation();
        let space = Workspace::new(formulation.builder.clone());
        space.degree(formulation.smooth) <= 2
            && formulation.outputs.iter().all(|&output| space.degree(output) <= 1)
    }

    fn scattered(&mut self) -> Option<Vec<f64>> {
        let bounds = &self.structure.bounds;
        for (attempt, draw) in DRAWS.into_iter().enumerate() {
            let mut x = self.base.clone();
            for variable in
                self.structure.program.variables.values().filter(|variable| variable.shape.len() > 0)
            {
                if !self.is_open[variable.offset] {
                    self.perturb(&mut x, variable.unknowns(), 0.5f64.powi(attempt as i32));
                }
            }
            let mut x = self.drawn(x, draw);
            if attempt == 0 && self.sets.is_separable() {
                for k in (0..bounds.lower.len())
                    .filter(|&k| self.is_open[k] && (bounds.upper[k] - bounds.lower[k]).is_finite())
                {
                    x[k] = bounds.lower[k] + (bounds.upper[k] - bounds.lower[k]) * self.random.uniform();
                }
                x = self.finished(x);
            }
            if self.is_usable(&x, false) {
                return Some(x);
            }
        }
        None
    }

    /// Moves each entry in proportion to its own size, since the entries of an init may differ in their units.
    fn perturb(&mut self, x: &mut [f64], entries: Range<usize>, share: f64) {
        let typical = norm(&x[entries.clone()]) / (entries.len() as f64).sqrt();
        let typical = if typical > 0.0 { typical } else { 1.0 };
        for k in entries {
            let size = if x[k] == 0.0 || self.structure.has_manifold() { typical } else { x[k].abs() };
            x[k] += share * size * self.random.normal();
        }
    }

    /// `x` with its open unknowns drawn at random, inside their sets and not on the edges.
    fn drawn(&mut self, mut x: Vec<f64>, (centre, spread): (f64, f64)) -> Vec<f64> {
        let bounds = &self.structure.bounds;
        for k in (0..bounds.lower.len()).filter(|&k| self.is_open[k]) {
            let (value, share) = match spread {
                0.0 => (centre, 0.5),
                _ => (centre + spread * self.random.normal(), 0.1 + 0.8 * self.random.uniform()),
            };
            let (lower, upper) = (bounds.lower[k], bounds.upper[k]);
            let depth = value.abs().min(share * (upper - lower));
            x[k] = if value <= lower {
                lower + depth
            } else if value >= upper {
                upper - depth
            } else {
                value
            };
        }
        let mut cleared = 0;
        for (own, size) in self.squares.iter().cloned() {
            let offset = own.start;
            // Later pages and the imaginary parts are cleared with the first page.
            if cleared < own.end {
                cleared = own.end;
                x[own].fill(0.0);
            }
            let diagonal = if centre == 0.0 { spread } else { centre };
            // Noise this small keeps the matrix diagonally dominant.
            let noise = spread.min(diagonal.abs()) / size as f64;
            for (i, j) in (0..size).flat_map(|j| (0..=j).map(move |i| (i, j))) {
                x[offset + i + j * size] =
                    f64::from(i == j) * diagonal + noise * (self.random.uniform() - 0.5);
                x[offset + j + i * size] = x[offset + i + j * size];
            }
        }
        for region in self
            .structure
            .pieces
            .regions
            .iter()
            .filter(|region| region.unknowns.iter().all(|&k| self.is_open[k]))
        {
            let Geometry::Simplex(total) = region.geometry else { continue };
            let sum: f64 = region.unknowns.iter().map(|&k| x[k] - bounds.lower[k]).sum();
            for &k in region.unknowns.iter().filter(|_| sum > 0.0) {
                x[k] = bounds.lower[k] + (x[k] - bounds.lower[k]) * total / sum;
            }
        }
        self.finished(x)
    }

    fn finished(&self, mut x: Vec<f64>) -> Vec<f64> {
        self.sets.project(&mut x);
        self.manifold.project(&mut x);
        self.structure.settle(&mut x);
        x
    }

    fn is_finite(&self, x: &[f64]) -> bool {
        let graph = self.structure.starting_formulation().builder.graph();
        if self.roots.len() == 1 && x.iter().all(|&value| value == 0.0) {
            // A tape's products skip zeros, which saves a pass over the data.
            return Tape::new(graph, &self.roots, x.len()).value(x).is_finite();
        }
        all_finite(x) && tape::values(graph, &self.roots, x).iter().all(|values| all_finite(&values.data))
    }

    /// The edge of a domain, where a value is finite but its slope is not, is no place to start.
    fn is_usable(&self, x: &[f64], needs_slope: bool) -> bool {
        if self.structure.partial.is_empty() && !needs_slope {
            return self.is_finite(x);
        }
        let mut tape = Tape::new(self.structure.starting_formulation().builder.graph(), &self.roots, x.len());
        let (mut values, mut gradient) = (vec![0.0; tape.outputs()], vec![0.0; x.len()]);
        tape.evaluate(x, &mut values);
        let mut weights = vec![1.0; values.len()];
        tape.weighted_gradient(&weights, &mut gradient);
        let is_defined = all_finite(x) && all_finite(&values) && all_finite(&gradient);
        if needs_slope && weights.len() > 1 {
            weights[1..].fill(0.0);
            tape.weighted_gradient(&weights, &mut gradient);
        }
        is_defined && (!needs_slope || max_abs(&gradient) > 0.0)
    }

    fn checked(&self, x: Vec<f64>) -> Fallible<Vec<f64>> {
        if self.is_finite(&x) {
            return Ok(x);
        }
        let originals = self.structure.auxiliaries.iter().map(|auxiliary| auxiliary.original);
        let roots: Vec<NodeId> = originals.chain(self.roots.iter().copied()).collect();
        let fault = tape::first_fault(self.structure.starting_formulation().builder.graph(), &roots, &x);
        Err(fault.unwrap_or_else(|| Fault::new("the start is not finite")))
    }
}
