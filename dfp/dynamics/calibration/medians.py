"""The median peak acceleration and spectral acceleration of a Gaussian load, from a fixed sample of its paths.

No formula for a peak factor is within a few per cent for a short, modulated motion. The sample has a seed of its own,
so a load is the same whatever the run's seed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.loads.load import Load
from dfp.dynamics.loads.response_spectrum import response_spectrum
from dfp.dynamics.noise import SeededNoise
from dfp.errors import InputError
from dfp.model.loads.excitation import Excitation

_RESONANT_PHASE = 0.5  # per step, at the response's mean frequency: after `_sharpened`, 0.1 % is lost
_PEAK_PHASE = 0.2  # the same for the load's own peak, which is read at the steps
_TOP_PHASE, _TOP_SHARE = 1.5, 0.998  # per step, at the frequency below which this share of the variance lies
_ROUGH_SHARE = 0.03  # of a rough load's variance, that of its change over a step
_MEAN_OVERSHOOT = 0.9  # as `step_error.OVERSHOOT`, for the step means of a filtered load; found by simulation
_LEAST_STEPS, _MOST_STEPS = 100, 1_000_000  # in the strong motion, and in all
_FORGETTING = 8  # correlation times between a record's end and its start's return
_VALUES_AT_ONCE, _BLOCK = 2**18, 32
_MIDDLE_ERROR = 1.2  # the standard error of the middle fifth's mean, over that of the plain mean


class Effort(NamedTuple):
    """Sampling ends at this relative standard `error`, or after so many `values` of the load."""

    error: float
    values: float


class Median(NamedTuple):
    value: float
    error: float  # relative standard error


def strong_duration(excitation: Excitation, duration: float) -> float:
    """How long the strongest motion would take to bring the same energy."""
    time = np.linspace(0, duration, 1001)
    if excitation.envelope is not None:
        time = np.union1d(time, np.clip(excitation.envelope.landmarks, 0, duration))
    square = excitation.modulation(time) ** 2
    if not square.any():
        raise InputError("excitation.envelope: is zero throughout, so the load cannot reach its level; correct it")
    return float(np.trapezoid(square, time) / square.max())


def squared_gains(omega: Array, periods: Array, damping: float, fade: float) -> Array:
    """Of the pseudo-acceleration, as (period, omega). A motion's brevity acts as damping of the rate `fade`."""
    ratio = (fade + 1j * omega) * periods[:, None] / (2 * math.pi)
    return np.abs(1 + 2 * damping * ratio + ratio**2) ** -2.0


def median_peak(excitation: Excitation, duration: float, period: float, damping: float, effort: Effort) -> Median:
    """Of an oscillator's pseudo-acceleration within the `duration`, or of the load itself if the `period` is 0."""
    load = _load_for(excitation, duration, period, damping)
    peaks_of = _oscillator_peaks(load, period, damping) if period else _ground_peaks(load)
    count = _BLOCK * max(_VALUES_AT_ONCE // (_BLOCK * load.values), 1)
    logs: Array = np.empty(0)
    while True:
        noise = SeededNoise(0, f"median/{load.values}", len(logs) + np.arange(count), np.float64)
        histories = load.history(noise.initial_normals(load.initial_count), noise)[:, 0].T
        logs = np.append(logs, np.log(peaks_of(np.ascontiguousarray(histories))))
        error = _MIDDLE_ERROR * float(logs.std()) / math.sqrt(len(logs))
        if error <= effort.error or len(logs) * load.values >= effort.values:
            # The middle fifth's mean scatters less than the median, and is hardly moved by the skew.
            middle = np.sort(logs)[2 * len(logs) // 5 : -(2 * len(logs) // 5)]
            return Median(math.exp(middle.mean()), error)


def _roughness(excitation: Excitation, time: float) -> float:
    shaping = excitation.filter(time)
    return 0.0 if shaping is None else float(shaping.c @ shaping.b) ** 2


def _load_for(excitation: Excitation, duration: float, period: float, damping: float) -> Load:
    strong = strong_duration(excitation, duration)
    landmarks = [each for each in (excitation.top_frequency, period and 2 * math.pi / period, 1 / strong) if each]
    edges = np.append(0.0, np.geomspace(1e-2 * min(landmarks), 1e3 * max(landmarks), 1500))
    omega, own = (edges[1:] + edges[:-1]) / 2, excitation.band_variances(edges)
    if not own.any():
        raise InputError("excitation.cutoff: leaves nothing of the spectrum, so it cannot reach its level; raise it")
    shares = own * squared_gains(omega, np.array([period]), damping, 0.5 / strong)[0]
    shares /= shares.sum()
    if not period and excitation.filter() is not None:
        step = _ROUGH_SHARE * own.sum() / max(_roughness(excitation, 0.0), _roughness(excitation, math.inf))
        step = min(step, _PEAK_PHASE / excitation.top_frequency)
    else:
        mean, top = math.sqrt(shares @ omega**2), omega[np.searchsorted(np.cumsum(shares), _TOP_SHARE)]
        # An oscillator that rings has its peaks found between steps. One that follows the load has not.
        rings = period * mean > math.pi
        step = _RESONANT_PHASE / max(mean, 2 * math.pi / period) if rings else _PEAK_PHASE / mean
        step = min(step, _TOP_PHASE / top)
        if not excitation.is_steady:
            step = min(step, _RESONANT_PHASE / excitation.top_frequency)
    steps = math.ceil(duration / min(step, strong / _LEAST_STEPS) * (1 - 1e-9))
    if steps > _MOST_STEPS:
        raise InputError(f"duration: finding this earthquake's peaks needs {steps:,} steps a path; shorten it")
    correlation_time = math.pi * float(np.max(own / np.diff(edges)) / own.sum())
    # The lines between one more value than steps span the whole duration.
    return Load(excitation, duration / steps, steps + 1, 1.25 * duration + _FORGETTING * correlation_time)


def _sharpened(histories: Array, share: float) -> Array:
    """Undoes the loss of `share` · (ω step)² of each harmonic's amplitude."""
    histories[:, 1:-1] -= share * np.diff(histories, 2)
    return histories


def _oscillator_peaks(load: Load, period: float, damping: float) -> Callable[[Array], Array]:
    # Straight lines between the values average twice over a step, and a filter twice more.
    share = 1 / 6 if load.excitation.filter() is not None else 1 / 12

    def peaks(histories: Array) -> Array:
        return response_spectrum(_sharpened(histories, share), load.step, period, damping, rings_on=False)[:, 0]

    return peaks


def _ground_peaks(load: Load) -> Callable[[Array], Array]:
    excitation = load.excitation
    if excitation.filter() is None:
        return _smooth_peaks
    times = load.times(np.arange(load.values))
    some = times[[0]] if excitation.is_steady else np.linspace(times[0], times[-1], 100)
    roughness = np.interp(times, some, [_roughness(excitation, time) for time in some])
    missed = _MEAN_OVERSHOOT * np.sqrt(roughness * load.step) * excitation.modulation(times)
    return lambda histories: (np.abs(histories) + missed).max(axis=1)


def _smooth_peaks(histories: Array) -> Array:
    """The top of the parabola through each row's largest value and its neighbours."""
    sizes = np.abs(histories)
    at = np.clip(sizes.argmax(axis=1), 1, sizes.shape[1] - 2)
    before, middle, after = (sizes[np.arange(len(sizes)), at + shift] for shift in (-1, 0, 1))
    is_top = middle > np.maximum(before, after)
    gain = (after - before) ** 2 / (8 * np.where(is_top, 2 * middle - before - after, np.inf))
    return sizes.max(axis=1) + gain
