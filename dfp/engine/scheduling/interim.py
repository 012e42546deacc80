"""What a method has reported of an unfinished analysis, and the time that a run still needs."""

import collections
import time
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from dfp.dynamics.setup import Setup
from dfp.engine.naming import digest_of
from dfp.engine.plan import Job
from dfp.methods.single_limit import with_common_capacity, with_plain_barrier
from dfp.methods.work import Report
from dfp.model.problem import with_thresholds
from dfp.status import InterimValue, Status

_PACE_SECONDS = 60.0  # the workers' pace is that of the last so many seconds, since their number may change
_THRESHOLD_DIGITS = 12  # that survive the scaling of a threshold to a plain barrier and back


def _criterion(problem: Setup) -> str:
    """Names what counts as failure, apart from the thresholds."""
    return digest_of(with_thresholds(problem, (), probabilities=()).failure)


def _has_same_fields(one: Iterable[tuple[str, object]], other: Iterable[tuple[str, object]]) -> bool:
    """Whether one model is a copy of the other."""
    return one is other or all(mine is theirs for (_, mine), (_, theirs) in zip(one, other, strict=False))


class Interim:
    """The reports of one job, in the terms of its problem. Those on other problems say nothing about its answer."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._values: dict[float, InterimValue] = {}
        self.paths_after = 0.0  # the present round, as far as is known
        self.is_forecast_whole = False  # nothing follows those paths

    @property
    def values(self) -> tuple[InterimValue, ...]:
        return tuple(self._values[threshold] for threshold in sorted(self._values))

    @cached_property
    def _scales(self) -> dict[str, float]:
        """For each criterion in which a method may be given the problem, its threshold that stands for 1."""
        unit = with_thresholds(self._job.case.problem, [1.0])
        forms = unit, with_common_capacity(unit), with_plain_barrier(unit)
        return {_criterion(form): form.failure.thresholds[0] for form in forms}

    def _thresholds_of(self, reported: Setup) -> list[float]:
        """None of them, unless `reported` is the job's problem apart from its thresholds."""
        problem = self._job.case.problem
        is_same_motion = (
            type(reported) is type(problem)
            and reported.duration == problem.duration
            and _has_same_fields(reported.structure, problem.structure)
            and _has_same_fields(reported.excitation, problem.excitation)
        )
        scale = self._scales.get(_criterion(reported)) if is_same_motion else None
        return [_rounded(threshold / scale) for threshold in reported.failure.thresholds] if scale else []

    def take_estimates(self, reports: Sequence[Report]) -> None:
        names = self._job.case.problem.name, self._job.method.name
        for problem, estimate, _ in reports:
            if estimate is not None:
                curves = estimate.probability, estimate.std_error, estimate.upper
                for row, threshold in enumerate(self._thresholds_of(problem)):
                    self._values[threshold] = InterimValue(*names, threshold, *(float(c[row, -1]) for c in curves))

    def take_forecasts(self, reports: Sequence[Report]) -> None:
        """From the reports that were made before one round. A later one replaces an earlier on the same problem."""
        job_problem = self._job.case.problem
        failure = job_problem.failure
        forecasts: dict[object, float] = {}
        reaches_end = False
        for problem, _, paths_after in reports:
            if paths_after is not None:
                thresholds = self._thresholds_of(problem)
                forecasts[tuple(thresholds) or id(problem)] = paths_after
                reaches_end |= _rounded(failure.thresholds[-1]) in thresholds
        self.paths_after = sum(forecasts.values())
        self.is_forecast_whole = reaches_end and not (failure.probabilities or job_problem.sensitivities)


def _rounded(threshold: float) -> float:
    return float(f"{threshold:.{_THRESHOLD_DIGITS}g}")


class JobProgress(NamedTuple):
    """Of a job under way."""

    key: str
    method: str
    seconds_left: float  # of one worker
    is_forecast_whole: bool  # otherwise those are a lower bound
    values: tuple[InterimValue, ...]


class Meter:
    """Adds up the work that is done and the work that is expected, in seconds of one worker."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._analyses = len(jobs)
        self._unfinished = collections.Counter(job.method.name for job in jobs)
        self._finished_count = collections.Counter[str]()  # by method, of the jobs that this run has computed
        self._finished_seconds = collections.defaultdict[str, float](float)
        self.spent: dict[str, float] = {}  # by the key of each unfinished job
        self.paths = 0
        self._seconds = 0.0
        self._history = collections.deque([(time.monotonic(), 0.0)])  # of the clock and `_seconds`

    def worked(self, key: str, seconds: float, paths: int = 0) -> None:
        self.spent[key] = self.spent.get(key, 0.0) + seconds
        self._seconds += seconds
        if paths and not self.paths:  # the time until now went on starting workers and loading kernels
            self._history = collections.deque([(time.monotonic(), self._seconds)])
        self.paths += paths

    def finished(self, job: Job) -> float:
        """Returns the seconds that it took."""
        method = job.method.name
        self._unfinished[method] -= 1
        seconds = self.spent.pop(job.key, 0.0)
        if seconds:
            self._finished_count[method] += 1
            self._finished_seconds[method] += seconds
        return seconds

    def _pace(self) -> float:
        """Seconds of work for each second on the clock."""
        history = self._history
        if self._seconds > history[-1][1]:
            history.append((time.monotonic(), self._seconds))
        while len(history) > 2 and history[-1][0] - history[1][0] > _PACE_SECONDS:
            history.popleft()
        (began, before), (ended, after) = history[0], history[-1]
        return (after - before) / (ended - began) if ended > began else 0.0

    def status(self, under_way: Sequence[JobProgress], slots: int) -> Status:
        """A job that cannot say what it needs is taken to be like the finished ones of its method."""
        usual = {method: self._finished_seconds[method] / count for method, count in self._finished_count.items()}
        waiting = self._unfinished - collections.Counter(job.method for job in under_way)
        left = sum(count * usual.get(method, 0.0) for method, count in waiting.items())
        is_whole = waiting.keys() <= usual.keys()
        for job in under_way:
            if job.is_forecast_whole:
                left += job.seconds_left
            else:
                usual_left = usual.get(job.method, 0.0) - self.spent.get(job.key, 0.0)
                left += max(job.seconds_left, usual_left)
                # One that is slower than usual matters only once few others are left.
                is_whole &= usual_left > 0 or (job.method in usual and bool(waiting))
        measured = self._pace()
        is_whole &= measured > 0
        pace = min(measured, slots) if is_whole else slots
        return Status(
            analyses=self._analyses,
            finished=self._analyses - self._unfinished.total(),
            paths=self.paths,
            seconds_left=left / pace,
            share_done=self._seconds / (self._seconds + left) if is_whole else None,
            values=tuple(value for job in under_way for value in job.values),
        )
