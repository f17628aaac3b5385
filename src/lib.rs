//! A modeling language and solver for smooth, nonsmooth and manifold optimization.
//!
//! A [`Model`] is read from text, given its params, and solved under [`Options`]. The [`Solution`] has a
//! [`Status`] that rests on evidence. The library never prints and installs no signal handler.
//!
//! ```
//! use optc::{Model, Options, Status};
//!
//! let mut model = Model::from_text(
//!     "param b = [0, 0]
//!      param mu = 0
//!      var x[len(b)]
//!      minimize 0.5 * sumsq(x - b) + mu * norm1(x)",
//! )?;
//! model.set_array("b", vec![3.0, 0.5, -2.0])?;
//! model.set("mu", "norminf(b) / 3")?;
//!
//! let solution = model.solve(&Options::new().tol(1e-10))?;
//! assert_eq!(solution.status(), Status::Optimal);
//! let x = solution.variable("x").unwrap().real();
//! assert!((x[0] - 2.0).abs() < 1e-9 && x[1] == 0.0 && (x[2] + 1.0).abs() < 1e-9);
//! # Ok::<(), optc::Error>(())
//! ```
#![warn(missing_docs)]

// The wheel's `optc` command lives in the extension, where it names the library as the binary does.
#[cfg(all(feature = "python", not(test)))]
extern crate self as optc;

mod analysis;
mod api;
#[cfg(all(feature = "python", not(test)))]
#[doc(hidden)]
pub mod app;
mod budget;
mod data;
mod driver;
mod expression;
mod fault;
#[cfg(test)]
mod fuzz;
mod linalg;
mod manifold;
mod order;
mod problem;
#[cfg(all(feature = "python", not(test)))]
mod python;
mod solvers;
mod verify;

/// What an editor needs to know about the language: its words, and how to colour a line.
pub mod language {
    pub(crate) mod lower;
    pub(crate) mod syntax;

    pub use crate::api::editor::*;
}

pub use api::*;
