//! Every solver, with the form of the problem that it takes and the test of whether it fits.

use super::{
    Run, Stop, admm, alm, amanpg, interior, manpg, network, pmm, prox_grad, prox_ssn, regression, rpn, rtr,
    sdca, sqp_pg,
};
use crate::problem::{Form, Point, Problem, Regression};

/// Why a problem does not fit.
type Applicability = Result<(), &'static str>;

#[derive(Clone, Copy)]
pub struct Solver {
    pub name: &'static str,
    pub form: Form,
    fits_structure: fn(&Problem) -> Applicability,
    /// The coefficients have to be assembled, so they are tested only where the structure fits.
    fits_coefficients: fn(&mut Problem) -> Applicability,
    pub solve: fn(&mut Problem, &mut Point, &mut Run) -> Stop,
    pub iteration_limit: usize,
    /// It factors a KKT matrix in each iteration, so the verifier may factor one too.
    pub factors_kkt: bool,
    /// It can use the regression form beside a few rows.
    pub takes_regression_with_rows: bool,
}

const FIRST_ORDER: usize = 200_000;
const SECOND_ORDER: usize = 20_000;

const fn solver(
    name: &'static str,
    form: Form,
    fits: fn(&Problem) -> Applicability,
    solve: fn(&mut Problem, &mut Point, &mut Run) -> Stop,
) -> Solver {
    Solver {
        name,
        form,
        fits_structure: fits,
        fits_coefficients: |_| Ok(()),
        solve,
        iteration_limit: SECOND_ORDER,
        factors_kkt: false,
        takes_regression_with_rows: false,
    }
}

const fn first_order(solver: Solver) -> Solver {
    Solver { iteration_limit: FIRST_ORDER, ..solver }
}

static PROX_GRAD: Solver = first_order(solver("prox-grad", Form::Joint, proximal, prox_grad::solve));
pub static GSSN: Solver = solver("gssn", Form::Joint, proximal, regression::solve_with_gssn);
pub static PROX_SSN: Solver = solver("prox-ssn", Form::Joint, proximal, prox_ssn::solve);
static MANPG: Solver = first_order(solver("manpg", Form::Manifold, convex_on_manifold, manpg::solve));
static MANPG_ADA: Solver =
    first_order(solver("manpg-ada", Form::Manifold, convex_on_manifold, manpg::solve_adaptively));
static AMANPG: Solver = first_order(solver("amanpg", Form::Manifold, convex_on_manifold, amanpg::solve));
pub static RPN: Solver = solver("rpn", Form::Manifold, convex_on_manifold, rpn::solve);
pub static RTR: Solver = solver("rtr", Form::Manifold, smooth, rtr::solve);
pub static RALM: Solver = solver("ralm", Form::Riemannian, convex_rows_on_manifold, alm::riemannian::solve);
pub static SQP_PG: Solver = solver("sqp-pg", Form::Equalities, equalities, sqp_pg::solve);
pub static ALM: Solver = solver("alm", Form::Joint, |_| Ok(()), alm::solve);
pub static SSNAL: Solver =
    solver("ssnal", Form::Joint, least_squares_of_one_response, regression::solve_with_ssnal);
pub static ACTIVE_SET: Solver =
    solver("active-set", Form::Joint, piecewise_quadratic, regression::active_set::solve);
pub static QUASI_NEWTON: Solver =
    first_order(solver("quasi-newton", Form::Joint, convex_prox, regression::solve_with_quasi_newton));
pub static PMM: Solver = Solver {
    takes_regression_with_rows: true,
    ..solver("pmm", Form::Equalities, convex_with_short_side, pmm::solve)
};
pub static ADMM: Solver = first_order(solver("admm", Form::Joint, quadratic_with_rows, admm::solve));
pub static SDCA: Solver = first_order(solver("sdca", Form::Equalities, separable_quadratic, sdca::solve));
pub static INTERIOR: Solver =
    Solver { factors_kkt: true, ..solver("interior", Form::Equalities, conic, interior::solve) };
pub static NETWORK_SIMPLEX: Solver = Solver {
    fits_coefficients: network_rows,
    ..solver("network-simplex", Form::Equalities, piecewise_linear, network::solve)
};

/// Two of them again, for `auto`. The verifier still checks the constraints that this form leaves out.
pub static GUARDED: [Solver; 2] =
    [Solver { form: Form::Guarded, ..QUASI_NEWTON }, Solver { form: Form::Guarded, ..GSSN }];

pub static SOLVERS: [&Solver; 19] = [
    &PROX_GRAD,
    &GSSN,
    &PROX_SSN,
    &MANPG,
    &MANPG_ADA,
    &AMANPG,
    &RPN,
    &RTR,
    &RALM,
    &SQP_PG,
    &ALM,
    &SSNAL,
    &ACTIVE_SET,
    &INTERIOR,
    &QUASI_NEWTON,
    &PMM,
    &ADMM,
    &SDCA,
    &NETWORK_SIMPLEX,
];

pub fn names() -> impl Iterator<Item = &'static str> {
    SOLVERS.iter().map(|solver| solver.name)
}

impl Solver {
    pub fn named(name: &str) -> Option<&'static Solver> {
        SOLVERS.into_iter().find(|solver| solver.name == name)
    }

    pub fn fits(&self, problem: &mut Problem) -> Applicability {
        (self.fits_structure)(problem).and_then(|()| (self.fits_coefficients)(problem))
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

fn convex_prox(problem: &Problem) -> Applicability {
    proximal(problem)?;
    require(problem.prox.is_convex(), "it needs a convex nonsmooth term")
}

fn convex_with_short_side(problem: &Problem) -> Applicability {
    require(
        problem.convex && (problem.is_quadratic || pmm::has_entropic_dual(problem)),
        "it needs affine rows, and a convex f that is quadratic or like an entropy",
    )?;
    require(
        pmm::has_short_side(problem),
        "it needs at most 5000 unknowns, or rows and squares that are far fewer",
    )
}

fn quadratic_with_rows(problem: &Problem) -> Applicability {
    require(
        problem.convex && problem.is_quadratic && problem.composite.is_some(),
        "it needs a convex quadratic f, and affine rows",
    )
}

fn separable_quadratic(problem: &Problem) -> Applicability {
    quadratic_with_rows(problem)?;
    separable_terms(problem)?;
    require(
        problem.is_separable && !problem.is_linear,
        "it needs an f that is a sum of squares of single unknowns",
    )
}

fn separable_terms(problem: &Problem) -> Applicability {
    let is_separable =
        problem.prox.is_separable() && problem.composite.iter().all(|it| it.outer.is_separable());
    require(is_separable, "it takes only ℓ1 terms, hinges and bounds")
}

fn piecewise_linear(problem: &Problem) -> Applicability {
    require(
        problem.convex && problem.is_linear && problem.composite.is_some(),
        "it needs a linear f, and affine rows",
    )?;
    separable_terms(problem)
}

fn network_rows(problem: &mut Problem) -> Applicability {
    require(
        network::has_network_rows(problem),
        "it needs the rows of a network: each unknown leaves one at most, and enters one at most",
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

fn convex_rows_on_manifold(problem: &Problem) -> Applicability {
    require(!problem.manifold.is_euclidean(), "it needs a variable on a manifold")?;
    require(
        problem.composite.as_ref().is_none_or(|rows| rows.outer.is_convex()),
        "it needs convex nonsmooth terms and sets",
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

fn least_squares_of_one_response(problem: &Problem) -> Applicability {
    least_squares(problem)?;
    require(problem.regression.as_ref().is_some_and(Regression::is_plain), "it takes only one response")
}

fn least_squares(problem: &Problem) -> Applicability {
    let is_least_squares = |regression: &Regression| {
        regression.loss_is_separable && regression.loss_is_quadratic && regression.loss_is_convex
    };
    require(
        problem.composite.is_none() && problem.regression.as_ref().is_some_and(is_least_squares),
        "it needs a least-squares loss of A * x with an explicit matrix, and no general constraints",
    )?;
    require(problem.prox.is_convex(), "it needs a convex penalty")
}

fn piecewise_quadratic(problem: &Problem) -> Applicability {
    least_squares(problem)?;
    require(problem.prox.is_separable(), "it takes only ℓ1 terms and bounds beside the loss")?;
    let fits_dense = |regression: &Regression| {
        regression.is_dense() || regression.rows() * regression.features() <= 50_000_000
    };
    require(problem.regression.as_ref().is_some_and(fits_dense), "it needs a matrix that can be stored dense")
}

fn conic(problem: &Problem) -> Applicability {
    require(
        interior::takes(problem),
        "it takes only terms that bounds, second-order cones and semidefinite cones can state",
    )
}
