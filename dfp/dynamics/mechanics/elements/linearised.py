"""Elements in a linear model: exactly if they are linear, and otherwise by equivalent dashpots."""

import dataclasses
from collections.abc import Callable

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.linear.state_space import StateSpace
from dfp.dynamics.mechanics.elements.element_set import ElementSet
from dfp.dynamics.readout import VELOCITY, Readout
from dfp.model.problem import Problem

_MOST_ROUNDS, _SETTLED = 12, 0.05  # of equivalent linearisation, and the change in a deviation that ends it
_STUCK = 0.05  # of its rate without dampers: a slider that sticks would otherwise become an endless dashpot
_QUICKEST = 1e6  # times the highest frequency: how fast a brace relaxes whose damper has no coefficient
_RIGID = 0.1  # radians of lag in the highest mode; a stiffer brace would only make the step follow its own fast pole
_MOST_REMEMBERED = 64

_speeds: dict[str, Array] = {}


def with_elements(
    modes: tuple[Array, Array, Array, Array], rows: Array, elements: ElementSet, dashpots: Array, slopes: Array
) -> StateSpace:
    """The model with these `dashpots` (path, element), and with the elements' `forces`.

    `modes` are the arguments of `StateSpace.of_damped_modes`, each with a leading axis of paths, and hold the elements'
    initial stiffness already. `rows` are the deformations. Each braced damper adds a state, and each
    column of `slopes`, as `ElementSet` gives them, an input.
    """
    omega, damping, loading, shapes = modes
    flexibility, reach = elements.brace_flexibility, rows @ shapes
    if slopes.shape[1]:
        loading = np.concatenate([loading, -reach.mT @ slopes], axis=-1)
    is_exact = np.array([each.is_maxwell for each in elements.elements], bool)
    braced = is_exact | np.any(dashpots * flexibility * omega[:, -1:] > _RIGID, axis=0)
    bare = (dashpots * ~braced)[..., None] * reach
    model = StateSpace.of_damped_modes(omega, damping + reach.mT @ bare, loading, shapes)
    elastic = elements.initial_stiffness[..., None] * reach / omega[:, None, :]
    forces = np.stack(np.broadcast_arrays(elastic, bare), axis=-1)
    model = dataclasses.replace(model, forces=forces.reshape(*forces.shape[:2], *model.a.shape[-3:-1]))
    if not braced.any():
        return model
    # The new states are the forces times √flexibility, which gives them the units of the others.
    whole, added, root = model.as_one_block(), int(braced.sum()), np.sqrt(flexibility[:, braced])
    assert whole.forces is not None
    own, last_axis = whole.size + np.arange(added), ((0, 0), (0, 0), (0, 0), (0, added))
    a = np.pad(whole.a, ((0, 0), (0, 0), (0, added), (0, added)))
    coupling = reach[:, braced] / root[..., None]
    a[:, 0, whole.size :, 1 : whole.size : 2], a[:, 0, 1 : whole.size : 2, whole.size :] = coupling, -coupling.mT
    a[:, 0, own, own] = -1 / np.maximum(dashpots[:, braced] * root**2, 1 / (_QUICKEST * omega[:, -1:]))
    forces = np.pad(whole.forces, last_axis)
    forces[:, np.flatnonzero(braced), 0, own] = 1 / root
    b = np.pad(whole.b, ((0, 0), (0, 0), (0, added), (0, 0)))
    return StateSpace(a, b, np.pad(whole.shapes, last_axis), forces=forces)


def motion_key(problem: Problem) -> str:
    """All that an equivalent linear model depends on."""
    return problem.model_dump_json(include={"structure", "excitation", "duration", "start", "length_unit"})


def working_speeds(problem: Problem, rows: Array, model_at: Callable[[Array | None], StateSpace]) -> Array:
    """The deviations of the rates of `rows` in the model that `model_at` makes for them. None means no dampers."""
    key = motion_key(problem)
    if (speeds := _speeds.get(key)) is not None:
        return speeds

    def found_in(model: StateSpace) -> Array:
        return ResponseSpectrum(problem, model, model.observed(Readout(rows, np.full(len(rows), VELOCITY)))).deviation

    speeds = found_in(model_at(None))
    speeds = np.maximum(speeds, 1e-6 * speeds.max() or 1.0)  # any serves if nothing moves
    least = _STUCK * speeds
    for _ in range(_MOST_ROUNDS):
        found = np.maximum(found_in(model_at(speeds)), least)
        if np.all(np.abs(np.log(found / speeds)) < _SETTLED):
            break
        speeds = np.sqrt(found * speeds)  # half steps, since a secant can overshoot back and forth
    if len(_speeds) >= _MOST_REMEMBERED:
        _speeds.clear()
    _speeds[key] = speeds
    return speeds
