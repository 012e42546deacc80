"""Spectral matching: the power spectral density whose modulated motions have a given median response spectrum.

A peak-factor formula gives Sa from the density. The density is fitted by that formula, the formula's error is measured
by simulating the fitted load, and the fit is repeated with that correction. The error changes slowly with the period
and hardly with the density, so a few periods and two rounds are enough.
"""

import functools
import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Frequencies
from dfp.dynamics.calibration.medians import ENVELOPE_TIMES, StoppingRule, median_peak, squared_gains, strong_duration
from dfp.model.loads.codes import PerPeriod
from dfp.model.loads.envelope import Envelope
from dfp.model.loads.tables import Spectrum

# The grids, each of which trades detail against time.
_TARGETS_PER_OCTAVE = 24  # periods at which the misfit is evaluated
_NODES_PER_OCTAVE = 12  # frequencies of the piecewise linear density: fewer, so that the fit is overdetermined
_SIMULATED_PER_OCTAVE = 3  # periods at which the formula's error is measured
_LOW_MARGIN = 0.7  # the density starts at this factor on the target's lowest frequency,
_HIGH_MARGIN = 1.15  # and ends at this factor on its highest, to cover the resonances at both ends
_BAND_WIDTH = 0.25  # of the damping ratio: the relative width of the bands over which variances are summed
_MOST_BAND_DAMPING = 0.05  # more damping does not widen the bands, which must also resolve the nodes
_ADDED_DECAY = 2.5  # over the strong duration: the rate of added damping that keeps peak factors smooth at a corner

# The fit.
_UNCHECKED_WEIGHT = 0.2  # of a period outside the checked range, against 1 inside it
_FULL_WEIGHT_MARGIN = 1.03  # a step of the target's grid: periods this near the checked range count as inside
_SMOOTHING = 0.01  # the weight of a second difference of the log density, against a misfit of log Sa
_ITERATIONS = 20  # of Levenberg's method; trades the misfit against time
_INITIAL_REGULARISATION = 1e-3  # Levenberg's λ: small, as the first guess is close
_LONGEST_MOVE = 1.5  # of a log density in one iteration, to stay where the linearisation holds
_NEGLIGIBLE_SENSITIVITY = 5e-4  # of any Sa: a tail whose nodes give less is cut off, as it would only shorten the steps

# The measurement of the formula's error.
_COARSE_SAMPLING = StoppingRule(error=0.015, values=1e5)  # in the first round, and far from the checked range
_FINE_SAMPLING = StoppingRule(error=0.006, values=1.2e6)  # well within the misfit that gives a warning
_FINE_MARGIN = 1.3  # a step of the simulated grid: periods this near the checked range are sampled finely
_CORRECTION_CURVATURE = 0.012  # the usual second difference of the formula's log error between simulated periods

PerNode = Annotated[Array, "node"]


class Target(NamedTuple):
    """A response spectrum, whose `values` lie at `target_periods(fitted_periods)`."""

    values: tuple[float, ...]
    fitted_periods: tuple[float, float]
    checked_periods: tuple[float, float]
    damping: float
    includes_pga: bool  # it goes down to the peak ground acceleration, and so holds for stiffer structures too


class Match(NamedTuple):
    """A fitted `load`, and how well it meets its target."""

    load: Spectrum
    periods: PerPeriod
    targets: PerPeriod
    ratios: PerPeriod  # of the load's median spectrum to the target
    includes_pga: bool


def _log_spaced(low: float, high: float, per_octave: float) -> Array:
    return np.geomspace(low, high, max(round(per_octave * math.log2(high / low)), 3) + 1)


def target_periods(fitted_periods: tuple[float, float]) -> PerPeriod:
    return _log_spaced(*fitted_periods, _TARGETS_PER_OCTAVE)


class _PeakFactorFormula:
    """Sa = σ √(2 ln(2 + n)) for n independent half cycles, from a density that is linear between the `nodes`."""

    def __init__(self, periods: PerPeriod, nodes: Frequencies, damping: float, strong_motion: float) -> None:
        edges = _log_spaced(nodes[0], nodes[-1], math.log(2) / (_BAND_WIDTH * min(damping, _MOST_BAND_DAMPING)))
        omega = (edges[1:] + edges[:-1]) / 2
        basis = np.array([np.interp(omega, nodes, row) for row in np.eye(len(nodes))]) * np.diff(edges) / math.pi
        gains = squared_gains(omega, periods, damping, _ADDED_DECAY / strong_motion)
        # The variances of each response and of its rate for a unit density at each node, as (period, node).
        self._unit_variances = gains @ basis.T
        self._unit_rate_variances = (gains * omega**2) @ basis.T
        self._strong_motion = strong_motion

    def evaluate(self, log_density: PerNode) -> tuple[PerPeriod, Annotated[Array, "period, node"]]:
        """Log Sa, and its Jacobian."""
        parts = self._unit_variances * np.exp(log_density)
        rate_parts = self._unit_rate_variances * np.exp(log_density)
        variance = parts.sum(axis=1, keepdims=True)
        rate_variance = rate_parts.sum(axis=1, keepdims=True)
        half_cycles = self._strong_motion * np.sqrt(rate_variance / variance) / math.pi
        log_cycles = np.log(2 + half_cycles)
        through_cycles = half_cycles / (2 + half_cycles) / (4 * log_cycles)
        jacobian = (0.5 - through_cycles) * parts / variance + through_cycles * rate_parts / rate_variance
        return np.log(2 * log_cycles * variance)[:, 0] / 2, jacobian

    def log_sa(self, log_density: PerNode) -> PerPeriod:
        return self.evaluate(log_density)[0]


@functools.lru_cache(64)
def match_spectrum(target: Target, envelope: Envelope, duration: float, cutoff: float | None) -> Match:
    """Fit a tabulated density, which ends at any `cutoff`, to the `target`."""
    template = Spectrum(frequencies=(0, 1), values=(1, 1), frequency_unit="rad/s", intensity=1, envelope=envelope)
    strong_motion = strong_duration(template, duration)
    nodes = _density_nodes(target, cutoff)
    periods = target_periods(target.fitted_periods)
    simulated_periods = _log_spaced(*target.fitted_periods, _SIMULATED_PER_OCTAVE)
    formula = _PeakFactorFormula(periods, nodes, target.damping, strong_motion)
    formula_at_simulated = _PeakFactorFormula(simulated_periods, nodes, target.damping, strong_motion)
    log_target = np.log(target.values)
    weights = np.where(_is_checked(periods, target, _FULL_WEIGHT_MARGIN), 1.0, _UNCHECKED_WEIGHT)
    if cutoff:  # trying to meet the target beyond it would spoil the rest of the fit
        weights[periods * cutoff < 2 * math.pi * _HIGH_MARGIN] = 0.0

    # The first guess takes each response as narrow-banded, so that Sa² is proportional to the density at resonance.
    corrections = np.log(template.modulation(np.linspace(0, duration, ENVELOPE_TIMES)).max())
    narrow_band = 2 * (log_target - corrections - formula.log_sa(np.zeros(len(nodes))))
    log_density = np.interp(np.log(2 * math.pi / nodes), np.log(periods), narrow_band)
    log_density = _fit_log_density(log_density, formula, log_target - corrections, weights)

    for sampling in (_COARSE_SAMPLING, _FINE_SAMPLING):
        load = _tabulated_load(template, nodes, log_density, formula)
        medians, errors = _simulate_spectrum(load, duration, simulated_periods, target, sampling)
        measured = _smoothed(np.log(medians) - formula_at_simulated.log_sa(log_density), errors)
        corrections = np.interp(np.log(periods), np.log(simulated_periods), measured)
        log_density = _fit_log_density(log_density, formula, log_target - corrections, weights)

    load = _tabulated_load(template, nodes, log_density, formula)
    ratios = np.exp(formula.log_sa(log_density) + corrections - log_target)
    return Match(load, periods, np.exp(log_target), ratios, target.includes_pga)


def _density_nodes(target: Target, cutoff: float | None) -> Frequencies:
    shortest, longest = target.fitted_periods
    low = _LOW_MARGIN * 2 * math.pi / longest
    high = _HIGH_MARGIN * 2 * math.pi / shortest
    if cutoff:
        high = min(high, max(cutoff, 2 * low))
    return _log_spaced(low, high, _NODES_PER_OCTAVE)


def _is_checked(periods: PerPeriod, target: Target, margin: float) -> PerPeriod:
    shortest, longest = target.checked_periods
    return (periods > shortest / margin) & (periods < longest * margin)


def _simulate_spectrum(
    load: Spectrum, duration: float, periods: PerPeriod, target: Target, sampling: StoppingRule
) -> Annotated[Array, "2, period"]:
    """The load's median Sa, and its relative standard error."""
    estimates = [
        median_peak(load, duration, period, target.damping, sampling if is_checked else _COARSE_SAMPLING)
        for period, is_checked in zip(periods, _is_checked(periods, target, _FINE_MARGIN), strict=True)
    ]
    return np.transpose(estimates)


def _tabulated_load(
    template: Spectrum, nodes: Frequencies, log_density: PerNode, formula: _PeakFactorFormula
) -> Spectrum:
    """The density as a load, without the high-frequency tail that no Sa depends on."""
    _, jacobian = formula.evaluate(log_density)
    kept = np.flatnonzero(jacobian.max(axis=0) > _NEGLIGIBLE_SENSITIVITY)[-1] + 2
    table = {"frequencies": tuple(nodes[:kept].tolist()), "values": tuple(np.exp(log_density[:kept]).tolist())}
    return template.model_copy(update=table)


def _second_differences(count: int) -> Annotated[Array, "difference, point"]:
    return np.diff(np.eye(count), 2, axis=0)


def _smoothed(values: PerPeriod, errors: PerPeriod) -> PerPeriod:
    """Weighted least squares with a penalty on curvature."""
    penalty = _second_differences(len(values)) / _CORRECTION_CURVATURE
    return np.linalg.solve(np.diag(errors**-2) + penalty.T @ penalty, values / errors**2)


def _fit_log_density(
    log_density: PerNode, formula: _PeakFactorFormula, log_target: PerPeriod, weights: PerPeriod
) -> PerNode:
    """Improve the `log_density` by Levenberg's method, with a penalty on its curvature."""
    penalty = _SMOOTHING * _second_differences(len(log_density))

    def linearise(point: PerNode) -> tuple[Annotated[Array, "residual"], Annotated[Array, "residual, node"]]:
        log_sa, slopes = formula.evaluate(point)
        misfits = np.append(weights * (log_sa - log_target), penalty @ point)
        return misfits, np.vstack([weights[:, None] * slopes, penalty])

    residuals, jacobian = linearise(log_density)
    regularisation = _INITIAL_REGULARISATION
    for _ in range(_ITERATIONS):
        normal_matrix = jacobian.T @ jacobian + regularisation * np.eye(len(log_density))
        move = np.linalg.solve(normal_matrix, -jacobian.T @ residuals)
        trial = log_density + np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
        trial_residuals, trial_jacobian = linearise(trial)
        if np.linalg.norm(trial_residuals) < np.linalg.norm(residuals):
            log_density, residuals, jacobian = trial, trial_residuals, trial_jacobian
            regularisation /= 3
        else:
            regularisation *= 10
    return log_density
