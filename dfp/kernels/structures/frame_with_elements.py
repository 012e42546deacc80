"""The step of `frame.py` for a frame that is fitted with elements, or may collapse.

A tuned mass is a further storey that has no spring. A path that collapses stops just beyond that point, for good.
An entry is one term of an element's deformation, and a force is one term of a load on a degree of freedom.

State: the plain frame's, then each storey's drift over its drift at collapse, whether the path has collapsed, and the
elements'.
Parameters: the plain frame's, then one over each storey's upward and downward drift at collapse, the weight of each
entry, the share of the first load that is the ground's acceleration, the weight of each force, and the elements'.
Layout: the plain frame's, then the fields below, each entry's element and degree of freedom, each force's input and
degree of freedom, and the elements'.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from dfp.kernels.elements.update import DEFORMATION, FORCE, RATE
from dfp.kernels.simd.jit import inline
from dfp.kernels.structures import frame

# Fields of the layout.
_COLLAPSES, _NEEDS_ENERGY, _ENTRIES, _FORCES, _FIRST_ENTRY = range(1, 6)
_BEYOND = 1.001  # safely past the 1 that counts as collapse


@inline
def _move_until_collapse(state: Any, p: Any, n: int, ground: Any, h: float) -> None:
    ratios, collapsed = frame.SLOTS * n, (frame.SLOTS + 1) * n
    share, standing, below, move_below = 1 - state[collapsed], state[collapsed] == 0, 0.0, 0.0
    for i in range(n):
        at, move = frame.PER_STOREY * n + 2 * i, h * (state[n + i] + 0.5 * h * (state[2 * n + i] - ground))
        drift, change = state[i] - below, move - move_below
        inverse_limit = np.where(drift + change > 0, p[at], p[at + 1])
        ratio = (drift + change) * inverse_limit
        held, beyond = min(max(ratio, -_BEYOND), _BEYOND), standing & (abs(ratio) > _BEYOND)
        share = np.where(beyond, max(min(share, 1 - (ratio - held) / (change * inverse_limit)), 0.0), share)
        state[collapsed] = np.where(beyond, 1.0, state[collapsed])
        # What stops the path is what is read, so no rounding can leave one stopped and not seen to collapse.
        state[ratios + i] = np.where(standing, held, state[ratios + i])
        below, move_below = state[i], move
    frame.move_floors(state, n, ground, h, share)


@inline
def _add_forces(state: Any, first: int, share: float, p: Any, weights: int, layout: Any, load: Any) -> None:
    """Add this `share` of the accelerations that the forces give to the slots from `first` on."""
    start = _FIRST_ENTRY + 2 * layout[_ENTRIES]
    for force in range(layout[_FORCES]):
        dof = layout[start + 2 * force + 1]
        factor = share * p[weights + force] * p[dof * frame.PER_STOREY + frame.INVERSE_MASS]
        state[first + dof] += factor * load[layout[start + 2 * force]]


@functools.cache
def step_with(yield_storeys: Callable[..., None], update: Callable[..., None]) -> Callable[..., None]:
    """The step for these storeys, and for the elements that `update` advances."""

    @inline
    def step(state: Any, p: Any, layout: Any, load: Any, h: float) -> None:
        n, entries, force_count = layout[0], layout[_ENTRIES], layout[_FORCES]
        first, weights = (frame.SLOTS + 1) * n + 1, (frame.PER_STOREY + 2) * n
        start, forces = _FIRST_ENTRY + 2 * (entries + force_count), weights + entries + 1
        count, ground = layout[start], p[forces - 1] * load[0]
        _add_forces(state, 2 * n, 1.0, p, forces, layout, load)
        if layout[_COLLAPSES]:
            _move_until_collapse(state, p, n, ground, h)
        else:
            frame.move_floors(state, n, ground, h, 1.0)
        yield_storeys(state, p, n)
        entry = 0
        for element in range(count):
            deformation = rate = 0.0
            while entry < entries and layout[_FIRST_ENTRY + 2 * entry] == element:
                dof = layout[_FIRST_ENTRY + 2 * entry + 1]
                deformation += p[weights + entry] * state[dof]
                rate += p[weights + entry] * state[frame.PREDICTED * n + dof]
                entry += 1
            state[first + DEFORMATION * count + element], state[first + RATE * count + element] = deformation, rate
        update(state, first, p, forces + force_count, layout, start, load, h)
        frame.accelerate(state, p, n, ground, h)
        _add_forces(state, n, 0.5 * h, p, forces, layout, load)
        for entry in range(entries):
            element, dof = layout[_FIRST_ENTRY + 2 * entry], layout[_FIRST_ENTRY + 2 * entry + 1]
            factor = p[weights + entry] * p[dof * frame.PER_STOREY + frame.INVERSE_MASS]
            acceleration = factor * state[first + FORCE * count + element]
            state[n + dof] -= 0.5 * h * acceleration
            state[2 * n + dof] -= acceleration
        if layout[_NEEDS_ENERGY]:  # work space that is free between steps gets each storey's energy over its stiffness
            for i in range(n):
                z = state[frame.SLIP * n + i]
                state[frame.SPARE * n + i] = state[frame.ENERGY * n + i] - 0.5 * z * z
        if layout[_COLLAPSES]:
            for slot in range(n, 3 * n):
                state[slot] *= 1 - state[first - 1]

    return step
