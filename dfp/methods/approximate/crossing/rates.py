"""First passage from Rice's mean crossing rates: the Poisson approximation, and Vanmarcke's correction for clumps."""

import math
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, Curves, PerThreshold, Times
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.approximate.crossing.clump_sizes import mean_clump_sizes
from dfp.methods.approximate.crossing.moments import Moments, moments_of, transient_grid
from dfp.methods.estimate import Estimate, FailureShares, Variable, cumulative_hazard, thresholds_text
from dfp.methods.method import Approximation, Method
from dfp.methods.postprocess.breakdown import response_axis
from dfp.methods.postprocess.failure_modes import join_outcomes
from dfp.methods.work import Call, Record, Rounds
from dfp.model.failure import Failure
from dfp.model.limit import at_place

_VALUES_AT_ONCE = 200_000  # thresholds × times; bounds the memory
_MOST_STEPS = 2_000_000  # of the transient, whose moments are all held
_MOST_DESCRIBED = 3  # places get a note, the most heavily loaded first
_MOST_PLACES = 200  # each is solved alone
_MOST_EXCESS = 1.5  # times the P that the autocorrelation's clump size gives; beyond it, Vanmarcke's is unreliable
_HIGHEST_LEVEL = 40.0  # standard deviations; a normal density underflows beyond them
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
        for place in _single_place_problems(problem):
            traits = Traits(place)
            limit_name = "".join(f" ('{limit.display_name}')" for limit in place.failure.limits)
            need = f"a response with a finite rate, which white noise denies this one{limit_name}"
            self.require(not traits.spectrum.roughness.any(), need, "auto, or give excitation.cutoff")
            _, lead, steps = transient_grid(place, traits)
            self.require_steps(lead + steps, _MOST_STEPS)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        places = _single_place_problems(problem)
        limit_states = LimitStates.of(problem)
        records = yield [Call(solve, (place, self.clumps)) for place in places]
        if len(places) == 1:
            estimate = Estimate.of(records[0]["probability"])
        else:
            estimate = _sum_over_places(limit_states, np.array([record["probability"] for record in records]))
        hazard = sum(record["hazard"] for record in records)
        deviation = np.array([record["deviation"] for record in records])
        estimate.details = response_axis(limit_states) | {
            "hazard": Variable(("threshold", "time"), hazard, "rate of first failure"),
            "response_std": Variable(("time", "at"), deviation.T, "standard deviation of the response"),
        }
        if Traits(problem).is_stationary:
            _describe_stationary(limit_states, estimate, records)
        if self.clumps:
            _check_clump_size(problem, estimate, records)
        for traits, place_deviation in zip(map(Traits, places), deviation, strict=True):
            if not traits.is_stationary and traits.holds_load:
                direct_deviation = traits.spectrum.direct[0] * traits.spectrum.level.deviation
                is_blurred = place_deviation.max() < _LEAST_REMAINDER * direct_deviation
                estimate.flag(is_blurred, "unreliable", "Rounding blurs this response's variance; use subset.")
        return estimate


def _check_clump_size(problem: Setup, estimate: Estimate, records: list[Record]) -> None:
    """Flag thresholds where the clump size from the whole autocorrelation gives a much lower P."""
    reference = -np.expm1(-sum(cumulative_hazard(record["autocorrelation_probability"]) for record in records))
    too_high = (estimate.probability[:, -1] > _MOST_EXCESS * reference) & (reference > 0)
    at = thresholds_text(np.array(problem.failure.thresholds)[too_high])
    advice = (
        f"P at {at} is likely too high, by half or more: a lightly "
        "damped mode crosses in longer clumps than Vanmarcke's formula allows for. Use domain-decomposition."
    )
    estimate.flag(too_high, "unreliable", advice)


def _describe_stationary(limit_states: LimitStates, estimate: Estimate, records: list[Record]) -> None:
    """Add the stationary statistics. Each place's record holds them as shares of its limit."""
    means = np.array([record["mean"] for record in records])
    periods = np.array([record["period"] for record in records])
    bandwidths = np.array([record["bandwidth"] for record in records])
    deviations = np.array([record["deviation"][-1] for record in records])
    estimate.details |= {
        "mean_period": Variable(("at",), periods, "mean time between upcrossings of the mean"),
        "bandwidth": Variable(("at",), bandwidths, "Vanmarcke's bandwidth, from 0 for a harmonic to 1"),
    }
    for place in np.argsort(-deviations)[:_MOST_DESCRIBED]:
        channel = limit_states.channels[place]
        mean = means[place]
        deviation = deviations[place]
        about = f"mean {mean / channel.factor:.4g}, " if abs(mean) > 1e-6 * deviation else ""
        sizes = f"{about}deviation {deviation / channel.factor:.4g}"
        estimate.notes.append(
            f"Stationary {channel.name}: {sizes}, mean period {periods[place]:.4g}, bandwidth {bandwidths[place]:.3g}."
        )


class Poisson(_Crossing):
    """Takes crossings as independent, at Rice's mean rate.

    For a lightly damped response that is too high, often by half or more.

    Example:
        Poisson()
    """

    name: ClassVar[str] = "poisson"
    clumps: ClassVar[bool] = False


class Vanmarcke(_Crossing):
    """Allows for clumps of crossings (He 2009, eq. 12). Usually within a few tens of per cent.

    It is `unreliable` where a lightly damped mode makes longer clumps than its bandwidth implies.

    Example:
        Vanmarcke()
    """

    name: ClassVar[str] = "vanmarcke"
    clumps: ClassVar[bool] = True


def _normal_loss(z: Array) -> Array:
    """The standard normal loss function, Ψ(z) = φ(z) − z Φ(−z)."""
    return np.maximum(np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) - z * special.ndtr(-z), 0.0)


class _Rates(NamedTuple):
    hazard: Curves  # He's decay rate
    crossings: Curves  # the mean rate of outward crossings, over all sides
    outside: Curves  # the probability of being beyond a barrier
    nearest: Annotated[Array, "side, threshold"]  # the barriers' least normalised levels, the nearer first


def _rates(problem: Setup, moments: Moments, thresholds: PerThreshold, clumps: bool) -> _Rates:
    """The response and the barriers are normalised by the standard deviation at each time, as in He (2009)."""
    # Before the load arrives and long after it has gone, what is left of the variance is rounding.
    is_random = moments.variance > 1e-12 * moments.variance.max()
    variance = np.where(is_random, moments.variance, 1.0)
    deviation = np.sqrt(variance)
    growth_rate = moments.covariance / variance
    # The standard deviations of the rates of the normalised response and of its envelope.
    response_rate = np.sqrt(np.maximum(moments.rate_variance / variance - growth_rate**2, 1e-200))
    envelope_variance = response_rate**2 - (moments.quadrature / variance) ** 2
    envelope_rate = np.sqrt(np.maximum(envelope_variance, 1e-12 * response_rate**2))

    demand_factors = problem.failure.demand_factors(moments.time).T
    copies = 1
    if problem.failure.is_symmetric and not moments.mean.any():  # one side stands for both
        demand_factors = demand_factors[:1]
        copies = 2
    levels = []
    level_rates = []
    for factor in demand_factors:
        sign = np.sign(factor[0])
        unit_barrier = 1 / np.abs(factor)
        margin = thresholds[:, None] * unit_barrier - sign * moments.mean
        margin_rate = thresholds[:, None] * np.gradient(unit_barrier, moments.time) - sign * moments.mean_rate
        without_noise = np.where(margin > 0, _HIGHEST_LEVEL, -_HIGHEST_LEVEL)
        levels.append(np.where(is_random, np.clip(margin / deviation, -_HIGHEST_LEVEL, _HIGHEST_LEVEL), without_noise))
        level_rates.append(margin_rate / deviation - levels[-1] * growth_rate)
    level = np.array(levels)
    level_rate = np.array(level_rates)

    density = np.exp(-0.5 * level**2)  # over its value at the mean
    rice = response_rate * density * _normal_loss(level_rate / response_rate) / math.sqrt(2 * math.pi)
    hazard = crossings = copies * rice.sum(axis=0)
    if clumps:
        nearer = level.argmin(axis=0)[None]
        level, level_rate, density, rice = (
            np.take_along_axis(by_side, nearer, 0)[0] for by_side in (level, level_rate, density, rice)
        )
        envelope_crossings = envelope_rate * np.abs(level) * density * _normal_loss(level_rate / envelope_rate)
        # A barrier that falls fast can be crossed more often than the mean is, which the formula does not allow for.
        inside = np.maximum(1 - rice * 2 * math.pi / response_rate, np.maximum((1 - density) / 4, 1e-12))
        hazard = crossings * -np.expm1(-envelope_crossings / np.maximum(crossings, 1e-300)) / inside

    # P is never less than this, which matters at a stationary start and once the mean itself is outside.
    outside = np.minimum(copies * special.ndtr(-np.array(levels)).sum(axis=0), 1.0)
    nearest = np.sort(np.min(levels * copies, axis=2), axis=0)
    return _Rates(np.where(is_random, hazard, 0.0), np.where(is_random, crossings, 0.0), outside, nearest)


def _failure_probability(time: Times, hazard: Curves, outside: Curves) -> Curves:
    """Integrate the hazard rate by the trapezoidal rule."""
    increments = (hazard[:, 1:] + hazard[:, :-1]) / 2 * np.diff(time)
    integral = np.pad(np.cumsum(increments, axis=1), ((0, 0), (1, 0)))
    failed = outside[:, :1] - (1 - outside[:, :1]) * np.expm1(-integral)
    return np.maximum.accumulate(np.maximum(failed, outside), axis=1)


def _autocorrelation_probability(problem: Setup, time: Times, rates: _Rates) -> PerThreshold:
    """The final P if the crossings are thinned by `mean_clump_sizes` instead. It serves only as a check."""
    clumps = np.trapezoid(rates.crossings, time) / mean_clump_sizes(Traits(problem).spectrum, rates.nearest)
    at_start = rates.outside[:, 0]
    return np.maximum(at_start - (1 - at_start) * np.expm1(-clumps), rates.outside.max(axis=1))


def solve(problem: Setup, clumps: bool) -> Record:
    """The curves and statistics of one place."""
    moments = moments_of(problem)
    thresholds = np.array(problem.failure.thresholds)
    stored = problem.stored_times
    time = moments.time
    curves: list[Times] = []
    hazards: list[Times] = []
    checks: list[float] = []
    batches = min(len(thresholds) * len(time) // _VALUES_AT_ONCE + 1, len(thresholds))
    for batch in np.array_split(thresholds, batches):
        rates = _rates(problem, moments, batch, clumps)
        curves += [np.interp(stored, time, row) for row in _failure_probability(time, rates.hazard, rates.outside)]
        hazards += [np.interp(stored, time, row) for row in rates.hazard]
        if clumps:
            checks.extend(_autocorrelation_probability(problem, time, rates))
    frequency = math.sqrt(max(moments.rate_variance[-1], 1e-300) / max(moments.variance[-1], 1e-300))
    spectral_ratio = moments.quadrature[-1] / max(moments.variance[-1] * frequency, 1e-300)
    return {
        "probability": np.vstack(curves),
        "hazard": np.vstack(hazards),
        "autocorrelation_probability": np.array(checks),
        "deviation": np.sqrt(np.maximum(np.interp(stored, time, moments.variance), 0.0)),
        "mean": np.array(moments.mean[-1]),
        "period": np.array(2 * math.pi / frequency),
        "bandwidth": np.array(math.sqrt(max(1 - spectral_ratio**2, 0.0))),
    }


def _single_place_problems(problem: Setup) -> list[Setup]:
    """One problem for each place of each linear limit."""
    if LimitStates.of(problem).is_plain:
        return [problem]
    failure = problem.failure
    problems = []
    for limit in failure.as_limits:
        for index, place in enumerate(limit.places(problem.structure)):
            if limit.weights:
                selector: dict[str, object] = {"weights": (limit.weights[index],)}
            else:
                selector = {"at" if limit.elements is None else "elements": place.number}
            limits = (limit.model_copy(update=selector | {"limit": at_place(limit.limit, index)}),)
            criterion = Failure.model_construct(thresholds=failure.thresholds, profile=failure.profile, limits=limits)
            problems.append(problem.model_copy(update={"failure": criterion}))
    return problems


def _sum_over_places(limit_states: LimitStates, curves: Annotated[Array, "place, threshold, time"]) -> Estimate:
    """Add the places' cumulative hazards, as in a series system of independent parts."""
    hazards = cumulative_hazard(curves)
    estimate = Estimate.of(-np.expm1(-hazards.sum(axis=0)))
    hazard_steps = np.diff(hazards, prepend=0.0)
    probability_steps = np.diff(estimate.probability, prepend=0.0)
    first_failures = np.sum(hazard_steps / np.maximum(hazard_steps.sum(axis=0), 1e-300) * probability_steps, axis=-1)
    failure_modes = [demand.failure_mode for demand in limit_states.demands]
    for index, total in enumerate(estimate.probability[:, -1]):
        reached = -np.expm1(-np.bincount(failure_modes, hazards[:, index, -1]))
        shares = join_outcomes(limit_states, reached, first_failures[:, index]) / max(total, 1e-300)
        estimate.failure_shares[index] = FailureShares(shares, np.full_like(shares, np.nan), 1.0)
    estimate.notes.append(
        "The places' hazards were added, as if they failed independently. That errs on the safe side: "
        "places that move together fail together, and are then counted more than once."
    )
    return estimate
