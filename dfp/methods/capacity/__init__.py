"""A random capacity, for methods that take fixed barriers: P(t) = ∫ P(t, b) f(b) db (He 2009, eq. 1).

The method runs on a grid of fixed barriers (`grid`), which `search` refines until the integral (`quadrature`) is
accurate enough. `result` turns that grid into an estimate.
"""

from dfp.methods.capacity.quadrature import between_barriers
from dfp.methods.capacity.search import cost_with_capacity, integrate_capacity, run_with_capacity

__all__ = ["between_barriers", "cost_with_capacity", "integrate_capacity", "run_with_capacity"]
