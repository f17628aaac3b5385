//! Every derivative that a tape gives must agree with the oracle's.

mod assembled;
mod builder;
mod edges;
mod language;
mod laws;
mod operations;
mod oracle;
