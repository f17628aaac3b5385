//! A modeling language and solver for smooth, nonsmooth and manifold optimization.
#![allow(dead_code)]

mod analysis;
mod budget;
mod build;
mod certificate;
mod data;
mod driver;
mod fault;
mod graph;
mod linalg;
mod lower;
mod manifold;
mod operators;
mod problem;
mod prox;
mod solvers;
mod syntax;
mod tape;
