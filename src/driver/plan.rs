//! Which solvers run, in which order: the one that was asked for, or those that suit the structure.

use super::Settings;
use crate::analysis::Structure;
use crate::fault::{Fallible, Fault, nearest};
use crate::problem::prox::ProxSum;
use crate::problem::{Form, Problem};
use crate::solvers::{
    self, ACTIVE_SET, ADMM, ALM, GSSN, GUARDED, INTERIOR, NETWORK_SIMPLEX, PMM, PROX_SSN, QUASI_NEWTON, RALM,
    RPN, RTR, SDCA, SOLVERS, SQP_PG, SSNAL, Solver,
};

const JOINT_PROX: &str = "the manifold and the nonsmooth terms have one joint prox";
/// A Newton method that needs more iterations than this on a quadratic changes few kinks in each.
const ACTIVE_SET_ITERATIONS: usize = 60;

/// A Newton method that needs more iterations than this on norms that it takes as smooth has met their kinks: on a
/// manifold, and elsewhere.
const SMOOTH_NORM_ITERATIONS: [usize; 2] = [30, 80];

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Start,
    /// The best point so far.
    Best,
}

pub struct Stage {
    pub solver: &'static Solver,
    pub origin: Origin,
    /// After so many of its own, the next stage takes over.
    pub most_iterations: Option<usize>,
    /// Whether it is worth a try from a stationary point whose accuracy is in doubt.
    pub adds_digits: bool,
    /// Whether a solver that fits is also worth its cost.
    suits: fn(&mut Problem) -> bool,
}

impl Stage {
    fn first(solver: &'static Solver) -> Self {
        Self { solver, origin: Origin::Start, most_iterations: None, adds_digits: true, suits: |_| true }
    }

    fn then(solver: &'static Solver) -> Self {
        Self { origin: Origin::Best, ..Self::first(solver) }
    }

    fn interior() -> Self {
        Self { suits: solvers::suits_interior, ..Self::first(&INTERIOR) }
    }

    pub fn problem(&self, structure: &Structure) -> Problem {
        let mut problem = structure.problem(self.solver.form);
        if self.solver.takes_regression_with_rows {
            add_regression(structure, &mut problem);
        }
        problem
    }

    pub fn takes(&self, problem: &mut Problem) -> bool {
        self.solver.fits(problem).is_ok() && (self.suits)(problem)
    }
}

/// Only the method on the dual can use the regression form beside rows, and only beside few.
fn add_regression(structure: &Structure, problem: &mut Problem) {
    if problem.regression.is_none() && solvers::has_few_rows(problem) {
        problem.regression = structure.regression_beside_rows(PMM.form);
    }
}

fn suits_pivots(problem: &Problem) -> bool {
    solvers::suits_ssnal(problem) && solvers::suits_active_set(problem)
}

/// Why a solver cannot take the model.
pub fn misfit(solver: &'static Solver, structure: &Structure) -> Option<&'static str> {
    solver.fits(&mut Stage::first(solver).problem(structure)).err()
}

/// A stage runs only if those before it proved nothing, and it takes the problem.
pub struct Plan {
    pub stages: Vec<Stage>,
    /// For the first stage.
    pub reason: &'static str,
}

impl Plan {
    /// Also returns the problem in the form of the first stage.
    pub fn make(structure: &Structure, settings: &Settings) -> Fallible<(Self, Problem)> {
        match settings.solver.as_deref().filter(|_| !settings.is_automatic()) {
            Some(name) => Self::requested(structure, name),
            None if structure.has_smooth_norms() => Ok(Self::first_attempt(structure)),
            None => Ok(Self::automatic(structure)),
        }
    }

    fn requested(structure: &Structure, name: &str) -> Fallible<(Self, Problem)> {
        let solver = Solver::named(name).ok_or_else(|| {
            let all = || format!("the solvers are auto, {}", solvers::names().collect::<Vec<_>>().join(", "));
            Fault::new(format!("there is no solver `{name}`")).help(
                nearest(name, solvers::names()).map_or_else(all, |near| format!("did you mean `{near}`?")),
            )
        })?;
        let mut problem = Stage::first(solver).problem(structure);
        solver.fits(&mut problem).map_err(|reason| {
            let fitting = SOLVERS.iter().filter(|other| misfit(other, structure).is_none());
            Fault::new(format!("the solver `{name}` does not fit this model: {reason}")).help(format!(
                "these fit: auto, {}",
                fitting.map(|other| other.name).collect::<Vec<_>>().join(", ")
            ))
        })?;
        Ok((Self { stages: vec![Stage::first(solver)], reason: "it was asked for" }, problem))
    }

    fn new(reason: &'static str, stages: impl IntoIterator<Item = Stage>) -> Self {
        Self { stages: stages.into_iter().collect(), reason }
    }

    /// One brief stage, since the exact model is there to fall back on.
    fn first_attempt(structure: &Structure) -> (Self, Problem) {
        let (mut plan, problem) = Self::automatic(structure);
        plan.stages.truncate(1);
        plan.stages[0].most_iterations = Some(SMOOTH_NORM_ITERATIONS[usize::from(!structure.has_manifold())]);
        let reason = "norms of expressions are smooth unless a whole group of entries vanishes";
        (Self { reason, ..plan }, problem)
    }

    fn automatic(structure: &Structure) -> (Self, Problem) {
        if let Some(found) = structure.has_manifold().then(|| Self::on_manifold(structure)).flatten() {
            return found;
        }
        if structure.suits_guarded_form() {
            let stages = [Stage::first(&GUARDED[0]), Stage::then(&GUARDED[1]), Stage::then(&ALM)];
            let reason = "logdet keeps its matrix symmetric and definite, which leaves one joint prox";
            return (Self::new(reason, stages), structure.problem(Form::Guarded));
        }
        let mut problem = structure.problem(Form::Joint);
        if problem.composite.is_some() {
            return Self::with_rows(structure, problem);
        }
        if structure.has_curved_manifold() {
            return (Self::new(JOINT_PROX, [Stage::first(&PROX_SSN), Stage::then(&GSSN)]), problem);
        }
        if structure.is_factor_model() && problem.regression.is_none() && problem.prox.is_zero() {
            let reason = "the model is smooth and nonconvex in a matrix";
            return (Self::new(reason, [Stage::first(&RTR), Stage::then(&GSSN)]), problem);
        }
        let plan = Self::proximal(&mut problem);
        if structure.has_regions() && problem.regression.is_some() {
            let mut other = Stage::first(&PMM).problem(structure);
            if solvers::suits_pmm(&mut other) {
                return (plan.after_pmm(), other);
            }
        } else if problem.regression.is_some() && solvers::suits_pmm(&mut problem) {
            return (plan.after_pmm(), problem);
        }
        match !suits_pivots(&problem) && solvers::suits_quasi_newton(&mut problem) {
            true => (plan.after_quasi_newton(), problem),
            false => (plan, problem),
        }
    }

    fn after_pmm(mut self) -> Self {
        const ITERATIONS: usize = 1000;
        self.stages.insert(0, Stage { most_iterations: Some(ITERATIONS), ..Stage::first(&PMM) });
        Self { reason: "the rows or the unknowns are few, so Newton steps run on the shorter side", ..self }
    }

    fn after_quasi_newton(mut self) -> Self {
        self.stages[0].origin = Origin::Best;
        self.stages.insert(0, Stage::first(&QUASI_NEWTON));
        Self {
            reason: "second derivatives are dear, so quasi-Newton steps run for as long as they converge fast",
            ..self
        }
    }

    fn on_manifold(structure: &Structure) -> Option<(Self, Problem)> {
        let plan = |solver, reason| Self::new(reason, [Stage::first(solver), Stage::then(&ALM)]);
        let mut problem = structure.problem(Form::Manifold);
        if RTR.fits(&mut problem).is_ok() {
            return Some((
                plan(&RTR, "the objective is smooth and the only constraints are manifolds"),
                problem,
            ));
        }
        // A joint prox on spheres is exact and cheap, and ends in better minima there than `rpn` does.
        let mut joint = problem.manifold.has_only_spheres().then(|| structure.problem(Form::Joint));
        if let Some(joint) = joint.take_if(|joint| PROX_SSN.fits(joint).is_ok()) {
            return Some((plan(&PROX_SSN, JOINT_PROX), joint));
        }
        // The only convex manifold is an open cone, on whose boundary a constrained or a penalised answer often lies.
        if problem.convex {
            return None;
        }
        if RPN.fits(&mut problem).is_ok() {
            return Some((plan(&RPN, "a smooth and a convex nonsmooth term lie on a manifold"), problem));
        }
        // As rows, penalties of plain unknowns would lose their exact zeros.
        if problem.prox.has_penalty() {
            return None;
        }
        // Many inequalities or kinks make an augmented Lagrangian's Hessian jump at every step. Norms have few.
        let has_few_kinks = |rows: &ProxSum| {
            rows.equality_targets().is_some() || !(rows.is_separable() || rows.constrained().contains(&true))
        };
        let is_smooth =
            problem.prox.is_zero() && problem.composite.is_some_and(|rows| has_few_kinks(&rows.outer));
        if !is_smooth && problem.manifold.is_isometric() {
            let mut problem = structure.problem(Form::Equalities);
            if Stage::interior().takes(&mut problem) {
                let reason =
                    "bounds and cones stand beside a manifold, and their KKT matrix is cheap to form";
                return Some((
                    Self::new(reason, [Stage::first(&INTERIOR), Stage::then(&RALM), Stage::then(&ALM)]),
                    problem,
                ));
            }
        }
        let mut problem = structure.problem(Form::Riemannian);
        let stages = [Stage::first(&RALM), Stage::then(&ALM), Stage::then(&SQP_PG)];
        let reason = "further constraints or nonsmooth functions of expressions stand beside a manifold";
        RALM.fits(&mut problem).is_ok().then(|| (Self::new(reason, stages), problem))
    }

    fn with_rows(structure: &Structure, mut joint: Problem) -> (Self, Problem) {
        /// A matrix of more unknowns than this, with curvature, is cheaper to project than to factor.
        const SMALL_MATRIX: usize = 400;
        if !solvers::has_few_rows(&joint) && solvers::suits_admm(&mut joint) {
            let reason = "a matrix has a spectral term and another, and each has a prox of its own";
            return (Self::new(reason, [Stage::first(&ADMM), Stage::then(&ALM), Stage::interior()]), joint);
        }
        let mut other = structure.has_regions().then(|| structure.problem(Form::Equalities));
        let is_projectable =
            joint.prox.has_spectral_term() && !joint.is_linear && joint.prox.len() > SMALL_MATRIX;
        let problem = other.as_mut().unwrap_or(&mut joint);
        let is_penalised = !problem.prox.is_zero() && !problem.prox.constrained().contains(&true);
        if !problem.convex && is_penalised && SQP_PG.fits(problem).is_ok() {
            let reason = "a convex penalty stands under smooth equalities in a nonconvex model";
            return (Self::new(reason, [Stage::first(&SQP_PG), Stage::then(&ALM)]), other.unwrap_or(joint));
        }
        if NETWORK_SIMPLEX.fits(problem).is_ok() {
            let stages = [Stage::first(&NETWORK_SIMPLEX), Stage::interior(), Stage::then(&ALM)];
            let reason = "the model is linear, and its rows are the balances of a network";
            return (Self::new(reason, stages), other.unwrap_or(joint));
        }
        add_regression(structure, problem);
        if solvers::suits_pmm(problem) {
            let split = Stage { suits: solvers::has_selecting_rows, ..Stage::then(&ADMM) };
            let plan =
                Self::new("", [if is_projectable { split } else { Stage::interior() }, Stage::then(&ALM)]);
            return (plan.after_pmm(), other.unwrap_or(joint));
        }
        if SDCA.fits(problem).is_ok() && solvers::suits_sdca(problem) {
            let reason =
                "many long rows would fill a factor, and a step in one multiplier reads only its own";
            let stages = [Stage::first(&SDCA), Stage::interior(), Stage::then(&ALM)];
            return (Self::new(reason, stages), other.unwrap_or(joint));
        }
        if !structure.has_curved_manifold() && !is_projectable && Stage::interior().takes(problem) {
            let reason = "the constraints and nonsmooth terms are bounds and cones, and their KKT matrix is cheap to form";
            let rescue = Stage { adds_digits: problem.prox.len() <= SMALL_MATRIX, ..Stage::then(&ALM) };
            return (Self::new(reason, [Stage::first(&INTERIOR), rescue]), other.unwrap_or(joint));
        }
        let reason =
            "the constraints or nonsmooth terms hold operators, manifolds or terms that are no cones";
        (Self::new(reason, [Stage::first(&ALM), Stage::interior(), Stage::then(&SQP_PG)]), joint)
    }

    fn proximal(problem: &mut Problem) -> Self {
        if suits_pivots(problem) {
            let reason = "wide least squares with ℓ1 terms or bounds free few columns, which pivots find";
            return Self::new(reason, [Stage::first(&ACTIVE_SET), Stage::then(&SSNAL)]);
        }
        if solvers::suits_ssnal(problem) {
            let reason =
                "wide least squares with a convex penalty are best solved through the dual, on a working set";
            return Self::new(reason, [Stage::first(&SSNAL), Stage::then(&GSSN)]);
        }
        let has_responses = problem.regression.as_ref().is_some_and(|it| it.responses > 1 && it.is_dense());
        if has_responses
            && solvers::has_working_set(problem)
            && ACTIVE_SET.fits(problem).is_ok()
            && solvers::suits_active_set(problem)
        {
            let reason = "each response is least squares with ℓ1 terms or bounds, which pivots solve";
            return Self::new(reason, [Stage::first(&ACTIVE_SET), Stage::then(&GSSN)]);
        }
        let reason = match solvers::has_working_set(problem) {
            true => {
                "a loss of A * x has a sparsifying penalty, so Newton steps run on a working set of columns"
            }
            false => "the objective is a smooth term plus terms with one joint prox",
        };
        // The curvature of a logarithm is unbounded at the edge of its set, which a barrier follows and a prox does not.
        let is_hard =
            problem.is_quadratic || problem.has_domains && problem.prox.constrained().contains(&true);
        if !(problem.convex && is_hard) || problem.prox.is_zero() {
            return Self::new(reason, [Stage::first(&GSSN), Stage::interior()]);
        }
        let pivots = Stage {
            suits: |it| solvers::has_working_set(it) && solvers::suits_active_set(it),
            ..Stage::first(&ACTIVE_SET)
        };
        let brief = Stage { most_iterations: Some(ACTIVE_SET_ITERATIONS), ..Stage::first(&GSSN) };
        Self::new(reason, [brief, pivots, Stage::interior(), Stage::then(&GSSN)])
    }
}
