"""Elements in any structure that is integrated by a scheme of the velocity Verlet type.

A structure appends `ElementSet.slots` to its state from some slot `first`, `parameters(mobility)` to its parameters
from some `offset`, and `layout` to its layout from some `start`. In each step, once it has moved, its kernel does
this with the names in `kernels.elements.update`, for `count` = layout[start] elements:

    state[first + DEFORMATION * count + e] = the deformation at the end of the step
    state[first + RATE * count + e] = its rate there, predicted from the last acceleration: v(half) + h/2 · a(old)
    update(state, first, p, offset, layout, start, load, h)
    ... state[first + FORCE * count + e] is now the force, which resists a positive deformation

The step h must be greater than 0, and the loop vectorised. The structure's linear part must leave out the elements'
stiffness, or subtract `initial_stiffness` · deformation from their forces. The step must resolve
`stiffness_to_resolve`, but no damper, brace or friction: those are solved implicitly with their `mobility`, which is
one over their effective mass. `update` is compiled for the set, so a step function is a closure over it.
"""

from dfp.dynamics.mechanics.elements.element_set import ElementSet

__all__ = ["ElementSet"]
