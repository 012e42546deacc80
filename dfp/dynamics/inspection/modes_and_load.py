"""Mode shapes and the load's spectrum and envelope, in a few rounded numbers: enough for a report to draw them."""

import math
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.extreme_loads import with_load
from dfp.dynamics.linear.state_space import StateSpace
from dfp.dynamics.loads.records import suite_of
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Setup
from dfp.model.loads.records import Records

_MOST_POINTS = 40  # of a mode shape, or of an envelope
_MOST_COUPLED = 500  # states; the eigenvectors of more would take seconds
_BANDS = 80
_MARGIN, _WHITE_MARGIN = 1.5, 20.0  # factors beyond the outermost features; white noise needs more to look like itself
_RECORD_SPANS = 300
_TAILS = (0.005, 0.97)  # shares of the load's variance: its spectrum is outlined at least between these


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.3g}") for value in values.tolist()]


def mode_shapes(problem: Setup, model: StateSpace, omega: list[float]) -> dict[str, Any] | None:
    """Of the modes that swing at these frequencies. The rows of large matrices lie in no order that could be drawn."""
    structure = problem.structure
    is_frame, floors = structure.kind == "shear-frame", structure.floors
    if floors < 2 or len(model.shapes) != structure.dofs or (floors > _MOST_POINTS and not is_frame):
        return None
    if model.a.shape[-1] > _MOST_COUPLED:
        return None
    shown = np.unique(np.linspace(0, floors - 1, _MOST_POINTS).round().astype(int))
    poles, vectors = np.linalg.eig(model.a)
    shapes = []
    for own in omega:
        block, index = np.unravel_index(np.argmin(np.abs(np.abs(poles) - own)), poles.shape)
        shape = model.shapes[shown, block] @ vectors[block, :, index]
        largest = shape[np.argmax(np.abs(shape))]
        shapes.append(np.round((shape / (largest or 1.0)).real, 3).tolist())
    if structure.heights:
        return {"along": "height", "places": np.cumsum(structure.heights)[shown].round(6).tolist(), "shapes": shapes}
    return {"along": "floor" if is_frame else "degree of freedom", "places": (shown + 1).tolist(), "shapes": shapes}


def load_outline(problem: Setup, omega: list[float]) -> dict[str, Any] | None:
    """The largest load as envelope · polynomial(G), over a band that also holds the frequencies `omega`.

    `density` is G's one-sided one in bands of equal ratio, and the `envelope` peaks at 1.
    """
    levels = [LoadLevel(with_load(problem, each)) for each in problem.excitation.by_spectrum]
    level = levels[0] if len(levels) == 1 else max(levels, key=lambda each: each.deviation)
    excitation = level.excitation
    if excitation.is_silent or not level.strongest:
        return None
    features = [*omega, *(() if excitation.is_white else map(level.frequency_below, _TAILS))]
    features = features or [2 * math.pi / problem.duration, math.pi / problem.step]
    margin = _WHITE_MARGIN if excitation.is_white else _MARGIN
    edges = np.geomspace(min(features) / margin, max(features) * margin, _BANDS + 1)
    variances, scale = excitation.band_variances(edges), float(excitation.scales[0])
    if excitation.has_coherence:
        own = excitation.coherence(np.sqrt(edges[1:] * edges[:-1])).diagonal(0, 1, 2).real
        largest = np.argmax(variances @ own * excitation.scales**2)
        variances, scale = variances * own[:, largest], float(excitation.scales[largest])
    envelope = excitation.modulation(np.linspace(0, problem.duration, _MOST_POINTS + 1)) / level.strongest
    suite = suite_of(problem)
    return {
        "loads": problem.structure.inputs,
        "band": [float(edges[0]), float(edges[-1])],
        "density": _rounded(variances / np.diff(edges)),
        "polynomial": [
            level.strongest * scale * float(each) for each in excitation.polynomial[: excitation.degree + 1]
        ],
        "duration": problem.duration,
        "envelope": None if np.all(envelope == 1) else envelope.round(3).tolist(),
        "is_separable": excitation.is_separable,
        "record": _first_record(suite) if suite else None,
    }


def _first_record(suite: Records) -> dict[str, Any]:
    """The least and the greatest value of each span, so that its peaks survive."""
    record = suite.records[0]
    values = suite.gains[0] * record.values[:, 0]
    starts = np.unique(np.linspace(0, len(values), _RECORD_SPANS, endpoint=False).astype(int))
    ends = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)])
    return {"name": suite.names[0], "duration": record.duration, "values": _rounded(ends.ravel())}
