//! Which solver runs: the one that was asked for, if it fits, or the one that suits the structure.

use super::Settings;
use crate::analysis::Structure;
use crate::fault::{Fallible, Fault, nearest};
use crate::problem::{Form, Problem};
use crate::solvers::{self, ALM_ON_EQUALITIES, SOLVERS, Solver};

const JOINT_PROX: &str = "the manifold and the nonsmooth terms have one joint prox";

pub struct Choice {
    pub solver: &'static Solver,
    pub problem: Problem,
    pub reason: &'static str,
}

pub fn registered(name: &str) -> &'static Solver {
    Solver::named(name).expect("the driver names only registered solvers")
}

impl Choice {
    pub fn make(structure: &Structure, settings: &Settings) -> Fallible<Self> {
        match settings.solver.as_deref() {
            None | Some("auto") => Ok(Self::automatic(structure)),
            Some(name) => Self::requested(structure, name),
        }
    }

    fn requested(structure: &Structure, name: &str) -> Fallible<Self> {
        let solver = Solver::named(name).ok_or_else(|| {
            let all = || format!("the solvers are auto, {}", solvers::names().collect::<Vec<_>>().join(", "));
            Fault::new(format!("there is no solver `{name}`")).help(
                nearest(name, solvers::names()).map_or_else(all, |near| format!("did you mean `{near}`?")),
            )
        })?;
        let problem = structure.problem(solver.form);
        (solver.fits)(&problem).map_err(|reason| {
            let fitting = SOLVERS.iter().filter(|other| (other.fits)(&structure.problem(other.form)).is_ok());
            Fault::new(format!("the solver `{name}` does not fit this model: {reason}")).help(format!(
                "these fit: auto, {}",
                fitting.map(|other| other.name).collect::<Vec<_>>().join(", ")
            ))
        })?;
        Ok(Self { solver, problem, reason: "it was asked for" })
    }

    fn automatic(structure: &Structure) -> Self {
        let pick = |name, problem, reason| Self { solver: registered(name), problem, reason };
        let fits = |name, problem: &Problem| (registered(name).fits)(problem).is_ok();
        if structure.has_manifold() {
            let problem = structure.problem(Form::Manifold);
            if fits("rtr", &problem) {
                return pick(
                    "rtr",
                    problem,
                    "the objective is smooth and the only constraints are manifolds",
                );
            }
            // A joint prox on spheres is exact and cheap, and ends in better minima there than `rpn` does.
            let joint = problem.manifold.has_only_spheres().then(|| structure.problem(Form::Joint));
            if let Some(joint) = joint.filter(|joint| fits("prox-ssn", joint)) {
                return pick("prox-ssn", joint, JOINT_PROX);
            }
            if fits("rpn", &problem) {
                return pick("rpn", problem, "a smooth and a convex nonsmooth term lie on a manifold");
            }
        }
        let mut problem = structure.problem(Form::Joint);
        if problem.composite.is_some() {
            // A problem that fits has no simplex in g, so its two forms are the same.
            if fits("interior", &problem) && solvers::suits_interior(&mut problem) {
                return pick("interior", problem, "a convex quadratic has many rows under norms or bounds");
            }
            if !problem.convex && !problem.prox.is_zero() {
                let problem = structure.problem(Form::Equalities);
                let is_penalised = !problem.prox.is_zero() && !problem.prox.constrained().contains(&true);
                if is_penalised && fits("sqp-pg", &problem) {
                    return pick(
                        "sqp-pg",
                        problem,
                        "a convex penalty stands under smooth equalities in a nonconvex model",
                    );
                }
            }
            pick("alm", problem, "the model has general constraints or nonsmooth functions of expressions")
        } else if structure.has_manifold() {
            pick("prox-ssn", problem, JOINT_PROX)
        } else if solvers::suits_ssnal(&problem) {
            if solvers::suits_active_set(&problem) {
                return pick(
                    "active-set",
                    problem,
                    "wide least squares with ℓ1 terms or bounds free few columns, which pivots find",
                );
            }
            pick(
                "ssnal",
                problem,
                "wide least squares with a convex penalty are best solved through the dual, on a working set",
            )
        } else if solvers::has_working_set(&problem) {
            pick(
                "gssn",
                problem,
                "a loss of A * x has a sparsifying penalty, so Newton steps run on a working set of columns",
            )
        } else {
            pick("gssn", problem, "the objective is a smooth term plus terms with one joint prox")
        }
    }
}

/// The solver that `auto` asks when this one is slow, if one fits and is affordable.
pub fn second_opinion(solver: &Solver, problem: &mut Problem) -> Option<&'static Solver> {
    let (pivots, interior) = (registered("active-set"), registered("interior"));
    match solver.name {
        "gssn"
            if (pivots.fits)(problem).is_ok()
                && solvers::has_working_set(problem)
                && solvers::suits_active_set(problem) =>
        {
            Some(pivots)
        }
        "gssn" | "alm" => {
            ((interior.fits)(problem).is_ok() && solvers::affords_interior(problem)).then_some(interior)
        }
        _ => None,
    }
}

/// What `auto` goes on with when a solver stalls.
pub fn fallback(structure: &Structure, stalled: &Solver, rows: usize) -> Option<(&'static Solver, Problem)> {
    // As rows, the sums of simplices no longer tie the steps of their unknowns together.
    let unfolded = structure.problem(ALM_ON_EQUALITIES.form);
    let has_more_rows = unfolded.composite.as_ref().is_some_and(|composite| composite.outer.len() > rows);
    let order: &[&str] = match stalled.name {
        "gssn" | "alm" if has_more_rows => return Some((&ALM_ON_EQUALITIES, unfolded)),
        "gssn" => &[],
        "alm" => &["sqp-pg"],
        "active-set" => &["ssnal"],
        "interior" => &["alm"],
        _ => &["gssn", "alm"],
    };
    order
        .iter()
        .map(|name| registered(name))
        .map(|solver| (solver, structure.problem(solver.form)))
        .find(|(solver, problem)| (solver.fits)(problem).is_ok())
}
