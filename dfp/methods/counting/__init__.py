"""Plain Monte Carlo, and the count over a suite of records."""
