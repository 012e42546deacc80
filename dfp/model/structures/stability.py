"""Whether a frame stands under its own weight, and how far each storey may drift before it does not."""

from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.model.distribution import FARTHEST_RANK, replace_distributions
from dfp.model.elements import PeakOrientedElement
from dfp.model.elements.element import by_path
from dfp.model.spec import BadValue

_ROUNDING = 1e-12  # of the largest stiffness
_LONGEST_PUSH = 1e4  # yield deformations, where there is no height to end the search
_SHORTEST_PUSH = 1e-7  # of the longest; a frame that cannot stand at all collapses there
_POINTS, _ROUNDS = 32, 4  # of the search, which leave 2e-5 of the deformation


def _sways(frame: Any, parts: list[Any]) -> Array:
    """Each part's deformation (part, mechanism) when one storey drifts by 1, or one tuned mass moves by 1."""
    floors = np.array([*range(1, frame.floors + 1), *(tuned.floor for tuned in frame.tuned_masses)])
    moved = np.hstack([floors[:, None] > np.arange(frame.floors), np.eye(frame.dofs)[:, frame.floors :]])
    return frame.rows([each.entries for each in parts]) @ moved


def _lowest(frame: Any, stiffness: str, weight: bool = True) -> tuple[Array, Array]:
    """Whether each path fails to stand with the parts' `stiffness`, and its weakest shape (path, mechanism)."""
    parts = frame.parts
    sways, springs = _sways(frame, parts), by_path(getattr(each, stiffness) for each in parts)
    lost = np.pad(weight * frame.lost_stiffness, ((0, 0), (0, len(frame.tuned_masses))))
    matrix = sways.T @ (springs[..., None] * sways)
    size = np.sqrt(np.maximum(matrix.diagonal(0, -2, -1) + lost, 1e-300))
    matrix = (matrix - lost[..., None] * np.eye(frame.dofs)) / size[..., None] / size[..., None, :]
    values, vectors = np.linalg.eigh(matrix)
    return values[:, 0] <= _ROUNDING, vectors[..., 0]


def check_stands(frame: Any) -> None:
    """Raise `BadValue` unless this nominal frame has a stable state of rest."""
    if not (frame.gravity or frame.tuned_masses) and frame.column(frame.stiffness).all():
        return
    loose, shape = _lowest(frame, "initial_stiffness", weight=False)
    index = int(np.abs(shape[0]).argmax())
    if loose[0]:
        advice = "give it a stiffness greater than 0, or an element that has one at rest (a spring, or one that yields)"
        if index < frame.floors:
            raise BadValue("stiffness", f"nothing holds storey {index + 1}; {advice}")
        raise BadValue(f"tuned_masses (entry {index - frame.floors + 1}).stiffness", f"nothing holds it; {advice}")
    unstable, shape = _lowest(frame, "initial_stiffness")
    if unstable[0]:
        index = int(np.abs(shape[0, : frame.floors]).argmax())
        raise BadValue(
            "gravity",
            f"the frame is unstable under its own weight, which takes a stiffness of "
            f"{frame.lost_stiffness[0, index]:.3g} from storey {index + 1}; stiffen it, or check the units",
        )


def _weakest(frame: Any) -> Any:
    """With every mass at its heaviest, and all else at its least."""
    light = replace_distributions(frame, lambda law: law.from_normal(-FARTHEST_RANK)[()])
    heavy = replace_distributions(frame, lambda law: law.from_normal(FARTHEST_RANK)[()])
    pairs = zip(light.tuned_masses, heavy.tuned_masses, strict=True)
    tuned = tuple(one.model_copy(update={"mass": other.mass}) for one, other in pairs)
    return light.model_copy(update={"mass": heavy.mass, "tuned_masses": tuned})


def _falls_to_nothing(part: Any) -> bool:
    return isinstance(part, PeakOrientedElement) and part.residual == 0 and part.falling != 0


def may_collapse(frame: Any) -> Array:
    """Which storeys can lose all their resistance, in any draw of this frame's parameters."""
    none = np.zeros(frame.floors, bool)
    if not frame.gravity:
        if all(getattr(each, "kind", None) != "peak-oriented" for each in (frame.hysteresis, *frame.elements)):
            return none
        parts = frame.nominal().parts
        sways = _sways(frame, parts)[:, : frame.floors]
        return np.any(sways[[_falls_to_nothing(each) for each in parts]], axis=0)
    weakest = _weakest(frame)
    falls, _ = _lowest(weakest, "final_stiffness")
    if not falls[0]:
        return none
    parts = weakest.parts
    sways = _sways(frame, parts)
    own = sways[:, : frame.floors] * (np.count_nonzero(sways, axis=1) == 1)[:, None]
    remaining = by_path(each.final_stiffness for each in parts) @ own**2
    return (remaining * (1 - 2 * _ROUNDING) <= weakest.lost_stiffness)[0]


def _last_standing(parts: list[tuple[Any, float]], lost: Array, longest: Array) -> Array:
    """The longest push, up to `longest`, that the parts still resist. Each has its deformation per unit of push."""
    pushes = np.geomspace(_SHORTEST_PUSH, 1, _POINTS)[:, None] * longest
    for _ in range(_ROUNDS):
        resists = sum(abs(sway) * part.backbone(sway * pushes) for part, sway in parts) > lost * pushes
        pushes = np.broadcast_to(pushes, resists.shape)
        last = (resists * np.arange(_POINTS)[:, None]).max(axis=0)
        low, high = np.take_along_axis(pushes, np.array([last, np.minimum(last + 1, _POINTS - 1)]), axis=0)
        pushes = np.linspace(low, high, _POINTS)
    return low


def nearness(frame: Any, storeys: Array) -> Array:
    """One over the drift at which these `storeys` of a nominal or drawn frame collapse, as (path, storey, side).

    That is where a slow push of one storey, upward and then downward, meets no more resistance. Under gravity it
    is at most the storey's height. It is 0 for a storey that never collapses.
    """
    found: list[Any] = [0.0] * (2 * frame.floors)
    if storeys.any():
        parts, lost = frame.parts, frame.lost_stiffness
        sways, unstable = _sways(frame, parts), _lowest(frame, "initial_stiffness")[0]
    for index in np.flatnonzero(storeys):
        moved = [(parts[at], sways[at, index]) for at in np.flatnonzero(sways[:, index])]
        if frame.gravity:
            longest = np.array([frame.heights[index]])
        else:
            yielding = (part.yield_deformation / abs(sway) for part, sway in moved if part.kind == "peak-oriented")
            longest = _LONGEST_PUSH * by_path(yielding).max(axis=1)
        upward = downward = _last_standing(moved, lost[:, index], longest)
        if not all(part.is_odd for part, _ in moved):
            downward = _last_standing([(part, -sway) for part, sway in moved], lost[:, index], longest)
        for side, drift in enumerate((upward, downward)):
            ends = np.logical_or(frame.gravity, drift < 0.999 * longest)
            found[2 * index + side] = ends / np.where(unstable, _SHORTEST_PUSH * longest, drift)
    return by_path(found).reshape(-1, frame.floors, 2)
