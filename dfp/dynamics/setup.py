"""A problem together with the steps in which it is run."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from dfp.arrays import Array, Times
from dfp.model.problem import Problem
from dfp.model.spec import Spec


class Caution(NamedTuple):
    """Something that the user should know. If it is `is_unreliable`, no result can be trusted."""

    text: str
    is_unreliable: bool = False
    of_paths: bool = False  # it concerns only the methods that simulate
    error: float = 0.0  # of the response, as a share of the barrier
    quiet: bool = False  # it is reported only where that error matters
    rate_error: float = 0.0  # of the response's mean frequency, which moves any P by the same share
    errors_at: tuple[tuple[float, float], ...] = ()  # (threshold, error), ascending, where the error depends on it

    def error_at(self, thresholds: Array) -> Array:
        if not self.errors_at:
            return np.full(len(thresholds), self.error)
        levels, errors = np.transpose(self.errors_at)
        return np.interp(thresholds, levels, errors)


class TargetFit(NamedTuple):
    """How a load meets a target response spectrum."""

    periods: tuple[float, ...]
    ratios: tuple[float, ...]  # of the load's median spectrum to the target
    includes_pga: bool
    lowest_frequency: float  # of the load's density
    last_slope: float  # of log Sa against log period, at the target's end


class ResponseStatistics(NamedTuple):
    """Of one channel in trial paths, as shares of its limit. The first three are those under the strongest load."""

    channel: int
    mean: float
    deviation: float
    period: float | None  # the mean time between upcrossings; None if it does not move
    peak: float  # the median, over the whole duration


class Pilot(NamedTuple):
    """The outcome of the few timed paths of a dry run."""

    pace: float  # their time over the estimate of `cost.path_seconds`
    peaks: tuple[float, ...]  # ascending


class FirShape(NamedTuple):
    """The layout of a finite impulse response filter that makes a load from white noise."""

    interval: float  # the time between two normals
    length: int  # in taps
    ahead: int  # how many of those come before the main part of the impulse response
    for_spline: bool = False  # the structure's hold is a spline, whose smoothing the filter makes up for


class Stepping(Spec):
    """Three grids, each a refinement of the one before: stored times, observation times, and steps.

    The duration has `intervals`, and curves are stored at every `stride` of them and at the end.
    """

    intervals: int
    stride: int = 1
    observations: int = 1  # in each interval: the times at which failure is checked
    substeps: int = 1  # integration steps for each observation
    lead: float = 0.0  # the lead-in: how long a stationary start runs before t = 0
    period: float = 0.0  # of a load made of harmonics
    band: float = 0.0  # the highest frequency that those must carry; zero for all that the steps can
    causal: FirShape | None = None  # of a filter that makes such a load in time chunks instead
    sharpening: int = 0  # how many averagings over a step a filtered load makes up for in advance
    single: bool = False  # a linear structure may be stepped in single precision
    double: bool = False  # single precision would not do
    roughness: tuple[float, ...] | None = None  # each response's, if it takes a continuity correction
    error: float = 0.0  # what the steps leave, as a share of the barrier, if that could not be brought into tolerance

    frequency: float = 0.0  # the highest mean frequency among the monitored responses
    energy: float = 0.0  # their largest mean square velocity under the strongest part of the load
    cautions: tuple[Caution, ...] = ()
    targets: tuple[TargetFit, ...] = ()  # one for each component of the load that was matched to a spectrum

    # From trial paths.
    window_factor: int = 1  # on the default window of a residual response
    measured_frequencies: tuple[float, ...] = ()  # the lowest and the highest of the motions near failure
    statistics: tuple[ResponseStatistics, ...] = ()  # of the largest responses, under the load as it is
    measured_paths: int = 0  # how many gave those


class Setup(Problem):
    """A problem as it is run, which is what a method is given."""

    stepping: Stepping
    stated: dict[str, object] = Field({}, exclude=True)  # what the user gave, for keys that were derived from it
    negligible: float = 0.0  # below this P only a bound is wanted, as the case is a small part of a sum
    pilot: Pilot | None = Field(None, exclude=True)  # only in a dry run
    # The problem that this is a changed copy of. It takes as many normals as that one, and each means the same.
    layout: "Setup | None" = Field(None, exclude=True)

    @property
    def as_stated(self) -> Problem:
        return self.model_copy(update=self.stated) if self.stated else self

    @property
    def is_continuous(self) -> bool:
        """Whether failure is defined in continuous time."""
        return self.dt is None

    @property
    def observations(self) -> int:
        """How many observation times follow t = 0."""
        return self.stepping.intervals * self.stepping.observations

    @property
    def step(self) -> float:
        return self.duration / (self.observations * self.stepping.substeps)

    @property
    def lead_steps(self) -> int:
        return math.ceil(self.stepping.lead / self.step)

    @property
    def observation_times(self) -> Times:
        return np.arange(self.observations + 1) * self.duration / self.observations

    @property
    def stored_count(self) -> int:
        return math.ceil(self.stepping.intervals / self.stepping.stride) + 1

    @property
    def stored_observations(self) -> Array:
        """The indices of the observations at which curves are stored."""
        return self._stored_intervals * self.stepping.observations

    @property
    def stored_times(self) -> Times:
        return self._stored_intervals * self.duration / self.stepping.intervals

    @property
    def _stored_intervals(self) -> Array:
        return np.minimum(np.arange(self.stored_count) * self.stepping.stride, self.stepping.intervals)

    def stored_index(self, observation: Array) -> Array:
        """The first stored time at or after each observation. Past the end, meaning never, stays past the end."""
        stride = self.stepping.observations * self.stepping.stride
        rounded_up = -(-observation // stride)
        return np.where(observation > self.observations, self.stored_count, rounded_up)

    def stepped(self, **changes: object) -> "Setup":
        """With these `changes` to its `Stepping`."""
        return self.model_copy(update={"stepping": self.stepping.model_copy(update=changes)})

    @property
    def steps_per_interval(self) -> int:
        return self.stepping.observations * self.stepping.substeps

    def with_steps_per_interval(self, count: int) -> "Setup":
        return self.stepped(observations=count) if self.is_continuous else self.stepped(substeps=count)

    def halved(self, times: int = 1) -> "Setup":
        """With a step that is half as long, so many `times` over."""
        key = "observations" if self.is_continuous else "substeps"
        return self.stepped(**{key: getattr(self.stepping, key) << times})

    def with_cautions(self, *cautions: Caution) -> "Setup":
        return self.stepped(cautions=(*self.stepping.cautions, *cautions))


def time_text(problem: Problem, time: float) -> str:
    """Time is in seconds once a problem names its unit of length, and is otherwise in the user's unit."""
    number = f"{time:,.0f}" if time >= 999.5 else f"{time:.3g}"
    return f"{number} s" if problem.length_unit else number
