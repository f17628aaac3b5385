//! Finds the structure of a program, and states it as a problem for the solvers.
//!
//! The constraints and the objective are read into pieces, each a prox term of some entries of nodes
//! (`constraints`, `regions`, `objective`). Nonsmooth nodes that are left over are lifted (`lift`).
//! Each form then decides which pieces act on the unknowns and which on rows of G (`placement`, `formulation`).

mod anchors;
mod constraints;
mod convexity;
mod definite;
mod epigraph;
mod exponents;
mod facts;
mod findings;
mod fitting;
mod formulation;
mod frames;
mod gauss_newton;
mod labels;
mod lift;
mod objective;
mod pieces;
mod placement;
mod presolve;
mod probe;
mod quotient;
mod regions;
mod regression;
mod rows;
mod rules;
mod separability;
mod smooth_norms;
mod spectral;
mod squared;
mod start;
mod states;
mod stiffness;
mod symmetry;
#[cfg(test)]
mod tests;
mod uncertainty;
mod violation;
mod weights;
mod workspace;

use std::sync::{Arc, Mutex, OnceLock};

pub use fitting::{SmallFit, on_sampled_rows};
pub use labels::LabelRows;
pub use squared::Squared;
pub use uncertainty::{ErrorModel, Estimator};
pub use violation::least_violation;

use crate::expression::atoms::interval::{self, Interval};
use crate::expression::graph::Sense;
use crate::expression::graph::{Binary, ConstraintKind, Node, NodeId, Op, Program, Unary, Value, Variable};
use crate::expression::rewrite::Builder;
use crate::expression::tape::{self, Tape};
use crate::fault::{Fallible, Fault};
use crate::problem::{Composite, Form, MatrixVariable, Problem};
use constraints::{Bounds, bounds_of};
use convexity::Proof;
use formulation::Formulation;
use lift::{Auxiliary, Usage};
use pieces::{Pieces, Region};
use regression::RegressionForm;
use weights::WeightedSum;
use workspace::{KnownRows, Workspace};

/// A labelled comparison that can be given rows of its own.
#[derive(Clone, Copy)]
struct Labelled {
    constraint: usize,
    gap: Value,
    bounds: (f64, f64),
}

pub struct Structure {
    /// The program's variables, objective and constraints. Their nodes are in `builder`.
    program: Program,
    builder: Builder,
    /// What the first formulation takes over, so that it need not write them out again.
    known_rows: Mutex<KnownRows>,
    /// The program's unknowns and the auxiliary ones.
    unknowns: usize,
    smooth: NodeId,
    offset: f64,
    pieces: Pieces,
    labelled: Vec<Labelled>,
    bounds: Bounds,
    auxiliaries: Vec<Auxiliary>,
    /// In the usual forms, and in the labelled one.
    has_kinks: [bool; 2],
    /// The nonsmooth nodes that are left in f and G.
    kinks: Vec<NodeId>,
    has_smooth_norms: bool,
    proof: Proof,
    least_objective: OnceLock<f64>,
    /// The nodes of the model that are not defined everywhere.
    partial: Vec<NodeId>,
    suits_guarded_form: OnceLock<bool>,
    formulations: [OnceLock<Arc<Formulation>>; 6],
    regression: OnceLock<Option<RegressionForm>>,
}

/// What becomes of the objective's norms of expressions.
#[derive(Clone, Copy, PartialEq)]
enum Norms {
    Exact,
    /// Those that are unlikely to vanish stay in f.
    Smooth,
}

/// What becomes of the wide products and long sums in f.
#[derive(Clone, Copy, PartialEq)]
enum WideMaps {
    InPlace,
    States,
}

impl Structure {
    pub fn new(program: &Program) -> Fallible<Structure> {
        Self::with(program, Norms::Exact, WideMaps::InPlace)
    }

    /// Leaves in f the norms that are likely smooth at the answer, if that spares the model all its rows. Makes states of
    /// wide maps, if that keeps its KKT matrix sparse.
    pub fn for_first_attempt(program: &Program) -> Fallible<Structure> {
        let mut structure = Self::with(program, Norms::Smooth, WideMaps::InPlace)?;
        if structure.has_smooth_norms && !structure.formulation(Form::Manifold).outputs.is_empty() {
            structure = Self::new(program)?;
        }
        match structure.is_filled_by_wide_maps() {
            true => Self::with(program, Norms::Exact, WideMaps::States),
            false => Ok(structure),
        }
    }

    pub fn has_smooth_norms(&self) -> bool {
        self.has_smooth_norms
    }

    fn with(program: &Program, norms: Norms, wide_maps: WideMaps) -> Fallible<Structure> {
        let mut space = Workspace::new(Builder::new(program.graph.clone()));
        let (mut pieces, bounds) = constraints::read(&mut space, program);
        regions::find(&space, program, &bounds, &mut pieces);
        let objective = program.objective.map_or_else(WeightedSum::default, |objective| {
            WeightedSum::of(objective.node, if objective.sense == Sense::Maximize { -1.0 } else { 1.0 })
        });
        let proof = convexity::prove(&mut space, &objective, &pieces, &bounds);
        let (rest, smooth_norms) = objective::split(&mut space, &objective, &bounds, &mut pieces, norms);
        if let Some(objective) = program.objective.filter(|_| !rest.constant.is_finite()) {
            return Err(Fault::new("the objective has a constant term that is not a finite number")
                .at(objective.span));
        }
        let mut labelled = labelled_comparisons(&space, program);
        let further_roots: Vec<_> = labelled
            .iter()
            .flat_map(|row| row.gap.parts().map(|part| (part, Usage::within(row.bounds))))
            .collect();
        let mut smooth = space.total(&rest.leaves);
        let partial = partial_nodes(&space, smooth, &pieces);
        let mut lifting =
            lift::lift(&mut space, (&rest.leaves, &smooth_norms), &mut pieces, &further_roots, &bounds)?;
        states::lift_sums(&mut space, &mut pieces, &mut lifting);
        if proof.doubt.is_some() {
            regions::open_cones(&space, program, &partial, &mut pieces);
        }
        if !lifting.replacements.is_empty() {
            let members = pieces.members.iter_mut().map(|place| &mut place.node);
            let gaps = labelled.iter_mut().flat_map(|row| row.gap.parts_mut());
            let roots: Vec<&mut NodeId> = members.chain(gaps).chain([&mut smooth]).collect();
            let originals: Vec<NodeId> = roots.iter().map(|root| **root).collect();
            let replaced = space.builder.substitute(&originals, &lifting.replacements);
            roots.into_iter().zip(replaced).for_each(|(root, node)| *root = node);
        }
        if wide_maps == WideMaps::States {
            smooth = states::lift_wide_maps(&mut space, &mut pieces, &mut lifting, smooth);
        }
        space.builder.check()?;
        let (builder, known_rows) = space.into_parts();
        Structure {
            program: Program {
                variables: program.variables.clone(),
                unknowns: program.unknowns,
                objective: program.objective,
                constraints: program.constraints.clone(),
                ..Program::default()
            },
            builder,
            known_rows: known_rows.into(),
            unknowns: lifting.unknowns,
            smooth,
            offset: rest.constant,
            pieces,
            labelled,
            bounds,
            auxiliaries: lifting.auxiliaries,
            has_kinks: lifting.has_kinks,
            kinks: lifting.kinks,
            has_smooth_norms: !smooth_norms.is_empty(),
            proof,
            least_objective: OnceLock::new(),
            partial,
            suits_guarded_form: OnceLock::new(),
            formulations: Default::default(),
            regression: OnceLock::new(),
        }
        .with_quotients_checked()
    }

    /// The model as a minimisation. Its unknowns are the program's, and then the auxiliary ones.
    pub fn problem(&self, form: Form) -> Problem {
        let formulation = self.formulation(form);
        let composite = (!formulation.outputs.is_empty()).then(|| Composite {
            map: Box::new(Tape::new(formulation.builder.graph(), &formulation.outputs, self.unknowns)),
            outer: formulation.outer.clone(),
        });
        let regression =
            (composite.is_none() && form != Form::Guarded).then(|| self.regression_form()).flatten();
        Problem {
            smooth: gauss_newton::smooth_part(formulation, self.unknowns),
            prox: formulation.prox.clone(),
            manifold: formulation.manifold.clone(),
            composite,
            regression: regression.map(RegressionForm::instance),
            offset: self.offset,
            convex: self.is_convex(),
            is_quadratic: formulation.has_affine_rows && formulation.degree <= 2,
            is_linear: formulation.has_affine_rows && formulation.degree <= 1,
            has_affine_rows: formulation.has_affine_rows,
            is_separable: formulation.is_separable,
            has_domains: !self.partial.is_empty(),
            domains: self.domains(),
            matrices: self.matrices(),
            has_kinks: self.has_kinks[usize::from(form == Form::Labelled)],
        }
    }

    fn matrices(&self) -> Vec<MatrixVariable> {
        let is_matrix = |it: &&Variable| {
            it.shape.rows.min(it.shape.cols) > 1 && it.pages.is_none() && it.value.im.is_none()
        };
        let describe = |it: &Variable| MatrixVariable {
            offset: it.offset,
            shape: it.shape,
            is_definite: needs_definite(&self.builder, &self.partial, it.value.re),
        };
        self.program.variables.values().filter(is_matrix).map(describe).collect()
    }

    /// Sets the auxiliary unknowns to the values that they stand for. Those that only the labelled form
    /// uses lie idle in the others, so a point must pass through here on its way to that form.
    pub fn settle(&self, x: &mut [f64]) {
        if self.auxiliaries.is_empty() {
            return;
        }
        let originals: Vec<NodeId> = self.auxiliaries.iter().map(|auxiliary| auxiliary.original).collect();
        for (auxiliary, values) in
            self.auxiliaries.iter().zip(tape::values(self.builder.graph(), &originals, x))
        {
            x[auxiliary.offset..][..values.data.len()].copy_from_slice(&values.data);
        }
    }

    pub fn has_manifold(&self) -> bool {
        self.pieces.regions.iter().any(Region::is_manifold)
    }

    /// Whether it has one that is not a convex set.
    pub fn has_curved_manifold(&self) -> bool {
        self.pieces.regions.iter().any(Region::is_curved)
    }

    /// Whether the model is nonconvex and has a matrix variable. Such a factor often has symmetries, with flat directions.
    pub fn is_factor_model(&self) -> bool {
        let is_matrix = |it: &Variable| it.shape.rows > 1 && it.shape.cols > 1 || it.is_factor;
        !self.is_convex() && self.program.variables.values().any(is_matrix)
    }

    /// Whether the forms differ.
    pub fn has_regions(&self) -> bool {
        !self.pieces.regions.is_empty()
    }

    pub fn has_init(&self) -> bool {
        self.program.variables.values().any(|variable| variable.init.is_some())
    }

    fn workspace(&self) -> Workspace {
        Workspace::new(self.builder.clone())
    }

    fn regression_form(&self) -> Option<&RegressionForm> {
        let is_plain =
            || !self.has_manifold() && !self.has_kinks[0] && self.formulation(Form::Joint).outputs.is_empty();
        let find =
            || is_plain().then(|| RegressionForm::find(self.workspace(), self.smooth, self.unknowns))?;
        self.regression.get_or_init(find).as_ref()
    }
}

/// A count has no multiplier, so a comparison of `nnz` or `rank` is left out.
fn labelled_comparisons(space: &Workspace, program: &Program) -> Vec<Labelled> {
    let counts = |gap: Value| {
        let is_count = |id: &NodeId| space[*id].op.is_count();
        gap.parts()
            .any(|part| space.traits(part).rough && space.builder.reachable(&[part]).iter().any(is_count))
    };
    let comparisons =
        program.constraints.iter().enumerate().filter_map(|(number, constraint)| match constraint.kind {
            ConstraintKind::Compare { gap, relation } if constraint.label.is_some() && !counts(gap) => {
                Some(Labelled { constraint: number, gap, bounds: bounds_of(relation) })
            }
            _ => None,
        });
    comparisons.collect()
}

/// Whether one of the `partial` nodes is defined only where this node is a definite matrix.
fn needs_definite(builder: &Builder, partial: &[NodeId], node: NodeId) -> bool {
    partial.iter().any(|&id| builder[id].op.definite_size().is_some() && builder[id].inputs[0] == node)
}

fn partial_nodes(space: &Workspace, smooth: NodeId, pieces: &Pieces) -> Vec<NodeId> {
    let mut roots: Vec<NodeId> = pieces.members.iter().map(|place| place.node).chain([smooth]).collect();
    roots.dedup();
    let is_partial = |&id: &NodeId| match space[id].op {
        _ if space.definite_size(id).is_some() => true,
        Op::Unary(Unary::Power(p)) if p < 0.0 => true,
        Op::Binary(Binary::Power) => {
            space.degree(space[id].inputs[0]) > 0 && rules::fractional_exponents(space, id).0
        }
        Op::Binary(Binary::Divide) => space.degree(space[id].inputs[1]) > 0,
        _ => rules::domain(space, id) != Interval::ALL && space.degree(space[id].inputs[0]) > 0,
    };
    // A branch that may not be taken limits nothing.
    let needed =
        |node: &Node| if matches!(node.op, Op::Binary(Binary::Where(_))) { 1 } else { node.inputs.len() };
    space.builder.graph().reachable_through(&roots, needed).into_iter().filter(is_partial).collect()
}
