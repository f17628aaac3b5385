"""Times optc beside other solvers. See ../README.md."""
