"""Mode shapes and the load's spectrum and envelope, in a few rounded numbers: enough for a report to draw them."""

import math

import numpy as np

from dfp.arrays import Array, Frequencies
from dfp.dynamics.extreme_loads import with_load
from dfp.dynamics.inspection.summary import LoadOutline, ModeShapes, RecordOutline
from dfp.dynamics.linear.state_space import StateSpace
from dfp.dynamics.loads.records import suite_of
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Setup
from dfp.model.loads.records import Records

# The counts trade the smoothness of a plot against the size of every stored result.
_MOST_POINTS = 40  # of a mode shape, or of an envelope
_BANDS = 80  # of a spectrum
_RECORD_SPANS = 300  # of a record
_MOST_COUPLED_STATES = 500  # the eigenvectors of more would take seconds
_MARGIN = 1.5  # the factor by which a spectrum is drawn beyond its outermost features
_WHITE_MARGIN = 20.0  # the same for white noise, which must be seen to be flat
_VARIANCE_RANGE = (0.005, 0.97)  # cumulative shares of the load's variance: its spectrum is drawn at least between them


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.3g}") for value in values.tolist()]


def mode_shapes(problem: Setup, model: StateSpace, frequencies: list[float]) -> ModeShapes | None:
    """The shapes of the modes with these natural `frequencies`, if they can be drawn."""
    structure = problem.structure
    is_frame = structure.kind == "shear-frame"
    if structure.floors < 2 or len(model.shapes) != structure.dofs or model.a.shape[-1] > _MOST_COUPLED_STATES:
        return None
    if structure.floors > _MOST_POINTS and not is_frame:  # the rows of large matrices lie in no spatial order
        return None
    dofs = np.unique(np.linspace(0, structure.floors - 1, _MOST_POINTS).round().astype(int))
    poles, vectors = np.linalg.eig(model.a)
    shapes = []
    for omega in frequencies:
        block, index = np.unravel_index(np.argmin(np.abs(np.abs(poles) - omega)), poles.shape)
        shape = model.shapes[dofs, block] @ vectors[block, :, index]
        largest = shape[np.argmax(np.abs(shape))]
        shapes.append(np.round((shape / (largest or 1.0)).real, 3).tolist())
    if structure.heights:
        along = "height"
        places = np.cumsum(structure.heights)[dofs].round(6).tolist()
    else:
        along = "floor" if is_frame else "degree of freedom"
        places = (dofs + 1).tolist()
    return ModeShapes(along=along, places=places, shapes=shapes, omega=frequencies)


def _band_edges(problem: Setup, level: LoadLevel, frequencies: list[float]) -> Frequencies:
    """Logarithmic bands that hold these `frequencies` and most of the load's variance."""
    features = list(frequencies)
    if level.excitation.is_white:
        margin = _WHITE_MARGIN
        features = features or [2 * math.pi / problem.duration, math.pi / problem.step]
    else:
        margin = _MARGIN
        features += [level.frequency_below(share) for share in _VARIANCE_RANGE]
    return np.geomspace(min(features) / margin, max(features) * margin, _BANDS + 1)


def load_outline(problem: Setup, frequencies: list[float]) -> LoadOutline | None:
    """The largest load, over a band that also holds these `frequencies`. None if it has no random part."""
    levels = [LoadLevel.of(with_load(problem, component)) for component in problem.excitation.by_spectrum]
    level = levels[0] if len(levels) == 1 else max(levels, key=lambda candidate: candidate.deviation)
    excitation = level.excitation
    if excitation.is_silent or not level.strongest:
        return None
    edges = _band_edges(problem, level, frequencies)
    variances = excitation.band_variances(edges)
    largest = 0
    if excitation.has_coherence:
        relative_densities = excitation.coherence(np.sqrt(edges[1:] * edges[:-1])).diagonal(0, 1, 2).real
        largest = int(np.argmax(variances @ relative_densities * excitation.scales**2))
        variances = variances * relative_densities[:, largest]
    scale = level.strongest * float(excitation.scales[largest])
    envelope = excitation.modulation(np.linspace(0, problem.duration, _MOST_POINTS + 1)) / level.strongest
    suite = suite_of(problem)
    return LoadOutline(
        loads=problem.structure.inputs,
        band=[float(edges[0]), float(edges[-1])],
        density=_rounded(variances / np.diff(edges)),
        polynomial=[scale * float(coefficient) for coefficient in excitation.polynomial[: excitation.degree + 1]],
        duration=problem.duration,
        envelope=None if np.all(envelope == 1) else envelope.round(3).tolist(),
        is_separable=excitation.is_separable,
        record=_first_record(suite) if suite else None,
    )


def _first_record(suite: Records) -> RecordOutline:
    record = suite.records[0]
    values = suite.gains[0] * record.values[:, 0]
    starts = np.unique(np.linspace(0, len(values), _RECORD_SPANS, endpoint=False).astype(int))
    extremes = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)])
    return RecordOutline(name=suite.names[0], duration=record.duration, values=_rounded(extremes.ravel()))
