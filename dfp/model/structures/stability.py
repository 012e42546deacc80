"""The static stability of a shear frame, and the drift at which each storey collapses.

Both are examined in sway mechanisms: one storey drifts by 1, or one tuned mass moves by 1.
"""

from collections.abc import Sequence
from typing import Annotated, Protocol, Self

import numpy as np

from dfp.arrays import Array, PerPath, Values
from dfp.model.combination import Entries
from dfp.model.elements import PeakOrientedElement
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import by_path
from dfp.model.spec import BadValue

_ROUNDING = 1e-12  # relative; a smaller stiffness counts as none
_MAX_DUCTILITY = 1e4  # ends the pushover where there is no storey height to end it
_MIN_DRIFT_SHARE = 1e-7  # of the pushover's range; a frame that cannot stand at all collapses there
_END_OF_RANGE = 0.999  # a storey that still resists at this share of the range does not collapse
_GRID_POINTS = 32  # in each round of the search for the collapse drift
_GRID_ROUNDS = 4  # they leave an error of 2e-5 of that drift


class Frame(Protocol):
    """What this module needs of a `ShearFrame`, which imports it and documents these members."""

    @property
    def floors(self) -> int: ...
    @property
    def dofs(self) -> int: ...
    @property
    def gravity(self) -> float: ...
    @property
    def heights(self) -> tuple[float, ...] | None: ...
    @property
    def parts(self) -> list[Element]: ...
    @property
    def has_falling_branch(self) -> bool: ...
    @property
    def is_above_storey(self) -> Array: ...
    @property
    def geometric_stiffness(self) -> Array: ...
    def rows(self, combinations: Sequence[Entries]) -> Array: ...
    def nominal(self) -> Self: ...
    def weakest_draw(self) -> Self: ...


def _mechanism_deformations(frame: Frame, parts: list[Element]) -> Annotated[Array, "part, mechanism"]:
    displacements = np.hstack([frame.is_above_storey, np.eye(frame.dofs)[:, frame.floors :]])
    return frame.rows([part.entries for part in parts]) @ displacements


def _buckling(
    frame: Frame, parts: list[Element], tangents: list[Values], with_gravity: bool = True
) -> tuple[PerPath, Annotated[Array, "path, mechanism"]]:
    """Whether the frame is unstable with these `tangents` of its parts, and its softest shape."""
    deformations = _mechanism_deformations(frame, parts)
    material = deformations.T @ (by_path(tangents)[..., None] * deformations)
    geometric = np.pad(with_gravity * frame.geometric_stiffness, ((0, 0), (0, frame.dofs - frame.floors)))
    scale = np.sqrt(np.maximum(material.diagonal(0, -2, -1) + geometric, 1e-300))
    scaled = (material - geometric[..., None] * np.eye(frame.dofs)) / scale[..., None] / scale[..., None, :]
    eigenvalues, shapes = np.linalg.eigh(scaled)
    return eigenvalues[:, 0] <= _ROUNDING, shapes[..., 0]


def check_stability(frame: Frame) -> None:
    """Raise `BadValue` unless this nominal frame has a stable state of rest."""
    parts = frame.parts
    tangents = [part.initial_stiffness for part in parts]
    unsupported, shape = _buckling(frame, parts, tangents, with_gravity=False)
    if unsupported[0]:
        index = int(np.abs(shape[0]).argmax())
        advice = "give it a stiffness greater than 0, or an element that has one at rest (a spring, or one that yields)"
        if index < frame.floors:
            raise BadValue("stiffness", f"nothing holds storey {index + 1}; {advice}")
        raise BadValue(f"tuned_masses (entry {index - frame.floors + 1}).stiffness", f"nothing holds it; {advice}")
    unstable, shape = _buckling(frame, parts, tangents)
    if unstable[0]:
        index = int(np.abs(shape[0, : frame.floors]).argmax())
        raise BadValue(
            "gravity",
            f"the frame is unstable under its own weight, which takes a stiffness of "
            f"{frame.geometric_stiffness[0, index]:.3g} from storey {index + 1}; stiffen it, or check the units",
        )


def collapsible_storeys(frame: Frame) -> Annotated[Array, "storey"]:
    """Which storeys can lose all their resistance, in any draw of the frame's parameters."""
    if frame.gravity:
        return _collapsible_by_p_delta(frame.weakest_draw())
    if not frame.has_falling_branch:
        return np.zeros(frame.floors, bool)
    parts = frame.nominal().parts
    deformations = _mechanism_deformations(frame, parts)[:, : frame.floors]
    return np.any(deformations[[_loses_all_strength(part) for part in parts]], axis=0)


def _loses_all_strength(part: Element) -> bool:
    return isinstance(part, PeakOrientedElement) and part.residual == 0 and part.falling != 0


def _collapsible_by_p_delta(frame: Frame) -> Annotated[Array, "storey"]:
    parts = frame.parts
    tangents = [part.final_stiffness for part in parts]
    unstable, _ = _buckling(frame, parts, tangents)
    if not unstable[0]:
        return np.zeros(frame.floors, bool)
    # A part that spans several mechanisms cannot be relied on to hold any one of them.
    deformations = _mechanism_deformations(frame, parts)
    is_in_one_mechanism = np.count_nonzero(deformations, axis=1) == 1
    within_storey = deformations[:, : frame.floors] * is_in_one_mechanism[:, None]
    final_stiffness = by_path(tangents) @ within_storey**2
    return (final_stiffness * (1 - 2 * _ROUNDING) <= frame.geometric_stiffness)[0]


def _pushover(parts: list[tuple[Element, float]], geometric_stiffness: PerPath, max_drift: PerPath) -> PerPath:
    """The largest drift up to `max_drift` that the parts resist. Each comes with its deformation per unit of drift."""
    drifts = np.geomspace(_MIN_DRIFT_SHARE, 1, _GRID_POINTS)[:, None] * max_drift
    for _ in range(_GRID_ROUNDS):
        shear = sum(abs(factor) * part.backbone(factor * drifts) for part, factor in parts)
        resists = shear > geometric_stiffness * drifts
        drifts = np.broadcast_to(drifts, resists.shape)
        last_resisted = (resists * np.arange(_GRID_POINTS)[:, None]).max(axis=0)
        bracket = np.array([last_resisted, np.minimum(last_resisted + 1, _GRID_POINTS - 1)])
        low, high = np.take_along_axis(drifts, bracket, axis=0)
        drifts = np.linspace(low, high, _GRID_POINTS)
    return low


def _pushover_range(frame: Frame, storey: int, parts: list[tuple[Element, float]]) -> PerPath:
    if frame.gravity:
        assert frame.heights is not None
        return np.array([frame.heights[storey]])
    yield_drifts = [
        part.yield_deformation / abs(factor) for part, factor in parts if isinstance(part, PeakOrientedElement)
    ]
    return _MAX_DUCTILITY * by_path(yield_drifts).max(axis=1)


def inverse_collapse_drifts(
    frame: Frame, collapsible: Annotated[Array, "storey"]
) -> Annotated[Array, "path, storey, direction"]:
    """One over the drift at which each storey of a nominal or drawn frame collapses, or 0 if it never does.

    That drift is where a pushover of the one storey, in the positive and then the negative direction, meets no more
    resistance. Under gravity it is at most the storey's height.
    """
    inverse_drifts: list[Values] = [0.0] * (2 * frame.floors)
    if not collapsible.any():
        return by_path(inverse_drifts).reshape(-1, frame.floors, 2)
    parts = frame.parts
    geometric_stiffness = frame.geometric_stiffness
    deformations = _mechanism_deformations(frame, parts)
    unstable, _ = _buckling(frame, parts, [part.initial_stiffness for part in parts])
    for storey in np.flatnonzero(collapsible):
        resisting = [(parts[index], deformations[index, storey]) for index in np.flatnonzero(deformations[:, storey])]
        max_drift = _pushover_range(frame, int(storey), resisting)
        positive = negative = _pushover(resisting, geometric_stiffness[:, storey], max_drift)
        if not all(part.is_odd for part, _ in resisting):
            mirrored = [(part, -factor) for part, factor in resisting]
            negative = _pushover(mirrored, geometric_stiffness[:, storey], max_drift)
        for direction, drift in enumerate((positive, negative)):
            collapses = np.logical_or(frame.gravity, drift < _END_OF_RANGE * max_drift)
            collapse_drift = np.where(unstable, _MIN_DRIFT_SHARE * max_drift, drift)
            inverse_drifts[2 * storey + direction] = collapses / collapse_drift
    return by_path(inverse_drifts).reshape(-1, frame.floors, 2)
