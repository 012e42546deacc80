"""The constitutive models of elements, one to a file. Every file here is found by its name.

Each has `STATES`, the number of its slots, and `constitutive_step(u, rate, force, state, p, at, h)`. That gets the
deformation and its rate at the end of a step of length `h`, and the force at its start. It updates its slots in
`state`, and returns the new force and the energy that the step dissipated. Its constants begin at `p[at]`.
`p[at - 1]` is its mobility: the acceleration of its deformation under a unit force.
"""
