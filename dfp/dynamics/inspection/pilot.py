"""A few timed paths, which tell a dry run what a path costs here and about how rare failure is."""

import time

import numpy as np

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.external.solver_timing import runs_solver
from dfp.dynamics.setup import Pilot, Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.timestep.verification import verify_steps
from dfp.dynamics.traits import Traits

_TIMED_SECONDS = 0.2  # trades the accuracy of the timing against the length of a dry run
_MOST_PATHS = 20_000  # ends the pilot sooner if paths are cheap
_SLOWEST_PATH = 0.02  # seconds; beyond it, even one block would make the dry run a run


def with_pilot(problem: Setup) -> Setup:
    """The problem with its step verified, and with the time and the peaks of a few paths as its `pilot`.

    Slow problems and recorded responses are returned unchanged, so an external solver is never started.
    """
    traits = Traits(problem)
    if runs_solver(problem) or traits.recorded is not None or path_seconds(problem, True) > _SLOWEST_PATH:
        return problem
    problem = verify_steps(problem)
    if traits.records:
        return problem
    return problem.model_copy(update={"pilot": _run_pilot(problem)})


def _run_pilot(problem: Setup) -> Pilot:
    system = system_of(problem)
    thresholds = np.array(problem.failure.thresholds)
    sums = np.zeros((problem.stored_count, system.channels, 2))
    predicted_seconds = path_seconds(problem, True)
    blocks = max(int(_TIMED_SECONDS / predicted_seconds) // system.block, 1)
    batch = min(system.wide_batch, blocks * system.block)
    peaks = []
    seconds: list[float] = []
    # The first batch may compile, so its time is left out.
    while len(seconds) < 2 or (sum(seconds[1:]) < _TIMED_SECONDS and len(seconds) * batch < _MOST_PATHS):
        started = time.perf_counter()
        noise = system.seeded("pilot", len(seconds) * batch + np.arange(batch))
        peaks.append(system.run(noise, thresholds, sums).peak)
        seconds.append(time.perf_counter() - started)
    time_ratio = float(np.median(seconds[1:])) / (batch * predicted_seconds)
    return Pilot(time_ratio, tuple(np.sort(np.concatenate(peaks)).tolist()))
