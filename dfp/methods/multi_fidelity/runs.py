"""The solver's runs, each under the same load as one of the stand-in's samples."""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Normals, Responses
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.markov.chains import StateTerms, evaluate_states, rebuild_normals
from dfp.methods.work import Record

_MAX_HISTORY_VALUES = 20_000  # of one run, for a calibration; more would only slow the fit

PerRun = Annotated[Array, "run"]
RunHistories = Annotated[Array, "run, time, channel"]


class Pairs(NamedTuple):
    """The peaks of both models under the same loads."""

    score: PerRun  # the normal score of the stand-in's peak
    stand_in_peak: PerRun
    solver_peak: PerRun  # infinite where the run diverged or crashed

    @classmethod
    def concatenate(cls, parts: "list[Pairs]") -> "Pairs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _normals(system: System, stream: str, states: StateTerms, start: int, stop: int) -> Normals:
    return rebuild_normals(system, stream, states.paths[start:stop], states.weights[start:stop])


def solver_runs(problem: Setup, stream: str, states: StateTerms, start: int, stop: int) -> Record:
    """A task: the solver's peaks and first passages."""
    system = System(problem)
    return evaluate_states(system, _normals(system, stream, states, start, stop), None)


def thin_histories(histories: Responses) -> RunHistories:
    stride = max(histories[..., 0].size // _MAX_HISTORY_VALUES, 1)
    return histories[::stride].transpose(2, 0, 1).astype(np.float32)


def solver_histories(problem: Setup, stream: str, states: StateTerms, start: int, stop: int) -> Record:
    """A task: the solver's peaks, with the normals and the histories that a calibration needs."""
    system = System(problem)
    normals = _normals(system, stream, states, start, stop)
    histories = system.histories(system.given(normals))
    passages = system.passages(system.given(normals), histories, np.array(problem.failure.thresholds))
    return {"peak": passages.peak, "noise": normals.T, "histories": thin_histories(histories)}
