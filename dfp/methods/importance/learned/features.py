"""What the control is told of a path: a few features of the structure's state, of the load's, and of its draws.

Nothing here knows a kind of structure. The features are the directions of the state that tell most about the coming
responses, found from a few paths under a stronger load.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from dfp.arrays import Array
from dfp.dynamics.loads import spline
from dfp.dynamics.loads.field import Field
from dfp.dynamics.loads.fir import FirSource
from dfp.dynamics.noise import generator
from dfp.dynamics.system import System

_SIGNED, _OTHERS, _OF_LOAD, _DRAWS, _DIRECTIONS = 24, 8, 14, 24, 3  # the most of each
_LAGS = (0, 1, 2, 3, 5, 8, 12, 18)  # decisions ahead, of the responses that the features should foretell
_MOST_ROWS, _MOST_CHANNELS = 5000, 16
_ONE_SIDED = 0.3  # of its root mean square: a slot with such a mean keeps its sign when the load is reversed
_RIDGE, _FAINT = 1e-3, 1e-3
_SOFTNESS = 0.1  # of a slot's usual size: from here up it is told by its logarithm
_FELT_DIRECTION = 0.02  # of the strongest one's variance


class Features(NamedTuple):
    """The features are those of the signed slots, the load's, those of the other slots, draws, and then clocks."""

    slots: Array
    signed: int  # how many of the slots come first
    softness: Array
    of_signed: Array  # (slot + 1, feature)
    of_others: Array
    of_load: Array  # (feature, row of the load's memory)
    directions: Array  # (source, direction), along which the noise is pushed
    draws: int


def _reduced(values: Array, targets: Array, most: int) -> Array:
    """The layer (column + 1, feature) to the few combinations of `values` that foretell the `targets` best."""
    centre, spread = values.mean(axis=0), values.std(axis=0)
    standard = (values - centre) / spread
    gram = standard.T @ standard / len(values)
    slopes = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), standard.T @ targets / len(values))
    sizes, turns = np.linalg.eigh(slopes.T @ gram @ slopes)
    kept = np.flatnonzero(sizes > _FAINT**2 * sizes.max(initial=0.0))[::-1][:most]
    # Between whitening and leaving alone: faint directions are heard, but are not as loud as the main ones.
    layer = slopes @ turns[:, kept] / (sizes[kept] ** 0.35 * sizes.max(initial=1e-300) ** 0.15) / spread[:, None]
    return np.vstack([layer, -centre @ layer])


def _of_load(system: System) -> Array:
    load = system.load
    if not isinstance(source := load.source, FirSource):
        rows = np.eye(source.initial_count * load.inputs)
        return rows[: _OF_LOAD + 2]
    # The load still to come from the numbers so far, and what the responses will make of it.
    taps, length = source.taps, source.shape.length
    lags = np.arange(length)[:, None] + np.arange(length - 2, -1, -1) - spline.DELAY - 1
    omega = 2 * np.pi * fft.rfftfreq(2 * length, source.shape.interval)
    gains = system.spectrum.transfer(omega)[:, np.argsort(-system.spectrum.importance)[:4]]
    own = np.eye(source.rows)[source.sources :] if source.rows > source.sources else np.eye(source.rows)[:1]
    rng = generator(0, "learned/load")
    probes, found = rng.standard_normal((source.remembered, 2 * _OF_LOAD)), []
    padded = np.concatenate([taps, np.zeros((length + spline.DELAY + 1, *taps.shape[1:]))])  # negative lags find zeros
    for rows, say in ((gains, 1.0), (np.broadcast_to(own, (len(omega), *own.shape)), 0.5)):
        for row in np.moveaxis(rows, 1, 0):
            found.append(say * _leading(padded, lags, row, probes))
    _, sizes, turns = np.linalg.svd(np.vstack(found), full_matrices=False)
    kept = min(np.count_nonzero(sizes > 0.02 * sizes[0]), _OF_LOAD)
    return turns[:kept] * (sizes[:kept, None] / max(sizes[0], 1e-300)) ** 0.25


def _leading(taps: Array, lags: Array, gains: Array, probes: Array) -> Array:
    """The leading rows of the map from the remembered numbers to one response's future, scaled to a unit norm."""
    future = np.zeros((len(gains), lags.shape[1], taps.shape[2]), np.complex64)
    for row in np.flatnonzero(np.abs(gains).any(axis=0)):
        future += gains[:, row, None, None] * fft.rfft(taps[:, row].astype(np.float32)[lags], 2 * len(lags), axis=0)
    matrix = np.concatenate([future.real, future.imag]).reshape(2 * len(gains), -1)
    matrix /= np.abs(matrix).max() or 1.0
    basis = np.linalg.qr(matrix @ (matrix.T @ (matrix @ probes.astype(np.float32))))[0]
    rows = (basis.T @ matrix).astype(float)
    return rows / (np.linalg.norm(rows, 2) or 1.0)


def _directions(system: System) -> Array:
    spectrum, load = system.spectrum, system.load
    if not load.is_joint and load.inputs == 1:
        return np.ones((1, 1))
    root = Field(load.excitation).root(spectrum.omega) if load.is_joint else load.mixing
    gains = spectrum.transfer(spectrum.omega) @ root * np.sqrt(spectrum.load)[:, None, None]
    gains *= (np.sqrt(spectrum.importance) / np.maximum(spectrum.deviation, 1e-300))[:, None]
    sizes, turns = np.linalg.eigh(np.einsum("fci,fcj->ij", gains, gains.conj()).real)
    if len(sizes) <= _DIRECTIONS:  # a nonlinear structure may feel what its small motions do not
        return np.eye(len(sizes))
    return turns[:, ::-1][:, : max(min(np.count_nonzero(sizes > _FELT_DIRECTION * sizes[-1]), 2 * _DIRECTIONS), 1)]


def features_from(system: System, states: Array, responses: Array, is_odd: bool) -> Features:
    """From `states` (decision, slot, path) and the `responses` (decision, channel, path) at the same times."""
    ahead = np.minimum(np.arange(len(states))[:, None] + _LAGS, len(states) - 1)
    main = np.argsort(-system.spectrum.importance, kind="stable")[:_MOST_CHANNELS]
    values, targets = (
        np.moveaxis(each, -1, 0).reshape(len(states) * states.shape[-1], -1)
        for each in (states, responses[:, main][ahead])
    )
    with np.errstate(all="ignore"):
        largest = np.nan_to_num(np.abs(targets).max(axis=1) + 0 * values.sum(axis=1), nan=np.inf)
    # Paths that run away would decide everything.
    sound = np.flatnonzero(largest <= min(3 * np.quantile(largest, 0.8, method="lower"), 1e30))
    sound = sound[:: len(sound) // _MOST_ROWS + 1]
    values, targets = values[sound].astype(float), targets[sound].astype(float)
    if len(sound) < 2:
        values, targets = np.zeros((2, values.shape[1])), np.zeros((2, targets.shape[1]))
    spreads = targets.std(axis=0).reshape(len(_LAGS), -1).max(axis=0)
    targets = (targets - targets.mean(axis=0)) / np.tile(
        np.sqrt(np.maximum(spreads * spreads.max(), 1e-300)), len(_LAGS)
    )
    sizes = np.sqrt(np.mean(values**2, axis=0))
    varies, one_sided = values.std(axis=0) > 1e-5 * sizes, np.abs(values.mean(axis=0)) > _ONE_SIDED * sizes
    signed, others = np.flatnonzero(varies & ~(one_sided & is_odd)), np.flatnonzero(varies & one_sided)
    of_signed = _reduced(values[:, signed], targets, _SIGNED)
    of_signed[-1] *= not is_odd
    softness = 1 / (_SOFTNESS * np.mean(np.abs(values[:, others]), axis=0))
    logs = np.sign(values[:, others]) * np.log1p(np.abs(values[:, others] * softness))
    of_others = _reduced(logs, (logs - logs.mean(axis=0)) / logs.std(axis=0), _OTHERS)
    draws = min(system.load_draws.stop, _DRAWS)
    return Features(
        np.append(signed, others),
        len(signed),
        softness,
        of_signed,
        of_others,
        _of_load(system),
        _directions(system),
        draws,
    )


def as_record(senses: Features) -> dict[str, Any]:
    return {name: np.asarray(value) for name, value in senses._asdict().items()}


def from_record(record: dict[str, Any]) -> Features:
    fields: dict[str, Any] = record | {"signed": int(record["signed"]), "draws": int(record["draws"])}
    return Features(**fields)
