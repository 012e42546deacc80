"""Nonlinear problems with very small probabilities, their references, and trials of dfp's methods on them."""
