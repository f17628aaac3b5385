//! Whole solves through the library.

mod claims;
mod constraints;
mod fits;
mod gallery;
mod geometry;
mod interior;
mod manifolds;
mod metrics;
mod networks;
mod physical_units;
mod planted;
mod random_convex;
mod rates;
mod regression;
mod spellings;
mod statuses;
mod stream;
mod structure;
mod support;
mod uncertainty;
