"""A problem together with the steps in which it is run."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from dfp.arrays import Array
from dfp.model.problem import Problem
from dfp.model.spec import Spec


class Caution(NamedTuple):
    """Something that the user should know. If it is `grave`, no result can be trusted."""

    text: str
    grave: bool = False
    of_paths: bool = False  # it concerns only the methods that simulate
    error: float = 0.0  # of the response, as a share of the barrier
    quiet: bool = False  # it is shown only where that error matters
    rate_error: float = 0.0  # of the response's mean frequency, which moves P by the same share at any depth


class Pilot(NamedTuple):
    """What a few timed paths showed."""

    pace: float  # their time over what the formula gives
    peaks: tuple[float, ...]  # ascending


class FirShape(NamedTuple):
    """The time between two normal numbers, how many the filter remembers, and how many come before its main part."""

    interval: float
    length: int
    ahead: int
    for_spline: bool = False  # the structure joins the values by a spline of its own, whose smoothing is made up for


class Stepping(Spec):
    """Three grids, each a refinement of the one before: where curves are stored, where failure is judged, and steps.

    The duration has `intervals`, and curves are stored at every `stride` of them and at the end.
    """

    intervals: int
    stride: int = 1
    observations: int = 1  # times that failure is judged in each interval
    substeps: int = 1  # integration steps for each look
    lead: float = 0.0  # how long a stationary start takes to forget rest
    period: float = 0.0  # of a load made of harmonics
    causal: FirShape | None = None  # of a filter that makes such a load a stretch at a time instead
    double: bool = False  # single precision would not do
    roughness: tuple[float, ...] | None = None  # each response's, if peaks between looks must be made up for
    error: float = 0.0  # what the steps leave, as a share of the barrier, if that could not be brought into tolerance

    frequency: float = 0.0  # the highest mean frequency among the watched responses
    energy: float = 0.0  # their largest mean square velocity under the strongest part of the load
    cautions: tuple[Caution, ...] = ()


class Setup(Problem):
    """What a method is given."""

    stepping: Stepping
    stated: dict[str, Any] = Field({}, exclude=True)  # what the user gave, for the keys that were worked out from it
    negligible: float = 0.0  # below this P only a bound is wanted, as the case is a small part of a sum
    pilot: Pilot | None = Field(None, exclude=True)  # only in a dry run

    @property
    def as_stated(self) -> Problem:
        return self.model_copy(update=self.stated) if self.stated else self

    @property
    def is_continuous(self) -> bool:
        """Whether failure is judged in continuous time."""
        return self.dt is None

    @property
    def observations(self) -> int:
        """How often failure is judged after t = 0."""
        return self.stepping.intervals * self.stepping.observations

    @property
    def step(self) -> float:
        return self.duration / (self.observations * self.stepping.substeps)

    @property
    def lead_steps(self) -> int:
        return math.ceil(self.stepping.lead / self.step)

    @property
    def observation_times(self) -> Array:
        return np.arange(self.observations + 1) * self.duration / self.observations

    @property
    def stored_count(self) -> int:
        return -(-self.stepping.intervals // self.stepping.stride) + 1

    @property
    def stored_observations(self) -> Array:
        """The indices of the judged times at which curves are stored."""
        return self._stored_intervals * self.stepping.observations

    @property
    def stored_times(self) -> Array:
        return self._stored_intervals * self.duration / self.stepping.intervals

    @property
    def _stored_intervals(self) -> Array:
        return np.minimum(np.arange(self.stored_count) * self.stepping.stride, self.stepping.intervals)

    def stored_index(self, observation: Array) -> Array:
        """The first stored time at or after each judged one. Past the end, meaning never, stays past the end."""
        return np.where(
            observation > self.observations,
            self.stored_count,
            -(-observation // (self.stepping.observations * self.stepping.stride)),
        )

    def stepped(self, **changes: object) -> "Setup":
        return self.model_copy(update={"stepping": self.stepping.model_copy(update=changes)})

    def halved(self, times: int = 1) -> "Setup":
        """With a step that is half as long, so many `times` over."""
        key = "observations" if self.is_continuous else "substeps"
        return self.stepped(**{key: getattr(self.stepping, key) << times})

    def cautioned(self, *cautions: Caution) -> "Setup":
        return self.stepped(cautions=(*self.stepping.cautions, *cautions))


def time_text(problem: Problem, time: float) -> str:
    """Time is in seconds once a problem names its unit of length, and is otherwise in the user's own unit."""
    number = f"{time:,.0f}" if time >= 999.5 else f"{time:.3g}"
    return f"{number} s" if problem.length_unit else number
