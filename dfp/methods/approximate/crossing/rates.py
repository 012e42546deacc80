"""Hazard rates from crossing rates: Poisson's assumption, and Vanmarcke's allowance for clumps."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.approximate.crossing.clump_sizes import clump_sizes
from dfp.methods.approximate.crossing.moments import Moments, moments_of, transient_grid
from dfp.methods.approximate.crossing.places import each_place, summed_over_places
from dfp.methods.estimate import Estimate, Variable, cumulative_hazard, listed
from dfp.methods.method import Approximation, Method
from dfp.methods.postprocess.breakdown import response_axis
from dfp.methods.work import Call, Record, Rounds

_VALUES_AT_ONCE = 200_000
_MOST_STEPS = 2_000_000
_MOST_DESCRIBED = 3
_MOST_PLACES = 200  # each is solved alone
_MOST_EXCESS = 1.5  # times the P that the autocorrelation's clumps give; beyond it, Vanmarcke's is doubted
_FURTHEST = 40.0  # deviations; a normal density underflows beyond them
_LEAST_REMAINDER = 5e-6  # of a force, that a stiff spring leaves as acceleration; its square is near a rounding


class _Crossing(Approximation, Method):
    clumps: ClassVar[bool]
    takes_limits: ClassVar[bool] = True

    def check(self, problem: Setup) -> None:
        self.require_linear_gaussian(problem, "auto")
        self.require_linear_limits(problem)
        need = "a spectrum that does not change in time, with any envelope after it"
        self.require(problem.excitation.is_separable, need, "auto")
        self.require_stationary_field(problem)
        self.require(Traits(problem).channels <= _MOST_PLACES, f"at most {_MOST_PLACES} places", "auto")
        for alone in each_place(problem):
            traits, which = Traits(alone), "".join(f" ('{limit.called}')" for limit in alone.failure.limits)
            need = f"a response with a finite rate, which white noise denies this one{which}"
            self.require(not traits.spectrum.roughness.any(), need, "auto, or give excitation.cutoff")
            _, lead, steps = transient_grid(alone, traits)
            self.require_steps(lead + steps, _MOST_STEPS)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        places, limit_states = each_place(problem), LimitStates(problem)
        records = yield [Call(solve, (alone, self.clumps)) for alone in places]
        if len(places) == 1:
            estimate = Estimate.of(records[0]["probability"])
        else:
            estimate = summed_over_places(limit_states, np.array([record["probability"] for record in records]))
        hazard, deviation = sum(each["hazard"] for each in records), np.array([each["deviation"] for each in records])
        estimate.details = response_axis(limit_states) | {
            "hazard": Variable(("threshold", "time"), hazard, "rate of first failure"),
            "response_std": Variable(("time", "at"), deviation.T, "standard deviation of the response"),
        }
        if Traits(problem).is_stationary:
            _describe_stationary(limit_states, estimate, records)
        if self.clumps:
            _doubt_the_clumps(problem, estimate, records)
        for traits, own in zip(map(Traits, places), deviation, strict=True):
            if not traits.is_stationary and traits.holds_load:
                whole = traits.spectrum.direct[0] * traits.spectrum.level.deviation
                blurred = own.max() < _LEAST_REMAINDER * whole
                estimate.flag(blurred, "unreliable", "Rounding blurs this response's variance; use subset.")
        return estimate


def _doubt_the_clumps(problem: Setup, estimate: Estimate, records: list[Record]) -> None:
    second_opinion = -np.expm1(-sum(cumulative_hazard(each["with_whole_clumps"]) for each in records))
    too_high = (estimate.probability[:, -1] > _MOST_EXCESS * second_opinion) & (second_opinion > 0)
    advice = (
        f"P at {listed(np.array(problem.failure.thresholds)[too_high])} is likely too high, by half or more: a lightly "
        "damped mode crosses in longer clumps than Vanmarcke's formula allows for. Use domain-decomposition."
    )
    estimate.flag(too_high, "unreliable", advice)


def _describe_stationary(limit_states: LimitStates, estimate: Estimate, records: list[Record]) -> None:
    """Each place's record has its sizes as shares of its limit."""
    means, periods, bandwidths = (np.array([each[key] for each in records]) for key in ("mean", "period", "bandwidth"))
    deviations = np.array([each["deviation"][-1] for each in records])
    estimate.details |= {
        "mean_period": Variable(("at",), periods, "mean time between upcrossings of the mean"),
        "bandwidth": Variable(("at",), bandwidths, "Vanmarcke's bandwidth, from 0 for a harmonic to 1"),
    }
    for place in np.argsort(-deviations)[:_MOST_DESCRIBED]:
        channel, mean, deviation = limit_states.channels[place], means[place], deviations[place]
        about = f"mean {mean / channel.factor:.4g}, " if abs(mean) > 1e-6 * deviation else ""
        sizes = f"{about}deviation {deviation / channel.factor:.4g}"
        estimate.notes.append(
            f"Stationary {channel.name}: {sizes}, mean period {periods[place]:.4g}, bandwidth {bandwidths[place]:.3g}."
        )


class Poisson(_Crossing):
    """Takes crossings as independent. For a lightly damped response that is too high, often by half or more.

    Example:
        Poisson()
    """

    name: ClassVar[str] = "poisson"
    clumps: ClassVar[bool] = False


class Vanmarcke(_Crossing):
    """Allows for clumps of crossings (He 2009, eq. 12). Usually within a few tens of per cent.

    It is `unreliable` where a lightly damped mode makes longer clumps than the bandwidth tells.

    Example:
        Vanmarcke()
    """

    name: ClassVar[str] = "vanmarcke"
    clumps: ClassVar[bool] = True


def _overshoot(z: Array) -> Array:
    """Ψ(z) = φ(z) − z Φ(−z)."""
    return np.maximum(np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) - z * special.ndtr(-z), 0.0)


class _Rates(NamedTuple):
    """Arrays are (threshold, time)."""

    hazard: Array
    crossings: Array  # their rate, over all sides
    outside: Array  # the chance of being there
    nearest: Array  # (side, threshold): the barriers' least distances in deviations, the nearer first


def _rates(problem: Setup, moments: Moments, thresholds: Array, clumps: bool) -> _Rates:
    # Before the load arrives and long after it has gone, what is left of the variance is rounding.
    live = moments.variance > 1e-12 * moments.variance.max()
    variance = np.where(live, moments.variance, 1.0)
    deviation, growth = np.sqrt(variance), moments.covariance / variance
    frequency = np.sqrt(np.maximum(moments.rate_variance / variance - growth**2, 1e-200))
    bandwidth = np.sqrt(np.maximum(frequency**2 - (moments.quadrature / variance) ** 2, 1e-12 * frequency**2))
    reach = problem.failure.reach(moments.time).T
    alike = problem.failure.is_symmetric and not moments.mean.any()
    levels, speeds = [], []
    for factor in reach[: 1 if alike else None]:
        sign, distance = np.sign(factor[0]), 1 / np.abs(factor)
        gap = thresholds[:, None] * distance - sign * moments.mean
        closing = thresholds[:, None] * np.gradient(distance, moments.time) - sign * moments.mean_rate
        without_noise = np.where(gap > 0, _FURTHEST, -_FURTHEST)
        levels.append(np.where(live, np.clip(gap / deviation, -_FURTHEST, _FURTHEST), without_noise))
        speeds.append(closing / deviation - levels[-1] * growth)
    level, speed, sides = np.array(levels), np.array(speeds), 2 if alike else 1
    height = np.exp(-0.5 * level**2)
    one_way = frequency * height * _overshoot(speed / frequency) / math.sqrt(2 * math.pi)
    hazard = crossings = sides * one_way.sum(axis=0)
    if clumps:
        nearest = level.argmin(axis=0)[None]
        level, speed, height, one_way = (np.take_along_axis(a, nearest, 0)[0] for a in (level, speed, height, one_way))
        envelope = bandwidth * np.abs(level) * height * _overshoot(speed / bandwidth)
        # A barrier that falls fast can be crossed more often than the mean is, which the formula does not foresee.
        inside = np.maximum(1 - one_way * 2 * math.pi / frequency, np.maximum((1 - height) / 4, 1e-12))
        hazard = hazard * -np.expm1(-envelope / np.maximum(hazard, 1e-300)) / inside
    # P is never less than this, which matters at a stationary start and once the mean itself is outside.
    outside = np.minimum(sides * special.ndtr(-np.array(levels)).sum(axis=0), 1.0)
    least = np.sort(np.min(levels * sides, axis=2), axis=0)
    return _Rates(np.where(live, hazard, 0.0), np.where(live, crossings, 0.0), outside, least)


def _failed(time: Array, hazard: Array, outside: Array) -> Array:
    """P as (threshold, time)."""
    pieces = (hazard[:, 1:] + hazard[:, :-1]) / 2 * np.diff(time)
    total = np.pad(np.cumsum(pieces, axis=1), ((0, 0), (1, 0)))
    failed = outside[:, :1] - (1 - outside[:, :1]) * np.expm1(-total)
    return np.maximum.accumulate(np.maximum(failed, outside), axis=1)


def _with_whole_clumps(problem: Setup, time: Array, rates: _Rates) -> Array:
    """The final P if the crossings are thinned by `clump_sizes` instead. It serves only as a check."""
    clumps = np.trapezoid(rates.crossings, time) / clump_sizes(Traits(problem).spectrum, rates.nearest)
    at_start = rates.outside[:, 0]
    return np.maximum(at_start - (1 - at_start) * np.expm1(-clumps), rates.outside.max(axis=1))


def solve(problem: Setup, clumps: bool) -> Record:
    moments, thresholds, stored = moments_of(problem), np.array(problem.failure.thresholds), problem.stored_times
    time, curves, hazards, checks = moments.time, list[Array](), list[Array](), list[float]()
    batches = min(len(thresholds) * len(time) // _VALUES_AT_ONCE + 1, len(thresholds))
    for some in np.array_split(thresholds, batches):
        rates = _rates(problem, moments, some, clumps)
        curves += [np.interp(stored, time, own) for own in _failed(time, rates.hazard, rates.outside)]
        hazards += [np.interp(stored, time, own) for own in rates.hazard]
        if clumps:
            checks.extend(_with_whole_clumps(problem, time, rates))
    frequency = math.sqrt(max(moments.rate_variance[-1], 1e-300) / max(moments.variance[-1], 1e-300))
    sharpness = moments.quadrature[-1] / max(moments.variance[-1] * frequency, 1e-300)
    return {
        "probability": np.vstack(curves),
        "hazard": np.vstack(hazards),
        "with_whole_clumps": np.array(checks),
        "deviation": np.sqrt(np.maximum(np.interp(stored, time, moments.variance), 0.0)),
        "mean": np.array(moments.mean[-1]),
        "period": np.array(2 * math.pi / frequency),
        "bandwidth": np.array(math.sqrt(max(1 - sharpness**2, 0.0))),
    }
