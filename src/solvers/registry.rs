//! Every solver, with the form of the problem that it takes and the test of whether it fits.

use super::{Run, Stop, alm, amanpg, interior, manpg, prox_grad, prox_ssn, regression, rpn, rtr, sqp_pg};
use crate::problem::{Form, Point, Problem, Regression};

/// Why a problem does not fit.
type Applicability = Result<(), &'static str>;

pub struct Solver {
    pub name: &'static str,
    pub form: Form,
    pub fits: fn(&Problem) -> Applicability,
    pub solve: fn(&mut Problem, &mut Point, &mut Run) -> Stop,
    pub iteration_limit: usize,
}

const FIRST_ORDER: usize = 200_000;
const SECOND_ORDER: usize = 20_000;

#[rustfmt::skip]
pub static SOLVERS: [Solver; 13] = [
    Solver { name: "prox-grad", form: Form::Joint, fits: proximal, solve: prox_grad::solve, iteration_limit: FIRST_ORDER },
    Solver { name: "gssn", form: Form::Joint, fits: proximal, solve: regression::solve_with_gssn, iteration_limit: SECOND_ORDER },
    Solver { name: "prox-ssn", form: Form::Joint, fits: proximal, solve: prox_ssn::solve, iteration_limit: SECOND_ORDER },
    Solver { name: "manpg", form: Form::Manifold, fits: convex_on_manifold, solve: manpg::solve, iteration_limit: FIRST_ORDER },
    Solver { name: "manpg-ada", form: Form::Manifold, fits: convex_on_manifold, solve: manpg::solve_adaptively, iteration_limit: FIRST_ORDER },
    Solver { name: "amanpg", form: Form::Manifold, fits: convex_on_manifold, solve: amanpg::solve, iteration_limit: FIRST_ORDER },
    Solver { name: "rpn", form: Form::Manifold, fits: convex_on_manifold, solve: rpn::solve, iteration_limit: SECOND_ORDER },
    Solver { name: "rtr", form: Form::Manifold, fits: smooth, solve: rtr::solve, iteration_limit: SECOND_ORDER },
    Solver { name: "sqp-pg", form: Form::Equalities, fits: equalities, solve: sqp_pg::solve, iteration_limit: SECOND_ORDER },
    Solver { name: "alm", form: Form::Joint, fits: |_| Ok(()), solve: alm::solve, iteration_limit: SECOND_ORDER },
    Solver { name: "ssnal", form: Form::Joint, fits: least_squares, solve: regression::solve_with_ssnal, iteration_limit: SECOND_ORDER },
    Solver { name: "active-set", form: Form::Joint, fits: piecewise_quadratic, solve: regression::active_set::solve, iteration_limit: SECOND_ORDER },
    Solver { name: "interior", form: Form::Equalities, fits: conic, solve: interior::solve, iteration_limit: SECOND_ORDER },
];

pub static ALM_ON_EQUALITIES: Solver = Solver {
    name: "alm",
    form: Form::Equalities,
    fits: |_| Ok(()),
    solve: alm::solve,
    iteration_limit: SECOND_ORDER,
};

pub fn names() -> impl Iterator<Item = &'static str> {
    SOLVERS.iter().map(|solver| solver.name)
}

impl Solver {
    pub fn named(name: &str) -> Option<&'static Solver> {
        SOLVERS.iter().find(|solver| solver.name == name)
    }
}

fn require(holds: bool, otherwise: &'static str) -> Applicability {
    if holds { Ok(()) } else { Err(otherwise) }
}

fn proximal(problem: &Problem) -> Applicability {
    require(
        problem.composite.is_none(),
        "it takes a smooth term plus terms with one joint prox, and the model has general constraints, \
         nonsmooth functions of expressions, or terms whose prox does not combine",
    )
}

fn only_manifolds(problem: &Problem) -> Applicability {
    require(
        problem.composite.is_none(),
        "it takes no constraints but manifolds, and no nonsmooth function of an expression",
    )
}

fn convex_on_manifold(problem: &Problem) -> Applicability {
    require(!problem.manifold.is_euclidean(), "it needs a variable on a manifold")?;
    only_manifolds(problem)?;
    require(problem.prox.is_convex(), "it needs a convex nonsmooth term")?;
    require(
        !problem.prox.constrained().contains(&true),
        "its retraction cannot keep the model's bounds or sets",
    )
}

fn smooth(problem: &Problem) -> Applicability {
    require(
        problem.prox.is_zero(),
        "it needs a smooth problem, and the model has nonsmooth terms, bounds or sets",
    )?;
    only_manifolds(problem)
}

fn equalities(problem: &Problem) -> Applicability {
    let composite = problem.composite.as_ref().ok_or("it needs equality constraints")?;
    require(
        composite.outer.equality_targets().is_some(),
        "it takes smooth equalities, and the model has inequalities or nonsmooth functions of expressions",
    )?;
    require(problem.prox.is_convex(), "it needs a convex nonsmooth term")
}

fn least_squares(problem: &Problem) -> Applicability {
    let is_least_squares =
        |regression: &Regression| regression.loss_is_quadratic && regression.loss_is_convex;
    require(
        problem.regression.as_ref().is_some_and(is_least_squares),
        "it needs a least-squares loss of A * x with an explicit matrix, and no general constraints",
    )?;
    require(problem.prox.is_convex(), "it needs a convex penalty")
}

fn piecewise_quadratic(problem: &Problem) -> Applicability {
    least_squares(problem)?;
    require(problem.prox.is_separable(), "it takes only ℓ1 terms and bounds beside the loss")?;
    let fits_dense = |regression: &Regression| {
        regression.is_dense() || regression.rows() * problem.prox.len() <= 50_000_000
    };
    require(problem.regression.as_ref().is_some_and(fits_dense), "it needs a matrix that can be stored dense")
}

fn conic(problem: &Problem) -> Applicability {
    require(problem.convex, "it needs a model that is proven convex")?;
    require(problem.is_quadratic, "it needs a quadratic smooth term, and affine expressions in all else")?;
    let outer = problem.composite.as_ref().map(|composite| &composite.outer);
    require(outer.is_some() || !problem.prox.is_zero(), "it needs a constraint or a nonsmooth term")?;
    require(
        outer.into_iter().chain([&problem.prox]).all(|sum| sum.norms().is_some()),
        "it takes only ℓ1 norms, 2-norms and linear constraints",
    )
}
