"""Markov chains in the space of a path's standard normals, and subset simulation (Au and Beck 2001)."""
