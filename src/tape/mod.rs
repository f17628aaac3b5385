//! Evaluation and derivatives of a graph.
