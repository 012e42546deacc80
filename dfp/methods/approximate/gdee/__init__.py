"""The globally-evolving-based generalized density evolution equation, GE-GDEE (Lyu and Chen 2024).

The density of one response and its rate obeys a two-dimensional equation, whose intrinsic drift coefficient is the
conditional mean of the acceleration. A few hundred paths estimate that coefficient, and absorbing barriers give P.

`layout` observes the paths and scales the grids, `grids` sums them, `regression` estimates the drift, `equation` solves
for the density, and `error_model` gives P its error and status. `method` runs these steps.
"""
