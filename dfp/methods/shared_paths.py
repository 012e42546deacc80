"""One set of Monte Carlo paths for all the load cases that differ only in their barriers.

A linear structure's response is proportional to its load, so a load that is twice as strong is a barrier half as high.
Each case asks for the same work, with the barriers of all, and takes its part of the record.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.counting import monte_carlo
from dfp.methods.external.failed_runs import SOLVER_PREFIX
from dfp.methods.external.reference import reference_run
from dfp.methods.importance.half_spaces import response_moments
from dfp.methods.work import Record, Reduce, Rounds, Work, relayed
from dfp.model.problem import with_thresholds
from dfp.model.spec import Spec

T = TypeVar("T")

_MAX_BARRIERS = 128  # in a pool, since every case reads the whole record
_MAX_VALUES = 1_000_000  # barriers × times in that record, for the same reason
_KEYS_BY_BARRIER = {"new_failures", "doubtful", "events", "causes", "moves", "kept"}  # of a Monte Carlo record
_KEYS_FOR_ALL = {"peaks", "diverged", "fallen", "sums"}
_BARRIER_FREE_TASKS = (reference_run, response_moments)  # their records do not depend on the barriers
_GRID_KEYS = ("intervals", "stride", "observations", "substeps", "double")  # of `Stepping`
_KEYS_NOT_COMPARED = ("name", "title", "methods", "stepping", "stated", "excitation", "failure")  # or only in part


@dataclass(frozen=True)
class Pool:
    """A case's part in shared work. Its response is `scale` times that of `leader`, in whose units `levels` are."""

    leader: Setup
    levels: tuple[float, ...]
    scale: float = 1.0

    def __call__(self, rounds: Rounds[T], case: Setup) -> Rounds[T]:
        """The `rounds` of a case, with the pool's work in place of the case's wherever that gives the same answer."""

        def relay(works: Sequence[Work]) -> Rounds[list[Record]]:
            pooled = [self._pooled_work(work, case) for work in works]
            records = yield pooled
            for index, work in enumerate(works):
                if pooled[index] is not work and _task_of(work) is monte_carlo.shard:
                    part = self._part_for(records[index], work.arguments[0])
                    records[index] = part or (yield [work])[0]
            return records

        return relayed(rounds, relay)

    def _pooled_work(self, work: Work, case: Setup) -> Work:
        task = _task_of(work)
        can_share = task is monte_carlo.shard or (task in _BARRIER_FREE_TASKS and self.scale == 1)
        problem = self._pooled_problem(work.arguments[0], case) if can_share else None
        if problem is None:
            return work
        pooled = replace(work, arguments=(problem, *work.arguments[1:]))
        if isinstance(pooled, Reduce) and (preview := pooled.preview):

            def preview_part(record: Record, paths: int) -> None:
                if part := self._part_for(record, work.arguments[0]):
                    preview(part, paths)

            return replace(pooled, preview=preview_part)
        return pooled

    def _pooled_problem(self, requested: object, case: Setup) -> Setup | None:
        """The pool's problem in place of the one that a method has `requested`. None if the method changed the case."""
        if not (isinstance(requested, Setup) and requested.excitation is case.excitation):
            return None
        if not {threshold / self.scale for threshold in requested.failure.thresholds} <= set(self.levels):
            return None
        if self.scale == 1 and requested.excitation == self.leader.excitation:
            keys = ["stated"]
        elif requested.structure is case.structure and requested.stepping == case.stepping:
            keys = ["excitation", "stated", "stepping"]
        else:
            return None
        from_leader = {key: getattr(self.leader, key) for key in keys}
        return with_thresholds(requested, self.levels).model_copy(update=from_leader)

    def _part_for(self, record: Record, requested: object) -> Record | None:
        """The record for the `requested` problem. None if the pool's holds something that cannot be divided."""
        assert isinstance(requested, Setup)
        unknown = record.keys() - _KEYS_BY_BARRIER - _KEYS_FOR_ALL
        if not all(key.startswith(SOLVER_PREFIX) for key in unknown):
            return None
        rows = np.searchsorted(self.levels, np.array(requested.failure.thresholds) / self.scale)
        part = record | {key: record[key][rows] for key in _KEYS_BY_BARRIER & record.keys()}
        part["sums"] = record["sums"] * [self.scale, self.scale**2]
        part["peak_unit"] = np.array(self.levels[-1] * self.scale)
        return part


def _task_of(work: Work) -> Callable[..., Record]:
    """The work's function, without the wrapper that an external solver adds."""
    return getattr(work.function, "function", work.function)


class _Member(NamedTuple):
    position: int  # among all the problems
    load_level: float


class Sharing(NamedTuple):
    """Problems with the same `key` can share their paths."""

    key: str
    load_level: float


def sharing_of(problem: Setup, digest: Callable[[object], str]) -> Sharing | None:
    """None if it can share paths with no other."""
    failure = problem.failure
    if type(problem) is not Setup or min(failure.thresholds, default=0.0) <= 0 or failure.probabilities:
        return None
    load, level = _factor_out_level(problem)
    return Sharing(digest(_sharing_key(problem, load)), level)


def pools_of(problems: Sequence[Setup], sharings: Sequence[Sharing | None]) -> list[Pool | None]:
    """The pool of each problem, or None if it shares paths with no other."""
    pools: list[Pool | None] = [None] * len(problems)
    groups: dict[str, list[_Member]] = {}
    for position, sharing in enumerate(sharings):
        if sharing:
            groups.setdefault(sharing.key, []).append(_Member(position, sharing.load_level))
    for group in groups.values():
        for members in _divide(group, problems):
            leader = members[0]
            scales = {member.position: member.load_level / leader.load_level for member in members}
            levels = {
                threshold / scale
                for position, scale in scales.items()
                for threshold in problems[position].failure.thresholds
            }
            for position, scale in scales.items():
                pools[position] = Pool(problems[leader.position], tuple(sorted(levels)), scale)
    return pools


def _divide(group: list[_Member], problems: Sequence[Setup]) -> list[list[_Member]]:
    """Pools of two or more members, whose records stay small."""
    max_barriers = min(_MAX_BARRIERS, _MAX_VALUES // problems[group[0].position].stored_count)
    size = max_barriers // max(len(problems[member.position].failure.thresholds) for member in group)
    if size < 2:
        return []
    return [group[start : start + size] for start in range(0, len(group) - 1, size)]


def _is_proportional(problem: Setup) -> bool:
    """Whether every path's demands are proportional to the level of the load."""
    load = problem.excitation
    if load.degree != 1 or load.offset or load.random_variables or load.is_silent:
        return False
    if not (problem.structure.is_linear and all(limit.is_linear for limit in problem.failure.as_limits)):
        return False
    traits = Traits(problem)
    # Only a Gaussian process is known to scale with its level keys: a rate of impulses, for one, does not.
    is_scalable_source = traits.has_gaussian_source and not traits.records
    return is_scalable_source and traits.is_resumable and not traits.limit_states.collapses and load.slope >= 0


def _factor_out_level(problem: Setup) -> tuple[Spec, float]:
    """The load at unit level, and its level. Where the response is not proportional, the load as it is and 1."""
    load = problem.excitation
    if not _is_proportional(problem):
        return load, 1.0
    unit: dict[str, object] = {key: 1.0 for key in load.level_keys if getattr(load, key) is not None}
    unit["polynomial"] = (0.0, 1.0)
    level = load.slope * float(load.amplitude / load.model_copy(update=unit).amplitude)
    envelope_scale = getattr(load.envelope, "scale", 0.0)
    if load.envelope is not None and envelope_scale > 0:
        unit["envelope"] = load.envelope.model_copy(update={"scale": 1.0})
        level *= envelope_scale
    return load.model_copy(update=unit), level


def _sharing_key(problem: Setup, unit_load: Spec) -> list[object]:
    """All that cases must agree in to share their paths."""
    stepping = problem.stepping
    grid = [getattr(stepping, key) for key in _GRID_KEYS]
    grid.append(f"{stepping.lead:.9g} {stepping.period:.9g} {stepping.band:.9g}")  # the level may move the last digits
    criterion = problem.failure.model_copy(update={"thresholds": ()})
    rest = [value for key, value in problem if key not in _KEYS_NOT_COMPARED]
    return [unit_load, criterion, grid, rest]
