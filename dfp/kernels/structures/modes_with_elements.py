"""One second-order step of a structure in modal coordinates that is fitted with elements.

The modes advance exactly under the load and the elements' old forces. The elements then find their new forces, and
the modes' rates take up the change. Without damping this is Gautschi's (1961) symmetric method, and for slow modes
it is velocity Verlet. A steady force gives the exact deflection.

State: each mode's displacement, then its rate, the elements' force on it, two slots of work space, and the elements'.
Parameters: each element's deformation in each mode; for each mode, the rows that give the change in its displacement
and in its rate from [displacements, rates, forces, loads]; the rates' change per change of force; and the elements'.
Unless damping couples the modes, each row holds only the entries of its mode.
Layout: the fields below, and the elements'.
"""

import functools
from collections.abc import Callable
from typing import Any

from dfp.kernels.elements.update import DEFORMATION, FORCE, RATE
from dfp.kernels.simd.jit import inline

SLOTS = 5  # for each mode
# Fields of the layout.
_MODES, _INPUTS, _COUPLED, _ELEMENTS = range(4)


@inline
def _move_uncoupled(state: Any, p: Any, at: int, n: int, inputs: int, load: Any) -> None:
    for i in range(n):
        upper, lower = at + 2 * i * (3 + inputs), at + (2 * i + 1) * (3 + inputs)
        q, rate, modal_force = state[i], state[n + i], state[2 * n + i]
        move = p[upper] * q + p[upper + 1] * rate + p[upper + 2] * modal_force
        kick = p[lower] * q + p[lower + 1] * rate + p[lower + 2] * modal_force
        for j in range(inputs):
            move += p[upper + 3 + j] * load[j]
            kick += p[lower + 3 + j] * load[j]
        state[i], state[n + i] = q + move, rate + kick


@inline
def _move_coupled(state: Any, p: Any, at: int, n: int, inputs: int, load: Any) -> None:
    for i in range(n):
        upper, lower = at + 2 * i * (3 * n + inputs), at + (2 * i + 1) * (3 * n + inputs)
        move = kick = 0.0
        for j in range(3 * n):
            move += p[upper + j] * state[j]
            kick += p[lower + j] * state[j]
        for j in range(inputs):
            move += p[upper + 3 * n + j] * load[j]
            kick += p[lower + 3 * n + j] * load[j]
        state[3 * n + i], state[4 * n + i] = move, kick
    for i in range(2 * n):
        state[i] += state[3 * n + i]


@inline
def _step(update: Callable[..., None], state: Any, p: Any, layout: Any, load: Any, h: float) -> None:
    n, inputs, count = layout[_MODES], layout[_INPUTS], layout[_ELEMENTS]
    width = n if layout[_COUPLED] else 1
    first, rows = SLOTS * n, count * n
    kicks = rows + 2 * n * (3 * width + inputs)
    if layout[_COUPLED]:
        _move_coupled(state, p, rows, n, inputs, load)
    else:
        _move_uncoupled(state, p, rows, n, inputs, load)
    for element in range(count):
        deformation = rate = 0.0
        for i in range(n):
            deformation += p[element * n + i] * state[i]
            rate += p[element * n + i] * state[n + i]
        state[first + DEFORMATION * count + element], state[first + RATE * count + element] = deformation, rate
    update(state, first, p, kicks + n * width, layout, _ELEMENTS, load, h)
    for i in range(n):
        modal_force = 0.0
        for element in range(count):
            modal_force -= p[element * n + i] * state[first + FORCE * count + element]
        state[2 * n + i], state[3 * n + i] = modal_force, modal_force - state[2 * n + i]
    if layout[_COUPLED]:
        for i in range(n):
            kick = 0.0
            for j in range(n):
                kick += p[kicks + i * n + j] * state[3 * n + j]
            state[n + i] += kick
    else:
        for i in range(n):
            state[n + i] += p[kicks + i] * state[3 * n + i]


@functools.cache
def step_with(update: Callable[..., None]) -> Callable[..., None]:
    """The step for the elements that `update` advances."""

    @inline
    def step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
        _step(update, state, p, layout, force, h)

    return step
