"""Elements in a linear model: exactly if they are linear, and otherwise by equivalent dashpots."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.linear.state_space import StateSpace
from dfp.dynamics.mechanics.elements.element_set import ElementSet, PerElement
from dfp.dynamics.mechanics.equivalent_linear import LinearisationCache, RateDeviations, equivalent_rate_deviations
from dfp.model.problem import Problem
from dfp.model.structures.structure import Draws

_MAX_RELAXATION_RATIO = 1e6  # to the highest frequency; keeps the pole finite for a damper without a coefficient
_MIN_BRACE_LAG = 0.1  # radians in the highest mode; a stiffer brace counts as rigid, or its pole would set the step

_rate_deviations = LinearisationCache[RateDeviations]()


class DampedModes(NamedTuple):
    """The modes of a structure with its elements' initial stiffness. An axis of paths may have length 1."""

    omega: Annotated[Array, "path, mode"]
    damping: Annotated[Array, "path, mode, mode"]  # without the elements'
    loading: Annotated[Array, "path, mode, input"]
    shapes: Annotated[Array, "path, dof, mode"]

    def for_draws(self, draws: Draws) -> "DampedModes":
        """With an entry for each path."""
        paths = draws.shape[1] if draws.ndim > 1 else 1
        return DampedModes(*(np.broadcast_to(array, (paths, *array.shape[1:])) for array in self))


def rate_deviations(
    problem: Problem,
    elements: ElementSet,
    deformations: Annotated[Array, "element, dof"],
    model_at: Callable[[RateDeviations | None], StateSpace],
) -> RateDeviations:
    """The standard deviations of the rates at which the dampers among these nominal `elements` are linearised."""
    if elements.has_linear_dashpots:
        return np.ones(elements.count)
    return _rate_deviations.get(problem, lambda: equivalent_rate_deviations(problem, deformations, model_at))


def model_with_elements(
    modes: DampedModes,
    deformations: Annotated[Array, "element, dof"],
    elements: ElementSet,
    dashpots: PerElement,
    process_gains: Annotated[Array, "element, process"],
) -> StateSpace:
    """The model with these `dashpots`, and with the elements' `forces`. It has a leading axis of paths.

    Each damper on a flexible brace adds a state, and each load process an input.
    """
    omega, damping, loading, shapes = modes
    modal_deformations = deformations @ shapes
    if process_gains.shape[1]:
        loading = np.concatenate([loading, -modal_deformations.mT @ process_gains], axis=-1)
    flexibility = elements.brace_flexibility
    is_maxwell = np.array([element.is_maxwell for element in elements.elements], bool)
    is_braced = is_maxwell | np.any(dashpots * flexibility * omega[:, -1:] > _MIN_BRACE_LAG, axis=0)

    viscous_forces = (dashpots * ~is_braced)[..., None] * modal_deformations
    elastic_forces = elements.initial_stiffness[..., None] * modal_deformations / omega[:, None, :]
    forces = np.stack(np.broadcast_arrays(elastic_forces, viscous_forces), axis=-1)
    model = StateSpace.of_damped_modes(omega, damping + modal_deformations.mT @ viscous_forces, loading, shapes)
    model = dataclasses.replace(model, forces=forces.reshape(*forces.shape[:2], *model.a.shape[-3:-1]))
    if not is_braced.any():
        return model
    return _with_maxwell_states(
        model.as_one_block(), is_braced, modal_deformations, dashpots, flexibility, omega[:, -1:]
    )


def _with_maxwell_states(
    model: StateSpace,
    is_braced: Annotated[Array, "element"],
    modal_deformations: Annotated[Array, "path, element, mode"],
    dashpots: PerElement,
    flexibility: PerElement,
    highest_omega: Annotated[Array, "path, 1"],
) -> StateSpace:
    """Add a state for each braced damper: its force times √flexibility, which has the units of the other states."""
    assert model.forces is not None
    added = int(is_braced.sum())
    new_states = model.size + np.arange(added)
    modal_velocities = slice(1, model.size, 2)
    root_flexibility = np.sqrt(flexibility[:, is_braced])
    coupling = modal_deformations[:, is_braced] / root_flexibility[..., None]
    shortest_time = 1 / (_MAX_RELAXATION_RATIO * highest_omega)
    relaxation_times = np.maximum(dashpots[:, is_braced] * root_flexibility**2, shortest_time)

    a = np.pad(model.a, ((0, 0), (0, 0), (0, added), (0, added)))
    a[:, 0, model.size :, modal_velocities] = coupling
    a[:, 0, modal_velocities, model.size :] = -coupling.mT
    a[:, 0, new_states, new_states] = -1 / relaxation_times
    b = np.pad(model.b, ((0, 0), (0, 0), (0, added), (0, 0)))
    on_last_axis = ((0, 0), (0, 0), (0, 0), (0, added))
    forces = np.pad(model.forces, on_last_axis)
    forces[:, np.flatnonzero(is_braced), 0, new_states] = 1 / root_flexibility
    return StateSpace(a, b, np.pad(model.shapes, on_last_axis), forces=forces)


def without_path_axis(model: StateSpace) -> StateSpace:
    """The one model that `model_with_elements` makes for a single draw."""
    assert model.forces is not None
    return StateSpace(model.a[0], model.b[0], model.shapes[0], forces=model.forces[0])
