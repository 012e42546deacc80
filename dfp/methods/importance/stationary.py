"""Extrapolation from a short duration to a long one, under a stationary load.

Once the transient of a linear response has decayed, its hazard rate is constant. So only a few correlation times are
sampled, and the hazard rate of their later part is extrapolated. That neglects the correlation between times that lie
further apart, which moves P by far less than its sampling error.
"""

import math

import numpy as np

from dfp.arrays import Times
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.harmonic_period import period_for
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import CURVES, TINY, Estimate, cumulative_hazard

SETTLING_SHARE = 0.25  # the first part of the short duration, which is not used for the hazard rate
# The settling part lasts at least so many correlation times and periods. Longer costs time; shorter biases the rate.
_SETTLING_CORRELATION_TIMES = 3.5
_SETTLING_PERIODS = 3  # see above
_MEMORIES_FROM_REST = 1.5  # of the structure's memory, for the variance to build up from rest
_MEMORIES_FOR_MEAN = 0.3  # more for each factor of e by which a mean load's transient exceeds the random response
_LEAST_SURVIVAL = 1e-15  # keeps a denominator above zero where P is 1
_LEAST_SAVING = 2.0  # a duration is shortened only if that divides it by at least this factor
_STORED_TIMES = 200  # about so many are kept of the short duration


def _settling_time(traits: Traits) -> float:
    spectrum = traits.spectrum
    decorrelation = max(
        _SETTLING_CORRELATION_TIMES * spectrum.correlation_time, _SETTLING_PERIODS * 2 * math.pi / spectrum.frequency
    )
    if traits.is_stationary:
        return max(decorrelation, spectrum.memory * 0.5)
    # From rest, the transient of a suddenly applied mean load must decay as well.
    relative_mean = float(np.max(np.abs(spectrum.mean) / np.maximum(spectrum.scale, TINY) * spectrum.importance))
    return max(decorrelation, spectrum.memory * (_MEMORIES_FROM_REST + _MEMORIES_FOR_MEAN * math.log1p(relative_mean)))


def short_problem(problem: Setup) -> Setup | None:
    """The problem over the duration that is sampled, or None if the whole duration must be."""
    traits = Traits(problem)
    if not traits.has_steady_load or problem.failure.profile is not None:
        return None
    settling = _settling_time(traits)
    if _LEAST_SAVING * settling / SETTLING_SHARE > problem.duration:
        return None
    interval = problem.duration / problem.observations
    stride = math.ceil(settling / SETTLING_SHARE / interval / _STORED_TIMES)
    observations = stride * round(1 / SETTLING_SHARE) * math.ceil(settling / interval / stride)
    short = problem.model_copy(update={"duration": observations * interval})
    short = short.stepped(intervals=observations, observations=1, stride=stride)
    if problem.stepping.period and not traits.is_spectral:
        short = short.stepped(period=period_for(short, short.stepping.lead + short.duration, Traits(short).spectrum))
    return short if _LEAST_SAVING * short.duration <= problem.duration else None


def settled_index(short: Setup) -> int:
    """The index of the stored time from which the hazard rate is measured."""
    return round(SETTLING_SHARE * (short.stored_count - 1))


def _spans_beyond(short: Setup, problem: Setup) -> Times:
    """How far each stored time lies beyond the short duration, in lengths of its settled part."""
    settled_span = short.duration - short.stored_times[settled_index(short)]
    return np.maximum(problem.stored_times - short.duration, 0.0) / settled_span


def extrapolate_curve(probability: Times, short: Setup, problem: Setup) -> Times:
    """P at the stored times of `problem`, from P at those of `short`."""
    spans = _spans_beyond(short, problem)
    settled_hazard, last_hazard = cumulative_hazard(probability[[settled_index(short), -1]])
    hazard = (1 + spans) * last_hazard - spans * settled_hazard
    sampled = np.interp(problem.stored_times, short.stored_times, probability)
    return np.where(spans > 0, -np.expm1(-hazard), sampled)


def extrapolate_estimate(estimate: Estimate, covariance: float, short: Setup, problem: Setup) -> Estimate:
    """The same for one threshold's estimate. `covariance` is between its values at the settled time and at the end."""
    settled = settled_index(short)
    probability, error = estimate.probability[0], estimate.std_error[0]
    spans = _spans_beyond(short, problem)
    curve = extrapolate_curve(probability, short, problem)

    # The delta method, on the cumulative hazard.
    on_last = (1 + spans) / max(1 - probability[-1], _LEAST_SURVIVAL)
    on_settled = spans / max(1 - probability[settled], _LEAST_SURVIVAL)
    variance = (on_last * error[-1]) ** 2 + (on_settled * error[settled]) ** 2 - 2 * on_last * on_settled * covariance
    hazard_error = np.sqrt(np.maximum(variance, 0.0))

    whole = Estimate.of(curve[None], (hazard_error * (1 - curve))[None], estimate.samples)
    for name in CURVES:
        sampled = np.interp(problem.stored_times, short.stored_times, getattr(estimate, name)[0])
        setattr(whole, name, np.where(spans > 0, getattr(whole, name), sampled))
    whole.status = estimate.status
    whole.warnings = estimate.warnings
    whole.failure_shares = estimate.failure_shares
    return whole
