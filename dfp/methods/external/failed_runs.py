"""Carrying the solver's failed runs from the workers into the result, whatever the method.

Each task is wrapped, so that its record also holds the solver's log under keys with a prefix. The log is taken out
again before the method sees the record.
"""

import json
import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from dfp.dynamics.external.solver_log import logged
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.external.reference import WorkerCheck
from dfp.methods.work import Merge, Record, Reduce, Rounds, Work, relayed

T = TypeVar("T")

SOLVER_PREFIX = "solver_"
_RUN_KEYS = ("name", "load", "parameters", "reason", "output")  # of a log, with one row for each failed run
_MAX_KEPT_RUNS = 1000  # to bound the size of a record
_MAX_KEPT_VALUES = 8_000_000  # in all their loads: 64 MB
_MAX_NAMED = 5  # runs or thresholds, to keep a warning readable

_checking = threading.Lock()
_checked: set[str] = set()  # the tokens of the analyses whose model this process is known to have


def _separate_log(record: Record) -> tuple[Record, Record]:
    """The method's part of a record, and the solver's log."""
    result = {name: value for name, value in record.items() if not name.startswith(SOLVER_PREFIX)}
    log = {name.removeprefix(SOLVER_PREFIX): value for name, value in record.items() if name not in result}
    return result, log


def _attach_log(record: Record, log: Record) -> Record:
    return record | {SOLVER_PREFIX + name: value for name, value in log.items()}


def _merge_logs(left: Record, right: Record) -> Record:
    """Add the counts of runs that a retry saved, and list each failed run once."""
    if "name" in left and "name" in right:
        is_new = ~np.isin(right["name"], left["name"])
        runs = {key: np.concatenate([left[key], right[key][is_new]]) for key in _RUN_KEYS}
    else:
        runs = left if "name" in left else right
    log = {"saved": np.asarray(left.get("saved", 0) + right.get("saved", 0))}
    if "name" in runs:
        limit = min(_MAX_KEPT_RUNS, max(_MAX_KEPT_VALUES // runs["load"][0].size, 1))
        log |= {key: runs[key][:limit] for key in _RUN_KEYS}
    return log


@dataclass(frozen=True)
class _LoggedTask:
    """A task's function, whose record also holds the solver's log."""

    function: Callable[..., Record]
    token: str
    check: WorkerCheck | None = field(compare=False)  # None while the reference itself is made or repeated

    @property
    def __name__(self) -> str:
        return self.function.__name__

    def __call__(self, *arguments: object) -> Record:
        with _checking, logged(self.token):
            if self.check is not None and self.token not in _checked:
                self.check.require_same_model()
            _checked.add(self.token)
        with logged(self.token) as solver_log:
            record = self.function(*arguments)
        log: Record = {"saved": np.asarray(solver_log.saved)}
        runs = solver_log.failed
        if runs:
            log["name"] = np.array([run.name for run in runs])
            log["load"] = np.array([run.load for run in runs])
            log["parameters"] = np.array([json.dumps(run.parameters) for run in runs])
            log["reason"] = np.array([run.reason for run in runs])
            log["output"] = np.array([run.printed for run in runs])
        return _attach_log(record, log)


@dataclass(frozen=True)
class _LoggedMerge:
    """A merge function for records that hold logs."""

    merge: Merge

    @property
    def __name__(self) -> str:
        return self.merge.__name__

    def __call__(self, left: Record, right: Record) -> Record:
        left, left_log = _separate_log(left)
        right, right_log = _separate_log(right)
        return _attach_log(self.merge(left, right), _merge_logs(left_log, right_log))


class FailedRuns:
    """Collects the solver's log over an analysis."""

    def __init__(self) -> None:
        self._log: Record = {}
        self._token = uuid.uuid4().hex  # so that the solver starts afresh, and reads its files again
        self.worker_check: WorkerCheck | None = None  # that a worker passes before its first task

    def collect(self, rounds: Rounds[T]) -> Rounds[T]:
        """The same computation, with the log of its tasks collected here."""
        return relayed(rounds, self._relay)

    def _with_logging(self, work: Work) -> Work:
        work = replace(work, function=_LoggedTask(work.function, self._token, self.worker_check))
        return replace(work, merge=_LoggedMerge(work.merge)) if isinstance(work, Reduce) else work

    def _relay(self, works: Sequence[Work]) -> Rounds[list[Record]]:
        records = yield [self._with_logging(work) for work in works]
        results = []
        for record in records:
            result, log = _separate_log(record)
            self._log = _merge_logs(self._log, log)
            results.append(result)
        return results

    def add_to(self, estimate: Estimate, thresholds: tuple[float, ...]) -> None:
        """Add a warning and the details of the runs that failed even when they were retried."""
        log = self._log
        if log.get("saved"):
            estimate.notes.append(
                "Some runs of the solver died or timed out, and succeeded when they were tried again."
            )
        if "name" not in log:
            return
        dims = ("failed_run",)
        estimate.details |= {
            "failed_run": Variable(dims, log["name"], "run of the solver that failed for good"),
            "failed_run_load": Variable((*dims, "load_step", "load_input"), log["load"], "load that it was given"),
            "failed_run_parameters": Variable(dims, log["parameters"], "parameters that it was given, as JSON"),
            "failed_run_reason": Variable(dims, log["reason"], "why it failed"),
            "failed_run_output": Variable(dims, log["output"], "the end of what it printed"),
        }
        names = ", ".join(log["name"][:_MAX_NAMED].tolist())
        if len(log["name"]) > _MAX_NAMED:
            names += f" and {len(log['name']) - _MAX_NAMED:,} more"
        estimate.warnings.append(
            f"The solver diverged or crashed for good on {names}, first because {log['reason'][0]}. "
            "The details failed_run_load and failed_run_output keep what each was given and what it printed. "
            + _effect_on_probability(estimate, thresholds)
        )


def _effect_on_probability(estimate: Estimate, thresholds: tuple[float, ...]) -> str:
    if "probability_without_diverged" not in estimate.details:
        return "They count as failures; monte-carlo and multi-fidelity also give P without them."
    without = estimate.details["probability_without_diverged"].values
    comparisons = [
        f"{estimate.probability[index, -1]:.3g} with them as failures and {without[index]:.3g} without them "
        f"at {thresholds[index]:g}"
        for index in np.flatnonzero(np.isfinite(without))[-_MAX_NAMED:]
    ]
    return f"P is {'; '.join(comparisons)}."
