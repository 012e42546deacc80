"""Rough failure probabilities of the linearised structure, by Rice's formula.

They guide searches and cost forecasts, and are never reported as an estimate.
"""

import math
from typing import Annotated

import numpy as np
from scipy import special

from dfp.arrays import Array, PerPath, PerThreshold
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.model.problem import Problem

_DEFAULT_PROBABILITY = 1e-3  # the guess when nothing is known of the response: neither common nor very rare
_SMALLEST_GUESS = 1e-10  # for a non-Gaussian response, whose far tail cannot be guessed
_HEAVY_TAIL_POWER = 0.7  # on the Gaussian crossing count of such a response, which is often far too low
_LARGEST_LOG_CROSSINGS = 3.0  # beyond this the probability is within 2e-9 of 1
_TAIL_SHARE = 0.04  # of the pilot's peaks: those to which an exponential tail is fitted; trades bias against scatter
_FEWEST_EXCEEDANCES = 8  # among the pilot's peaks: with fewer, the fitted tail replaces the count
_SEARCH_RANGE = 12  # times mean plus standard deviation: no threshold of interest lies higher
_SEARCH_POINTS = 24  # thresholds in each pass of the search
_SEARCH_PASSES = 4  # which narrow the range by 23⁴, far more than a guess needs
_LOWEST_THRESHOLD = 0.01  # times mean plus standard deviation; keeps the result away from zero


def log_crossings_by_place(traits: Traits, barriers: Array | float) -> Annotated[Array, "..., place"]:
    """The logarithm of the mean number of crossings of `barriers` (..., place) in the strongest part of the load."""
    spectrum = traits.spectrum
    limit_states = traits.limit_states
    demands = [demand for demand in limit_states.demands if demand.failure_mode < len(limit_states.limits)]
    channels = [demand.channel for demand in demands]
    # As (side, place). A one-sided demand stands twice, and each copy gets half of its cycles.
    signs = np.array([(demand.signs[0], demand.signs[-1]) for demand in demands]).T
    cycles = 0.5 + spectrum.level.peak_duration * spectrum.frequencies[channels] / (2 * math.pi)
    cycles = cycles * [len(demand.signs) / 2 for demand in demands]

    profile = traits.problem.failure.profile
    lowest_factor = 1.0 if profile is None else min(profile.values)
    margins = lowest_factor * np.expand_dims(np.atleast_1d(barriers), -2) - signs * spectrum.mean[channels]
    deviations = np.maximum(np.abs(signs) * spectrum.scale[channels], 1e-150)
    reliability_indices = np.clip(margins / deviations, 0.0, 1e6)
    return special.logsumexp(np.log(cycles) - reliability_indices**2 / 2, axis=-2)


def log_crossings(traits: Traits, thresholds: PerThreshold) -> PerThreshold:
    """The logarithm of the mean number of crossings at all places together."""
    return special.logsumexp(log_crossings_by_place(traits, np.reshape(thresholds, (-1, 1))), axis=-1)


def threshold_for_crossings(counted: list[tuple[Traits, float]], crossings: float) -> float:
    """The threshold with this mean number of `crossings` over several systems, each of which occurs so many times."""
    size = max(float(np.max(np.abs(traits.spectrum.mean) + traits.spectrum.scale)) for traits, _ in counted)
    low = 0.0
    high = _SEARCH_RANGE * size or 1.0
    for _ in range(_SEARCH_PASSES):
        thresholds = np.linspace(low, high, _SEARCH_POINTS)
        by_system = [log_crossings(traits, thresholds) + math.log(count) for traits, count in counted]
        too_low = np.count_nonzero(special.logsumexp(by_system, axis=0) > math.log(crossings))
        above = int(np.clip(too_low, 1, len(thresholds) - 1))
        low, high = thresholds[above - 1], thresholds[above]
    return float(max((low + high) / 2, _LOWEST_THRESHOLD * size)) or 1.0


def likely_threshold(problem: Problem, probability: float) -> float:
    """A first guess at the threshold that is exceeded with this `probability`."""
    traits = Traits(problem)
    return threshold_for_crossings([(traits, 1.0)], -math.log1p(-probability)) if traits.has_spectrum else 1.0


def has_gaussian_demands(traits: Traits) -> bool:
    """Whether the demands are Gaussian, so that Rice's formula is within a small factor of P."""
    failure = traits.problem.failure
    is_fixed = traits.is_fixed and traits.has_fixed_load and not failure.capacity_count(traits.problem.structure)
    has_plain_barriers = all(limit.is_linear for limit in failure.as_limits) and failure.profile is None
    has_gaussian_load = traits.is_gaussian and not traits.records
    return traits.has_spectrum and traits.is_linear and has_gaussian_load and is_fixed and has_plain_barriers


def has_rice_bound(traits: Traits) -> bool:
    """Whether Rice's formula is an upper bound on P."""
    return has_gaussian_demands(traits) and traits.is_stationary and not traits.spectrum.roughness.any()


def _exceedance_from_peaks(peaks: PerPath, thresholds: PerThreshold) -> PerThreshold:
    """The share of the ascending `peaks` that reach each threshold, extrapolated by an exponential tail."""
    tail = peaks[-max(round(_TAIL_SHARE * len(peaks)), 2) :]
    mean_excess = np.mean(tail[np.isfinite(tail)] - tail[0]) if np.isfinite(tail[1]) else 0.0
    counted = np.sum(peaks[:, None] >= thresholds, axis=0)
    with np.errstate(all="ignore"):
        extrapolated = np.nan_to_num(np.exp((tail[0] - thresholds) / mean_excess)) * len(tail)
    exceedances = np.where(counted >= _FEWEST_EXCEEDANCES, counted, np.fmin(extrapolated, _FEWEST_EXCEEDANCES))
    return np.maximum(exceedances / len(peaks), _SMALLEST_GUESS)


def likely_probabilities(traits: Traits, thresholds: PerThreshold) -> PerThreshold:
    """A guess at P. A non-Gaussian problem uses its pilot paths, or else Rice's formula with a heavier tail."""
    pilot = traits.problem.pilot if isinstance(traits.problem, Setup) else None
    if pilot and not has_gaussian_demands(traits):
        return _exceedance_from_peaks(np.array(pilot.peaks), thresholds)
    if not traits.has_spectrum:
        return np.full(len(thresholds), _DEFAULT_PROBABILITY)
    log_count = np.minimum(log_crossings(traits, thresholds), _LARGEST_LOG_CROSSINGS)
    if has_gaussian_demands(traits):
        return -np.expm1(-np.exp(log_count))
    log_count = np.where(log_count < 0, _HEAVY_TAIL_POWER * log_count, log_count)
    return np.maximum(-np.expm1(-np.exp(log_count)), _SMALLEST_GUESS)
