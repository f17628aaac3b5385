//! Dense and sparse linear algebra. The generic calls into faer stay in here.

mod awake;
mod cholesky;
mod coarse;
mod decompose;
mod dense;
mod factorisation;
mod gram;
mod halt;
mod incomplete;
mod lanes;
mod ldl;
mod matrix;
mod matvec;
mod product;
pub mod random;
mod rounded;
mod skinny;
mod sparse;
mod sparse_block;
#[cfg(test)]
mod tests;
mod transpose;
mod tridiagonal;
pub mod vector;

pub use awake::with_threads_awake;
pub use cholesky::{Cholesky, DenseCholesky, SparseAnalysis, is_positive_semidefinite, rounding_margin};
pub use decompose::{Eigen, Svd};
pub use dense::{Dense, Shape};
pub use factorisation::{Factorisation, SparseFactorisation};
pub use gram::weighted_products;
pub use halt::{is_halted, within_budget};
pub use incomplete::IncompleteCholesky;
pub use ldl::{Ldl, Signs};
pub use matrix::{Array, Matrix};
pub use matvec::{column_dots, column_sum};
pub use product::{multiply, multiply_add, threads_for};
pub use rounded::RoundedGram;
pub use sparse::Sparse;
pub use transpose::{symmetrize, transpose};
