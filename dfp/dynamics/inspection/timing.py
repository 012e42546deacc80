"""A few timed paths, which tell a dry run what a path costs here and about how rare failure is."""

import time

import numpy as np

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.external.solver_timing import runs_solver
from dfp.dynamics.setup import Pilot, Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.timestep.verification import refined
from dfp.dynamics.traits import Traits

_SECONDS, _MOST_PATHS = 0.2, 20_000
_SLOWEST_PATH = 0.02  # seconds; beyond it, even one block would make the dry run a run


def with_pilot(problem: Setup) -> Setup:
    """With its steps checked and its `pilot` run. An outside solver is never started."""
    traits = Traits(problem)
    if runs_solver(problem) or traits.recorded is not None or path_seconds(problem, True) > _SLOWEST_PATH:
        return problem
    problem = refined(problem)
    if traits.records:
        return problem
    system, levels = system_of(problem), np.array(problem.failure.thresholds)
    sums = np.zeros((problem.stored_count, system.channels, 2))
    guess = path_seconds(problem, True)
    paths = min(system.wide_batch, max(int(_SECONDS / guess) // system.block, 1) * system.block)
    peaks, seconds = [], list[float]()
    # The first batch may compile, so its time is left out.
    while len(seconds) < 2 or (sum(seconds[1:]) < _SECONDS and len(seconds) * paths < _MOST_PATHS):
        started = time.perf_counter()
        peaks.append(system.run(system.seeded("pilot", len(seconds) * paths + np.arange(paths)), levels, sums).peak)
        seconds.append(time.perf_counter() - started)
    pace = float(np.median(seconds[1:])) / (paths * guess)
    pilot = Pilot(pace, tuple(np.sort(np.concatenate(peaks)).tolist()))
    return problem.model_copy(update={"pilot": pilot})
