"""Markov chains in the noise, and subset simulation (Au and Beck 2001)."""
