"""The costly runs, each on the noise of one of the stand-in's paths."""

from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.markov.chains import Recipes, judged, rebuilt
from dfp.methods.work import Record

_MOST_KEPT = 20_000  # values of one run's histories, for a calibration


class Pairs(NamedTuple):
    """Runs of both models."""

    score: Array  # the normal score of the stand-in's peak
    cheap: Array  # that peak
    costly: Array  # the solver's; infinite where the run failed

    @classmethod
    def joined(cls, parts: "list[Pairs]") -> "Pairs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _noise(system: System, stream: str, recipes: Recipes, start: int, stop: int) -> Array:
    return rebuilt(system, stream, recipes.paths[start:stop], recipes.weights[start:stop])


def solver_runs(problem: Setup, stream: str, recipes: Recipes, start: int, stop: int) -> Record:
    system = System(problem)
    return judged(system, _noise(system, stream, recipes, start, stop), None)


def thinned(histories: Array) -> Array:
    """(path, time, channel), from (time, channel, path)."""
    every = max(histories[..., 0].size // _MOST_KEPT, 1)
    return histories[::every].transpose(2, 0, 1).astype(np.float32)


def solver_histories(problem: Setup, stream: str, recipes: Recipes, start: int, stop: int) -> Record:
    system = System(problem)
    noise = _noise(system, stream, recipes, start, stop)
    histories = system.histories(system.given(noise))
    passages = system.passages(system.given(noise), histories, np.array(problem.failure.thresholds))
    return {"peak": passages.peak, "noise": noise.T, "histories": thinned(histories)}
