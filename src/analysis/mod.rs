//! Finds the structure of a program, and states it as a problem for the solvers.
