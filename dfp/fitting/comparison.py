"""A record beside samples of the load fitted to it: peak, Arias intensity, duration and response spectrum."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.ensemble import exported_loads
from dfp.dynamics.loads.response_spectrum import response_spectrum
from dfp.errors import DfpWarning, InputError
from dfp.fitting.filtered_load import Fit
from dfp.input.records.record import Motion
from dfp.model.failure import Failure
from dfp.model.problem import Problem
from dfp.model.structures.oscillator import Oscillator
from dfp.model.units import UNITS

PERIODS = np.array([0.05, 0.06, 0.075, 0.1, 0.12, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1, 1.2, 1.5, 2, 2.5, 3, 4])
_SMOOTHING = 0.15  # the deviation in log period of a Gaussian window, which is half an octave wide at half its height
_SPACING = 0.04  # in log period: finer than the 10 % width of a resonance at 5 %
_STEP = 0.005  # s: means over it keep 98 % of the amplitude at the shortest period
_FADED = 0.01  # of the envelope's peak: the rest changes no measure
_PATHS, _LEAST_PATHS, _VALUES, _MOST_STEPS = 200, 40, 2_000_000, 250_000  # so that a comparison takes seconds
_TOLERANCE = 0.2  # about the record's smoothed spectrum: the usual scatter between samples of one load


class Band(NamedTuple):
    """The 16 % point, the median and the 84 % point of the load's samples."""

    low: Array
    median: Array
    high: Array

    def at(self, index: int) -> "Band":
        return Band(*(values[index] for values in self))


class Measure(NamedTuple):
    record: Array
    load: Band


class Comparison(NamedTuple):
    motion: Motion
    delay: float
    sample: Motion  # one of the load's
    paths: int
    peak: Measure
    arias: Measure
    duration: Measure  # from 5 to 95 % of the Arias intensity
    growth: Measure  # of the Arias intensity, over the record's times and the sample's
    spectrum: Measure  # at PERIODS
    smoothed: Array  # the record's, at PERIODS
    periods: Array
    jagged: Array  # the record's spectrum at the many `periods`

    @property
    def ratio(self) -> Array:
        return self.spectrum.load.median / self.smoothed


def record_spectrum(motion: Motion, periods: Array) -> tuple[Array, Array, Array]:
    """The smoothed spectrum at these ascending periods, then the closer periods and raw values behind it."""
    logs, margin = np.log(periods), 3 * _SMOOTHING
    close = np.arange(logs[0] - margin, logs[-1] + margin, _SPACING)
    raw = response_spectrum(motion.acceleration, motion.dt, np.exp(close))
    weights = np.exp(-0.5 * ((logs[:, None] - close) / _SMOOTHING) ** 2)
    return np.exp(weights @ np.log(raw) / weights.sum(axis=1)), np.exp(close), raw


def _samples(fit: Fit, motion: Motion) -> tuple[float, Array]:
    time = np.arange(0, fit.duration(motion), motion.dt)
    duration = time[fit.load.modulation(time) > _FADED][-1]
    step = min(_STEP, max(motion.dt, duration * _LEAST_PATHS / _VALUES))
    steps = math.ceil(duration / step)
    if steps > _MOST_STEPS:
        raise InputError(f"{duration:.0f} s of shaking are too long to sample; cut the record to one earthquake")
    problem = Problem(
        duration=steps * step,
        dt=step,
        length_unit="m",
        structure=Oscillator(omega=2 * math.pi, zeta=0.05),
        excitation=fit.load,
        failure=Failure(thresholds=(1.0,)),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DfpWarning)  # about what the step loses, far above the periods shown
        loads = exported_loads(problem, min(max(_VALUES // steps, _LEAST_PATHS), _PATHS))[1]
    return step, np.ascontiguousarray(loads[:, :, 0])


def _measures(values: Array, dt: float) -> tuple[Array, ...]:
    growth = math.pi / (2 * UNITS["g"]) * dt * np.cumsum(values**2, axis=-1)
    share = growth / growth[..., -1:]
    duration = dt * np.sum((share > 0.05) & (share <= 0.95), axis=-1)
    return np.abs(values).max(axis=-1), growth[..., -1], duration, growth, response_spectrum(values, dt, PERIODS)


def compare(fit: Fit, motion: Motion) -> Comparison:
    step, loads = _samples(fit, motion)
    peak, arias, duration, growth, spectrum = (
        Measure(recorded, Band(*np.percentile(sampled, [16, 50, 84], axis=0)))
        for recorded, sampled in zip(_measures(motion.acceleration, motion.dt), _measures(loads, step), strict=True)
    )
    sample, spectra = Motion(step, loads[0]), record_spectrum(motion, PERIODS)
    return Comparison(motion, fit.delay, sample, len(loads), peak, arias, duration, growth, spectrum, *spectra)


def _spans(chosen: Array) -> str:
    indices = np.flatnonzero(chosen)
    runs = np.split(PERIODS[indices], np.flatnonzero(np.diff(indices) > 1) + 1)
    return " and ".join(f"{run[0]:g} to {run[-1]:g} s" if len(run) > 1 else f"{run[0]:g} s" for run in runs)


def _unsafe(comparison: Comparison, weak: Array, fix: str) -> list[str]:
    if not weak.any():
        return []
    return [
        f"The load's median Sa is as little as {comparison.ratio[weak].min():.2f} of the record's smoothed spectrum, "
        f"at {_spans(weak)}. That is unsafe for a structure with such a period; {fix}."
    ]


def shortfall(comparison: Comparison) -> list[str]:
    """A warning if the load is weaker than the record, by more than one of its own samples is apt to be."""
    weak = (comparison.ratio < 1 - _TOLERANCE) & (comparison.spectrum.load.high < comparison.smoothed)
    return _unsafe(comparison, weak, "add --match-spectrum")


def misses(comparison: Comparison) -> list[str]:
    """Warnings for a load that was meant to have the record's spectrum."""
    cautions = _unsafe(comparison, comparison.ratio < 1 - _TOLERANCE, "raise the values there")
    if (strong := comparison.ratio > 1 + _TOLERANCE).any():
        cautions.append(
            f"The load's median Sa is up to {comparison.ratio.max():.2f} times the record's smoothed spectrum, at "
            f"{_spans(strong)}. No random load with this envelope dips as steeply as the record; that errs to safety."
        )
    return cautions
