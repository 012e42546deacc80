"""Checking what was chosen from the linearised structure against what whole trial paths do.

Most checks compare the paths' peaks with those that a better choice gives under the same noise: more digits, more
observations, a longer target spectrum, or a structure that has come to rest. The choice is then corrected, or else a
`Caution` carries the error at each threshold.
"""

import math
from functools import cached_property

import numpy as np

from dfp.arrays import Array, PerPath, PerThreshold
from dfp.dynamics.calibration.level import CONTINUED_PERIODS, WARNED_MISFIT, caution_at_period, load_beyond_targets
from dfp.dynamics.readout import DISPLACEMENT
from dfp.dynamics.residual_window import residual_windows
from dfp.dynamics.setup import Caution, Setup, time_text
from dfp.dynamics.system import System
from dfp.dynamics.timestep.fir_fit import band_for, fir_shape_for
from dfp.dynamics.timestep.grids import is_about_missed_peaks, missed_peaks_caution
from dfp.dynamics.timestep.lengthening import lengthened
from dfp.dynamics.timestep.measurement import SINGLE_PRECISION_RATIO, WINDOW_FACTORS, Measurement, measure
from dfp.dynamics.traits import Traits

# Driving the paths near the thresholds.
_ENOUGH_REACHED = 0.2  # of the paths; if so many reach the highest threshold, the load is left as it is
_LEAST_GAIN = 0.5  # on a path's load; a threshold that needs less is reached almost surely
_MOST_GAIN = 3.0  # a Gaussian load that must be so much stronger than usual has a P below 1e-12
_MOST_HEAVY_GAIN = 6.0  # the same for a load with heavier tails
_GAIN_POWERS = (0.6, 1.0, 1.6)  # of threshold / peak, for softening, linear and hardening structures; paths take turns
_USUAL_CYCLES = 30  # in a duration; it sets how a peak grows with its rarity, which hardly depends on the number

# Comparing peaks.
_NEAR_FACTOR = 2.0  # a path whose peaks are further than this from a threshold says nothing about it
_NEAREST_PATHS = 32  # are compared at each threshold
_FEWEST_PATHS = 4  # that give a standard error
_STANDARD_ERRORS = 2.0  # by which a shift must exceed what is tolerated

# What is tolerated, as a share of the threshold.
_ROUNDING_SHIFT = 5e-4  # of the median path's peak, as for the step
_MISSED_PEAKS = 0.01  # twice what the linear estimate warns of, so that the two seldom disagree
_RESIDUAL_SHIFT = 0.02  # residuals scatter so widely that this moves P by only about 5 %
_RESIDUAL_SCATTER = 0.05  # of single paths, in a lengthened window; it moves P only in second order

_SINGLE_ROUNDING = 2.0**-24  # the largest relative error of one rounding
_SIGNIFICANT_RESPONSE = 0.5  # of the largest deviation: the periods of smaller responses are not checked


def corrected_by_paths(problem: Setup, may_lengthen: bool = False) -> Setup:
    """`problem` with the statistics of its real response, and each choice corrected or else marked.

    With `may_lengthen`, no trial has yet found the step too long.
    """
    problem, measurement = _with_enough_digits(problem, measure(problem))
    trial = _NearFailure(problem, measurement)
    if not trial.traits.is_linear or trial.traits.has_polynomial_load:
        problem = problem.stepped(statistics=measurement.statistics, measured_paths=len(measurement.peaks))
    for check in (_check_observations, _check_residuals, _check_targets, _check_filter):
        problem = check(problem, trial)
    if may_lengthen and (frequencies := problem.stepping.measured_frequencies):
        problem = lengthened(problem, max(frequencies), trial.levels)
    return problem


def may_outrun_targets(problem: Setup) -> bool:
    """Whether the load was matched to a spectrum, and the structure has other periods than its linearised median."""
    structure = problem.structure
    return bool(problem.stepping.targets) and (not structure.is_linear or structure.variable_count > 0)


class _NearFailure:
    """Trial paths whose peaks lie about the thresholds. They are run only if some check asks for them."""

    def __init__(self, problem: Setup, undriven: Measurement) -> None:
        self.problem = problem
        self.traits = Traits(problem)
        self.undriven = undriven
        self.levels = self._levels()

    def _levels(self) -> PerThreshold:
        """The thresholds that were stated, and rough ones for the probabilities."""
        failure = self.problem.failure
        levels = list(failure.thresholds if self.problem.as_stated.failure.thresholds else ())
        median = float(np.median(self.undriven.peaks))
        for probability in failure.probabilities:
            levels.append(median * math.sqrt(math.log(_USUAL_CYCLES / probability) / math.log(2 * _USUAL_CYCLES)))
        return np.unique([level for level in levels or failure.thresholds if 0 < level < math.inf])

    @cached_property
    def gains(self) -> PerPath | None:
        """On each path's load. Records are all the loads there are, so they are never scaled."""
        traits, peaks = self.traits, self.undriven.peaks
        if traits.records or not len(self.levels) or np.mean(peaks >= self.levels[-1]) >= _ENOUGH_REACHED:
            return None
        aims = self.levels[np.arange(len(peaks)) * len(self.levels) // len(peaks)]
        ratios = aims / np.maximum(peaks, 1e-9 * aims)
        most = _MOST_GAIN if traits.is_gaussian and traits.has_fixed_load and traits.is_fixed else _MOST_HEAVY_GAIN
        return np.array(np.clip(ratios ** np.resize(_GAIN_POWERS, len(peaks)), _LEAST_GAIN, most))

    @cached_property
    def measurement(self) -> Measurement:
        return self.undriven if self.gains is None else measure(self.problem, self.gains)

    def shifts(self, peaks: PerPath, better: PerPath, tolerance: float) -> PerThreshold:
        """How far the `better` peaks lie from these at each level, as a share of it.

        It is zero unless it is surely beyond the `tolerance`.
        """
        is_finite = np.isfinite(peaks) & np.isfinite(better)
        lower, upper = np.sort([peaks[is_finite], better[is_finite]], axis=0)
        differences = better[is_finite] - peaks[is_finite]
        shifts = np.zeros(len(self.levels))
        for index, level in enumerate(self.levels):
            near = np.flatnonzero((upper > level / _NEAR_FACTOR) & (lower < level * _NEAR_FACTOR))
            distances = np.abs((lower + upper)[near] / 2 - level)
            shares = differences[near[np.argsort(distances)[:_NEAREST_PATHS]]] / level
            if self.traits.records and len(shares):  # they are no sample
                shift, doubt = np.abs(shares).mean(), 0.0
            elif len(shares) >= _FEWEST_PATHS:
                shift, doubt = abs(shares.mean()), _STANDARD_ERRORS * shares.std(ddof=1) / math.sqrt(len(shares))
            else:
                continue
            shifts[index] = min(shift, 1.0) if shift - doubt > tolerance else 0.0
        return shifts

    def caution(self, text: str, shifts: PerThreshold, of_paths: bool) -> Caution:
        errors_at = tuple(zip(self.levels.tolist(), shifts.tolist(), strict=True))
        return Caution(text, of_paths=of_paths, error=float(shifts.max()), errors_at=errors_at)

    def periods(self, only_displacements: bool) -> Array:
        """The mean periods of the largest responses."""
        orders = self.traits.readout.orders
        rows = [row for row in self.measurement.statistics if row.period]
        rows = [row for row in rows if orders[row.channel] == DISPLACEMENT or not only_displacements]
        largest = max((row.deviation for row in rows), default=0.0)
        return np.array([row.period for row in rows if row.deviation >= _SIGNIFICANT_RESPONSE * largest])


def _with_enough_digits(problem: Setup, measurement: Measurement) -> tuple[Setup, Measurement]:
    """A state that has grown far beyond its change in a step gets double precision, if that moves the peaks."""
    if measurement.state_ratio <= SINGLE_PRECISION_RATIO or System(problem).dtype == np.float64:
        return problem, measurement
    double = problem.stepped(double=True)
    if System(double).dtype != np.float64:
        text = (
            f"A state grows to {measurement.state_ratio:.2g} times its change in a step, which single precision "
            "rounds badly. Leave structure.precision out."
        )
        error = min(_SINGLE_ROUNDING * measurement.state_ratio, 1.0)
        return problem.with_cautions(Caution(text, of_paths=True, error=error)), measurement
    exact = measure(double)
    with np.errstate(invalid="ignore"):  # both may be infinite
        changes = np.where(exact.peaks == measurement.peaks, 0.0, np.abs(exact.peaks - measurement.peaks))
        is_same = (changes == 0) | (changes < _ROUNDING_SHIFT * np.abs(exact.peaks))
    return (problem, measurement) if is_same.mean() > 0.5 else (double, exact)


def _check_observations(problem: Setup, trial: _NearFailure) -> Setup:
    """Whether a given dt misses peaks. What is measured replaces the linearised structure's estimate."""
    if problem.stepping.substeps == 1:
        return problem
    measurement = trial.measurement
    missed = trial.shifts(measurement.peaks, measurement.peaks_at_steps, _MISSED_PEAKS)
    if not missed.any():
        return problem
    others = tuple(caution for caution in problem.stepping.cautions if not is_about_missed_peaks(caution))
    caution = missed_peaks_caution(problem.duration / problem.observations, float(missed.max()))
    return problem.stepped(cautions=(*others, caution))


def _check_residuals(problem: Setup, trial: _NearFailure) -> Setup:
    """The shortest window that gives the residuals at rest, or else a caution. A steady load never allows rest."""
    can_rest = problem.excitation.is_modulated or trial.traits.records
    if trial.undriven.residuals is None or trial.traits.is_linear or not can_rest:
        return problem
    residuals = trial.measurement.residuals
    assert residuals is not None
    survives = np.isfinite(trial.measurement.peaks)
    at_rest = np.where(survives, residuals.at_rest, np.inf)
    shifts = [trial.shifts(means, at_rest, _RESIDUAL_SHIFT) for means in residuals.by_window]
    if not shifts[0].any():
        return problem
    # A longer window must be shown to be right, and not only fail to be shown wrong.
    scatters = [trial.shifts(at_rest, at_rest + np.abs(means - at_rest), 0.0) for means in residuals.by_window]
    for factor, scatter, shift in zip(WINDOW_FACTORS[1:], scatters[1:], shifts[1:], strict=True):
        if not shift.any() and np.all(scatter <= _RESIDUAL_SCATTER):
            return problem.stepped(window_factor=factor)
    window = time_text(problem, max(residual_windows(trial.traits)))
    how = "beyond the records' end" if trial.traits.records else "with an excitation.envelope that ends well before"
    advice = f"Lengthen the duration, {how}"
    for failure_mode, limit in enumerate(trial.traits.limit_states.limits):
        if limit.window:
            advice = f"Lengthen {problem.failure.key_of(failure_mode)}.window, or else the duration, {how}"
    text = (
        f"The structure has not come to rest by the end: its mean over the last {window} is off the residual by "
        f"{shifts[0].max():.0%} of the threshold. {advice}."
    )
    return problem.with_cautions(trial.caution(text, shifts[0], of_paths=True))


def _check_targets(problem: Setup, trial: _NearFailure) -> Setup:
    """Whether the response feels the end of a target spectrum, or has a period at which the target is missed."""
    targets = problem.stepping.targets
    if not targets:
        return problem
    continued = measure(problem, trial.gains, load_beyond_targets(problem.excitation, targets))
    shifts = trial.shifts(trial.measurement.peaks, continued.peaks, WARNED_MISFIT)
    if shifts.any():
        longest = min(target.periods[-1] for target in targets)
        text = (
            f"Near failure the structure responds at periods beyond the target's last, {longest:.3g}, where the load "
            f"has no energy: carrying the target on moves the response by {shifts.max():.0%}. Give excitation.periods "
            f"and values up to {CONTINUED_PERIODS * longest:.3g}."
        )
        return problem.with_cautions(trial.caution(text, shifts, of_paths=False))
    for target in targets:
        for period in trial.periods(only_displacements=True):
            caution = caution_at_period(target, period, is_linear=True) if period < target.periods[-1] else None
            if caution is not None and caution not in problem.stepping.cautions:
                return problem.with_cautions(caution)
    return problem


def _check_filter(problem: Setup, trial: _NearFailure) -> Setup:
    """The load's band, and any filter that makes it, must be right at the frequencies of the real response."""
    if trial.traits.is_linear or trial.traits.is_time_stepped or trial.traits.records:
        return problem
    periods = trial.periods(only_displacements=False)
    if len(periods):
        frequencies = {2 * math.pi / float(period) for period in (periods.min(), periods.max())}
        problem = problem.stepped(measured_frequencies=tuple(sorted(frequencies)))
    if problem.stepping.band:
        problem = problem.stepped(band=band_for(problem))
    return problem.stepped(causal=fir_shape_for(problem)) if problem.stepping.causal else problem
