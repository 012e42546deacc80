"""Sensitivities of P to the numbers of a case, from failures that are replayed with each number changed."""
