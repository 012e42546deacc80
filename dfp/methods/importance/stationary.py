"""A long, steady duration from a short one.

Once a linear response has forgotten its start, its survivors fail at a constant rate. So only a few of its correlation
times are sampled, and the rate over the later part of them is carried on to the end. What that leaves out is the
correlation between times that lie further apart, which moves P by far less than its sampling error.
"""

import math

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.harmonic_period import period_for
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import CURVES, Estimate, cumulative_hazard

SETTLING_SHARE = 0.25  # of the short duration is not used for the rate
_CORRELATION_TIMES, _PERIODS = 3.5, 3  # that the settling part lasts at least
_WORTH = 2.0  # times the short duration, from which a long one is shortened
_STORED = 200


def shortened(problem: Setup) -> Setup | None:
    traits = Traits(problem)
    if not traits.has_steady_load or problem.failure.profile is not None:
        return None
    spectrum = traits.spectrum
    settling = max(_CORRELATION_TIMES * spectrum.correlation_time, _PERIODS * 2 * math.pi / spectrum.frequency)
    sudden_mean = float(np.max(np.abs(spectrum.mean) / np.maximum(spectrum.scale, 1e-300) * spectrum.importance))
    settling = max(settling, spectrum.memory * (0.5 if traits.is_stationary else 1.5 + 0.3 * math.log1p(sudden_mean)))
    if _WORTH * settling / SETTLING_SHARE > problem.duration:
        return None
    interval = problem.duration / problem.observations
    stride = math.ceil(settling / SETTLING_SHARE / interval / _STORED)
    observations = stride * 4 * math.ceil(settling / interval / stride)
    short = problem.model_copy(update={"duration": observations * interval}).stepped(
        intervals=observations, observations=1, stride=stride
    )
    if problem.stepping.period and not traits.is_spectral:
        short = short.stepped(period=period_for(short, short.stepping.lead + short.duration, Traits(short).spectrum))
    return short if _WORTH * short.duration <= problem.duration else None


def settled_index(short: Setup) -> int:
    """Of the stored time from which the rate is taken."""
    return round(SETTLING_SHARE * (short.stored_count - 1))


def _beyond(short: Setup, problem: Setup) -> Array:
    """The hazard at each stored time is this many times its rise over the settled part beyond that at the end."""
    settled = short.duration - short.stored_times[settled_index(short)]
    return np.maximum(problem.stored_times - short.duration, 0.0) / settled


def extended_curve(probability: Array, short: Setup, problem: Setup) -> Array:
    beyond = _beyond(short, problem)
    settled, last = cumulative_hazard(probability[[settled_index(short), -1]])
    hazard = (1 + beyond) * last - beyond * settled
    return np.where(beyond > 0, -np.expm1(-hazard), np.interp(problem.stored_times, short.stored_times, probability))


def extended(estimate: Estimate, covariance: float, short: Setup, problem: Setup) -> Estimate:
    """From one threshold's `estimate`, and the `covariance` of its values at the settled time and at the end."""
    index, times, own_times = settled_index(short), problem.stored_times, short.stored_times
    p, error = estimate.probability[0], estimate.std_error[0]
    beyond, curve = _beyond(short, problem), extended_curve(p, short, problem)
    on_last, on_settled = (1 + beyond) / max(1 - p[-1], 1e-15), beyond / max(1 - p[index], 1e-15)
    variance = (on_last * error[-1]) ** 2 + (on_settled * error[index]) ** 2 - 2 * on_last * on_settled * covariance
    spread = np.sqrt(np.maximum(variance, 0.0))
    later = Estimate.of(curve[None], (spread * (1 - curve))[None], estimate.samples)
    for name in CURVES:
        early = np.interp(times, own_times, getattr(estimate, name)[0])
        setattr(later, name, np.where(beyond > 0, getattr(later, name), early))
    later.status, later.warnings, later.splits = estimate.status, estimate.warnings, estimate.splits
    return later
