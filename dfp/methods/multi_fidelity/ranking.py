"""Factors on the low-fidelity model's demands, so that it ranks loads as the solver does at places it misjudges."""

import itertools
import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.setup import Setup
from dfp.methods.multi_fidelity.runs import BarrierPeaks, PerRun, barrier_name, barriers_of
from dfp.model.limit import at_place

_MIN_RUNS = 6  # for a median and a scatter
_MIN_CORRELATION = 0.7  # of the log peaks at a place; with less, a factor would rank the loads mostly by chance
_MIN_UNDERRATING = 1.15  # of one place against another; a smaller one would not repay a second pilot
_STANDARD_ERRORS = 3.0  # by which it must stand out, since many places are tried
_GOVERNING_SHARE = 0.8  # of a run's peak: a demand that never comes as near cannot change the ranking
_MAX_NAMED = 4  # factors in the note, to keep it readable

PerDemand = Annotated[Array, "demand"]


class _Ratio(NamedTuple):
    """Of the solver's peak to the low-fidelity model's, at one place."""

    log: float
    std_error: float


def demand_factors(problem: Setup, solver: BarrierPeaks, stand_in: BarrierPeaks) -> PerDemand | None:
    """The solver's peaks over the low-fidelity model's in a pilot, or None if no place is clearly underrated."""
    demands = [barrier.demand for barrier in barriers_of(LimitStates.of(problem))]
    starts = np.unique(demands, return_index=True)[1]
    solver, stand_in = (np.maximum.reduceat(peaks.astype(float), starts, axis=1) for peaks in (solver, stand_in))
    highest = np.array([solver.max(axis=1), stand_in.max(axis=1)])
    is_usable = np.all(np.isfinite(highest) & (highest > 0), axis=0)
    if np.count_nonzero(is_usable) < _MIN_RUNS:
        return None
    solver, stand_in = solver[is_usable], stand_in[is_usable]

    ratios = [_ratio(of_solver, of_stand_in) for of_solver, of_stand_in in zip(solver.T, stand_in.T, strict=True)]
    leading = ratios[np.bincount(stand_in.argmax(axis=1)).argmax()]  # where the low-fidelity model mostly peaks
    if leading is None:
        return None
    can_govern = np.any(solver >= _GOVERNING_SHARE * solver.max(axis=1, keepdims=True), axis=0)
    for ratio in itertools.compress(ratios, can_govern):
        if ratio is None:
            continue
        noise = _STANDARD_ERRORS * math.hypot(ratio.std_error, leading.std_error)
        if ratio.log - leading.log > max(math.log(_MIN_UNDERRATING), noise):
            return np.exp([(other or leading).log for other in ratios])
    return None


def _ratio(solver: PerRun, stand_in: PerRun) -> _Ratio | None:
    """From the runs in which the low-fidelity model's demand is highest. None if it does not follow the solver's."""
    is_positive = (solver > 0) & (stand_in > 0)
    if np.count_nonzero(is_positive) < _MIN_RUNS:
        return None
    solver, stand_in = np.log(solver[is_positive]), np.log(stand_in[is_positive])
    if min(np.ptp(solver), np.ptp(stand_in)) == 0 or np.corrcoef(solver, stand_in)[0, 1] < _MIN_CORRELATION:
        return None
    differences = (solver - stand_in)[stand_in >= np.median(stand_in)]
    return _Ratio(float(differences.mean()), float(differences.std(ddof=1)) / math.sqrt(len(differences)))


def with_demand_factors(stand_in: Setup, factors: PerDemand) -> Setup:
    """The low-fidelity model's problem, with each limit at each place divided by its factor."""
    limit_states = LimitStates.of(stand_in)
    failure_modes = np.array([demand.failure_mode for demand in limit_states.demands])
    limits = []
    for failure_mode, limit in enumerate(limit_states.limits):
        at_places = factors[failure_modes == failure_mode].tolist()
        values = tuple(at_place(limit.limit, place) / factor for place, factor in enumerate(at_places))
        limits.append(limit.model_copy(update={"limit": values}))
    return stand_in.model_copy(update={"failure": stand_in.failure.model_copy(update={"limits": tuple(limits)})})


def describe_factors(problem: Setup, factors: PerDemand) -> str:
    limit_states = LimitStates.of(problem)
    furthest = np.argsort(-np.abs(np.log(factors)), kind="stable")[:_MAX_NAMED]
    changes = ", ".join(f"{factors[index]:.3g} for {barrier_name(limit_states, index, None)}" for index in furthest)
    return (
        "The low-fidelity model misjudges some limits or places against others, so its peaks were multiplied by the "
        f"solver's ratio to them, and the pilot was run again. The factors furthest from 1 are {changes}."
    )
