"""One stored run of the solver. It tells what a run costs, and later whether the model is still the same."""

import hashlib
import os
import socket
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.external.solver_fault import SolverFault
from dfp.dynamics.external.solver_process import SolverRun
from dfp.dynamics.external.solver_timing import solver_key
from dfp.dynamics.mechanics.external import SolverMechanics
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.errors import InputError, ModelDiffers
from dfp.methods.estimate import TINY
from dfp.methods.work import Call, Record, Rounds, do

CHECKING_RUNS = 5  # at most, in an analysis that goes smoothly
# Paths, and factors on their loads, tried until one runs to its end. A strong load shows more of a nonlinear model.
_TRIAL_LOADS = ((0, 2.0), (0, 1.0), (1, 1.0), (2, 1.0), (3, 0.25))
_RETIMED_SECONDS = (0.005, 0.3)  # a single timing in this range could put a solver in the wrong class of speed
_MAX_STORED_VALUES = 100_000  # of the reference's histories, which are thinned to keep the store small
_TOLERANCE = 1e-4  # of an output's peak; it lets printed digits and another machine's rounding pass
_ROUNDING_SHARE = 1e-6  # of the largest output's peak: a smaller output is rounding error
_NOISE_FACTOR = 5.0  # a difference within this multiple of the solver's scatter between runs is no change


def _run_trial(problem: Setup, trial: int) -> SolverRun:
    path, load_factor = _TRIAL_LOADS[trial]
    system = System(problem)
    solver = system.mechanics
    assert isinstance(solver, SolverMechanics)
    noise = system.seeded(STREAM, np.array([path]))
    parameters = solver.parameters(noise.initial_normals(system.initial_count)[system.draws, 0])
    return solver.solve(load_factor * system.load_history(noise)[..., 0], system.step, parameters)


def _thin(histories: Array) -> Array:
    """Every so many rows of (time, output)."""
    return histories[:: max(histories.size // _MAX_STORED_VALUES, 1)]


def _surroundings() -> str:
    """Processes that agree in this find the same files."""
    return hashlib.sha256(
        repr([socket.gethostname(), Path.cwd(), sys.path, sorted(os.environ.items())]).encode()
    ).hexdigest()


def reference_run(problem: Setup) -> Record:
    """A task: the first trial load that the solver completes, its histories, its run time, and when it was made."""
    system = System(problem)
    system.mechanics.check_user_code(system.step, system.readout)
    for trial in range(len(_TRIAL_LOADS)):
        try:
            histories, seconds, _ = _run_trial(problem, trial)
            if _RETIMED_SECONDS[0] < seconds < _RETIMED_SECONDS[1]:
                seconds = min(seconds, *(_run_trial(problem, trial).seconds for _ in range(2)))
        except SolverFault as fault:
            reason = str(fault)
            continue
        if np.isfinite(histories).all():
            return {
                "candidate": np.asarray(trial),
                "histories": _thin(histories),
                "seconds": np.asarray(seconds),
                "surroundings": np.array(_surroundings()),
                "made": np.asarray(time.time()),
            }
        reason = "its response is not finite"
    key = solver_key(problem)
    raise InputError(f"{key}: failed on each of its first {len(_TRIAL_LOADS)} loads, the last time because {reason}")


def repeated_run(problem: Setup, trial: int) -> Record:
    """A task: the reference run again, or why it failed."""
    try:
        return {"histories": _thin(_run_trial(problem, trial).histories), "fault": np.array("")}
    except SolverFault as fault:
        return {"histories": np.empty(0), "fault": np.array(str(fault))}


def _relative_difference(one: Array, other: Array) -> float:
    """The largest between two histories (time, output), as a share of each output's peak."""
    if one.shape != other.shape or not (np.isfinite(one).all() and np.isfinite(other).all()):
        return np.inf
    peaks = np.maximum(np.abs(one).max(axis=0), np.abs(other).max(axis=0))
    scales = np.maximum(peaks, _ROUNDING_SHARE * peaks.max() + TINY)
    return float(np.max(np.abs(one - other) / scales))


class WorkerCheck(NamedTuple):
    """The reference run, for each worker to repeat. Only its result shows what files a program has read."""

    problem: Setup
    trial: int
    histories: Array
    surroundings: str  # of the worker that made it, if that was in this analysis

    def require_same_model(self) -> None:
        """Raise `ModelDiffers` unless the solver gives the reference's histories here too."""
        if self.surroundings == _surroundings():
            return
        runs = []
        for _ in range(2):  # the second shows the solver's scatter
            run = repeated_run(self.problem, self.trial)
            difference = _relative_difference(self.histories, run["histories"])
            if difference <= _TOLERANCE:
                return
            runs.append(run["histories"])
        if difference < _NOISE_FACTOR * _relative_difference(*runs) < np.inf:
            return
        observed = f"differs by {100 * difference:.2g} % of its peak"
        if np.isinf(difference):
            observed = f"fails: {str(run['fault']) or 'its response is not finite'}"
        raise ModelDiffers(
            f"{solver_key(self.problem)}: the workers have different models: the first run, repeated on another, "
            f"{observed}. List the files that the solver reads in structure.depends, and add --overwrite"
        )


def check_unchanged(problem: Setup, reference: Record, message: str) -> Rounds[list[str]]:
    """Run the reference again, and return warnings.

    If the model has changed, raise `InputError` with `message`, which has one field for what was observed.
    """
    repeat = Call(repeated_run, (problem, int(reference["candidate"])), fresh=True)
    first = yield from do(repeat)
    difference = _relative_difference(reference["histories"], first["histories"])
    if difference <= _TOLERANCE:
        return []
    if np.isinf(difference):
        raise InputError(message.format(f"now fails: {str(first['fault']) or 'its response is not finite'}"))
    second = yield from do(repeat)
    scatter = _relative_difference(first["histories"], second["histories"])
    if difference < _NOISE_FACTOR * scatter < np.inf:
        return [
            f"The solver does not repeat itself: two runs of one load differ by {100 * scatter:.2g} % of the peak. "
            "A change in the model of about that size would go unnoticed, and be mixed with the stored runs."
        ]
    raise InputError(message.format(f"now differs by {100 * difference:.2g} % of its peak"))
