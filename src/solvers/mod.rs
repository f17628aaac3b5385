//! The solvers. They see a problem, and nothing of the language.

mod admm;
mod alm;
mod amanpg;
mod anderson;
mod assn;
mod bracket;
mod gssn;
mod interior;
mod kronecker;
mod lbfgs;
mod manpg;
mod network;
pub mod newton;
mod pmm;
mod prox_grad;
mod prox_ssn;
mod quadratic;
mod quasi_newton;
mod registry;
mod regression;
mod rpn;
mod rtr;
mod run;
mod sdca;
mod sqp_pg;

pub use admm::{has_selecting_rows, suits as suits_admm};
pub use interior::suits as suits_interior;
pub use pmm::{has_few_rows, suits as suits_pmm};
pub use quasi_newton::suits as suits_quasi_newton;
pub use registry::*;
pub use regression::{has_working_set, suits_active_set, suits_ssnal};
pub use run::{Ending, Observer, Run, Stop, WarmStart};
pub use sdca::suits as suits_sdca;
