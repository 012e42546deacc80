"""Outside solvers and users' code."""
