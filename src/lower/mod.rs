//! From the syntax tree to a graph: names, shapes, constants and loops.
