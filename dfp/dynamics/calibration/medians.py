"""The median PGA and spectral acceleration of a Gaussian load, by simulation.

No peak-factor formula is within a few per cent for a short, modulated motion. The sample has a fixed seed, so the
calibrated load does not depend on the run's seed.
"""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Frequencies, PerPath
from dfp.dynamics.loads.load import Load
from dfp.dynamics.loads.response_spectrum import response_spectrum
from dfp.dynamics.noise import SeededNoise
from dfp.errors import InputError
from dfp.model.loads.excitation import Excitation

# The step is limited by the phase, in radians, that these frequencies advance in it.
_RESONANT_PHASE = 0.5  # the oscillator's mean frequency: after `_sharpened`, 0.1 % of the peak is lost
_PEAK_PHASE = 0.2  # the load's mean frequency, if the peak is only read at the steps
_TOP_PHASE = 1.5  # the top frequency, which is thus below half the Nyquist frequency
_TOP_SHARE = 0.998  # of the variance: what lies below that top frequency
_INCREMENT_SHARE = 0.03  # of a non-differentiable load's variance: the most that its change over a step may have
_MEAN_OVERSHOOT = 0.9  # the continuity correction's factor for the step means of a filtered load; from simulation
_LEAST_STEPS = 100  # in the strong motion, to resolve the envelope
_MOST_STEPS = 1_000_000  # of a path; bounds time and memory
_PERIOD_MARGIN = 1.25  # the period of a load made of harmonics is this many durations,
_CORRELATION_TIMES = 8  # plus this many correlation times, so that its end is independent of its start
_VALUES_AT_ONCE = 2**18  # of the load in a batch; bounds memory
_BLOCK = 32  # paths; a batch holds a multiple of this
_TRIMMED_MEAN_ERROR = 1.2  # the standard error of the middle fifth's mean, over that of the plain mean
ENVELOPE_TIMES = 1001  # at which an envelope is read for its peak and its energy: a thousandth of the duration apart
_FREQUENCY_RANGE = (1e-2, 1e3)  # times the slowest and the fastest feature, to hold a slowly falling tail
_FREQUENCY_EDGES = 1500  # in that range: about 1 % apart, to resolve a resonance

Histories = Annotated[Array, "path, time"]


class StoppingRule(NamedTuple):
    """Sampling ends at this relative standard `error`, or after so many `values` of the load."""

    error: float
    values: float


class Median(NamedTuple):
    value: float
    error: float  # relative standard error


def strong_duration(excitation: Excitation, duration: float) -> float:
    """The duration of a stationary motion with the load's peak intensity and the same energy."""
    time = np.linspace(0, duration, ENVELOPE_TIMES)
    if excitation.envelope is not None:
        time = np.union1d(time, np.clip(excitation.envelope.landmarks, 0, duration))
    square = excitation.modulation(time) ** 2
    if not square.any():
        raise InputError("excitation.envelope: is zero throughout, so the load cannot reach its level; correct it")
    return float(np.trapezoid(square, time) / square.max())


def squared_gains(
    omega: Frequencies, periods: Annotated[Array, "period"], damping: float, decay_rate: float
) -> Annotated[Array, "period, frequency"]:
    """|H|² of the pseudo-acceleration. `decay_rate` is added damping that stands for the motion's finite duration."""
    ratio = (decay_rate + 1j * omega) * periods[:, None] / (2 * math.pi)
    return np.abs(1 + 2 * damping * ratio + ratio**2) ** -2.0


def median_peak(
    excitation: Excitation, duration: float, period: float, damping: float, stopping: StoppingRule
) -> Median:
    """The median Sa at `period` within the `duration`, or the median PGA if the `period` is 0."""
    load = _discretised_load(excitation, duration, period, damping)
    peaks_of = _oscillator_peaks(load, period, damping) if period else _ground_peaks(load)
    batch = _BLOCK * max(_VALUES_AT_ONCE // (_BLOCK * load.values), 1)
    log_peaks: PerPath = np.empty(0)
    while True:
        noise = SeededNoise(0, f"median/{load.values}", len(log_peaks) + np.arange(batch), np.float64)
        histories = load.history(noise.initial_normals(load.initial_count), noise)[:, 0].T
        log_peaks = np.append(log_peaks, np.log(peaks_of(np.ascontiguousarray(histories))))
        count = len(log_peaks)
        error = _TRIMMED_MEAN_ERROR * float(log_peaks.std()) / math.sqrt(count)
        if error <= stopping.error or count * load.values >= stopping.values:
            break
    # The mean of the middle fifth scatters less than the sample median, and is hardly biased by the skew.
    trimmed = 2 * count // 5
    return Median(math.exp(np.sort(log_peaks)[trimmed:-trimmed].mean()), error)


def _diffusion(excitation: Excitation, time: float) -> float:
    """The variance per unit time of the load's short-time increments. It is zero for a differentiable load."""
    shaping = excitation.filter(time)
    return 0.0 if shaping is None else float(shaping.c @ shaping.b) ** 2


def _discretised_load(excitation: Excitation, duration: float, period: float, damping: float) -> Load:
    """The load, with a step that resolves the peak that is asked for."""
    strong = strong_duration(excitation, duration)
    natural = 2 * math.pi / period if period else 0.0
    scales = [frequency for frequency in (excitation.top_frequency, natural, 1 / strong) if frequency]
    below, above = _FREQUENCY_RANGE
    edges = np.append(0.0, np.geomspace(below * min(scales), above * max(scales), _FREQUENCY_EDGES))
    variances = excitation.band_variances(edges)
    if not variances.any():
        raise InputError("excitation.cutoff: leaves nothing of the spectrum, so it cannot reach its level; raise it")

    if not period and excitation.filter() is not None:
        diffusion = max(_diffusion(excitation, 0.0), _diffusion(excitation, math.inf))
        step = min(_INCREMENT_SHARE * variances.sum() / diffusion, _PEAK_PHASE / excitation.top_frequency)
    else:
        omega = (edges[1:] + edges[:-1]) / 2
        response_variances = variances * squared_gains(omega, np.array([period]), damping, 0.5 / strong)[0]
        step = _step_for_response(omega, response_variances, period)
        if not excitation.is_steady:
            step = min(step, _RESONANT_PHASE / excitation.top_frequency)
    steps = math.ceil(duration / min(step, strong / _LEAST_STEPS) * (1 - 1e-9))
    if steps > _MOST_STEPS:
        raise InputError(f"duration: finding this earthquake's peaks needs {steps:,} steps a path; shorten it")

    correlation_time = math.pi * float(np.max(variances / np.diff(edges)) / variances.sum())
    harmonic_period = _PERIOD_MARGIN * duration + _CORRELATION_TIMES * correlation_time
    # Linear interpolation over the whole duration needs one more value than there are steps.
    return Load(excitation, duration / steps, steps + 1, harmonic_period)


def _step_for_response(omega: Frequencies, variances: Annotated[Array, "frequency"], period: float) -> float:
    """The longest step for a differentiable response with these `variances`."""
    shares = variances / variances.sum()
    mean_frequency = math.sqrt(shares @ omega**2)
    top_frequency = omega[np.searchsorted(np.cumsum(shares), _TOP_SHARE)]
    # The peaks of a resonant response are located between steps. Those of a quasi-static one are not.
    if period * mean_frequency > math.pi:
        step = _RESONANT_PHASE / max(mean_frequency, 2 * math.pi / period)
    else:
        step = _PEAK_PHASE / mean_frequency
    return min(step, _TOP_PHASE / top_frequency)


def _sharpened(histories: Histories, share: float) -> Histories:
    """Compensate, in place, for the loss of `share` · (ω step)² of each harmonic's amplitude."""
    histories[:, 1:-1] -= share * np.diff(histories, 2)
    return histories


def _oscillator_peaks(load: Load, period: float, damping: float) -> Callable[[Histories], PerPath]:
    # Linear interpolation averages twice over a step, and a filter twice more. Each average loses (ω step)² / 24.
    share = 1 / 6 if load.excitation.filter() is not None else 1 / 12

    def peaks(histories: Histories) -> PerPath:
        return response_spectrum(_sharpened(histories, share), load.step, period, damping, rings_on=False)[:, 0]

    return peaks


def _ground_peaks(load: Load) -> Callable[[Histories], PerPath]:
    excitation = load.excitation
    if excitation.filter() is None:
        return _parabolic_peaks
    times = load.times(np.arange(load.values))
    knots = times[[0]] if excitation.is_steady else np.linspace(times[0], times[-1], 100)
    diffusion = np.interp(times, knots, [_diffusion(excitation, time) for time in knots])
    continuity_correction = _MEAN_OVERSHOOT * np.sqrt(diffusion * load.step) * excitation.modulation(times)
    return lambda histories: (np.abs(histories) + continuity_correction).max(axis=1)


def _parabolic_peaks(histories: Histories) -> PerPath:
    """The top of the parabola through each path's largest absolute value and its neighbours."""
    sizes = np.abs(histories)
    at = np.clip(sizes.argmax(axis=1), 1, sizes.shape[1] - 2)
    before, middle, after = (sizes[np.arange(len(sizes)), at + shift] for shift in (-1, 0, 1))
    is_maximum = middle > np.maximum(before, after)
    curvature = np.where(is_maximum, 2 * middle - before - after, np.inf)
    return sizes.max(axis=1) + (after - before) ** 2 / (8 * curvature)
