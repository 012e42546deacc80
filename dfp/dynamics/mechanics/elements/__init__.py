"""Elements for any structure that takes explicit steps of velocity Verlet's kind.

`ElementSet(elements)` takes nominal or drawn elements. Its arrays are (path, element), with one row if all paths
share them. `layout`, `slots` and the slots' numbers depend on no value, so those of the nominal set serve every draw.

A structure appends `slots` to its state from some slot `first`, `parameters(mobility)` to its parameters from some
`offset`, and `layout` to its layout from some `start`. In each step, once it has moved, its kernel does this with
the names in `kernels.elements`, for `count` = layout[start] elements:

    state[first + DEFORMATION * count + e] = the deformation at the end of the step
    state[first + RATE * count + e] = its rate there, predicted from the last acceleration: v(half) + h/2 · a(old)
    update(state, first, p, offset, layout, start, load, h)
    ... state[first + FORCE * count + e] is now the force, which resists a positive deformation

The step h must be greater than 0, and the loop vectorised. The structure's own linear part must leave out the
elements' stiffness, or take `initial_stiffness` · deformation off their forces. The step must resolve `stiffest`,
but no damper, brace or friction: those are solved implicitly with their `mobility`, one over their effective mass.
`cautions` serves `Mechanics.step_cautions`. `update` is the set's own, so a step is a closure over it.
"""

from dfp.dynamics.mechanics.elements.element_set import ElementSet

__all__ = ["ElementSet"]
