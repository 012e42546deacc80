"""Carrying the runs that failed for good from the workers into the result, whatever the method."""

import json
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from dfp.dynamics.external.solver_log import logged
from dfp.methods.estimate import Estimate, Variable, listed
from dfp.methods.work import Record, Reduce, Rounds, Work, relayed

T = TypeVar("T")
_PREFIX = "solver_"
_KEPT = ("name", "load", "parameters", "reason", "output")
_MOST_RUNS, _MOST_VALUES = 1000, 8_000_000  # that are kept, and in all their loads
_NAMED = 5  # in a warning


def _split(record: Record) -> tuple[Record, Record]:
    """The method's own part, and the solver's."""
    own = {name: value for name, value in record.items() if not name.startswith(_PREFIX)}
    return own, {name.removeprefix(_PREFIX): value for name, value in record.items() if name not in own}


def _joined(left: Record, right: Record) -> Record:
    if "name" not in left or "name" not in right:
        runs = left if "name" in left else right
    else:
        new = ~np.isin(right["name"], left["name"])
        runs = {key: np.concatenate([left[key], right[key][new]]) for key in _KEPT}
    joined = {"saved": np.asarray(left.get("saved", 0) + right.get("saved", 0))}
    if "name" in runs:
        most = min(_MOST_RUNS, max(_MOST_VALUES // runs["load"][0].size, 1))
        joined |= {key: runs[key][:most] for key in _KEPT}
    return joined


def _with_prefix(record: Record) -> Record:
    return {_PREFIX + name: value for name, value in record.items()}


@dataclass(frozen=True)
class _Logging:
    """A task's function, whose record also tells what befell the solver."""

    function: Callable[..., Record]
    token: str

    @property
    def __name__(self) -> str:
        return self.function.__name__

    def __call__(self, *arguments: Any) -> Record:
        with logged(self.token) as log:
            record = self.function(*arguments)
        own: Record = {"saved": np.asarray(log.saved)}
        if log.failed:
            rows = [(run.name, run.load, json.dumps(run.parameters), run.reason, run.printed) for run in log.failed]
            own |= {key: np.array(column) for key, column in zip(_KEPT, zip(*rows, strict=True), strict=True)}
        return record | _with_prefix(own)


@dataclass(frozen=True)
class _Merging:
    merge: Callable[[Record, Record], Record]

    @property
    def __name__(self) -> str:
        return self.merge.__name__

    def __call__(self, left: Record, right: Record) -> Record:
        (left, left_runs), (right, right_runs) = _split(left), _split(right)
        return self.merge(left, right) | _with_prefix(_joined(left_runs, right_runs))


def _logging(work: Work, token: str) -> Work:
    work = replace(work, function=_Logging(work.function, token))
    return replace(work, merge=_Merging(work.merge)) if isinstance(work, Reduce) else work


class FailedRuns:
    def __init__(self) -> None:
        self._runs: Record = {}
        self._token = uuid.uuid4().hex  # so the solver starts afresh, and reads its files again

    def during(self, rounds: Rounds[T]) -> Rounds[T]:
        """The same rounds, which never see the solver's part of their records."""
        return relayed(rounds, self._relay)

    def _relay(self, asked: Sequence[Work]) -> Rounds[list[Record]]:
        parts = [_split(record) for record in (yield [_logging(work, self._token) for work in asked])]
        for _, runs in parts:
            self._runs = _joined(self._runs, runs)
        return [own for own, _ in parts]

    def add_to(self, estimate: Estimate, thresholds: tuple[float, ...]) -> None:
        runs = self._runs
        if runs.get("saved"):
            estimate.notes.append(
                "Some runs of the solver died or timed out, and succeeded when they were tried again."
            )
        if "name" not in runs:
            return
        names, along = runs["name"].tolist(), ("failed_run",)
        estimate.details |= {
            "failed_run": Variable(along, runs["name"], "run of the solver that failed for good"),
            "failed_run_load": Variable((*along, "load_step", "load_input"), runs["load"], "load that it was given"),
            "failed_run_parameters": Variable(along, runs["parameters"], "parameters that it was given, as JSON"),
            "failed_run_reason": Variable(along, runs["reason"], "why it failed"),
            "failed_run_output": Variable(along, runs["output"], "the end of what it printed"),
        }
        more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
        text = (
            f"The solver diverged or crashed for good on {', '.join(names[:_NAMED])}{more}, first because "
            f"{runs['reason'][0]}. "
            "The details failed_run_load and failed_run_output keep what each was given and what it printed."
        )
        estimate.warnings.append(text + _without(estimate, thresholds))


def _without(estimate: Estimate, thresholds: tuple[float, ...]) -> str:
    if "probability_without_diverged" not in estimate.details:
        return " They count as failures; monte-carlo and multi-fidelity also give P without them."
    without = estimate.details["probability_without_diverged"].values
    shown = np.flatnonzero(np.isfinite(without))[-_NAMED:]
    pairs = (
        f"{estimate.probability[index, -1]:.3g} with them as failures and {without[index]:.3g} without them "
        f"at {listed([thresholds[index]])}"
        for index in shown
    )
    return f" P is {'; '.join(pairs)}."
