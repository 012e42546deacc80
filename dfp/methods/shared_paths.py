"""One set of counted paths for all the load cases that differ only in their barriers.

A linear structure's response is proportional to its load, so a load that is twice as strong is a barrier half as high.
Each case asks for the same work, with the barriers of all, and takes its own part of the record.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.counting import monte_carlo
from dfp.methods.external.reference import reference_run
from dfp.methods.importance.half_spaces import response_moments
from dfp.methods.work import Record, Rounds, Work, relayed
from dfp.model.problem import with_thresholds

T = TypeVar("T")
_MOST_LEVELS, _MOST_VALUES = 128, 1_000_000  # every case reads the whole record, of barriers × times
_BY_LEVEL = {"new_failures", "doubtful", "events", "causes", "moves"}
_FOR_ALL = {"peaks", "diverged", "fallen", "sums"}
_BLIND = (reference_run, response_moments)  # their records do not depend on the barriers
_GRID = ("intervals", "stride", "observations", "substeps", "double")


@dataclass(frozen=True)
class Pool:
    """A case's part in shared work. Its response is `scale` times that of `leader`, in whose units `levels` are."""

    leader: Setup
    levels: tuple[float, ...]
    scale: float = 1.0

    def __call__(self, rounds: Rounds[T], own: Setup) -> Rounds[T]:
        return _shared(rounds, own, self)


def _at_unit_level(problem: Setup) -> tuple[Any, float]:
    """The load without its level, and that level. Where the response is not proportional, the load as it is and 1."""
    load, failure = problem.excitation, problem.failure
    if not load.is_gaussian and not Traits(problem).has_gaussian_source:
        return load, 1.0
    is_plain_load = load.degree == 1 and not load.offset and not load.random_variables and not load.is_silent
    if not (problem.structure.is_linear and is_plain_load and all(limit.is_linear for limit in failure.as_limits)):
        return load, 1.0
    traits = Traits(problem)
    if traits.records or not traits.is_resumable or traits.limit_states.collapses or load.slope < 0:
        return load, 1.0
    unit = {key: 1.0 for key in load.level_keys if getattr(load, key) is not None} | {"polynomial": (0.0, 1.0)}
    level = load.slope * float(load.amplitude / load.model_copy(update=unit).amplitude)
    if (scale := getattr(load.envelope, "scale", 0.0)) > 0:
        unit["envelope"], level = load.envelope.model_copy(update={"scale": 1.0}), level * scale  # type: ignore
    return load.model_copy(update=unit), level


def _in_common(problem: Setup) -> tuple[Any, float]:
    """What cases must agree in to share their paths, and the level of this one's load."""
    load, level = _at_unit_level(problem)
    stepping = problem.stepping
    steps = [*(getattr(stepping, key) for key in _GRID), f"{stepping.lead:.9g} {stepping.period:.9g}"]
    rest = [value for key, value in problem if key not in ("name", "title", "methods", "stepping", "stated")]
    rest = [value for value in rest if value is not problem.excitation and value is not problem.failure]
    return [load, problem.failure.model_copy(update={"thresholds": ()}), steps, rest], level


def pools_of(problems: Sequence[Setup], digest: Callable[[Any], str]) -> list[Pool | None]:
    """For each of the problems. None if it shares with no other."""
    groups: dict[str, list[tuple[int, float]]] = {}
    for index, problem in enumerate(problems if len(problems) > 1 else ()):
        failure = problem.failure
        if type(problem) is Setup and min(failure.thresholds, default=0.0) > 0 and not failure.probabilities:
            common, level = _in_common(problem)
            groups.setdefault(digest(common), []).append((index, level))
    pools: list[Pool | None] = [None] * len(problems)
    for members in groups.values():
        first = problems[members[0][0]]
        most_levels = min(_MOST_LEVELS, _MOST_VALUES // first.stored_count)
        size = most_levels // max(len(problems[index].failure.thresholds) for index, _ in members)
        for start in range(0, len(members) - 1, size) if size > 1 else ():
            own = members[start : start + size]
            scales = {index: level / own[0][1] for index, level in own}
            levels = {value / scales[index] for index in scales for value in problems[index].failure.thresholds}
            for index, scale in scales.items():
                pools[index] = Pool(problems[own[0][0]], tuple(sorted(levels)), scale)
    return pools


def _as_shared(asked: Any, own: Setup, pool: Pool) -> Setup | None:
    """The pool's problem in place of one that a method has `asked` about, unless the method has changed the case."""
    if not (isinstance(asked, Setup) and asked.excitation is own.excitation):
        return None
    if not {value / pool.scale for value in asked.failure.thresholds} <= set(pool.levels):
        return None
    if pool.scale == 1 and asked.excitation == pool.leader.excitation:
        return with_thresholds(asked, pool.levels).model_copy(update={"stated": pool.leader.stated})
    if asked.structure is not own.structure or asked.stepping != own.stepping:
        return None
    leading = {key: getattr(pool.leader, key) for key in ("excitation", "stated", "stepping")}
    return with_thresholds(asked, pool.levels).model_copy(update=leading)


def _own_part(record: Record, asked: Setup, pool: Pool) -> Record | None:
    """None if the record holds something that cannot be divided."""
    if any(key not in _BY_LEVEL | _FOR_ALL and not key.startswith("solver_") for key in record):
        return None
    rows = np.searchsorted(pool.levels, np.array(asked.failure.thresholds) / pool.scale)
    part = record | {key: record[key][rows] for key in _BY_LEVEL & record.keys()}
    return part | {
        "sums": record["sums"] * [pool.scale, pool.scale**2],
        "peak_unit": np.array(pool.levels[-1] * pool.scale),
    }


def _shared(rounds: Rounds[T], own: Setup, pool: Pool) -> Rounds[T]:
    """`rounds` of the case `own`, with the pool's work in place of its own wherever that serves."""

    def function_of(work: Work) -> Any:
        return getattr(work.function, "function", work.function)  # that of an outside solver is wrapped

    def for_all(work: Work) -> Work:
        is_counting = function_of(work) is monte_carlo.shard
        if not (is_counting or (function_of(work) in _BLIND and pool.scale == 1)):
            return work
        problem = _as_shared(work.arguments[0], own, pool)
        return work if problem is None else replace(work, arguments=(problem, *work.arguments[1:]))

    def relay(works: Sequence[Work]) -> Rounds[list[Record]]:
        pooled = list(map(for_all, works))
        records = yield pooled
        for index, work in enumerate(works):
            if pooled[index] is not work and function_of(work) is monte_carlo.shard:
                asked = work.arguments[0]
                assert isinstance(asked, Setup)
                records[index] = _own_part(records[index], asked, pool) or (yield [work])[0]
        return records

    return relayed(rounds, relay)
