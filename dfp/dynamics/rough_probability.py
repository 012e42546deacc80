"""Rough probabilities from the small motions' spectra, by Rice's formula. They guide a search, and never give P."""

import math

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.traits import Traits
from dfp.model.problem import Problem

_UNKNOWN, _HEAVIER, _LEAST_GUESS = 1e-3, 0.7, 1e-10
_TAIL_SHARE, _FEWEST_COUNTED = 0.04, 8  # of a pilot's peaks: those that shape its tail, and that give a share


def log_crossings_by_place(traits: Traits, barriers: Array | float) -> Array:
    """The logarithm of the mean number of crossings under the strongest part of the load, as (…, place)."""
    spectrum, demands = (
        traits.spectrum,
        [demand for demand in traits.limit_states.demands if demand.failure_mode < len(traits.limit_states.limits)],
    )
    channels, signs = (
        [demand.channel for demand in demands],
        np.array([(demand.signs[0], demand.signs[-1]) for demand in demands]).T,
    )
    deviations = np.maximum(np.abs(signs) * spectrum.scale[channels], 1e-150)
    lowest = 1.0 if traits.problem.failure.profile is None else min(traits.problem.failure.profile.values)
    gaps = lowest * np.expand_dims(np.atleast_1d(barriers), -2) - signs * spectrum.mean[channels]
    cycles = 0.5 + spectrum.level.peak_duration * spectrum.frequencies[channels] / (2 * math.pi)
    cycles = cycles * [len(demand.signs) / 2 for demand in demands]  # a single side stands twice in `signs`
    return special.logsumexp(np.log(cycles) - np.clip(gaps / deviations, 0.0, 1e6) ** 2 / 2, axis=-2)


def log_crossings(traits: Traits, thresholds: Array) -> Array:
    """The same over all places, for each threshold."""
    return special.logsumexp(log_crossings_by_place(traits, np.reshape(thresholds, (-1, 1))), axis=-1)


def threshold_with(counted: list[tuple[Traits, float]], crossings: float) -> float:
    """Where the crossings of these systems, each `counted` so many times, add up to this number."""
    sizes = [float(np.max(np.abs(each.spectrum.mean) + each.spectrum.scale)) for each, _ in counted]
    low, high = 0.0, 12 * max(sizes) or 1.0
    for _ in range(4):
        ladder = np.linspace(low, high, 24)
        found = special.logsumexp([log_crossings(each, ladder) + math.log(count) for each, count in counted], axis=0)
        beyond = int(np.clip(np.count_nonzero(found > math.log(crossings)), 1, len(ladder) - 1))
        low, high = ladder[beyond - 1], ladder[beyond]
    return float(max((low + high) / 2, 0.01 * max(sizes))) or 1.0


def likely_threshold(problem: Problem, probability: float) -> float:
    traits = Traits(problem)
    return threshold_with([(traits, 1.0)], -math.log1p(-probability)) if traits.has_spectrum else 1.0


def is_gaussian(traits: Traits) -> bool:
    """Whether the demands are Gaussian, so that Rice's formula is within a small factor of P."""
    problem = traits.problem
    is_fixed = traits.is_fixed and traits.has_fixed_load and not problem.failure.capacity_count(problem.structure)
    are_linear = all(limit.is_linear for limit in problem.failure.as_limits) and problem.failure.profile is None
    return (
        traits.has_spectrum
        and traits.is_linear
        and traits.is_gaussian
        and is_fixed
        and are_linear
        and not traits.records
    )


def is_bounded(traits: Traits) -> bool:
    """Whether it is an upper bound on P."""
    return is_gaussian(traits) and traits.is_stationary and not traits.spectrum.roughness.any()


def _from_peaks(peaks: Array, thresholds: Array) -> Array:
    """The share that reach each threshold, and beyond the last few of them an exponential tail."""
    highest = peaks[-max(round(_TAIL_SHARE * len(peaks)), 2) :]
    excess = np.mean(highest[np.isfinite(highest)] - highest[0]) if np.isfinite(highest[1]) else 0.0
    reached = np.sum(peaks[:, None] >= thresholds, axis=0)
    with np.errstate(all="ignore"):
        beyond = np.nan_to_num(np.exp((highest[0] - thresholds) / excess)) * len(highest)
    return np.maximum(
        np.where(reached >= _FEWEST_COUNTED, reached, np.fmin(beyond, _FEWEST_COUNTED)) / len(peaks), _LEAST_GUESS
    )


def likely_probabilities(traits: Traits, thresholds: Array) -> Array:
    """What a pilot suggests, or else small motions. Beyond a Gaussian problem their tail is made heavier."""
    if (pilot := getattr(traits.problem, "pilot", None)) and not is_gaussian(traits):
        return _from_peaks(np.array(pilot.peaks), thresholds)
    if not traits.has_spectrum:
        return np.full(len(thresholds), _UNKNOWN)
    crossings = np.minimum(log_crossings(traits, thresholds), 3.0)
    if is_gaussian(traits):
        return -np.expm1(-np.exp(crossings))
    return np.maximum(-np.expm1(-np.exp(np.where(crossings < 0, _HEAVIER * crossings, crossings))), _LEAST_GUESS)
