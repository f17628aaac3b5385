//! The solvers. They see a problem, and nothing of the language.

mod alm;
mod amanpg;
mod assn;
mod bracket;
mod gssn;
mod interior;
mod lbfgs;
mod manpg;
pub mod newton;
mod prox_grad;
mod prox_ssn;
mod registry;
mod regression;
mod report;
mod rpn;
mod rtr;
mod run;
mod sqp_pg;

pub use interior::{affords as affords_interior, suits as suits_interior};
pub use registry::{ALM_ON_EQUALITIES, SOLVERS, Solver, names};
pub use regression::active_set::Basis;
pub use regression::{has_working_set, suits_active_set, suits_ssnal};
pub use report::{Evaluations, Iteration, Status};
pub use run::{Observer, Run, Stop};
