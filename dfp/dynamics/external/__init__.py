"""External solvers and users' code."""
