"""The spectral density whose modulated motions have a given median response spectrum.

A formula gives Sa from the density, as a peak factor times the response's deviation. The density is fitted by that
formula, the formula's error is measured on the fitted load's own paths, and the fit is repeated with the correction.
The error changes slowly with the period and hardly with the density, so a few periods and two rounds are enough.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.calibration.medians import Effort, median_peak, squared_gains, strong_duration
from dfp.model.loads.envelope import Envelope
from dfp.model.loads.tables import Spectrum

_TARGETS_PER_OCTAVE, _NODES_PER_OCTAVE, _MEASURED_PER_OCTAVE = 24, 12, 3
_BELOW, _ABOVE = 0.7, 1.15  # how far the density reaches beyond the target's frequencies
_FINE_RATIO = 0.25  # of the damping: the relative width of the bands over which variances are summed
_BLUR = 2.5  # over the strong duration: the rate of added damping with which peak factors are smooth at a corner
_OUTER_WEIGHT = 0.2  # of a period outside the band that must be met
_SMOOTHING = 0.01  # the cost of a bend in the density's logarithm, against a misfit of Sa's logarithm
_FACTOR_BEND = 0.012  # how much the logarithms of the peak factors usually bend between two measurements
_ROUGH, _FINE = Effort(0.015, 1e5), Effort(0.006, 1.2e6)
_ITERATIONS, _LONGEST_MOVE = 20, 1.5
_NEGLIGIBLE = 5e-4  # of any Sa: a tail whose nodes give less is cut off, because it would only shorten the steps


class Target(NamedTuple):
    """`values` at the periods that `target_periods` gives for the `reach`."""

    values: tuple[float, ...]
    reach: tuple[float, float]
    band: tuple[float, float]
    damping: float
    reaches_ground: bool  # it goes on down to the peak acceleration, and so speaks for stiffer structures too


class Match(NamedTuple):
    load: Spectrum
    periods: Array
    targets: Array
    ratios: Array  # of the load's median spectrum to the target
    reaches_ground: bool


def _spaced(low: float, high: float, per_octave: float) -> Array:
    return np.geomspace(low, high, max(round(per_octave * math.log2(high / low)), 3) + 1)


def target_periods(reach: tuple[float, float]) -> Array:
    return _spaced(*reach, _TARGETS_PER_OCTAVE)


class _Formula:
    """Sa at these `periods`, if half cycles were independent, from the density's logarithms at the `nodes`."""

    def __init__(self, periods: Array, nodes: Array, damping: float, strong: float) -> None:
        edges = _spaced(nodes[0], nodes[-1], math.log(2) / (_FINE_RATIO * min(damping, 0.05)))
        omega = (edges[1:] + edges[:-1]) / 2
        hats = np.array([np.interp(omega, nodes, row) for row in np.eye(len(nodes))]) * np.diff(edges) / math.pi
        gains = squared_gains(omega, periods, damping, _BLUR / strong)
        self.variances, self.rate_variances = gains @ hats.T, (gains * omega**2) @ hats.T  # (period, node)
        self.strong = strong

    def __call__(self, logs: Array) -> tuple[Array, Array]:
        """The logarithms of Sa, and their slopes (period, node)."""
        parts, rate_parts = self.variances * np.exp(logs), self.rate_variances * np.exp(logs)
        variance, rate_variance = parts.sum(axis=1, keepdims=True), rate_parts.sum(axis=1, keepdims=True)
        half_cycles = self.strong * np.sqrt(rate_variance / variance) / math.pi
        spread = np.log(2 + half_cycles)
        by_cycles = half_cycles / (2 + half_cycles) / (4 * spread)
        slopes = (0.5 - by_cycles) * parts / variance + by_cycles * rate_parts / rate_variance
        return np.log(2 * spread * variance)[:, 0] / 2, slopes


@functools.lru_cache(64)
def matched(target: Target, envelope: Envelope, duration: float, cutoff: float | None) -> Match:
    flat = Spectrum(frequencies=(0, 1), values=(1, 1), frequency_unit="rad/s", intensity=1, envelope=envelope)
    strong, wanted = strong_duration(flat, duration), np.log(target.values)
    low, top = _BELOW * 2 * math.pi / target.reach[1], _ABOVE * 2 * math.pi / target.reach[0]
    nodes = _spaced(low, min(top, max(cutoff or top, 2 * low)), _NODES_PER_OCTAVE)
    periods, measured = target_periods(target.reach), _spaced(*target.reach, _MEASURED_PER_OCTAVE)
    formula, at_measured = (_Formula(each, nodes, target.damping, strong) for each in (periods, measured))
    weights = np.where(_near(periods, target.band, 1.03), 1.0, _OUTER_WEIGHT)
    if cutoff:  # a fit that strove for what lies beyond it would spoil the rest
        weights[periods * cutoff < 2 * math.pi * _ABOVE] = 0.0

    # The search starts as if each response were narrow-banded.
    corrections = np.log(flat.modulation(np.linspace(0, duration, 1001)).max())
    narrow = 2 * (wanted - corrections - formula(np.zeros(len(nodes)))[0])
    logs = np.interp(np.log(2 * math.pi / nodes), np.log(periods), narrow)
    logs = _fitted(logs, formula, wanted - corrections, weights)
    for effort in (_ROUGH, _FINE):
        load = flat.model_copy(update=_table(nodes, logs, formula))
        efforts = [effort if inside else _ROUGH for inside in _near(measured, target.band, 1.3)]
        found = [
            median_peak(load, duration, at, target.damping, own) for at, own in zip(measured, efforts, strict=True)
        ]
        medians, errors = np.transpose(found)
        corrections = _smoothed(np.log(medians) - at_measured(logs)[0], errors)
        corrections = np.interp(np.log(periods), np.log(measured), corrections)
        logs = _fitted(logs, formula, wanted - corrections, weights)
    load, ratios = flat.model_copy(update=_table(nodes, logs, formula)), np.exp(formula(logs)[0] + corrections - wanted)
    return Match(load, periods, np.exp(wanted), ratios, target.reaches_ground)


def _near(periods: Array, band: tuple[float, float], margin: float) -> Array:
    return (periods > band[0] / margin) & (periods < band[1] * margin)


def _table(nodes: Array, logs: Array, formula: _Formula) -> dict[str, tuple[float, ...]]:
    kept = np.flatnonzero(formula(logs)[1].max(axis=0) > _NEGLIGIBLE)[-1] + 2
    return {"frequencies": tuple(nodes[:kept].tolist()), "values": tuple(np.exp(logs[:kept]).tolist())}


def _bends(count: int) -> Array:
    return np.diff(np.eye(count), 2, axis=0)


def _smoothed(values: Array, errors: Array) -> Array:
    bends = _bends(len(values)) / _FACTOR_BEND
    return np.linalg.solve(np.diag(errors**-2) + bends.T @ bends, values / errors**2)


def _fitted(logs: Array, formula: _Formula, wanted: Array, weights: Array) -> Array:
    """The density's logarithms, from these, for which the `formula` is nearest the `wanted` values."""
    bends = _SMOOTHING * _bends(len(logs))

    def misfit(logs: Array) -> tuple[Array, Array]:
        values, slopes = formula(logs)
        return np.append(weights * (values - wanted), bends @ logs), np.vstack([weights[:, None] * slopes, bends])

    (residuals, slopes), restraint = misfit(logs), 1e-3  # Levenberg's method
    for _ in range(_ITERATIONS):
        move = np.linalg.solve(slopes.T @ slopes + restraint * np.eye(len(logs)), -slopes.T @ residuals)
        trial = logs + np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
        if np.linalg.norm((found := misfit(trial))[0]) < np.linalg.norm(residuals):
            logs, (residuals, slopes), restraint = trial, found, restraint / 3
        else:
            restraint *= 10
    return logs
