"""A record beside samples of the load fitted to it: peak, Arias intensity, duration and response spectrum."""

import math
import warnings
from typing import Annotated, NamedTuple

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

PerPeriod = Annotated[Array, "period"]

# In seconds: those at which the response spectra are compared.
PERIODS = np.array([0.05, 0.06, 0.075, 0.1, 0.12, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 1, 1.2, 1.5, 2, 2.5, 3, 4])
_SMOOTHING_WIDTH = 0.15  # the deviation in log period of a Gaussian window, half an octave wide at half its height
_FINE_SPACING = 0.04  # in log period: finer than the 10 % width of a resonance at 5 %
_LONGEST_STEP = 0.005  # s: means over it keep 98 % of the amplitude at the shortest period
_NEGLIGIBLE_MODULATION = 0.01  # of the envelope's peak: the rest changes no measure
_MOST_VALUES = 2_000_000  # in all samples together, so that a comparison takes seconds
_MOST_PATHS = 200  # which give a median to about a tenth of the samples' standard deviation
_LEAST_PATHS = 40  # which give it to a fifth
_MOST_STEPS = 250_000  # in one sample: even the least number of paths then holds five times the usual values
_TOLERANCE = 0.2  # about the record's smoothed spectrum: the usual scatter between samples of one load


class Band(NamedTuple):
    """The 16 % point, the median and the 84 % point of the load's samples. Each has the axes of its measure."""

    low: Array
    median: Array
    high: Array

    def at(self, index: int) -> "Band":
        return Band(*(values[index] for values in self))


class Measure(NamedTuple):
    """An intensity measure: one number, or one for each time or period."""

    record: Array
    load: Band


class Comparison(NamedTuple):
    motion: Motion
    delay: float  # from the record's start to the load's t = 0
    sample: Motion  # one of the load's
    paths: int
    peak: Measure
    arias: Measure
    duration: Measure  # significant duration, from 5 to 95 % of the Arias intensity
    growth: Measure  # the cumulative Arias intensity, at the record's times and at the sample's
    spectrum: Measure  # at PERIODS
    smoothed: PerPeriod  # the record's spectrum, at PERIODS
    periods: PerPeriod  # closely spaced
    unsmoothed: PerPeriod  # the record's spectrum before smoothing, at `periods`

    @property
    def ratio(self) -> PerPeriod:
        return self.spectrum.load.median / self.smoothed


class SmoothedSpectrum(NamedTuple):
    smoothed: PerPeriod  # at the periods that were asked for
    fine_periods: PerPeriod
    raw: PerPeriod  # at `fine_periods`


def smoothed_spectrum(motion: Motion, periods: PerPeriod) -> SmoothedSpectrum:
    """The record's response spectrum at these ascending periods, as a geometric mean over a Gaussian window."""
    logs = np.log(periods)
    margin = 3 * _SMOOTHING_WIDTH
    fine_logs = np.arange(logs[0] - margin, logs[-1] + margin, _FINE_SPACING)
    fine_periods = np.exp(fine_logs)
    raw = response_spectrum(motion.acceleration, motion.dt, fine_periods)
    weights = np.exp(-0.5 * ((logs[:, None] - fine_logs) / _SMOOTHING_WIDTH) ** 2)
    return SmoothedSpectrum(np.exp(weights @ np.log(raw) / weights.sum(axis=1)), fine_periods, raw)


def _sample_load(fit: Fit, motion: Motion) -> tuple[float, Annotated[Array, "path, time"]]:
    """The time step, and samples of the fitted load until it has died away."""
    times = np.arange(0, fit.duration(motion), motion.dt)
    duration = times[fit.load.modulation(times) > _NEGLIGIBLE_MODULATION][-1]
    step = min(_LONGEST_STEP, max(motion.dt, duration * _LEAST_PATHS / _MOST_VALUES))
    step_count = math.ceil(duration / step)
    if step_count > _MOST_STEPS:
        raise InputError(f"{duration:.0f} s of shaking are too long to sample; cut the record to one earthquake")
    path_count = min(max(_MOST_VALUES // step_count, _LEAST_PATHS), _MOST_PATHS)
    # Only the load is sampled, but a problem needs a structure and a threshold.
    problem = Problem(
        duration=step_count * step,
        dt=step,
        length_unit="m",
        structure=Oscillator(omega=2 * math.pi, zeta=0.05),
        excitation=fit.load,
        failure=Failure(thresholds=(1.0,)),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DfpWarning)  # about what the step loses, far above the frequencies compared
        loads = exported_loads(problem, path_count)[1]
    return step, np.ascontiguousarray(loads[:, :, 0])


def _intensity_measures(accelerations: Annotated[Array, "..., time"], dt: float) -> dict[str, Array]:
    """By their names in `Comparison`."""
    cumulative_arias = math.pi / (2 * UNITS["g"]) * dt * np.cumsum(accelerations**2, axis=-1)
    share = cumulative_arias / cumulative_arias[..., -1:]
    return {
        "peak": np.abs(accelerations).max(axis=-1),
        "arias": cumulative_arias[..., -1],
        "duration": dt * np.sum((share > 0.05) & (share <= 0.95), axis=-1),
        "growth": cumulative_arias,
        "spectrum": response_spectrum(accelerations, dt, PERIODS),
    }


def compare(fit: Fit, motion: Motion) -> Comparison:
    """Sample the fitted load, and set its intensity measures beside the record's."""
    step, samples = _sample_load(fit, motion)
    of_record = _intensity_measures(motion.acceleration, motion.dt)
    measures = {
        name: Measure(of_record[name], Band(*np.percentile(values, [16, 50, 84], axis=0)))
        for name, values in _intensity_measures(samples, step).items()
    }
    spectrum = smoothed_spectrum(motion, PERIODS)
    return Comparison(
        motion=motion,
        delay=fit.delay,
        sample=Motion(step, samples[0]),
        paths=len(samples),
        smoothed=spectrum.smoothed,
        periods=spectrum.fine_periods,
        unsmoothed=spectrum.raw,
        **measures,
    )


def _period_ranges(mask: PerPeriod) -> str:
    """Such as "0.1 to 0.3 s and 2 s"."""
    indices = np.flatnonzero(mask)
    runs = np.split(PERIODS[indices], np.flatnonzero(np.diff(indices) > 1) + 1)
    return " and ".join(f"{run[0]:g} to {run[-1]:g} s" if len(run) > 1 else f"{run[0]:g} s" for run in runs)


def _too_weak_warnings(comparison: Comparison, is_weak: PerPeriod, fix: str) -> list[str]:
    if not is_weak.any():
        return []
    return [
        f"The load's median Sa is as little as {comparison.ratio[is_weak].min():.2f} of the record's smoothed "
        f"spectrum, at {_period_ranges(is_weak)}. That is unsafe for a structure with such a period; {fix}."
    ]


def shortfall_warnings(comparison: Comparison) -> list[str]:
    """A warning if a filtered load is weaker than the record, by more than the scatter of its samples explains."""
    is_weak = (comparison.ratio < 1 - _TOLERANCE) & (comparison.spectrum.load.high < comparison.smoothed)
    return _too_weak_warnings(comparison, is_weak, "add --match-spectrum")


def mismatch_warnings(comparison: Comparison) -> list[str]:
    """Warnings where a load that was meant to match the record's spectrum is too weak or too strong."""
    texts = _too_weak_warnings(comparison, comparison.ratio < 1 - _TOLERANCE, "raise the values there")
    is_strong = comparison.ratio > 1 + _TOLERANCE
    if is_strong.any():
        texts.append(
            f"The load's median Sa is up to {comparison.ratio.max():.2f} times the record's smoothed spectrum, at "
            f"{_period_ranges(is_strong)}. No random load with this envelope dips as steeply as the record; that errs "
            "to safety."
        )
    return texts
