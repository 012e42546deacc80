"""Weighted failures that can be run again on the same noise. They are all that a method hands over for sensitivities.

A path is never stored. A few numbers identify it, and a worker makes its normals again from those.
"""

import pkgutil
from collections.abc import Callable
from typing import Annotated, NamedTuple, Self

import numpy as np
from scipy import special

from dfp.arrays import Array, Normals, PerPath
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.noise import Noise, normals
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.system import System

KEPT_FAILURES = 512  # for each threshold; with even weights they give a share of P to 2 % at worst
_MOST_SAMPLE_FACTOR = 4  # beyond it the client's share of the work would show
_QUICK_PATH_SECONDS = 5e-5  # quicker paths are taken in greater numbers, for the same time

Rows = Annotated[Array, "path, number"]  # what identifies each path to its source
PerFailure = Annotated[Array, "failure"]
# The columns are a random priority, the weight, and then the row. A priority of zero marks padding.
Kept = Annotated[Array, "threshold, failure, column"]


def _name_of(function: Callable[..., object]) -> str:
    return f"{function.__module__}:{function.__name__}"


class PathSource(NamedTuple):
    """How a worker makes the normals of some paths again: `function(system, *arguments, rows)`."""

    function: str  # as "module:name"
    arguments: tuple[object, ...]
    system: str = _name_of(system_of)  # builds the system that takes these normals, from a problem
    system_arguments: tuple[object, ...] = ()  # that follow the problem
    sampled: Setup | None = None  # has the duration and the steps of these paths, if the method chose other ones
    # A stationary problem may be sampled over a shorter time, whose part from here has the hazard rate of the whole.
    first_observation: int = 0

    @classmethod
    def of(cls, function: Callable[..., Normals], *arguments: object) -> Self:
        return cls(_name_of(function), arguments)

    def run_by(self, system: Callable[..., System], *arguments: object) -> Self:
        """For paths of another system than the quickest."""
        return self._replace(system=_name_of(system), system_arguments=arguments)

    @property
    def takes_spectra(self) -> bool:
        return self.system == _name_of(system_of)

    def as_sampled(self, problem: Setup) -> Setup:
        if self.sampled is None:
            return problem
        return problem.model_copy(update={"duration": self.sampled.duration, "stepping": self.sampled.stepping})

    def wrapped(self, function: Callable[..., Normals], *arguments: object) -> Self:
        """Another source for the same system."""
        return self._replace(function=_name_of(function), arguments=arguments)

    def system_for(self, problem: Setup) -> System:
        return pkgutil.resolve_name(self.system)(problem, *self.system_arguments)

    def normals(self, system: System, rows: Rows) -> Normals:
        """All of them: the initial normals, and the innovations to the end of the duration."""
        return pkgutil.resolve_name(self.function)(system, *self.arguments, rows)


class Failures(NamedTuple):
    """A weighted sample of the paths that reach one threshold.

    The weights must hold for whole paths, and not only up to their first passages, since their peaks are used.
    """

    source: PathSource
    rows: Rows
    weights: PerFailure  # each one's part of P
    groups: PerFailure  # whole numbers; failures in different groups are independent

    def only(self, chosen: Array) -> Self:
        return self._replace(rows=self.rows[chosen], weights=self.weights[chosen], groups=self.groups[chosen])


def sample_factor(problem: Setup) -> int:
    """How many times the usual number of failures are replayed."""
    return int(np.clip(_QUICK_PATH_SECONDS / path_seconds(problem, True), 1, _MOST_SAMPLE_FACTOR))


def all_normals(system: System, noise: Noise) -> Normals:
    """It uses the `noise` up."""
    numbers = np.vstack([noise.initial_normals(system.initial_count), noise.take(system.load.innovation_count)])
    return numbers[:, : noise.paths]


def plain_normals(system: System, stream: str, rows: Rows) -> Normals:
    """Those of `system.seeded`, for the paths whose indices are the first column."""
    return all_normals(system, system.seeded(stream, rows[:, 0].astype(np.int64)))


# Keeping a bounded number of failures as shards are merged, by priority sampling (Duffield, Lund and Thorup 2007).


def keep_failures(seed: int, indices: PerPath, weights: Annotated[Array, "threshold, path"], window: int = 0) -> Kept:
    """Of one batch. `weights` are zero where a path did not fail. A failure's row is its index and its `window`."""
    uniform = special.ndtr(normals(seed, f"kept failures/{window}", indices, 1)[0])
    columns = np.broadcast_arrays(weights / uniform, weights, indices, window)
    return _with_highest_priority(np.stack(columns, axis=-1).astype(float))


def merge_kept(left: Kept, right: Kept) -> Kept:
    return _with_highest_priority(np.concatenate([left, right], axis=1))


def _with_highest_priority(candidates: Kept) -> Kept:
    """One more than will be used, since its priority sets the weights of the others."""
    count = min(np.count_nonzero(candidates[..., 0], axis=1).max(), KEPT_FAILURES + 1)
    order = np.argsort(-candidates[..., 0], axis=1, kind="stable")[:, :count]
    return np.take_along_axis(candidates, order[..., None], axis=1)


def failures_of(source: PathSource, kept: Kept, paths: int) -> dict[int, list[Failures]]:
    """For `Estimate.failures`, from all that was kept of so many independent `paths`."""
    failures = {}
    for index, columns in enumerate(kept):
        least_weight = columns[KEPT_FAILURES, 0] if len(columns) > KEPT_FAILURES else 0.0
        used = columns[columns[:, 0] > 0][:KEPT_FAILURES]
        rows = used[:, 2:].astype(np.int64)
        failures[index] = [Failures(source, rows, np.maximum(used[:, 1], least_weight) / paths, rows[:, 0])]
    return failures
